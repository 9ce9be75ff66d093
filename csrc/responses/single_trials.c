#include "responses/single_trials.h"

#include "responses/jitter.h"

/* The responses are fitted in turn, each to what the others leave, and the noise is measured again.
 */
enum { SWEEPS = 2 };

/* A trial's own noise level counts against the common one as its bins against so many. */
static const double COMMON_BINS = 15;

/* A shifted wave is a mixture of so many, as far as its leak into other responses goes. */
enum { RANK = 6, N = AD_N_SHIFTS };

/* A flat trial has this weight, in place of 0. */
static const double FLAT = 1e-30;

/* One response in all trials, as the product of two factors, to save memory. */
typedef struct {
    float *factors;  /* [n_trials][RANK] */
    double *waves;   /* [RANK][n_bins] */
    double *moments; /* [n_bins]: the weighted sum over trials of the wave's second moment */
    bool is_made;
} low_rank_fit;

typedef struct {
    const ad_trial_rows *rows;
    const ad_waves *model;
    ad_courses courses;
    double *expected; /* [n_responses][n_trials] */
    low_rank_fit *fits;
} sweeper;

static void plan_filter(ad_work *w, const sweeper *s, const double *precision, int64_t own) {
    const ad_trial_rows *r = s->rows;
    const int64_t n_rows = r->n_rows, n_bins = r->n_bins, map = s->model->maps[own];
    const double *wave = s->courses.waves + own * n_bins;
    double *spatial = s->courses.spatial + own * n_rows * n_bins, total = 0;
    double *norms = AD_TAKE(w, double, n_bins), *pulls = AD_TAKE(w, double, n_rows);
    for (int64_t row = 0; row < n_rows; row++) {
        const double loading = ad_loading(s->model, row, map), *bins = precision + row * n_bins;
        for (int64_t k = 0; k < n_bins; k++)
            norms[k] += loading * (spatial[row * n_bins + k] = loading * bins[k]);
        total += pulls[row] = loading * loading * ad_weighted_dot(w, wave, wave, bins, n_bins);
    }
    for (int64_t row = 0; row < n_rows; row++)
        for (int64_t k = 0; k < n_bins; k++)
            spatial[row * n_bins + k] /= norms[k] > 0 ? norms[k] : 1;
    for (int64_t trial = 0; trial < r->n_trials; trial++) {
        const float *weights = r->weights + trial * n_rows;
        double noise = 0;
        for (int64_t row = 0; row < n_rows; row++)
            noise += pulls[row] / (weights[row] > 0 ? weights[row] : FLAT);
        s->courses.weights[own * r->n_trials + trial] = total / noise;
        s->expected[own * r->n_trials + trial] = ad_pattern(s->model, own)[r->labels[trial]];
    }
}

/* spectra += scale times a fit, or else its conditions' mean, with each bin times its gain. */
static void add_fit(ad_work *w, const sweeper *s, int64_t own, bool of_mean, double scale,
                    const double *gains, float *spectra) {
    void *mark = ad_mark(w);
    const int64_t n_trials = s->rows->n_trials, n_bins = s->rows->n_bins, rank = of_mean ? 1 : RANK;
    const double *waves = of_mean ? s->courses.waves + own * n_bins : s->fits[own].waves;
    const float *factors =
        of_mean ? ad_floats(w, s->expected + own * n_trials, n_trials) : s->fits[own].factors;
    float *scaled = AD_TAKE(w, float, rank *n_bins);
    for (int64_t i = 0; i < rank * n_bins; i++)
        scaled[i] = (float)(scale * waves[i] * (gains ? gains[i % n_bins] : 1));
    ad_add_product(w, ATOMDEC_FLOAT32,
                   (ad_product){ad_plain(factors, rank), ad_plain(scaled, n_bins), n_trials, rank,
                                n_bins, spectra});
    ad_release(w, mark);
}

