/* The fused Morlet convolution: from samples to coefficients, power or phase coherence. */
#include <float.h>

#include "fft/kernel.h"
#include "morlet/morlet.h"

/* Interpolated power is exact to a share of its row's peak. Beyond this ratio of peak to trough,
 * as beside an artifact or a large offset, the troughs would lose their digits. */
static const real MAX_POWER_RANGE = (real)(AD_BITS == 32 ? 1e4 : 1e8);
static const real SMALLEST = (real)(AD_BITS == 32 ? FLT_MIN : DBL_MIN);

typedef struct {
    const ad_morlet_job *job;
    const ad_morlet_batch *batch;
    const ad_morlet_group *group;
    const ad_morlet_scratch *scratch;
} task;

static bool may_go_on(const task *t) {
    return ad_monitor_advance(t->job->monitor, t->scratch->worker, 0);
}

/* Where each lane's block lies. An idle lane reads a neighbour's, with no gain. */
typedef struct {
    const real *signals[LANES], *means[LANES];
    int64_t starts[LANES], n_times;
    int64_t first_whole, last_whole; /* the tiles that no end cuts in any lane */
    vec gains;
} blocks;

static blocks locate(const task *t, int64_t first_trial) {
    const ad_morlet_job *job = t->job;
    const ad_morlet_group *group = t->group;
    const int64_t n_times = job->plan->n_times;
    blocks in = {.n_times = n_times, .last_whole = INT64_MAX};
    for (int lane = 0; lane < LANES; lane++) {
        int64_t row = lane / t->batch->fold, trial = first_trial + lane % t->batch->fold;
        const bool used = row < t->batch->n_rows && trial < job->n_trials;
        row = t->batch->first_row + (row < t->batch->n_rows ? row : 0);
        const int64_t signal = row / group->n_blocks;
        const int64_t index = (used ? trial : first_trial) * job->n_signals + signal;
        in.signals[lane] = (const real *)job->data + index * n_times;
        in.means[lane] = job->mean ? (const real *)job->mean + signal * n_times : NULL;
        in.starts[lane] = job->plan->origin - group->lead + row % group->n_blocks * group->hop;
        in.first_whole = ad_max(in.first_whole, -in.starts[lane]);
        in.last_whole = ad_min(in.last_whole, n_times - LANES - in.starts[lane]);
        in.gains[lane] = !used ? 0 : job->gains ? ((const real *)job->gains)[signal] : 1;
    }
    return in;
}

AD_INLINE void read_tile(const blocks *in, int64_t n, vec *samples, const bool whole) {
    vec tile[LANES];
    UNROLL
    for (int lane = 0; whole && lane < LANES; lane++) {
        const int64_t at = in->starts[lane] + n;
        tile[lane] = load(in->signals[lane] + at);
        if (in->means[0]) tile[lane] -= load(in->means[lane] + at);
    }
    for (int lane = 0; !whole && lane < LANES; lane++) {
        const int64_t at = in->starts[lane] + n;
        tile[lane] = load_clipped(in->signals[lane], at, in->n_times);
        if (in->means[0]) tile[lane] -= load_clipped(in->means[lane], at, in->n_times);
    }
    transpose(tile);
    UNROLL
    for (int i = 0; i < LANES; i++) samples[n + i] = tile[i] * in->gains;
}

/* Puts one block in each lane, from trial first_trial on, and leaves their spectra in `bins`. */
static void analyse(const task *t, int64_t first_trial, cvec *bins) {
    const ad_morlet_group *group = t->group;
    const blocks in = locate(t, first_trial);
    const int64_t longest = in.n_times - (t->job->plan->origin - group->lead);
    const int64_t n_read = ad_min(ad_round_up(longest, LANES), group->n_fft);
    vec *samples = t->scratch->samples;
    for (int64_t n = 0; n < n_read; n += LANES) {
        if (n >= in.first_whole && n <= in.last_whole)
            read_tile(&in, n, samples, true);
        else
            read_tile(&in, n, samples, false);
    }
    memset(samples + n_read, 0, (size_t)(group->n_fft - n_read) * sizeof(vec));

    real_fft_forward(group->forward, samples);
    real_fft_bins(group->forward, samples, group->first_bin, group->n_bins, bins);
}

