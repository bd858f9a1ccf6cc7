/* Numbered tasks, shared out among threads. No task ever waits for another.
 *
 * Results must not depend on the threads. Who computes an entry may, so a result can be cut by the
 * number of threads. A sum must be cut by the shape alone, and its parts added in a fixed order. */
#ifndef GS_TASKS_H
#define GS_TASKS_H

#include "runtime/worker.h"

/* Work is counted in float64 multiply-adds at the kernels' rate, about 20,000 a microsecond. Moving
   an entry through memory costs so many of them, and so does a step of a scalar loop. */
enum { GS_MOVE_MADDS = 12, GS_SCALAR_MADDS = 40 };

/* How many threads a job of this size would get. */
int gs_threads_for(gs_context *context, double madds);

/* Starts the tasks in order, and stops at the first failure, which it returns. `madds` is the whole
   job's work. */
gs_status gs_run_tasks(gs_context *context, int64_t count, double madds, size_t scratch_bytes,
                       gs_task *task, void *job);
/* The same, but each thread works through a stretch of its own before it helps with the others'.
   Threads that first touched one 2 MB page of new memory together would each have it cleared,
   and a job that runs again and again finds more of its data in each thread's cache. */
gs_status gs_run_tasks_apart(gs_context *context, int64_t count, double madds, size_t scratch_bytes,
                             gs_task *task, void *job);

typedef void gs_loop(void *job, int first, int end);

/* A short loop over [0, count), which cannot fail or be interrupted. It is cut at multiples of
   `step`, in a way that depends on the threads. With no context it runs here. */
void gs_for(gs_context *context, int count, int step, double madds, gs_loop *loop, void *job);

#endif
