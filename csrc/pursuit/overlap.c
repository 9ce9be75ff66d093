/* How much a subtracted atom can change the atoms of one scale. */
#include "pursuit/bounds.h"

/* Beyond this many deviations, two atoms overlap by less than float32 can show. */
static const double OVERLAP_REACH = 6;

/* Of an inner product's largest value: the tails that the scan's windows lack, and those that a
 * ledger leaves out. */
static const double WINDOW_TAILS = 1e-5, LEDGER_TAILS = 1e-5;

/* A ledger's phases are turned from bin to bin in float32. */
static const double ERROR_A_BIN = 1.5e-7;

static double gaussian(double x) { return x < 6 ? exp(-0.5 * x * x) : 2e-8; }

/* The product of two atoms is a Gaussian times a wave of frequency `gap`, from 0 to pi. Bounds its
 * sum over all samples, and, by Abel's inequality, what an end at its peak would cut off. */
static void bound_product(ad_overlap *overlap, double gap, double ledger_step) {
    const double width = overlap->width, sum = sqrt(2 * AD_PI) * width;
    double share = 2 * gaussian(width * (2 * AD_PI - gap)) + WINDOW_TAILS;
    if (ledger_step)
        share += 2 * gaussian(width * AD_PI) + LEDGER_TAILS +
                 ERROR_A_BIN * AD_LEDGER_REACH / (width * ledger_step);
    else
        share += gaussian(width * gap);
    const double sine = gap / 2 * (1 - gap * gap / 24); /* just below sin(gap / 2) */
    overlap->whole += (float)(width < 1 ? 1 + sum : sum * share);
    overlap->cut += (float)(sum * sine > 2 ? 1 / sine : sum / 2);
    overlap->most += (float)(1 + sum);
}

ad_overlap ad_overlap_of(const ad_bounds *self, const ad_subtraction *taken, int64_t lanes) {
    const ad_scale *scale = self->scale;
    const ad_gabor gabor = taken->gabor;
    const double variance = ad_square(scale->sigma) + ad_square(gabor.sigma), span = sqrt(variance);
    const double reach = OVERLAP_REACH * span + taken->jitter, last = (double)scale->n_frames - 1;
    const double offset = gabor.centre - (double)scale->first_centre, hop = (double)scale->hop;
    ad_overlap overlap = {
        .width = scale->sigma * gabor.sigma / span,
        .pull = ad_square(gabor.sigma) / variance,
        .rate = 0.5 / variance,
        .size = (float)(taken->amplitude / 2) * self->slope,
        .first_cell = (int64_t)(ad_clamp((offset - reach) / hop, 0, last) / (double)lanes),
        .end_cell = (int64_t)(ad_clamp((offset + reach) / hop, 0, last) / (double)lanes) + 1};
    /* A real atom is two complex ones of half its amplitude, at plus and minus its frequency. */
    const double low = ad_scale_omega(scale, 0), high = ad_scale_omega(scale, scale->n_bins - 1);
    const double ledger_step = self->ledger.coefficients ? scale->omega_step : 0;
    bound_product(&overlap, fabs(gabor.omega - ad_clamp(gabor.omega, low, high)), ledger_step);
    bound_product(&overlap, fmin(low + gabor.omega, 2 * AD_PI - high - gabor.omega), ledger_step);
    return overlap;
}
