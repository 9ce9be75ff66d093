/* PARAFAC and screening on tensors whose factors are known. */
#include "support.h"

typedef struct {
    atomdec_precision precision;
    int64_t n_modes, shape[4], rank, size;
    double *factors[4], *entries;
    void *data;
} scene;

static double *outer_sum(const scene *s, double *const *factors) {
    double *entries = NEW(double, s->size);
    for (int64_t i = 0; i < s->size; i++)
        for (int64_t r = 0; r < s->rank; r++) {
            double product = 1;
            for (int64_t mode = s->n_modes - 1, rest = i; mode >= 0; rest /= s->shape[mode--])
                product *= factors[mode][rest % s->shape[mode] * s->rank + r];
            entries[i] += product;
        }
    return entries;
}

/* Each component has a row of its own in each mode, which keeps the model well conditioned. */
static scene random_scene(int64_t last_length) {
    scene s = {.precision = between(0, 1), .size = 1};
    s.n_modes = between(3, 4), s.rank = between(1, 5);
    for (int64_t mode = 0; mode < s.n_modes; mode++) {
        s.shape[mode] = mode == s.n_modes - 1 ? last_length : between(5, mode ? 7 : 20);
        s.size *= s.shape[mode];
        s.factors[mode] = NEW(double, s.shape[mode] * s.rank);
        for (int64_t i = 0; i < s.shape[mode] * s.rank; i++)
            s.factors[mode][i] = pow(uniform(0, 1), 3) + (i / s.rank == i % s.rank ? 2 : 0);
    }
    s.entries = outer_sum(&s, s.factors);
    s.data = new_array(s.size, real_size(s.precision));
    for (int64_t i = 0; i < s.size; i++) set(s.data, s.precision, i, s.entries[i]);
    return s;
}

static void a_fit_recovers_the_model_and_its_missing_entries(void) {
    for (int round = 0; round < 10; round++) {
        scene s = random_scene(between(5, 20));
        uint8_t *mask = NEW(uint8_t, s.size);
        for (int64_t i = 0; i < s.size; i++) {
            mask[i] = between(0, 19) > 0;
            if (!mask[i] && round % 3) set(s.data, s.precision, i, round % 3 == 1 ? NAN : 1e6);
        }
        double *factors[4];
        for (int64_t mode = 0; mode < s.n_modes; mode++) {
            factors[mode] = NEW(double, s.shape[mode] * s.rank);
            for (int64_t i = 0; i < s.shape[mode] * s.rank; i++)
                factors[mode][i] = s.factors[mode][i] + uniform(0, 0.5);
        }
        atomdec_tensor *tensor;
        atomdec_parafac_options options;
        atomdec_parafac_report report;
        atomdec_parafac_defaults(&options, sizeof options);
        options.nonneg = round % 2;
        CHECK_OK(atomdec_tensor_create(&tensor, s.data, round % 3 == 2 ? mask : NULL, s.n_modes,
                                       s.shape, s.precision, NULL));
        CHECK_OK(atomdec_parafac_fit(tensor, s.rank, factors, &options, &report, NULL));
        atomdec_tensor_destroy(tensor);
        CHECK(report.converged && report.loss < 1e-5);
        /* As a share of the energy, which a fit in float32 resolves to 5e-7. */
        double error = 0, energy = 0, *fitted = outer_sum(&s, factors);
        for (int64_t i = 0; i < s.size; i++)
            error += pow(fitted[i] - s.entries[i], 2), energy += pow(s.entries[i], 2);
        CHECK(error / energy < (s.precision == ATOMDEC_FLOAT32 ? 1e-5 : 1e-12));
    }
}

/* A complete tensor with a long mode is also fitted compressed, between its sweeps. */
static void a_long_tensor_is_recovered_from_a_random_start(void) {
    for (int round = 0; round < 6; round++) {
        scene s = random_scene(between(130, 200));
        double *factors[4];
        for (int64_t mode = 0; mode < s.n_modes; mode++) {
            factors[mode] = NEW(double, s.shape[mode] * s.rank);
            for (int64_t i = 0; i < s.shape[mode] * s.rank; i++) factors[mode][i] = uniform(0, 1);
        }
        atomdec_tensor *tensor;
        atomdec_parafac_report report;
        CHECK_OK(
            atomdec_tensor_create(&tensor, s.data, NULL, s.n_modes, s.shape, s.precision, NULL));
        CHECK_OK(atomdec_parafac_fit(tensor, s.rank, factors, NULL, &report, NULL));
        atomdec_tensor_destroy(tensor);
        CHECK(report.converged);
        CHECK(relative_error(outer_sum(&s, factors), ATOMDEC_FLOAT64, s.entries, s.size) < 1e-3);
    }
}

