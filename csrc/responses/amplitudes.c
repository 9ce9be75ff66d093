#include "responses/amplitudes.h"

/* Of the diagonal. It only keeps two responses that are all but the same from dividing by zero. */
static const double RIDGE = 1e-9;

/* So many of the trials' values are widened to float64 at a time. */
enum { VALUES_AT_ONCE = 1 << 16 };

/* [n_responses][n_responses]: each one's first or second filter on each one's map times its wave.
 */
static double *leaks_of(ad_work *w, const ad_courses *c, const double *filters, int second) {
    const ad_waves *m = c->model;
    const int64_t n = m->n_responses, n_bins = w->dct.n_bins;
    double *leaks = AD_TAKE(w, double, n *n);
    for (int64_t r = 0; r < n; r++)
        for (int64_t row = 0; row < m->n_rows; row++)
            for (int64_t s = 0; s < n; s++)
                leaks[r * n + s] +=
                    ad_loading(m, row, m->maps[s]) *
                    ad_dot(w, filters + ((2 * r + second) * m->n_rows + row) * n_bins,
                           c->waves + s * n_bins, n_bins);
    return leaks;
}

/* Each filter becomes `kept` times itself, plus a mixture of the first filters. */
static void mix_filters(ad_work *w, double *filters, int64_t n, int64_t size, int second,
                        double kept, const double *mixture) {
    void *mark = ad_mark(w);
    const double *mixed =
        ad_multiply(w, ad_plain(mixture, n), ad_plain(filters, 2 * size), n, n, size);
    for (int64_t r = 0; r < n; r++)
        for (int64_t i = 0, at = (2 * r + second) * size; i < size; i++, at++)
            filters[at] = kept * filters[at] + mixed[r * size + i];
    ad_release(w, mark);
}

/* Makes the filters blind to all responses, but each first one to its own. */
static void separate_filters(ad_work *w, const ad_courses *c, double *filters) {
    const int64_t n = c->model->n_responses, size = c->model->n_rows * w->dct.n_bins;
    double *leaks = leaks_of(w, c, filters, 0);
    for (int64_t r = 0; r < n; r++) leaks[r * n + r] += RIDGE;
    ad_invert(w, leaks, n);
    mix_filters(w, filters, n, size, 0, 0, leaks);
    leaks = leaks_of(w, c, filters, 1);
    for (int64_t i = 0; i < n * n; i++) leaks[i] = -leaks[i];
    mix_filters(w, filters, n, size, 1, 1, leaks);
}

static void fit_filters(ad_work *w, const ad_courses *c, const double *row_precision,
                        const ad_gains *g) {
    const int64_t n = c->model->n_responses, n_bins = w->dct.n_bins,
                  size = c->model->n_rows * n_bins;
    const double *slopes = ad_response_spectra(w, c->model, true);
    double *noise = AD_TAKE(w, double, size);
    for (int64_t i = 0; i < size; i++) noise[i] = row_precision[i] > 0 ? 1 / row_precision[i] : 0;
    for (int64_t r = 0; r < n; r++) {
        const double *precision = c->precision + r * n_bins;
        const double *shapes[2] = {c->waves + r * n_bins, slopes + r * n_bins};
        double norms[2], *pair = g->filters + 2 * r * size;
        for (int second = 0; second < 2; second++) {
            norms[second] = ad_weighted_dot(w, shapes[second], shapes[second], precision, n_bins);
            const double scale = 1 / sqrt(norms[0] * norms[second]);
            for (int64_t at = 0; at < size; at += n_bins)
                for (int64_t k = 0; k < n_bins; k++)
                    pair[second * size + at + k] =
                        c->spatial[r * size + at + k] * shapes[second][k] * precision[k] * scale;
        }
        g->damping[r] = 1 / (norms[1] * ad_square(c->jitters[r]));
        g->variances[r] = 1 / (norms[0] * ad_weighted_dot(w, pair, pair, noise, size));
    }
    separate_filters(w, c, g->filters);
    for (int64_t r = 0; r < n; r++)
        g->variances[r] *=
            ad_weighted_dot(w, g->filters + 2 * r * size, g->filters + 2 * r * size, noise, size);
}

/* [n_trials][count]: the products of the whole trials, with their centres, and the filters. */
static double *apply_filters(ad_work *w, const ad_trial_rows *r, const double *filters,
                             int64_t count) {
    const int64_t size = r->n_rows * r->n_bins,
                  step = ad_min(r->n_trials, ad_max(12, VALUES_AT_ONCE / size));
    double *products = AD_TAKE(w, double, r->n_trials *count),
           *wide = AD_TAKE(w, double, step *size);
    for (int64_t first = 0; first < r->n_trials; first += step) {
        const int64_t n = ad_min(step, r->n_trials - first);
        for (int64_t i = 0; i < n; i++) {
            const float *bins = r->spectra + (first + i) * size;
            const double *centre = r->centre + r->labels[first + i] * size;
            for (int64_t k = 0; k < size; k++) wide[i * size + k] = bins[k] + centre[k];
        }
        ad_add_product(w, ATOMDEC_FLOAT64,
                       (ad_product){ad_plain(wide, size), ad_transposed(filters, size), n, size,
                                    count, products + first * count});
    }
    return products;
}

ad_gains ad_measure_gains(ad_work *w, const ad_trial_rows *rows, const ad_courses *c,
                          const double *row_precision) {
    void *mark = ad_mark(w);
    const int64_t n = c->model->n_responses, n_trials = rows->n_trials,
                  size = rows->n_rows * rows->n_bins;
    const ad_gains g = {AD_KEEP(w, double, 2 * n * size), AD_KEEP(w, double, n),
                        AD_KEEP(w, double, n), AD_KEEP(w, double, n *n_trials)};
    fit_filters(w, c, row_precision, &g);
    const double *products = apply_filters(w, rows, g.filters, 2 * n);
    for (int64_t r = 0; r < n; r++) {
        double restored = 0, plain = 0, *gains = g.gains + r * n_trials;
        for (int64_t trial = 0; trial < n_trials; trial++) {
            const double *pair = products + 2 * (trial * n + r);
            const double weight =
                c->weights[r * n_trials + trial] * ad_pattern(c->model, r)[rows->labels[trial]];
            gains[trial] = ad_gain_from(pair[0], pair[1], g.damping[r]);
            restored += weight * gains[trial], plain += weight * pair[0];
        }
        /* The weighted mean of the gains becomes that of the mean wave. */
        const double scale = ad_clamp(plain / (restored ? restored : 1), 0.5, 1);
        for (int64_t trial = 0; trial < n_trials; trial++) gains[trial] *= scale;
        for (int64_t i = 0; i < 2 * size; i++) g.filters[2 * r * size + i] *= scale;
        g.damping[r] *= scale * scale;
    }
    ad_release(w, mark);
    return g;
}
