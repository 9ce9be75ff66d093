/* Cohen distributions, the logon scan and infomax's moments against their literal sums. */
#include "support.h"

/* The weight of lag m's product whose middle is u from the output's time, before scaling. */
static double kernel_weight(const atomdec_cohen_options *options, double m, double u) {
    if (options->kernel == ATOMDEC_KERNEL_WIGNER || m == 0) return fabs(u) < 1;
    if (options->kernel == ATOMDEC_KERNEL_CHOI_WILLIAMS)
        return exp(-options->sigma * u * u / (4 * m * m));
    if (fabs(u) > m / 2) return 0;
    return exp(lgamma(m + 1) - lgamma(m / 2 + u + 1) - lgamma(m / 2 - u + 1));
}

static double *cohen_by_sums(const void *data, int64_t n_times, int64_t n_fft,
                             const atomdec_cohen_options *o) {
    double complex *x = NEW(double complex, n_times),
                   *turns = NEW(double complex, n_fft);
    for (int64_t n = 0; n < n_times; n++)
        x[n] = o->is_complex
                   ? get(data, o->precision, 2 * n) + I * get(data, o->precision, 2 * n + 1)
                   : get(data, o->precision, n);
    for (int64_t k = 0; k < n_fft; k++) turns[k] = cexp(-2 * I * PI * k / n_fft);
    double *out = NEW(double, o->n_bins * o->n_out);
    double *weights = NEW(double, 2 * n_times + 1) + n_times;
    for (int64_t m = 0; 2 * m < n_fft && m < n_times; m++) {
        double total = 0;
        for (int64_t gap = -12 * m; gap <= 12 * m; gap++)
            total += kernel_weight(o, m, gap + m / 2.0);
        for (int64_t gap = -n_times; gap <= n_times; gap++)
            weights[gap] = kernel_weight(o, m, gap + m / 2.0) / total;
        for (int64_t t = 0; t < o->n_out; t++) {
            double complex smoothed = 0;
            for (int64_t b = 0; b + m < n_times; b++)
                smoothed += weights[b - o->first_time - t] * x[b + m] * conj(x[b]);
            for (int64_t row = 0; row < o->n_bins; row++)
                out[row * o->n_out + t] +=
                    (m ? 2 : 1) *
                    creal(smoothed * turns[(o->first_bin + row + n_fft) * m % n_fft]) / n_fft;
        }
    }
    return out;
}

static void a_distribution_equals_the_double_sum(void) {
    for (int round = 0; round < 40; round++) {
        /* The first few are long enough to be smoothed by FFT. */
        const bool is_long = round < 2;
        const int64_t n_times = is_long ? 128 : between(1, 50);
        const int64_t n_fft = is_long ? 256 : between(1, 64);
        atomdec_cohen_options options;
        atomdec_cohen_defaults(&options, sizeof options);
        options.precision = between(0, 1);
        options.kernel = is_long ? ATOMDEC_KERNEL_BINOMIAL : between(0, 2);
        options.sigma = uniform(1, 20);
        options.is_complex = round % 2;
        options.first_bin = between(-n_fft, n_fft - 1);
        options.n_bins = round % 3 ? n_fft : between(1, n_fft);
        options.first_time = is_long ? 0 : between(0, n_times - 1);
        options.n_out = is_long ? n_times : between(1, n_times - options.first_time);
        const void *data = noise(options.precision, n_times * (1 + options.is_complex));
        const int64_t size = options.n_bins * options.n_out;
        void *out = unwritten(options.precision, size);
        atomdec_cohen_plan *plan;
        CHECK_OK(atomdec_cohen_create(&plan, n_times, n_fft, &options));
        CHECK_OK(atomdec_cohen_execute(plan, data, 1, out, NULL));
        atomdec_cohen_destroy(plan);
        CHECK(relative_error(out, options.precision, cohen_by_sums(data, n_times, n_fft, &options),
                             size) < (options.precision == ATOMDEC_FLOAT32 ? 1e-5 : 1e-12));
    }
}

