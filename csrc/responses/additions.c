#include "responses/additions.h"

/* Real waves that overlap can be rearranged a long way for a slightly better fit, into atoms that
 * are hard to read and no better on held-out trials. So earlier atoms move only if the gain in
 * chi-square is this share of their movement, or this share of all that was left to gain. Planted
 * waves gain more than that, and the rearrangements of EEGLAB's P300 far less. */
static const double GAIN_PER_MOVEMENT = 0.2, MOST_OF_THE_MISFIT = 0.9;

/* A split should leave the other atoms alone, so their movement counts this many times. */
static const double SPLIT_MOVEMENT = 1.5;

/* So many steps show whether a refit is promising. It is if it has this share of what it needs. */
enum { TRIAL_STEPS = 6 };
static const double PROMISE = 0.3;

/* Lobes that have come to overlap by more than this are no longer one wave after another. */
static const double APART = 0.5;

/* Atoms of one map that overlap by this much are one response. */
static const double SAME_RESPONSE = 0.35;

/* A shared map may lose this share of what the atom's own gains above chance. With hundreds of
 * rows, BIC alone would give a weak atom any map but its own. */
static const double LOST_BY_SHARING = 0.5;

/* A difference in latency is preferred to a new atom if it has this share of that atom's gain. */
static const double SHIFT_SHARE = 0.8;

/* A map is the sum of two others if they leave only this share of what the nearest one leaves. With
 * fewer rows than so many, that happens by chance. */
static const double LEFT_BY_A_PAIR = 0.1;
enum { FEWEST_ROWS = 12 };

/* Of three maps in a plane, each is a sum of the other two. The true mixture is the one whose parts
 * do not cancel: at the sensors, they have at most this many times its power. */
static const double MOST_PARTS = 1.5;

/* ---- Whether a refit is worth it ---- */

/* How far the atoms of `start` have moved, but for the one that is `exempt`, in chi-square. Each
 * counts with the greater of its shares of the model in the rows and at the sensors. */
static double movement(ad_work *w, const ad_means *means, const ad_waves *moved,
                       const ad_waves *start, int64_t exempt) {
    void *mark = ad_mark(w);
    const int64_t n = start->n_atoms, n_bins = means->n_bins;
    const double *after = ad_atom_spectra(w, moved), *before = ad_atom_spectra(w, start);
    double *is_used = AD_TAKE(w, double, n_bins), *moves = AD_TAKE(w, double, 2 * n);
    double totals[2] = {0}, sum = 0;
    for (int64_t k = 0; k < n_bins; k++) is_used[k] = means->precision[k] > 0;
    for (int64_t atom = 0; atom < n; atom++, after += n_bins, before += n_bins)
        for (int64_t row = 0; row < means->n_rows; row++)
            for (int at_sensors = 0; at_sensors < 2; at_sensors++) {
                const double *metric = at_sensors ? is_used : means->precision + row * n_bins;
                const double size = at_sensors ? means->sizes[row] : 1;
                const double now = ad_loading(moved, row, ad_map_of(moved, atom));
                const double then = ad_loading(start, row, ad_map_of(start, atom));
                const double old = then * then * ad_weighted_dot(w, before, before, metric, n_bins);
                totals[at_sensors] += size * old;
                moves[2 * atom + at_sensors] +=
                    size * (old + now * now * ad_weighted_dot(w, after, after, metric, n_bins) -
                            2 * now * then * ad_weighted_dot(w, after, before, metric, n_bins));
            }
    for (int64_t atom = 0; atom < n; atom++)
        if (atom != exempt)
            sum += fmax(moves[2 * atom] / totals[0], moves[2 * atom + 1] / totals[1]);
    ad_release(w, mark);
    return sum * start->explained;
}

static double needed_gain(const ad_work *w, const ad_means *means, const ad_waves *start,
                          double moved) {
    const int64_t size = means->n_rows * means->n_bins;
    double total = 0, n_values = 0;
    for (int64_t j = 0; j < means->n_conditions; j++) {
        const double *own = means->spectra + j * size;
        total += means->shares[j] * ad_weighted_dot(w, own, own, means->precision, size);
    }
    for (int64_t k = 0; k < means->n_bins; k++)
        if (means->precision[k] > 0) n_values += (double)(means->n_conditions * means->n_rows);
    const double missed =
        fmax(total - (1 + AD_RIDGE) * start->explained - n_values, 4 * sqrt(n_values));
    return fmin(GAIN_PER_MOVEMENT * moved, MOST_OF_THE_MISFIT * missed);
}

