/* Settles the few columns that a float64 summary finds near-dependent.
 *
 * Each is nearly a combination of the clear columns. A thin pass forms what is left of it,
 * Y = A t^H, in slices. Y is small, so its own rounding is far below the summary's noise, and its
 * Gram matrix settles the directions that the summary could not see. */
#ifndef GS_NEAR_DEPENDENT_H
#define GS_NEAR_DEPENDENT_H

#include "factor/root.h"

typedef struct {
    gs_small t; /* in the root's order */
    /* If not 0, t holds only probes, with this gain: see gs_draw_probes. They can show that all the
       columns are dependent, which settles the rank but gives no factors. */
    double gain;
} gs_remainders;

gs_status gs_choose_remainders(gs_workspace *work, const gs_root *root, bool may_probe,
                               gs_remainders *out);

/* Completes the root from the answer of a thin pass whose first columns are Y. The status is
   GS_DECLINED if probes found a direction, and GS_NEEDS_PRECISION if no thin pass can help. */
gs_status gs_settle_by_thin_pass(gs_workspace *work, const gs_remainders *remainders,
                                 const gs_summary *answer, gs_purpose purpose, gs_root *root);

/* A compensated summary has the answer itself, and that is far cheaper than to factor it all in
   double-double. The status is as above. */
gs_status gs_settle_by_summary(gs_workspace *work, gs_purpose purpose, gs_root *root);

/* Copies rows whose columns are in h's order into the summary's own order. */
void gs_unpivot(const gs_hermitian *h, const gs_small *from, const gs_small *to);

#endif
