/* Learns a mixed model from the trials: the atoms, how they vary between trials, and the noise.
 *
 * Each step linearises every trial about its own parameters, and solves the linear mixed model
 * (Lindstrom and Bates, 1990). The spreads follow MacKay's fixed point. */
#include "mixed/model.h"

enum { MIN_STEPS = 3 };

/* The pace falls when the means turn back, and else recovers. */
static const double BRAKE = 0.6, RECOVERY = 1.2;

/* A spread grows by at most this factor a step. One of zero could never grow again, so it stops at
 * this share of a single trial's error. */
static const double MAX_GROWTH = 3, LEAST_SPREAD = 0.03;

/* What the trials' own steps count for in the stopping rule. */
static const double TRIALS_MOTION = 0.3;

/* The least variance of the noise, as a share of the data's. */
static const double ROUNDING = 1e-7;

typedef struct {
    ad_mixed_model model;
    atomdec_mixed_prior *priors;
    double *noise, least_noise;
    double *sums;
    double *step, *last_step, *moves, *work; /* [n]; the moves are the step's, not in units */
    double *departures;                      /* [n_trials][n] */
} fit;

/* In units: what each trial's data ask beyond the means' step. */
static void find_departures(fit *f) {
    const ad_mixed_model *model = &f->model;
    const int64_t n = model->n;
    for (int64_t k = 0; k < model->n_trials; k++) {
        ad_mixed_apply(model->at.grams + k * n * n, f->step, n, f->work);
        for (int64_t i = 0; i < n; i++) f->work[i] = model->at.pulls[k * n + i] - f->work[i];
        ad_mixed_apply(model->at.covariances + k * n * n, f->work, n, f->departures + k * n);
    }
}

/* The departures' energy over the degrees of freedom that they use up. Takes them out of units. */
static void update_spreads(fit *f, ad_mixed_sums sums) {
    const ad_mixed_model *model = &f->model;
    const double n_trials = (double)model->n_trials;
    for (int64_t i = 0; i < model->n; i++) {
        double energy = 0, *spread = &f->priors[i / AD_N_PARAMETERS].spreads[i % AD_N_PARAMETERS];
        for (int64_t k = 0; k < model->n_trials; k++) {
            energy += ad_square(f->departures[k * model->n + i]);
            f->departures[k * model->n + i] *= model->units[i];
        }
        const double old = *spread / model->units[i];
        const double wanted = sqrt(energy / fmax(sums.used[i] * (1 - 1 / n_trials), 1e-300));
        const double least = LEAST_SPREAD / sqrt(sums.sizes[i] / n_trials + 1e-300);
        *spread = model->units[i] * ad_clamp(wanted, fmin(least, old), MAX_GROWTH * old);
    }
}

static void limit_spreads(fit *f, double share) {
    for (int64_t i = 0; i < f->model.n; i++) {
        double *spread = &f->priors[i / AD_N_PARAMETERS].spreads[i % AD_N_PARAMETERS];
        *spread = f->model.n_trials > 1 ? fmin(*spread, share * f->model.limits[i]) : 0;
    }
    ad_mixed_update(&f->model);
}

static void move_means(fit *f) {
    ad_mixed_model *model = &f->model;
    for (int64_t a = 0, first = 0; a < model->n_atoms; a++, first += AD_N_PARAMETERS) {
        const atomdec_mixed_prior before = f->priors[a];
        double *means = f->priors[a].means;
        for (int i = 0; i < AD_N_PARAMETERS; i++)
            means[i] += f->step[first + i] * model->units[first + i];
        ad_mixed_confine(model, &f->priors[a]);
        for (int i = 0; i < AD_N_PARAMETERS; i++) f->moves[first + i] = means[i] - before.means[i];
    }
    ad_mixed_update(model);
}

/* They move with the means, and then on their own. Returns the usual size of that second step. */
static double move_trials(fit *f, double pace) {
    const ad_mixed_model *model = &f->model;
    const int64_t n = model->n;
    double energy = 0;
    for (int64_t k = 0; k < model->n_trials; k++) {
        double *own = f->departures + k * n;
        for (int64_t i = 0; i < n; i++) model->parameters[k * n + i] += f->moves[i];
        ad_mixed_step_trial(model, k, pace, own);
        energy += ad_mixed_shape_dot(own, own, n);
    }
    return sqrt(energy /
                (double)(model->n_trials * model->n_atoms * (AD_N_PARAMETERS - AD_CENTRE)));
}

/* A carrier that does not ride counts from the atom's centre, which has moved. And the atom's phase
 * follows its mean coefficient. */
