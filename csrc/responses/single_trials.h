/* Each response in each trial: its gain on the mean wave, and its shift. */
#ifndef AD_RESPONSES_SINGLE_TRIALS_H
#define AD_RESPONSES_SINGLE_TRIALS_H

#include "responses/amplitudes.h"

/* An image of the trials has at most so many lines. */
enum { AD_MOST_IMAGE_LINES = 100 };

/* Arrays are [n_responses][n_trials] unless noted, and last as AD_CALL. Shifts are in samples. */
typedef struct {
    ad_gains gains;
    double *gain_errors, *shifts, *shift_errors, *denoised_gains;
    double *weights;      /* how much a trial counts in a mean */
    double *jitters;      /* [n_responses] */
    double *event_shifts; /* [n_responses][n_events]: not shrunk */
    int64_t n_lines;
    float *images; /* [n_responses][n_lines][n_bins]: spectra of the trials, sorted by event */
} ad_single_trials;

/* events: [n_trials], from 0. precision: [n_rows][n_bins]. The model has the rows' conditions. The
 * rows are left centred on it. */
ad_single_trials ad_measure_trials(ad_work *w, const ad_trial_rows *rows, const double *precision,
                                   const ad_waves *model, const int64_t *events, int64_t n_events);

#endif
