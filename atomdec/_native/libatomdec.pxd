from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t


cdef extern from "atomdec.h" nogil:
    ctypedef enum atomdec_status:
        ATOMDEC_OK
        ATOMDEC_ERROR_MEMORY

    ctypedef enum atomdec_precision:
        ATOMDEC_FLOAT32
        ATOMDEC_FLOAT64

    ctypedef struct atomdec_run_options:
        int64_t n_threads
        int (*progress)(double, void *) noexcept nogil
        void *user

    void atomdec_run_defaults(atomdec_run_options *, size_t)
    const char *atomdec_strerror(atomdec_status)


# A call's state is a list: the Python callback or None, then any exception that stopped the call.
cdef inline int report_progress(double fraction, void *user) noexcept with gil:
    state = <list>user
    try:
        PyErr_CheckSignals()
        if state[0] is not None:
            state[0](fraction)
    except BaseException as error:
        state.append(error)
        return 1
    return 0


cdef inline atomdec_run_options run_options(int64_t n_threads, list state) noexcept:
    cdef atomdec_run_options run
    atomdec_run_defaults(&run, sizeof(run))
    run.n_threads = n_threads
    run.progress = report_progress
    run.user = <void *>state
    return run


cdef inline int check(atomdec_status status, list state) except -1:
    if state is not None and len(state) > 1:
        raise state.pop()
    if status != ATOMDEC_OK:
        kind = MemoryError if status == ATOMDEC_ERROR_MEMORY else ValueError
        raise kind(atomdec_strerror(status).decode())
    return 0


cdef inline void *address(object array) except? NULL:
    """The memory of a C-contiguous NumPy array, read-only or not; NULL for None."""
    if array is None:
        return NULL
    if not array.flags.c_contiguous or not array.flags.aligned:
        raise ValueError("the C core needs aligned, C-contiguous arrays")
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef void *start = view.buf
    PyBuffer_Release(&view)
    return start


cdef inline atomdec_precision precision_of(object array) except *:
    return ATOMDEC_FLOAT32 if array.itemsize == 4 else ATOMDEC_FLOAT64