AD_INLINE fft_band spectrum_of(const task *t, const ad_morlet_band *band) {
    return (fft_band){(cvec *)t->scratch->spectrum + (band->first_bin - t->group->first_bin),
                      band->weights, band->n_bins};
}

static void filter(const task *t, const ad_morlet_band *band) {
    const fft_band source = spectrum_of(t, band);
    for (int64_t i = 0; i < source.n_bins; i++)
        put((cvec *)t->scratch->filtered + i, cscale(get(source.bins + i), source.weights[i]));
}

/* Takes one lane of scratch->filtered back to time. Samples LANES * m and on land in scratch->work,
 * at the position of m. */
static void synthesise(const task *t, int64_t first_bin, int64_t n_bins, int64_t lane) {
    const ad_morlet_group *group = t->group;
    const cvec *phases = (const cvec *)group->phases + (first_bin - group->first_phase);
    const real *bins = (const real *)t->scratch->filtered + lane;
    cvec *work = t->scratch->work;
    const int64_t n = group->inverse->n;
    /* Bins n apart fall on the same slot: that is the folding. */
    for (int64_t i = 0, slot = ad_mod(-first_bin, n); i < n; i++) {
        vec re = {0}, im = {0};
        for (int64_t k = i; k < n_bins; k += n) {
            cvec term = crotate(phases[k], bins[2 * LANES * k], bins[2 * LANES * k + LANES]);
            re += term.re;
            im += term.im;
        }
        work[slot].re = re;
        work[slot].im = im;
        slot = (slot ? slot : n) - 1;
    }
    fft_forward(group->inverse, work);
}

typedef enum { AS_COMPLEX, AS_POWER, AS_REAL_PART, AS_MODULUS } conversion;

AD_INLINE vec to_real(cvec y, const conversion how) {
    if (how == AS_POWER) return cpower(y);
    if (how == AS_MODULUS) return vec_min(vec_sqrt(cpower(y)), splat(1));
    return vec_max(y.re, splat(0));
}

/* Writes the part of an output row that one block covers. `values` is ordered as scratch->work. */
AD_INLINE void emit(const task *t, const ad_morlet_band *band, int64_t row, const cvec *values,
                    const conversion how) {
    const atomdec_morlet_plan *plan = t->job->plan;
    const ad_morlet_group *group = t->group;
    const int64_t width = how == AS_COMPLEX ? 2 : 1, pick = plan->pick;
    row += t->batch->first_row;
    real *out = (real *)t->job->out +
                (row / group->n_blocks * plan->n_freqs + band->row) * plan->n_out * width;
    const int64_t *position = group->inverse->position + group->lead / (plan->step * LANES);
    int64_t n = row % group->n_blocks * group->hop / plan->step;
    const int64_t end = ad_min(n + group->hop / plan->step, (plan->n_out - 1) * pick + 1);

    for (; pick == 1 && n + LANES <= end; n += LANES) {
        cvec y = values[*position++];
        if (how == AS_COMPLEX) {
            store(out + 2 * n, zip_low(y.re, y.im));
            store(out + 2 * n + LANES, zip_high(y.re, y.im));
        } else {
            store(out + n, to_real(y, how));
        }
    }
    for (int64_t kept = ad_ceil_div(n, pick); kept * pick < end; kept++) {
        int64_t offset = kept * pick - n;
        cvec y = values[position[offset / LANES]];
        out[width * kept] = (how == AS_COMPLEX ? y.re : to_real(y, how))[offset % LANES];
        if (how == AS_COMPLEX) out[2 * kept + 1] = y.im[offset % LANES];
    }
}

