/* atomdec_responses_fit, on planted waves and on what it must refuse. */
#include <float.h>

#include "support.h"

static const double SFREQ = 128;

typedef struct {
    int64_t n_trials, n_channels, n_times;
    double *data;
    int64_t *events;
    atomdec_responses_options options;
} scene;

static double size_in(int64_t trial) { return trial % 2 ? 6 : 3; }
static double map_at(const scene *s, int64_t channel) {
    return (double)(channel + 1) / (double)s->n_channels;
}

/* A wave in the middle of the trials, twice as large for every other one; with hum and offsets. */
static scene planted(int64_t n_trials, int64_t n_channels, int64_t n_times) {
    scene s = {n_trials,
               n_channels,
               n_times,
               noise(ATOMDEC_FLOAT64, n_trials * n_channels * n_times),
               NEW(int64_t, n_trials),
               {0}};
    atomdec_responses_defaults(&s.options, sizeof s.options);
    for (int64_t trial = 0, at = 0; trial < n_trials; trial++) {
        const double phase = uniform(0, 2 * PI);
        s.events[trial] = trial % 2 ? -7 : 1000;
        for (int64_t channel = 0; channel < n_channels; channel++)
            for (int64_t j = 0; j < n_times; j++)
                s.data[at++] += 100 * (double)channel +
                                3 * sin(2 * PI * 50 * (double)j / SFREQ + phase) +
                                size_in(trial) * map_at(&s, channel) *
                                    exp(-0.5 * pow((double)(j - n_times / 2) / 4, 2));
    }
    return s;
}

static atomdec_status fit(const scene *s, atomdec_responses **out, int64_t n_threads) {
    const atomdec_run_options run = on_threads(n_threads);
    return atomdec_responses_fit(out, s->data, s->n_trials, s->n_channels, s->n_times, SFREQ,
                                 &s->options, &run);
}

static atomdec_status status_of(const scene *s) {
    atomdec_responses *r;
    const atomdec_status status = fit(s, &r, 1);
    CHECK((status == ATOMDEC_OK) == (r != NULL));
    for (int64_t i = 0; r && i < r->n_atoms * r->n_trials; i++) CHECK(isfinite(r->amplitudes[i]));
    atomdec_responses_destroy(r);
    CHECK(watch.n_bytes_held == 0);
    return status;
}

static void a_planted_wave_comes_back_and_its_model_scores_the_same_trials_alike(void) {
    scene s = planted(24, 3, 67);
    s.options.tmin = -0.25, s.options.events = s.events;
    atomdec_responses *r;
    atomdec_scorer *scorer;
    CHECK_OK(fit(&s, &r, 1));
    CHECK(r->n_atoms == 1 && r->atoms->channel == 2 && r->atoms->p_value < 0.01);
    CHECK(fabs(r->atoms->latency - (33 / SFREQ - 0.25)) < 0.01 &&
          fabs(r->atoms->amplitude - 4.5) < 0.5);
    for (int64_t channel = 0; channel < 3; channel++)
        CHECK(fabs(r->maps[channel] - map_at(&s, channel)) < 0.1);
    CHECK_OK(atomdec_scorer_create(&scorer, r->model, r->model_size));
    for (int64_t trial = 0; trial < s.n_trials; trial++) {
        double score;
        CHECK_OK(atomdec_scorer_execute(scorer, s.data + trial * 3 * 67, ATOMDEC_FLOAT64, &score));
        CHECK(fabs(score - r->amplitudes[trial]) < 1e-4 && fabs(score - size_in(trial)) < 1.2);
    }
    atomdec_scorer_destroy(scorer);
    atomdec_responses_destroy(r);
}

static void threads_change_no_bit(void) {
    scene s = planted(10, 20, 1024);
    s.options.fmax = 4, s.options.min_atoms = s.options.max_atoms = 1;
    atomdec_responses *alone, *shared;
    CHECK_OK(fit(&s, &alone, 1));
    CHECK(watch.n_threads == 0);
    CHECK_OK(fit(&s, &shared, 3));
    CHECK(watch.n_threads > 0 && alone->n_atoms == 1 && alone->model_size == shared->model_size);
    CHECK(memcmp(alone->model, shared->model, (size_t)alone->model_size) == 0);
    CHECK(memcmp(alone->latencies, shared->latencies, 10 * sizeof(double)) == 0);
    atomdec_responses_destroy(alone);
    atomdec_responses_destroy(shared);
}

