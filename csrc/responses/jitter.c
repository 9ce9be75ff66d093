#include "responses/jitter.h"

#include <float.h>

/* The jitters that are tried, as shares of the most, and the prior's fall over them. */
enum { N_JITTERS = 7 };
static const double JITTERS[N_JITTERS] = {0.04, 0.12, 0.22, 0.35, 0.5, 0.7, 1}, PRIOR_DECAY = 2;

/* The deviations of the amplitude that are tried, as shares of its root mean square. */
enum { N_SPREADS = 7 };
static const double SPREADS[N_SPREADS] = {0.05, 0.2, 0.35, 0.55, 0.9, 1.6, 3};

/* The shifts reach so many deviations: to learn the jitter, and to measure the trials. */
enum { N_COARSE = 19 };
static const double COARSE_REACH = 3, FINE_REACH = 3.5;

/* So many trials are enough to learn two numbers from. */
enum { MOST_TRIALS = 300, TRIALS_AT_ONCE = 96 };

/* Below this share of the chances on one jitter, the grid is fine enough for their mean. */
static const double SHARP = 0.8;

static double deviation(int64_t index, int64_t count, double reach) {
    return reach * (2 * (double)index / (double)(count - 1) - 1);
}

/* A single trial's wave at each of `count` shifts, and its products with every so many trials. */
typedef struct {
    double *waves;    /* [count][n_bins] */
    double *norms;    /* [count] */
    double *products; /* [trials][count] */
} matches;

static matches match_shifts(ad_work *w, const ad_waves *m, int64_t response, const ad_course *c,
                            double jitter, int64_t count, double reach, int64_t gap) {
    const int64_t n_times = w->dct.n_times, n_bins = w->dct.n_bins;
    double *in_time = AD_TAKE(w, double, count *n_times);
    for (int64_t atom = 0; atom < m->n_atoms; atom++)
        for (int64_t i = 0; m->responses[atom] == response && i < count; i++) {
            ad_shape shape = ad_sharpened(m->shapes[atom], jitter);
            shape.centre += jitter * deviation(i, count, reach);
            ad_add_shape(shape, n_times, in_time + i * n_times, NULL);
        }
    matches found = {ad_spectra_of(w, in_time, count), AD_TAKE(w, double, count), NULL};
    double *filters = AD_TAKE(w, double, count *n_bins);
    for (int64_t i = 0; i < count; i++) {
        const double *wave = found.waves + i * n_bins;
        found.norms[i] = ad_weighted_dot(w, wave, wave, c->precision, n_bins);
        for (int64_t k = 0; k < n_bins; k++) filters[i * n_bins + k] = wave[k] * c->precision[k];
    }
    /* A clear wave's likelihoods are small differences of large products, so these are float64. */
    const int64_t n = ad_ceil_div(c->n_trials, gap);
    double *wide = AD_TAKE(w, double, ad_min(n, TRIALS_AT_ONCE) * n_bins);
    found.products = AD_TAKE(w, double, n *count);
    for (int64_t first = 0; first < n; first += TRIALS_AT_ONCE) {
        const int64_t some = ad_min(TRIALS_AT_ONCE, n - first);
        for (int64_t i = 0; i < some; i++)
            for (int64_t k = 0; k < n_bins; k++)
                wide[i * n_bins + k] = c->spectra[(first + i) * gap * n_bins + k];
        ad_add_product(w, ATOMDEC_FLOAT64,
                       (ad_product){ad_plain(wide, n_bins), ad_transposed(filters, n_bins), some,
                                    n_bins, count, found.products + first * count});
    }
    return found;
}

/* At one shift. With the gain integrated out, the likelihood is exp(exponent) sqrt(kept). */
typedef struct {
    double exponent, kept, gain, variance;
} likelihood;

AD_INLINE likelihood likelihood_of(const ad_course *c, int64_t trial, double product, double norm,
                                   double spread) {
    const double weight = 1 / c->noisiness[trial], expected = c->expected[trial];
    const double kept = 1 / (1 + spread * spread * norm * weight),
                 variance = spread * spread * kept;
    const double misfit = (product - expected * norm) * weight;
    return (likelihood){(expected * (product * weight + misfit) + variance * misfit * misfit) / 2,
                        kept, expected + variance * misfit, variance};
}

/* The log of the trials' likelihood, with their shifts integrated out. */
static double evidence_of(const ad_course *c, const matches *found, double spread, int64_t gap) {
    double total = 0, exponents[N_COARSE], kept[N_COARSE];
    const double *products = found->products;
    for (int64_t trial = 0; trial < c->n_trials; trial += gap, products += N_COARSE) {
        for (int i = 0; i < N_COARSE; i++) {
            const likelihood own = likelihood_of(c, trial, products[i], found->norms[i], spread);
            exponents[i] = own.exponent - ad_square(deviation(i, N_COARSE, COARSE_REACH)) / 2;
            kept[i] = sqrt(own.kept);
        }
        const double top = exponents[ad_largest(exponents, N_COARSE)];
        double sum = 0;
        for (int i = 0; i < N_COARSE; i++) sum += expf((float)(exponents[i] - top)) * kept[i];
        total += top + log(sum);
    }
    return total;
}

/* The top of the parabola through a point of the grid and its neighbours. */
static double vertex(const double *x, const double *y) {
    const double before = (y[0] - y[-1]) / (x[0] - x[-1]), after = (y[1] - y[0]) / (x[1] - x[0]);
    return (x[-1] + x[0]) / 2 + before / (before - after) * (x[1] - x[-1]) / 2;
}

