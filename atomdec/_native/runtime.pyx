from libc.stdint cimport int64_t


cdef extern from "atomdec.h":
    const char *atomdec_version()
    int64_t atomdec_cpu_count()
    const char *atomdec_simd()
    const char *atomdec_simd_available(int64_t)


def version():
    return atomdec_version().decode()


def cpu_count():
    return atomdec_cpu_count()


def simd():
    cdef const char *name = atomdec_simd()
    return name.decode() if name != NULL else None


def simd_available():
    names = []
    while atomdec_simd_available(len(names)) != NULL:
        names.append(atomdec_simd_available(len(names)).decode())
    return tuple(names)
