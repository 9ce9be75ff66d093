#include "pursuit/search.h"

/* Clipping and the contrast's two terms stretch a change of the coefficients by less than this. */
static const float CONTRAST_STRETCH = 8;

/* Beyond this many deviations, two atoms overlap by less than float32 can show. */
static const double OVERLAP_REACH = 6;

/* The next winner is seldom far below the last one. */
static const float THRESHOLD_SHARE = 0.93f;

static void update_tree(ad_search *self, int64_t cell) {
    int64_t lanes = self->plan->scan->lanes, node = self->n_leaves + cell;
    float *tree = self->tree, best = 0;
    for (int64_t i = cell * lanes; i < (cell + 1) * lanes; i++)
        best = self->bounds[i] > best ? self->bounds[i] : best;
    for (; node >= 1 && tree[node] != best; node /= 2) {
        tree[node] = best;
        best = tree[node ^ 1] > best ? tree[node ^ 1] : best;
    }
}

static uint32_t all_frames(const ad_scale *scale, int64_t cell, int64_t lanes) {
    return (1u << ad_min(lanes, scale->n_frames - cell * lanes)) - 1;
}

static void record_scores(ad_search *self, int64_t scale_index, int64_t cell, uint32_t frames,
                          const float *energies) {
    const ad_scale *scale = &self->plan->scales[scale_index];
    int64_t lanes = self->plan->scan->lanes, first = (scale->first_cell + cell) * lanes;
    float roots[AD_PADDING];
    int32_t bins[AD_PADDING];
    self->plan->scan->rank(scale, cell, energies,
                           self->weighting ? &self->contrasts[scale_index] : NULL, roots, bins);
    for (int64_t lane = 0; lane < lanes; lane++)
        if (frames >> lane & 1) {
            self->bounds[first + lane] = roots[lane];
            self->bins[first + lane] = bins[lane];
        }
    self->stale[scale->first_cell + cell] &= ~frames;
}

static void measure_scale(ad_search *self, const ad_scale *scale, const ad_search_worker *own) {
    const ad_scan_kernels *scan = self->plan->scan;
    if (scale->filter.inverse)
        scan->measure_filtered(self->plan, scale, &self->input, &own->scan, own->energies);
    for (int64_t cell = 0; !scale->filter.inverse && cell < scale->n_cells; cell++)
        scan->measure(scale, cell, all_frames(scale, cell, scan->lanes), &self->input, &own->scan,
                      own->energies + cell * 2 * scale->n_bins * scan->lanes);
}

static void record_scale(ad_search *self, int64_t scale_index, const float *energies) {
    const ad_scale *scale = &self->plan->scales[scale_index];
    int64_t lanes = self->plan->scan->lanes;
    for (int64_t cell = 0; cell < scale->n_cells; cell++)
        record_scores(self, scale_index, cell, all_frames(scale, cell, lanes),
                      energies + cell * 2 * scale->n_bins * lanes);
}

/* The first scan of a scale under the contrast score, which also fixes its background. */
static void scan_background(void *context, int64_t worker, int64_t scale_index) {
    ad_search *self = context;
    const ad_scale *scale = &self->plan->scales[scale_index];
    const ad_search_worker *own = &self->workers[worker];
    int64_t lanes = self->plan->scan->lanes, cell_size = 2 * scale->n_bins * lanes;
    measure_scale(self, scale, own);
    ad_scale_contrast *contrast = &self->contrasts[scale_index];
    float least = INFINITY;
    for (int64_t bin = 0; bin < scale->n_bins; bin++) {
        for (int64_t cell = 0, frame = 0; cell < scale->n_cells; cell++) {
            const float *total = own->energies + cell * cell_size + 2 * bin * lanes;
            for (int64_t lane = 0; lane < lanes && frame < scale->n_frames; lane++)
                own->frames[frame++] = (ad_energies){total[lane], total[lanes + lane]};
        }
        ad_track track = {own->frames,        {scale->leaks[0], scale->leaks[1]}, scale->n_frames,
                          (double)scale->hop, ad_scale_omega(scale, bin),         scale->sigma};
        ad_background background = contrast->backgrounds[bin] =
            ad_background_estimate(&track, self->input.n_trials, self->weighting, own->sorted);
        least = fminf(least, background.noise);
    }
    self->slopes[scale_index] = CONTRAST_STRETCH / sqrtf(least);
    record_scale(self, scale_index, own->energies);
    contrast->has_ceilings = true;
}

