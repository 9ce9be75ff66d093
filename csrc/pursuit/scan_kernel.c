#include "fft/kernel.h"
#include "pursuit/scan.h"

enum { TRIALS_AT_ONCE = 4 };

/* Sums over trials. */
typedef struct {
    vec cc, ss, cs, c, s;
} moments;

static void refresh(const ad_trials *residual, const double *weights, int64_t from, int64_t to,
                    ad_scan_input *input) {
    for (int64_t k = 0; k < input->n_trials; k++) {
        const double *trial = ad_trial(residual, k), weight = weights ? weights[k] : 1;
        float *row = input->rows + k * input->stride;
        for (int64_t n = from; n < to; n++) row[n] = (float)(weight * trial[n]);
    }
    for (int64_t first = 0; input->lanes && first < input->n_trials; first += LANES) {
        vec *lanes = (vec *)input->lanes + first / LANES * input->n_times;
        for (int64_t n = from; n < to; n += LANES) {
            vec tile[LANES] = {0};
            for (int64_t i = 0; i < ad_min(LANES, input->n_trials - first); i++)
                tile[i] = load(input->rows + (first + i) * input->stride + n);
            transpose(tile);
            memcpy(lanes + n, tile, (size_t)ad_min(LANES, to - n) * sizeof(vec));
        }
    }
}

/* 1 / sqrt(x) to 5e-6, the same on every instruction set, and several times faster than dividing.
 */
AD_INLINE vec inverse_root(vec x) {
    vec y = (vec)(0x5f3759df - ((ivec)x >> 1));
    y *= 1.5f - 0.5f * x * y * y;
    return y * (1.5f - 0.5f * x * y * y);
}

/* Sums `n_terms` vectors of coefficients. With `lanes_are_trials`, the lanes are not yet summed. */
AD_INLINE moments sum_trials(const cvec *terms, int64_t n_terms, int64_t stride,
                             const ad_scan_input *input, const bool lanes_are_trials) {
    moments m = {0};
    if (!input->robust) {
        for (int64_t i = 0; i < n_terms; i++) {
            vec c = terms[i * stride].re, s = terms[i * stride].im;
            m.cc += c * c, m.ss += s * s, m.cs += c * s;
        }
        return m;
    }
    vec limit = {0};
    for (int64_t i = 0; i < n_terms; i++) {
        vec power = cpower(terms[i * stride]);
        limit += power * inverse_root(power + 1e-30f);
    }
    limit =
        (lanes_are_trials ? sum_runs(limit, LANES) : limit) * (AD_CLIP / (float)input->n_trials);
    for (int64_t i = 0; i < n_terms; i++) {
        vec weight = vec_min(splat(1), limit * inverse_root(cpower(terms[i * stride]) + 1e-30f));
        vec c = weight * terms[i * stride].re, s = weight * terms[i * stride].im;
        m.cc += c * c, m.ss += s * s, m.cs += c * s, m.c += c, m.s += s;
    }
    return m;
}

AD_INLINE void to_energies(moments m, const vec *gram, int64_t n_trials, vec *energies) {
    const float share = 1 / (float)n_trials;
    vec evoked = gram[0] * m.c * m.c + gram[1] * m.s * m.s + gram[2] * m.c * m.s;
    energies[0] = share * (gram[0] * m.cc + gram[1] * m.ss + gram[2] * m.cs);
    energies[1] = vec_max(share * share * evoked, splat(0));
}

/* A frame a lane. The window is longer than the FFT and wraps around it, which samples the same
 * spectrum more coarsely; its centre is at index 0, so phases count from there. */
static void transform_frames(const ad_scale *scale, int64_t cell, const float *signal,
                             int64_t n_times, const float *window, vec *samples) {
    const int64_t n_fft = scale->fft->n, half = scale->half;
    const int64_t n_frames = ad_min(LANES, scale->n_frames - cell * LANES);
    const int64_t centre = ad_scale_centre(scale, cell * LANES), hop = scale->hop;
    const int64_t from = ad_max(-half, -(centre + (n_frames - 1) * hop));
    const int64_t to = ad_min(half + 1, n_times - centre);
    memset(samples, 0, (size_t)n_fft * sizeof(vec));
    for (int64_t u = from, slot = ad_mod(from, n_fft); u < to; u += LANES) {
        vec tile[LANES];
        const vec weights = load(window + half + u);
        for (int lane = 0; lane < LANES; lane++)
            tile[lane] = lane < n_frames
                             ? weights * load_clipped(signal, centre + lane * hop + u, n_times)
                             : splat(0);
        transpose(tile);
        UNROLL
        for (int i = 0; i < LANES; i++) {
            samples[slot] += tile[i];
            if (++slot == n_fft) slot = 0;
        }
    }
    real_fft_forward(scale->fft, samples);
}

