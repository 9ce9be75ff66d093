#include "parafac/passes.h"

/* A chunk's sums stay a small share of its slices. */
enum { MAX_CHUNKS = 32, SLICES_A_COMPONENT = 32 };

static size_t sums_size(const ad_passes *self) {
    const atomdec_tensor *tensor = self->pass.tensor;
    return (size_t)(self->pass.problem.rank * tensor->stride) * ad_real_size(tensor->precision);
}

atomdec_status ad_passes_start(ad_passes *self, ad_model *model, ad_pool *pool, ad_monitor *monitor,
                               const atomdec_tensor *tensor, int64_t rank,
                               const atomdec_run_options *run) {
    if (!tensor) return ATOMDEC_ERROR_NULL;
    if (rank < 1 || rank > ATOMDEC_MAX_RANK) return ATOMDEC_ERROR_SIZE;
    atomdec_status status = ad_monitor_start(monitor, run);
    if (status != ATOMDEC_OK) return status;
    *model = (ad_model){tensor->n_modes, rank, tensor->shape, .long_mode = tensor->long_mode};
    ad_model_allocate(model, pool);

    *self = (ad_passes){.pass = {tensor, {.rank = rank}, .n_imputations = 1}, .monitor = monitor};
    self->n_chunks = ad_min(MAX_CHUNKS, ad_ceil_div(tensor->n_slices, SLICES_A_COMPONENT * rank));
    double cycles = (double)(tensor->n_slices * tensor->stride) * (1 + (double)rank / 4);
    self->n_workers = ad_worker_count(monitor, self->n_chunks, cycles);
    self->scratch = AD_NEW(pool, ad_block_scratch, self->n_workers);
    for (int64_t w = 0; self->scratch && w < self->n_workers; w++) {
        self->scratch[w].products = AD_NEW(pool, double, rank * AD_BLOCK);
        self->scratch[w].weights = AD_NEW(pool, double, rank * AD_BLOCK);
        self->scratch[w].lanes = ad_pool_alloc(pool, rank * AD_BLOCK * tensor->kernels->lanes,
                                               ad_real_size(tensor->precision));
    }
    self->pass.templates = self->templates = ad_pool_alloc(pool, 1, sums_size(self));
    self->chunk_sums = ad_pool_alloc(pool, self->n_chunks, sums_size(self));
    self->imputed = AD_NEW(pool, double, self->n_chunks);
    self->sums = AD_NEW(pool, double, rank * tensor->stride);
    return pool->failed ? ATOMDEC_ERROR_MEMORY : ATOMDEC_OK;
}

static void run_chunk(void *context, int64_t worker, int64_t chunk) {
    ad_passes *self = context;
    const ad_pass *pass = &self->pass;
    const ad_parafac_kernels *kernels = pass->tensor->kernels;
    const ad_block_scratch *scratch = &self->scratch[worker];
    void *sums = memset(self->chunk_sums + (size_t)chunk * sums_size(self), 0, sums_size(self));
    int64_t n_blocks = pass->tensor->n_blocks, end = n_blocks * (chunk + 1) / self->n_chunks;
    double imputed = 0;
    for (int64_t block = n_blocks * chunk / self->n_chunks;
         block < end && ad_monitor_advance(self->monitor, worker, 0); block++) {
        if (self->kind == AD_SWEEP)
            imputed += kernels->sweep(pass, block, scratch, sums);
        else if (self->kind == AD_PROJECT)
            kernels->project(pass, block, scratch, sums);
        else
            kernels->compare(pass, block, scratch, sums, self->by_slice + block * AD_BLOCK);
    }
    self->imputed[chunk] = imputed;
}

double ad_passes_run(ad_passes *self, const ad_model *model, ad_pass_kind kind) {
    const atomdec_tensor *tensor = self->pass.tensor;
    const atomdec_precision precision = tensor->precision;
    const int64_t size = model->rank * tensor->stride;
    double *restrict sums = self->sums;
    memset(sums, 0, (size_t)size * sizeof(double));
    for (int64_t r = 0; kind != AD_PROJECT && r < model->rank; r++)
        ad_model_template(model, r, 0, model->n_modes, sums + r * tensor->stride);
    for (int64_t i = 0; i < size; i++) ad_set_real(self->templates, precision, i, sums[i]);
    self->pass.scores = model->factors[model->long_mode];
    self->kind = kind;
    ad_parallel_for(self->monitor, self->n_workers, self->n_chunks, run_chunk, self);

    double imputed = 0, gain = kind == AD_COMPARE ? 1 : 1 / tensor->scale;
    memset(sums, 0, (size_t)size * sizeof(double));
    for (int64_t chunk = 0; chunk < self->n_chunks; chunk++) {
        const void *part = self->chunk_sums + (size_t)chunk * sums_size(self);
        for (int64_t i = 0; i < size; i++) sums[i] += gain * ad_get_real(part, precision, i);
        imputed += self->imputed[chunk];
    }
    return imputed;
}
