#include "responses/search.h"

/* The grid's steps: in width, as a ratio; in time, in widths; and in xi. The refit does the rest.
 */
static const double WIDTH_RATIO = 1.7, TIME_STEP = 1, XI_STEP = 1.3;

/* Event-related waves have few cycles. A shape's prior falls as this power of 1 + xi. */
static const double XI_DECAY = 2;

/* A shape's variance is the trials' own, moderated by the noise model's as if that were so many
 * more trials. The model alone misses edges and bursts; the trials alone are too noisy. Chosen on
 * twelve-trial subsets of seven recordings, where 8 and infinity both found less. */
static const double MODEL_TRIALS = 30;

/* No real wave is exactly its atoms. This share of their power, where it overlaps a shape, counts
 * as noise there. It also ends the search in data that have almost no noise. */
static const float MODEL_ERROR = 0.003f;

/* Of the greatest emphasis. Leaving out the rows below it saves time. */
static const double LEAST_EMPHASIS = 0.05;

/* The least of 4, 12 and 20 times a power of two that is long enough. */
static int64_t fft_length(double least) {
    int64_t best = INT64_MAX;
    for (int64_t odd = 1; odd <= 5; odd += 2) {
        int64_t length = 4 * odd;
        while ((double)length < least) length *= 2;
        best = ad_min(best, length);
    }
    return best;
}

static void add_bands(ad_grid *g, double sigma, const ad_bounds *bounds) {
    const double span = (double)g->n_times;
    const int64_t n_fft = fft_length(0.9 * 2 * span / (TIME_STEP * sigma));
    const double step = 2 * span / (double)n_fft;
    /* At an edge a shape meets its mirror image, which the refit's atom does not have. */
    const double start = fmax(bounds->low.centre + 0.5, sigma / 2) / step;
    const double stop = fmin(bounds->high.centre + 0.5, span - sigma / 2) / step;
    int64_t first = (int64_t)ceil(start), last = (int64_t)floor(stop);
    if (first > last) first = last = (int64_t)rint((start + stop) / 2);
    const double lowest = fmax(bounds->min_omega * sigma, XI_STEP / 2);
    const double highest = fmax(fmin(bounds->max_omega * sigma, bounds->high.xi), lowest);
    for (double xi = lowest; xi < highest + 1e-9; xi += XI_STEP) {
        g->bands[g->n_bands] = (ad_band){sigma, xi / sigma, n_fft, first, last - first + 1};
        /* Each width is as likely as any other, so the few wide shapes do not pay for the many
         * narrow ones. */
        g->log_priors[g->n_bands++] = log(sigma / span) - XI_DECAY * log1p(xi);
    }
}

ad_grid ad_plan_grid(ad_work *w, int64_t n_times, int64_t n_bins, const ad_bounds *bounds) {
    const double widths = bounds->high.log_sigma - bounds->low.log_sigma;
    const int64_t n_widths = ad_max(1, (int64_t)rint(widths / log(WIDTH_RATIO)));
    const int64_t most = n_widths * (int64_t)(bounds->high.xi / XI_STEP + 2);
    ad_grid g = {n_times, 0, AD_TAKE(w, ad_band, most), AD_TAKE(w, double, most), NULL};
    for (int64_t i = 0; i < n_widths; i++)
        add_bands(&g, exp(bounds->high.log_sigma - ((double)i + 0.5) / (double)n_widths * widths),
                  bounds);
    ad_require(w, ad_evoked_dictionary_plan(&g.dictionary, &w->pools[AD_SCRATCH], n_times, n_bins,
                                            g.bands, g.n_bands));
    return g;
}

double ad_chi_square_evidence(double score, double n_free) {
    const double excess = fmax(score / n_free, 1);
    return n_free * (excess - 1 - log(excess)) / 2;
}

static int64_t table_size(const ad_shape_search *s) {
    return s->rows->n_rows * s->grid->dictionary->n_shapes * 2;
}

static float *ones(ad_work *w, int64_t count) {
    float *values = AD_TAKE(w, float, count);
    for (int64_t i = 0; i < count; i++) values[i] = 1;
    return values;
}