/* The same for one frame, a trial a lane. */
static void transform_trials(const ad_scale *scale, int64_t centre, const vec *trials,
                             int64_t n_times, vec *samples) {
    const int64_t n_fft = scale->fft->n, to = ad_min(scale->half + 1, n_times - centre);
    const float *window = scale->cosine + scale->half;
    int64_t u = ad_max(-scale->half, -centre), slot = ad_mod(u, n_fft);
    for (int64_t i = 0; i < n_fft; i++, u++) {
        vec sum = {0};
        for (int64_t v = u; v < to; v += n_fft) sum += window[v] * trials[centre + v];
        samples[slot] = sum;
        if (++slot == n_fft) slot = 0;
    }
    real_fft_forward(scale->fft, samples);
}

static void measure_many_trials(const ad_scale *scale, int64_t cell, uint32_t wanted,
                                const ad_scan_input *input, const ad_scan_scratch *scratch) {
    const int64_t n_terms = ad_scan_terms(input, scale, LANES), n_bins = scale->n_bins;
    cvec *coefficients = (cvec *)scratch->coefficients;
    moments *sums = (moments *)scratch->moments;
    for (int lane = 0; lane < LANES; lane++) {
        if (!(wanted >> lane & 1)) continue;
        for (int64_t i = 0; i < n_terms; i++) {
            transform_trials(scale, ad_scale_centre(scale, cell * LANES + lane),
                             (const vec *)input->lanes + i * input->n_times, input->n_times,
                             (vec *)scratch->samples);
            real_fft_bins(scale->fft, (vec *)scratch->samples, scale->first_bin, n_bins,
                          coefficients + i * n_bins);
        }
        for (int64_t bin = 0; bin < n_bins; bin++) {
            moments m = sum_trials(coefficients + bin, n_terms, n_bins, input, true);
            sums[bin].cc[lane] = vec_sum(m.cc);
            sums[bin].ss[lane] = vec_sum(m.ss);
            sums[bin].cs[lane] = vec_sum(m.cs);
            if (!input->robust) continue;
            sums[bin].c[lane] = vec_sum(m.c);
            sums[bin].s[lane] = vec_sum(m.s);
        }
    }
}

/* A single frequency, by correlation along time. A few trials share each load of the window. */
AD_INLINE void correlate_trials(const ad_scale *scale, int64_t cell, uint32_t wanted,
                                const ad_scan_input *input, int64_t first, const int count,
                                cvec *coefficients) {
    vec cosines[TRIALS_AT_ONCE][LANES], sines[TRIALS_AT_ONCE][LANES];
    for (int lane = 0; lane < LANES; lane++) {
        const int64_t centre = ad_scale_centre(scale, cell * LANES + lane);
        const int64_t start = centre - scale->half;
        const int64_t to =
            wanted >> lane & 1 ? ad_min(centre + scale->half + 1, input->n_times) : 0;
        const float *rows = input->rows + first * input->stride;
        vec c[TRIALS_AT_ONCE] = {0}, s[TRIALS_AT_ONCE] = {0};
        /* The rows are aligned and the window is not; windows have zeros on both sides for that. */
        for (int64_t n = to ? ad_max(start, 0) / LANES * LANES : 0; n < to; n += LANES) {
            vec cosine = load(scale->cosine + (n - start)), sine = load(scale->sine + (n - start));
            UNROLL
            for (int k = 0; k < count; k++) {
                vec x = load(rows + k * input->stride + n);
                c[k] += x * cosine;
                s[k] += x * sine;
            }
        }
        UNROLL
        for (int k = 0; k < count; k++) cosines[k][lane] = c[k], sines[k][lane] = s[k];
    }
    for (int k = 0; k < count; k++)
        coefficients[first + k] = (cvec){sum_each(cosines[k]), sum_each(sines[k])};
}

