/* A workspace cuts many arrays from one block, which would hide them from faults.c and from the
 * address sanitizer. Here each can fail, and each small one is followed by a line that may not be
 * touched. */
#include "kernels/kernels.h"
#include "runtime/memory.h"
#include "support.h"

void *__real_gs_take(gs_workspace *work, size_t count, size_t size);
void __real_gs_release(gs_workspace *work);

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>

/* Well below the size that can be given back and used again. */
enum { SMALL = 1 << 13 };

typedef struct fence {
    struct fence *earlier;
    const gs_workspace *work;
} fence;

static _Thread_local fence *fences;

static void *take(gs_workspace *work, size_t count, size_t size) {
    const size_t bytes = (size_t)gs_round_up((ptrdiff_t)(count * size), GS_LINE);
    if (bytes > SMALL) return __real_gs_take(work, count, size);
    char *memory = __real_gs_take(work, bytes + GS_LINE, 1);
    if (!memory) return NULL;
    fence *new = (fence *)(memory + bytes);
    *new = (fence){fences, work};
    fences = new;
    ASAN_POISON_MEMORY_REGION(new, GS_LINE);
    return memory;
}

__attribute__((no_sanitize_address)) static void remove_fences(const gs_workspace *work) {
    for (fence **link = &fences; *link;)
        if ((*link)->work == work) {
            ASAN_UNPOISON_MEMORY_REGION(*link, GS_LINE);
            *link = (*link)->earlier;
        } else {
            link = &(*link)->earlier;
        }
}
#else
#define take __real_gs_take
#define remove_fences(work)
#endif

void *__wrap_gs_take(gs_workspace *work, size_t count, size_t size) {
    if (!allocation_must_fail()) return take(work, count, size);
    work->failed = true;
    return NULL;
}

void __wrap_gs_release(gs_workspace *work) {
    remove_fences(work);
    __real_gs_release(work);
}