static void transform_signals(const task *t) {
    analyse(t, 0, t->scratch->spectrum);
    for (int64_t b = 0; b < t->group->n_bands && may_go_on(t); b++) {
        const ad_morlet_band *band = &t->group->bands[b];
        filter(t, band);
        for (int64_t row = 0; row < t->batch->n_rows; row++) {
            synthesise(t, band->first_bin, band->n_bins, row);
            if (t->job->output == AD_MORLET_COMPLEX)
                emit(t, band, row, t->scratch->work, AS_COMPLEX);
            else
                emit(t, band, row, t->scratch->work, AS_POWER);
        }
    }
}

static void add_trial(const task *t, cvec *sums) {
    const cvec *work = t->scratch->work;
    const int64_t n = t->group->inverse->n;
    const real share = 1 / (real)t->job->n_trials;
    if (t->job->output == AD_MORLET_INDUCED) {
        for (int64_t i = 0; i < n; i++) sums[i].re += share * cpower(work[i]);
        return;
    }
    for (int64_t i = 0; i < n; i++) {
        vec scale = share / vec_sqrt(cpower(work[i]) + SMALLEST);
        sums[i].re += scale * work[i].re;
        sums[i].im += scale * work[i].im;
    }
}

/* Mean power or phase coherence from each trial's coefficients at every output sample. */
static void average_on_output_grid(const task *t) {
    const int64_t n = t->group->inverse->n, n_bands = t->group->n_bands;
    const int64_t n_rows = t->batch->n_rows, fold = t->batch->fold;
    cvec *sums = t->scratch->sums;
    memset(sums, 0, (size_t)(n_bands * n_rows * n) * sizeof(cvec));
    for (int64_t trial = 0; trial < t->job->n_trials && may_go_on(t); trial += fold) {
        analyse(t, trial, t->scratch->spectrum);
        for (int64_t b = 0; b < n_bands; b++) {
            const ad_morlet_band *band = &t->group->bands[b];
            filter(t, band);
            for (int64_t lane = 0; lane < n_rows * fold; lane++) {
                if (trial + lane % fold >= t->job->n_trials) continue;
                synthesise(t, band->first_bin, band->n_bins, lane);
                add_trial(t, sums + (b * n_rows + lane / fold) * n);
            }
        }
    }
    for (int64_t b = 0; b < n_bands; b++)
        for (int64_t row = 0; row < n_rows; row++)
            emit(t, &t->group->bands[b], row, sums + (b * n_rows + row) * n,
                 t->job->output == AD_MORLET_ITC ? AS_MODULUS : AS_REAL_PART);
}

/* Adds each band's power on its own short grid. Dropping the carrier leaves the power as it is,
 * and the forward transform reverses time. */
static void add_to_short_grids(const task *t, int64_t n_spectra) {
    vec *sums = t->scratch->grids;
    for (int64_t b = 0; b < t->group->n_bands; b++) {
        const ad_morlet_band *band = &t->group->bands[b];
        fft_band source = spectrum_of(t, band);
        for (int64_t i = 0; i < n_spectra; i++, source.bins += t->group->n_bins)
            fft_add_power(t->job->grids[band->row], source, t->scratch->work, sums);
        sums += band->n_grid;
    }
}

