/* Each frame of the grid holds an upper bound on the root of its best score. A scan makes it exact,
 * and a subtraction raises it by as much as it can have changed.
 *
 * A frame of a wide scale holds thousands of frequencies and meets hundreds of atoms, so its bound
 * would soon be useless, and its scans would take all the time. Such a scale keeps a ledger of its
 * coefficients, which follows each subtraction in closed form. Only the ledger's own error is then
 * left to the bound. */
#ifndef AD_BOUNDS_H
#define AD_BOUNDS_H

#include "pursuit/book.h"
#include "pursuit/contrast.h"

/* A ledger keeps the highest energy of each run of so many bins. */
enum { AD_LEDGER_RUN = 32 };

/* It follows an atom this many deviations in frequency. */
#define AD_LEDGER_REACH 4.8

typedef struct {
    float *coefficients; /* complex vectors [n_cells][n_trials][n_bins]; NULL without a ledger */
    float *peaks;        /* vectors [n_cells][ad_ledger_runs] */
    float *errors;       /* vectors [n_cells] */
} ad_ledger;

/* What a search keeps of one scale. */
typedef struct {
    const ad_scale *scale;
    float *values; /* vectors [n_cells]: the bounds */
    int32_t *bins; /* vectors [n_cells]: each frame's best bin at its last scan */
    float *tops;   /* [n_cells]: each cell's highest bound */
    float slope;   /* a score's root over its projection's, at most */
    ad_ledger ledger;

    /* Under the contrast score. */
    ad_background *backgrounds; /* [n_bins], or NULL */
    float spread_factor;
    float *ceilings;   /* vectors [n_cells][n_bins]: each atom's contrast in the input */
    bool has_ceilings; /* until then, ranking writes them */
} ad_bounds;

/* What was taken from the residual: atoms of one shape. */
typedef struct {
    ad_gabor gabor;
    double jitter;      /* their centres lie within so many samples of its own */
    double amplitude;   /* the root mean square over trials */
    const ad_fit *fits; /* [n_trials]; ledgers need them */
    int64_t n_trials, n_times;
} ad_subtraction;

/* A subtracted atom, as one scale sees it. At a lag u their envelopes' product has the deviation
 * `width`, and peaks at centre + pull * u with a height of exp(-rate u^2). */
typedef struct {
    double width, pull, rate;
    /* Over that height, the inner product is at most size * whole, plus size * cut times the
     * product's relative height at each end, and never more than size * most. */
    float size, whole, cut, most;
    int64_t first_cell, end_cell;
} ad_overlap;

typedef struct ad_bound_kernels {
    /* Makes the bounds of the frames whose bits are set exact, from a scan's energies. */
    void (*rank)(const ad_bounds *self, int64_t cell, uint32_t frames, const float *energies);
    /* A bit for each frame whose bound reaches the threshold. */
    uint32_t (*reaching)(const ad_bounds *self, int64_t cell, float threshold);
    void (*raise)(const ad_bounds *self, const ad_subtraction *taken, const ad_overlap *overlap);
} ad_bound_kernels;

AD_INLINE int64_t ad_ledger_runs(const ad_scale *scale) {
    return ad_ceil_div(scale->n_bins, AD_LEDGER_RUN);
}

ad_overlap ad_overlap_of(const ad_bounds *self, const ad_subtraction *taken, int64_t lanes);

#endif
