from libc.stdint cimport int64_t

import numpy as np

from .libatomdec cimport address, atomdec_run_options, atomdec_status, check, run_options


cdef extern from "atomdec.h" nogil:
    ctypedef struct atomdec_mixed_atom:
        pass

    ctypedef struct atomdec_mixed_problems:
        double *derivatives
        double *misfits
        double *weights
        double *grams
        double *pulls
        double *covariances

    atomdec_status atomdec_mixed_linearise(
        const atomdec_mixed_atom *, int64_t, int64_t, const double *, int64_t, const double *,
        const double *, int64_t, double, const atomdec_mixed_problems *,
        const atomdec_run_options *)


ATOM = np.dtype(
    [("centre", "f8"), ("sigma", "f8"), ("phase", "f8"), ("spreads", "f8", 5), ("rides", "i8")])


cdef int fill(
    atoms, int64_t n_times, const double[::1] gains, const double[:, :, ::1] trials, spectra,
    double loud, atomdec_mixed_problems *problems,
) except -1:
    cdef void *arrays[2]
    arrays[:] = [address(atoms), address(spectra)]
    state = [None]
    cdef atomdec_run_options run = run_options(1, state)
    cdef atomdec_status status
    with nogil:
        status = atomdec_mixed_linearise(
            <atomdec_mixed_atom *>arrays[0], trials.shape[1], n_times, &gains[0], gains.shape[0],
            &trials[0, 0, 0], <double *>arrays[1], trials.shape[0], loud, problems, &run)
    return check(status, state)


def derivatives(atoms, n_times, gains, trials):
    rows = np.empty((*trials.shape, len(gains)))
    cdef atomdec_mixed_problems problems = [<double *>address(rows), NULL, NULL, NULL, NULL, NULL]
    fill(atoms, n_times, gains, trials, None, 1, &problems)
    return rows


def linearise(atoms, n_times, gains, trials, spectra, loud):
    n_trials, n = len(trials), trials[0].size
    shapes = (len(gains),), (), (n, n), (n,), (n, n)
    misfits, weights, grams, pulls, covariances = [np.empty((n_trials, *shape)) for shape in shapes]
    cdef atomdec_mixed_problems problems = [
        NULL, <double *>address(misfits), <double *>address(weights), <double *>address(grams),
        <double *>address(pulls), <double *>address(covariances)]
    fill(atoms, n_times, gains, trials, spectra, loud, &problems)
    return misfits, weights, grams, pulls, covariances
