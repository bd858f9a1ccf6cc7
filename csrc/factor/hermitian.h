/* A summary as the factor stage sees it: Hermitian, with every column's norm in [1, 2) or 0. */
#ifndef GS_HERMITIAN_H
#define GS_HERMITIAN_H

#include "dense/small.h"

/* Columns are A's, then b's; a complex one counts once. Pivoting moves A's columns, and their
   entries in the first six arrays with them. */
typedef struct {
    const gs_summary *summary;
    int n, width;
    int *index;          /* column j is the summary's index[j] */
    int *exponent;       /* divided by 2^exponent[j] */
    double *norm;        /* and then has this norm, or if deflated is measured against it */
    dd *square;          /* and this sum of squares */
    double *stored_norm; /* the norm that its rounding is relative to */
    double *size;        /* times size[j] 2^top, it is the column that the job is about */
    int top;
    bool scaled;   /* the sizes are not powers of two */
    double range;  /* the ratio of the extreme norms among A's columns, as the job has them */
    int live;      /* how many of A's columns are not zero */
    int most_rank; /* what the shape allows */
    bool deflated; /* the job has removed one direction */
    bool clipped;  /* some column is too small beside the largest, and counts as zero */
    /* In the summary's own order: */
    double *factor; /* what takes each real column there */
    double *scale;  /* what the job divides each column by */
    gs_small mean;  /* of a centred summary's columns, divided likewise */
    double *shift;  /* the part of that, by real column, which a pass subtracts from each row */
} gs_hermitian;

/* `job` may be NULL, and `transform` is that of the request, if it had one. */
gs_status gs_read_summary(gs_workspace *work, const gs_summary *summary, const gs_job *job,
                          const gs_product *transform, gs_hermitian *out);

/* The largest norm among the job's columns, over 2^top. */
double gs_widest_column(const gs_hermitian *h);

void gs_swap_columns(const gs_hermitian *h, int i, int j);
/* Puts the columns back in the summary's order. */
void gs_restore_order(const gs_hermitian *h);

/* The lower triangle of A^H A, in the summary's order. Column j is multiplied by scale[j], unless
   that is NULL. */
void gs_read_gram(const gs_workspace *work, const gs_hermitian *h, const double *scale,
                  const gs_small *out);
/* Adds x times A^H A, in the summary's order, to `image`. */
gs_status gs_times_gram(gs_workspace *work, const gs_hermitian *h, const gs_small *x,
                        gs_product_precision precision, const gs_small *image);
/* Entry (i, j) of the Gram matrix, for i > j, with each real column times its factor, unless
   `factor` is NULL. */
gs_scalar gs_gram_entry(const gs_summary *summary, const double *factor, int i, int j);

/* The sum of squares of column j, where a complex column counts once. */
dd gs_column_square(const gs_summary *summary, int j);

/* A new compensated summary with the rows and the type of `like`. Column j of the Gram matrix g
   is its column index[j], divided by 2^exponent[j]. Both arrays may be NULL. */
gs_summary *gs_summarize_gram(const gs_workspace *work, const gs_summary *like, const gs_small *g,
                              const int *index, const int *exponent);

#endif
