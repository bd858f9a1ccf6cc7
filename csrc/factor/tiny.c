/* The eigenvectors V of the float64 Gram matrix make the columns of Y = A V nearly orthogonal. Y is
 * formed in double-double, so that each column is right however small it is, and a sweep or two of
 * Jacobi on Y itself finishes. All lies on the stack, with columns as rows. */
#include "factor/tiny.h"

#include <float.h>

#include "factor/results.h"
#include "passes/panel.h"

enum { COLUMNS = 4, ROWS = 256, MAX_SWEEPS = 12 };

typedef double square[COLUMNS][COLUMNS];

/* A row of Y is followed by its row of V, so that one rotation turns both. */
typedef struct {
    const gs_kernels *kernels;
    int m, n, padded;
    double a[COLUMNS][ROWS], y[COLUMNS][ROWS + GS_PAD];
    dd mean[COLUMNS];
} problem;

/* The tangent of the rotation for a pair with this Gram matrix. */
static double tangent(double first, double second, double between) {
    const double gap = (second - first) / 2;
    return between / (gap + copysign(sqrt(gap * gap + between * between), gap));
}

/* Two-sided Jacobi, until no cosine is above the tolerance. v may be NULL. */
static void diagonalize(int n, square g, square v, double tolerance) {
    for (int sweep = 0, turned = 1; turned && sweep < MAX_SWEEPS; sweep++) {
        turned = 0;
        for (int p = 0; p < n; p++)
            for (int q = p + 1; q < n; q++) {
                if (!(g[p][q] * g[p][q] > tolerance * tolerance * fabs(g[p][p] * g[q][q])))
                    continue;
                const double t = tangent(g[p][p], g[q][q], g[p][q]), c = 1 / sqrt(1 + t * t),
                             s = t * c;
                const double first = g[p][p] - t * g[p][q], second = g[q][q] + t * g[p][q];
                for (int j = 0; j < n; j++) {
                    const double x = g[p][j], y = g[q][j];
                    g[p][j] = c * x - s * y;
                    g[q][j] = s * x + c * y;
                }
                for (int j = 0; j < n; j++) g[j][p] = g[p][j], g[j][q] = g[q][j];
                g[p][p] = first;
                g[q][q] = second;
                g[p][q] = g[q][p] = 0;
                for (int j = 0; v && j < n; j++) {
                    const double x = v[p][j], y = v[q][j];
                    v[p][j] = c * x - s * y;
                    v[q][j] = s * x + c * y;
                }
                turned = 1;
            }
    }
}

static void read_columns(problem *self, const gs_matrix *a, bool center) {
    for (int j = 0; j < self->n; j++) {
        double *column = self->a[j];
        gs_convert(a->element, a->swapped, self->m, a->data + j * a->col_stride, a->row_stride,
                   column, 1);
        for (int i = self->m; i < self->padded; i++) column[i] = 0;
        if (!center) continue;
        dd sum = dd_of(0);
        for (int i = 0; i < self->m; i++) sum = dd_add(sum, dd_of(column[i]));
        const dd mean = self->mean[j] = dd_div(sum, dd_of(self->m));
        for (int i = 0; i < self->m; i++) column[i] = (column[i] - mean.hi) - mean.lo;
    }
}

static void multiply(problem *self, square v) {
    static const double ZEROS[COLUMNS * ROWS];
    double low[ROWS];
    for (int j = 0; j < self->n; j++) {
        /* A rounded rotation also stretches a little. */
        const double length = sqrt(self->kernels->squares(self->n, v[j], NULL));
        for (int i = 0; i < self->n; i++) v[j][i] /= length;
        self->kernels->combine(&(gs_combination){self->n, self->padded, v[j], ZEROS, self->a[0],
                                                 ZEROS, self->y[j], low, 1, ROWS, 1, false});
        for (int i = 0; i < GS_PAD; i++) self->y[j][self->padded + i] = 0;
        for (int i = 0; i < self->n; i++) self->y[j][self->padded + i] = v[j][i];
    }
}

static bool orthogonalize(problem *self, double *squares) {
    const gs_kernels *kernels = self->kernels;
    for (int sweep = 0; sweep < MAX_SWEEPS; sweep++) {
        bool turned = false;
        for (int j = 0; j < self->n; j++) squares[j] = kernels->squares(self->m, self->y[j], NULL);
        for (int p = 0; p < self->n; p++)
            for (int q = p + 1; q < self->n; q++) {
                const double between = kernels->dot(self->padded, self->y[p], self->y[q]);
                if (between * between <= TINY_COSINE * TINY_COSINE * squares[p] * squares[q])
                    continue;
                const double t = tangent(squares[p], squares[q], between), c = 1 / sqrt(1 + t * t),
                             s = -t * c;
                kernels->rotate_chain(1, &c, &s, self->y[p], self->padded + GS_PAD,
                                      self->y[q] - self->y[p]);
                squares[p] -= t * between;
                squares[q] += t * between;
                turned = true;
            }
        if (!turned) return true;
    }
    return false;
}

