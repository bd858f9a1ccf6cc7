#include "runtime/worker.h"

#include "runtime/platform.h"

bool gs_interrupted(gs_context *context) {
    if (context->worker) return gs_should_stop(context->worker);
    if (!context->interrupted || gs_now() < context->next_poll) return false;
    context->next_poll = gs_now() + POLL_SECONDS;
    return context->interrupted();
}

bool gs_should_stop(gs_worker *worker) {
    /* An interruption outranks any other failure: the host has an exception waiting. */
    if (worker->context && gs_interrupted(worker->context)) *worker->status = GS_INTERRUPTED;
    return atomic_load_explicit(worker->status, memory_order_relaxed) != GS_OK;
}
