/* Checks results in plain long double arithmetic. */
#include <math.h>

#include "passes/panel.h"
#include "problem.h"

typedef struct {
    long double re, im;
} number;

/* The core's matrix is (a - mean) / scale. */
typedef struct {
    number mean;
    long double scale;
} moments;

static double roundoff(const problem *p) { return p->how.type.single ? 0x1p-24 : 0x1p-53; }

static number entry(const gs_matrix *a, int64_t i, int64_t j) {
    return (number){gs_get(a, i, j, 0), a->parts == 2 ? gs_get(a, i, j, 1) : 0};
}

static number times(long double factor, number z) { return (number){factor * z.re, factor * z.im}; }
static number conjugate(number z) { return (number){z.re, -z.im}; }
static double size(number z) { return hypot((double)z.re, (double)z.im); }

static void add_product(number *sum, number x, number y) {
    sum->re += x.re * y.re - x.im * y.im;
    sum->im += x.re * y.im + x.im * y.re;
}

static double weight(const gs_matrix *weights, int64_t i) {
    return weights->data ? gs_get(weights, 0, i, 0) : 1;
}

static number standard_entry(const problem *p, moments column, int64_t i, int j) {
    const number z = entry(&p->a, i, j);
    return times(1 / column.scale, (number){z.re - column.mean.re, z.im - column.mean.im});
}

static moments check_moments(const problem *p, int j) {
    moments column = {.scale = 1};
    if (!p->how.center && !p->how.scale) return column;
    number sum = {0}, square = {0};
    long double total = 0;
    for (int64_t i = 0; i < p->a.rows; i++) {
        total += weight(&p->weights, i);
        add_product(&sum, (number){weight(&p->weights, i), 0}, entry(&p->a, i, j));
    }
    if (p->how.center) {
        const number mean = entry(&p->mean, 0, j);
        column.mean = times(1 / total, sum);
        CHECK(size((number){mean.re - column.mean.re, mean.im - column.mean.im}) <=
              4 * roundoff(p));
    }
    if (!p->how.scale) return column;
    for (int64_t i = 0; i < p->a.rows; i++) {
        const number z = standard_entry(p, column, i, j);
        add_product(&square, times(weight(&p->weights, i), z), conjugate(z));
    }
    column.scale = sqrtl(square.re / total);
    CHECK(fabsl(gs_get(&p->scale, 0, j, 0) / column.scale - 1) <= 16 * roundoff(p));
    return column;
}

/* Each column against itself, the next and the last: a slip in an index spoils those too. */
static void check_orthonormal(const problem *p, const gs_matrix *u, const gs_matrix *weights) {
    for (int64_t j = 0; j < u->cols; j++) {
        const int64_t partners[] = {j, (j + 1) % u->cols, u->cols - 1};
        for (int q = 0; q < 3; q++) {
            number sum = {-(partners[q] == j), 0};
            for (int64_t i = 0; i < u->rows; i++) {
                const number x = conjugate(entry(u, i, j));
                add_product(&sum, weights->data ? times(weight(weights, i), x) : x,
                            entry(u, i, partners[q]));
            }
            CHECK(size(sum) <= (p->how.type.single ? 32 : 64) * roundoff(p));
        }
    }
}

/* The first and last rows, and a spread of the others. */
static int64_t next_row(const problem *p, int64_t i) {
    return i + (i < 2 || i > p->a.rows - 12 ? 1 : 9 + p->how.n / 4);
}

/* A = U S Vh, or Q R. */
static void check_product(const problem *p, const moments *columns) {
    for (int64_t i = 0; i < p->a.rows; i = next_row(p, i))
        for (int j = 0; j < p->how.n; j += i < 2 ? 1 : 1 + p->how.n / 48) {
            number sum = times(-1, standard_entry(p, columns[j], i, j));
            for (int k = 0; k < p->how.n; k++) {
                const double value = p->how.goal == GS_SVD ? gs_get(&p->s, 0, k, 0) : 1;
                add_product(&sum, entry(&p->u, i, k), times(value, entry(&p->vh, k, j)));
            }
            CHECK(size(sum) * columns[j].scale <= 64 * roundoff(p) * sqrt(p->how.n));
        }
}

/* A v = sigma u, and A^H u = sigma v. */
static void check_triplet(const problem *p, const moments *columns, int k) {
    const double value = gs_get(&p->s, 0, k, 0), limit = 32 * roundoff(p) * gs_get(&p->s, 0, 0, 0);
    for (int64_t i = 0; i < p->a.rows; i = next_row(p, i)) {
        number sum = times(-value, entry(&p->u, i, k));
        for (int j = 0; j < p->how.n; j++)
            add_product(&sum, standard_entry(p, columns[j], i, j), conjugate(entry(&p->vh, k, j)));
        CHECK(size(sum) <= limit);
    }
    for (int j = p->how.n - 1; j >= 0; j -= 9) {
        number sum = times(-value, entry(&p->vh, k, j));
        for (int64_t i = 0; i < p->a.rows; i++)
            add_product(&sum, standard_entry(p, columns[j], i, j),
                        times(weight(&p->weights, i), conjugate(entry(&p->u, i, k))));
        CHECK(size(sum) <= limit);
    }
}

/* The shortest way to make one of A's columns is the mean of all that equal it. */
static void check_solution(const problem *p) {
    /* With dependent columns the solution is made from V, and has its errors. */
    const double limit = p->how.type.single || p->info.rank == p->how.n ? 4 : 64;
    for (int j = 0; j < p->vh.cols; j++) {
        const int original = original_column(p->how, j);
        CHECK(size(entry(&p->intercept, 0, j)) <= limit * roundoff(p));
        int copies = 0, last_copies = 0;
        for (int i = 0; i < p->how.n; i++) {
            copies += original_column(p->how, i) == original;
            last_copies += original_column(p->how, i) == original_column(p->how, p->how.n - 1);
        }
        const double spread = gs_get(&p->errors, p->how.n - 1, j, 0);
        CHECK(last_copies > 1 ? isnan(spread) : spread <= 64 * roundoff(p));
        for (int i = 0; i < p->how.n; i++) {
            number error = entry(&p->vh, i, j);
            error.re -= original_column(p->how, i) == original ? 1.0 / copies : 0;
            CHECK(size(error) <= limit * roundoff(p));
        }
    }
}

void check_answer(const problem *p) {
    const recipe how = p->how;
    int rank = 0;
    for (int j = 0; j < how.n; j++) rank += original_column(how, j) == j;
    CHECK(p->info.rank == rank);
    if (how.goal == GS_LSTSQ) {
        check_solution(p);
        return;
    }
    check_orthonormal(p, &p->u, &p->weights);
    if (how.goal == GS_SVD) {
        const gs_matrix v = {p->vh.data,       how.n,         p->vh.rows,          p->vh.col_stride,
                             p->vh.row_stride, p->vh.element, .parts = p->vh.parts};
        check_orthonormal(p, &v, &(gs_matrix){0});
    }
    moments *columns = calloc((size_t)how.n, sizeof *columns);
    CHECK(columns);
    for (int j = 0; j < how.n; j++) columns[j] = check_moments(p, j);
    if (!how.k) check_product(p, columns);
    for (int k = how.k - 1; k >= 0; k -= 4) check_triplet(p, columns, k);
    free(columns);
}

gs_info check_recipe(recipe how, const gs_kernels *kernels) {
    problem p = new_problem(how);
    CHECK(solve(&p, kernels, 1) == GS_OK);
    check_answer(&p);
    release_problem(&p);
    return p.info;
}
