/* The exponential, for float64 kernels. */
#ifndef AD_EXP_H
#define AD_EXP_H

#include "runtime/simd.h"

/* exp(x) for x <= 0, to rounding, but at least exp(-50): 2^k times a Taylor series in what is left.
 */
AD_INLINE vec exp_negative(vec x) {
    static const double inverse_factorials[] = {1.0 / 479001600,
                                                1.0 / 39916800,
                                                1.0 / 3628800,
                                                1.0 / 362880,
                                                1.0 / 40320,
                                                1.0 / 5040,
                                                1.0 / 720,
                                                1.0 / 120,
                                                1.0 / 24,
                                                1.0 / 6,
                                                1.0 / 2,
                                                1.0,
                                                1.0};
    /* Adding this rounds to an integer, and leaves that integer plus the exponent's bias in the
     * lowest bits. */
    const double rounder = 0x1.8p52 + 1023;
    x = vec_max(x, splat(-50));
    vec shifted = x * 1.44269504088896340736 + rounder;
    vec rest = x - (shifted - rounder) * 0.69314718055994530942;
    /* The even and the odd powers are two chains, which run side by side. */
    const vec square = rest * rest;
    vec even = splat(inverse_factorials[0]), odd = splat(inverse_factorials[1]);
    UNROLL
    for (int i = 2; i < 13; i += 2) {
        even = even * square + inverse_factorials[i];
        if (i < 12) odd = odd * square + inverse_factorials[i + 1];
    }
    return (even + odd * rest) * (vec)(((ivec)shifted & 0x7ff) << 52);
}

#endif
