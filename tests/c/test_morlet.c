/* The Morlet transform, offline and live, against direct convolution. */
#include "support.h"

static const double TOLERANCE[] = {[ATOMDEC_FLOAT32] = 1e-5, [ATOMDEC_FLOAT64] = 1e-9};
static const double SFREQ = 100;
enum { MAX_FREQS = 4 };

typedef struct {
    atomdec_morlet_options options;
    int64_t n_signals, n_times, n_freqs, n_out;
    double freqs[MAX_FREQS], n_cycles[MAX_FREQS];
    void *data;
    double *coefficients, *power; /* [n_signals][n_freqs][n_out], the first with [2] */
} scene;

/* Samples -half ... half of one wavelet. */
static double complex *wavelet(const scene *s, int64_t row, int64_t *half) {
    double omega = 2 * PI * s->freqs[row] / SFREQ, sigma = s->n_cycles[row] / omega;
    double offset = s->options.zero_mean ? exp(-pow(s->n_cycles[row], 2) / 2) : 0;
    *half =
        s->options.cutoff ? (int64_t)ceil(s->options.cutoff * sigma) - 1 : (int64_t)(9 * sigma) + 1;
    double complex *w = NEW(double complex, 2 * *half + 1) + *half;
    double energy = 0, response = 0;
    for (int64_t n = -*half; n <= *half; n++) {
        w[n] = exp(-pow(n / sigma, 2) / 2) * (cexp(I * omega * n) - offset);
        energy += pow(cabs(w[n]), 2);
        response += creal(w[n] * cexp(-I * omega * n));
    }
    double gain = s->options.norm == ATOMDEC_NORM_ENERGY ? 1 / sqrt(energy) : 2 / response;
    if (s->options.energy) gain *= sqrt(s->options.energy);
    for (int64_t n = -*half; n <= *half; n++) w[n] *= gain;
    return w;
}

static void convolve(scene *s) {
    s->coefficients = NEW(double, 2 * s->n_signals * s->n_freqs * s->n_out);
    s->power = NEW(double, s->n_signals * s->n_freqs * s->n_out);
    for (int64_t row = 0, half; row < s->n_freqs; row++) {
        const double complex *w = wavelet(s, row, &half);
        for (int64_t signal = 0; signal < s->n_signals; signal++)
            for (int64_t k = 0; k < s->n_out; k++) {
                int64_t t = k * s->options.decim, i = (signal * s->n_freqs + row) * s->n_out + k;
                double complex y = 0;
                for (int64_t n = t > half ? t - half : 0; n <= t + half && n < s->n_times; n++)
                    y += w[t - n] * get(s->data, s->options.precision, signal * s->n_times + n);
                s->coefficients[2 * i] = creal(y), s->coefficients[2 * i + 1] = cimag(y);
                s->power[i] = creal(y * conj(y));
            }
    }
}

static scene random_scene(int64_t n_signals, int64_t n_times) {
    static const int64_t DECIMS[] = {1, 1, 2, 3, 7, 17, 34, 150};
    scene s = {.n_signals = n_signals, .n_times = n_times, .n_freqs = between(1, MAX_FREQS)};
    atomdec_morlet_defaults(&s.options, sizeof s.options);
    s.options.precision = between(0, 1);
    s.options.norm = between(0, 1);
    s.options.zero_mean = between(0, 1);
    s.options.decim = DECIMS[between(0, COUNT(DECIMS) - 1)];
    s.n_out = (n_times + s.options.decim - 1) / s.options.decim;
    for (int64_t row = 0; row < s.n_freqs; row++)
        s.freqs[row] = uniform(6, 50), s.n_cycles[row] = uniform(1, 8);
    s.data = noise(s.options.precision, n_signals * n_times);
    convolve(&s);
    return s;
}

static atomdec_morlet_plan *plan_for(const scene *s) {
    atomdec_morlet_plan *plan;
    CHECK_OK(atomdec_morlet_create(&plan, s->n_times, SFREQ, s->n_freqs, s->freqs, s->n_cycles,
                                   &s->options));
    return plan;
}

static void cut_as_in_mne(scene *s) {
    s->options.norm = ATOMDEC_NORM_ENERGY, s->options.energy = 2, s->options.cutoff = 5;
    convolve(s);
}

/* Adds the first signal, many times over, to all. */
static void add_evoked_wave(scene *s) {
    const atomdec_precision precision = s->options.precision;
    for (int64_t i = s->n_signals * s->n_times - 1; i >= 0; i--)
        set(s->data, precision, i,
            get(s->data, precision, i) + 1000 * get(s->data, precision, i % s->n_times));
    convolve(s);
}

