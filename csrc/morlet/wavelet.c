#include "morlet/wavelet.h"

/* Sum over n of exp(-n^2 / (2 sigma^2)) cos(omega n): directly if the Gaussian is narrow, else by
 * Poisson's formula over its aliases. */
static double gaussian_spectrum(double sigma, double omega) {
    double sum = 0;
    if (sigma < 0.5) {
        for (int n = 1; n <= 5; n++) sum += exp(-0.5 * ad_square(n / sigma)) * cos(omega * n);
        return 1 + 2 * sum;
    }
    omega -= 2 * AD_PI * nearbyint(omega / (2 * AD_PI));
    int n_aliases = sigma > 3 ? 0 : 3;
    for (int k = -n_aliases; k <= n_aliases; k++) {
        double exponent = 0.5 * ad_square(sigma * (omega + 2 * AD_PI * k));
        if (exponent < 50) sum += exp(-exponent);
    }
    return sqrt(2 * AD_PI) * sigma * sum;
}

ad_wavelet ad_wavelet_make(double omega, double n_cycles, bool zero_mean, atomdec_norm norm) {
    double offset = zero_mean ? exp(-0.5 * n_cycles * n_cycles) : 0;
    ad_wavelet wavelet = {.omega = omega, .sigma = n_cycles / omega, .offset = offset, .gain = 1};
    if (norm == ATOMDEC_NORM_AMPLITUDE) {
        wavelet.gain = 2 / ad_wavelet_response(&wavelet, omega);
    } else {
        double squared_sigma = wavelet.sigma / sqrt(2); /* of the squared envelope */
        wavelet.gain = 1 / sqrt((1 + offset * offset) * gaussian_spectrum(squared_sigma, 0) -
                                2 * offset * gaussian_spectrum(squared_sigma, omega));
    }
    return wavelet;
}

double ad_wavelet_response(const ad_wavelet *wavelet, double omega) {
    double correction = wavelet->offset ? gaussian_spectrum(wavelet->sigma, omega) : 0;
    return wavelet->gain * (gaussian_spectrum(wavelet->sigma, omega - wavelet->omega) -
                            wavelet->offset * correction);
}

/* The ratio of a Gaussian's successive samples changes by a constant factor. That recurrence starts
 * afresh so often, because its error grows with the square of its steps. */
enum { RESTART = 64 };

void ad_wavelet_weigh(const ad_wavelet *wavelet, int64_t n_fft, int64_t first_bin, int64_t n_bins,
                      atomdec_precision precision, void *weights) {
    const double step = 2 * AD_PI / (double)n_fft, sigma = wavelet->sigma, pitch = sigma * step;
    const double height = wavelet->gain * sqrt(2 * AD_PI) * sigma, decay = exp(-pitch * pitch);
    double bell = 0, ratio = 0;
    for (int64_t i = 0, n_left = 0; i < n_bins; i++, n_left--) {
        const double omega = step * (double)(first_bin + i), gap = omega - wavelet->omega;
        /* Elsewhere the term that zeroes the mean is below exp(-36). */
        const double from_zero = omega > AD_PI ? 2 * AD_PI - omega : omega;
        const bool near_zero =
            wavelet->offset &&
            ad_square(sigma * wavelet->omega) + ad_square(sigma * from_zero) < 72;
        if (sigma <= 3 || fabs(gap) > AD_PI || near_zero) {
            ad_set_real(weights, precision, i, ad_wavelet_response(wavelet, omega) / (double)n_fft);
            n_left = 0;
            continue;
        }
        if (n_left <= 0) {
            bell = height / (double)n_fft * exp(-0.5 * ad_square(sigma * gap));
            ratio = exp(-pitch * (sigma * gap + pitch / 2));
            n_left = RESTART;
        }
        ad_set_real(weights, precision, i, bell);
        bell *= ratio, ratio *= decay;
    }
}

void ad_wavelet_sample(const ad_wavelet *wavelet, int64_t n, double *re, double *im) {
    double envelope = wavelet->gain * exp(-0.5 * ad_square((double)n / wavelet->sigma));
    *re = envelope * (cos(wavelet->omega * (double)n) - wavelet->offset);
    *im = envelope * sin(wavelet->omega * (double)n);
}