/* [n_trials][n_bins]: the trials through a response's spatial filter, less the others' fits. */
static float *course_of(ad_work *w, const sweeper *s, int64_t own) {
    const ad_trial_rows *r = s->rows;
    const int64_t n_bins = r->n_bins, size = r->n_rows * n_bins;
    const double *spatial = s->courses.spatial + own * size;
    const float *narrow = ad_floats(w, spatial, size);
    float *course = AD_TAKE(w, float, r->n_trials *n_bins);
    double *gains = AD_TAKE(w, double, n_bins);
    for (int64_t trial = 0; trial < r->n_trials; trial++)
        for (int64_t at = 0; at < size; at += n_bins) {
            const float *restrict bins = r->spectra + trial * size + at;
            float *restrict sums = course + trial * n_bins;
            for (int64_t k = 0; k < n_bins; k++) sums[k] += narrow[at + k] * bins[k];
        }
    for (int64_t k = 0; k < n_bins; k++) gains[k] = r->used[k];
    add_fit(w, s, own, true, 1, gains, course);
    for (int64_t other = 0; other < s->model->n_responses; other++) {
        if (other == own || !s->fits[other].is_made) continue;
        memset(gains, 0, (size_t)n_bins * sizeof(double));
        for (int64_t row = 0; row < r->n_rows; row++)
            for (int64_t k = 0; k < n_bins; k++)
                gains[k] +=
                    spatial[row * n_bins + k] * ad_loading(s->model, row, s->model->maps[other]);
        add_fit(w, s, other, true, 1, gains, course);
        add_fit(w, s, other, false, -1, gains, course);
    }
    return course;
}

/* From 0 to 1: the bins that hold a wave, under a precision or NULL, without the DCT's ripple. */
static double *band_of(ad_work *w, const double *wave, const double *precision, int64_t n_bins) {
    double *band = AD_TAKE(w, double, n_bins);
    for (int64_t k = 0; k < n_bins; k++)
        band[k] = wave[k] * wave[k] * (precision ? precision[k] : 1);
    ad_gaussian_filter(w, band, 1, n_bins, 1.5, true);
    const double top = band[ad_largest(band, n_bins)];
    for (int64_t k = 0; k < n_bins; k++) band[k] = fmin(10 * band[k] / top, 1);
    return band;
}

/* The noise is what the last fit leaves, and what that fit may have taken of it. */
static void measure_noise(ad_work *w, const sweeper *s, int64_t own, const ad_course *c) {
    void *mark = ad_mark(w);
    const ad_trial_rows *r = s->rows;
    const int64_t n_bins = r->n_bins;
    const double *weights = s->courses.weights + own * r->n_trials;
    const low_rank_fit *fit = &s->fits[own];
    float *left = AD_TAKE(w, float, r->n_trials *n_bins);
    double *fitted = AD_TAKE(w, double, n_bins), *variance = AD_TAKE(w, double, n_bins), n_live = 0;
    add_fit(w, s, own, !fit->is_made, 1, NULL, left);
    for (int64_t trial = 0; trial < r->n_trials; trial++) {
        float *bins = left + trial * n_bins;
        for (int64_t k = 0; k < n_bins; k++) {
            fitted[k] += weights[trial] * ad_square(bins[k]);
            bins[k] -= c->spectra[trial * n_bins + k];
            variance[k] += weights[trial] * ad_square(bins[k]);
        }
        n_live += weights[trial] > 1e10 * FLAT;
    }
    const double *spatial = s->courses.spatial + own * r->n_rows * n_bins;
    for (int64_t k = 0; k < n_bins; k++)
        variance[k] =
            (variance[k] + (fit->is_made ? fmax(fit->moments[k] - fitted[k], 0) : 0)) / n_live;
    for (int64_t row = 0; row < r->n_rows; row++)
        for (int64_t k = 0; k < n_bins; k++)
            variance[k] += ad_square(spatial[row * n_bins + k]) * r->floor[row];
    ad_smooth_variance(w, r, variance, 1);
    for (int64_t k = 0; k < n_bins; k++) c->precision[k] = 1 / variance[k];

    double *band = band_of(w, s->courses.waves + own * n_bins, c->precision, n_bins), width = 0;
    for (int64_t k = 0; k < n_bins; k++) width += band[k], band[k] *= c->precision[k];
    const float *probe = ad_floats(w, band, n_bins);
    for (int64_t trial = 0; trial < r->n_trials; trial++, left += n_bins) {
        const double energy = w->products[ATOMDEC_FLOAT32]->weighted_dot(left, left, probe, n_bins);
        c->noisiness[trial] = (energy + COMMON_BINS / weights[trial]) / (width + COMMON_BINS);
    }
    ad_release(w, mark);
}

