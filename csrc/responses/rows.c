#include "responses/rows.h"

#include <float.h>

/* A bin's variance is smoothed over its neighbours until it rests on about this many values. */
static const double VALUES_PER_VARIANCE = 20;

/* In a filter's stopband the DCT holds only the slopes at the trial's two ends, which all its bins
 * share. So no bin k counts as quieter than this times the sum of j^2 variance[j] below it, over
 * k^3. */
static const double EDGE_LEAKAGE = 0.3;

/* A trial's loudness counts bin k with the weight 1 / (k + this), since responses are mostly slow.
 */
static const double LOUDNESS_KNEE = 4;

/* One pass over the trials, with a row as an item. */
typedef struct {
    const ad_work *w;
    const ad_trial_rows *rows;
    const float *factors;
    bool by_condition;
    double *out;
} pass;

static float *bins_of(const ad_trial_rows *r, int64_t trial, int64_t row) {
    return r->spectra + (trial * r->n_rows + row) * r->n_bins;
}

static void run_pass(ad_work *w, ad_task task, pass p) {
    const ad_trial_rows *r = p.rows;
    p.w = w;
    ad_for(w, r->n_rows, (double)(r->n_trials * r->n_rows * r->n_bins), task, &p);
}

static void subtract_change(void *context, int64_t worker, int64_t row) {
    const pass *p = context;
    const ad_trial_rows *r = p->rows;
    (void)worker;
    for (int64_t trial = 0; trial < r->n_trials; trial++) {
        const float *restrict change =
            p->factors + (r->labels[trial] * r->n_rows + row) * r->n_bins;
        float *restrict bins = bins_of(r, trial, row);
        for (int64_t k = 0; k < r->n_bins; k++) bins[k] -= change[k];
    }
}

void ad_centre_rows(ad_work *w, const ad_trial_rows *r, const double *centres, int64_t count) {
    void *mark = ad_mark(w);
    const int64_t size = r->n_rows * r->n_bins;
    float *change = AD_TAKE(w, float, r->n_conditions *size);
    for (int64_t j = 0; j < r->n_conditions; j++)
        for (int64_t i = 0, at = j * size; i < size; i++, at++)
            r->centre[at] += change[at] = (float)(centres[count > 1 ? at : i] - r->centre[at]);
    run_pass(w, subtract_change, (pass){.rows = r, .factors = change});
    ad_release(w, mark);
}

double *ad_total_weights(ad_work *w, const ad_trial_rows *r, const float *weights) {
    double *totals = AD_TAKE(w, double, r->n_conditions * r->n_rows);
    for (int64_t trial = 0; trial < r->n_trials; trial++)
        for (int64_t row = 0; row < r->n_rows; row++)
            totals[r->labels[trial] * r->n_rows + row] += weights[trial * r->n_rows + row];
    return totals;
}

static void add_weighted(void *context, int64_t worker, int64_t row) {
    const pass *p = context;
    const ad_trial_rows *r = p->rows;
    (void)worker;
    for (int64_t trial = 0; trial < r->n_trials; trial++) {
        const float weight = p->factors[trial * r->n_rows + row], *bins = bins_of(r, trial, row);
        double *sums = p->out + (p->by_condition * r->labels[trial] * r->n_rows + row) * r->n_bins;
        for (int64_t k = 0; k < r->n_bins; k++) sums[k] += weight * bins[k];
    }
}

double *ad_weighted_sums(ad_work *w, const ad_trial_rows *r, const float *weights,
                         bool by_condition) {
    double *sums = AD_TAKE(w, double, (by_condition ? r->n_conditions : 1) * r->n_rows * r->n_bins);
    run_pass(w, add_weighted, (pass){w, r, weights, by_condition, sums});
    return sums;
}

static void add_squares(void *context, int64_t worker, int64_t row) {
    const pass *p = context;
    const ad_trial_rows *r = p->rows;
    double *sums = p->out + row * r->n_bins, total = 0;
    (void)worker;
    for (int64_t trial = 0; trial < r->n_trials; trial++) {
        const float weight = p->factors[trial * r->n_rows + row], *bins = bins_of(r, trial, row);
        for (int64_t k = 0; k < r->n_bins; k++) sums[k] += (weight * bins[k]) * (weight * bins[k]);
        total += ad_square(weight);
    }
    for (int64_t k = 0; k < r->n_bins; k++) sums[k] += r->floor[row] * total;
}

double *ad_sum_variance(ad_work *w, const ad_trial_rows *r, const float *weights) {
    double *variance = AD_TAKE(w, double, r->n_rows * r->n_bins);
    run_pass(w, add_squares, (pass){w, r, weights, false, variance});
    ad_smooth_variance(w, r, variance, r->n_rows);
    return variance;
}

bool ad_is_noise_free(const ad_work *w, const ad_trial_rows *r) {
    for (int64_t line = 0; line < r->n_trials * r->n_rows; line++) {
        const float *bins = r->spectra + line * r->n_bins;
        const double energy = w->products[ATOMDEC_FLOAT32]->dot(bins, bins, r->n_bins);
        if (energy > r->floor[line % r->n_rows] * (double)r->n_bins) return false;
    }
    return true;
}

