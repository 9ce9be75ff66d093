/* The best shape across all rows, and the best ones under sign flips of the trials. */
#ifndef AD_RESPONSES_SEARCH_H
#define AD_RESPONSES_SEARCH_H

#include "evoked/scan.h"
#include "responses/rows.h"
#include "responses/shapes.h"

/* Bands of shapes, each of one width and frequency. */
typedef struct {
    int64_t n_times, n_bands;
    ad_band *bands;
    double *log_priors; /* [n_bands] */
    ad_evoked_dictionary *dictionary;
} ad_grid;

ad_grid ad_plan_grid(ad_work *w, int64_t n_times, int64_t n_bins, const ad_bounds *bounds);

/* The search in one weighted sum of the trials, under the noise that they had when it was made.
 *
 * A shape has two scores. One counts all rows alike. The other stresses the rows that are large at
 * the sensors, where a wave that is plain in the average would be lost among the many small ones.
 */
typedef struct {
    const ad_trial_rows *rows;
    const ad_grid *grid;
    int64_t block_length;
    float *weights;   /* [n_trials][n_rows] */
    float *gains;     /* [n_rows][n_bins] */
    float *variances; /* [n_rows][n_shapes][2] */
    float *emphasis;  /* [n_bands][n_rows] */
    double *n_free;   /* [2][n_bands]: of each score */
} ad_shape_search;

/* The caller sets the fields up to the weights. The others last as AD_SEARCHES. sizes: [n_rows]. */
void ad_start_search(ad_work *w, ad_shape_search *search, const double *sizes);

/* The evidence for the best shape in what is left of the trials about their present centre. */
double ad_best_shape(ad_work *w, const ad_shape_search *search, ad_shape *shape);

/* Raises null, [n_flips], to the best evidence under each of signs, [n_flips][n_blocks]. The trials
 * must not have moved. */
void ad_scan_flips(ad_work *w, const ad_shape_search *search, const float *signs, int64_t n_flips,
                   double *null);

/* Chernoff's bound on minus the log of a chi-square's p-value. */
double ad_chi_square_evidence(double score, double n_free);

#endif
