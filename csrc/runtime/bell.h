/* A Gaussian at even steps, where the ratio of successive samples changes by a constant factor. The
 * error grows with the square of the steps taken. */
#ifndef AD_BELL_H
#define AD_BELL_H

#include "runtime/base.h"

typedef struct {
    double value, ratio, decay;
} ad_bell;

/* Both in deviations: how far it starts from its peak, and its step. */
AD_INLINE ad_bell ad_bell_start(double height, double gap, double pitch) {
    return (ad_bell){height * exp(-0.5 * gap * gap), exp(-pitch * (gap + pitch / 2)),
                     exp(-pitch * pitch)};
}

AD_INLINE double ad_bell_next(ad_bell *bell) {
    const double value = bell->value;
    bell->value *= bell->ratio;
    bell->ratio *= bell->decay;
    return value;
}

#endif