void ad_gaussian_filter(ad_work *w, double *values, int64_t n, int64_t length, double sigma,
                        bool mirrors) {
    void *mark = ad_mark(w);
    const int64_t radius = (int64_t)(4 * sigma + 0.5), n_taps = 2 * radius + 1;
    double *taps = AD_TAKE(w, double, n_taps), *padded = AD_TAKE(w, double, length + n_taps);
    double total = 0;
    for (int64_t i = 0; i < n_taps; i++)
        total += taps[i] = exp(-ad_square((double)(i - radius) / sigma) / 2);
    for (double *row = values; row < values + n * length; row += length) {
        memcpy(padded + radius, row, (size_t)length * sizeof(double));
        for (int64_t i = 0; i < radius; i++) {
            const int64_t place = mirrors ? i % (2 * length) : 0;
            const int64_t inward = ad_min(place, 2 * length - 1 - place);
            padded[radius - 1 - i] = row[inward];
            padded[radius + length + i] = row[length - 1 - inward];
        }
        memset(row, 0, (size_t)length * sizeof(double));
        for (int64_t i = 0; i < n_taps; i++)
            for (int64_t k = 0; k < length; k++) row[k] += taps[i] / total * padded[i + k];
    }
    ad_release(w, mark);
}

/* own: [n][n_used], the used bins alone. */
static void smooth_used(ad_work *w, const ad_trial_rows *r, double *own, int64_t n,
                        int64_t n_used) {
    if (r->is_white) {
        double mean = 0;
        for (int64_t i = 0; i < n * n_used; i++) mean += own[i] / (double)(n * n_used);
        for (int64_t i = 0; i < n * n_used; i++) own[i] = mean;
        return;
    }
    const double width = VALUES_PER_VARIANCE / (double)r->n_trials;
    double *shape = AD_TAKE(w, double, n_used);
    for (double *row = own; row < own + n * n_used; row += n_used)
        for (int64_t k = 0; k < n_used; k++) shape[k] += log(row[k]) / (double)n;
    ad_gaussian_filter(w, shape, 1, n_used, width / (double)n, false);
    for (int64_t k = 0; k < n_used; k++) shape[k] = exp(shape[k]);
    for (double *row = own; row < own + n * n_used; row += n_used)
        for (int64_t k = 0; k < n_used; k++) row[k] /= shape[k];
    ad_gaussian_filter(w, own, n, n_used, fmax(1, width), false);
    for (double *row = own; row < own + n * n_used; row += n_used)
        for (int64_t k = 0; k < n_used; k++) row[k] *= shape[k];
}

void ad_smooth_variance(ad_work *w, const ad_trial_rows *r, double *variance, int64_t n) {
    void *mark = ad_mark(w);
    const int64_t n_bins = r->n_bins;
    double *own = AD_TAKE(w, double, n *n_bins), *next = own;
    for (const double *row = variance; row < variance + n * n_bins; row += n_bins)
        for (int64_t k = 0; k < n_bins; k++)
            if (r->used[k]) *next++ = row[k] > FLT_MIN ? row[k] : FLT_MIN;
    if (next > own) smooth_used(w, r, own, n, (next - own) / n);
    for (double *row = variance; row < variance + n * n_bins; row += n_bins) {
        double slopes = 0;
        for (int64_t k = 0; k < n_bins; k++) {
            const double place = (double)(k + 1);
            row[k] = r->used[k] ? *own++ : INFINITY;
            if (!r->used[k] || r->is_white) continue;
            slopes += row[k] * place * place;
            const double leak = EDGE_LEAKAGE * slopes / (place * place * place);
            if (leak > row[k]) row[k] = leak;
        }
    }
    ad_release(w, mark);
}

void ad_weights_of_energies(ad_work *w, const double *energies, const bool *is_live,
                            int64_t n_trials, int64_t n, float *weights) {
    void *mark = ad_mark(w);
    double *live = AD_TAKE(w, double, n_trials);
    for (int64_t column = 0; column < n; column++) {
        int64_t count = 0;
        for (int64_t trial = 0; trial < n_trials; trial++)
            if (is_live[trial]) live[count++] = energies[trial * n + column];
        const double typical = ad_median_of(w, live, count, 1);
        for (int64_t trial = 0, at = column; trial < n_trials; trial++, at += n)
            weights[at] = (float)(!is_live[trial]          ? 0
                                  : energies[at] > typical ? typical / energies[at]
                                                           : 1);
    }
    ad_release(w, mark);
}

static void measure_energies(void *context, int64_t worker, int64_t row) {
    const pass *p = context;
    const ad_trial_rows *r = p->rows;
    const float *probe = p->factors + row * r->n_bins;
    double least = 0;
    (void)worker;
    for (int64_t k = 0; k < r->n_bins; k++) least += r->floor[row] * probe[k];
    for (int64_t trial = 0; trial < r->n_trials; trial++) {
        const float *bins = bins_of(r, trial, row);
        p->out[trial * r->n_rows + row] =
            least + p->w->products[ATOMDEC_FLOAT32]->weighted_dot(bins, bins, probe, r->n_bins);
    }
}

void ad_robust_weights(ad_work *w, const ad_trial_rows *r, float *weights) {
    void *mark = ad_mark(w);
    double *probes = ad_sum_variance(w, r, r->weights);
    for (double *own = probes; own < probes + r->n_rows * r->n_bins; own += r->n_bins)
        for (int64_t k = 0; k < r->n_bins; k++) own[k] = 1 / (((double)k + LOUDNESS_KNEE) * own[k]);
    double *energies = AD_TAKE(w, double, r->n_trials * r->n_rows);
    bool *is_live = AD_TAKE(w, bool, r->n_trials);
    for (int64_t trial = 0; trial < r->n_trials; trial++)
        is_live[trial] = r->weights[trial * r->n_rows] > 0;
    run_pass(w, measure_energies,
             (pass){w, r, ad_floats(w, probes, r->n_rows * r->n_bins), false, energies});
    ad_weights_of_energies(w, energies, is_live, r->n_trials, r->n_rows, weights);
    ad_release(w, mark);
}
