/* Arrays of more than 2^31 elements are indexed right. Their ends must equal small calls. */
#define _GNU_SOURCE /* memfd_create */
#ifdef _WIN32
#include <windows.h>
#else
#include <sys/mman.h>
#include <unistd.h>
#endif

#include "support.h"

enum { PIECE = 16 << 20 };
static const int64_t HUGE_COUNT = ((int64_t)1 << 31) + (1 << 20);

/* HUGE_COUNT zeros in little memory: all but the last few pieces are the same pages. */
#ifdef _WIN32
static float *huge_array(void) {
    const size_t size = HUGE_COUNT * sizeof(float);
    const HANDLE file =
        CreateFileMappingA(INVALID_HANDLE_VALUE, NULL, PAGE_READWRITE, 0, PIECE, NULL);
    /* A view cannot lie over reserved addresses, so these are found and given back. */
    char *start = VirtualAlloc(NULL, size, MEM_RESERVE, PAGE_NOACCESS), *at = start;
    CHECK(file && start && VirtualFree(start, 0, MEM_RELEASE));
    for (; at + 2 * PIECE < start + size; at += PIECE)
        CHECK(MapViewOfFileEx(file, FILE_MAP_WRITE, 0, 0, PIECE, at) == at);
    CHECK(VirtualAlloc(at, (size_t)(start + size - at), MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE));
    CloseHandle(file);
    return (float *)start;
}

static void unmap(float *huge) {
    char *at = (char *)huge;
    for (; at + 2 * PIECE < (char *)(huge + HUGE_COUNT); at += PIECE) CHECK(UnmapViewOfFile(at));
    CHECK(VirtualFree(at, 0, MEM_RELEASE));
}
#else
static float *huge_array(void) {
    const size_t size = HUGE_COUNT * sizeof(float);
    const int access = PROT_READ | PROT_WRITE, file = memfd_create("piece", 0);
    char *start = mmap(NULL, size, access, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    CHECK(start != MAP_FAILED && ftruncate(file, PIECE) == 0);
    for (size_t at = 0; at + 2 * PIECE < size; at += PIECE)
        CHECK(mmap(start + at, PIECE, access, MAP_SHARED | MAP_FIXED | MAP_POPULATE, file, 0) ==
              start + at);
    close(file);
    return (float *)start;
}

static void unmap(float *huge) { munmap(huge, HUGE_COUNT * sizeof(float)); }
#endif

static void check_end_and_unmap(float *huge, const float *expected, int64_t count) {
    double *wanted = NEW(double, count);
    for (int64_t i = 0; i < count; i++) wanted[i] = expected[i];
    CHECK(relative_error(huge + HUGE_COUNT - count, ATOMDEC_FLOAT32, wanted, count) < 1e-6);
    unmap(huge);
}

enum { N_TIMES = 1024, N_ROWS = 64, SURFACE = N_ROWS * N_TIMES };

static void in_the_output_of_a_morlet_transform(void) {
    const int64_t n_signals = HUGE_COUNT / SURFACE;
    const float *data = noise(ATOMDEC_FLOAT32, n_signals * N_TIMES);
    double freqs[N_ROWS], n_cycles[N_ROWS];
    for (int i = 0; i < N_ROWS; i++) freqs[i] = 30 + i, n_cycles[i] = 7;
    atomdec_morlet_options options;
    atomdec_morlet_defaults(&options, sizeof options);
    options.precision = ATOMDEC_FLOAT32;
    atomdec_morlet_plan *plan;
    float *huge = huge_array(), *last = NEW(float, SURFACE);
    CHECK_OK(atomdec_morlet_create(&plan, N_TIMES, 1000, N_ROWS, freqs, n_cycles, &options));
    CHECK_OK(atomdec_morlet_power(plan, data, n_signals, huge, NULL));
    CHECK_OK(atomdec_morlet_power(plan, data + (n_signals - 1) * N_TIMES, 1, last, NULL));
    atomdec_morlet_destroy(plan);
    check_end_and_unmap(huge, last, SURFACE);
}

static void in_the_output_of_a_distribution(void) {
    const int64_t n_signals = HUGE_COUNT / SURFACE;
    const float *data = noise(ATOMDEC_FLOAT32, n_signals * N_TIMES);
    atomdec_cohen_options options;
    atomdec_cohen_defaults(&options, sizeof options);
    options.precision = ATOMDEC_FLOAT32;
    options.kernel = ATOMDEC_KERNEL_WIGNER;
    options.n_bins = N_ROWS;
    atomdec_cohen_plan *plan;
    float *huge = huge_array(), *last = NEW(float, SURFACE);
    CHECK_OK(atomdec_cohen_create(&plan, N_TIMES, N_ROWS, &options));
    CHECK_OK(atomdec_cohen_execute(plan, data, n_signals, huge, NULL));
    CHECK_OK(atomdec_cohen_execute(plan, data + (n_signals - 1) * N_TIMES, 1, last, NULL));
    atomdec_cohen_destroy(plan);
    check_end_and_unmap(huge, last, SURFACE);
}

static void in_the_input_of_screening(void) {
    const int64_t n_columns = 1 << 20, shape[] = {HUGE_COUNT / n_columns, n_columns};
    double *weights = NEW(double, shape[0]), *scores = NEW(double, n_columns);
    const double *factors[] = {weights};
    float *huge = huge_array();
    weights[shape[0] - 1] = 2;
    huge[HUGE_COUNT - 1] = 6;
    CHECK_OK(atomdec_parafac_screen(huge, 2, shape, ATOMDEC_FLOAT32, 1, factors, 1, scores, NULL));
    CHECK(scores[n_columns - 1] == 3 && scores[n_columns - 2] == 0);
    unmap(huge);
}

/* The indices are the same code on every instruction set, so this takes the widest alone. */
int main(void) {
    in_the_output_of_a_morlet_transform();
    in_the_output_of_a_distribution();
    in_the_input_of_screening();
    free_arrays();
    return 0;
}
