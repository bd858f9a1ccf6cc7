/* What a call knows of its surroundings: kernels, threads, the clock and the host. */
#ifndef GS_CONTEXT_H
#define GS_CONTEXT_H

#include "gramsvd.h"
#include "runtime/platform.h"
#include "runtime/worker.h"

#define GS_TRY(call) \
    do { \
        const gs_status failure = (call); \
        if (failure) return failure; \
    } while (0)

/* Every entry point that computes runs in the core's floating-point mode until it returns. */
#define GS_IN_OWN_FP_MODE \
    __attribute__((cleanup(gs_restore_fp_mode), unused)) const gs_fp_mode callers_mode = \
        gs_enter_fp_mode()
static inline void gs_restore_fp_mode(const gs_fp_mode *mode) { gs_leave_fp_mode(*mode); }

/* Adds the time since *mark to *seconds, moves the mark, and passes the status on. */
gs_status gs_timed(gs_status status, double *mark, double *seconds);
int gs_context_threads(gs_context *context);

/* From dispatch.c. Both may be NULL. */
const gs_kernels *gs_chosen_kernels(void);
const gs_blas *gs_lent_blas(void);

/* From threads.c: 0 if nothing is set, and -1 if GRAMSVD_NUM_THREADS is malformed. */
int gs_configured_threads(void);

#endif
