/* Finds the best atom of the grid, and keeps that cheap as the residual changes.
 *
 * Each frame holds an upper bound on the root of its best score. A subtraction only raises the
 * bounds of the frames that it overlaps, and marks them stale. A frame is scanned again when its
 * bound nears the top, so the winner is the one that a full search would find. */
#ifndef AD_SEARCH_H
#define AD_SEARCH_H

#include "pursuit/scan.h"
#include "runtime/parallel.h"

typedef struct {
    ad_scan_scratch scan;
    float *energies;     /* of one cell; under the contrast score, of one scale */
    ad_energies *frames; /* contrast: one bin's energies over time */
    double *sorted;
} ad_search_worker;

typedef struct {
    const atomdec_pursuit_plan *plan;
    ad_monitor *monitor;
    int64_t caller;    /* the worker that runs this search */
    int64_t n_workers; /* above 1 only if the caller has no threads of its own */
    ad_search_worker *workers;

    const ad_trials *residual;
    const ad_weighting *weighting; /* NULL under the energy score */
    ad_scan_input input;
    ad_scale_contrast *contrasts; /* [n_scales] */
    float *slopes;                /* [n_scales]: a score's root over its projection's, at most */

    float *bounds;   /* [n_cells][lanes] */
    int32_t *bins;   /* [n_cells][lanes] */
    uint32_t *stale; /* [n_cells], a bit a frame */
    int64_t n_leaves;
    float *tree; /* [2 n_leaves]: maxima of the cells' bounds; the root is node 1 */
    int64_t *queue, n_queued;
    float threshold; /* stale frames at or above it are scanned together */
} ad_search;

/* Set the fields from plan to n_workers, residual and weighting first. */
void ad_search_init(ad_search *self, ad_pool *pool);

/* Tells the search that the residual has changed everywhere. The backgrounds stay. */
void ad_search_reset(ad_search *self);

/* False if nothing is left, or if the call was cancelled. */
bool ad_search_best(ad_search *self, ad_gabor *best);

/* Tells the search that the residual has changed by atoms of this shape, whose centres lie within
 * `jitter` samples of its own and whose amplitudes have this root mean square over trials. */
void ad_search_invalidate(ad_search *self, ad_gabor gabor, double jitter, double amplitude);

#endif
