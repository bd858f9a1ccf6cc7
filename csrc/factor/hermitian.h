/* A summary as the factor stage sees it: Hermitian, with every column's norm in [1, 2) or 0. */
#ifndef GS_HERMITIAN_H
#define GS_HERMITIAN_H

#include "factor/small.h"

/* Columns are A's, then b's; a complex one counts once. */
typedef struct {
    const gs_summary *summary;
    int n, width;
    int *exponent;   /* column j is divided by 2^exponent[j] */
    double *norm;    /* and then has this norm */
    dd *square;      /* and this sum of squares */
    int top, bottom; /* the largest and the least exponent among A's columns */
    int live;        /* how many of A's columns are not zero */
    bool clipped;    /* some column is too small beside the largest, and counts as zero */
    gs_small gram;   /* width x n: A^H A, then b^H A */
} gs_hermitian;

gs_status gs_read_summary(gs_workspace *work, const gs_summary *summary, gs_hermitian *out);

#endif