static void measure(const ad_scale *scale, int64_t cell, uint32_t wanted,
                    const ad_scan_input *input, const ad_scan_scratch *scratch, float *out) {
    const int64_t n_trials = input->n_trials, n_bins = scale->n_bins;
    const vec *gram = (const vec *)scale->grams[cell].weights;
    cvec *coefficients = (cvec *)scratch->coefficients;
    vec *energies = (vec *)out;
    if (scale->fft && input->lanes) {
        measure_many_trials(scale, cell, wanted, input, scratch);
        for (int64_t bin = 0; bin < n_bins; bin++)
            to_energies(((moments *)scratch->moments)[bin], gram + 3 * bin, n_trials,
                        energies + 2 * bin);
        return;
    }
    int64_t k = 0;
    for (; scale->fft && k < n_trials; k++) {
        transform_frames(scale, cell, input->rows + k * input->stride, input->n_times,
                         scale->cosine, (vec *)scratch->samples);
        real_fft_bins(scale->fft, (vec *)scratch->samples, scale->first_bin, n_bins,
                      coefficients + k * n_bins);
    }
    for (; k + TRIALS_AT_ONCE <= n_trials; k += TRIALS_AT_ONCE)
        correlate_trials(scale, cell, wanted, input, k, TRIALS_AT_ONCE, coefficients);
    for (; k < n_trials; k++) correlate_trials(scale, cell, wanted, input, k, 1, coefficients);
    for (int64_t bin = 0; bin < n_bins; bin++)
        to_energies(sum_trials(coefficients + bin, n_trials, n_bins, input, false), gram + 3 * bin,
                    n_trials, energies + 2 * bin);
}

static void transform(const atomdec_pursuit_plan *plan, ad_scan_input *input, float *scratch) {
    vec *samples = (vec *)scratch;
    for (int index = 0; index < AD_N_SPECTRA; index++) {
        const ad_spectrum spectrum = plan->spectra[index];
        for (int64_t term = 0; spectrum.fft && term * LANES < input->n_trials; term++) {
            size_t n_times = (size_t)input->n_times;
            memcpy(samples, (vec *)input->lanes + term * input->n_times, n_times * sizeof(vec));
            memset(samples + n_times, 0, ((size_t)spectrum.fft->n - n_times) * sizeof(vec));
            real_fft_forward(spectrum.fft, samples);
            real_fft_bins(spectrum.fft, samples, spectrum.first_bin, spectrum.n_bins,
                          (cvec *)input->spectra[index] + term * spectrum.n_bins);
        }
    }
}

/* The forward FFT of the band's conjugate gives the convolution's conjugate, which is the
 * correlation. Bins a whole length apart share a slot, which keeps one sample a frame. */
static void filter_trials(const ad_filter *filter, const cvec *bins, cvec *out) {
    const int64_t n = filter->inverse->n, n_bins = filter->n_bins;
    const float *weights = filter->weights;
    for (int64_t i = 0, slot = ad_mod(filter->first_bin, n); i < n; i++) {
        vec re = {0}, im = {0};
        for (int64_t k = i; k < n_bins; k += n) {
            re += weights[k] * bins[k].re;
            im -= weights[k] * bins[k].im;
        }
        out[slot].re = re;
        out[slot].im = im;
        if (++slot == n) slot = 0;
    }
    fft_forward(filter->inverse, out);
}

