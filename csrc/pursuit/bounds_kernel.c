/* The lanes are the frames of a cell. */
#include "pursuit/bounds.h"
#include "runtime/bell.h"
#include "runtime/simd.h"

/* Of a bound, for the rounding of one entry in a ledger. */
static const float LEDGER_ROUNDING = 3e-7f;

AD_INLINE void set_bounds(const ad_bounds *self, int64_t cell, vec values) {
    ((vec *)self->values)[cell] = values;
    self->tops[cell] = vec_largest(values);
}

AD_INLINE vec score_contrast(const ad_bounds *self, int64_t cell, int64_t bin,
                             const float *energies) {
    const ad_scale *scale = self->scale;
    const ad_background background = self->backgrounds[bin];
    const float *left = scale->leaks[0] + cell * LANES, *right = scale->leaks[1] + cell * LANES;
    float scores[LANES];
    NO_UNROLL /* left whole, this loop becomes one vector */
    for (int lane = 0; lane < LANES; lane++)
        scores[lane] = ad_contrast((ad_energies){energies[lane], energies[LANES + lane]},
                                   &background, left[lane], right[lane], self->spread_factor);
    vec *ceiling = (vec *)self->ceilings + cell * scale->n_bins + bin;
    if (!self->has_ceilings) *ceiling = load(scores);
    return vec_min(load(scores), *ceiling);
}

AD_INLINE vec ledger_energy(const ad_bounds *self, int64_t cell, int64_t n_trials, int64_t bin) {
    const int64_t n_bins = self->scale->n_bins;
    const cvec *coefficients = (cvec *)self->ledger.coefficients + cell * n_trials * n_bins + bin;
    const vec *g = (const vec *)self->scale->grams[cell].weights + 3 * bin;
    vec energy = {0};
    for (int64_t k = 0; k < n_trials; k++) {
        const cvec x = get(coefficients + k * n_bins);
        energy += (g[0] * x.re + g[2] * x.im) * x.re + g[1] * x.im * x.im;
    }
    return energy;
}

/* The ledger's peaks in the runs that hold bins [from, to). */
static void find_peaks(const ad_bounds *self, int64_t cell, int64_t n_trials, int64_t from,
                       int64_t to) {
    vec *peaks = (vec *)self->ledger.peaks + cell * ad_ledger_runs(self->scale);
    for (int64_t run = from / AD_LEDGER_RUN; run * AD_LEDGER_RUN < to; run++) {
        vec peak = {0};
        const int64_t end = ad_min((run + 1) * AD_LEDGER_RUN, self->scale->n_bins);
        for (int64_t bin = run * AD_LEDGER_RUN; bin < end; bin++)
            peak = vec_max(peak, ledger_energy(self, cell, n_trials, bin));
        peaks[run] = peak / (float)n_trials;
    }
}

/* The greatest of some values, its place, and the greatest of the others. */
typedef struct {
    float first, second;
    int64_t place;
} leaders;

AD_INLINE void enter(leaders *l, float value, int64_t place) {
    if (value > l->first)
        *l = (leaders){value, l->first, place};
    else if (value > l->second)
        l->second = value;
}

static float sure_best(const ad_bounds *self, int64_t cell, int lane, int64_t n_trials,
                       int32_t *best_bin) {
    const int64_t n_runs = ad_ledger_runs(self->scale);
    const vec *peaks = (vec *)self->ledger.peaks + cell * n_runs;
    const vec *errors = (vec *)self->ledger.errors + cell * n_runs;
    leaders runs = {0}, bins = {0};
    for (int64_t run = 0; run < n_runs; run++)
        enter(&runs, sqrtf(peaks[run][lane]) + errors[run][lane], run);
    const int64_t first = runs.place * AD_LEDGER_RUN;
    for (int64_t bin = first; bin < ad_min(first + AD_LEDGER_RUN, self->scale->n_bins); bin++)
        enter(&bins, ledger_energy(self, cell, n_trials, bin)[lane] / (float)n_trials, bin);
    const float error = errors[runs.place][lane], least = sqrtf(bins.first) - error;
    vec rivals = ((vec *)self->values)[cell];
    rivals[lane] = fmaxf(runs.second, sqrtf(bins.second) + error);
    *best_bin = (int32_t)bins.place;
    return least > vec_largest(rivals) ? least : 0;
}

