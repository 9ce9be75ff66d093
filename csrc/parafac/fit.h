/* The state of a fit, which a tensor in memory and a tensor in parts share. */
#ifndef AD_FIT_H
#define AD_FIT_H

#include "parafac/passes.h"

typedef struct ad_fit {
    atomdec_parafac_options options;
    ad_monitor monitor;
    ad_passes passes;
    /* Solves the long mode, and fills its Gram matrix and passes.sums. Returns the imputed energy.
     */
    double (*pass)(struct ad_fit *);
    int64_t n_sweeps, best_sweep;
    ad_model model, best, before; /* where the next sweep starts; the last two accepted */
    double *grams;                /* [n_modes][rank][rank] */
    double *gram, *inverse, *work;
    double *products;     /* of one short mode, laid out as its factor */
    double *left, *right; /* [slice_size] */
    int64_t revivals_left;
    uint64_t random;
} ad_fit;

/* Checks the arguments and allocates. The pass is ad_fit_pass. */
atomdec_status ad_fit_start(ad_fit *f, ad_pool *pool, const atomdec_tensor *tensor, int64_t rank,
                            const atomdec_parafac_options *options, const atomdec_run_options *run);

/* Over the tensor in memory. The first sweep imputes more often than the others. */
double ad_fit_pass(ad_fit *f);

/* Improves the caller's factors in place. */
atomdec_status ad_fit_run(ad_fit *f, double *const *factors, atomdec_parafac_report *report);

#endif
