#include "atomdec.h"

const char *atomdec_strerror(atomdec_status status) {
    switch (status) {
    case ATOMDEC_OK: return "no error";
    case ATOMDEC_ERROR_NULL: return "a required pointer is NULL";
    case ATOMDEC_ERROR_SIZE: return "a size is zero, negative or too large";
    case ATOMDEC_ERROR_OPTION: return "an option is outside its range";
    case ATOMDEC_ERROR_MEMORY: return "out of memory";
    case ATOMDEC_ERROR_SIMD: return "ATOMDEC_SIMD names an instruction set that cannot run here";
    case ATOMDEC_ERROR_NOT_FINITE: return "the data hold NaN or infinity";
    case ATOMDEC_CANCELLED: return "cancelled by the progress callback";
    case ATOMDEC_ERROR_DAMAGED: return "the bytes are not a model, or are damaged";
    case ATOMDEC_ERROR_VERSION: return "the model was written in a later format";
    }
    return "unknown status";
}

const char *atomdec_version(void) { return AD_VERSION; }
