from libc.stdint cimport int64_t, uint8_t, uint64_t

import numpy as np

from .libatomdec cimport (
    address, atomdec_precision, atomdec_run_options, atomdec_status, check, precision_of,
    run_options,
)


cdef extern from "atomdec.h" nogil:
    enum:
        ATOMDEC_MAX_MODES
        ATOMDEC_MAX_RANK

    ctypedef struct atomdec_tensor:
        pass

    ctypedef struct atomdec_parafac_options:
        int nonneg
        double tol
        int64_t max_iter
        uint64_t seed

    ctypedef struct atomdec_parafac_report:
        double loss
        int64_t n_iter
        int converged

    atomdec_status atomdec_tensor_create(
        atomdec_tensor **, const void *, const uint8_t *, int64_t, const int64_t *,
        atomdec_precision, const atomdec_run_options *)
    int64_t atomdec_tensor_long_mode(const atomdec_tensor *)
    double atomdec_tensor_energy(const atomdec_tensor *)
    atomdec_status atomdec_tensor_project(
        const atomdec_tensor *, int64_t, const double *, double *, const atomdec_run_options *)
    void atomdec_tensor_destroy(atomdec_tensor *)
    void atomdec_parafac_defaults(atomdec_parafac_options *, size_t)
    atomdec_status atomdec_parafac_fit(
        atomdec_tensor *, int64_t, double **, const atomdec_parafac_options *,
        atomdec_parafac_report *, const atomdec_run_options *)
    atomdec_status atomdec_parafac_residuals(
        atomdec_tensor *, int64_t, const double **, double **, const atomdec_run_options *)
    atomdec_status atomdec_parafac_screen(
        const void *, int64_t, const int64_t *, atomdec_precision, int64_t, const double **, int,
        double *, const atomdec_run_options *)


MAX_MODES, MAX_RANK = ATOMDEC_MAX_MODES, ATOMDEC_MAX_RANK


cdef int point_at(arrays, double **pointers) except -1:
    for mode, array in enumerate(arrays[:ATOMDEC_MAX_MODES]):
        pointers[mode] = <double *>address(array)
    return 0


cdef class Tensor:
    cdef atomdec_tensor *tensor
    cdef int64_t n_threads
    cdef readonly tuple shape
    cdef readonly int64_t long_mode
    cdef readonly double energy

    def __cinit__(self, data, mask, int64_t n_threads):
        self.shape, self.n_threads = data.shape, n_threads
        cdef const int64_t[::1] shape = np.array(data.shape, np.int64)
        cdef void *source = address(data)
        cdef const uint8_t *observed = <const uint8_t *>address(mask)
        cdef atomdec_precision precision = precision_of(data)
        state = [None]
        cdef atomdec_run_options run = run_options(n_threads, state)
        cdef atomdec_status status
        with nogil:
            status = atomdec_tensor_create(
                &self.tensor, source, observed, shape.shape[0], &shape[0], precision, &run)
        check(status, state)
        self.long_mode = atomdec_tensor_long_mode(self.tensor)
        self.energy = atomdec_tensor_energy(self.tensor)

    def __dealloc__(self):
        atomdec_tensor_destroy(self.tensor)

    def fit(self, factors, *, bint nonneg, double tol, int64_t max_iter, uint64_t seed, progress):
        cdef atomdec_parafac_options options
        atomdec_parafac_defaults(&options, sizeof(options))
        options.nonneg, options.tol, options.max_iter, options.seed = nonneg, tol, max_iter, seed
        cdef double *pointers[ATOMDEC_MAX_MODES]
        point_at(factors, pointers)
        cdef int64_t rank = factors[0].shape[1]
        state = [progress]
        cdef atomdec_run_options run = run_options(self.n_threads, state)
        cdef atomdec_parafac_report report
        cdef atomdec_status status
        with nogil:
            status = atomdec_parafac_fit(self.tensor, rank, pointers, &options, &report, &run)
        check(status, state)
        return report.loss, report.n_iter, bool(report.converged)

    def residuals(self, factors):
        residuals = [np.empty(length) for length in self.shape]
        cdef double *sources[ATOMDEC_MAX_MODES]
        cdef double *targets[ATOMDEC_MAX_MODES]
        point_at(factors, sources)
        point_at(residuals, targets)
        cdef int64_t rank = factors[0].shape[1]
        state = [None]
        cdef atomdec_run_options run = run_options(self.n_threads, state)
        cdef atomdec_status status
        with nogil:
            status = atomdec_parafac_residuals(
                self.tensor, rank, <const double **>sources, targets, &run)
        check(status, state)
        return residuals

    def project(self, const double[:, ::1] weights):
        others = self.shape[:self.long_mode] + self.shape[self.long_mode + 1:]
        out = np.empty((weights.shape[1], *others))
        cdef double *target = <double *>address(out)
        state = [None]
        cdef atomdec_run_options run = run_options(self.n_threads, state)
        cdef atomdec_status status
        with nogil:
            status = atomdec_tensor_project(
                self.tensor, weights.shape[1], &weights[0, 0], target, &run)
        check(status, state)
        return out


def screen(data, factors, bint nonneg, int64_t n_threads):
    cdef const int64_t[::1] shape = np.array(data.shape, np.int64)
    cdef int64_t rank = factors[0].shape[1]
    scores = np.empty((shape[shape.shape[0] - 1], rank))
    cdef double *pointers[ATOMDEC_MAX_MODES]
    point_at(factors, pointers)
    cdef void *source = address(data)
    cdef double *target = <double *>address(scores)
    cdef atomdec_precision precision = precision_of(data)
    state = [None]
    cdef atomdec_run_options run = run_options(n_threads, state)
    cdef atomdec_status status
    with nogil:
        status = atomdec_parafac_screen(
            source, shape.shape[0], &shape[0], precision, rank, <const double **>pointers, nonneg,
            target, &run)
    check(status, state)
    return scores
