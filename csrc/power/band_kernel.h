/* The kernels of power on a circle, for the table in kernel.c. */
#ifndef AD_POWER_BAND_KERNEL_H
#define AD_POWER_BAND_KERNEL_H

#include "fft/kernel.h"
#include "power/band.h"

#define fill_bins AD_KERNEL(ad_power_fill_bins)
#define circle_power AD_KERNEL(ad_power_circle_power)
#define circle_cross AD_KERNEL(ad_power_circle_cross)

void fill_bins(const ad_bins *bins, const ad_segment *segment, const ad_real_fft *fft,
               void *samples, void *work);
void circle_power(const ad_circle_job *job, void *sums, double *out);
void circle_cross(const ad_circle_job *job, const ad_cross_batch *batch, double *out);

#endif