/* <surface, atom>^2 for the template moved to one time, cropped and scaled to unit norm. */
static double logon_score(const double *surface, const double *template, int64_t n_rows,
                          int64_t n_times, int64_t shift) {
    double product = 0, energy = 0;
    for (int64_t row = 0; row < n_rows; row++)
        for (int64_t t = 0; t < n_times; t++) {
            double value = template[row * (2 * n_times - 1) + n_times - 1 + t - shift];
            product += value * surface[row * n_times + t];
            energy += value * value;
        }
    return product * product / energy;
}

static void the_logon_scan_adds_each_shifts_squared_products(void) {
    for (int round = 0; round < 12; round++) {
        const int64_t n_sets = between(1, 3), n_surfaces = between(1, 6);
        const int64_t n_templates = between(1, 10), n_rows = between(2, 5);
        const int64_t n_times = between(1, 20), size = n_sets * n_templates * n_times;
        const int64_t area = n_rows * n_times, template_area = n_rows * (2 * n_times - 1);
        const double *surfaces = noise(ATOMDEC_FLOAT64, n_sets * n_surfaces * area);
        const double *templates = noise(ATOMDEC_FLOAT64, n_templates * template_area);
        const double *weights = round % 2 ? noise(ATOMDEC_FLOAT64, n_sets * n_surfaces) : NULL;
        double *scores = noise(ATOMDEC_FLOAT64, size), *expected = NEW(double, size);
        for (int64_t i = 0; i < size; i++) {
            int64_t first = i / n_times / n_templates * n_surfaces;
            expected[i] = scores[i];
            for (int64_t k = first; k < first + n_surfaces; k++)
                expected[i] += (weights ? weights[k] : 1) *
                               logon_score(surfaces + k * area,
                                           templates + i / n_times % n_templates * template_area,
                                           n_rows, n_times, i % n_times);
        }
        int64_t *best = NEW(int64_t, n_sets * n_templates);
        CHECK_OK(atomdec_logon_scan(surfaces, weights, n_sets, n_surfaces, templates, n_templates,
                                    n_rows, n_times, scores, best, NULL));
        CHECK(relative_error(scores, ATOMDEC_FLOAT64, expected, size) < 1e-12);
        for (int64_t i = 0; i < size; i++)
            CHECK(expected[i] <= expected[i - i % n_times + best[i / n_times]]);
    }
}

static void the_infomax_moments_equal_their_means(void) {
    for (int round = 0; round < 10; round++) {
        const int64_t n_samples = round ? between(1, 150) : 7000, n = between(1, round ? 18 : 3);
        const double *data = noise(ATOMDEC_FLOAT64, n_samples * n);
        const double *unmixing = noise(ATOMDEC_FLOAT64, n * n);
        const int64_t sizes[] = {n, n, n * n, n * n};
        double *y = NEW(double, n), *expected[4], *out[4];
        for (int i = 0; i < 4; i++)
            expected[i] = NEW(double, sizes[i]),
            out[i] = unwritten(ATOMDEC_FLOAT64, sizes[i]);
        for (const double *x = data; x < data + n_samples * n; x += n) {
            memset(y, 0, n * sizeof *y);
            for (int64_t i = 0; i < n * n; i++) y[i / n] += unmixing[i] * x[i % n];
            for (int64_t i = 0; i < n; i++) {
                const double t = tanh(y[i]);
                expected[0][i] += log(cosh(y[i])) / n_samples;
                expected[1][i] += (1 - t * t) / n_samples;
                for (int64_t j = 0; j < n; j++) {
                    expected[2][i * n + j] += t * y[j] / n_samples;
                    expected[3][i * n + j] += (1 - t * t) * y[j] * y[j] / n_samples;
                }
            }
        }
        CHECK_OK(atomdec_infomax_moments(data, n_samples, n, unmixing, out[0], out[1], out[2],
                                         out[3], NULL));
        for (int i = 0; i < 4; i++)
            CHECK(relative_error(out[i], ATOMDEC_FLOAT64, expected[i], sizes[i]) < 1e-11);
    }
}

int main(void) {
    const test tests[] = {
        TEST(a_distribution_equals_the_double_sum),
        TEST(the_logon_scan_adds_each_shifts_squared_products),
        TEST(the_infomax_moments_equal_their_means),
    };
    return run_tests(tests, COUNT(tests));
}