static bool gains_enough(ad_work *w, const ad_means *means, const ad_waves *moved,
                         const ad_waves *start, double share) {
    const double needed = needed_gain(w, means, start, movement(w, means, moved, start, -1));
    return moved->explained - start->explained > share * needed;
}

/* Refits all but the first n_held atoms; then all together, if that gains enough. */
static ad_waves refit_if_worth(ad_work *w, const ad_means *means, const ad_waves *model,
                               int64_t n_held) {
    const ad_waves start = ad_refit_waves(w, means, model, n_held);
    const ad_waves tried = ad_refit_shapes(w, means, &start, TRIAL_STEPS, 0);
    if (!gains_enough(w, means, &tried, &start, PROMISE)) return start;
    const ad_waves together = ad_refit_waves(w, means, &tried, 0);
    return gains_enough(w, means, &together, &start, 1) ? together : start;
}

/* ---- A new shape ---- */

/* The means less `taken`, which is overwritten. */
static ad_means residual_of(const ad_means *means, double *taken) {
    ad_means residual = *means;
    for (int64_t i = 0; i < means->n_conditions * means->n_rows * means->n_bins; i++)
        taken[i] = means->spectra[i] - taken[i];
    residual.spectra = taken;
    return residual;
}

static ad_waves empty_like(ad_work *w, const ad_waves *m) {
    return ad_copy_waves(w, AD_MODELS,
                         &(ad_waves){.n_conditions = m->n_conditions, .n_rows = m->n_rows});
}

/* One atom, fitted to what the model leaves. */
static ad_waves fit_residual(ad_work *w, const ad_means *means, const ad_waves *model,
                             ad_shape shape, const double *pattern) {
    void *mark = ad_mark(w);
    const ad_means residual = residual_of(means, ad_fit_centre(w, means, model));
    const double size =
        sqrt(ad_weighted_dot(w, pattern, pattern, means->shares, means->n_conditions));
    ad_waves lone = empty_like(w, model), best = lone;
    ad_append_wave(&lone, shape, 0, pattern, false);
    for (int64_t j = 0; j < means->n_conditions; j++) lone.patterns[j] /= size;
    for (int third = 0; third < 3; third++) {
        lone.shapes->phase = third * AD_PI / 3;
        const ad_waves tried = ad_refit_shapes(w, &residual, &lone, 0, 0);
        if (!third || tried.explained > best.explained) best = tried;
    }
    best = ad_refit_waves(w, &residual, &best, 0);
    ad_release(w, mark);
    return best;
}

/* [n_maps][n_maps]: the products of the maps, as far as the data show them under one atom. */
static double *map_products(ad_work *w, const ad_means *means, const ad_waves *m, int64_t atom) {
    const int64_t n = m->n_maps;
    const double *precision =
        ad_loading_precision(w, means, ad_atom_spectra(w, m) + atom * means->n_bins);
    double *weighted = AD_COPY(w, AD_SCRATCH, m->loadings, m->n_rows * n);
    for (int64_t i = 0; i < m->n_rows * n; i++) weighted[i] *= precision[i / n];
    return ad_multiply(w, ad_transposed(weighted, n), ad_plain(m->loadings, n), n, m->n_rows, n);
}

/* The other map that is most like `own`, and the chi-square that taking it loses. */
static int64_t nearest_map(const double *products, int64_t n, int64_t own, double *lost) {
    int64_t nearest = own ? 0 : 1;
    *lost = INFINITY;
    for (int64_t map = 0; map < n; map++) {
        const double left =
            products[own * n + own] - ad_square(products[own * n + map]) / products[map * n + map];
        if (map != own && left < *lost) *lost = left, nearest = map;
    }
    return nearest;
}

