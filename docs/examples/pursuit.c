/* Finds two Gabor atoms that noisy trials share, and their sizes in each trial. */
#include <atomdec.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { SFREQ = 250, N_TIMES = SFREQ, N_TRIALS = 4, N_ATOMS = 2 };
static const double PI = 3.14159265358979323846;

static double gabor(double t, double latency, double frequency, double sigma, double phase) {
    double lag = t - latency;
    return exp(-0.5 * pow(lag / sigma, 2)) * cos(2 * PI * frequency * lag + phase);
}

int main(void) {
    /* A locked 10 Hz wave that grows over the trials, and a 40 Hz burst of changing phase. */
    static double trials[N_TRIALS][N_TIMES];
    for (int k = 0; k < N_TRIALS; k++)
        for (int n = 0; n < N_TIMES; n++) {
            double t = (double)n / SFREQ, noise = 0.1 * ((double)rand() / RAND_MAX - 0.5);
            trials[k][n] =
                (2 + k) * gabor(t, 0.3, 10, 0.06, 0) + gabor(t, 0.7, 40, 0.04, k) + noise;
        }

    atomdec_pursuit_options options;
    atomdec_pursuit_defaults(&options, sizeof options);
    options.fmin = 2;
    options.fmax = 60;
    atomdec_pursuit_plan *plan;
    int64_t n_found = 0;
    atomdec_atom atoms[N_ATOMS];
    atomdec_trial_fit fits[N_ATOMS][N_TRIALS];
    atomdec_status status = atomdec_pursuit_create(&plan, N_TIMES, SFREQ, &options);
    if (status == ATOMDEC_OK)
        status = atomdec_pursuit_execute(plan, trials, 1, N_TRIALS, N_ATOMS, &n_found, atoms,
                                         fits[0], NULL, NULL);
    atomdec_pursuit_destroy(plan);
    if (status != ATOMDEC_OK) {
        fprintf(stderr, "%s\n", atomdec_strerror(status));
        return 1;
    }

    for (int a = 0; a < n_found; a++) {
        printf("atom at %.2f s and %.0f Hz, sigma %.2f s, amplitudes", atoms[a].latency,
               atoms[a].frequency, atoms[a].sigma);
        for (int k = 0; k < N_TRIALS; k++) printf(" %.1f", fits[a][k].amplitude);
        printf("\n");
    }
    return 0;
}
