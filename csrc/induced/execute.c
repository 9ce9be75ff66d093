/* Runs the kernels of induced.h on threads. */
#include "induced/kernel.h"
#include "runtime/dispatch.h"
#include "runtime/parallel.h"

typedef struct {
    ad_induced_kernel kernel;
    const void *call;
    int64_t n_items, scratch_size;
    double cycles; /* of one item */
    void **scratch;
    ad_monitor monitor;
} schedule;

static void run_item(void *context, int64_t worker, int64_t item) {
    schedule *s = context;
    s->kernel(s->call, item, s->scratch[worker]);
    ad_monitor_advance(&s->monitor, worker, 1);
}

static atomdec_status run_schedule(schedule *s, int64_t width, const atomdec_run_options *run) {
    const atomdec_status status = ad_monitor_start(&s->monitor, run);
    if (status != ATOMDEC_OK) return status;
    s->monitor.total = s->n_items;
    const int64_t n_workers =
        ad_worker_count(&s->monitor, s->n_items, s->cycles * (double)s->n_items);
    ad_pool pool = {0};
    s->scratch = AD_NEW(&pool, void *, n_workers);
    for (int64_t i = 0; !pool.failed && i < n_workers; i++)
        s->scratch[i] = ad_pool_alloc(&pool, s->scratch_size, (size_t)width * sizeof(float));
    if (pool.failed) ad_monitor_fail(&s->monitor, ATOMDEC_ERROR_MEMORY);
    ad_parallel_for(&s->monitor, n_workers, s->n_items, run_item, s);
    ad_pool_free(&pool);
    return ad_monitor_status(&s->monitor);
}

atomdec_status ad_induced_coefficients(const ad_evoked_dictionary *d, const float *spectra,
                                       int64_t n_signals, const float *gains, float *out,
                                       const atomdec_run_options *run) {
    const ad_kernels *all = ad_select_kernels();
    if (!all) return ATOMDEC_ERROR_SIMD;
    const ad_coefficients_call call = {d, spectra, gains, n_signals, out};
    schedule s = {.kernel = all->induced->coefficients,
                  .call = &call,
                  .n_items = ad_ceil_div(n_signals, all->induced->width),
                  .scratch_size = d->n_bins + d->longest + 2 * d->n_shapes,
                  .cycles = 10 * (double)d->n_bins + 60 * (double)d->n_shapes};
    return run_schedule(&s, all->induced->width, run);
}

atomdec_status ad_induced_log_power(const ad_evoked_dictionary *d, const ad_log_power_job *job,
                                    const atomdec_run_options *run) {
    const ad_kernels *all = ad_select_kernels();
    if (!all) return ATOMDEC_ERROR_SIMD;
    const ad_log_power_call call = {d, job};
    schedule s = {.kernel = all->induced->log_power,
                  .call = &call,
                  .n_items = job->n_rows * ad_ceil_div(job->n_blocks, all->induced->width),
                  .scratch_size = d->n_bins + d->longest + d->n_shapes + job->sums.n_sums,
                  .cycles = (double)job->block_length *
                            (10 * (double)d->n_bins + 70 * (double)d->n_shapes)};
    return run_schedule(&s, all->induced->width, run);
}

atomdec_status ad_induced_flip_maxima(const float *values, const float *scales, int64_t n_tests,
                                      int64_t n_blocks, const float *signs, int64_t n_flips,
                                      bool two_sided, float *out, const atomdec_run_options *run) {
    const ad_kernels *all = ad_select_kernels();
    if (!all) return ATOMDEC_ERROR_SIMD;
    const ad_flips_call call = {values, scales, signs, n_tests, n_blocks, n_flips, two_sided, out};
    schedule s = {.kernel = all->induced->flip_maxima,
                  .call = &call,
                  .n_items = ad_ceil_div(n_flips, all->induced->width),
                  .scratch_size = n_blocks,
                  .cycles = (double)n_tests * (double)n_blocks};
    return run_schedule(&s, all->induced->width, run);
}