static ad_row_signals block_signals(ad_work *w, const ad_shape_search *s) {
    const ad_trial_rows *r = s->rows;
    const int64_t n = ad_ceil_div(r->n_trials, s->block_length), n_rows = r->n_rows;
    if (n == r->n_trials) return (ad_row_signals){n, n_rows, r->spectra, s->weights, s->gains};
    float *sums = AD_TAKE(w, float, n * n_rows * r->n_bins);
    for (int64_t line = 0; line < r->n_trials * n_rows; line++) {
        const float *restrict bins = r->spectra + line * r->n_bins, weight = s->weights[line];
        float *restrict own =
            sums + (line / n_rows / s->block_length * n_rows + line % n_rows) * r->n_bins;
        for (int64_t k = 0; k < r->n_bins; k++) own[k] += weight * bins[k];
    }
    return (ad_row_signals){n, n_rows, sums, ones(w, n * n_rows), s->gains};
}

static ad_row_signals one_signal(ad_work *w, const ad_shape_search *s, const double *spectra) {
    const int64_t n_rows = s->rows->n_rows;
    return (ad_row_signals){1, n_rows, ad_floats(w, spectra, n_rows * s->rows->n_bins),
                            ones(w, n_rows), s->gains};
}

/* levels: [n_rows], the power at the sensors of a row whose norms are 1. */
static void emphasise(ad_work *w, ad_shape_search *s, const float *norms, const double *levels) {
    const ad_evoked_dictionary *d = s->grid->dictionary;
    const int64_t n_rows = s->rows->n_rows;
    double *shares = AD_TAKE(w, double, n_rows);
    for (int64_t b = 0; b < d->n_bands; b++) {
        const int64_t middle = d->bands[b].offset + (d->bands[b].count - 1) / 2;
        for (int64_t row = 0; row < n_rows; row++) {
            const float *pair = norms + (row * d->n_shapes + middle) * 2;
            shares[row] =
                levels[row] / (pair[0] + pair[1]); /* the variance that it adds to a map */
        }
        const double top = shares[ad_largest(shares, n_rows)];
        double sum = 0;
        for (double *own = shares; own < shares + n_rows; own++)
            sum += *own = *own > LEAST_EMPHASIS * top ? *own / (top + *own) : 0;
        /* Scaled so that the score has the mean and the variance of a chi-square. */
        const double scale = sum / ad_dot(w, shares, shares, n_rows);
        for (int64_t row = 0; row < n_rows; row++)
            s->emphasis[b * n_rows + row] = (float)(scale * shares[row]);
        s->n_free[b] = (double)n_rows, s->n_free[d->n_bands + b] = scale * sum;
    }
}

void ad_start_search(ad_work *w, ad_shape_search *s, const double *sizes) {
    void *mark = ad_mark(w);
    const ad_evoked_dictionary *d = s->grid->dictionary;
    const int64_t n_rows = s->rows->n_rows, n_bins = s->rows->n_bins, width = 2 * d->n_shapes;
    s->gains = ad_take(w, AD_SEARCHES, NULL, n_rows * n_bins, sizeof(float));
    s->variances = ad_take(w, AD_SEARCHES, NULL, table_size(s), sizeof(float));
    s->emphasis = ad_take(w, AD_SEARCHES, NULL, d->n_bands * n_rows, sizeof(float));
    s->n_free = ad_take(w, AD_SEARCHES, NULL, 2 * d->n_bands, sizeof(double));

    /* Each row is brought to one level, which keeps float32 in range. */
    double *precision = ad_sum_variance(w, s->rows, s->weights),
           *levels = AD_TAKE(w, double, n_rows);
    for (int64_t row = 0; row < n_rows; row++) {
        double *own = precision + row * n_bins;
        for (int64_t k = 0; k < n_bins; k++) own[k] = 1 / own[k];
        const double top = own[ad_largest(own, n_bins)], root = sqrt(top);
        for (int64_t k = 0; k < n_bins; k++)
            s->gains[row * n_bins + k] = (float)(own[k] / root), own[k] /= top;
        levels[row] = sizes[row] / top;
    }
    float *norms = AD_TAKE(w, float, table_size(s));
    ad_require(
        w, ad_evoked_norms(d, ad_floats(w, precision, n_rows * n_bins), n_rows, norms, &w->inner));
    for (float *own = norms; own < norms + n_rows * width; own += width) {
        float top = 0;
        for (int64_t i = 0; i < width; i++) top = own[i] > top ? own[i] : top;
        for (int64_t i = 0; i < width; i++) own[i] += 1e-6f * top;
    }
    emphasise(w, s, norms, levels);

    const ad_row_signals blocks = block_signals(w, s);
    const float share =
        (float)((double)blocks.n_signals / ((double)blocks.n_signals + MODEL_TRIALS));
    ad_require(w, ad_evoked_power(d, &blocks, s->variances, &w->inner));
    for (int64_t i = 0; i < n_rows * width; i++)
        s->variances[i] = share * s->variances[i] + (1 - share) * norms[i];
    ad_release(w, mark);
}

