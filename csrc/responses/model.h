/* The mean of the trials as atoms, and their joint refit.
 *
 * Atoms that overlap and share a map are one response. They also share its amplitude in each
 * condition, and its amplitude and latency in each trial. */
#ifndef AD_RESPONSES_MODEL_H
#define AD_RESPONSES_MODEL_H

#include "algebra/work.h"
#include "responses/shapes.h"

/* Of each atom's own energy. It stops pairs of large atoms that cancel. */
#define AD_RIDGE 0.01

/* Models may share arrays, so only a fresh copy is changed. New ones last as AD_MODELS. */
typedef struct {
    int64_t n_atoms, n_responses, n_maps, n_conditions, n_rows;
    ad_shape *shapes;    /* [n_atoms] */
    int64_t *responses;  /* [n_atoms]: the response that each is part of */
    int64_t *maps;       /* [n_responses]: each one's column of the loadings */
    double *patterns;    /* [n_responses][n_conditions]: with a mean square of 1 */
    bool *from_contrast; /* [n_responses]: whether it was found in a difference of conditions */
    double *loadings;    /* [n_rows][n_maps] */
    double explained;
} ad_waves;

/* What the atoms are fitted to. */
typedef struct {
    int64_t n_conditions, n_rows, n_bins, n_times, n_trials;
    double *spectra;         /* [n_conditions][n_rows][n_bins] */
    double *shift_terms;     /* the same: what they lost when responses were aligned */
    const double *precision; /* [n_rows][n_bins]: of the mean of all trials */
    const double *sizes;     /* [n_rows]: the power at the sensors of a unit of each */
    const double *shares;    /* [n_conditions]: of the trials' weight */
    ad_bounds bounds;
    bool is_noise_free;
} ad_means;

AD_INLINE int64_t ad_map_of(const ad_waves *m, int64_t atom) { return m->maps[m->responses[atom]]; }
AD_INLINE double ad_loading(const ad_waves *m, int64_t row, int64_t map) {
    return m->loadings[row * m->n_maps + map];
}
AD_INLINE double *ad_pattern(const ad_waves *m, int64_t response) {
    return m->patterns + response * m->n_conditions;
}

/* With room for two more atoms and responses. */
ad_waves ad_copy_waves(ad_work *w, ad_lifetime lifetime, const ad_waves *model);

/* Adds to a copy an atom that is a response of its own. Its map may be one past the last, which
 * gets its loadings from the next refit. */
void ad_append_wave(ad_waves *copy, ad_shape shape, int64_t map, const double *pattern,
                    bool from_contrast);

/* Responses and maps that are left empty go too. */
ad_waves ad_without_atom(ad_work *w, const ad_waves *model, int64_t atom);

/* These return scratch memory. */

/* [n_atoms][n_bins]. */
double *ad_atom_spectra(ad_work *w, const ad_waves *model);

/* [n_responses][n_bins]: each one's wave, or else that wave's derivative by a shift. */
double *ad_response_spectra(ad_work *w, const ad_waves *model, bool of_slopes);

/* [n_conditions][n_rows][n_bins]: the responses times `scale`. */
double *ad_fitted(ad_work *w, const ad_waves *model, double scale);

/* The fit and, with conditions, all that they still share. The next atom is in the rest. */
double *ad_fit_centre(ad_work *w, const ad_means *means, const ad_waves *model);

/* [n_rows]: the precision of a wave's loading in each. */
double *ad_loading_precision(ad_work *w, const ad_means *means, const double *wave);

/* [n_atoms]: each one's at the sensors, in its strongest condition, without its mean over time. */
double *ad_atom_energies(ad_work *w, const ad_means *means, const ad_waves *model);

/* Whether all that the model leaves is less than a refit would bother to gain. */
bool ad_leaves_nothing(ad_work *w, const ad_means *means, const ad_waves *model);

/* The first n_held atoms keep their shapes. */
ad_waves ad_refit_shapes(ad_work *w, const ad_means *means, const ad_waves *model,
                         int64_t max_steps, int64_t n_held);
ad_waves ad_refit_patterns(ad_work *w, const ad_means *means, const ad_waves *model);
ad_waves ad_refit_waves(ad_work *w, const ad_means *means, const ad_waves *model, int64_t n_held);

/* With the loadings' posterior means, which are shrunk where the rows hold them poorly.
 * levels: [n_rows], the rows' background variances. */
ad_waves ad_shrink_maps(ad_work *w, const ad_means *means, const ad_waves *model,
                        const double *levels);

#endif
