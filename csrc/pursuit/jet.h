/* Numbers that carry their first and second derivatives in three variables. */
#ifndef AD_JET_H
#define AD_JET_H

#include "runtime/base.h"

typedef struct {
    double value, slope[3], curve[3][3];
} ad_jet;

/* sum += weight * a * b */
AD_INLINE void ad_jet_add_product(ad_jet *sum, double weight, const ad_jet *a, const ad_jet *b) {
    sum->value += weight * a->value * b->value;
    for (int i = 0; i < 3; i++) {
        sum->slope[i] += weight * (a->slope[i] * b->value + a->value * b->slope[i]);
        for (int j = 0; j <= i; j++)
            sum->curve[i][j] += weight * (a->curve[i][j] * b->value + a->slope[i] * b->slope[j] +
                                          a->slope[j] * b->slope[i] + a->value * b->curve[i][j]);
    }
}

/* sum += weight * log(a). Only the lower triangle of `curve` is kept. */
AD_INLINE void ad_jet_add_log(ad_jet *sum, double weight, const ad_jet *a) {
    sum->value += weight * log(a->value);
    for (int i = 0; i < 3; i++) {
        sum->slope[i] += weight * a->slope[i] / a->value;
        for (int j = 0; j <= i; j++)
            sum->curve[i][j] +=
                weight * (a->curve[i][j] - a->slope[i] * a->slope[j] / a->value) / a->value;
    }
}

#endif
