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

AD_INLINE void butterfly(cvec *x, const int radix, const real *roots) {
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
}

/* Going back, a pass is transposed, and its parts are exchanged, which conjugates it. The TURN is
 * the last pass forward, a filter's gains, and the first pass back. */
typedef enum { FORWARD, TURN, BACK } direction;

AD_INLINE void step(cvec *data, int64_t stride, const int radix, const real *roots,
                    const real *twiddles, const bool twiddled, const direction way,
                    const vec *gains) {
    cvec x[AD_FFT_MAX_RADIX];
    UNROLL
    for (int q = 0; q < radix; q++) {
        const vec re = data[q * stride].re, im = data[q * stride].im;
        x[q] = way == BACK ? (cvec){im, re} : (cvec){re, im};
        if (way == BACK && twiddled && q)
            x[q] = crotate(x[q], twiddles[2 * q - 2], twiddles[2 * q - 1]);
    }
    butterfly(x, radix, roots);
    if (way == TURN) {
        UNROLL
        for (int q = 0; q < radix; q++) x[q] = (cvec){x[q].im * gains[q], x[q].re * gains[q]};
        butterfly(x, radix, roots);
    }
    UNROLL
    for (int q = 0; q < radix; q++) {
        cvec y = x[q];
        if (way == FORWARD && twiddled && q)
            y = crotate(y, twiddles[2 * q - 2], twiddles[2 * q - 1]);
        data[q * stride].re = way == FORWARD ? y.re : y.im;
        data[q * stride].im = way == FORWARD ? y.im : y.re;
    }
}

AD_INLINE void pass_of_radix(const ad_fft_pass *pass, cvec *x, int64_t length, const int radix,
                             const direction way, const vec *gains) {
    const int64_t stride = way == TURN ? 1 : pass->stride;
    const real *twiddles = pass->twiddles;
    real roots[2 * AD_FFT_MAX_RADIX];
    if (radix % 2) memcpy(roots, pass->roots, 2 * (size_t)radix * sizeof(real));
    for (int64_t at = 0; at < length; at += radix * stride) {
        step(x + at, stride, radix, roots, twiddles, false, way, way == TURN ? gains + at : NULL);
        for (int64_t j = 1; j < stride; j++)
            step(x + at + j, stride, radix, roots, twiddles + 2 * j * (radix - 1), true, way, NULL);
    }
}

AD_INLINE void any_pass(const ad_fft_pass *pass, cvec *x, int64_t length, const direction way,
                        const vec *gains) {
    switch (pass->radix) {
    case 2: pass_of_radix(pass, x, length, 2, way, gains); break;
    case 3: pass_of_radix(pass, x, length, 3, way, gains); break;
    case 4: pass_of_radix(pass, x, length, 4, way, gains); break;
    case 5: pass_of_radix(pass, x, length, 5, way, gains); break;
    case 8: pass_of_radix(pass, x, length, 8, way, gains); break;
    default: /* filters choose their own length */
        if (way == FORWARD && pass->radix == 7) pass_of_radix(pass, x, length, 7, way, gains);
        if (way == FORWARD && pass->radix == 11) pass_of_radix(pass, x, length, 11, way, gains);
        if (way == FORWARD && pass->radix == 13) pass_of_radix(pass, x, length, 13, way, gains);
    }
}

static void run_pass(const ad_fft_pass *pass, cvec *x, int64_t length) {
    any_pass(pass, x, length, FORWARD, NULL);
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

void fft_filter(const ad_fft *fft, cvec *x, const vec *gains) {
    const int64_t last = fft->n_passes - 1;
    for (int64_t pass = 0; pass < last; pass++) run_pass(fft->passes + pass, x, fft->n);
    any_pass(fft->passes + last, x, fft->n, TURN, gains);
    for (int64_t pass = last - 1; pass >= 0; pass--)
        any_pass(fft->passes + pass, x, fft->n, BACK, NULL);
}