static void bad_arguments_give_their_status(void) {
    const scene good = planted(2, 2, 16);
    atomdec_responses *r;
    CHECK(atomdec_responses_fit(NULL, good.data, 2, 2, 16, SFREQ, NULL, NULL) ==
          ATOMDEC_ERROR_NULL);
    CHECK(atomdec_responses_fit(&r, NULL, 2, 2, 16, SFREQ, NULL, NULL) == ATOMDEC_ERROR_NULL && !r);
    const double rates[] = {0, -1, NAN, INFINITY, DBL_MIN};
    for (int i = 0; i < COUNT(rates); i++)
        CHECK(atomdec_responses_fit(&r, good.data, 2, 2, 16, rates[i], NULL, NULL) ==
              ATOMDEC_ERROR_OPTION);
    scene s;
#define REFUSES(change, expected)                                                                  \
    CHECK((s = good, s.change, status_of(&s) == ATOMDEC_ERROR_##expected))
    REFUSES(n_trials = 0, SIZE), REFUSES(n_trials = INT64_MAX, SIZE),
        REFUSES(n_channels = -1, SIZE);
    REFUSES(n_times = 15, SIZE), REFUSES(n_times = (int64_t)1 << 35, SIZE);
    REFUSES(options.struct_size += 8, OPTION),
        REFUSES(options.precision = (atomdec_precision)2, OPTION);
    REFUSES(options.tmin = NAN, OPTION), REFUSES(options.alpha = 0, OPTION),
        REFUSES(options.alpha = NAN, OPTION);
    REFUSES(options.min_atoms = 21, OPTION), REFUSES(options.min_atoms = -1, OPTION),
        REFUSES(options.max_atoms = 0, OPTION);
    REFUSES(options.fmin = 64, OPTION), REFUSES(options.fmin = -1, OPTION),
        REFUSES(options.fmax = 65, OPTION);
    REFUSES(options.fmax = 1, OPTION), REFUSES(options.fmax = NAN, OPTION);
    REFUSES(options.window_start = 1, OPTION), REFUSES(options.window_stop = NAN, OPTION);
    REFUSES(data[63] = NAN, NOT_FINITE), REFUSES(data[63] = -INFINITY, NOT_FINITE),
        REFUSES(data[63] = 1e200, NOT_FINITE);
}

static void odd_data_give_numbers_or_a_status(void) {
    const double factors[] = {0, 1e-320, 1e-150, 1e-40, 1e40, 1e140};
    for (int round = 0; round < 48; round++) {
        snprintf(context, sizeof context, "round %d", round);
        scene s = planted(between(1, 9), between(1, 3), between(16, 24));
        const int64_t size = s.n_channels * s.n_times, count = s.n_trials * size;
        const int64_t reaches[] = {1, s.n_times, size, count}, reach = reaches[round / 6 % 4];
        for (int64_t i = 0; i < reach; i++) s.data[i] *= factors[round % 6];
        for (int64_t i = size; round % 5 == 0 && i < count; i++) s.data[i] = s.data[i - size];
        s.options.events = round % 2 ? s.events : NULL;
        s.options.min_atoms = between(0, 2), s.options.max_atoms = 2,
        s.options.fmin = round % 7 ? 0 : 60;
        const atomdec_status status = status_of(&s);
        CHECK(status == ATOMDEC_OK || (status == ATOMDEC_ERROR_NOT_FINITE && round % 6));
    }
}

/* All failures leave by one jump, so a sample of the thousands of allocations is enough. */
static void an_allocation_may_fail(void) {
    scene s = planted(8, 2, 20);
    s.options.events = s.events, s.options.min_atoms = s.options.max_atoms = 2;
    CHECK_OK(status_of(&s));
    const int64_t count = watch.n_allocations;
    for (int64_t fault = 1; fault <= count;
         fault += fault < count - 24 && fault > 24 ? between(1, 24) : 1) {
        watch.n_allocations = 0;
        watch.failing_allocation = fault;
        CHECK(status_of(&s) == ATOMDEC_ERROR_MEMORY);
    }
}

static int cancel(double fraction, void *user) { return (void)user, fraction >= 0; }

static void the_callback_cancels(void) {
    scene s = planted(30, 8, 256);
    s.options.alpha = 1e-4;
    atomdec_run_options run = on_threads(2);
    run.progress = cancel;
    atomdec_responses *r;
    CHECK(atomdec_responses_fit(&r, s.data, 30, 8, 256, SFREQ, &s.options, &run) ==
              ATOMDEC_CANCELLED &&
          !r);
}

int main(void) {
    const test tests[] = {
        TEST(a_planted_wave_comes_back_and_its_model_scores_the_same_trials_alike),
        TEST(threads_change_no_bit),
        TEST(bad_arguments_give_their_status),
        TEST(odd_data_give_numbers_or_a_status),
        TEST(an_allocation_may_fail),
        TEST(the_callback_cancels),
    };
    return run_tests(tests, COUNT(tests));
}
