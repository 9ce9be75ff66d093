#include "fft/kernel.h"
#include "mixed/mixed.h"
#include "runtime/exp.h"
#include "runtime/gram.h"

typedef struct {
    const ad_mixed_job *job;
    const ad_mixed_scratch *scratch;
    int64_t first, count, n; /* the trials; the parameters of each */
} task;

/* One value of each trial. Lanes past the last trial repeat it. */
AD_INLINE vec gather(const task *t, const double *array, int64_t size, int64_t index) {
    vec v = {0};
    for (int lane = 0; lane < LANES; lane++)
        v[lane] = array[(t->first + ad_min(lane, t->count - 1)) * size + index];
    return v;
}

static void scatter(const task *t, double *array, int64_t size, int64_t first, const vec *values,
                    int64_t count) {
    for (int64_t lane = 0; array && lane < t->count; lane++)
        for (int64_t i = 0; i < count; i++)
            array[(t->first + lane) * size + first + i] = values[i][lane];
}

AD_INLINE cvec phasors(vec angles) {
    double re[LANES], im[LANES];
    for (int lane = 0; lane < LANES; lane++)
        re[lane] = cos(angles[lane]), im[lane] = sin(angles[lane]);
    return (cvec){load(re), load(im)};
}

/* Samples an atom's derivatives in the DCT's order: the even points, then the odd ones backwards.
 */
static void sample_atom(const task *t, const atomdec_mixed_atom *atom, const vec *p) {
    const int64_t n = t->job->n_bins, stride = t->job->dft.fft->n;
    const double spacing = (double)t->job->n_times / (double)n, start = spacing / 2 - 0.5;
    const vec origin = atom->rides ? p[AD_CENTRE] : splat(atom->centre);
    const cvec turn = phasors(p[AD_OMEGA] * spacing);
    cvec carrier = phasors(atom->phase + p[AD_OMEGA] * (start - origin));
    vec narrowness = {0};
    for (int lane = 0; lane < LANES; lane++) narrowness[lane] = exp(-p[AD_WIDTH][lane]);
    const vec of_lag = atom->sigma * narrowness;
    const vec of_carrier = atom->rides ? atom->sigma * p[AD_OMEGA] : splat(0);
    const double frequency_unit = 1 / atom->sigma;
    for (int64_t j = 0; j < n; j++, carrier = cmultiply(carrier, turn)) {
        const double time = start + spacing * (double)j;
        const vec lag = (time - p[AD_CENTRE]) * narrowness,
                  envelope = exp_negative(-0.5 * lag * lag);
        const cvec unit = {envelope * carrier.re, envelope * carrier.im};
        const cvec wave = cmultiply(unit, (cvec){p[AD_ALONG], p[AD_ACROSS]});
        cvec *out = (cvec *)t->scratch->samples + (j % 2 ? n - 1 - j / 2 : j / 2);
        put(out, (cvec){unit.re, -unit.im});
        put(out + stride, (cvec){wave.re * lag * of_lag + wave.im * of_carrier,
                                 wave.im * (origin - time) * frequency_unit});
        put(out + 2 * stride, (cvec){wave.re * lag * lag, {0}});
    }
}

/* The filtered DCT of the real part goes to a row, and that of the imaginary part to the next. */
static void transform_pair(const task *t, cvec *x, vec *rows) {
    const ad_mixed_job *job = t->job;
    const int64_t n = job->n_bins, *position = job->dft.fft->position;
    dft_forward(&job->dft, x, t->scratch->work);
    for (int64_t k = 0; k < n; k++) {
        const cvec a = get(x + position[k]), b = get(x + position[k ? n - k : 0]);
        const double re = job->turns[2 * k], im = job->turns[2 * k + 1];
        rows[k] = (a.re + b.re) * re - (a.im - b.im) * im;
        rows[n + k] = (a.im + b.im) * re - (b.re - a.re) * im;
    }
}

