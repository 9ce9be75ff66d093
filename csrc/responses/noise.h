/* The model of the background: independent rows, each with its own spectrum.
 *
 * The rows are fitted on the trials' second moments about zero. Flipping a trial's sign does not
 * change those, so a sign-flip test on the rows is exact. */
#ifndef AD_RESPONSES_NOISE_H
#define AD_RESPONSES_NOISE_H

#include "responses/hum.h"
#include "responses/rows.h"

typedef struct {
    int64_t n_rows, n_channels;
    double *unmixing; /* [n_rows][n_channels] */
    double *mixing;   /* [n_channels][n_rows] */
    double *spreads;  /* [n_channels]: each one's typical range in a trial */
    ad_hum hum;
} ad_noise;

/* `rows` comes with its labels, its counts of conditions and bins, and room for the spectra of all
 * channels. It leaves centred on zero. If `noise` has an unmixing and a mixing, those are kept.
 * Flat trials give no rows. The DCT must have been planned. */
void ad_fit_noise(ad_work *w, const ad_trials *trials, ad_noise *noise, ad_trial_rows *rows);

/* From filters on the rows, [n_rows][n_bins], the ones on the trials that do the same:
 * [n_channels][n_times]. */
double *ad_channel_filters(ad_work *w, const ad_noise *noise, const double *filters);

#endif
