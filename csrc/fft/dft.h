/* The batched float64 transform of any length. One that the FFT lacks becomes a convolution with a
 * chirp (Bluestein, 1970). */
#ifndef AD_DFT_H
#define AD_DFT_H

#include "fft/fft.h"

typedef struct {
    int64_t n;
    const ad_fft *fft;    /* its length is that of the arrays; bin k ends up at its position[k] */
    const double *chirp;  /* complex [n]: exp(-i pi k^2 / n); NULL if the FFT has the length */
    const void *response; /* complex vectors [fft->n] */
} ad_dft;

/* Failure is left in the pool. */
typedef ad_dft (*ad_dft_planner)(ad_pool *pool, int64_t n);

/* Complex [n_bins]: from the bins of n points' DFT to those of their DCT, which is scaled as the
 * orthonormal one of n_times samples over the same span. NULL when out of memory. */
double *ad_dct_turns(ad_pool *pool, int64_t n, int64_t n_bins, int64_t n_times);

#endif
