/* The step of the atoms' own parameters, between walls that keep them in the dictionary's range. */
#include "mixed/model.h"
#include "pursuit/dictionary.h"

/* A wall that is hit pushes back this many times as hard as the data pull. */
static const double STIFFNESS = 1e4;
static const double RIDGE = 1e-9;

/* A plain Gaussian has only the first ones. */
enum { N_WALLS = 7, GAUSSIAN_WALLS = 4, N_SHAPES = AD_N_PARAMETERS - AD_CENTRE };

/* normal . step <= room, over one atom's centre, frequency and width. */
typedef struct {
    double normal[N_SHAPES], room;
    bool is_hit;
} wall;

double ad_mixed_least_width(const ad_mixed_model *self) {
    return log(fmax(AD_MIN_SIGMA, AD_MIN_XI / self->options.max_omega));
}

static void build_walls(const ad_mixed_model *self, int64_t atom, wall *walls) {
    const double *means = self->priors[atom].means, sigma = self->atoms[atom].sigma;
    const double omega = means[AD_OMEGA], xi = omega * sigma;
    const wall all[N_WALLS] = {
        {{-1, 0, 0}, .room = means[AD_CENTRE] / sigma},
        {{1, 0, 0}, .room = ((double)(self->n_times - 1) - means[AD_CENTRE]) / sigma},
        {{0, 0, -1}, .room = means[AD_WIDTH] - ad_mixed_least_width(self)},
        {{0, 0, 1}, .room = log(self->priors[atom].max_sigma) - means[AD_WIDTH]},
        {{0, -1, 0}, .room = (omega - self->options.min_omega) * sigma},
        {{0, 1, 0}, .room = (self->options.max_omega - omega) * sigma},
        {{0, -1, -xi}, .room = xi - AD_MIN_XI}};
    memcpy(walls, all, sizeof all);
    for (int i = GAUSSIAN_WALLS; omega == 0 && i < N_WALLS; i++) walls[i].room = INFINITY;
}

void ad_mixed_confine(const ad_mixed_model *self, atomdec_mixed_prior *prior) {
    double *means = prior->means;
    means[AD_CENTRE] = ad_clamp(means[AD_CENTRE], 0, (double)(self->n_times - 1));
    means[AD_WIDTH] =
        fmin(fmax(means[AD_WIDTH], ad_mixed_least_width(self)), log(prior->max_sigma));
    if (means[AD_OMEGA] == 0) return;
    const double margin = AD_MIN_XI * exp(-means[AD_WIDTH]);
    means[AD_OMEGA] = ad_clamp(fmin(fmax(means[AD_OMEGA], margin), AD_PI - margin),
                               self->options.min_omega, self->options.max_omega);
}

/* system: [n][n + 1], with the right-hand side last. Rounding can leave it short of positive
 * definite, so this is Gauss's elimination with pivots. */
static void eliminate(double *system, int64_t n, double *solution) {
    const int64_t size = n + 1;
    for (int64_t j = 0; j < n; j++) {
        double *top = system + j * size, *best = top;
        for (double *row = top + size; row < system + n * size; row += size)
            if (fabs(row[j]) > fabs(best[j])) best = row;
        for (int64_t k = j; k < size; k++) {
            const double held = top[k];
            top[k] = best[k], best[k] = held;
        }
        for (double *row = top + size; row < system + n * size; row += size) {
            const double factor = row[j] / top[j];
            for (int64_t k = j; k < size; k++) row[k] -= factor * top[k];
        }
    }
    for (int64_t i = n - 1; i >= 0; i--) {
        double rest = system[i * size + n];
        for (int64_t k = i + 1; k < n; k++) rest -= system[i * size + k] * solution[k];
        solution[i] = rest / system[i * size + i];
    }
}

/* What a plain Gaussian lacks. */
static bool is_fixed(const ad_mixed_model *self, int64_t i) {
    const int64_t own = i % AD_N_PARAMETERS;
    return (own == AD_ACROSS || own == AD_OMEGA) && ad_mixed_mean(self, i - own + AD_OMEGA) == 0;
}

/* Damped, so that a shape stays where the data say nothing of it. */
static void pose(const ad_mixed_model *self, ad_mixed_sums sums, double *system) {
    const int64_t n = self->n;
    double largest = 0;
    for (int64_t i = 0; i < n; i++) largest = fmax(largest, sums.information[i * n + i]);
    for (int64_t i = 0; i < n; i++) {
        double *row = system + i * (n + 1);
        for (int64_t j = 0; j < n; j++) row[j] = sums.information[ad_max(i, j) * n + ad_min(i, j)];
        row[i] += RIDGE * row[i] + (i % AD_N_PARAMETERS >= AD_CENTRE) + 1e-300;
        if (is_fixed(self, i)) row[i] += largest;
        row[n] = sums.pulls[i];
    }
}

/* Adds the wall to the system if the step goes through it. `first` is its atom's centre. */
static bool push_back(wall *w, int64_t first, int64_t n, const double *information,
                      const double *step, double *system) {
    double reached = 0, stiffness = 0;
    for (int i = 0; i < N_SHAPES; i++) {
        reached += w->normal[i] * step[first + i];
        stiffness += STIFFNESS * fabs(w->normal[i]) * (information[(first + i) * (n + 1)] + 1);
    }
    if (w->is_hit || !(reached > w->room)) return false;
    for (int i = 0; i < N_SHAPES; i++) {
        double *row = system + (first + i) * (n + 1);
        for (int j = 0; j < N_SHAPES; j++)
            row[first + j] += stiffness * w->normal[i] * w->normal[j];
        row[n] += stiffness * w->normal[i] * w->room;
    }
    return w->is_hit = true;
}

void ad_mixed_solve_means(ad_mixed_model *self, ad_mixed_sums sums, double *step) {
    const int64_t n = self->n, size = n * (n + 1);
    ad_pool pool = {0};
    double *system = AD_NEW(&pool, double, 2 * size);
    wall *walls = AD_NEW(&pool, wall, N_WALLS * self->n_atoms);
    if (pool.failed) {
        ad_monitor_fail(&self->monitor, ATOMDEC_ERROR_MEMORY);
        ad_pool_free(&pool);
        return;
    }
    pose(self, sums, system);
    for (int64_t a = 0; a < self->n_atoms; a++) build_walls(self, a, walls + N_WALLS * a);
    for (bool pushed = true; pushed;) {
        eliminate(memcpy(system + size, system, (size_t)size * sizeof *system), n, step);
        pushed = false;
        for (int64_t w = 0; w < N_WALLS * self->n_atoms; w++)
            pushed |= push_back(walls + w, w / N_WALLS * AD_N_PARAMETERS + AD_CENTRE, n,
                                sums.information, step, system);
    }
    for (int64_t i = 0; i < n; i++)
        if (is_fixed(self, i)) step[i] = 0;
    ad_pool_free(&pool);
}
