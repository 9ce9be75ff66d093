/* Finds the evoked responses of noisy trials, and then scores new trials one at a time. It scores
 * with its own fit or, given a file from Python's save_scorer, with that. */
#include <atomdec.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { SFREQ = 200, N_TIMES = 160, N_CHANNELS = 6, N_TRIALS = 60 };
static const double TMIN = -0.2;

static double noise(void) {
    static uint32_t state = 1;
    state = state * 1664525u + 1013904223u;
    return state / 4294967296.0 - 0.5;
}

/* In microvolts: a dip at 170 ms on the last channels, and a peak at 350 ms on the first. */
static void record(double trial[N_CHANNELS][N_TIMES], double peak) {
    for (int c = 0; c < N_CHANNELS; c++)
        for (int n = 0; n < N_TIMES; n++) {
            double t = TMIN + (double)n / SFREQ, share = c / (N_CHANNELS - 1.0);
            trial[c][n] = -5 * share * exp(-0.5 * pow((t - 0.17) / 0.02, 2)) +
                          peak * (1 - share) * exp(-0.5 * pow((t - 0.35) / 0.05, 2)) + 8 * noise();
        }
}

static void check(atomdec_status status) {
    if (status == ATOMDEC_OK) return;
    fprintf(stderr, "%s\n", atomdec_strerror(status));
    exit(1);
}

static atomdec_scorer *load(const char *path) {
    FILE *file = fopen(path, "rb");
    long size = file && fseek(file, 0, SEEK_END) == 0 ? ftell(file) : -1;
    void *bytes = size < 0 ? NULL : malloc((size_t)size + 1);
    if (!bytes || fseek(file, 0, SEEK_SET) != 0) {
        perror(path);
        exit(1);
    }
    atomdec_scorer *scorer;
    check(atomdec_scorer_create(&scorer, bytes, (int64_t)fread(bytes, 1, (size_t)size, file)));
    free(bytes);
    fclose(file);
    return scorer;
}

int main(int argc, char **argv) {
    static double trials[N_TRIALS][N_CHANNELS][N_TIMES], trial[N_CHANNELS][N_TIMES];
    for (int k = 0; k < N_TRIALS; k++) record(trials[k], 6 + 2 * (k % 3));

    atomdec_responses_options options;
    atomdec_responses_defaults(&options, sizeof options);
    options.tmin = TMIN;
    atomdec_responses *fit;
    check(
        atomdec_responses_fit(&fit, trials, N_TRIALS, N_CHANNELS, N_TIMES, SFREQ, &options, NULL));
    for (int a = 0; a < fit->n_atoms; a++) {
        const atomdec_evoked_atom *atom = &fit->atoms[a];
        printf("atom %d: %.2f uV on channel %d at %.3f s, p = %.4f\n  map", a, atom->amplitude,
               (int)atom->channel, atom->latency, atom->p_value);
        for (int c = 0; c < N_CHANNELS; c++) printf(" %.2f", fit->maps[a * N_CHANNELS + c]);
        printf("\n  first trials");
        for (int k = 0; k < 6; k++) printf(" %.2f", fit->amplitudes[a * N_TRIALS + k]);
        printf("\n");
    }

    atomdec_scorer *scorer = argc > 1 ? load(argv[1]) : NULL;
    if (!scorer) check(atomdec_scorer_create(&scorer, fit->model, fit->model_size));
    atomdec_responses_destroy(fit);
    if (scorer->n_channels != N_CHANNELS || scorer->n_times != N_TIMES || scorer->sfreq != SFREQ) {
        fprintf(stderr, "the model is for other trials\n");
        return 1;
    }
    double *scores = calloc((size_t)scorer->n_atoms + 1, sizeof *scores);
    for (int peak = 0; peak <= 12; peak += 6) {
        record(trial, peak);
        check(atomdec_scorer_execute(scorer, trial, ATOMDEC_FLOAT64, scores));
        printf("a new trial with a peak of %d scores", peak);
        for (int a = 0; a < scorer->n_atoms; a++) printf(" %.2f", scores[a]);
        printf("\n");
    }
    free(scores);
    atomdec_scorer_destroy(scorer);
    return 0;
}
