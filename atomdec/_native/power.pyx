from libc.stdint cimport int64_t

import numpy as np

from .libatomdec cimport (
    address, atomdec_precision, atomdec_run_options, atomdec_status, check, precision_of,
    run_options,
)


cdef extern from "atomdec.h" nogil:
    ctypedef struct atomdec_resample_options:
        atomdec_precision precision
        int nonneg
        int64_t first, n_out, stride

    atomdec_status atomdec_cross_spectra(
        const double *, int64_t, int64_t, int64_t, double *, const atomdec_run_options *)
    void atomdec_resample_defaults(atomdec_resample_options *, size_t)
    atomdec_status atomdec_resample(
        const double *, int64_t, int64_t, int64_t, const atomdec_resample_options *, void *,
        const atomdec_run_options *)


def cross_spectra(coefficients):
    cdef int64_t n_trials, n_channels, n_times
    n_trials, n_channels, n_times = coefficients.shape
    spectra = np.empty((n_channels * (n_channels + 1) // 2, n_times))
    cdef double *source = <double *>address(coefficients)
    cdef double *target = <double *>address(spectra)
    state = [None]
    cdef atomdec_run_options run = run_options(1, state)
    cdef atomdec_status status
    with nogil:
        status = atomdec_cross_spectra(source, n_trials, n_channels, n_times, target, &run)
    check(status, state)
    return spectra


def resample(const double[:, ::1] data, int64_t n_to, out, int64_t first=0, bint nonneg=False):
    cdef atomdec_resample_options options
    atomdec_resample_defaults(&options, sizeof(options))
    options.precision, options.nonneg, options.first = precision_of(out), nonneg, first
    options.n_out, options.stride = out.shape[1], out.strides[0] // out.itemsize
    cdef void *target = address(out[0])
    state = [None]
    cdef atomdec_run_options run = run_options(1, state)
    cdef atomdec_status status
    with nogil:
        status = atomdec_resample(
            &data[0, 0], data.shape[0], data.shape[1], n_to, &options, target, &run)
    check(status, state)
