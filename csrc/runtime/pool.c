#define _DEFAULT_SOURCE /* madvise */
#include "runtime/pool.h"

#include <stdlib.h>
#include <sys/mman.h>

enum { ALIGNMENT = 64, OVERHEAD = ALIGNMENT + sizeof(void *) };

/* Touching a large block a small page at a time takes longer than filling it. */
static void ask_for_huge_pages(char *start, size_t size) {
#ifdef MADV_HUGEPAGE
    const size_t huge = (size_t)2 << 20, skipped = huge - (uintptr_t)start % huge;
    if (size >= 4 * huge) madvise(start + skipped, (size - skipped) / huge * huge, MADV_HUGEPAGE);
#else
    (void)start, (void)size;
#endif
}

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
    ask_for_huge_pages(start, (size_t)count * size);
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