/* The last atom takes the earlier map that is most like its own. It needs a refit. */
static ad_waves with_shared_map(ad_work *w, const ad_means *means, const ad_waves *model,
                                double *lost) {
    void *mark = ad_mark(w);
    ad_waves m = ad_copy_waves(w, AD_MODELS, model);
    const int64_t n = m.n_maps, last = m.n_atoms - 1, own = m.n_responses - 1;
    const double *products = map_products(w, means, model, last);
    const int64_t map = m.maps[own] = nearest_map(products, n, n - 1, lost);
    m.shapes[last].gain *= products[(n - 1) * n + map] / products[map * n + map];
    ad_release(w, mark);

    double closest = 0;
    int64_t response = own;
    for (int64_t atom = 0; atom < last; atom++) {
        const bool is_alike = ad_map_of(&m, atom) == map &&
                              m.from_contrast[m.responses[atom]] == m.from_contrast[own];
        const double closeness = is_alike ? ad_overlap(m.shapes[atom], m.shapes[last]) : 0;
        if (closeness > closest) closest = closeness, response = m.responses[atom];
    }
    if (closest >= SAME_RESPONSE) {
        m.shapes[last].gain *= ad_weighted_dot(w, ad_pattern(&m, response), ad_pattern(&m, own),
                                               means->shares, m.n_conditions);
        m.responses[last] = response, m.n_responses--;
    }
    return m;
}

ad_waves ad_add_atom(ad_work *w, const ad_means *means, const ad_waves *model, ad_shape shape,
                     const double *pattern) {
    const ad_waves lone = fit_residual(w, means, model, shape, pattern);
    ad_waves grown = ad_copy_waves(w, AD_MODELS, model);
    ad_append_wave(&grown, *lone.shapes, model->n_maps, lone.patterns, means->n_conditions > 1);
    const ad_waves own = refit_if_worth(w, means, &grown, grown.n_atoms);
    if (!model->n_atoms) return own;
    const double n_free = (double)(means->n_rows - 1);
    const double above_chance = fmax(own.explained - model->explained - n_free, 0);
    /* The 1 lets a single row, whose maps are all the same, share them in spite of rounding. */
    const double allowed =
        1 + fmin(n_free * log((double)means->n_trials), n_free + LOST_BY_SHARING * above_chance);
    double lost;
    ad_waves shared = with_shared_map(w, means, &own, &lost);
    if (PROMISE * lost > allowed) return own;
    shared = refit_if_worth(w, means, &shared, model->n_atoms);
    return own.explained - shared.explained <= allowed ? shared : own;
}

/* ---- A split ---- */

typedef struct {
    double gain;   /* with the other atoms held */
    double energy; /* of the atom that is split */
    int64_t atom;
    ad_shape lobes[2];
} split;

static int64_t count_equal(const int64_t *values, int64_t count, int64_t value) {
    int64_t found = 0;
    for (int64_t i = 0; i < count; i++) found += values[i] == value;
    return found;
}

static void try_splits(ad_work *w, const ad_means *residual, const ad_waves *m, int64_t atom,
                       const double *wave, split *best) {
    ad_shape pairs[2][2];
    const int n_pairs = ad_lobe_pairs(m->shapes[atom], pairs);
    if (!n_pairs) return;
    void *mark = ad_mark(w);
    const int64_t n_rows = m->n_rows, n_bins = residual->n_bins;
    const double *pattern = ad_pattern(m, m->responses[atom]);
    const double *precision = ad_loading_precision(w, residual, wave);
    ad_means alone = *residual;
    alone.spectra = AD_COPY(w, AD_SCRATCH, residual->spectra, m->n_conditions * n_rows * n_bins);
    double energy = 0;
    for (int64_t row = 0; row < n_rows; row++) {
        const double loading = ad_loading(m, row, ad_map_of(m, atom));
        energy += loading * loading * precision[row];
        for (int64_t j = 0; j < m->n_conditions; j++)
            for (int64_t k = 0; k < n_bins; k++)
                alone.spectra[(j * n_rows + row) * n_bins + k] += pattern[j] * loading * wave[k];
    }
    for (int i = 0; i < n_pairs; i++) {
        ad_waves pair = empty_like(w, m);
        pair.explained = m->explained; /* for the refit's tolerance */
        for (int lobe = 0; lobe < 2; lobe++)
            ad_append_wave(&pair, pairs[i][lobe], lobe, pattern, false);
        pair = ad_refit_shapes(w, &alone, &pair, TRIAL_STEPS, 0);
        if (ad_overlap(pair.shapes[0], pair.shapes[1]) <= APART &&
            pair.explained - energy > best->gain)
            *best =
                (split){pair.explained - energy, energy, atom, {pair.shapes[0], pair.shapes[1]}};
    }
    ad_release(w, mark);
}

