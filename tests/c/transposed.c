/* Wide matrices by way of their transpose, for each goal, with every array in guarded memory. */
#include <complex.h>
#include <math.h>

#include "passes/matrix.h"
#include "problem.h"

enum { M = 9, KEPT = 7, N = 37 };
static const double WEIGHTS[M] = {2, 0, 1, 0.5, 3, 0, 1, 1, 7};

static double complex at(const gs_matrix *a, int64_t i, int64_t j) {
    return gs_get(a, i, j, 0) + (a->parts == 2 ? I * gs_get(a, i, j, 1) : 0);
}

/* Each row that has weight is rebuilt from left times s times right. For least squares the rows
   are those of b, which is A's first column, and A x + intercept rebuilds them. */
static void check_rebuilt(const gs_job *job, const gs_rows *rows, const gs_matrix *left,
                          const gs_results *results) {
    const bool fit = job->goal == GS_LSTSQ, svd = job->goal == GS_SVD;
    const gs_matrix *right = fit ? &results->x : svd ? &results->vh : &results->r;
    const gs_matrix mean = gs_typed_view(results->mean, (gs_type){false, job->type.parts}, 1, N);
    for (int i = 0; i < M; i++)
        for (int j = 0; WEIGHTS[i] > 0 && j < right->cols; j++) {
            double complex sum = 0;
            for (int l = 0; l < right->rows; l++)
                sum += at(fit ? &rows->a : left, i, l) * (svd ? at(&results->s, 0, l) : 1) *
                       at(right, l, j);
            if (job->scale) sum *= results->scale[j];
            if (job->center) sum += at(fit ? &results->intercept : &mean, 0, j);
            CHECK(cabs(sum - at(&rows->a, i, j)) < (job->type.single ? 1e-4 : 1e-13));
        }
}

gs_status solve_transposed(gs_job job, bool by_columns, const gs_kernels *kernels) {
    const gs_element element = job.type.single ? GS_FLOAT32 : GS_FLOAT64;
    const int parts = job.type.parts;
    gs_context context = new_context(kernels, 2);
    /* The last row repeats the first, so that least squares has a degree of freedom. */
    const problem p = new_problem((recipe){N, M, job.type, SINGULAR, .by_columns = by_columns});
    gs_rows rows = {gs_transposed(p.a), .type = job.type, .weights = WEIGHTS, 1};
    if (job.goal == GS_LSTSQ) rows.b = gs_take_columns(rows.a, 0, 1);
    const gs_matrix all[] = {guarded_matrix(M, KEPT, element, parts, false),
                             guarded_matrix(1, KEPT, element, 1, false),
                             guarded_matrix(KEPT, N, element, parts, false),
                             guarded_matrix(N, 1, element, parts, false),
                             guarded_matrix(N, 1, element, 1, false),
                             guarded_matrix(1, 1, element, parts, false),
                             guarded_matrix(1, N, GS_FLOAT64, parts, false),
                             guarded_matrix(1, N, GS_FLOAT64, 1, false),
                             guarded_matrix(KEPT, N + 1, GS_FLOAT64, parts, false)};
    gs_results results = {.s = all[1], .mean = (double *)all[6].data, (double *)all[7].data};
    if (job.goal == GS_LSTSQ) {
        results.x = all[3];
        results.errors = all[4];
        results.intercept = all[5];
        results.inference.factor = all[8];
    } else {
        *(job.goal == GS_SVD ? &results.vh : &results.r) = all[2];
    }
    job.may_transpose = true;
    job.tall = job.goal != GS_LSTSQ;
    job.rcond = -1;
    const gs_status status =
        gs_solve(&context, &job, &rows, job.tall ? all : NULL, true, &results, NULL);
    if (!status) {
        CHECK(results.info.rank == KEPT - 1 - job.center);
        check_rebuilt(&job, &rows, all, &results);
    }
    for (size_t i = 0; i < sizeof all / sizeof *all; i++) release_matrix(&all[i]);
    release_problem(&p);
    return status;
}

const gs_job WIDE_JOBS[WIDE_JOB_COUNT] = {{GS_SVD, .center = false},
                                          {GS_SVD, .center = true, .scale = true},
                                          {GS_QR, .center = false},
                                          {GS_LSTSQ, .center = false},
                                          {GS_LSTSQ, .center = true}};

void test_transposed(const gs_kernels *kernels) {
    for (int i = 0; i < WIDE_JOB_COUNT; i++)
        for (int form = 0; form < 8; form++) {
            gs_job job = WIDE_JOBS[i];
            job.type = (gs_type){form & 1, 1 + (form >> 1 & 1)};
            CHECK(!solve_transposed(job, form & 4, kernels));
        }
}
