/* A mixed model with its trials: what fitting it and measuring with it share. */
#ifndef AD_MIXED_MODEL_H
#define AD_MIXED_MODEL_H

#include "mixed/mixed.h"

/* One step moves a shape by at most this many units, where the linearisation still holds. */
#define AD_MAX_STEP 0.5

typedef struct {
    const atomdec_mixed_prior *priors;
    int64_t n_atoms;
    const double *gains, *spectra;
    int64_t n_trials, n_times;
    double *parameters;
    const double *noise;

    int64_t n, n_bins; /* the parameters of a trial; the bins that count */
    atomdec_mixed_options options;
    const ad_mixed_kernels *kernels;
    ad_pool pool;
    ad_monitor monitor;
    atomdec_mixed_atom *atoms; /* [n_atoms] */
    double *units, *limits;    /* [n]; the limits are how far a trial may depart */
    atomdec_mixed_problems at; /* without derivatives and misfits */
} ad_mixed_model;

/* Set the fields from priors to noise first. Free the pool whatever the status. */
atomdec_status ad_mixed_start(ad_mixed_model *self, const atomdec_mixed_options *options,
                              const atomdec_run_options *run);

/* Brings the atoms, units and limits up to date with the priors. */
void ad_mixed_update(ad_mixed_model *self);

/* The job that fills `at` for all trials. */
ad_mixed_job ad_mixed_job_of(const ad_mixed_model *self);

/* Of a symmetric matrix, [n][n]. */
void ad_mixed_apply(const double *matrix, const double *vector, int64_t n, double *out);

/* Moves a trial toward a departure from the means, [n], which becomes the step taken, in units. */
void ad_mixed_step_trial(const ad_mixed_model *self, int64_t trial, double pace, double *departure);

/* The greatest of the centres', frequencies' and widths' steps; the product of two such steps. */
double ad_mixed_shape_size(const double *step, int64_t n);
double ad_mixed_shape_dot(const double *a, const double *b, int64_t n);

/* The first error, or ATOMDEC_ERROR_NOT_FINITE if the numbers have overflowed. */
atomdec_status ad_mixed_outcome(ad_mixed_model *self);

bool ad_all_finite(const double *values, int64_t count);

AD_INLINE double ad_mixed_mean(const ad_mixed_model *self, int64_t i) {
    return self->priors[i / AD_N_PARAMETERS].means[i % AD_N_PARAMETERS];
}

/* The step of the means, [n] in units, within their bounds. Failure is left in the monitor. */
void ad_mixed_solve_means(ad_mixed_model *self, ad_mixed_sums sums, double *step);

double ad_mixed_least_width(const ad_mixed_model *self);

/* Moves one atom's means, which a linear bound holds only roughly, inside. */
void ad_mixed_confine(const ad_mixed_model *self, atomdec_mixed_prior *prior);

/* Both set n_bins and the noise, [n_times]: from the misfit of the start, or from a step's power
 * over the former noise's. Failure is left in the monitor. */
void ad_mixed_start_noise(ad_mixed_model *self, double least, double *noise);
void ad_mixed_update_noise(ad_mixed_model *self, const double *power, double least, double *noise);

#endif