static void open_ledger(const ad_bounds *self, int64_t cell, const vec *energies) {
    const int64_t n_bins = self->scale->n_bins;
    vec *peaks = (vec *)self->ledger.peaks + cell * ad_ledger_runs(self->scale);
    for (int64_t first = 0; first < n_bins; first += AD_LEDGER_RUN) {
        vec peak = {0};
        for (int64_t bin = first; bin < ad_min(first + AD_LEDGER_RUN, n_bins); bin++)
            peak = vec_max(peak, energies[2 * bin]);
        *peaks++ = peak;
    }
    const int64_t n_runs = ad_ledger_runs(self->scale);
    memset((vec *)self->ledger.errors + cell * n_runs, 0, (size_t)n_runs * sizeof(vec));
}

static void rank(const ad_bounds *self, int64_t cell, uint32_t frames, const float *energies) {
    if (self->ledger.coefficients) open_ledger(self, cell, (const vec *)energies);
    vec best = {0};
    ivec best_bin = {0};
    for (int32_t bin = 0; bin < self->scale->n_bins; bin++, energies += 2 * LANES) {
        vec score = self->backgrounds ? score_contrast(self, cell, bin, energies) : load(energies);
        ivec better = (ivec)(score > best);
        best = vec_max(score, best);
        best_bin = (better & bin) | (~better & best_bin);
    }
    const ivec chosen = lanes_of_bits((integer)frames);
    ivec *bins = (ivec *)self->bins + cell;
    *bins = (chosen & best_bin) | (~chosen & *bins);
    set_bounds(self, cell, choose(chosen, vec_sqrt(best), ((vec *)self->values)[cell]));
}

static uint32_t reaching(const ad_bounds *self, int64_t cell, float threshold) {
    const ivec high = (ivec)(((vec *)self->values)[cell] >= threshold);
    return (uint32_t)vec_sum(choose(high, (vec){EACH_LANE(OWN_BIT)}, splat(0)));
}

/* Takes from a cell's ledger the complex half of the atoms that has the frequency `omega`. Their
 * coefficients are c - i s where `sign` is 1, and c + i s where it is -1. */
static void follow(const ad_bounds *self, int64_t cell, const ad_subtraction *taken,
                   const ad_overlap *o, double omega, float sign) {
    const ad_scale *scale = self->scale;
    const double pitch = o->width * scale->omega_step, n_bins = (double)scale->n_bins;
    const double middle = (omega - scale->first_omega) / scale->omega_step;
    const int64_t from = (int64_t)ad_clamp(middle - AD_LEDGER_REACH / pitch, 0, n_bins);
    const int64_t to = (int64_t)ad_clamp(middle + AD_LEDGER_REACH / pitch + 1, 0, n_bins);
    if (from == to) return;

    cvec start = {{0}, {0}}, turn = {{0}, {0}};
    const double centre = taken->gabor.centre, first_omega = ad_scale_omega(scale, from);
    for (int lane = 0; lane < LANES; lane++) {
        const double lag = (double)ad_scale_centre(scale, cell * LANES + lane) - centre;
        if (o->rate * lag * lag > 18) continue;
        const double height = sqrt(AD_PI / 2) * o->width * exp(-o->rate * lag * lag);
        const double to_frame = (1 - o->pull) * lag; /* from the product's peak */
        const double phase =
            omega * (centre - round(centre) + o->pull * lag) + first_omega * to_frame;
        start.re[lane] = (float)(height * cos(phase));
        start.im[lane] = (float)(height * sin(phase));
        turn.re[lane] = (float)cos(scale->omega_step * to_frame);
        turn.im[lane] = (float)sin(scale->omega_step * to_frame);
    }
    cvec *bins = (cvec *)self->ledger.coefficients + cell * taken->n_trials * scale->n_bins;
    for (int64_t k = 0; k < taken->n_trials; k++, bins += scale->n_bins) {
        const ad_pair pair = taken->fits[k].coefficients;
        cvec wave = crotate(start, (float)pair.c, -sign * (float)pair.s);
        ad_bell bell = ad_bell_start(1, pitch * ((double)from - middle), pitch);
        for (int64_t bin = from; bin < to; bin++) {
            put(bins + bin, csub(get(bins + bin), cscale(wave, (float)ad_bell_next(&bell))));
            wave = cmultiply(wave, turn);
        }
    }
    find_peaks(self, cell, taken->n_trials, from, to);
}

