/* Scores the atoms of one cell straight from the residual, so that no error builds up.
 *
 * The scan only ranks candidates, and runs in float32 whatever the data. The winner is refined,
 * fitted and subtracted in float64. */
#ifndef AD_SCAN_H
#define AD_SCAN_H

#include "pursuit/contrast.h"
#include "pursuit/dictionary.h"

#define AD_SCAN_REACH 5.0

/* The weighted residual. */
typedef struct {
    int64_t n_trials, n_times, stride;
    float *rows;  /* [n_trials][stride], padded with zeros */
    float *lanes; /* vectors [ceil(n_trials / lanes)][n_times], a trial a lane; NULL for few trials */
    bool robust;  /* clip the trials' coefficients, and measure the mean trial too */
} ad_scan_input;

/* One worker's arrays of vectors. */
typedef struct {
    float *samples;      /* [longest FFT] */
    float *coefficients; /* [ad_scan_terms][n_bins][2] */
    float *moments;      /* [n_bins][5] */
} ad_scan_scratch;

/* What the contrast score keeps of one scale. */
typedef struct {
    ad_background *backgrounds; /* [n_bins] */
    float spread_factor;
    float *ceilings; /* vectors [n_cells][n_bins]: each atom's contrast in the input */
    bool has_ceilings; /* until then, ranking writes them */
} ad_scale_contrast;

/* How many vectors it takes to hold one atom's coefficients in all trials. */
AD_INLINE int64_t ad_scan_terms(const ad_scan_input *input, const ad_scale *scale, int64_t lanes) {
    return scale->fft && input->lanes ? ad_ceil_div(input->n_trials, lanes) : input->n_trials;
}

typedef struct ad_scan_kernels {
    int64_t lanes;
    /* Copies samples [from, to) of the residual into the input. weights may be NULL. */
    void (*refresh)(const ad_trials *residual, const double *weights, int64_t from, int64_t to,
                    ad_scan_input *input);
    /* energies: vectors [n_bins][2], total and evoked, a frame a lane. Only the frames whose bits are
     * set in `wanted` are valid. */
    void (*measure)(const ad_scale *scale, int64_t cell, uint32_t wanted, const ad_scan_input *input,
                    const ad_scan_scratch *scratch, float *energies);
    /* Each frame's best bin and the root of its score. contrast is NULL for the energy score. */
    void (*rank)(const ad_scale *scale, int64_t cell, const float *energies,
                 const ad_scale_contrast *contrast, float *roots, int32_t *bins);
    /* For the plan. overlaps: vectors [1 + 2 n_bins]: the sum of the squared window inside the
     * signal, then its transform at twice each bin's frequency. */
    void (*overlaps)(const ad_scale *scale, int64_t cell, const float *ones, int64_t n_times,
                     const float *squared_window, float *samples, float *overlaps);
} ad_scan_kernels;

#endif