static void coefficients_and_power_equal_direct_convolution(void) {
    for (int round = 0; round < 36; round++) {
        scene s = round % 8 ? random_scene(between(1, 18), between(1, 150)) : random_scene(1, 7000);
        if (round >= 24) cut_as_in_mne(&s);
        atomdec_precision precision = s.options.precision;
        int64_t size = s.n_signals * s.n_freqs * s.n_out;
        void *coefficients = unwritten(precision, 2 * size), *power = unwritten(precision, size);
        atomdec_morlet_plan *plan = plan_for(&s);
        CHECK_OK(atomdec_morlet_complex(plan, s.data, s.n_signals, coefficients, NULL));
        CHECK_OK(atomdec_morlet_power(plan, s.data, s.n_signals, power, NULL));
        atomdec_morlet_destroy(plan);
        CHECK(relative_error(coefficients, precision, s.coefficients, 2 * size) <
              TOLERANCE[precision]);
        CHECK(relative_error(power, precision, s.power, size) < 2 * TOLERANCE[precision]);
    }
}

static void averages_equal_their_definitions(void) {
    for (int round = 0; round < 24; round++) {
        int64_t n_trials = between(2, 10), n_channels = between(1, 3);
        scene s = random_scene(n_trials * n_channels, between(20, 150));
        if (round >= 12) (round % 2 ? cut_as_in_mne : add_evoked_wave)(&s);
        int64_t size = n_channels * s.n_freqs * s.n_out;
        double *evoked = NEW(double, size), *induced = NEW(double, size),
               *itc = NEW(double, size);
        for (int64_t i = 0; i < size; i++) {
            double complex mean = 0, phase = 0;
            for (int64_t trial = 0; trial < n_trials; trial++) {
                const double *y = s.coefficients + 2 * (trial * size + i);
                mean += (y[0] + I * y[1]) / n_trials;
                phase += (y[0] + I * y[1]) / hypot(y[0], y[1]) / n_trials;
            }
            evoked[i] = pow(cabs(mean), 2), itc[i] = cabs(phase);
            for (int64_t trial = 0; trial < n_trials; trial++) {
                const double *y = s.coefficients + 2 * (trial * size + i);
                induced[i] += pow(cabs(y[0] + I * y[1] - mean), 2) / n_trials;
            }
        }
        atomdec_precision precision = s.options.precision;
        void *out[3];
        for (int i = 0; i < 3; i++) out[i] = unwritten(precision, size);
        atomdec_morlet_plan *plan = plan_for(&s);
        CHECK_OK(atomdec_morlet_average(plan, s.data, n_trials, n_channels, out[0], out[1], out[2],
                                        NULL));
        void *alone = unwritten(precision, size);
        CHECK_OK(
            atomdec_morlet_average(plan, s.data, n_trials, n_channels, NULL, alone, NULL, NULL));
        atomdec_morlet_destroy(plan);
        CHECK(relative_error(alone, precision, induced, size) < 2 * TOLERANCE[precision]);
        CHECK(relative_error(out[0], precision, evoked, size) < 2 * TOLERANCE[precision]);
        CHECK(relative_error(out[1], precision, induced, size) < 2 * TOLERANCE[precision]);
        /* A coefficient near zero has few digits in its phase. */
        CHECK(relative_error(out[2], precision, itc, size) < 100 * TOLERANCE[precision]);
    }
}

typedef struct {
    atomdec_morlet_stream *stream;
    atomdec_morlet_stream_options options;
} live;

static live stream_for(const scene *s, int64_t hop) {
    live l;
    atomdec_morlet_stream_defaults(&l.options, sizeof l.options);
    l.options.precision = s->options.precision;
    l.options.norm = s->options.norm;
    l.options.zero_mean = s->options.zero_mean;
    l.options.decim = s->options.decim;
    l.options.power = between(0, 1);
    l.options.interleaved = between(0, 1);
    l.options.hop = hop;
    CHECK_OK(atomdec_morlet_stream_create(&l.stream, s->n_signals, SFREQ, s->n_freqs, s->freqs,
                                          s->n_cycles, &l.options));
    return l;
}

static void *cut_block(const scene *s, const live *l, int64_t first, int64_t length) {
    atomdec_precision precision = s->options.precision;
    void *block = new_array(s->n_signals * length, real_size(precision));
    for (int64_t channel = 0; channel < s->n_signals; channel++)
        for (int64_t n = 0; n < length; n++)
            set(block, precision,
                l->options.interleaved ? n * s->n_signals + channel : channel * length + n,
                get(s->data, precision, channel * s->n_times + first + n));
    return block;
}

