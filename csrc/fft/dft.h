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

#endif