/* [n_sums][2][n_bands]: the evidence for each band's best shapes. *best gets where those are.
 * The variances are overwritten. */
static double *scan(ad_work *w, const ad_shape_search *s, const ad_row_signals *signals,
                    const float *signs, int64_t n_sums, float *variances, int32_t **best) {
    const int64_t n_bands = s->grid->n_bands, count = n_sums * 2 * n_bands;
    float *scores = AD_TAKE(w, float, count);
    double *evidence = AD_TAKE(w, double, count);
    *best = AD_TAKE(w, int32_t, count);
    for (int64_t i = 0, size = table_size(s); i < size; i++) variances[i] = 1 / sqrtf(variances[i]);
    ad_require(w, ad_evoked_scan(s->grid->dictionary, signals, signs, n_sums, variances,
                                 s->emphasis, scores, *best, &w->inner));
    for (int64_t i = 0; i < count; i++)
        evidence[i] = ad_chi_square_evidence(scores[i], s->n_free[i % (2 * n_bands)]) +
                      s->grid->log_priors[i % n_bands];
    return evidence;
}

/* The search's own, plus the error that the present centre may have as a model. */
static float *variances_with_model(ad_work *w, const ad_shape_search *s) {
    const ad_trial_rows *r = s->rows;
    const double *totals = ad_total_weights(w, r, s->weights);
    double *model = AD_TAKE(w, double, r->n_rows * r->n_bins);
    for (int64_t line = 0; line < r->n_conditions * r->n_rows; line++)
        for (int64_t k = 0; k < r->n_bins; k++)
            model[line % r->n_rows * r->n_bins + k] +=
                totals[line] * r->centre[line * r->n_bins + k];
    const ad_row_signals signal = one_signal(w, s, model);
    float *variances = AD_TAKE(w, float, table_size(s));
    ad_require(w, ad_evoked_power(s->grid->dictionary, &signal, variances, &w->inner));
    for (int64_t i = 0, size = table_size(s); i < size; i += 2) {
        const float error = MODEL_ERROR * (variances[i] + variances[i + 1]);
        variances[i] = s->variances[i] + error, variances[i + 1] = s->variances[i + 1] + error;
    }
    return variances;
}

double ad_best_shape(ad_work *w, const ad_shape_search *s, ad_shape *shape) {
    void *mark = ad_mark(w);
    const ad_row_signals total = one_signal(w, s, ad_weighted_sums(w, s->rows, s->weights, false));
    int32_t *places;
    const double *evidence = scan(w, s, &total, ones(w, 1), 1, variances_with_model(w, s), &places);
    const int64_t best = ad_largest(evidence, 2 * s->grid->n_bands);
    const ad_band *band = &s->grid->bands[best % s->grid->n_bands];
    const double step = 2 * (double)s->grid->n_times / (double)band->n_fft, top = evidence[best];
    *shape = (ad_shape){(double)(band->first + places[best]) * step - 0.5,
                        band->sigma * band->omega, log(band->sigma), 0, 1};
    ad_release(w, mark);
    return top;
}

void ad_scan_flips(ad_work *w, const ad_shape_search *s, const float *signs, int64_t n_flips,
                   double *null) {
    void *mark = ad_mark(w);
    const int64_t count = 2 * s->grid->n_bands;
    const ad_row_signals blocks = block_signals(w, s);
    int32_t *places;
    const double *evidence = scan(w, s, &blocks, signs, n_flips,
                                  AD_COPY(w, AD_SCRATCH, s->variances, table_size(s)), &places);
    for (int64_t flip = 0; flip < n_flips; flip++, evidence += count)
        null[flip] = fmax(null[flip], evidence[ad_largest(evidence, count)]);
    ad_release(w, mark);
}
