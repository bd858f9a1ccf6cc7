#include "runtime/memory.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "kernels/kernels.h"

/* Small problems take all their memory from a first block. Up to n = 128 the rest fits a second,
   and one of those is kept between calls: faulting its pages in again would take as long as the
   factorisation itself. */
enum { FIRST_BLOCK = 60 * 1024, LATER_BLOCK = 6 << 20 };

typedef struct block {
    struct block *earlier;
    size_t room; /* the bytes that follow the header's cache line */
} block;

static _Atomic(block *) kept;

static size_t whole_lines(size_t bytes) { return (size_t)gs_round_up((ptrdiff_t)bytes, GS_LINE); }

/* glibc's aligned_alloc cannot reuse a freed block of the same size, so the heap would grow with
   the number of summaries. The byte before the result says how far back malloc's block starts. */
static void *allocate_aligned(size_t bytes) {
    unsigned char *start = malloc(bytes + GS_LINE);
    if (!start) return NULL;
    const size_t gap = GS_LINE - (uintptr_t)start % GS_LINE;
    start[gap - 1] = (unsigned char)gap;
    return start + gap;
}

void *gs_allocate(size_t bytes) {
    void *memory = allocate_aligned(bytes);
    return memory ? memset(memory, 0, bytes) : NULL;
}

void gs_free(void *memory) {
    unsigned char *aligned = memory;
    if (aligned) free(aligned - aligned[-1]);
}

static block *new_block(size_t room) {
    block *found = room == LATER_BLOCK ? atomic_exchange(&kept, NULL) : NULL;
    if (!found && (found = allocate_aligned(GS_LINE + room))) found->room = room;
    return found;
}

void *gs_take(gs_arena *arena, size_t count, size_t size) {
    const size_t bytes = whole_lines(count * size);
    if (!arena->chain || bytes > arena->spare_bytes) {
        const size_t usual = !arena->chain && bytes <= FIRST_BLOCK ? FIRST_BLOCK : LATER_BLOCK;
        block *fresh = new_block(bytes > usual ? bytes : usual);
        if (!fresh) {
            arena->failed = true;
            return NULL;
        }
        fresh->earlier = arena->chain;
        arena->chain = fresh;
        arena->spare = (char *)fresh + GS_LINE;
        arena->spare_bytes = fresh->room;
    }
    void *memory = arena->spare;
    arena->spare += bytes;
    arena->spare_bytes -= bytes;
    return memset(memory, 0, bytes);
}

void gs_release(gs_arena *arena) {
    while (arena->chain) {
        block *last = arena->chain;
        arena->chain = last->earlier;
        gs_free(last->room == LATER_BLOCK ? atomic_exchange(&kept, last) : last);
    }
}
