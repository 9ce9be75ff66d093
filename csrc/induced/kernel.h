/* The kernels of induced.h. Each does one item: as many signals or blocks as fill two vectors, or
 * a run of tests. Its scratch space is counted in pairs of vectors. */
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

/* The blocks come in groups of so many, and the table holds the signed sums of so many groups. It
 * then stays in the first cache. */
enum { AD_SIGN_BITS = 5, AD_SIGN_GROUPS = 10, AD_SIGN_TABLE = AD_SIGN_GROUPS << AD_SIGN_BITS };
enum { AD_TESTS_AN_ITEM = 512 };

typedef struct {
    const float *values, *scales;
    const uint16_t *places; /* [n_flips][groups]: in the table, counted in single vectors */
    int64_t n_tests, n_blocks, n_flips;
    bool two_sided;
    float *out; /* [items][n_flips] */
} ad_flips_call;

typedef void (*ad_induced_kernel)(const void *call, int64_t item, void *scratch);

typedef struct ad_induced_kernels {
    int64_t width;
    ad_induced_kernel coefficients; /* scratch: [n_bins + longest + 2 n_shapes] */
    ad_induced_kernel log_power;    /* scratch: [n_bins + longest + n_shapes + n_sums] */
    ad_induced_kernel flip_maxima;  /* scratch: [AD_SIGN_TABLE + n_blocks + 2 n_flips] */
} ad_induced_kernels;

#endif
