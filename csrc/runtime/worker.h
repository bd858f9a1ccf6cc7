/* A thread at work on a job's tasks, and how it learns that it should stop. */
#ifndef GS_WORKER_H
#define GS_WORKER_H

#include <stdatomic.h>

#include "gramsvd.h"

/* The host is asked this often whether it has been interrupted. */
static const double POLL_SECONDS = 0.1;

typedef struct gs_worker {
    void *scratch;       /* this thread's own, zeroed before its first task */
    gs_context *context; /* NULL except on the calling thread */
    atomic_int *status;
    int seat; /* no other thread of the job has this number */
} gs_worker;

typedef gs_status gs_task(void *job, int64_t index, gs_worker *worker);

/* A long task asks this now and then, and may return anything once it is true. */
bool gs_should_stop(gs_worker *worker);

/* Whether the host has been interrupted or, inside a task, whether the task's job has ended. */
bool gs_interrupted(gs_context *context);

/* For work inside a task, which has one thread, and is interrupted when the task's job ends. */
static inline gs_context gs_alone(const gs_kernels *kernels, gs_worker *worker) {
    return (gs_context){.kernels = kernels, .threads = 1, .worker = worker};
}

static inline int gs_seat_of(const gs_context *context) {
    return context && context->worker ? context->worker->seat : 0;
}

#endif
