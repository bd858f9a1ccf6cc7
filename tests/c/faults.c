/* Allocations and thread starts that fail. The address sanitizer sees any leak on the way out. */
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>

#include "support.h"

void *__real_malloc(size_t bytes);
int __real_pthread_create(pthread_t *thread, const pthread_attr_t *how, void *(*run)(void *),
                          void *);

static atomic_int countdown;            /* the allocation that takes this to 0 fails */
static atomic_int refused_threads = -1; /* negative while threads may start */

void *__wrap_malloc(size_t bytes) { return --countdown == 0 ? NULL : __real_malloc(bytes); }

int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *how, void *(*run)(void *),
                          void *argument) {
    if (refused_threads < 0) return __real_pthread_create(thread, how, run, argument);
    refused_threads++;
    return EAGAIN;
}

/* This must run before the pool has any thread. */
void test_failed_thread_starts(const gs_kernels *kernels) {
    const gs_type type = {true, 1};
    problem expected = new_problem(6000, 24, type, false, EASY);
    problem p = new_problem(6000, 24, type, false, EASY);
    refused_threads = 0;
    CHECK(solve(&expected, kernels, 1) == GS_OK && solve(&p, kernels, 4) == GS_OK);
    CHECK(refused_threads > 0 && same_bits(&p.u, &expected.u));
    refused_threads = -1;
    release_problem(&expected);
    release_problem(&p);
}

static problem problem_to_fail(difficulty kind) {
    return kind == DIFFICULTIES ? new_tall_problem(17, false, false)
                                : new_problem(2500, 25, (gs_type){false, 1}, false, kind);
}

void test_failed_allocations(const gs_kernels *kernels) {
    for (difficulty kind = EASY; kind <= DIFFICULTIES; kind++) {
        problem expected = problem_to_fail(kind), p = problem_to_fail(kind);
        CHECK(solve(&expected, kernels, 1) == GS_OK);
        int failures = 0;
        for (int victim = 1, left = 0; left <= 0; victim++) {
            countdown = victim;
            const gs_status status = solve(&p, kernels, 2);
            left = atomic_exchange(&countdown, 0);
            CHECK(status == GS_NO_MEMORY || (status == GS_OK && same_bits(&p.u, &expected.u)));
            failures += status == GS_NO_MEMORY;
        }
        CHECK(failures >= 5);
        release_problem(&expected);
        release_problem(&p);
    }
}