/* Interpolates one band's summed power to the output grid, unless its range is too wide. */
static bool interpolate_power(const task *t, const ad_morlet_band *band, const vec *sums) {
    const ad_morlet_group *group = t->group;
    const ad_fft *grid = t->job->grids[band->row];
    const int64_t n = grid->n, fold = t->batch->fold, *position = grid->position;
    vec ends = {0};
    for (int64_t lane = 0; lane < t->batch->n_rows * fold; lane++) {
        int64_t start = (t->batch->first_row + lane / fold) % group->n_blocks * group->hop;
        ends[lane] = (real)(group->lead + ad_min(group->hop, t->job->plan->n_times - start));
    }
    cvec *work = t->scratch->work, *filtered = t->scratch->filtered;
    vec peak = {0}, trough = splat((real)INFINITY);
    for (int64_t m = 0; m < n; m++) {
        vec power = sum_runs(sums[position[m ? n - m : 0]], fold);
        real time = (real)m * (real)group->n_fft / (real)n;
        peak = vec_max(peak, power);
        if (time >= (real)group->lead)
            trough = choose((ivec)(time < ends), vec_min(trough, power), trough);
        work[m] = (cvec){power, {0}};
    }
    for (int lane = 0; lane < LANES; lane++)
        if (peak[lane] > MAX_POWER_RANGE * trough[lane]) return false;

    /* Power is real: twice its positive frequencies give it back as a real part. */
    fft_forward(grid, work);
    const real share = 1 / ((real)n * (real)t->job->n_trials);
    for (int64_t k = 0; k <= n / 2; k++)
        filtered[k] = cscale(work[position[k]], k == 0 || 2 * k == n ? share : 2 * share);
    for (int64_t row = 0; row < t->batch->n_rows; row++) {
        synthesise(t, 0, n / 2 + 1, row * fold);
        emit(t, band, row, work, AS_REAL_PART);
    }
    return true;
}

static bool average_on_short_grids(const task *t) {
    vec *sums = t->scratch->grids;
    memset(sums, 0, (size_t)t->group->all_grids * sizeof(vec));
    for (int64_t trial = 0; trial < t->job->n_trials && may_go_on(t);) {
        int64_t count = 0;
        for (; count < AD_MORLET_STACK && trial < t->job->n_trials; trial += t->batch->fold)
            analyse(t, trial, (cvec *)t->scratch->spectrum + count++ * t->group->n_bins);
        add_to_short_grids(t, count);
    }
    for (int64_t b = 0; b < t->group->n_bands; b++) {
        if (!interpolate_power(t, &t->group->bands[b], sums)) return false;
        sums += t->group->bands[b].n_grid;
    }
    return true;
}

static void run(const ad_morlet_job *job, const ad_morlet_batch *batch,
                const ad_morlet_scratch *scratch) {
    const task t = {job, batch, batch->group, scratch};
    if (job->output == AD_MORLET_COMPLEX || job->output == AD_MORLET_POWER) transform_signals(&t);
    /* Two trials deviate from their mean by one signal, whose power has near-zeros. */
    else if (job->output == AD_MORLET_ITC || job->n_trials <= 2 || !average_on_short_grids(&t))
        average_on_output_grid(&t);
}

/* Sums differences from the first trial: identical trials then equal their mean exactly, and an
 * offset costs no digits. */
static void mean_trial(const ad_morlet_job *job, int64_t signal, void *means) {
    const int64_t n_times = job->plan->n_times, n_trials = job->n_trials;
    const real *first = (const real *)job->data + signal * n_times;
    real *restrict mean = (real *)means + signal * n_times;
    for (int64_t trial = 1; trial < n_trials; trial++) {
        const real *x = first + trial * job->n_signals * n_times;
        for (int64_t n = 0; n < n_times; n++) mean[n] += x[n] - first[n];
    }
    for (int64_t n = 0; n < n_times; n++) mean[n] = first[n] + mean[n] / (real)n_trials;
}

static void unit_gain(const ad_morlet_job *job, int64_t signal, void *gains) {
    const int64_t n_times = job->plan->n_times;
    vec peaks = {0};
    for (int64_t trial = 0; trial < job->n_trials; trial++) {
        const real *x = (const real *)job->data + (trial * job->n_signals + signal) * n_times;
        for (int64_t n = 0; n < n_times; n += LANES) {
            vec v = load_clipped(x, n, n_times);
            peaks = vec_max(peaks, vec_max(v, -v));
        }
    }
    int exponent = 0;
    frexp(fmax(vec_sum(peaks / LANES), SMALLEST), &exponent);
    ((real *)gains)[signal] = (real)ldexp(1, -exponent);
}

static void plan_fft(const ad_fft *fft, void *x) { fft_forward(fft, x); }

const ad_morlet_kernels AD_KERNEL(ad_morlet) = {LANES, run, mean_trial, unit_gain, plan_fft};
