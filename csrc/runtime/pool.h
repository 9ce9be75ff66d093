/* Memory that is freed all at once, so that no error path can leak. */
#ifndef AD_POOL_H
#define AD_POOL_H

#include "runtime/base.h"

typedef struct {
    void *last;
    bool failed; /* stays set, so one check can follow many allocations */
} ad_pool;

/* Zeroed, and aligned for every instruction set. NULL on failure. */
void *ad_pool_alloc(ad_pool *pool, int64_t count, size_t size);
void ad_pool_free(ad_pool *pool);

/* Frees only what was allocated since `last` had this value. */
void ad_pool_release(ad_pool *pool, void *last);

#define AD_NEW(pool, type, count) ((type *)ad_pool_alloc(pool, count, sizeof(type)))

#endif
