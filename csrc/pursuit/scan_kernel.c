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

/* 1 / sqrt(x) to 5e-6, the same on every instruction set, and several times faster than dividing. */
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
    limit = (lanes_are_trials ? sum_runs(limit, LANES) : limit) * (AD_CLIP / (float)input->n_trials);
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
        UNROLL for (int i = 0; i < LANES; i++) {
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

static void read_bins(const ad_scale *scale, const vec *samples, cvec *coefficients) {
    const ad_real_fft fft = *scale->fft;
    for (int64_t bin = 0, first = scale->first_bin, n = scale->n_bins; bin < n; bin++)
        coefficients[bin] = real_fft_bin(&fft, samples, first + bin);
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
            read_bins(scale, (vec *)scratch->samples, coefficients + i * n_bins);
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
        const int64_t to = wanted >> lane & 1 ? ad_min(centre + scale->half + 1, input->n_times) : 0;
        const float *rows = input->rows + first * input->stride;
        vec c[TRIALS_AT_ONCE] = {0}, s[TRIALS_AT_ONCE] = {0};
        /* The rows are aligned and the window is not; windows have zeros on both sides for that. */
        for (int64_t n = to ? ad_max(start, 0) / LANES * LANES : 0; n < to; n += LANES) {
            vec cosine = load(scale->cosine + (n - start)), sine = load(scale->sine + (n - start));
            UNROLL for (int k = 0; k < count; k++) {
                vec x = load(rows + k * input->stride + n);
                c[k] += x * cosine;
                s[k] += x * sine;
            }
        }
        UNROLL for (int k = 0; k < count; k++) cosines[k][lane] = c[k], sines[k][lane] = s[k];
    }
    for (int k = 0; k < count; k++)
        coefficients[first + k] = (cvec){sum_each(cosines[k]), sum_each(sines[k])};
}

static void measure(const ad_scale *scale, int64_t cell, uint32_t wanted, const ad_scan_input *input,
                    const ad_scan_scratch *scratch, float *out) {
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
        transform_frames(scale, cell, input->rows + k * input->stride, input->n_times, scale->cosine,
                         (vec *)scratch->samples);
        read_bins(scale, (vec *)scratch->samples, coefficients + k * n_bins);
    }
    for (; k + TRIALS_AT_ONCE <= n_trials; k += TRIALS_AT_ONCE)
        correlate_trials(scale, cell, wanted, input, k, TRIALS_AT_ONCE, coefficients);
    for (; k < n_trials; k++) correlate_trials(scale, cell, wanted, input, k, 1, coefficients);
    for (int64_t bin = 0; bin < n_bins; bin++)
        to_energies(sum_trials(coefficients + bin, n_trials, n_bins, input, false), gram + 3 * bin,
                    n_trials, energies + 2 * bin);
}

AD_INLINE vec score_contrast(const ad_scale *scale, int64_t cell, int64_t bin, const float *energies,
                             const ad_scale_contrast *contrast) {
    const ad_background background = contrast->backgrounds[bin];
    const float *left = scale->leaks[0] + cell * LANES, *right = scale->leaks[1] + cell * LANES;
    float scores[LANES];
    NO_UNROLL /* left whole, this loop becomes one vector */
    for (int lane = 0; lane < LANES; lane++)
        scores[lane] = ad_contrast((ad_energies){energies[lane], energies[LANES + lane]}, &background,
                                   left[lane], right[lane], contrast->spread_factor);
    vec *ceiling = (vec *)contrast->ceilings + cell * scale->n_bins + bin;
    if (!contrast->has_ceilings) *ceiling = load(scores);
    return vec_min(load(scores), *ceiling);
}

static void rank(const ad_scale *scale, int64_t cell, const float *energies,
                 const ad_scale_contrast *contrast, float *roots, int32_t *bins) {
    vec best = {0};
    ivec best_bin = {0};
    for (int32_t bin = 0; bin < scale->n_bins; bin++, energies += 2 * LANES) {
        vec score = contrast ? score_contrast(scale, cell, bin, energies, contrast) : load(energies);
        ivec better = (ivec)(score > best);
        best = choose(better, score, best);
        best_bin = (better & bin) | (~better & best_bin);
    }
    store(roots, vec_sqrt(best));
    memcpy(bins, &best_bin, sizeof best_bin);
}

static void overlaps(const ad_scale *scale, int64_t cell, const float *ones, int64_t n_times,
                     const float *squared_window, float *samples, float *out) {
    transform_frames(scale, cell, ones, n_times, squared_window, (vec *)samples);
    store(out, real_fft_bin(scale->fft, (vec *)samples, 0).re);
    for (int64_t bin = 0; bin < scale->n_bins; bin++)
        ((cvec *)(out + LANES))[bin] =
            real_fft_bin(scale->fft, (vec *)samples, 2 * (scale->first_bin + bin) % scale->fft->n);
}

const ad_scan_kernels AD_KERNEL(ad_scan) = {LANES, refresh, measure, rank, overlaps};