static void measure_filtered(const atomdec_pursuit_plan *plan, const ad_scale *scale,
                             const ad_scan_input *input, const ad_scan_scratch *scratch,
                             float *energies) {
    const ad_filter *filter = &scale->filter;
    const ad_spectrum *spectrum = &plan->spectra[filter->spectrum];
    const cvec *bins =
        (cvec *)input->spectra[filter->spectrum] + (filter->first_bin - spectrum->first_bin);
    const int64_t n_terms = ad_scan_terms(input, scale, LANES), n = filter->inverse->n;
    cvec *coefficients = (cvec *)scratch->coefficients;
    for (int64_t term = 0; term < n_terms; term++)
        filter_trials(filter, bins + term * spectrum->n_bins, coefficients + term * n);
    for (int64_t cell = 0; cell < scale->n_cells; cell++) {
        vec cc[LANES], ss[LANES], cs[LANES], c[LANES], s[LANES];
        for (int lane = 0; lane < LANES; lane++) {
            int64_t frame = cell * LANES + lane;
            moments m = {0};
            if (frame < scale->n_frames)
                m = sum_trials(coefficients + filter->inverse->position[frame], n_terms, n, input,
                               true);
            cc[lane] = m.cc, ss[lane] = m.ss, cs[lane] = m.cs, c[lane] = m.c, s[lane] = m.s;
        }
        moments m = {.cc = sum_each(cc), .ss = sum_each(ss), .cs = sum_each(cs)};
        if (input->robust) m.c = sum_each(c), m.s = sum_each(s);
        to_energies(m, (const vec *)scale->grams[cell].weights, input->n_trials,
                    (vec *)energies + 2 * cell);
    }
}

AD_INLINE vec score_contrast(const ad_scale *scale, int64_t cell, int64_t bin,
                             const float *energies, const ad_scale_contrast *contrast) {
    const ad_background background = contrast->backgrounds[bin];
    const float *left = scale->leaks[0] + cell * LANES, *right = scale->leaks[1] + cell * LANES;
    float scores[LANES];
    NO_UNROLL /* left whole, this loop becomes one vector */
    for (int lane = 0; lane < LANES; lane++)
        scores[lane] = ad_contrast((ad_energies){energies[lane], energies[LANES + lane]},
                                   &background, left[lane], right[lane], contrast->spread_factor);
    vec *ceiling = (vec *)contrast->ceilings + cell * scale->n_bins + bin;
    if (!contrast->has_ceilings) *ceiling = load(scores);
    return vec_min(load(scores), *ceiling);
}

static void rank(const ad_scale *scale, int64_t cell, const float *energies,
                 const ad_scale_contrast *contrast, float *roots, int32_t *bins) {
    vec best = {0};
    ivec best_bin = {0};
    for (int32_t bin = 0; bin < scale->n_bins; bin++, energies += 2 * LANES) {
        vec score =
            contrast ? score_contrast(scale, cell, bin, energies, contrast) : load(energies);
        ivec better = (ivec)(score > best);
        best = choose(better, score, best);
        best_bin = (better & bin) | (~better & best_bin);
    }
    store(roots, vec_sqrt(best));
    memcpy(bins, &best_bin, sizeof best_bin);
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

static void raise_bounds(const ad_scale *scale, int64_t cell, int64_t n_times, const ad_overlap *o,
                         float *bounds) {
    vec lag = (float)((double)ad_scale_centre(scale, cell * LANES) - o->centre) +
              (float)scale->hop * lane_numbers();
    vec to_start = (float)o->centre + o->pull * lag;
    vec to_end = (float)((double)(n_times - 1) - o->centre) - o->pull * lag;
    vec ends = gaussian_bound(to_start, o->jitter, o->edge_rate) +
               gaussian_bound(to_end, o->jitter, o->edge_rate);
    vec rise = o->size * scale->grams[cell].gain *
               vec_min(o->whole + o->cut * ends, splat(o->most)) *
               gaussian_bound(vec_max(lag, -lag), o->jitter, o->rate);
    ivec exists = (ivec)(lane_numbers() < (float)ad_min(LANES, scale->n_frames - cell * LANES));
    store(bounds, load(bounds) + choose(exists, rise, splat(0)));
}

static void overlaps(const ad_scale *scale, int64_t cell, const float *ones, int64_t n_times,
                     const float *squared_window, float *samples, float *out) {
    transform_frames(scale, cell, ones, n_times, squared_window, (vec *)samples);
    real_fft_bins(scale->fft, (vec *)samples, 0, 1, (cvec *)out);
    for (int64_t bin = 0; bin < scale->n_bins; bin++)
        real_fft_bins(scale->fft, (vec *)samples, 2 * (scale->first_bin + bin), 1,
                      (cvec *)(out + LANES) + bin);
}

const ad_scan_kernels AD_KERNEL(ad_scan) = {
    LANES, refresh, measure, transform, measure_filtered, rank, raise_bounds, overlaps};
