/* The pass over the data that each step of infomax makes. */
#ifndef AD_ICA_H
#define AD_ICA_H

#include "runtime/base.h"

/* So many samples are taken at a time. */
enum { AD_ICA_BLOCK = 48 };

typedef struct {
    double *log_cosh, *slope;  /* [padded] */
    double *score, *curvature; /* [padded][padded]; curvature may be NULL */
} ad_ica_sums;

typedef struct ad_ica_kernels {
    int64_t pad; /* components are padded to a multiple of this */
    /* data: [n_samples][n]. transposed: the unmixing matrix as [n][padded].
     * scratch: [3][AD_ICA_BLOCK][padded]. */
    void (*add_moments)(const double *data, int64_t n_samples, int64_t n, const double *transposed,
                        double *scratch, const ad_ica_sums *sums);
} ad_ica_kernels;

#endif
