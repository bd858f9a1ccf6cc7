/* Every course of the method at every small width, checked in plain long double arithmetic. */
#include <math.h>
#include <string.h>

#include "passes/panel.h"
#include "support.h"

typedef struct {
    long double re, im;
} number;

static double roundoff(gs_type type) { return type.single ? 0x1p-24 : 0x1p-53; }

static number entry(const gs_matrix *a, int64_t i, int64_t j) {
    return (number){gs_get(a, i, j, 0), a->parts == 2 ? gs_get(a, i, j, 1) : 0};
}

static void add_product(number *sum, number x, number y) {
    sum->re += x.re * y.re - x.im * y.im;
    sum->im += x.re * y.im + x.im * y.re;
}

static double size(number z) { return hypot((double)z.re, (double)z.im); }

/* Each column against itself, the next and the last: a slip in an index spoils those too. */
static void check_orthonormal(const gs_matrix *u, gs_type type) {
    for (int64_t j = 0; j < u->cols; j++) {
        const int64_t partners[] = {j, (j + 1) % u->cols, u->cols - 1};
        for (int p = 0; p < 3; p++) {
            number sum = {-(partners[p] == j), 0};
            for (int64_t i = 0; i < u->rows; i++) {
                const number x = entry(u, i, j);
                add_product(&sum, (number){x.re, -x.im}, entry(u, i, partners[p]));
            }
            CHECK(size(sum) <= (type.single ? 32 : 64) * roundoff(type));
        }
    }
}

/* a = u diag(s) vh on the first and last rows and a spread of the others; s may be NULL. */
static void check_product(const problem *p, const gs_matrix *s) {
    for (int64_t i = 0; i < p->a.rows; i += i < 2 || i > p->a.rows - 12 ? 1 : 9)
        for (int64_t j = 0; j < p->a.cols; j++) {
            const number wanted = entry(&p->a, i, j);
            number sum = {-wanted.re, -wanted.im};
            for (int64_t k = 0; k < p->a.cols; k++) {
                const number v = entry(&p->vh, k, j);
                const long double value = s ? gs_get(s, 0, k, 0) : 1;
                add_product(&sum, entry(&p->u, i, k), (number){value * v.re, value * v.im});
            }
            CHECK(size(sum) <= 64 * roundoff(p->type) * sqrt((double)p->a.cols));
        }
}

static void check_qr(gs_context *context, problem *p, const gs_summary *summary) {
    const gs_matrix head = gs_take_rows(&p->a, 0, p->a.cols, 1);
    gs_product *product = NULL;
    CHECK(gs_factor_qr(context, summary, &head, &p->vh, &product, &p->info) == GS_OK);
    CHECK(gs_form_tall_factor(context, product, &p->a, &p->u, &p->info) == GS_OK);
    gs_product_free(product);
    check_orthonormal(&p->u, p->type);
    check_product(p, NULL);
}

/* With A as its own right-hand side, the solution is the identity. */
static void check_lstsq(gs_context *context, problem *p, const gs_summary *summary) {
    const gs_matrix residuals = guarded_matrix(1, p->a.cols, p->s.element, 1, false);
    int rank;
    CHECK(gs_factor_lstsq(context, summary, -1, &p->vh, &residuals, &p->s, &rank, &p->info) ==
          GS_OK);
    CHECK(rank == p->a.cols);
    for (int i = 0; i < rank; i++)
        for (int j = 0; j < rank; j++)
            CHECK(fabs(size(entry(&p->vh, i, j)) - (i == j)) <= 4 * roundoff(p->type));
    release_matrix(&residuals);
}

static void check_problem(const gs_kernels *kernels, int64_t m, int n, gs_type type,
                          difficulty kind) {
    problem p = new_problem(m, n, type, (n + (int)kind) % 3 == 0, kind);
    CHECK(solve(&p, kernels, 1) == GS_OK);
    CHECK(p.info.rank == n - (kind == SINGULAR && n > 1));
    check_orthonormal(&p.u, type);
    check_orthonormal(&p.vh, type);
    check_product(&p, &p.s);

    gs_context context = new_context(kernels, 1);
    const gs_rows rows = {.a = p.a, .b = kind == EASY ? p.a : (gs_matrix){0}, .type = type};
    gs_summary *summary;
    CHECK(gs_gram(&context, &rows, GS_DOUBLE_DOUBLE, &summary) == GS_OK);
    (kind == EASY ? check_lstsq : check_qr)(&context, &p, summary);
    gs_summary_free(summary);
    release_problem(&p);
}

static void check_preconditioned(const gs_kernels *kernels, int n, bool single, bool by_columns) {
    problem p = new_tall_problem(n, single, by_columns);
    CHECK(solve(&p, kernels, 1) == GS_OK);
    CHECK(p.info.precision == GS_DOUBLE && p.info.cond > 1e5);
    check_orthonormal(&p.u, p.type);
    check_product(&p, &p.s);
    release_problem(&p);
}

/* One row in 16 has all bytes 1, and the others are 0. The centred sums follow from that. */
static void check_element(const gs_kernels *kernels, gs_element element, int n, bool by_columns) {
    const gs_matrix a = guarded_matrix(48, n, element, 1, by_columns);
    for (int i = 15; i < a.rows; i += 16)
        for (int j = 0; j < n; j++)
            memset(a.data + i * a.row_stride + j * a.col_stride, 1,
                   (size_t)gs_element_size(element));
    gs_context context = new_context(kernels, 1);
    const gs_rows rows = {.a = a, .type = {false, 1}, .centered = true};
    for (gs_precision precision = GS_DOUBLE; precision <= GS_DOUBLE_DOUBLE; precision++) {
        gs_summary *summary;
        CHECK(gs_gram(&context, &rows, precision, &summary) == GS_OK);
        const double value = ldexp(gs_get(&a, 15, 0, 0), -summary->exponent[0]);
        CHECK(fabs(summary->hi[summary->means + n - 1] / value * 16 - 1) < 1e-14);
        CHECK(fabs(summary->hi[(n - 1) * summary->ld] / value / value * 16 / 45 - 1) < 1e-14);
        gs_summary_free(summary);
    }
    release_matrix(&a);
}

void test_accuracy(const gs_kernels *kernels, int widest) {
    for (int n = 1; n <= widest; n += n < 35 ? 1 : 7)
        for (int kind = 0; kind < 4 * DIFFICULTIES; kind++) {
            const gs_type type = {kind & 1, kind & 2 ? 2 : 1};
            if (n * type.parts <= widest)
                check_problem(kernels, 2 * n + 1 + (n * 37 + kind) % 110, n, type, kind / 4);
        }
    for (int n = 3, kind = 0; n <= 18 && n <= widest; n += 3, kind++)
        check_preconditioned(kernels, n - (n == 12), kind % 2, kind % 4 > 1);
    for (gs_element element = GS_FLOAT32; element <= GS_UINT64; element++)
        for (int n = 1; n < 20; n++) check_element(kernels, element, n, n % 4 < 2);
}
