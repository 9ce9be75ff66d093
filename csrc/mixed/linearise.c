/* Plans the DCT, and runs the trials on threads. */
#include "mixed/mixed.h"
#include "runtime/dispatch.h"
#include "runtime/parallel.h"

typedef struct {
    ad_mixed_job job;
    const ad_mixed_kernels *kernels;
    ad_monitor monitor;
    ad_mixed_scratch *scratch;
} call;

static void run_lanes(void *context, int64_t worker, int64_t item) {
    call *c = context;
    c->kernels->linearise(&c->job, item * c->kernels->lanes, &c->scratch[worker]);
    ad_monitor_advance(&c->monitor, worker, 1);
}

static void plan_dct(call *c, ad_pool *pool, const double *gains) {
    ad_mixed_job *job = &c->job;
    const int64_t n = job->n_bins;
    job->dft = c->kernels->plan_dft(pool, n);
    double *turns = AD_NEW(pool, double, 2 * n);
    ad_roots roots;
    if (!ad_roots_init(&roots, pool, 4 * n)) return;
    for (int64_t k = 0; k < n; k++) {
        const double size = gains[k] * sqrt((double)job->n_times / (k ? 2 : 4)) / (double)n;
        ad_root(&roots, k, &turns[2 * k], &turns[2 * k + 1]);
        turns[2 * k] *= size, turns[2 * k + 1] *= size;
    }
    job->turns = turns;
}

atomdec_status atomdec_mixed_linearise(const atomdec_mixed_atom *atoms, int64_t n_atoms,
                                       int64_t n_times, const double *gains, int64_t n_bins,
                                       const double *parameters, const double *spectra,
                                       int64_t n_trials, double loud,
                                       const atomdec_mixed_problems *problems,
                                       const atomdec_run_options *run) {
    if (!atoms || !gains || !parameters || !problems) return ATOMDEC_ERROR_NULL;
    if (!ad_valid_length(n_atoms) || !ad_valid_length(n_times) || n_bins > n_times)
        return ATOMDEC_ERROR_SIZE;
    const int64_t n = AD_N_PARAMETERS * n_atoms;
    if (!ad_valid_shape(n_trials, n, n_bins) || !ad_valid_shape(n_trials, n, n))
        return ATOMDEC_ERROR_SIZE;
    bool valid = loud > 0 && isfinite(loud);
    for (int64_t a = 0; a < n_atoms; a++) valid &= atoms[a].sigma > 0 && isfinite(atoms[a].sigma);
    if (!valid) return ATOMDEC_ERROR_OPTION;
    const ad_kernels *kernels = ad_select_kernels();
    if (!kernels) return ATOMDEC_ERROR_SIMD;
    call c = {
        {atoms, n_atoms, n_times, n_bins, n_trials, parameters, spectra, loud, .out = *problems},
        .kernels = kernels->mixed};
    atomdec_status status = ad_monitor_start(&c.monitor, run);
    if (status != ATOMDEC_OK) return status;

    const int64_t lanes = c.kernels->lanes,
                  n_items = c.monitor.total = ad_ceil_div(n_trials, lanes);
    const double cycles = (double)(n_items * n * n_bins) * (20 + (double)n / 4);
    const int64_t n_workers = ad_worker_count(&c.monitor, n_items, cycles);
    const size_t vector = (size_t)lanes * sizeof(double);
    ad_pool pool = {0};
    plan_dct(&c, &pool, gains);
    c.scratch = AD_NEW(&pool, ad_mixed_scratch, n_workers);
    for (int64_t worker = 0; !pool.failed && worker < n_workers; worker++)
        c.scratch[worker] = (ad_mixed_scratch){
            ad_pool_alloc(&pool, 3 * c.job.dft.fft->n, 2 * vector),
            ad_pool_alloc(&pool, c.job.dft.fft->n, 2 * vector),
            ad_pool_alloc(&pool, (n + 1) * n_bins, vector),
            ad_pool_alloc(&pool, (n + 1) * (n + 1), vector), ad_pool_alloc(&pool, n * n, vector)};
    if (pool.failed) ad_monitor_fail(&c.monitor, ATOMDEC_ERROR_MEMORY);
    ad_parallel_for(&c.monitor, n_workers, n_items, run_lanes, &c);
    ad_pool_free(&pool);
    return ad_monitor_status(&c.monitor);
}
