#include "responses/noise.h"

#include "ica/solver.h"

/* Of the largest variance. Rounding to float32 stays below it; measured noise stays above. */
static const double RANK_TOLERANCE = 1e-10;

/* Each band of the covariances is this much wider than the one below, and has at least so many
 * values per channel. */
static const double BAND_GROWTH = 0.3;
enum { VALUES_PER_CHANNEL = 4 };

/* A band's covariance is pulled toward the identity as if by this many values per row. Ten times as
 * many hid the weak rows, which tell most about a single trial. */
static const double SHRINKAGE = 0.1;

/* The rows need only be nearly independent, since the test is exact for any rows. */
static const double TOLERANCE = 1e-3;
enum { MAX_STEPS = 40 };

/* Of a row's variance about zero. It keeps the precision finite where trials are identical. */
static const double LEAST_VARIANCE = 1e-7;

/* So many signals are transformed at a time, and so many values enter a covariance. */
enum { SIGNALS_AT_ONCE = 16, VALUES_AT_ONCE = 512 };

typedef struct {
    const ad_work *w;
    const ad_trials *trials;
    const ad_noise *noise;
    const ad_trial_rows *rows;
    double *ranges; /* [n_channels][n_trials] */
    double **scratch;
} transform;

static void measure_ranges(void *context, int64_t worker, int64_t channel) {
    const transform *job = context;
    const ad_trials *t = job->trials;
    double *wave = job->scratch[worker];
    for (int64_t trial = 0; trial < t->n_trials; trial++) {
        ad_read_channel(t, trial, channel, wave);
        /* Four at a time, so that no comparison waits for the last. */
        double low[4], high[4];
        for (int i = 0; i < 4; i++) low[i] = high[i] = wave[t->n_times + i] = wave[0];
        for (int64_t j = 0; j < t->n_times; j += 4)
            for (int i = 0; i < 4; i++) {
                low[i] = wave[j + i] < low[i] ? wave[j + i] : low[i];
                high[i] = wave[j + i] > high[i] ? wave[j + i] : high[i];
            }
        job->ranges[channel * t->n_trials + trial] =
            fmax(fmax(high[0], high[1]), fmax(high[2], high[3])) -
            fmin(fmin(low[0], low[1]), fmin(low[2], low[3]));
    }
}

static double gain_of(double spread) { return spread > 0 ? 1 / spread : 0; }

static void transform_signals(void *context, int64_t worker, int64_t item) {
    const transform *job = context;
    const ad_trials *t = job->trials;
    const ad_hum *hum = &job->noise->hum;
    const int64_t first = item * SIGNALS_AT_ONCE, n_times = t->n_times, n_bins = job->rows->n_bins;
    const int64_t count = ad_min(SIGNALS_AT_ONCE, t->n_trials * t->n_channels - first);
    double *scratch = job->scratch[worker];
    double *waves = scratch + ad_dct_scratch(job->w->dense, &job->w->dct);
    double *spectra = waves + SIGNALS_AT_ONCE * n_times;
    for (int64_t i = 0; i < count; i++) {
        const int64_t channel = (first + i) % t->n_channels;
        double *wave = waves + i * n_times;
        ad_read_channel(t, (first + i) / t->n_channels, channel, wave);
        const double start = wave[0], gain = gain_of(job->noise->spreads[channel]);
        for (int64_t j = 0; j < n_times; j++) wave[j] = (wave[j] - start) * gain;
    }
    /* The DCT takes signals in pairs, and leaves a trace of one in a flat other. */
    bool is_flat[SIGNALS_AT_ONCE];
    for (int64_t i = 0; i < count; i++)
        is_flat[i] = ad_dot(job->w, waves + i * n_times, waves + i * n_times, n_times) == 0;
    ad_subtract_hum(job->w, hum->filters, hum->waves, hum->n_lines, waves, count, n_times, spectra);
    job->w->dense->dct(&job->w->dct, waves, count, spectra, scratch);
    for (int64_t i = 0; i < count; i++)
        for (int64_t k = 0; k < n_bins; k++)
            job->rows->spectra[(first + i) * n_bins + k] =
                job->rows->used[k] && !is_flat[i] ? (float)spectra[i * n_bins + k] : 0;
}

