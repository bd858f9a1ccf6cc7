/* Any number of threads gives the bits of one, and so do several callers at once. */
#include <stdatomic.h>

#include "problem.h"
#include "runtime/platform.h"

enum { CALLERS = 3 };

static const gs_kernels *chosen;
static gs_monitor monitor;
static int finished;

static void compare(recipe how) {
    problem alone = new_problem(how), shared = new_problem(how);
    CHECK(solve(&alone, chosen, 1) == GS_OK && solve(&shared, chosen, 4) == GS_OK);
    CHECK(same_results(&alone, &shared));
    release_problem(&alone);
    release_problem(&shared);
}

/* Each has work enough for several threads, in a pass or in the factor stage. */
static const recipe RECIPES[] = {
    {6000, 17, {false, 1}, .kind = EASY},
    {6000, 17, {true, 1}, .kind = ILL_CONDITIONED},
    {700, 66, {false, 1}, .kind = NEARLY_SINGULAR},
    {6000, 17, {true, 1}, SINGULAR, .by_columns = true},
    {TALL, 10, {true, 1}, .kind = CORRELATED},
    {6000, 17, {false, 1}, .weighted = true, .center = true, .scale = true},
    {6000, 40, {false, 1}, .sparse = true, .weighted = true, .center = true},
    {6000, 17, {true, 1}, .goal = GS_LSTSQ},
    {260, 170, {false, 1}, .kind = EASY},
    {300, 96, {true, 2}, .kind = SINGULAR},
    {200, 120, {false, 1}, LOW_RANK, .goal = GS_QR},
    {150, 100, {false, 1}, .kind = GRADED},
    {400, 150, {true, 1}, .k = 40},
};
/* The threads share each block of these, and every step of their factor stage. */
static const recipe WIDE_RECIPES[] = {
    {500, 200, {true, 1}, WHOLE, .center = true},
    {400, 150, {true, 1}, .kind = NEARLY_SINGULAR},
    {330, 160, {false, 1}, CORRELATED, .weighted = true, .center = true},
    {3300, 100, {false, 1}, .kind = CORRELATED},
    {560, 530, {true, 1}, CLUSTERED, .k = 3},
    {1500, 160, {false, 1}, .sparse = true, .weighted = true, .center = true},
};
static const int THREADS[] = {2, 3, 7, 16, 64};

static void try_thread_counts(recipe how) {
    problem alone = new_problem(how), shared = new_problem(how);
    CHECK(solve(&alone, chosen, 1) == GS_OK);
    for (size_t i = 0; i < sizeof THREADS / sizeof *THREADS; i++)
        CHECK(solve(&shared, chosen, THREADS[i]) == GS_OK && same_results(&alone, &shared));
    release_problem(&alone);
    release_problem(&shared);
}

static atomic_size_t next;

static void call(void) {
    for (size_t i; (i = next++) < sizeof RECIPES / sizeof *RECIPES;) compare(RECIPES[i]);
    CHECK(solve_stack((recipe){100, 12, {false, 1}, .center = true}, 16, chosen, 4) == GS_OK);
    gs_lock(&monitor);
    finished++;
    gs_wake_one(&monitor);
    gs_unlock(&monitor);
}

void test_threads(const gs_kernels *kernels) {
    chosen = kernels;
    finished = 0;
    next = 0;
    gs_monitor_init(&monitor);
    for (int i = 0; i < CALLERS; i++) CHECK(gs_start_thread(call));
    gs_lock(&monitor);
    while (finished < CALLERS) gs_wait(&monitor);
    gs_unlock(&monitor);
}

void test_many_threads(const gs_kernels *kernels) {
    chosen = kernels;
    for (size_t i = 0; i < sizeof WIDE_RECIPES / sizeof *WIDE_RECIPES; i++)
        try_thread_counts(WIDE_RECIPES[i]);
}
