/* From the arguments of atomdec_responses_fit to what its steps take. Python has its own checks,
 * which name the cause. */
#ifndef AD_RESPONSES_INPUTS_H
#define AD_RESPONSES_INPUTS_H

#include "responses/shapes.h"
#include "responses/trials.h"

typedef struct {
    ad_bounds bounds;
    int64_t n_bins;
    int64_t n_patterns; /* of signs, with the unflipped one */
} ad_search_limits;

atomdec_status ad_check_responses(const ad_trials *trials, const atomdec_responses_options *options,
                                  ad_search_limits *limits);

/* Jumps out unless the data's squares are finite. */
void ad_require_finite(ad_work *w, const ad_trials *trials);

/* Trials that are given more than once would make noise significant, so `trials` keeps each once.
 * places: [the given trials] gets each one's row among those. Returns their events, numbered from 0
 * as they first occur. `events` may be NULL. */
int64_t *ad_keep_distinct(ad_work *w, ad_trials *trials, const int64_t *events, int64_t *places);

/* [n_channels]: the typical spread of the channels that share each one's unit. `types` may be
 * NULL. */
double *ad_unit_scales(ad_work *w, const double *spreads, const int64_t *types, int64_t n_channels);

#endif
