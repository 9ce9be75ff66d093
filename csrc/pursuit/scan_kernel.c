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
        vec *lanes = (vec *)input->lanes + first / LANES * input->stride;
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
    /* The divider takes these roots, while the multipliers take the ones below. */
    for (int64_t i = 0; i < n_terms; i++) limit += vec_sqrt(cpower(terms[i * stride]));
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
    const int64_t n_fft = scale->fft->n;
    const int64_t before = ad_min(scale->half, centre);
    const int64_t after = ad_min(scale->half, n_times - 1 - centre);
    const int64_t n_head = ad_min(after + 1, n_fft), n_tail = ad_min(before, n_fft - n_head);
    const float *window = scale->cosine + scale->half;
    const vec *x = trials + centre;
    for (int64_t u = 0; u < n_head; u++) samples[u] = window[u] * x[u];
    memset(samples + n_head, 0, (size_t)(n_fft - n_head - n_tail) * sizeof(vec));
    for (int64_t u = -n_tail; u < 0; u++) samples[n_fft + u] = window[u] * x[u];
    for (int64_t u = n_head; u <= after; u++) samples[u % n_fft] += window[u] * x[u];
    for (int64_t u = -before, slot = ad_mod(u, n_fft); u < -n_tail; u++) {
        samples[slot] += window[u] * x[u];
        if (++slot == n_fft) slot = 0;
    }
    real_fft_forward(scale->fft, samples);
}

/* One frame's energies in the bins from `first` on, as many as there are lanes. */
AD_INLINE void sum_bins(const ad_scale *scale, const cvec *coefficients, int64_t first,
                        const float *gram, const ad_scan_input *input, float *energies) {
    const int64_t count = ad_min(LANES, scale->n_bins - first);
    const float share = 1 / (float)input->n_trials;
    vec totals[LANES], cs[LANES], ss[LANES];
    gram += 3 * first * LANES, energies += 2 * first * LANES;
    for (int i = 0; i < LANES; i++) {
        const int64_t bin = ad_min(i, count - 1);
        const float *g = gram + 3 * bin * LANES;
        moments m = sum_trials(coefficients + first + bin, ad_scan_terms(input, LANES),
                               scale->n_bins, input, true);
        totals[i] = g[0] * m.cc + g[LANES] * m.ss + g[2 * LANES] * m.cs;
        cs[i] = m.c, ss[i] = m.s;
    }
    const vec total = share * sum_each(totals);
    for (int64_t i = 0; i < count; i++) energies[2 * i * LANES] = total[i];
    if (!input->robust) return;
    const vec c = share * sum_each(cs), s = share * sum_each(ss);
    for (int64_t i = 0; i < count; i++, gram += 3 * LANES) {
        float evoked = (gram[0] * c[i] + gram[2 * LANES] * s[i]) * c[i] + gram[LANES] * s[i] * s[i];
        energies[(2 * i + 1) * LANES] = evoked > 0 ? evoked : 0;
    }
}

static void measure_many_trials(const ad_scale *scale, int64_t cell, uint32_t wanted,
                                const ad_scan_input *input, const ad_scan_scratch *scratch,
                                float *energies) {
    cvec *coefficients = (cvec *)scratch->coefficients;
    for (int lane = 0; lane < LANES; lane++) {
        if (!(wanted >> lane & 1)) continue;
        for (int64_t i = 0; i < ad_scan_terms(input, LANES); i++) {
            transform_trials(scale, ad_scale_centre(scale, cell * LANES + lane),
                             (const vec *)input->lanes + i * input->stride, input->n_times,
                             (vec *)scratch->samples);
            real_fft_bins(scale->fft, (vec *)scratch->samples, scale->first_bin, scale->n_bins,
                          coefficients + i * scale->n_bins);
        }
        for (int64_t first = 0; first < scale->n_bins; first += LANES)
            sum_bins(scale, coefficients, first, scale->grams[cell].weights + lane, input,
                     energies + lane);
    }
}

/* Each frame's sums, with a trial a lane, become a lane of the cell's energies. */
typedef struct {
    vec cc[LANES], ss[LANES], cs[LANES], c[LANES], s[LANES];
} frame_sums;

AD_INLINE void set_frame(frame_sums *sums, int lane, moments m) {
    sums->cc[lane] = m.cc, sums->ss[lane] = m.ss, sums->cs[lane] = m.cs;
    sums->c[lane] = m.c, sums->s[lane] = m.s;
}

AD_INLINE void join_frames(frame_sums *sums, const ad_scale *scale, int64_t cell,
                           const ad_scan_input *input, vec *energies) {
    moments m = {.cc = sum_each(sums->cc), .ss = sum_each(sums->ss), .cs = sum_each(sums->cs)};
    if (input->robust) m.c = sum_each(sums->c), m.s = sum_each(sums->s);
    to_energies(m, (const vec *)scale->grams[cell].weights, input->n_trials, energies);
}

