/* The kernels of one instruction set. Each module defines its own table. */
#ifndef AD_DISPATCH_H
#define AD_DISPATCH_H

#include "runtime/base.h"

typedef struct {
    const char *name;
    const struct ad_morlet_kernels *morlet[2]; /* by atomdec_precision */
    const struct ad_parafac_kernels *parafac[2];
    const struct ad_cohen_kernels *cohen[2];
    const struct ad_product_kernels *products[2];
    const struct ad_dense_kernels *dense;
    const struct ad_logon_kernels *logon;
    const struct ad_scan_kernels *scan;
    const struct ad_bound_kernels *bound;
    const struct ad_wave_kernels *wave;
    const struct ad_ica_kernels *ica;
    const struct ad_mixed_kernels *mixed;
    const struct ad_power_kernels *power;
    const struct ad_evoked_scan_kernels *evoked_scan;
    const struct ad_induced_kernels *induced;
    const struct ad_refit_kernels *refit;
} ad_kernels;

/* NULL if ATOMDEC_SIMD names an instruction set that cannot run here. */
const ad_kernels *ad_select_kernels(void);

#endif