static split best_split(ad_work *w, const ad_means *means, const ad_waves *m) {
    void *mark = ad_mark(w);
    const ad_means residual = residual_of(means, ad_fitted(w, m, 1 + AD_RIDGE));
    const double *waves = ad_atom_spectra(w, m);
    split best = {.gain = -INFINITY, .atom = -1};
    for (int64_t atom = 0; atom < m->n_atoms; atom++) {
        /* A difference between conditions is no reason to split what they have in common. */
        const bool is_common = m->n_conditions > 1 && !m->from_contrast[m->responses[atom]];
        if (!is_common && count_equal(m->responses, m->n_atoms, m->responses[atom]) == 1)
            try_splits(w, &residual, m, atom, waves + atom * means->n_bins, &best);
    }
    ad_release(w, mark);
    return best;
}

bool ad_split_atom(ad_work *w, const ad_means *means, const ad_waves *model, ad_waves *rival,
                   double *price) {
    const split best = best_split(w, means, model);
    if (best.atom < 0 || best.gain < PROMISE * (rival->explained - model->explained)) return false;
    const int64_t response = model->responses[best.atom];
    ad_waves m = ad_copy_waves(w, AD_MODELS, model);
    m.shapes[best.atom] = best.lobes[0];
    ad_append_wave(&m, best.lobes[1], m.n_maps, ad_pattern(model, response),
                   m.from_contrast[response]);
    m = ad_refit_waves(w, means, &m, 0);
    /* The ridge rewards any atom for becoming two halves. */
    const double gain = m.explained - rival->explained - AD_RIDGE * best.energy;
    const double moved = SPLIT_MOVEMENT * movement(w, means, &m, model, best.atom);
    const bool is_apart = ad_overlap(m.shapes[m.n_atoms - 1], m.shapes[best.atom]) <= APART;
    *price = needed_gain(w, means, rival, moved);
    if (!(is_apart && gain > *price)) return false;
    *rival = m;
    return true;
}

/* ---- A difference in latency ---- */

bool ad_align_instead(ad_work *w, const ad_waves *m, const ad_waves *rival, ad_means *means) {
    if (!m->n_responses) return false;
    void *mark = ad_mark(w);
    const int64_t n_rows = m->n_rows, n_bins = means->n_bins, n = m->n_conditions;
    const double *residual = residual_of(means, ad_fit_centre(w, means, m)).spectra;
    const double *slopes = ad_response_spectra(w, m, true);
    double *shifts = AD_TAKE(w, double, m->n_responses *n),
           *gains = AD_TAKE(w, double, m->n_responses);
    for (int64_t r = 0; r < m->n_responses; r++) {
        const double *slope = slopes + r * n_bins,
                     *precision = ad_loading_precision(w, means, slope);
        double norm = 0, *own = shifts + r * n;
        for (int64_t row = 0; row < n_rows; row++) {
            const double loading = ad_loading(m, row, m->maps[r]);
            norm += loading * loading * precision[row];
            for (int64_t j = 0; j < n; j++)
                own[j] +=
                    loading * ad_weighted_dot(w, slope, residual + (j * n_rows + row) * n_bins,
                                              means->precision + row * n_bins, n_bins);
        }
        for (int64_t j = 0; j < n; j++) own[j] /= norm;
        gains[r] = norm * ad_weighted_dot(w, own, own, means->shares, n);
    }
    const int64_t best = ad_largest(gains, m->n_responses);
    const double needed = rival->explained - m->explained;
    const bool aligns =
        gains[best] > fmax(SHIFT_SHARE * (needed - (double)n_rows), fmax(needed / 2, 1));
    for (int64_t line = 0; aligns && line < n * n_rows; line++) {
        const double factor =
            shifts[best * n + line / n_rows] * ad_loading(m, line % n_rows, m->maps[best]);
        for (int64_t k = 0; k < n_bins; k++) {
            means->spectra[line * n_bins + k] -= factor * slopes[best * n_bins + k];
            means->shift_terms[line * n_bins + k] += factor * slopes[best * n_bins + k];
        }
    }
    ad_release(w, mark);
    return aligns;
}

