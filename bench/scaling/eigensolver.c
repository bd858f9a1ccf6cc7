/* The core's symmetric eigensolver by itself, for eigensolver.py. */
#include <string.h>

#include "dense/eigen.h"

static gs_status solve(gs_workspace *work, int n, const double *matrix, double *values,
                       double *vectors) {
    const size_t row_bytes = (size_t)n * sizeof(double);
    gs_small s = gs_small_new(work, n, n, 1, GS_PLAIN), z;
    double *padded_values = GS_ARRAY(work, double, n);
    GS_CHECK_MEMORY(work);
    for (ptrdiff_t i = 0; i < n; i++) memcpy(s.hi + i * s.ld, matrix + i * n, row_bytes);
    gs_tridiagonal t;
    GS_TRY(gs_tridiagonalize(work, &s, &t));
    GS_TRY(gs_eigenvectors(work, &t, n, padded_values, &z));
    memcpy(values, padded_values, row_bytes);
    for (ptrdiff_t i = 0; i < n; i++) memcpy(vectors + i * n, z.hi + i * z.ld, row_bytes);
    return GS_OK;
}

gs_status eigensolve(int threads, int n, const double *matrix, double *values, double *vectors) {
    gs_context context;
    GS_TRY(gs_context_init(&context, threads));
    gs_workspace work = {.context = &context};
    return gs_finish(&work, solve(&work, n, matrix, values, vectors));
}