static void write_column(const gs_matrix *u, int j, const double *y, double divisor) {
    for (int i = 0; i < u->rows; i++) gs_put(u, i, j, 0, y[i] / divisor);
}

static void write(const problem *self, const double *squares, const gs_matrix *u,
                  gs_results *results) {
    int order[COLUMNS];
    double signs[COLUMNS];
    const int k = results->count = (int)results->s.cols;
    for (int j = 0; j < self->n; j++) order[j] = j;
    gs_sort_descending(self->n, squares, order);
    for (int i = 0; i < self->n; i++) {
        results->info.norm += squares[order[i]];
        results->info.rest += i < k ? 0 : squares[order[i]];
    }
    results->info.norm = sqrt(results->info.norm);
    results->info.rest = sqrt(results->info.rest);
    for (int i = 0; i < k; i++) {
        const double *y = self->y[order[i]], *v = y + self->padded;
        signs[i] = 1;
        gs_put(&results->s, 0, i, 0, sqrt(squares[order[i]]));
        for (int j = 0; results->vh.data && j < self->n; j++)
            gs_put(&results->vh, i, j, 0, v[j] + 0.0);
    }
    if (results->vh.data) {
        const gs_matrix row = gs_view(signs, GS_FLOAT64, 1, k, k);
        gs_fix_signs(NULL, &results->vh, &row);
    }
    for (int i = 0; u && i < k; i++)
        write_column(u, i, self->y[order[i]], signs[i] * sqrt(squares[order[i]]));
    for (int j = 0; results->mean && j < self->n; j++) results->mean[j] = self->mean[j].hi;
}

static bool suits(const gs_job *job, const gs_matrix *a, const gs_results *results) {
    const int64_t k = job->k ? job->k : a->cols;
    return job->goal == GS_SVD && job->method == GS_AUTO && job->type.parts == 1 && !job->scale &&
           !job->weighted && !job->deflate && !job->row_change && !job->column_factors &&
           !job->truncates && !job->make_tall && !job->rest && job->fraction == 0 && !a->starts &&
           k > 0 && k <= a->cols && a->cols <= COLUMNS && a->rows >= a->cols && a->rows <= ROWS &&
           gs_has_shape(&results->s, 1, k, job->type, true) &&
           (results->vh.data ? gs_can_hold_vh(&results->vh, k, a->cols, job->type) : !job->tall);
}

static double spread(int n, const double *squares) {
    double least = squares[0], most = least;
    for (int j = 1; j < n; j++) {
        least = squares[j] < least ? squares[j] : least;
        most = squares[j] > most ? squares[j] : most;
    }
    return sqrt(most / least);
}

bool gs_tiny_svd(const gs_kernels *kernels, const gs_job *job, const gs_matrix *a,
                 const gs_matrix *u, gs_results *results) {
    if (!suits(job, a, results)) return false;
    problem self;
    self.kernels = kernels;
    self.padded = (int)gs_round_up(self.m = (int)a->rows, GS_PAD);
    const int n = self.n = (int)a->cols;
    read_columns(&self, a, job->center);
    square g, unit, v = {{0}};
    double squares[COLUMNS], inverse[COLUMNS];
    for (int i = 0; i < n; i++) {
        for (int j = 0; j <= i; j++)
            g[i][j] = g[j][i] = kernels->dot(self.padded, self.a[i], self.a[j]);
        if (!gs_tiny_square_in_range(job->type, squares[i] = g[i][i])) return false;
        inverse[i] = 1 / sqrt(g[i][i]);
        for (int j = 0; j <= i; j++) unit[i][j] = unit[j][i] = g[i][j] * inverse[i] * inverse[j];
        v[i][i] = 1;
    }
    const double range = spread(n, squares);
    diagonalize(n, g, v, DBL_EPSILON);
    multiply(&self, v);
    if (!orthogonalize(&self, squares) || !gs_suits_tiny_path(job->type, range, spread(n, squares)))
        return false;
    results->info = (gs_info){n, .passes = 1 + job->tall};
    write(&self, squares, u, results);

    diagonalize(n, unit, NULL, 0.125);
    for (int j = 0; j < n; j++) squares[j] = fabs(unit[j][j]);
    results->info.cond = spread(n, squares);
    results->info.error_bound = gs_tiny_bound(job->type, job->center, results->info.cond);
    return true;
}
