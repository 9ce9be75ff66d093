/* The maps, shrunk where the rows hold them poorly. */
#include "responses/model.h"

/* A loading's prior variance is its map's times its row's. The row's is learned from the maps, and
 * is pulled toward the row's background as if by so many more maps. Less gave worse planted maps,
 * and more a worse held-out share. */
static const double BACKGROUND_MAPS = 6;
enum { EM_STEPS = 10 };

/* Adds one row's Gram matrix, [n_maps][n_maps], and its products with the data, [n_maps]. */
static void add_equations(const ad_work *w, const ad_means *means, const ad_waves *m,
                          const double *waves, int64_t row, double *gram, double *products) {
    const int64_t n_bins = means->n_bins;
    const double *precision = means->precision + row * n_bins;
    for (int64_t r = 0; r < m->n_responses; r++) {
        const double *wave = waves + r * n_bins, *pattern = ad_pattern(m, r);
        for (int64_t s = 0; s < m->n_responses; s++)
            gram[m->maps[r] * m->n_maps + m->maps[s]] +=
                ad_weighted_dot(w, wave, waves + s * n_bins, precision, n_bins) *
                ad_weighted_dot(w, pattern, ad_pattern(m, s), means->shares, m->n_conditions);
        for (int64_t j = 0; j < m->n_conditions; j++)
            products[m->maps[r]] +=
                pattern[j] * means->shares[j] *
                ad_weighted_dot(w, wave, means->spectra + (j * m->n_rows + row) * n_bins, precision,
                                n_bins);
    }
}

ad_waves ad_shrink_maps(ad_work *w, const ad_means *means, const ad_waves *model,
                        const double *levels) {
    void *mark = ad_mark(w);
    ad_waves m = ad_copy_waves(w, AD_CALL, model);
    const int64_t n = m.n_maps, n_rows = m.n_rows;
    const double *waves = ad_response_spectra(w, &m, false);
    double *grams = AD_TAKE(w, double, n_rows * n * n), *products = AD_TAKE(w, double, n_rows *n);
    double *squares = AD_TAKE(w, double, n_rows *n), *covariance = AD_TAKE(w, double, n *n);
    double *by_row = AD_TAKE(w, double, n_rows), *by_map = AD_TAKE(w, double, n), level = 0;
    for (int64_t row = 0; row < n_rows; row++) level += levels[row] / (double)n_rows;
    for (int64_t row = 0; row < n_rows; row++) {
        add_equations(w, means, &m, waves, row, grams + row * n * n, products + row * n);
        by_row[row] = levels[row] / level;
        for (int64_t at = row * n, i = 0; i < n; i++, at++)
            squares[at] = ad_square(m.loadings[at]) + 1 / grams[at * n + i];
    }
    for (int step = 0; step < EM_STEPS; step++) {
        memset(by_map, 0, (size_t)n * sizeof(double));
        for (int64_t at = 0; at < n_rows * n; at++)
            by_map[at % n] += squares[at] / by_row[at / n] / (double)n_rows;
        for (int64_t row = 0; row < n_rows; row++) {
            double learned = BACKGROUND_MAPS * levels[row] / level;
            for (int64_t i = 0; i < n; i++) learned += squares[row * n + i] / by_map[i];
            by_row[row] = learned / ((double)n + BACKGROUND_MAPS);
            memcpy(covariance, grams + row * n * n, (size_t)(n * n) * sizeof(double));
            for (int64_t i = 0; i < n; i++) covariance[i * n + i] += 1 / (by_map[i] * by_row[row]);
            ad_invert(w, covariance, n);
            for (int64_t at = row * n, i = 0; i < n; i++, at++) {
                m.loadings[at] = ad_dot(w, covariance + i * n, products + row * n, n);
                squares[at] = ad_square(m.loadings[at]) + covariance[i * n + i];
            }
        }
    }
    ad_release(w, mark);
    return m;
}
