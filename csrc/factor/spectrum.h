/* The SVD of a root. */
#ifndef GS_SPECTRUM_H
#define GS_SPECTRUM_H

#include "factor/root.h"

/* A = (scaled A) w^H diag(values) 2^exponent vh, with values descending. */
typedef struct {
    int rank, exponent;
    double *values;
    gs_small vh; /* high words only */
    gs_small w;  /* only if asked for */
} gs_spectrum;

/* The root must be graded, and is left as it was. With `refine`, w is good to double-double, and
   the rest to a few units of float64 roundoff whatever the condition. */
gs_status gs_find_spectrum(gs_workspace *work, const gs_root *root, bool with_w, bool refine,
                           gs_spectrum *out);

#endif
