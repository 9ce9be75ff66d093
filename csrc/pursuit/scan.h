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
    float *rows; /* [n_trials][stride], padded with zeros */
    float
        *lanes; /* vectors [ceil(n_trials / lanes)][n_times], a trial a lane; NULL for few trials */
    float *spectra[AD_N_SPECTRA]; /* of those lanes: complex vectors [...][n_bins] */
    bool robust; /* clip the trials' coefficients, and measure the mean trial too */
} ad_scan_input;

/* One worker's arrays of vectors. */
typedef struct {
    float *samples;      /* [longest FFT] */
    float *coefficients; /* [ad_scan_terms][n_bins, or the length of the inverse FFT][2] */
    float *moments;      /* [n_bins][5] */
} ad_scan_scratch;

/* What the contrast score keeps of one scale. */
typedef struct {
    ad_background *backgrounds; /* [n_bins] */
    float spread_factor;
    float *ceilings;   /* vectors [n_cells][n_bins]: each atom's contrast in the input */
    bool has_ceilings; /* until then, ranking writes them */
} ad_scale_contrast;

/* A subtracted atom, as one scale sees it. At a lag u their envelopes' product peaks at
 * centre + pull * u, with a height of exp(-rate u^2), and falls as exp(-edge_rate d^2) from there.
 */
typedef struct {
    double centre;
    float jitter, rate, pull, edge_rate;
    /* Over that height, the inner product is at most size * whole, plus size * cut times the
     * product's relative height at each end, and never more than size * most. */
    float size, whole, cut, most;
} ad_overlap;

/* How many vectors it takes to hold one atom's coefficients in all trials. */
AD_INLINE int64_t ad_scan_terms(const ad_scan_input *input, const ad_scale *scale, int64_t lanes) {
    bool by_lanes = scale->filter.inverse || (scale->fft && input->lanes);
    return by_lanes ? ad_ceil_div(input->n_trials, lanes) : input->n_trials;
}

typedef struct ad_scan_kernels {
    int64_t lanes;
    /* Copies samples [from, to) of the residual into the input. weights may be NULL. */
    void (*refresh)(const ad_trials *residual, const double *weights, int64_t from, int64_t to,
                    ad_scan_input *input);
    /* energies: vectors [n_bins][2], total and evoked, a frame a lane. Only the frames whose bits
     * are set in `wanted` are valid. */
    void (*measure)(const ad_scale *scale, int64_t cell, uint32_t wanted,
                    const ad_scan_input *input, const ad_scan_scratch *scratch, float *energies);
    /* For scales with a filter: brings the input's spectra up to date; measures all cells. */
    void (*transform)(const atomdec_pursuit_plan *plan, ad_scan_input *input, float *samples);
    void (*measure_filtered)(const atomdec_pursuit_plan *plan, const ad_scale *scale,
                             const ad_scan_input *input, const ad_scan_scratch *scratch,
                             float *energies);
    /* Each frame's best bin and the root of its score. contrast is NULL for the energy score. */
    void (*rank)(const ad_scale *scale, int64_t cell, const float *energies,
                 const ad_scale_contrast *contrast, float *roots, int32_t *bins);
    /* Adds to each frame's bound the most that the subtraction can have added to its root. */
    void (*raise)(const ad_scale *scale, int64_t cell, int64_t n_times, const ad_overlap *overlap,
                  float *bounds);
    /* For the plan. overlaps: vectors [1 + 2 n_bins]: the sum of the squared window inside the
     * signal, then its transform at twice each bin's frequency. */
    void (*overlaps)(const ad_scale *scale, int64_t cell, const float *ones, int64_t n_times,
                     const float *squared_window, float *samples, float *overlaps);
} ad_scan_kernels;

#endif