/* A single frequency at one frame, a trial a lane. The cosine is even and the sine odd. */
AD_INLINE void correlate_lanes(const ad_scale *scale, int64_t centre, const ad_scan_input *input,
                               int64_t first, const int count, cvec *coefficients) {
    const float *cosine = scale->cosine + scale->half, *sine = scale->sine + scale->half;
    const int64_t before = ad_min(scale->half, centre), stride = input->stride;
    const int64_t after = ad_min(scale->half, input->n_times - 1 - centre);
    const int64_t both = ad_min(before, after);
    const vec *x = (const vec *)input->lanes + first * stride + centre;
    vec c[TRIALS_AT_ONCE], s[TRIALS_AT_ONCE] = {0};
    UNROLL
    for (int k = 0; k < count; k++) c[k] = cosine[0] * x[k * stride];
    for (int64_t u = 1; u <= both; u++) {
        UNROLL
        for (int k = 0; k < count; k++) {
            vec later = x[k * stride + u], earlier = x[k * stride - u];
            KEEP_IN_REGISTER(later);
            KEEP_IN_REGISTER(earlier);
            c[k] += cosine[u] * (later + earlier);
            s[k] += sine[u] * (later - earlier);
        }
    }
    const int64_t last = before > both ? -both - 1 : after;
    for (int64_t u = before > both ? -before : both + 1; u <= last; u++) {
        UNROLL
        for (int k = 0; k < count; k++)
            c[k] += cosine[u] * x[k * stride + u], s[k] += sine[u] * x[k * stride + u];
    }
    UNROLL
    for (int k = 0; k < count; k++) put(coefficients + first + k, (cvec){c[k], s[k]});
}

static void correlate_many_trials(const ad_scale *scale, int64_t cell, uint32_t wanted,
                                  const ad_scan_input *input, cvec *coefficients, vec *energies) {
    const int64_t n_terms = ad_scan_terms(input, LANES);
    frame_sums sums;
    for (int lane = 0; lane < LANES; lane++) {
        const int64_t centre = ad_scale_centre(scale, cell * LANES + lane);
        const int64_t end = wanted >> lane & 1 ? n_terms : 0;
        for (int64_t k = 0; k < end; k += TRIALS_AT_ONCE) switch (end - k) {
            case 1: correlate_lanes(scale, centre, input, k, 1, coefficients); break;
            case 2: correlate_lanes(scale, centre, input, k, 2, coefficients); break;
            case 3: correlate_lanes(scale, centre, input, k, 3, coefficients); break;
            default: correlate_lanes(scale, centre, input, k, 4, coefficients); break;
            }
        set_frame(&sums, lane, end ? sum_trials(coefficients, end, 1, input, true) : (moments){0});
    }
    join_frames(&sums, scale, cell, input, energies);
}

/* The same for few trials, with time along the lanes. A few trials share each load of the window.
 */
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
    if (input->fills_lanes) {
        if (scale->fft)
            measure_many_trials(scale, cell, wanted, input, scratch, out);
        else
            correlate_many_trials(scale, cell, wanted, input, coefficients, energies);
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
            memcpy(samples, (vec *)input->lanes + term * input->stride, n_times * sizeof(vec));
            memset(samples + n_times, 0, ((size_t)spectrum.fft->n - n_times) * sizeof(vec));
            real_fft_forward(spectrum.fft, samples);
            real_fft_bins(spectrum.fft, samples, spectrum.first_bin, spectrum.n_bins,
                          (cvec *)input->spectra[index] + term * spectrum.n_bins);
        }
    }
}

/* The forward FFT of the band's conjugate gives the convolution's conjugate, which is the
 * correlation. Bins a whole length apart share a slot, which keeps one sample a frame. */
static void filter_trials(const ad_filter *filter, const cvec *bins, int64_t slot, cvec *out) {
    const int64_t n = filter->inverse->n, n_bins = filter->n_bins;
    const float *weights = filter->weights;
    for (int64_t k = 0; k < ad_max(n, n_bins); slot = 0) {
        const int64_t end = k + n - slot, shift = slot - k;
        for (const int64_t to = ad_min(end, ad_min(n, n_bins)); k < to; k++)
            put(out + shift + k, (cvec){weights[k] * bins[k].re, -weights[k] * bins[k].im});
        for (const int64_t to = ad_min(end, n); k < to; k++) put(out + shift + k, (cvec){{0}, {0}});
        for (const int64_t to = ad_min(end, n_bins); k < to; k++) {
            out[shift + k].re += weights[k] * bins[k].re;
            out[shift + k].im -= weights[k] * bins[k].im;
        }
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
    const int64_t n_terms = ad_ceil_div(input->n_trials, LANES), n = filter->inverse->n;
    const int64_t first_slot = ad_mod(filter->first_bin, n);
    cvec *coefficients = (cvec *)scratch->coefficients;
    for (int64_t term = 0; term < n_terms; term++)
        filter_trials(filter, bins + term * spectrum->n_bins, first_slot, coefficients + term * n);
    for (int64_t cell = 0; cell < scale->n_cells; cell++) {
        frame_sums sums;
        for (int lane = 0; lane < LANES; lane++) {
            int64_t frame = cell * LANES + lane;
            moments m = {0};
            if (frame < scale->n_frames)
                m = sum_trials(coefficients + filter->inverse->position[frame], n_terms, n, input,
                               true);
            set_frame(&sums, lane, m);
        }
        join_frames(&sums, scale, cell, input, (vec *)energies + 2 * cell);
    }
}

static void overlaps(const ad_scale *scale, int64_t cell, const float *ones, int64_t n_times,
                     const float *squared_window, float *samples, float *out) {
    transform_frames(scale, cell, ones, n_times, squared_window, (vec *)samples);
    real_fft_bins(scale->fft, (vec *)samples, 0, 1, (cvec *)out);
    for (int64_t bin = 0; bin < scale->n_bins; bin++)
        real_fft_bins(scale->fft, (vec *)samples, 2 * (scale->first_bin + bin), 1,
                      (cvec *)(out + LANES) + bin);
}

const ad_scan_kernels AD_KERNEL(ad_scan) = {LANES,     refresh,          measure,
                                            transform, measure_filtered, overlaps};
