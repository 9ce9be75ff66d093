/* Finds a burst in time and frequency with the Morlet transform, in single precision. */
#include <atomdec.h>
#include <math.h>
#include <stdio.h>

enum { SFREQ = 250, N_TIMES = 2 * SFREQ, N_FREQS = 36 };
static const double PI = 3.14159265358979323846;

static float samples[N_TIMES], power[N_FREQS][N_TIMES];

int main(void) {
    /* A 20 Hz burst at 1.2 s, on a weaker 7 Hz rhythm. */
    for (int n = 0; n < N_TIMES; n++) {
        double t = (double)n / SFREQ, envelope = exp(-0.5 * pow((t - 1.2) / 0.15, 2));
        samples[n] = (float)(3 * envelope * cos(2 * PI * 20 * t) + sin(2 * PI * 7 * t));
    }
    double freqs[N_FREQS], n_cycles[N_FREQS];
    for (int f = 0; f < N_FREQS; f++) freqs[f] = 5 + f, n_cycles[f] = 7;

    atomdec_morlet_options options;
    atomdec_morlet_defaults(&options, sizeof options);
    options.precision = ATOMDEC_FLOAT32;
    options.norm = ATOMDEC_NORM_AMPLITUDE;
    atomdec_morlet_plan *plan;
    atomdec_status status =
        atomdec_morlet_create(&plan, N_TIMES, SFREQ, N_FREQS, freqs, n_cycles, &options);
    if (status == ATOMDEC_OK) status = atomdec_morlet_power(plan, samples, 1, power, NULL);
    atomdec_morlet_destroy(plan);
    if (status != ATOMDEC_OK) {
        fprintf(stderr, "%s\n", atomdec_strerror(status));
        return 1;
    }

    int best_f = 0, best_n = 0;
    for (int f = 0; f < N_FREQS; f++)
        for (int n = 0; n < N_TIMES; n++)
            if (power[f][n] > power[best_f][best_n]) best_f = f, best_n = n;
    printf("atomdec %s on %s\n", atomdec_version(), atomdec_simd());
    printf("peak at %.0f Hz and %.2f s\n", freqs[best_f], (double)best_n / SFREQ);
    return 0;
}
