/* Runs a pass over all blocks on threads. The blocks are cut into chunks by the shape alone, and
 * the chunks' sums are added in order. */
#ifndef AD_PASSES_H
#define AD_PASSES_H

#include "parafac/model.h"

typedef enum { AD_SWEEP, AD_PROJECT, AD_COMPARE } ad_pass_kind;

typedef struct {
    ad_pass pass;
    ad_monitor *monitor;
    ad_pass_kind kind;
    int64_t n_chunks, n_workers;
    ad_block_scratch *scratch; /* [n_workers] */
    void *templates;
    char *chunk_sums; /* [n_chunks][rank][stride] */
    double *imputed;  /* [n_chunks] */
    double *by_slice; /* AD_COMPARE: [n_blocks * AD_BLOCK]; set by the caller */
    double *sums;     /* [rank][stride]; AD_COMPARE fills only its first row */
} ad_passes;

/* Checks what every call on a tensor is given, and allocates the model and the passes. */
atomdec_status ad_passes_start(ad_passes *self, ad_model *model, ad_pool *pool, ad_monitor *monitor,
                               const atomdec_tensor *tensor, int64_t rank,
                               const atomdec_run_options *run);

/* Takes the templates and scores from the model. Returns the energy of the imputed entries. */
double ad_passes_run(ad_passes *self, const ad_model *model, ad_pass_kind kind);

#endif