static double most_jitter_of(const ad_waves *m, int64_t response) {
    double most = 0, largest = -1;
    for (int64_t atom = 0; atom < m->n_atoms; atom++) {
        const double energy = ad_square(m->shapes[atom].gain) * exp(m->shapes[atom].log_sigma);
        if (m->responses[atom] == response && energy > largest)
            largest = energy, most = ad_most_jitter(m->shapes[atom]);
    }
    return most;
}

/* The posterior means of the jitter, in samples, and of the gain's deviation. */
static double learn_jitter(ad_work *w, const ad_waves *m, int64_t response, const ad_course *c,
                           double *spread) {
    const int64_t gap = ad_ceil_div(c->n_trials, MOST_TRIALS);
    const double size =
        sqrt(ad_dot(w, c->expected, c->expected, c->n_trials) / (double)c->n_trials);
    const double most = most_jitter_of(m, response);
    double logs[N_JITTERS][N_SPREADS], tops[N_JITTERS], chances[N_JITTERS] = {0};
    for (int j = 0; j < N_JITTERS; j++) {
        void *mark = ad_mark(w);
        const matches found =
            match_shifts(w, m, response, c, most * JITTERS[j], N_COARSE, COARSE_REACH, gap);
        const int below = j - (j > 0), above = j + (j < N_JITTERS - 1);
        const double prior =
            log((JITTERS[above] - JITTERS[below]) / (above - below)) - PRIOR_DECAY * JITTERS[j];
        for (int s = 0; s < N_SPREADS; s++)
            logs[j][s] = prior + evidence_of(c, &found, size * SPREADS[s], gap);
        tops[j] = logs[j][ad_largest(logs[j], N_SPREADS)];
        ad_release(w, mark);
    }
    const int64_t best = ad_largest(tops, N_JITTERS);
    double total = 0, mean = 0;
    *spread = 0;
    for (int j = 0; j < N_JITTERS; j++)
        for (int s = 0; s < N_SPREADS; s++) {
            const double chance = exp(logs[j][s] - tops[best]);
            total += chance, chances[j] += chance;
            mean += chance * JITTERS[j], *spread += chance * size * SPREADS[s];
        }
    *spread /= total;
    const bool is_sharp = chances[ad_largest(chances, N_JITTERS)] >= SHARP * total;
    return most * (is_sharp && best > 0 && best < N_JITTERS - 1
                       ? vertex(JITTERS + best, tops + best)
                       : mean / total);
}

ad_posterior ad_fit_shifts(ad_work *w, const ad_waves *model, int64_t response,
                           const ad_course *c) {
    enum { N = AD_N_SHIFTS };
    double spread, logs[N], with_prior[N];
    ad_posterior p = {.jitter = learn_jitter(w, model, response, c, &spread)};
    const matches found = match_shifts(w, model, response, c, p.jitter, N, FINE_REACH, 1);
    p.waves = found.waves, p.log_likelihoods = AD_TAKE(w, float, c->n_trials *N);
    p.chances = AD_TAKE(w, float, c->n_trials *N);
    p.gains = AD_TAKE(w, float, c->n_trials *N), p.variances = AD_TAKE(w, float, c->n_trials *N);
    for (int i = 0; i < N; i++) p.shifts[i] = p.jitter * deviation(i, N, FINE_REACH);
    for (int64_t trial = 0, at = 0; trial < c->n_trials; trial++, at += N) {
        for (int i = 0; i < N; i++) {
            const likelihood own =
                likelihood_of(c, trial, found.products[at + i], found.norms[i], spread);
            logs[i] = own.exponent + log(own.kept) / 2;
            p.gains[at + i] = (float)own.gain, p.variances[at + i] = (float)own.variance;
        }
        const double top = logs[ad_largest(logs, N)];
        double total = 0;
        for (int i = 0; i < N; i++)
            total += with_prior[i] =
                exp(logs[i] - top - ad_square(deviation(i, N, FINE_REACH)) / 2);
        for (int i = 0; i < N; i++) {
            p.log_likelihoods[at + i] = (float)(logs[i] - top);
            p.chances[at + i] = (float)(with_prior[i] / total);
        }
    }
    return p;
}

void ad_common_shifts(ad_work *w, const ad_posterior *p, const int64_t *events, int64_t n_trials,
                      int64_t n_events, double *shifts) {
    enum { N = AD_N_SHIFTS };
    void *mark = ad_mark(w);
    double *priors = AD_TAKE(w, double, N *N), *totals = AD_TAKE(w, double, n_events *N), own[N];
    for (int mean = 0; mean < N; mean++) {
        double sum = 0, *prior = priors + mean * N;
        for (int i = 0; i < N; i++)
            sum += prior[i] =
                exp(-ad_square(deviation(i, N, FINE_REACH) - deviation(mean, N, FINE_REACH)) / 2);
        for (int i = 0; i < N; i++) prior[i] /= sum;
    }
    for (int64_t trial = 0; trial < n_trials; trial++) {
        for (int i = 0; i < N; i++) own[i] = exp(p->log_likelihoods[trial * N + i]);
        for (int mean = 0; mean < N; mean++)
            totals[events[trial] * N + mean] += log(ad_dot(w, own, priors + mean * N, N) + DBL_MIN);
    }
    for (int64_t event = 0; event < n_events; event++, totals += N) {
        const double top = totals[ad_largest(totals, N)];
        double sum = 0;
        for (int i = 0; i < N; i++) sum += own[i] = exp(totals[i] - top);
        shifts[event] = ad_dot(w, own, p->shifts, N) / sum;
    }
    ad_release(w, mark);
}
