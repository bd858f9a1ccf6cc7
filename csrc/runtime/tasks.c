#include "runtime/tasks.h"

#include "runtime/context.h"
#include "runtime/memory.h"
#include "runtime/pool.h"

/* Roughly 30 microseconds of work: with less, a thread costs more to wake than it saves. */
static const double MADDS_PER_THREAD = 6e5;

typedef struct {
    gs_context *context;
    gs_task *task;
    void *job;
    int64_t count;
    size_t scratch_bytes;
    atomic_llong next;
    atomic_int status;
} queue;

static void fail(atomic_int *status, gs_status cause) {
    int none = GS_OK;
    atomic_compare_exchange_strong(status, &none, (int)cause);
}

bool gs_should_stop(gs_worker *worker) {
    /* An interruption outranks any other failure: the host has an exception waiting. */
    if (worker->context && gs_interrupted(worker->context)) *worker->status = GS_INTERRUPTED;
    return atomic_load_explicit(worker->status, memory_order_relaxed) != GS_OK;
}

static void drain(queue *tasks, gs_context *context) {
    gs_worker worker = {NULL, context, &tasks->status};
    if (tasks->scratch_bytes && !(worker.scratch = gs_allocate(tasks->scratch_bytes))) {
        if (context) fail(&tasks->status, GS_NO_MEMORY);
        return;
    }
    for (int64_t index; !gs_should_stop(&worker) && (index = tasks->next++) < tasks->count;) {
        const gs_status status = tasks->task(tasks->job, index, &worker);
        if (status) fail(&tasks->status, status);
    }
    gs_free(worker.scratch);
}

static void work(void *tasks) { drain(tasks, ((queue *)tasks)->context); }
static void help(void *tasks) { drain(tasks, NULL); }

gs_status gs_run_tasks(gs_context *context, int64_t count, double madds, size_t scratch_bytes,
                       gs_task *task, void *job) {
    queue tasks = {context, task, job, count, scratch_bytes, 0, GS_OK};
    int64_t threads = (int64_t)(madds / MADDS_PER_THREAD);
    if (threads > count) threads = count;
    if (threads > 1 && threads > gs_context_threads(context)) threads = gs_context_threads(context);
    gs_pool_run((int)threads - 1, work, help, &tasks);
    return (gs_status)tasks.status;
}