/* ---- Two sources ---- */

typedef struct {
    int64_t maps[2];
    double gains[2], lost;
} mixture;

static double size_at_sensors(const ad_means *means, const ad_waves *m, int64_t map) {
    double size = 0;
    for (int64_t row = 0; row < m->n_rows; row++)
        size += means->sizes[row] * ad_square(ad_loading(m, row, map));
    return size;
}

/* Whether an atom's map is the sum of two others. */
static bool find_mixture(ad_work *w, const ad_means *means, const ad_waves *m, int64_t atom,
                         mixture *best) {
    void *mark = ad_mark(w);
    const int64_t n = m->n_maps, own = ad_map_of(m, atom);
    const double *products = map_products(w, means, m, atom), *with = products + own * n;
    *best = (mixture){.lost = INFINITY};
    for (int64_t a = 0; a < n; a++)
        for (int64_t b = a + 1; a != own && b < n; b++) {
            const double aa = products[a * n + a], ab = products[a * n + b],
                         bb = products[b * n + b];
            const double determinant = aa * bb - ab * ab;
            if (b == own || !(determinant > 1e-12 * aa * bb)) continue;
            const double x = (with[a] * bb - with[b] * ab) / determinant;
            const double y = (with[b] * aa - with[a] * ab) / determinant;
            const double lost = with[own] - x * with[a] - y * with[b];
            if (lost < best->lost) *best = (mixture){{a, b}, {x, y}, lost};
        }
    double alone, parts = 0;
    const double chance = (double)m->n_rows;
    nearest_map(products, n, own, &alone);
    ad_release(w, mark);
    for (int i = 0; i < 2; i++)
        parts += size_at_sensors(means, m, best->maps[i]) * ad_square(best->gains[i]);
    return fmax(best->lost - chance, chance) < LEFT_BY_A_PAIR * (alone - chance) &&
           parts <= MOST_PARTS * size_at_sensors(means, m, own);
}

/* The last atom but one moves up to `place`. */
static void move_up(ad_waves *m, int64_t place) {
    for (int64_t i = m->n_atoms - 2; i > place; i--) {
        const ad_shape shape = m->shapes[i];
        const int64_t response = m->responses[i];
        m->shapes[i] = m->shapes[i - 1], m->responses[i] = m->responses[i - 1];
        m->shapes[i - 1] = shape, m->responses[i - 1] = response;
    }
}

bool ad_part_sources(ad_work *w, const ad_means *means, ad_waves *model) {
    const double chance = (double)model->n_rows;
    for (int64_t atom = 0; model->n_maps >= 3 && chance >= FEWEST_ROWS && atom < model->n_atoms;
         atom++) {
        const int64_t response = model->responses[atom];
        mixture found;
        if (count_equal(model->responses, model->n_atoms, response) > 1 ||
            count_equal(model->maps, model->n_responses, model->maps[response]) > 1 ||
            !find_mixture(w, means, model, atom, &found))
            continue;
        ad_waves parted = ad_copy_waves(w, AD_MODELS, model);
        for (int i = 0; i < 2; i++) {
            ad_shape shape = model->shapes[atom];
            shape.gain *= found.gains[i];
            ad_append_wave(&parted, shape, found.maps[i], ad_pattern(model, response),
                           model->from_contrast[response]);
        }
        parted = ad_without_atom(w, &parted, atom);
        parted = ad_refit_waves(w, means, &parted, 0);
        if (!(model->explained - parted.explained < chance + 3 * sqrt(2 * chance))) continue;
        move_up(&parted, atom);
        *model = parted;
        return true;
    }
    return false;
}
