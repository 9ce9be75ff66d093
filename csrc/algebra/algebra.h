/* Dense matrices and the DCT, for the methods that run whole in C. Matrices are row-major. */
#ifndef AD_ALGEBRA_H
#define AD_ALGEBRA_H

#include "fft/dft.h"

/* Entry (i, j) is data[i * row_step + j * column_step]. */
typedef struct {
    const void *data;
    int64_t row_step, column_step;
} ad_matrix;

AD_INLINE ad_matrix ad_plain(const void *data, int64_t width) {
    return (ad_matrix){data, width, 1};
}
AD_INLINE ad_matrix ad_transposed(const void *data, int64_t width) {
    return (ad_matrix){data, 1, width};
}

/* out += a b, with a: [m][k], b: [k][n] and out: [m][n]. */
typedef struct {
    ad_matrix a, b;
    int64_t m, k, n;
    void *out;
} ad_product;

/* An item of a product has so many of its rows, and `width` of its columns. */
enum { AD_PRODUCT_ROWS = 192 };

/* In one precision. */
typedef struct ad_product_kernels {
    int64_t width;
    void (*add_product)(const ad_product *product, int64_t item);
    double (*dot)(const void *a, const void *b, int64_t n);
    double (*weighted_dot)(const void *a, const void *b, const void *weights, int64_t n);
} ad_product_kernels;

AD_INLINE int64_t ad_product_items(const ad_product_kernels *kernels, const ad_product *p) {
    return ad_ceil_div(p->m, AD_PRODUCT_ROWS) * ad_ceil_div(p->n, kernels->width);
}

/* The orthonormal DCT-II of n_times samples, of which the first n_bins count. */
typedef struct {
    int64_t n_times, n_bins;
    ad_dft dft;
    const double *turns;
} ad_dct;

/* In float64. */
typedef struct ad_dense_kernels {
    int64_t lanes;
    ad_dft_planner plan_dft;
    /* Between waves, [count][n_times], and spectra, [count][n_bins]. scratch: ad_dct_scratch. */
    void (*dct)(const ad_dct *plan, const double *waves, int64_t count, double *spectra,
                void *scratch);
    void (*inverse_dct)(const ad_dct *plan, const double *spectra, int64_t count, double *waves,
                        void *scratch);
    /* In place. An unknown that has no pivot gets a row and a column of zeros. pivots: [n]. */
    void (*invert)(double *matrix, int64_t n, int64_t *pivots);
    /* Of the modulus. Overwrites the matrix. */
    double (*log_determinant)(double *matrix, int64_t n);
    /* Of a symmetric matrix, which is overwritten. The rows of `vectors` are in the order of the
     * values, which rise. scratch: [3][n]. */
    void (*eigenvectors)(double *matrix, int64_t n, double *values, double *vectors,
                         double *scratch);
} ad_dense_kernels;

/* In float64 values. */
AD_INLINE int64_t ad_dct_scratch(const ad_dense_kernels *kernels, const ad_dct *plan) {
    return kernels->lanes * (4 * plan->dft.fft->n + 2 * plan->n_bins);
}

#endif