/* Streams the scene in blocks of random sizes, and joins the columns. Each must come on time. */
static void *stream_scene(const scene *s, const live *l, int64_t longest_block) {
    const int64_t delay = atomdec_morlet_stream_delay(l->stream), decim = s->options.decim;
    const int64_t n_rows = s->n_signals * s->n_freqs, parts = l->options.power ? 1 : 2;
    const size_t size = parts * real_size(s->options.precision);
    char *joined = unwritten(s->options.precision, n_rows * s->n_out * parts);
    int64_t n_joined = 0, n_out;
    for (int64_t first = 0, length; first < s->n_times + delay; first += length) {
        bool ended = first == s->n_times;
        length = ended ? delay : between(0, longest_block);
        if (!ended && first + length > s->n_times) length = s->n_times - first;
        char *out = new_array(n_rows * ((length + decim - 1) / decim), size);
        CHECK_OK(ended ? atomdec_morlet_stream_flush(l->stream, out, &n_out)
                       : atomdec_morlet_stream_push(l->stream, cut_block(s, l, first, length),
                                                    length, out, &n_out));
        int64_t n_due = 0;
        while (n_due * decim + delay < first + length) n_due++;
        CHECK(n_joined + n_out == n_due);
        for (int64_t row = 0; row < n_rows; row++)
            memcpy(joined + (row * s->n_out + n_joined) * size, out + row * n_out * size,
                   n_out * size);
        n_joined += n_out;
    }
    CHECK(n_joined == s->n_out);
    return joined;
}

static void a_stream_equals_direct_convolution_whatever_its_blocks(void) {
    for (int round = 0; round < 30; round++) {
        scene s = random_scene(between(1, round % 5 ? 3 : 18), between(1, 400));
        live l = stream_for(&s, round % 2 ? 0 : between(1, round % 4 ? 3 : 300));
        atomdec_precision precision = s.options.precision;
        int64_t size = s.n_signals * s.n_freqs * s.n_out * (l.options.power ? 1 : 2);
        void *by_samples = stream_scene(&s, &l, 1), *by_blocks = stream_scene(&s, &l, 200);
        atomdec_morlet_stream_destroy(l.stream);
        CHECK(relative_error(by_samples, precision, l.options.power ? s.power : s.coefficients,
                             size) < (l.options.power ? 2 : 1) * TOLERANCE[precision]);
        CHECK(memcmp(by_samples, by_blocks, size * real_size(precision)) == 0);
        free_arrays();
    }
}

static void the_delay_is_the_longest_reach_plus_the_hop_less_decim(void) {
    static const double freqs[] = {30, 8}, n_cycles[] = {7, 7};
    /* At 250 Hz the longer wavelet has a deviation of 34.8 samples. */
    static const struct {
        atomdec_precision precision;
        int64_t decim, hop, delay;
    } CASES[] = {{ATOMDEC_FLOAT32, 1, 1, 185},
                 {ATOMDEC_FLOAT64, 1, 1, 241},
                 {ATOMDEC_FLOAT32, 1, 0, 185 + 24 - 1},
                 {ATOMDEC_FLOAT32, 10, 0, 185 + 30 - 10},
                 {ATOMDEC_FLOAT64, 4, 101, 241 + 104 - 4}};
    for (int64_t i = 0; i < COUNT(CASES); i++) {
        atomdec_morlet_stream_options options;
        atomdec_morlet_stream_defaults(&options, sizeof options);
        options.precision = CASES[i].precision;
        options.decim = CASES[i].decim;
        options.hop = CASES[i].hop;
        atomdec_morlet_stream *stream;
        CHECK_OK(atomdec_morlet_stream_create(&stream, 1, 250, 2, freqs, n_cycles, &options));
        CHECK(atomdec_morlet_stream_delay(stream) == CASES[i].delay);
        atomdec_morlet_stream_destroy(stream);
    }
}

static void a_block_with_nan_or_infinity_leaves_no_trace(void) {
    for (int round = 0; round < 4; round++) {
        scene s = random_scene(2, 300);
        live l = stream_for(&s, 0);
        atomdec_precision precision = s.options.precision;
        int64_t size = 2 * s.n_freqs * s.n_out * (l.options.power ? 1 : 2), n_out = -1;
        void *before = stream_scene(&s, &l, 50), *block = cut_block(&s, &l, 0, 300);
        set(block, precision, 599, round % 2 ? NAN : -INFINITY);
        CHECK(atomdec_morlet_stream_push(l.stream, block, 300, unwritten(precision, size),
                                         &n_out) == ATOMDEC_ERROR_NOT_FINITE);
        CHECK(n_out == 0);
        CHECK(memcmp(before, stream_scene(&s, &l, 50), size * real_size(precision)) == 0);
        atomdec_morlet_stream_destroy(l.stream);
    }
}

int main(void) {
    const test tests[] = {
        TEST(coefficients_and_power_equal_direct_convolution),
        TEST(averages_equal_their_definitions),
        TEST(a_stream_equals_direct_convolution_whatever_its_blocks),
        TEST(the_delay_is_the_longest_reach_plus_the_hop_less_decim),
        TEST(a_block_with_nan_or_infinity_leaves_no_trace),
    };
    return run_tests(tests, COUNT(tests));
}
