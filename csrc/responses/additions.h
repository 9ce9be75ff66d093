/* The ways to give a model one more atom: a new shape, or a split of an old one. */
#ifndef AD_RESPONSES_ADDITIONS_H
#define AD_RESPONSES_ADDITIONS_H

#include "responses/model.h"

/* With one more atom, which has its own map unless BIC prefers an earlier one.
 * pattern: [n_conditions], of any size. */
ad_waves ad_add_atom(ad_work *w, const ad_means *means, const ad_waves *model, ad_shape shape,
                     const double *pattern);

/* These say whether they changed the argument that is not const. */

/* Two lobes of one of the model's atoms become atoms of their own, if that beats the rival. It must
 * do so by *price, for how far it moves the other atoms. */
bool ad_split_atom(ad_work *w, const ad_means *means, const ad_waves *model, ad_waves *rival,
                   double *price);

/* A difference in latency looks like a new atom: the wave's slope, with opposite signs. So one
 * response is aligned across the conditions, if that does as well as the rival. */
bool ad_align_instead(ad_work *w, const ad_waves *model, const ad_waves *rival, ad_means *means);

/* Two sources with one time course are one atom in the mean. Their other waves tell them apart: an
 * atom whose map is the sum of two others' becomes two atoms, one on each of those. */
bool ad_part_sources(ad_work *w, const ad_means *means, ad_waves *model);

#endif
