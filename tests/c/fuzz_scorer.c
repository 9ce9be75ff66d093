/* libFuzzer's entry for the scorer's file. An odd first byte lays the rest over a valid model. */
#include "models.h"

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t n_bytes) {
    static uint8_t bytes[4096];
    if (n_bytes < 1 || n_bytes > sizeof bytes - 256) return 0;
    memset(bytes, 0, sizeof bytes);
    int64_t size = small_model(bytes);
    const int64_t first = input[0] % 2 ? 0 : 12, end = first + (int64_t)n_bytes - 1;
    for (int64_t i = first; i < end; i++) bytes[i] = (first ? 0 : bytes[i]) ^ input[1 + i - first];
    if (first || end > size) size = end;
    seal(bytes, size);
    watch.max_bytes = 32 << 20;
    try_model(bytes, size);
    return 0;
}
