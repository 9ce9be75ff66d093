/* Forward selection: atoms are added while the best one beats the best under sign flips. */
#ifndef AD_RESPONSES_SELECTION_H
#define AD_RESPONSES_SELECTION_H

#include "responses/model.h"
#include "responses/rows.h"

/* With conditions, the search in their differences gets this share of the error rate. */
#define AD_CONTRAST_SHARE (1.0 / 3)

typedef struct {
    const ad_trial_rows *rows; /* centred on zero. They get new weights and a new centre. */
    const double *sizes;       /* [n_rows]: the power at the sensors of a unit of each */
    ad_bounds bounds;
    int64_t block_length, n_flips;
    const float *signs;  /* [n_flips][n_blocks] */
    double alpha, share; /* the error rate of all searches, and this one's share of it */
    int64_t min_atoms, max_atoms;
} ad_selection_task;

typedef struct {
    ad_means means;
    ad_waves model;
    double *p_values; /* [n_atoms] */
} ad_selected;

/* First in the mean of all trials, which is blind to the conditions. Then, if there are several,
 * those atoms get an amplitude in each, and what still differs is searched. The DCT must have been
 * planned. The results last as AD_CALL. */
void ad_select_waves(ad_work *w, const ad_selection_task *task, ad_selected *blind,
                     ad_selected *all);

/* order: [n_atoms], the clearest first: by p-value, and then by size at the sensors. */
void ad_order_atoms(ad_work *w, const ad_selected *selected, int64_t *order);

/* Keeps only the first `count` of that order, which is not 0, and gives the maps unit length. The
 * refit leaves their scale free, and float32 could not. places: [count] gets where they were. */
void ad_keep_clearest(ad_work *w, ad_selected *selected, int64_t count, int64_t *places);

#endif
