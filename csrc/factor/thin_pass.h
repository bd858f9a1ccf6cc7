/* A thin pass for the few columns that a float64 summary finds near-dependent.
 *
 * Each is nearly a combination of the clear columns. The pass forms what is left of it, Y = A t^H,
 * in slices. Y is small, so its own rounding is far below the summary's noise, and its Gram matrix
 * settles the directions that the summary could not see. */
#ifndef GS_THIN_PASS_H
#define GS_THIN_PASS_H

#include "factor/root.h"

/* The transform of the request. */
gs_status gs_prepare_thin_pass(gs_workspace *work, const gs_root *root, gs_small *t,
                               gs_product **transform);

/* Completes the root from the answer, or gives GS_NEEDS_PRECISION. */
gs_status gs_finish_thin_pass(gs_workspace *work, const gs_small *t, const gs_summary *answer,
                              gs_purpose purpose, gs_root *root);

/* A double-double summary has the answer itself, and that is far cheaper than to factor it all in
   double-double. The status is as above. */
gs_status gs_thin_pass_on_summary(gs_workspace *work, gs_purpose purpose, gs_root *root);

#endif