static uint32_t due_frames(const ad_search *self, int64_t cell) {
    int64_t lanes = self->plan->scan->lanes;
    uint32_t high = 0;
    for (int64_t lane = 0; lane < lanes; lane++)
        high |= (uint32_t)(self->bounds[cell * lanes + lane] >= self->threshold) << lane;
    return high & self->stale[cell];
}

static void scan_queued(void *context, int64_t worker, int64_t item) {
    ad_search *self = context;
    int64_t cell = self->queue[item], scale_index = self->plan->cell_scale[cell];
    const ad_scale *scale = &self->plan->scales[scale_index];
    const ad_search_worker *own = &self->workers[worker];
    if (scale->filter.inverse) {
        measure_scale(self, scale, own);
        record_scale(self, scale_index, own->energies);
        return;
    }
    /* Where the lanes are frames, all of them come for the price of one. */
    uint32_t frames = scale->fft && !self->input.lanes ? self->stale[cell] : due_frames(self, cell);
    cell -= scale->first_cell;
    self->plan->scan->measure(scale, cell, frames, &self->input, &own->scan, own->energies);
    record_scores(self, scale_index, cell, frames, own->energies);
}

/* `samples` is the length of signal that the items' frames stand for, all together. */
static void run_items(ad_search *self, int64_t n_items, double samples, ad_task task) {
    double cycles = 4 * samples * (double)self->input.n_trials;
    int64_t n_workers = ad_min(self->n_workers, ad_worker_count(self->monitor, n_items, cycles));
    if (n_workers > 1) {
        ad_parallel_for(self->monitor, n_workers, n_items, task, self);
        return;
    }
    for (int64_t i = 0; i < n_items && ad_monitor_advance(self->monitor, self->caller, 0); i++)
        task(self, 0, i);
}

/* Returns the length of signal that the queued frames stand for. */
static double queue_due_cells(ad_search *self, int64_t node) {
    if (self->tree[node] < self->threshold) return 0;
    if (node < self->n_leaves) {
        double samples = queue_due_cells(self, 2 * node);
        return samples + queue_due_cells(self, 2 * node + 1);
    }
    int64_t cell = node - self->n_leaves;
    uint32_t frames = due_frames(self, cell);
    const ad_scale *scale = &self->plan->scales[self->plan->cell_scale[cell]];
    /* A filter scans its whole scale, under the name of the first cell. */
    if (scale->filter.inverse) cell = scale->first_cell;
    if (!frames || (self->n_queued && self->queue[self->n_queued - 1] == cell)) return 0;
    self->queue[self->n_queued++] = cell;
    return (double)(scale->filter.inverse ? scale->n_frames
                                          : __builtin_popcount(frames) * scale->hop);
}

static void scan_due_cells(ad_search *self) {
    self->n_queued = 0;
    double samples = queue_due_cells(self, 1);
    run_items(self, self->n_queued, samples, scan_queued);
    for (int64_t i = 0; i < self->n_queued; i++) {
        const ad_scale *scale = &self->plan->scales[self->plan->cell_scale[self->queue[i]]];
        for (int64_t c = 0; c < (scale->filter.inverse ? scale->n_cells : 1); c++)
            update_tree(self, self->queue[i] + c);
    }
}

bool ad_search_best(ad_search *self, ad_gabor *best) {
    const atomdec_pursuit_plan *plan = self->plan;
    int64_t lanes = plan->scan->lanes;
    plan->scan->transform(plan, &self->input, self->workers[0].scan.samples);
    while (self->tree[1] > 0 && ad_monitor_status(self->monitor) == ATOMDEC_OK) {
        float top = self->tree[1];
        int64_t node = 1, lane = 0;
        while (node < self->n_leaves) node = 2 * node + (self->tree[2 * node] != top);
        int64_t cell = node - self->n_leaves;
        while (self->bounds[cell * lanes + lane] != top) lane++;
        if (!(self->stale[cell] >> lane & 1)) {
            const ad_scale *scale = &plan->scales[plan->cell_scale[cell]];
            int64_t centre = ad_scale_centre(scale, (cell - scale->first_cell) * lanes + lane);
            *best =
                (ad_gabor){(double)centre, ad_scale_omega(scale, self->bins[cell * lanes + lane]),
                           scale->sigma};
            self->threshold = THRESHOLD_SHARE * top;
            return true;
        }
        if (top < self->threshold) self->threshold = THRESHOLD_SHARE * top;
        scan_due_cells(self);
    }
    return false;
}