static void turn_phase(fit *f, int64_t atom) {
    const ad_mixed_model *model = &f->model;
    atomdec_mixed_prior *prior = &f->priors[atom];
    double *means = prior->means, *own = model->parameters + AD_N_PARAMETERS * atom;
    const double shift = prior->rides ? 0 : f->moves[AD_N_PARAMETERS * atom + AD_CENTRE];
    const double angle = atan2(means[AD_ACROSS], means[AD_ALONG]);
    for (int64_t k = 0; k < model->n_trials; k++) {
        double *p = own + k * model->n;
        const double turn = (p[AD_OMEGA] - means[AD_OMEGA]) * shift - angle;
        const double c = cos(turn), s = sin(turn), along = p[AD_ALONG];
        p[AD_ALONG] = c * along - s * p[AD_ACROSS];
        p[AD_ACROSS] = s * along + c * p[AD_ACROSS];
    }
    means[AD_ALONG] = hypot(means[AD_ALONG], means[AD_ACROSS]);
    means[AD_ACROSS] = 0;
    prior->phase += angle + means[AD_OMEGA] * shift;
}

/* Returns how far the shapes moved. */
static double take_step(fit *f, double pace) {
    ad_mixed_model *model = &f->model;
    const int64_t n = model->n;
    ad_mixed_job job = ad_mixed_job_of(model);
    job.sums = memset(f->sums, 0, (size_t)ad_mixed_sums_size(n, model->n_bins) * sizeof(double));
    ad_mixed_run(job, model->kernels, &model->monitor);
    const ad_mixed_sums sums = ad_mixed_sums_in(f->sums, n);
    ad_mixed_solve_means(model, sums, f->step);
    const double size = ad_mixed_shape_size(f->step, n), share = fmin(pace, AD_MAX_STEP / size);
    for (int64_t i = 0; i < n; i++) f->step[i] *= share;

    find_departures(f);
    update_spreads(f, sums);
    move_means(f);
    const double own_motion = move_trials(f, pace);
    for (int64_t a = 0; a < model->n_atoms; a++) turn_phase(f, a);
    limit_spreads(f, 1);
    ad_mixed_update_noise(model, sums.power, f->least_noise, f->noise);
    return fmax(share * size, TRIALS_MOTION * own_motion);
}

static bool can_start(const ad_mixed_model *model, const atomdec_mixed_prior *prior) {
    const bool vanishes = prior->means[AD_OMEGA] == 0 && fabs(sin(prior->phase)) > 1e-6;
    return !vanishes && log(prior->max_sigma) > ad_mixed_least_width(model) - 1e-9;
}

static atomdec_status converge(fit *f, atomdec_mixed_report *report) {
    ad_mixed_model *model = &f->model;
    const int64_t n = model->n, n_samples = model->n_trials * model->n_times;
    for (int64_t a = 0; a < model->n_atoms; a++)
        if (!can_start(model, &f->priors[a])) return ATOMDEC_ERROR_OPTION;
    if (!ad_all_finite(model->parameters, model->n_trials * n)) return ATOMDEC_ERROR_NOT_FINITE;
    f->sums = AD_NEW(&model->pool, double, ad_mixed_sums_size(n, model->n_times));
    f->departures = AD_NEW(&model->pool, double, model->n_trials * n);
    f->step = AD_NEW(&model->pool, double, 4 * n);
    if (model->pool.failed) return ATOMDEC_ERROR_MEMORY;
    f->last_step = f->step + n, f->moves = f->step + 2 * n, f->work = f->step + 3 * n;
    model->monitor.total = (model->options.max_iter + 1) * model->n_trials;

    double energy = 0, pace = 1;
    for (int64_t i = 0; i < n_samples; i++) energy += ad_square(model->spectra[i]);
    f->least_noise = energy > 0 ? ROUNDING * energy / (double)n_samples : 1;
    limit_spreads(f, 0.5);
    ad_mixed_start_noise(model, f->least_noise, f->noise);
    while (!report->converged && report->n_iter < model->options.max_iter &&
           ad_mixed_outcome(model) == ATOMDEC_OK) {
        const double motion = take_step(f, pace);
        report->converged = ++report->n_iter >= MIN_STEPS && motion < model->options.tol;
        const bool turns_back = ad_mixed_shape_dot(f->step, f->last_step, n) < 0;
        pace = turns_back ? BRAKE * pace : fmin(RECOVERY * pace, 1);
        memcpy(f->last_step, f->step, (size_t)n * sizeof(double));
    }
    return ad_mixed_outcome(model);
}

atomdec_status atomdec_mixed_fit(atomdec_mixed_prior *priors, int64_t n_atoms, const double *gains,
                                 const double *spectra, int64_t n_trials, int64_t n_times,
                                 const atomdec_mixed_options *options, double *parameters,
                                 double *noise, atomdec_mixed_report *report,
                                 const atomdec_run_options *run) {
    fit f = {{priors, n_atoms, gains, spectra, n_trials, n_times, parameters, .noise = noise},
             priors,
             .noise = noise};
    atomdec_status status = ad_mixed_start(&f.model, options, run);
    atomdec_mixed_report outcome = {0};
    if (status == ATOMDEC_OK) status = converge(&f, &outcome);
    if (report) *report = outcome;
    ad_pool_free(&f.model.pool);
    return status;
}
