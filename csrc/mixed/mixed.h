/* Linearises overlapping Gabor atoms in many trials. Each lane holds a trial, from the atoms'
 * samples through the DCT to the inverse of its own small matrix. */
#ifndef AD_MIXED_H
#define AD_MIXED_H

#include "fft/dft.h"

enum { AD_ALONG, AD_ACROSS, AD_CENTRE, AD_OMEGA, AD_WIDTH, AD_N_PARAMETERS };

typedef struct {
    const atomdec_mixed_atom *atoms;
    int64_t n_atoms, n_times, n_bins, n_trials;
    const double *parameters, *spectra;
    double loud;
    atomdec_mixed_problems out;

    ad_dft dft;          /* the DCT is one of n_bins points (Makhoul, 1980) */
    const double *turns; /* complex [n_bins]: from its bins to the DCT's, with the gains */
} ad_mixed_job;

/* One worker's arrays of vectors, with n = AD_N_PARAMETERS * n_atoms. */
typedef struct {
    void *samples; /* complex [3][fft->n]: one atom's five derivatives, two to a transform */
    void *work;    /* complex [fft->n] */
    void *rows;    /* [n + 1][n_bins]: the derivatives, then the misfit */
    void *grams;   /* [n + 1][n + 1], of those */
    void *factor;  /* [n][n] */
} ad_mixed_scratch;

typedef struct ad_mixed_kernels {
    int64_t lanes;
    ad_dft_planner plan_dft;
    /* The trials from `first` on, as many as there are lanes. */
    void (*linearise)(const ad_mixed_job *job, int64_t first, const ad_mixed_scratch *scratch);
} ad_mixed_kernels;

#endif
