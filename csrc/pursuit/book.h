/* The atoms found so far, fitted to each trial and taken out of the residual. */
#ifndef AD_BOOK_H
#define AD_BOOK_H

#include "pursuit/dictionary.h"

typedef struct {
    double centre;
    ad_pair coefficients;
} ad_fit;

typedef struct {
    const atomdec_pursuit_plan *plan;
    ad_template *template;
    ad_trials *residual;
    double jitter; /* in samples; 0 for a single trial */
    int64_t max_atoms, n_atoms;
    ad_gabor *atoms; /* [max_atoms] */
    ad_fit *fits;    /* [max_atoms][n_trials] */
    double *changes; /* [max_atoms]: the squared amplitudes that the last step took, summed */
    double *scores;  /* [n_times + 1]: one trial's energies over its shifts */
    ad_gram *inverses;

    /* For the orthogonal pursuit: Cholesky factors of the Gram matrix of all cosines and sines, one
     * for all trials or, with jitter, one a trial. */
    double *factors;
    double *steps; /* [n_trials][2 max_atoms] */
    ad_template other;
    double *laid_out; /* [2][n_times], zero between uses */
} ad_book;

/* Set plan, template, residual and max_atoms first. */
void ad_book_init(ad_book *self, ad_pool *pool);

/* Returns the energy that the atom took from the residual. */
double ad_book_add(ad_book *self, ad_gabor gabor);

AD_INLINE ad_fit *ad_book_fit(const ad_book *self, int64_t atom, int64_t trial) {
    return &self->fits[atom * self->residual->n_trials + trial];
}

/* An atom as it lies in one trial. */
AD_INLINE ad_gabor ad_book_gabor(const ad_book *self, int64_t atom, int64_t trial) {
    ad_gabor gabor = self->atoms[atom];
    gabor.centre = ad_book_fit(self, atom, trial)->centre;
    return gabor;
}

/* Takes `step` more of an atom out of a trial. The template must hold that atom. */
void ad_book_subtract(ad_book *self, const ad_template *template, int64_t atom, int64_t trial,
                      ad_pair step);

/* Refits all atoms in trials [first, end), which share their centres. The template holds the last.
 */
double ad_book_project(ad_book *self, int64_t first, int64_t end);

#endif
