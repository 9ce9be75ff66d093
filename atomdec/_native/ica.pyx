from libc.stdint cimport int64_t

import numpy as np

from .libatomdec cimport address, atomdec_run_options, atomdec_status, check, run_options


cdef extern from "atomdec.h" nogil:
    atomdec_status atomdec_infomax_moments(
        const double *, int64_t, int64_t, const double *, double *, double *, double *, double *,
        const atomdec_run_options *)


cdef extern from "ica/ica.h" nogil:
    atomdec_status ad_jointdiag_sums(
        const double *, const double *, int64_t, int64_t, const double *, double *, double *,
        const atomdec_run_options *)


def moments(
    const double[:, ::1] data, const double[:, ::1] unmixing, bint with_curvature,
    int64_t n_threads,
):
    cdef int64_t n = data.shape[1]
    log_cosh, slope, score = np.empty(n), np.empty(n), np.empty((n, n))
    curvature = np.empty((n, n)) if with_curvature else None
    cdef void *arrays[4]
    arrays[:] = [address(log_cosh), address(slope), address(score), address(curvature)]
    state = [None]
    cdef atomdec_run_options run = run_options(n_threads, state)
    cdef atomdec_status status
    with nogil:
        status = atomdec_infomax_moments(
            &data[0, 0], data.shape[0], n, &unmixing[0, 0], <double *>arrays[0],
            <double *>arrays[1], <double *>arrays[2], <double *>arrays[3], &run)
    check(status, state)
    return log_cosh, slope, score, curvature


def jointdiag_sums(
    const double[:, :, ::1] covariances, const double[::1] weights,
    const double[:, ::1] unmixing, int64_t n_threads,
):
    cdef int64_t count = covariances.shape[0], n = covariances.shape[1]
    variances, sums = np.empty((count, n)), np.empty((n, n))
    cdef void *arrays[2]
    arrays[:] = [address(variances), address(sums)]
    state = [None]
    cdef atomdec_run_options run = run_options(n_threads, state)
    cdef atomdec_status status
    with nogil:
        status = ad_jointdiag_sums(
            &covariances[0, 0, 0], &weights[0], count, n, &unmixing[0, 0], <double *>arrays[0],
            <double *>arrays[1], &run)
    check(status, state)
    return variances, sums