/* The product of two atoms is a Gaussian of this width times a wave of frequency `gap`. Bounds its
 * sum over all samples, and, by Abel's inequality, what an end at its peak would cut off. */
static void bound_product(double width, double gap, ad_overlap *overlap) {
    double sum = sqrt(2 * AD_PI) * width;
    double spectrum = exp(-0.5 * fmin(ad_square(width * gap), 60)) +
                      2 * exp(-0.5 * fmin(ad_square(width * (2 * AD_PI - gap)), 60));
    /* The small constant stands for the tails that the scan's windows lack. */
    overlap->whole += (float)(width < 1 ? 1 + sum : sum * (spectrum + 1e-5));
    overlap->cut += (float)(sum * sin(gap / 2) > 2 ? 1 / sin(gap / 2) : sum / 2);
    overlap->most += (float)(1 + sum);
}

static void raise_bounds(ad_search *self, int64_t scale_index, ad_gabor gabor, double jitter,
                         double amplitude) {
    const ad_scale *scale = &self->plan->scales[scale_index];
    double variance = ad_square(scale->sigma) + ad_square(gabor.sigma);
    double width = scale->sigma * gabor.sigma / sqrt(variance);
    ad_overlap overlap = {.centre = gabor.centre,
                          .jitter = (float)jitter,
                          .rate = (float)(0.5 / variance),
                          .pull = (float)(ad_square(gabor.sigma) / variance),
                          .edge_rate = (float)(0.5 / (width * width)),
                          .size = (float)(amplitude / 2) * self->slopes[scale_index]};
    /* A real atom is two complex ones of half its amplitude, at plus and minus its frequency. */
    double low = ad_scale_omega(scale, 0), high = ad_scale_omega(scale, scale->n_bins - 1);
    bound_product(width, fmax(0, fmax(low - gabor.omega, gabor.omega - high)), &overlap);
    bound_product(width, fmin(low + gabor.omega, 2 * AD_PI - high - gabor.omega), &overlap);

    int64_t lanes = self->plan->scan->lanes;
    double reach = OVERLAP_REACH * sqrt(variance) + jitter;
    double offset = gabor.centre - (double)scale->first_centre, last = (double)scale->n_frames - 1;
    int64_t from = (int64_t)ad_clamp((offset - reach) / (double)scale->hop, 0, last);
    int64_t to = (int64_t)ad_clamp((offset + reach) / (double)scale->hop, 0, last);
    for (int64_t cell = from / lanes; cell <= to / lanes; cell++) {
        int64_t index = scale->first_cell + cell;
        self->plan->scan->raise(scale, cell, self->plan->n_times, &overlap,
                                self->bounds + index * lanes);
        self->stale[index] = all_frames(scale, cell, lanes);
        update_tree(self, index);
    }
}

void ad_search_invalidate(ad_search *self, ad_gabor gabor, double jitter, double amplitude) {
    double reach = AD_EXACT_REACH * gabor.sigma + jitter + 1, n_times = (double)self->plan->n_times;
    self->plan->scan->refresh(self->residual, self->weighting ? self->weighting->weights : NULL,
                              (int64_t)fmax(0, gabor.centre - reach),
                              (int64_t)fmin(n_times, gabor.centre + reach + 1), &self->input);
    for (int64_t s = 0; s < self->plan->n_scales; s++)
        raise_bounds(self, s, gabor, jitter, amplitude);
}

static void allocate_workers(ad_search *self, ad_pool *pool) {
    const atomdec_pursuit_plan *plan = self->plan;
    int64_t lanes = plan->scan->lanes;
    int64_t samples = 0, coefficients = 0, bins = 0, energies = 0, frames = 0;
    for (const ad_scale *scale = plan->scales; scale < plan->scales + plan->n_scales; scale++) {
        const ad_fft *inverse = scale->filter.inverse;
        const ad_real_fft *forward =
            inverse ? plan->spectra[scale->filter.spectrum].fft : scale->fft;
        int64_t n_terms = ad_scan_terms(&self->input, scale, lanes);
        samples = ad_max(samples, forward ? forward->n : 0);
        coefficients = ad_max(coefficients, n_terms * (inverse ? inverse->n : scale->n_bins));
        bins = ad_max(bins, self->input.lanes ? scale->n_bins : 0);
        energies =
            ad_max(energies, scale->n_bins * (self->weighting || inverse ? scale->n_cells : 1));
        frames = ad_max(frames, self->weighting ? scale->n_frames : 0);
    }
    self->workers = AD_NEW(pool, ad_search_worker, self->n_workers);
    for (int64_t w = 0; self->workers && w < self->n_workers; w++) {
        ad_search_worker *worker = &self->workers[w];
        worker->scan.samples = AD_NEW(pool, float, samples *lanes);
        worker->scan.coefficients = AD_NEW(pool, float, 2 * coefficients * lanes);
        worker->scan.moments = AD_NEW(pool, float, 5 * bins * lanes);
        worker->energies = AD_NEW(pool, float, 2 * energies * lanes);
        worker->frames = AD_NEW(pool, ad_energies, frames);
        worker->sorted = AD_NEW(pool, double, frames);
    }
}

