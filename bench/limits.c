/* Keeps every FMA unit busy. bench/limits.py builds this for the machine that it runs on. */
#include <stdint.h>

#if defined(__AVX512F__)
#define BYTES 64
#elif defined(__AVX__)
#define BYTES 32
#else
#define BYTES 16
#endif

enum { CHAINS = 12 };
typedef double vec __attribute__((vector_size(BYTES)));

/* Returns the float64 operations done. `sink` keeps them from being optimised away. */
double multiply_add(int64_t n_rounds, double *sink) {
    const vec gain = *sink + (vec){0}, offset = gain / 2;
    vec sums[CHAINS];
    for (int i = 0; i < CHAINS; i++) sums[i] = gain * i;
    for (int64_t round = 0; round < n_rounds; round++) {
#pragma GCC unroll 12
        for (int i = 0; i < CHAINS; i++) sums[i] = sums[i] * gain + offset;
    }
    for (int i = 0; i < CHAINS; i++)
        for (int lane = 0; lane < BYTES / 8; lane++) *sink += sums[i][lane];
    return 2.0 * (double)n_rounds * CHAINS * BYTES / 8;
}