/* Without hum, and with each channel at a typical range of 1. */
static void channel_spectra(ad_work *w, const ad_trials *t, ad_noise *noise, ad_trial_rows *rows) {
    void *mark = ad_mark(w);
    const int64_t n_signals = t->n_trials * t->n_channels;
    const double size = (double)(n_signals * t->n_times);
    const int64_t n_workers = ad_worker_count(&w->monitor, n_signals, 10 * size);
    transform job = {
        w, t, noise, rows, AD_TAKE(w, double, n_signals), AD_TAKE(w, double *, n_workers)};
    const int64_t n_spare = ad_max(rows->n_bins, AD_WAVES_PER_LINE * AD_MOST_LINES);
    for (int64_t i = 0; i < n_workers; i++)
        job.scratch[i] =
            AD_TAKE(w, double,
                    ad_dct_scratch(w->dense, &w->dct) + SIGNALS_AT_ONCE * (t->n_times + n_spare));
    ad_for(w, t->n_channels, 2 * size, measure_ranges, &job);
    for (int64_t channel = 0; channel < t->n_channels; channel++) {
        double *ranges = job.ranges + channel * t->n_trials;
        int64_t count = 0;
        for (int64_t trial = 0; trial < t->n_trials; trial++)
            if (ranges[trial] > 0) ranges[count++] = ranges[trial];
        noise->spreads[channel] = ad_median_of(w, ranges, count, 1);
    }
    ad_for(w, ad_ceil_div(n_signals, SIGNALS_AT_ONCE), 10 * size, transform_signals, &job);
    ad_release(w, mark);
}

/* weights: [n_trials]. total: [n_bins], the weighted power of all channels. False if all is flat.
 */
static bool weigh_trials(ad_work *w, const ad_trial_rows *r, float *weights, double *total) {
    void *mark = ad_mark(w);
    const int64_t n = r->n_trials, n_bins = r->n_bins;
    double *power = AD_TAKE(w, double, n *n_bins), *typical = AD_TAKE(w, double, n_bins);
    double *energies = AD_TAKE(w, double, n);
    bool *is_live = AD_TAKE(w, bool, n);
    int64_t n_live = 0; /* `power` holds only these */
    for (int64_t trial = 0; trial < n; trial++) {
        double *own = power + n_live * n_bins;
        const float *bins = r->spectra + trial * r->n_rows * n_bins;
        for (int64_t row = 0; row < r->n_rows; row++, bins += n_bins)
            for (int64_t k = 0; k < n_bins; k++) own[k] += ad_square(bins[k]);
        for (int64_t k = 0; k < n_bins; k++) is_live[trial] |= own[k] != 0;
        n_live += is_live[trial];
    }
    for (int64_t k = 0; k < n_bins; k++) typical[k] = ad_median_of(w, power + k, n_live, n_bins);
    const double least = RANK_TOLERANCE * typical[ad_largest(typical, n_bins)];
    for (int64_t k = 0; k < n_bins; k++) total[k] = RANK_TOLERANCE * (typical[k] += least);
    const double *own = power;
    for (int64_t trial = 0; trial < n; own += is_live[trial++] * n_bins)
        for (int64_t k = 0; is_live[trial] && k < n_bins; k++)
            energies[trial] += own[k] / typical[k];
    ad_weights_of_energies(w, energies, is_live, n, 1, weights);
    own = power;
    for (int64_t trial = 0; trial < n; own += is_live[trial++] * n_bins)
        for (int64_t k = 0; is_live[trial] && k < n_bins; k++) total[k] += weights[trial] * own[k];
    ad_release(w, mark);
    return n_live > 0;
}

typedef struct {
    int64_t count;
    int64_t *edges; /* [count + 1] */
    double *sums;   /* [count][n_channels][n_channels] */
} covariance_bands;

static covariance_bands sum_bands(ad_work *w, const ad_trial_rows *r, const float *weights,
                                  const double *power) {
    const int64_t n = r->n_rows,
                  least = ad_max(2, ad_ceil_div(VALUES_PER_CHANNEL * n, r->n_trials));
    covariance_bands b = {.edges = AD_TAKE(w, int64_t, r->n_bins + 1)};
    for (int64_t edge = b.edges[0] = 1; edge < r->n_bins; b.edges[++b.count] = edge) {
        edge += ad_max(least, (int64_t)(BAND_GROWTH * (double)edge));
        if (edge + least > r->n_bins) edge = r->n_bins;
    }
    b.sums = AD_TAKE(w, double, b.count * n * n);
    double *values = AD_TAKE(w, double, VALUES_AT_ONCE *n);
    for (int64_t band = 0; band < b.count; band++) {
        const int64_t width = b.edges[band + 1] - b.edges[band], size = r->n_trials * width;
        for (int64_t first = 0; first < size; first += VALUES_AT_ONCE) {
            const int64_t count = ad_min(VALUES_AT_ONCE, size - first);
            for (int64_t i = 0; i < count; i++) {
                const int64_t trial = (first + i) / width, k = b.edges[band] + (first + i) % width;
                const double scale = sqrt(weights[trial] / power[k]);
                const float *bins = r->spectra + trial * n * r->n_bins + k;
                for (int64_t row = 0; row < n; row++)
                    values[i * n + row] = scale * bins[row * r->n_bins];
            }
            ad_add_product(w, ATOMDEC_FLOAT64,
                           (ad_product){ad_transposed(values, n), ad_plain(values, n), n, count, n,
                                        b.sums + band * n * n});
        }
    }
    return b;
}

