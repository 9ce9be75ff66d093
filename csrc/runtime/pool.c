#include "runtime/pool.h"

#include <stdlib.h>

#include "runtime/system.h"

enum { ALIGNMENT = 64, OVERHEAD = ALIGNMENT + sizeof(void *) };

void *ad_pool_alloc(ad_pool *pool, int64_t count, size_t size) {
    bool fits = count >= 0 && (uint64_t)count <= (SIZE_MAX / 2) / size;
    void **block = fits && !pool->failed ? calloc(1, (size_t)count * size + OVERHEAD) : NULL;
    if (!block) {
        pool->failed = true;
        return NULL;
    }
    *block = pool->last;
    pool->last = block;
    char *start = (char *)(block + 1);
    ad_ask_for_huge_pages(start, (size_t)count * size);
    return start + (ALIGNMENT - (uintptr_t)start % ALIGNMENT) % ALIGNMENT;
}

void ad_pool_free(ad_pool *pool) { ad_pool_release(pool, NULL); }

void ad_pool_release(ad_pool *pool, void *last) {
    /* The pool may live inside one of its own blocks. */
    void **block = pool->last;
    pool->last = last;
    while (block != last) {
        void **previous = *block;
        free(block);
        block = previous;
    }
}