static void keep_fit(ad_work *w, const sweeper *s, int64_t own, const ad_posterior *p) {
    const int64_t n_trials = s->rows->n_trials, n_bins = s->rows->n_bins;
    double values[N], moments[N] = {0}, means[N];
    double *gram =
        ad_multiply(w, ad_plain(p->waves, n_bins), ad_transposed(p->waves, n_bins), N, n_bins, N);
    const double *axes = ad_eigenvectors(w, gram, N, values) + (N - RANK) * N;
    low_rank_fit *fit = &s->fits[own];
    for (int64_t trial = 0; trial < n_trials; trial++) {
        for (int64_t i = 0, at = trial * N; i < N; i++, at++) {
            means[i] = p->chances[at] * p->gains[at];
            moments[i] += s->courses.weights[own * n_trials + trial] * p->chances[at] *
                          (ad_square(p->gains[at]) + p->variances[at]);
        }
        for (int axis = 0; axis < RANK; axis++)
            fit->factors[trial * RANK + axis] = (float)ad_dot(w, means, axes + axis * N, N);
    }
    memcpy(fit->waves,
           ad_multiply(w, ad_plain(axes, N), ad_plain(p->waves, n_bins), RANK, N, n_bins),
           (size_t)(RANK * n_bins) * sizeof(double));
    memset(fit->moments, 0, (size_t)n_bins * sizeof(double));
    for (int i = 0; i < N; i++)
        for (int64_t k = 0; k < n_bins; k++)
            fit->moments[k] += moments[i] * ad_square(p->waves[i * n_bins + k]);
    fit->is_made = true;
}

/* The gains' errors get, for now, only the variance that the unknown shift adds. */
static void summarise(ad_work *w, const sweeper *s, int64_t own, const ad_course *c,
                      const ad_posterior *p, const ad_single_trials *out) {
    const int64_t n_bins = s->rows->n_bins;
    const double *wave = s->courses.waves + own * n_bins;
    const double norm = ad_weighted_dot(w, wave, wave, c->precision, n_bins);
    const double rounding = ad_square(p->shifts[1] - p->shifts[0]) / 12; /* of the grid */
    double shares[N];
    for (int i = 0; i < N; i++)
        shares[i] = ad_weighted_dot(w, p->waves + i * n_bins, wave, c->precision, n_bins) / norm;
    for (int64_t trial = 0, at = own * c->n_trials; trial < c->n_trials; trial++, at++) {
        const float *chances = p->chances + trial * N, *gains = p->gains + trial * N;
        double share = 0, scatter = rounding;
        for (int i = 0; i < N; i++) {
            share += chances[i] * shares[i], out->shifts[at] += chances[i] * p->shifts[i];
            out->denoised_gains[at] += chances[i] * gains[i];
        }
        for (int i = 0; i < N; i++) {
            out->gain_errors[at] += chances[i] * ad_square(gains[i] * (shares[i] - share));
            scatter += chances[i] * ad_square(p->shifts[i] - out->shifts[at]);
        }
        out->shift_errors[at] = sqrt(scatter);
    }
    out->jitters[own] = p->jitter;
}

/* order: [n_trials]. The lines divide it evenly, and are filtered to the response's band. */
static void draw_image(ad_work *w, const sweeper *s, int64_t own, const ad_course *c,
                       const int64_t *order, const ad_single_trials *out) {
    const int64_t n_bins = s->rows->n_bins, n_lines = out->n_lines;
    const double *wave = s->courses.waves + own * n_bins,
                 *weights = s->courses.weights + own * c->n_trials;
    const double *plain = band_of(w, wave, NULL, n_bins),
                 *whitened = band_of(w, wave, c->precision, n_bins);
    for (int64_t line = 0; line < n_lines; line++) {
        const int64_t *first = order + line * c->n_trials / n_lines,
                      *end = order + (line + 1) * c->n_trials / n_lines;
        float *bins = out->images + (own * n_lines + line) * n_bins;
        double total = 0;
        for (const int64_t *trial = first; trial < end; trial++) total += weights[*trial];
        for (const int64_t *trial = first; trial < end; trial++)
            for (int64_t k = 0; k < n_bins; k++)
                bins[k] += (float)(weights[*trial] / total) * c->spectra[*trial * n_bins + k];
        for (int64_t k = 0; k < n_bins; k++)
            bins[k] *= (float)sqrt(plain[k] > whitened[k] ? plain[k] : whitened[k]);
    }
}