/* Sets the rank, the whitener of the bands' sum as the unmixing, and its inverse as the mixing. */
static void whiten(ad_work *w, const covariance_bands *b, ad_noise *noise) {
    const int64_t n = noise->n_channels;
    double *total = AD_TAKE(w, double, n *n), *spreads = AD_TAKE(w, double, n);
    double *variances = AD_TAKE(w, double, n);
    for (int64_t band = 0; band < b->count; band++)
        for (int64_t i = 0; i < n * n; i++) total[i] += b->sums[band * n * n + i];
    for (int64_t i = 0; i < n; i++) spreads[i] = total[i * n + i] > 0 ? sqrt(total[i * n + i]) : 1;
    for (int64_t i = 0; i < n * n; i++) total[i] /= spreads[i / n] * spreads[i % n];
    const double *axes = ad_eigenvectors(w, total, n, variances);
    int64_t rank = 0;
    while (rank < n && variances[n - 1 - rank] > RANK_TOLERANCE * variances[n - 1]) rank++;
    if (!rank) ad_require(w, ATOMDEC_ERROR_NOT_FINITE);
    noise->n_rows = rank;
    noise->unmixing = AD_TAKE(w, double, rank *n), noise->mixing = AD_TAKE(w, double, n *rank);
    for (int64_t row = 0, own = n - rank; row < rank; row++, own++)
        for (int64_t i = 0; i < n; i++) {
            const double scale = sqrt(variances[own]) * spreads[i];
            noise->unmixing[row * n + i] = axes[own * n + i] / scale;
            noise->mixing[i * rank + row] = axes[own * n + i] * scale;
        }
}

/* The unmixing that diagonalises the shrunk covariances jointly, and its inverse. */
static void find_rows(ad_work *w, const covariance_bands *b, int64_t n_trials, ad_noise *noise) {
    whiten(w, b, noise);
    const int64_t n = noise->n_channels, rank = noise->n_rows, size = rank * rank;
    double *weights = AD_TAKE(w, double, b->count), *turn = AD_TAKE(w, double, size);
    for (int64_t band = 0; band < b->count; band++) {
        void *mark = ad_mark(w);
        const double *half = ad_multiply(w, ad_plain(noise->unmixing, n),
                                         ad_plain(b->sums + band * n * n, n), rank, n, n);
        const double *white =
            ad_multiply(w, ad_plain(half, n), ad_transposed(noise->unmixing, n), rank, n, rank);
        const double count = (double)(n_trials * (b->edges[band + 1] - b->edges[band]));
        const double pull = SHRINKAGE * (double)rank / (SHRINKAGE * (double)rank + count);
        double trace = 0, *own = b->sums + band * size;
        for (int64_t i = 0; i < size; i += rank + 1) trace += white[i];
        for (int64_t i = 0; i < size; i++)
            own[i] = white[i] * (1 - pull) * (double)rank / (trace > 0 ? trace : 1);
        for (int64_t i = 0; i < size; i += rank + 1) own[i] += pull;
        weights[band] = 1 / (double)b->count;
        ad_release(w, mark);
    }
    for (int64_t i = 0; i < size; i += rank + 1) turn[i] = 1;
    ad_diagonalise_jointly(
        w, b->sums, weights, b->count, rank,
        &(ad_descent){.unmixing = turn, .tolerance = TOLERANCE, .max_steps = MAX_STEPS});
    noise->unmixing =
        ad_multiply(w, ad_plain(turn, rank), ad_plain(noise->unmixing, n), rank, rank, n);
    ad_invert(w, turn, rank);
    noise->mixing =
        ad_multiply(w, ad_plain(noise->mixing, rank), ad_plain(turn, rank), n, rank, rank);
}

