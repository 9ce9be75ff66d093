/* Moves an atom off the grid, to where it takes the most energy from the residual. */
#ifndef AD_REFINE_H
#define AD_REFINE_H

#include "pursuit/dictionary.h"

/* The energy is that of the mean trial, plus `induced` times the spread between trials. */
typedef struct {
    ad_template *template;
    const ad_trials *residual;
    const double *weights; /* [n_trials], or NULL */
    double induced;
} ad_objective;

typedef struct {
    ad_gabor gabor;
    double log_energy;
} ad_summit;

/* Stays within `radius` deviations of the start, on each axis; it may be INFINITY. */
ad_summit ad_refine(const atomdec_pursuit_plan *plan, const ad_objective *objective, ad_gabor start,
                    double radius);

#endif