/* A little more than exp(-rate * max(distance - slack, 0)^2). */
AD_INLINE vec gaussian_bound(vec distance, float slack, float rate) {
    distance = vec_max(distance - slack, splat(0));
    vec x = vec_min(rate / 8 * distance * distance, splat(5));
    vec root = 1 / (1 + x * (1 + x * (0.5f + x * (1.0f / 6))));
    root *= root;
    root *= root;
    return root * root;
}

/* The envelopes' product in each frame of a cell: its height times the overlap's size, and its
 * relative height at the two ends together. */
typedef struct {
    vec height, ends;
} contact;

AD_INLINE contact contact_of(const ad_scale *scale, int64_t cell, const ad_subtraction *taken,
                             const ad_overlap *o) {
    const double centre = taken->gabor.centre;
    const float jitter = (float)taken->jitter, edge_rate = (float)(0.5 / ad_square(o->width));
    vec lag = (float)((double)ad_scale_centre(scale, cell * LANES) - centre) +
              (float)scale->hop * lane_numbers();
    const vec to_start = (float)centre + (float)o->pull * lag;
    const vec to_end = (float)((double)(taken->n_times - 1) - centre) - (float)o->pull * lag;
    const float clear = jitter + 6 * (float)o->width;
    vec ends = {0};
    if (to_start[0] < clear) ends += gaussian_bound(to_start, jitter, edge_rate);
    if (to_end[LANES - 1] < clear) ends += gaussian_bound(to_end, jitter, edge_rate);
    vec height = o->size * gaussian_bound(vec_max(lag, -lag), jitter, (float)o->rate);
    ivec exists = (ivec)(lane_numbers() < (float)ad_min(LANES, scale->n_frames - cell * LANES));
    return (contact){choose(exists, height, splat(0)), ends};
}

AD_INLINE vec most_change(contact c, const ad_overlap *o, float cut) {
    return c.height * vec_min(o->whole + cut * c.ends, splat(o->most));
}

/* Adds to each run's error, and returns the cell's bounds. Most of the error is what the ends cut
 * off, and that is small far from the atom's frequency. */
static vec add_errors(const ad_bounds *self, int64_t cell, const ad_overlap *o, double omega,
                      contact c) {
    const ad_scale *scale = self->scale;
    const int64_t n_runs = ad_ledger_runs(scale);
    const vec *peaks = (vec *)self->ledger.peaks + cell * n_runs;
    const vec *gains = (const vec *)scale->grams[cell].run_gains;
    const vec rounding = LEDGER_ROUNDING * ((vec *)self->values)[cell];
    const bool is_cut = vec_largest(c.ends) > 0;
    vec *errors = (vec *)self->ledger.errors + cell * n_runs, bounds = {0};
    for (int64_t run = 0, bin = 0; run < n_runs; run++, bin += AD_LEDGER_RUN) {
        double gaps[2], cut = 0;
        if (is_cut) {
            ad_gaps(scale, bin, ad_min(bin + AD_LEDGER_RUN, scale->n_bins), omega, gaps);
            cut = ad_cut_off(o->width, gaps[0]) + ad_cut_off(o->width, gaps[1]);
        }
        errors[run] += gains[run] * most_change(c, o, (float)cut) + rounding;
        bounds = vec_max(bounds, vec_sqrt(peaks[run]) + errors[run]);
    }
    return bounds;
}

static void raise_bounds(const ad_bounds *self, const ad_subtraction *taken, const ad_overlap *o) {
    const double omega = taken->gabor.omega;
    for (int64_t cell = o->first_cell; cell < o->end_cell; cell++) {
        const contact c = contact_of(self->scale, cell, taken, o);
        if (!self->ledger.coefficients) {
            const vec rise = self->scale->grams[cell].gain * most_change(c, o, o->cut);
            set_bounds(self, cell, ((vec *)self->values)[cell] + rise);
            continue;
        }
        follow(self, cell, taken, o, omega, 1);
        follow(self, cell, taken, o, -omega, -1);
        follow(self, cell, taken, o, 2 * AD_PI - omega, -1);
        set_bounds(self, cell, add_errors(self, cell, o, omega, c));
    }
}

const ad_bound_kernels AD_KERNEL(ad_bound) = {rank, reaching, raise_bounds, sure_best};