static void energy_residuals_and_projections_equal_their_sums(void) {
    for (int round = 0; round < 10; round++) {
        scene s = random_scene(between(21, 40));
        const int64_t last = s.n_modes - 1, n_slices = s.shape[last], slice = s.size / n_slices;
        const void *data = noise(s.precision, s.size);
        double energy = 0, *sums = NEW(double, s.rank * slice), *errors[4], *residuals[4];
        for (int64_t mode = 0; mode <= last; mode++) {
            errors[mode] = NEW(double, s.shape[mode]);
            residuals[mode] = unwritten(ATOMDEC_FLOAT64, s.shape[mode]);
        }
        for (int64_t i = 0; i < s.size; i++) {
            double x = get(data, s.precision, i);
            energy += x * x;
            for (int64_t mode = last, rest = i; mode >= 0; rest /= s.shape[mode--])
                errors[mode][rest % s.shape[mode]] += pow(x - s.entries[i], 2);
            for (int64_t r = 0; r < s.rank; r++)
                sums[r * slice + i / n_slices] += x * s.factors[last][i % n_slices * s.rank + r];
        }
        const double tolerance = s.precision == ATOMDEC_FLOAT32 ? 1e-5 : 1e-12;
        double *projected = unwritten(ATOMDEC_FLOAT64, s.rank * slice);
        atomdec_tensor *tensor;
        CHECK_OK(atomdec_tensor_create(&tensor, data, NULL, s.n_modes, s.shape, s.precision, NULL));
        CHECK(atomdec_tensor_long_mode(tensor) == last);
        CHECK(fabs(atomdec_tensor_energy(tensor) / energy - 1) < 1e-12);
        CHECK_OK(atomdec_tensor_project(tensor, s.rank, s.factors[last], projected, NULL));
        CHECK_OK(atomdec_parafac_residuals(tensor, s.rank, (const double *const *)s.factors,
                                           residuals, NULL));
        atomdec_tensor_destroy(tensor);
        CHECK(relative_error(projected, ATOMDEC_FLOAT64, sums, s.rank * slice) < tolerance);
        for (int64_t mode = 0; mode <= last; mode++)
            CHECK(relative_error(residuals[mode], ATOMDEC_FLOAT64, errors[mode], s.shape[mode]) <
                  tolerance);
    }
}

static void screening_recovers_the_last_factor_offline_and_live(void) {
    for (int round = 0; round < 10; round++) {
        scene s = random_scene(round ? between(1, 40) : 600);
        const int64_t last = s.n_modes - 1, size = s.shape[last] * s.rank;
        const double *const *known = (const double *const *)s.factors;
        double *offline = unwritten(ATOMDEC_FLOAT64, size),
               *live = unwritten(ATOMDEC_FLOAT64, size);
        CHECK_OK(atomdec_parafac_screen(s.data, s.n_modes, s.shape, s.precision, s.rank, known,
                                        round % 2, offline, NULL));
        CHECK(relative_error(offline, ATOMDEC_FLOAT64, s.factors[last], size) <
              (s.precision == ATOMDEC_FLOAT32 ? 1e-5 : 1e-9));

        atomdec_screener *screener;
        CHECK_OK(atomdec_screener_create(&screener, last, s.shape, s.precision, s.rank, known,
                                         round % 2));
        /* It keeps no pointer to the factors, and no memory of an error. */
        memset(s.factors[0], 0, s.shape[0] * s.rank * sizeof(double));
        CHECK(atomdec_screener_execute(screener, unwritten(s.precision, s.size), 1, live) ==
              ATOMDEC_ERROR_NOT_FINITE);
        CHECK_OK(atomdec_screener_execute(screener, s.data, 0, live));
        CHECK_OK(atomdec_screener_execute(screener, s.data, s.shape[last], live));
        atomdec_screener_destroy(screener);
        CHECK(memcmp(live, offline, size * sizeof(double)) == 0);
    }
}

int main(void) {
    const test tests[] = {
        TEST(a_fit_recovers_the_model_and_its_missing_entries),
        TEST(a_long_tensor_is_recovered_from_a_random_start),
        TEST(energy_residuals_and_projections_equal_their_sums),
        TEST(screening_recovers_the_last_factor_offline_and_live),
    };
    return run_tests(tests, COUNT(tests));
}