static void fill_rows(const task *t) {
    const ad_mixed_job *job = t->job;
    const int64_t n_bins = job->n_bins;
    vec *rows = t->scratch->rows, *misfit = rows + t->n * n_bins;
    for (int64_t a = 0; a < job->n_atoms; a++) {
        vec p[AD_N_PARAMETERS];
        for (int i = 0; i < AD_N_PARAMETERS; i++)
            p[i] = gather(t, job->parameters, t->n, AD_N_PARAMETERS * a + i);
        sample_atom(t, &job->atoms[a], p);
        /* The third pair's spare half lands in a row that is filled later. */
        for (int pair = 0; pair < 3; pair++)
            transform_pair(t, (cvec *)t->scratch->samples + pair * job->dft.fft->n,
                           rows + (AD_N_PARAMETERS * a + 2 * pair) * n_bins);
    }
    for (int64_t k = 0; k < n_bins; k++)
        misfit[k] = job->spectra ? gather(t, job->spectra, n_bins, k) : splat(0);
    for (int64_t i = 0; i < t->n; i += AD_N_PARAMETERS) {
        const vec along = gather(t, job->parameters, t->n, i + AD_ALONG);
        const vec across = gather(t, job->parameters, t->n, i + AD_ACROSS);
        const vec *row = rows + i * n_bins;
        for (int64_t k = 0; k < n_bins; k++) misfit[k] -= along * row[k] + across * row[n_bins + k];
    }
}

AD_INLINE double spread_of(const task *t, int64_t i) {
    return t->job->atoms[i / AD_N_PARAMETERS].spreads[i % AD_N_PARAMETERS];
}

/* With S the spreads and I + S G S = L L', the covariance is M' M for M = L^-1 S. It replaces G. */
static void invert(const task *t) {
    const int64_t n = t->n;
    vec *grams = t->scratch->grams, *lower = t->scratch->factor;
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j <= i; j++) {
            vec sum = spread_of(t, i) * spread_of(t, j) * grams[i * (n + 1) + j];
            for (int64_t k = 0; k < j; k++) sum -= lower[i * n + k] * lower[j * n + k];
            /* The diagonal holds inverses. Only rounding could bring a pivot below 1. */
            lower[i * n + j] =
                j < i ? sum * lower[j * n + j] : 1 / vec_sqrt(1 + vec_max(sum, splat(0)));
        }
    for (int64_t j = 0; j < n; j++) { /* column j of M takes the place of L's */
        lower[j * n + j] *= spread_of(t, j);
        for (int64_t i = j + 1; i < n; i++) {
            vec sum = {0};
            for (int64_t k = j; k < i; k++) sum -= lower[i * n + k] * lower[k * n + j];
            lower[i * n + j] = sum * lower[i * n + i];
        }
    }
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j <= i; j++) {
            vec sum = {0};
            for (int64_t k = i; k < n; k++) sum += lower[k * n + i] * lower[k * n + j];
            grams[i * (n + 1) + j] = sum;
        }
}

/* From the lower triangle. */
static void scatter_square(const task *t, double *array) {
    const int64_t n = t->n;
    vec *grams = t->scratch->grams;
    for (int64_t i = 0; i < n; i++) {
        for (int64_t j = i + 1; j < n; j++) grams[i * (n + 1) + j] = grams[j * (n + 1) + i];
        scatter(t, array, n * n, i * n, grams + i * (n + 1), n);
    }
}

static void linearise(const ad_mixed_job *job, int64_t first, const ad_mixed_scratch *scratch) {
    const int64_t n = AD_N_PARAMETERS * job->n_atoms, size = n + 1, n_bins = job->n_bins;
    const task t = {job, scratch, first, ad_min(LANES, job->n_trials - first), n};
    const atomdec_mixed_problems *out = &job->out;
    vec *rows = scratch->rows, *grams = scratch->grams;
    fill_rows(&t);
    scatter(&t, out->derivatives, n * n_bins, 0, rows, n * n_bins);
    scatter(&t, out->misfits, n_bins, 0, rows + n * n_bins, n_bins);
    if (!out->weights && !out->grams && !out->pulls && !out->covariances) return;

    lower_grams(rows, size, n_bins, grams);
    const vec weight = 1 / vec_max(grams[size * size - 1] / (job->loud * (double)n_bins), splat(1));
    for (int64_t i = 0; i < size * size; i++) grams[i] *= weight;
    scatter(&t, out->weights, 1, 0, &weight, 1);
    scatter(&t, out->pulls, n, 0, grams + n * size, n);
    scatter_square(&t, out->grams);
    if (!out->covariances) return;
    invert(&t);
    scatter_square(&t, out->covariances);
}

const ad_mixed_kernels AD_KERNEL(ad_mixed) = {LANES, dft_plan, linearise};