static int64_t *sorted_by_event(ad_work *w, const int64_t *events, int64_t n_trials,
                                int64_t n_events) {
    int64_t *order = AD_TAKE(w, int64_t, n_trials), *starts = AD_TAKE(w, int64_t, n_events + 1);
    for (int64_t trial = 0; trial < n_trials; trial++) starts[events[trial] + 1]++;
    for (int64_t event = 0; event < n_events; event++) starts[event + 1] += starts[event];
    for (int64_t trial = 0; trial < n_trials; trial++) order[starts[events[trial]]++] = trial;
    return order;
}

ad_single_trials ad_measure_trials(ad_work *w, const ad_trial_rows *rows, const double *precision,
                                   const ad_waves *model, const int64_t *events, int64_t n_events) {
    void *mark = ad_mark(w);
    const int64_t n = model->n_responses, n_trials = rows->n_trials, n_bins = rows->n_bins;
    ad_centre_rows(w, rows, ad_fitted(w, model, 1), model->n_conditions);
    ad_release(w, mark);
    ad_single_trials out = {.n_lines = ad_min(n_trials, AD_MOST_IMAGE_LINES)};
    double **tables[] = {&out.gain_errors, &out.shifts, &out.shift_errors, &out.denoised_gains,
                         &out.weights};
    for (size_t i = 0; i < sizeof tables / sizeof *tables; i++)
        *tables[i] = AD_KEEP(w, double, n *n_trials);
    out.jitters = AD_KEEP(w, double, n), out.event_shifts = AD_KEEP(w, double, n *n_events);
    out.images = AD_KEEP(w, float, n *out.n_lines *n_bins);
    const sweeper s = {rows,
                       model,
                       {model, AD_TAKE(w, double, n * rows->n_rows * n_bins),
                        ad_response_spectra(w, model, false), AD_TAKE(w, double, n *n_bins),
                        out.jitters, out.weights},
                       AD_TAKE(w, double, n *n_trials),
                       AD_TAKE(w, low_rank_fit, n)};
    double *noisiness = AD_TAKE(w, double, n *n_trials);
    const int64_t *order = sorted_by_event(w, events, n_trials, n_events);
    for (int64_t own = 0; own < n; own++) {
        plan_filter(w, &s, precision, own);
        s.fits[own] =
            (low_rank_fit){AD_TAKE(w, float, n_trials *RANK), AD_TAKE(w, double, RANK *n_bins),
                           AD_TAKE(w, double, n_bins), false};
    }
    for (int64_t turn = 0; turn < SWEEPS * n; turn++) {
        void *before = ad_mark(w);
        const int64_t own = turn % n;
        const ad_course course = {n_trials, course_of(w, &s, own),
                                  s.courses.precision + own * n_bins, noisiness + own * n_trials,
                                  s.expected + own * n_trials};
        measure_noise(w, &s, own, &course);
        const ad_posterior posterior = ad_fit_shifts(w, model, own, &course);
        keep_fit(w, &s, own, &posterior);
        if (turn / n == SWEEPS - 1) {
            summarise(w, &s, own, &course, &posterior, &out);
            ad_common_shifts(w, &posterior, events, n_trials, n_events,
                             out.event_shifts + own * n_events);
            draw_image(w, &s, own, &course, order, &out);
        }
        ad_release(w, before);
    }
    out.gains = ad_measure_gains(w, rows, &s.courses, precision);
    for (int64_t i = 0; i < n * n_trials; i++)
        out.gain_errors[i] =
            sqrt(out.gains.variances[i / n_trials] * noisiness[i] + out.gain_errors[i]);
    ad_release(w, mark);
    return out;
}
