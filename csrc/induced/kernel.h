/* The kernels of induced.h. Each does one item: as many signals, blocks or flips as fill two
 * vectors. Its scratch space is counted in such pairs. */
#ifndef AD_INDUCED_KERNEL_H
#define AD_INDUCED_KERNEL_H

#include "evoked/scan.h"
#include "induced/induced.h"

typedef struct {
    const ad_evoked_dictionary *dictionary;
    const float *spectra, *gains;
    int64_t n_signals;
    float *out;
} ad_coefficients_call;

typedef struct {
    const ad_evoked_dictionary *dictionary;
    const ad_log_power_job *job;
} ad_log_power_call;

typedef struct {
    const float *values, *scales, *signs;
    int64_t n_tests, n_blocks, n_flips;
    bool two_sided;
    float *out;
} ad_flips_call;

typedef void (*ad_induced_kernel)(const void *call, int64_t item, void *scratch);

typedef struct ad_induced_kernels {
    int64_t width;
    ad_induced_kernel coefficients; /* scratch: [n_bins + longest + 2 n_shapes] */
    ad_induced_kernel log_power;    /* scratch: [n_bins + longest + n_shapes + n_sums] */
    ad_induced_kernel flip_maxima;  /* scratch: [n_blocks] */
} ad_induced_kernels;

#endif
