#include "runtime/memory.h"

#include <stdlib.h>
#include <string.h>

#include "kernels/kernels.h"

/* Small problems take all their memory from one allocation of this size. */
enum { ARENA_BLOCK = 60 * 1024 };

static size_t whole_lines(size_t bytes) { return (size_t)gs_round_up((ptrdiff_t)bytes, GS_LINE); }

void *gs_allocate(size_t bytes) {
    void *memory = aligned_alloc(GS_LINE, whole_lines(bytes + 1));
    return memory ? memset(memory, 0, bytes) : NULL;
}

void *gs_take(gs_arena *arena, size_t count, size_t size) {
    const size_t bytes = whole_lines(count * size);
    if (!arena->chain || bytes > arena->spare_bytes) {
        const size_t room = bytes > ARENA_BLOCK ? bytes : ARENA_BLOCK;
        void **block = aligned_alloc(GS_LINE, GS_LINE + room);
        if (!block) {
            arena->failed = true;
            return NULL;
        }
        *block = arena->chain;
        arena->chain = block;
        arena->spare = (char *)block + GS_LINE;
        arena->spare_bytes = room;
    }
    void *memory = arena->spare;
    arena->spare += bytes;
    arena->spare_bytes -= bytes;
    return memset(memory, 0, bytes);
}

void gs_release(gs_arena *arena) {
    while (arena->chain) {
        void **block = arena->chain;
        arena->chain = *block;
        free(block);
    }
}
