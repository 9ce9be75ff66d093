/* The batched FFT, for other kernel files. */
#ifndef AD_FFT_KERNEL_H
#define AD_FFT_KERNEL_H

#include "fft/fft.h"
#include "runtime/simd.h"

#define fft_forward AD_KERNEL(ad_fft_forward)
#define fft_filter AD_KERNEL(ad_fft_filter)

/* x: [fft->n] */
void fft_forward(const ad_fft *fft, cvec *x);

/* Circular filtering in place, times fft->n, which must be above 1 and from ad_fft_good_size.
 * Bin k has the gain gains[position[k]]. */
void fft_filter(const ad_fft *fft, cvec *x, const vec *gains);

/* x: [fft->n]. Afterwards, real_fft_bin reads the spectrum from it. */
AD_INLINE void real_fft_forward(const ad_real_fft *fft, vec *x) {
    fft_forward(fft->half, (cvec *)x);
}

/* Bin k of a real transform, for 0 <= k < n. Bins that nobody reads are never untangled. */
AD_INLINE cvec real_fft_bin(const ad_real_fft *fft, const vec *x, int64_t k) {
    const int64_t half = fft->n / 2, *position = fft->half->position;
    const bool mirrored = k > half;
    if (mirrored) k = fft->n - k;
    const cvec a = ((const cvec *)x)[position[k == half ? 0 : k]];
    const cvec b = ((const cvec *)x)[position[k == 0 ? 0 : half - k]];
    const real *twiddle = (const real *)fft->twiddles + 2 * k;
    const cvec even = {a.re + b.re, a.im - b.im}, odd = {a.im + b.im, b.re - a.re};
    const cvec twice = cadd(even, crotate(odd, twiddle[0], twiddle[1]));
    return (cvec){twice.re * (real)0.5, twice.im * (real)(mirrored ? -0.5 : 0.5)};
}

/* `count` bins from `first` on, which may be negative and may wrap around. */
AD_INLINE void real_fft_bins(const ad_real_fft *plan, const vec *x, int64_t first, int64_t count,
                             cvec *bins) {
    const ad_real_fft fft = *plan;
    for (int64_t i = 0, k = first < 0 ? ad_mod(first, fft.n) : first; i < count; i++) {
        cvec bin = real_fft_bin(&fft, x, k);
        bins[i].re = bin.re;
        bins[i].im = bin.im;
        if (++k == fft.n) k = 0;
    }
}

#endif
