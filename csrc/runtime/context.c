#include "runtime/context.h"

gs_status gs_timed(gs_status status, double *mark, double *seconds) {
    const double now = gs_now();
    *seconds += now - *mark;
    *mark = now;
    return status;
}

gs_status gs_context_init(gs_context *context, int threads) {
    if (threads < 0) return GS_BAD_ARGUMENT;
    *context = (gs_context){.kernels = gs_chosen_kernels(),
                            .threads = threads ? threads : gs_configured_threads(),
                            .next_poll = gs_now() + POLL_SECONDS};
    return !context->kernels ? GS_BAD_KERNELS : context->threads < 0 ? GS_BAD_THREADS : GS_OK;
}

/* Counting cores takes a system call, which small problems never get as far as needing. */
int gs_context_threads(gs_context *context) {
    if (!context->threads) context->threads = gs_get_num_threads();
    return context->threads;
}