/* Between the matrices for the channels as they are, and those for a typical range of 1. */
static void rescale(ad_work *w, ad_lifetime lifetime, ad_noise *noise, bool to_the_channels) {
    const int64_t n = noise->n_channels, n_rows = noise->n_rows;
    noise->unmixing = AD_COPY(w, lifetime, noise->unmixing, n_rows * n);
    noise->mixing = AD_COPY(w, lifetime, noise->mixing, n * n_rows);
    for (int64_t i = 0; i < n; i++) {
        const double factor = to_the_channels ? noise->spreads[i] : gain_of(noise->spreads[i]);
        for (int64_t row = 0; row < n_rows; row++)
            noise->mixing[i * n_rows + row] *= factor,
                noise->unmixing[row * n + i] *= gain_of(factor);
    }
}

/* The rows take the channels' place in memory, which they never overtake. */
static void unmix(ad_work *w, const ad_noise *noise, const float *weights, ad_trial_rows *r) {
    const int64_t n = noise->n_channels, n_rows = r->n_rows = noise->n_rows, n_bins = r->n_bins;
    const float *unmixing = ad_floats(w, noise->unmixing, n_rows * n);
    double *floor = AD_KEEP(w, double, n_rows);
    r->weights = AD_KEEP(w, float, r->n_trials *n_rows), r->floor = floor;
    r->centre = AD_KEEP(w, double, r->n_conditions * n_rows * n_bins);
    for (int64_t trial = 0; trial < r->n_trials; trial++) {
        void *mark = ad_mark(w);
        const float *own = ad_multiply_floats(w, ad_plain(unmixing, n),
                                              ad_plain(r->spectra + trial * n * n_bins, n_bins),
                                              n_rows, n, n_bins);
        memcpy(r->spectra + trial * n_rows * n_bins, own,
               (size_t)(n_rows * n_bins) * sizeof(float));
        for (int64_t row = 0; row < n_rows; row++, own += n_bins) {
            const double energy = w->products[ATOMDEC_FLOAT32]->dot(own, own, n_bins);
            floor[row] += LEAST_VARIANCE * weights[trial] * energy / (double)(r->n_trials * n_bins);
            r->weights[trial * n_rows + row] = weights[trial];
        }
        ad_release(w, mark);
    }
}

static const bool *bins_without_hum(ad_work *w, const ad_trials *t, const ad_hum *hum,
                                    int64_t n_bins) {
    bool *used = AD_KEEP(w, bool, n_bins);
    for (int64_t k = 1; k < n_bins; k++) {
        used[k] = true;
        for (int64_t i = 0; i < hum->n_lines; i++)
            used[k] &= fabs((double)k / 2 - hum->lines[i] * (double)t->n_times / t->sfreq) >
                       AD_HUM_HALF_WIDTH;
    }
    return used;
}

void ad_fit_noise(ad_work *w, const ad_trials *trials, ad_noise *noise, ad_trial_rows *rows) {
    void *mark = ad_mark(w);
    rows->n_trials = trials->n_trials, rows->n_rows = noise->n_channels = trials->n_channels;
    noise->spreads = AD_KEEP(w, double, trials->n_channels);
    noise->hum = ad_find_hum(w, trials);
    ad_model_hum(w, &noise->hum, trials->n_times, trials->sfreq);
    rows->used = bins_without_hum(w, trials, &noise->hum, rows->n_bins);
    channel_spectra(w, trials, noise, rows);
    float *weights = AD_TAKE(w, float, rows->n_trials);
    double *power = AD_TAKE(w, double, rows->n_bins);
    if (!weigh_trials(w, rows, weights, power)) {
        noise->n_rows = 0;
    } else if (noise->unmixing) {
        rescale(w, AD_SCRATCH, noise, false);
    } else {
        const covariance_bands bands = sum_bands(w, rows, weights, power);
        find_rows(w, &bands, rows->n_trials, noise);
    }
    unmix(w, noise, weights, rows);
    rescale(w, AD_CALL, noise, true);
    ad_release(w, mark);
    if (rows->n_rows) ad_robust_weights(w, rows, rows->weights);
}

double *ad_channel_filters(ad_work *w, const ad_noise *noise, const double *filters) {
    const int64_t n = noise->n_channels, n_bins = w->dct.n_bins;
    const ad_hum *hum = &noise->hum;
    double *waves = ad_waves_of(w,
                                ad_multiply(w, ad_transposed(noise->unmixing, n),
                                            ad_plain(filters, n_bins), n, noise->n_rows, n_bins),
                                n);
    ad_subtract_hum(w, hum->waves, hum->filters, hum->n_lines, waves, n, w->dct.n_times,
                    AD_TAKE(w, double, n * AD_WAVES_PER_LINE * hum->n_lines));
    return waves;
}
