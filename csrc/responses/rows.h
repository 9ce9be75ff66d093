/* The trials' spectra by row, where a row is one independent component of the background. */
#ifndef AD_RESPONSES_ROWS_H
#define AD_RESPONSES_ROWS_H

#include "algebra/work.h"

/* The arrays that are not const are changed in place, to save a copy. */
typedef struct {
    int64_t n_trials, n_rows, n_bins, n_conditions;
    float *spectra;        /* [n_trials][n_rows][n_bins], less their condition's centre */
    float *weights;        /* [n_trials][n_rows]: at most 1 */
    const int64_t *labels; /* [n_trials]: each one's condition */
    double *centre;        /* [n_conditions][n_rows][n_bins] */
    const bool *used;      /* [n_bins]: false for the mean over time, and where hum was */
    const double *floor;   /* [n_rows]: the least variance */
    bool is_white;         /* the noise is taken as the same in all rows and bins */
} ad_trial_rows;

/* There is one centre for each condition, or one for all. */
void ad_centre_rows(ad_work *w, const ad_trial_rows *rows, const double *centres, int64_t count);

/* These return scratch memory. `weights` are [n_trials][n_rows]. */

/* [n_conditions][n_rows]: each condition's total weight. */
double *ad_total_weights(ad_work *w, const ad_trial_rows *rows, const float *weights);

/* [n_conditions][n_rows][n_bins] or, of all trials, [n_rows][n_bins]. */
double *ad_weighted_sums(ad_work *w, const ad_trial_rows *rows, const float *weights,
                         bool by_condition);

/* [n_rows][n_bins]: the variance of that sum under sign flips, smoothed. Infinite if unused. */
double *ad_sum_variance(ad_work *w, const ad_trial_rows *rows, const float *weights);

/* Whether the trials differ from their centres by less than the floor. */
bool ad_is_noise_free(const ad_work *w, const ad_trial_rows *rows);

/* A trial that is louder than most, in a row, counts less there in proportion. */
void ad_robust_weights(ad_work *w, const ad_trial_rows *rows, float *weights);

/* The same for any energies, [n_trials][n]. A trial that is not live gets 0. */
void ad_weights_of_energies(ad_work *w, const double *energies, const bool *is_live,
                            int64_t n_trials, int64_t n, float *weights);

/* In place, over the bins of [n][n_bins], after their common shape is taken out. */
void ad_smooth_variance(ad_work *w, const ad_trial_rows *rows, double *variance, int64_t n);

/* In place, on each of [n][length]. Beyond its ends a row is mirrored, or else stays level. */
void ad_gaussian_filter(ad_work *w, double *values, int64_t n, int64_t length, double sigma,
                        bool mirrors);

#endif