static void allocate(ad_search *self, ad_pool *pool) {
    const atomdec_pursuit_plan *plan = self->plan;
    int64_t lanes = plan->scan->lanes, n_trials = self->residual->n_trials;
    ad_scan_input *input = &self->input;
    *input = (ad_scan_input){.n_trials = n_trials,
                             .n_times = plan->n_times,
                             .stride = ad_round_up(plan->n_times, AD_PADDING) + AD_PADDING,
                             .robust = self->weighting != NULL};
    input->rows = AD_NEW(pool, float, n_trials * input->stride);
    bool by_lanes = plan->options.n_xi == 0 && 2 * n_trials >= lanes;
    int64_t n_lanes = ad_round_up(n_trials, lanes);
    for (int i = 0; i < AD_N_SPECTRA; i++) {
        input->spectra[i] = AD_NEW(pool, float, 2 * n_lanes * plan->spectra[i].n_bins);
        by_lanes |= plan->spectra[i].fft != NULL;
    }
    if (by_lanes) input->lanes = AD_NEW(pool, float, n_lanes * plan->n_times);
    allocate_workers(self, pool);

    self->contrasts = AD_NEW(pool, ad_scale_contrast, plan->n_scales);
    for (int64_t s = 0; self->weighting && self->contrasts && s < plan->n_scales; s++) {
        const ad_scale *scale = &plan->scales[s];
        ad_scale_contrast *contrast = &self->contrasts[s];
        contrast->backgrounds = AD_NEW(pool, ad_background, scale->n_bins);
        contrast->spread_factor = ad_spread_factor(n_trials);
        contrast->ceilings = AD_NEW(pool, float, scale->n_cells * scale->n_bins * lanes);
    }
    self->slopes = AD_NEW(pool, float, plan->n_scales);
    self->bounds = AD_NEW(pool, float, plan->n_cells *lanes);
    self->bins = AD_NEW(pool, int32_t, plan->n_cells *lanes);
    self->stale = AD_NEW(pool, uint32_t, plan->n_cells);
    self->queue = AD_NEW(pool, int64_t, plan->n_cells);
    for (self->n_leaves = 1; self->n_leaves < plan->n_cells;) self->n_leaves *= 2;
    self->tree = AD_NEW(pool, float, 2 * self->n_leaves);
}

static void mark_all_stale(ad_search *self) {
    const atomdec_pursuit_plan *plan = self->plan;
    int64_t lanes = plan->scan->lanes;
    plan->scan->refresh(self->residual, self->weighting ? self->weighting->weights : NULL, 0,
                        plan->n_times, &self->input);
    self->threshold = INFINITY;
    for (int64_t s = 0; s < plan->n_scales; s++) {
        const ad_scale *scale = &plan->scales[s];
        for (int64_t cell = 0; cell < scale->n_cells; cell++)
            self->stale[scale->first_cell + cell] = all_frames(scale, cell, lanes);
        for (int64_t frame = 0; frame < scale->n_frames; frame++)
            self->bounds[scale->first_cell * lanes + frame] = INFINITY;
    }
}

void ad_search_reset(ad_search *self) {
    mark_all_stale(self);
    for (int64_t cell = 0; cell < self->plan->n_cells; cell++) update_tree(self, cell);
}

void ad_search_init(ad_search *self, ad_pool *pool) {
    const atomdec_pursuit_plan *plan = self->plan;
    allocate(self, pool);
    if (pool->failed) return;
    mark_all_stale(self);
    for (int64_t s = 0; s < plan->n_scales; s++) self->slopes[s] = 1;
    if (self->weighting) {
        plan->scan->transform(plan, &self->input, self->workers[0].scan.samples);
        run_items(self, plan->n_scales, (double)(plan->n_scales * plan->n_times), scan_background);
    }
    for (int64_t cell = 0; cell < plan->n_cells; cell++) update_tree(self, cell);
}
