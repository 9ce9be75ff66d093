/* Mixed-radix decimation in frequency. */
#include "fft/kernel.h"

/* Blocks up to this size run all their remaining passes while they are in the first-level cache. */
enum { CACHED_ELEMENTS = 24 * 1024 / sizeof(cvec) };

AD_INLINE cvec times_minus_i(cvec a) { return (cvec){a.im, -a.re}; }

AD_INLINE void butterfly_4(cvec *a, cvec *b, cvec *c, cvec *d) {
    cvec even_sum = cadd(*a, *c), even_gap = csub(*a, *c);
    cvec odd_sum = cadd(*b, *d), odd_gap = times_minus_i(csub(*b, *d));
    *a = cadd(even_sum, odd_sum);
    *b = cadd(even_gap, odd_gap);
    *c = csub(even_sum, odd_sum);
    *d = csub(even_gap, odd_gap);
}

AD_INLINE void butterfly_8(cvec *x) {
    const real half_root = (real)0.70710678118654752440;
    cvec e0 = x[0], e1 = x[2], e2 = x[4], e3 = x[6], o0 = x[1], o1 = x[3], o2 = x[5], o3 = x[7];
    butterfly_4(&e0, &e1, &e2, &e3);
    butterfly_4(&o0, &o1, &o2, &o3);
    o1 = cscale((cvec){o1.re + o1.im, o1.im - o1.re}, half_root);
    o2 = times_minus_i(o2);
    o3 = cscale((cvec){o3.re - o3.im, o3.re + o3.im}, -half_root);
    x[0] = cadd(e0, o0), x[4] = csub(e0, o0);
    x[1] = cadd(e1, o1), x[5] = csub(e1, o1);
    x[2] = cadd(e2, o2), x[6] = csub(e2, o2);
    x[3] = cadd(e3, o3), x[7] = csub(e3, o3);
}

/* Inputs j and radix - j share their cosines and, but for the sign, their sines. */
AD_INLINE void butterfly_odd(cvec *x, const int radix, const real *roots) {
    cvec sums[AD_FFT_MAX_RADIX / 2 + 1], gaps[AD_FFT_MAX_RADIX / 2 + 1], first = x[0];
    UNROLL
    for (int j = 1; j <= radix / 2; j++) {
        sums[j] = cadd(x[j], x[radix - j]);
        gaps[j] = csub(x[j], x[radix - j]);
        x[0] = cadd(x[0], sums[j]);
    }
    UNROLL
    for (int k = 1; k <= radix / 2; k++) {
        cvec cosines = cadd(first, cscale(sums[1], roots[2 * k]));
        cvec sines = cscale(gaps[1], roots[2 * k + 1]);
        UNROLL
        for (int j = 2; j <= radix / 2; j++) {
            cosines = cadd(cosines, cscale(sums[j], roots[2 * (j * k % radix)]));
            sines = cadd(sines, cscale(gaps[j], roots[2 * (j * k % radix) + 1]));
        }
        x[k] = csub(cosines, times_minus_i(sines));
        x[radix - k] = cadd(cosines, times_minus_i(sines));
    }
}

AD_INLINE void butterfly(cvec *data, int64_t stride, const int radix, const real *roots,
                         const real *twiddles, const bool twiddled) {
    cvec x[AD_FFT_MAX_RADIX];
    UNROLL
    for (int q = 0; q < radix; q++) x[q] = (cvec){data[q * stride].re, data[q * stride].im};
    if (radix == 2) {
        cvec sum = cadd(x[0], x[1]);
        x[1] = csub(x[0], x[1]);
        x[0] = sum;
    } else if (radix == 4) {
        butterfly_4(&x[0], &x[1], &x[2], &x[3]);
    } else if (radix == 8) {
        butterfly_8(x);
    } else {
        butterfly_odd(x, radix, roots);
    }
    UNROLL
    for (int q = 0; q < radix; q++) {
        cvec y = twiddled && q ? crotate(x[q], twiddles[2 * q - 2], twiddles[2 * q - 1]) : x[q];
        data[q * stride].re = y.re;
        data[q * stride].im = y.im;
    }
}

AD_INLINE void pass_of_radix(const ad_fft_pass *pass, cvec *x, int64_t length, const int radix) {
    const int64_t stride = pass->stride;
    const real *twiddles = pass->twiddles;
    real roots[2 * AD_FFT_MAX_RADIX];
    if (radix % 2) memcpy(roots, pass->roots, 2 * (size_t)radix * sizeof(real));
    for (cvec *block = x; block < x + length; block += radix * stride) {
        butterfly(block, stride, radix, roots, twiddles, false);
        for (int64_t j = 1; j < stride; j++)
            butterfly(block + j, stride, radix, roots, twiddles + 2 * j * (radix - 1), true);
    }
}

static void run_pass(const ad_fft_pass *pass, cvec *x, int64_t length) {
    switch (pass->radix) {
    case 2: pass_of_radix(pass, x, length, 2); break;
    case 3: pass_of_radix(pass, x, length, 3); break;
    case 4: pass_of_radix(pass, x, length, 4); break;
    case 5: pass_of_radix(pass, x, length, 5); break;
    case 7: pass_of_radix(pass, x, length, 7); break;
    case 8: pass_of_radix(pass, x, length, 8); break;
    case 11: pass_of_radix(pass, x, length, 11); break;
    default: pass_of_radix(pass, x, length, 13); break;
    }
}

static void run_passes(const ad_fft_pass *pass, const ad_fft_pass *end, cvec *x, int64_t length) {
    if (length <= CACHED_ELEMENTS) {
        for (; pass < end; pass++) run_pass(pass, x, length);
        return;
    }
    run_pass(pass, x, length);
    for (int64_t q = 0; q < pass->radix; q++)
        run_passes(pass + 1, end, x + q * pass->stride, pass->stride);
}

void fft_forward(const ad_fft *fft, cvec *x) {
    run_passes(fft->passes, fft->passes + fft->n_passes, x, fft->n);
}
