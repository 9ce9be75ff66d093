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

/* A ledger follows an atom this many deviations in frequency. */
#define AD_LEDGER_REACH 4.8

typedef struct {
    float *coefficients; /* complex vectors [n_cells][n_trials][n_bins]; NULL without a ledger */
    float *peaks;        /* vectors [n_cells][ad_ledger_runs] */
    float *errors;       /* the same */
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
    /* If the ledger leaves no doubt that the cell's best atom is in this lane, gives its bin and
     * returns the least that its score's root can be. Otherwise returns 0. */
    float (*sure_best)(const ad_bounds *self, int64_t cell, int lane, int64_t n_trials,
                       int32_t *bin);
} ad_bound_kernels;

/* The product of two atoms is a Gaussian times a wave of frequency `gap`, from 0 to pi. By Abel's
 * inequality, an end at its peak cuts no more than this off its sum. */
AD_INLINE double ad_cut_off(double width, double gap) {
    const double sum = sqrt(2 * AD_PI) * width;
    const double sine = gap / 2 * (1 - gap * gap * (1.0 / 24)); /* just below sin(gap / 2) */
    return sum * sine > 2 ? 1 / sine : sum / 2;
}

/* A real atom is two complex ones, at plus and minus its frequency. The gaps between each of them
 * and the bins [first, end). */
AD_INLINE void ad_gaps(const ad_scale *scale, int64_t first, int64_t end, double omega,
                       double gaps[2]) {
    const double low = ad_scale_omega(scale, first), high = ad_scale_omega(scale, end - 1);
    gaps[0] = fabs(omega - ad_clamp(omega, low, high));
    gaps[1] = low + high + 2 * omega < 2 * AD_PI ? low + omega : 2 * AD_PI - high - omega;
}

ad_overlap ad_overlap_of(const ad_bounds *self, const ad_subtraction *taken, int64_t lanes);

#endif
