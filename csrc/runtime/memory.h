/* Zeroed, cache-aligned memory. */
#ifndef GS_MEMORY_H
#define GS_MEMORY_H

#include "gramsvd.h"

/* NULL on failure. */
void *gs_allocate(size_t bytes);
void gs_free(void *memory);

/* Memory that is released all at once. Take several blocks, then test `failed` once. */
typedef struct {
    void *chain;
    char *spare;
    size_t spare_bytes;
    bool failed;
} gs_arena;

void *gs_take(gs_arena *arena, size_t count, size_t size);
void gs_release(gs_arena *arena);

#endif
