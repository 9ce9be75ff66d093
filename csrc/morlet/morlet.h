/* The Morlet plan and its kernels.
 *
 * Frequencies whose wavelets need about the same padding form a group and share a forward FFT, in
 * which each lane holds one block of one signal. A wavelet keeps only the bins of its band. To
 * return to time, the lanes switch to consecutive output samples, so the inverse FFT is LANES *
 * step times shorter than the forward one and its result needs no transposing. */
#ifndef AD_MORLET_H
#define AD_MORLET_H

#include "fft/fft.h"
#include "runtime/parallel.h"

typedef struct {
    int64_t row;               /* index among the caller's frequencies */
    int64_t first_bin, n_bins; /* first_bin may be negative */
    const void *weights;       /* [n_bins]: the response over n_fft */
    int64_t n_grid;            /* the shortest grid that holds the power without aliasing */
    bool is_whole;             /* it has all the bins, from -n_fft / 2 on */
} ad_morlet_band;

typedef struct {
    int64_t n_fft;
    int64_t n_blocks, hop, lead; /* block b starts at b * hop - lead, and gives hop samples */
    const ad_real_fft *forward;
    const ad_fft *inverse;
    const int64_t *position;   /* [inverse->n]: where that forward transform leaves each time */
    int64_t first_bin, n_bins; /* all the bands together */
    bool has_limited_band;     /* one that is not whole */
    int64_t first_phase, n_phases;
    const void *phases; /* for bins k from first_phase on: exp(2 pi i k step lane / n_fft) */
    int64_t n_bands, longest_grid, all_grids;
    ad_morlet_band *bands;
} ad_morlet_group;

struct atomdec_morlet_plan {
    ad_pool pool;
    const struct ad_morlet_kernels *kernels, *double_kernels;
    atomdec_precision precision;
    int64_t n_times, n_freqs, n_out;
    int64_t origin; /* the sample of the first output: 0, but in a stream's window */
    /* decim = step * pick. The spectrum is folded by step; pick holds what the FFT cannot fold. */
    int64_t step, pick;
    int64_t n_groups;
    ad_morlet_group *groups;
};

typedef enum {
    AD_MORLET_COMPLEX,
    AD_MORLET_POWER,
    AD_MORLET_INDUCED,
    AD_MORLET_ITC
} ad_morlet_output;

typedef struct {
    const atomdec_morlet_plan *plan;
    ad_monitor *monitor;
    ad_morlet_output output;
    const void *data; /* [n_trials][n_signals][n_times] */
    int64_t n_trials, n_signals;
    const void *mean;  /* [n_signals][n_times]; induced power takes it from each trial */
    const void *gains; /* itc: [n_signals], powers of 2 that take out the unit */
    void *out;
    bool is_large;      /* `out` would not stay in any cache */
    const void *evoked; /* itc: given with `induced`, which then comes from the same coefficients */
    void *induced;
    const ad_fft **grids; /* for induced power: [n_freqs], by row */
} ad_morlet_job;

/* What one worker does at a time: the rows (blocks of signals) that fill the lanes once. Each row
 * has `fold` neighbouring lanes, which hold different trials. */
typedef struct {
    const ad_morlet_group *group;
    int64_t first_row, n_rows, fold;
} ad_morlet_batch;

/* Mean power takes so many sets of trials through a band at once, while its sums are in cache. */
enum { AD_MORLET_STACK = 5 };

/* Means at every output sample take so many lanes through a band at once, for the same reason. */
enum { AD_MORLET_SPREAD = 4 };

/* One worker's arrays of vectors. */
typedef struct {
    int64_t worker;
    void *samples;  /* real [n_fft] */
    void *spectrum; /* complex [n_bins]; induced: [AD_MORLET_STACK][n_bins] */
    void *spread;   /* complex [n_phases], or AD_MORLET_SPREAD of them for means */
    void *weights;  /* [longest_grid / 2 + 1] numbers; induced only */
    void *work;     /* complex [max(inverse->n, longest_grid)] */
    void *grids;    /* real [all_grids]; induced only */
    void *sums;     /* real [n_bands][n_rows][inverse->n], and three times that for itc */
} ad_morlet_scratch;

typedef struct ad_morlet_kernels {
    int64_t lanes;
    void (*run)(const ad_morlet_job *job, const ad_morlet_batch *batch,
                const ad_morlet_scratch *scratch);
    /* The mean trial of one signal, and the power of two that brings that signal near 1. */
    void (*mean)(const ad_morlet_job *job, int64_t signal, void *means);
    void (*gain)(const ad_morlet_job *job, int64_t signal, void *gains);
    /* One transform in lane 0, for the plan. x: complex vectors [fft->n]. */
    void (*fft)(const ad_fft *fft, void *x);
} ad_morlet_kernels;

/* A plan for one hop of a stream. Its input is a window that reaches `origin` samples beyond the
 * first and the last of its n_out outputs. A hop of 0 is the default. */
atomdec_status ad_morlet_plan_hop(atomdec_morlet_plan **plan, int64_t hop, double sfreq,
                                  int64_t n_freqs, const double *freqs, const double *n_cycles,
                                  const atomdec_morlet_options *options);

/* A job cut into batches, with all the memory that it needs. It can be run many times. */
typedef struct {
    ad_morlet_job job;
    int64_t *folds;       /* [n_groups] */
    int64_t *first_batch; /* [n_groups + 1] */
    int64_t n_workers;
    ad_morlet_scratch *scratch;
} ad_morlet_schedule;

/* Failure is left in the pool. */
ad_morlet_schedule ad_morlet_schedule_job(ad_pool *pool, ad_morlet_job job);
void ad_morlet_run(ad_morlet_schedule *schedule);

#endif
