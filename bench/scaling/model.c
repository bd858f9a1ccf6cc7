/* A model of a machine with many cores. It takes the place of the core's queue and pool.
 *
 * The core cuts its work for P threads as it really would. Each shared job then runs here, on one
 * thread, and each task is timed. The times are dealt to P imaginary workers as the real queue
 * would deal the tasks, and the core's clock moves on by the time at which the last of them
 * finishes, plus a barrier. No task waits for another, so there is nothing else to charge within a
 * job. All that happens outside shared jobs counts in full. Memory bandwidth and the traffic
 * between caches are left out, so a real machine does no better. */
#include <execinfo.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/time.h>

#include "runtime/memory.h"
#include "runtime/pool.h"
#include "runtime/queue.h"
#include "runtime/tasks.h"

#define EXPORTED __attribute__((visibility("default")))

static const double BARRIER_SECONDS = 2e-6;
/* A sleeping worker starts this much later, and whoever wakes it loses the second time. */
static const double WAKING_SECONDS = 50e-6, WAKER_SECONDS = 2e-6;
enum { WORKERS = 1 + GS_MOST_HELPERS, MOST_KINDS = 256, FRAMES = 16, MOST_SAMPLES = 1 << 16 };

/* All the shared jobs that have one task function, or one loop. */
typedef struct {
    void *code;
    double jobs, work, charged;
} account;

EXPORTED double gs_model_saved; /* by how much the core's clock is behind the real one */
EXPORTED account gs_model_accounts[MOST_KINDS];
/* Call stacks from outside the shared jobs. */
EXPORTED void *gs_model_samples[MOST_SAMPLES][FRAMES];
EXPORTED int gs_model_sample_count;

static volatile sig_atomic_t sharing;
static gs_loop *current_loop;
static double asleep_from[WORKERS];

double __real_gs_now(void);
double __wrap_gs_now(void) { return __real_gs_now() - gs_model_saved; }

void __real_gs_for(gs_context *context, int count, int step, double madds, gs_loop *loop,
                   void *job);
void __wrap_gs_for(gs_context *context, int count, int step, double madds, gs_loop *loop,
                   void *job) {
    current_loop = loop;
    __real_gs_for(context, count, step, madds, loop, job);
}

/* Unless `seconds` is NULL, it receives each task's time, and then that for a worker's scratch. */
static gs_status run_here(const gs_region *region, double *seconds) {
    atomic_int status = GS_OK;
    gs_worker worker = {NULL, region->polled, &status, 0};
    double mark = seconds ? __real_gs_now() : 0, before = mark;
    if (region->scratch_bytes &&
        !(worker.scratch = gs_allocate(seconds ? NULL : region->polled, region->scratch_bytes)))
        return GS_NO_MEMORY;
    if (seconds) seconds[region->count] = (mark = __real_gs_now()) - before;
    for (int64_t i = 0; i < region->count && !gs_should_stop(&worker); i++) {
        status = (int)region->task(region->job, i, &worker);
        before = mark;
        if (seconds) seconds[i] = (mark = __real_gs_now()) - before;
    }
    gs_free(worker.scratch);
    return (gs_status)status;
}

/* When each worker can start, if the job does at 0. */
static void wake_workers(int threads, double now, double *free_at) {
    for (int seat = 0; seat < threads; seat++) {
        free_at[seat] = 0;
        if (!seat || now < asleep_from[seat]) continue;
        double *waker = &free_at[(seat - 1) / GS_WAKE_FAN];
        free_at[seat] = (*waker += WAKER_SECONDS) + WAKING_SECONDS;
    }
}

static double deal(const gs_region *region, const double *seconds, double now) {
    static double free_at[WORKERS];
    static int64_t next[WORKERS];
    const int threads = region->threads, stretches = region->apart ? threads : 1;
    wake_workers(threads, now, free_at);
    double end = free_at[0];
    for (int seat = 0; seat < threads; seat++) {
        next[seat] = region->count * seat / stretches;
        free_at[seat] += seconds[region->count];
    }
    for (int64_t dealt = 0; dealt < region->count; dealt++) {
        int idlest = 0;
        for (int seat = 1; seat < threads; seat++)
            if (free_at[seat] < free_at[idlest]) idlest = seat;
        int from = idlest % stretches;
        while (next[from] == region->count * (from + 1) / stretches) from = (from + 1) % stretches;
        end = fmax(end, free_at[idlest] += seconds[next[from]++]);
    }
    for (int seat = 1; seat < threads; seat++)
        asleep_from[seat] = now + free_at[seat] + GS_SPIN_SECONDS;
    return end + BARRIER_SECONDS;
}

static void book(void *code, double work, double charged) {
    account *entry = gs_model_accounts;
    while (entry->code && entry->code != code && entry < gs_model_accounts + MOST_KINDS - 1)
        entry++;
    *entry = (account){code, entry->jobs + 1, entry->work + work, entry->charged + charged};
}

gs_status gs_deal(const gs_region *region) {
    if (region->threads == 1 || sharing) return run_here(region, NULL);
    const double start = __real_gs_now();
    sharing = true;
    void *code = region->polled ? (void *)region->task : (void *)current_loop;
    double *seconds = calloc((size_t)region->count + 1, sizeof *seconds), work = 0;
    if (!seconds || region->threads > WORKERS) abort();
    const gs_status status = run_here(region, seconds);
    const double charged = deal(region, seconds, start - gs_model_saved);
    for (int64_t i = 0; i <= region->count; i++) work += seconds[i];
    book(code, work, charged);
    free(seconds);
    sharing = false;
    gs_model_saved += __real_gs_now() - start - charged;
    return status;
}

static void take_sample(int signal) {
    (void)signal;
    if (!sharing && gs_model_sample_count < MOST_SAMPLES)
        backtrace(gs_model_samples[gs_model_sample_count++], FRAMES);
}

/* Samples the serial time at this interval, or with 0 stops. */
EXPORTED void gs_model_sample(int microseconds) {
    void *first[1];
    backtrace(first, 1); /* it loads a library, which a signal handler must not */
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = take_sample, .sa_flags = SA_RESTART},
              NULL);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, microseconds}, {0, microseconds}}, NULL);
}
