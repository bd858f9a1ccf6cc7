/* The SVD of a root. */
#ifndef GS_SPECTRUM_H
#define GS_SPECTRUM_H

#include "factor/root.h"

/* The job's matrix is (scaled A) w^H diag(values) 2^exponent vh, or that is its leading part.
   Values descend. Columns are in h's order, and w has only the first few. */
typedef struct {
    const gs_hermitian *h;
    int rank, exponent;
    double *values;
    gs_small vh; /* plain */
    gs_small w;  /* only if asked for */
    double rest; /* the norm of the values that are left out */
    /* Triplets that came from a subspace have a bound of their own, which is (9): ||D W|| takes the
       place of ||B^+||, and `error` that of eta. */
    bool from_subspace;
    double growth, error;
} gs_spectrum;

typedef struct {
    bool with_w;
    bool precise;          /* w must be as good as the root, whatever the type */
    bool loosely;          /* as for gs_grade_root */
    bool values_only;      /* vh may then be rough */
    bool keeps_x, keeps_y; /* or else the root's are used up */
} gs_spectrum_options;

/* Finds the root's SVD. It may first call gs_grade_root, which can lower the root's rank. */
gs_status gs_find_spectrum(gs_workspace *work, gs_root *root, gs_spectrum_options options,
                           gs_spectrum *out);

/* The error bound of the first k values: see (16) in docs/analysis.md. */
double gs_bound_values(const gs_root *root, const gs_spectrum *spectrum, int k);

#endif
