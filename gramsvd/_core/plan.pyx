"""The core's plan: step by step for rows that are elsewhere, or whole for rows in memory."""
cimport numpy as cnp
from libc.stdint cimport int64_t

from gramsvd._core cimport c
from gramsvd._core.passes cimport Summary, adopt_product, copy_request, view_rows
from gramsvd._core.runtime cimport check, doubles, start, to_type, view

from math import prod

import numpy as np

from gramsvd._core import paper
from gramsvd._core.job import METHODS, Found, Step
from gramsvd._results import Info
from gramsvd._types import real_type

cnp.import_array()

cdef tuple GOALS = ("svd", "qr", "lstsq"), PRECISIONS = ("float64", "double-double")
cdef object FLOAT64 = np.dtype(float), COMPLEX128 = np.dtype(complex)


cdef c.gs_status call_solver(void *host, int n, double *gram, double *r, double *values,
                             double *vectors) noexcept with gil:
    cdef Call call = <Call>host
    try:
        found = paper.solve(call.job.method, call.dtype, np.asarray(<double[:n, :n]>gram),
                            np.asarray(<double[:n, :n]>r))
        np.asarray(<double[:n]>values)[...], np.asarray(<double[:n, :n]>vectors)[...] = found
    except BaseException as error:
        call.failure = error
        return c.GS_NO_CONVERGENCE
    return c.GS_OK


cdef c.gs_status call_make_tall(void *host, int columns, c.gs_matrix *tall) noexcept with gil:
    cdef Call call = <Call>host
    try:
        call.tall = call.make_tall(columns)
        view(call.tall, tall)
    except BaseException as error:
        call.failure = error
        return c.GS_BAD_ARGUMENT
    return c.GS_OK


cdef object describe(const c.gs_info *info):
    seconds = {"gram": info.gram_seconds, "factor": info.factor_seconds,
               "multiply": info.multiply_seconds}
    return Info(info.rank, info.cond, info.error_bound, PRECISIONS[<int>info.precision],
                info.passes, seconds)


cdef int describe_stack(found, const c.gs_info *infos, tuple shape, int64_t count) except -1:
    counts, figures = np.empty((4, count), np.int64), np.empty((7, count))
    cdef int64_t[:, ::1] whole = counts
    cdef double[:, ::1] real = figures
    cdef int64_t i
    for i in range(count):
        whole[0, i], whole[1, i], whole[2, i] = infos[i].rank, infos[i].precision, infos[i].passes
        whole[3, i] = infos[i].solution_rank
        real[0, i], real[1, i] = infos[i].norm, infos[i].rest
        real[2, i], real[3, i] = infos[i].cond, infos[i].error_bound
        real[4, i], real[5, i] = infos[i].gram_seconds, infos[i].factor_seconds
        real[6, i] = infos[i].multiply_seconds
    rank, precision, passes, found.rank = counts.reshape(4, *shape)
    found.norm, found.rest, cond, bound, *seconds = figures.reshape(7, *shape)
    found.info = Info(rank, cond, bound, np.array(PRECISIONS)[precision], passes,
                      dict(zip(("gram", "factor", "multiply"), seconds)))
    return 0


cdef class Call:
    """A job as the C library takes it, and the arrays that it fills."""
    cdef c.gs_context context
    cdef c.gs_job wanted
    cdef c.gs_results results
    cdef object job, dtype, threads, deflate, failure, weak, arrays, ridge, make_tall, tall

    def __dealloc__(self):
        c.gs_product_free(self.results.inference.basis)

    cdef int prepare(self, job, cnp.dtype dtype, threads, deflate) except -1:
        cdef c.gs_job *wanted = &self.wanted
        self.job, self.dtype, self.threads, self.deflate = job, dtype, threads, deflate
        wanted.goal = <c.gs_goal><int>GOALS.index(job.goal)
        wanted.method = <c.gs_method><int>METHODS.index(job.method)
        wanted.type = to_type(dtype)
        wanted.tall, wanted.center = job.tall, job.center
        wanted.scale = job.scale and not job.center_rows
        wanted.row_change = <c.gs_row_change><int>job.row_change
        if job.tolerances is not None:
            wanted.truncates = True
            wanted.rtol, wanted.atol, wanted.max_error = [x or 0 for x in job.tolerances]
        wanted.k, wanted.fraction, wanted.rest = job.k or 0, job.fraction, job.rest
        wanted.rcond = -1 if job.rcond is None else job.rcond
        wanted.targets = job.targets
        if job.ridge and np.any(job.ridge):
            self.ridge = np.array(job.ridge, float, ndmin=1)
            wanted.ridge, wanted.ridge_step = doubles(self.ridge), len(self.ridge) > 1
            wanted.ridge_is_positive = self.ridge.all()
        wanted.deflate, wanted.column_factors = doubles(deflate), doubles(job.column_factors)
        wanted.solver, wanted.host = call_solver, <void *>self
        return 0

    cdef object make(self, c.gs_matrix *matrix, tuple shape, dtype):
        cdef cnp.npy_intp lengths[66]  # NumPy allows 64 axes
        cdef Py_ssize_t axis
        for axis in range(len(shape)):
            lengths[axis] = shape[axis]
        array = cnp.PyArray_EMPTY(len(shape), lengths, (<cnp.dtype>dtype).type_num, 0)
        view(array, matrix)
        return array

    cdef int allocate(self, int64_t m, int64_t n, int64_t sides, tuple stack) except -1:
        cdef c.gs_results *out = &self.results
        cdef int64_t count = min(m, n), k = self.wanted.k or count
        if k > count:
            raise ValueError(f"k is {k}, and a {m} x {n} matrix has {count} singular values")
        for vector in (self.deflate, self.job.column_factors):
            if vector is not None and len(vector) != n:
                check(c.GS_BAD_ARGUMENT)
        dtype, real = self.dtype, real_type(self.dtype)
        found = self.arrays = Found(None, m, float(m))
        if self.wanted.goal == c.GS_QR:
            found.r = self.make(&out.r, (*stack, count, n), dtype)
            return 0
        found.s = self.make(&out.s, (*stack, k), real)
        out.s.rows = 1
        if self.wanted.goal == c.GS_LSTSQ:
            return self.allocate_fit(count, n, sides, stack)
        if self.job.vectors:
            found.vh = self.make(&out.vh, (*stack, k, n), dtype)
        if self.wanted.center:
            found.mean = np.empty((*stack, n), complex if self.wanted.type.parts == 2 else float)
        if self.wanted.scale:
            found.scale = np.empty((*stack, n))
        out.mean, out.scale = doubles(found.mean), doubles(found.scale)
        return 0

    cdef int allocate_fit(self, int64_t count, int64_t n, int64_t sides, tuple stack) except -1:
        cdef c.gs_results *out = &self.results
        found, job, dtype, real = self.arrays, self.job, self.dtype, real_type(self.dtype)
        double = COMPLEX128 if self.wanted.type.parts == 2 else FLOAT64
        if self.wanted.ridge_step and len(self.ridge) != sides:
            check(c.GS_BAD_ARGUMENT)
        found.x = self.make(&out.x, (*stack, n, sides), dtype)
        found.standard_errors = self.make(&out.errors, (*stack, n, sides), real)
        if job.residuals:
            found.residuals = self.make(&out.residuals, (*stack, sides), real)
        if self.wanted.center:
            found.intercept = self.make(&out.intercept, (*stack, sides), dtype)
        out.residuals.rows = out.intercept.rows = 1
        found.figures = self.make(&out.inference.figures, (*stack, c.GS_FIT_FIGURES, sides),
                                  FLOAT64)
        if job.inference:
            found.factor = np.zeros((*stack, count, n + 1), double)
            view(found.factor, &out.inference.factor)
        if job.basis and not stack:
            found.c = self.make(&out.inference.c, (count, sides), double)
        self.weak = bytearray(n * prod(stack))
        out.weak = <c.flag *><char *>self.weak
        return 0

    cdef int conclude(self, c.gs_status status, const c.gs_info *info) except -1:
        try:
            if self.failure is not None:
                raise self.failure
            if status == c.GS_RANK_DEFICIENT:
                raise np.linalg.LinAlgError(
                    f"it needs full column rank, and column {info.rank} is zero or depends on "
                    "earlier ones"
                )
            check(status)
        except np.linalg.LinAlgError as error:
            if self.wanted.method == c.GS_AUTO:
                raise
            raise np.linalg.LinAlgError(
                f'method="{self.job.method}" broke down: {error}; use method="auto"'
            ) from None
        finally:
            self.failure = None
        return 0

    cdef object report(self):
        """For one matrix."""
        cdef c.gs_results *out = &self.results
        found = self.arrays
        found.info, found.rank = describe(&out.info), out.info.solution_rank
        found.norm, found.rest = out.info.norm, out.info.rest
        if self.wanted.goal == c.GS_SVD and out.count < len(found.s):
            found.s = found.s[:out.count].copy()
            found.vh = None if found.vh is None else found.vh[:out.count].copy()
        if self.wanted.goal == c.GS_LSTSQ:
            if self.job.residuals and not found.rank == out.x.rows < found.rows:
                found.residuals = found.residuals[:0]
            if out.inference.basis:
                found.c = found.c[:out.inference.directions]
                found.basis = adopt_product(out.inference.basis)
                out.inference.basis = NULL
            if out.weak_rcond:
                found.weak_columns, found.weak_rcond = self.weak_columns(), out.weak_rcond
        return found

    cdef tuple weak_columns(self):
        """Of any matrix in a stack."""
        flagged = np.flatnonzero(np.frombuffer(self.weak, bool)) % max(self.results.x.rows, 1)
        return tuple(np.unique(flagged).tolist())


cdef class Plan(Call):
    """Says which pass comes next, and is handed its summary. It lives in one process.

    With `final`, the first summary is all that there is. The first step depends on the job alone.
    """
    cdef c.gs_plan *plan
    cdef list summaries  # those that the plan may still read
    cdef readonly object step, found, summary

    def __init__(self, job, cnp.dtype dtype not None, threads, *, bint final=False,
                 bint no_thin_pass=False, deflate=None):
        self.prepare(job, dtype, threads, deflate)
        self.wanted.final, self.wanted.no_thin_pass = final, no_thin_pass
        self.plan = c.gs_plan_new(&self.wanted)
        if not self.plan:
            check(c.GS_NO_MEMORY)
        self.summaries = []
        self.read_step()

    def __dealloc__(self):
        c.gs_plan_free(self.plan)

    cdef int read_step(self) except -1:
        cdef const c.gs_step *step = c.gs_plan_step(self.plan)
        self.step = Step(adopt_product(c.gs_product_copy(step.product)) if step.product else None,
                         copy_request(step.request) if step.request else None,
                         step.centered, step.with_head)
        return 0

    def advance(self, Summary summary not None, head=None, head_weights=None):
        """`head` is the first min(rows, n) rows of nonzero weight, if the step asked for it."""
        cdef c.gs_rows first
        cdef c.gs_status status
        if self.arrays is None:
            self.dtype = summary.dtype
            self.allocate(summary.rows, summary.columns - self.wanted.targets,
                          summary.sides + self.wanted.targets, ())
            self.arrays.weight = summary.weight[0]
        head_weights = view_rows(&first, head, None, head_weights, 1)
        self.summaries.append(summary)
        start(&self.context, self.threads)
        with nogil:
            status = c.gs_plan_advance(&self.context, self.plan, summary.pointer, &first,
                                       &self.results)
        self.conclude(status, &self.results.info)
        if c.gs_plan_summary(self.plan) == summary.pointer:
            self.summary, self.summaries = summary, [summary]
        self.read_step()
        if self.step.product is not None or self.step.request is None:
            self.found = self.report()
        return self.step


cdef object offsets(array, tuple stack):
    """Of each matrix in a stack, in bytes from the first."""
    total = np.zeros(stack, np.int64)
    for axis, stride in enumerate(array.strides[:len(stack)]):
        total += (np.arange(stack[axis]) * stride).reshape((-1,) + (1,) * (len(stack) - 1 - axis))
    return total


cdef const int64_t *entries(cnp.ndarray array):
    return NULL if array is None else <int64_t *>cnp.PyArray_DATA(array)


cdef object solve_stack(Call call, c.gs_rows *rows, c.gs_matrix *target, bint tall_is_new,
                        tuple arrays):
    a, b, tall, weights = arrays
    shape = a.shape[:-2]
    if any([other is not None and other.shape[:-2] != shape for other in (b, tall)]):
        check(c.GS_BAD_ARGUMENT)
    if weights is not None:
        weights = np.broadcast_to(weights, a.shape[:-1])
    places = [None if array is None else offsets(array, shape) for array in (a, b, tall, weights)]
    cdef c.gs_stack stack = c.gs_stack(places[0].size, entries(places[0]), entries(places[1]),
                                       entries(places[2]), entries(places[3]), NULL)
    infos = np.zeros((stack.count + 1) * sizeof(c.gs_info), np.uint8)
    stack.infos = <c.gs_info *>cnp.PyArray_DATA(infos)
    cdef c.gs_status status
    with nogil:
        status = c.gs_solve_stack(&call.context, &call.wanted, rows, target, tall_is_new,
                                  &call.results, &stack)
    call.conclude(status, stack.infos)
    describe_stack(call.arrays, stack.infos, shape, stack.count)
    if b is not None:
        call.arrays.weak_columns = call.weak_columns()
    return call.arrays


def in_memory(job, a, cnp.dtype dtype not None, threads, *, cnp.ndarray b=None, weights=None,
              tall=None, bint tall_is_new=False, deflate=None):
    """The whole plan, for a matrix or a stack. A new `tall` holds nothing of the user's.

    For one matrix, `tall` may be a function that gives the array for a number of columns.
    In a stack, every matrix must have the same number of nonzero weights.
    """
    cdef Call call = Call.__new__(Call)
    cdef c.gs_rows rows
    cdef c.gs_matrix tall_view
    cdef c.gs_status status
    cdef Summary summary = Summary.__new__(Summary)
    cdef c.gs_matrix *target = NULL
    call.prepare(job, dtype, threads, deflate)
    free_u = None
    if job.tall_if_free and job.k and tall is None:
        tall = free_u = np.empty((a.shape[0], job.k), dtype)  # its pages cost nothing until used
        call.wanted.tall_if_free = True
    if callable(tall):
        call.make_tall, call.wanted.make_tall = tall, call_make_tall
    else:
        target = view(tall, &tall_view)
    weights = view_rows(&rows, a, b, weights, threads)
    rows.type = call.wanted.type
    stack = a.shape[:-2]
    m = rows.a.rows
    if weights is not None and weights.size:
        m = np.count_nonzero(weights[(0,) * (weights.ndim - 1)])
    call.allocate(m, rows.a.cols, rows.b.cols, stack)
    start(&call.context, threads)
    if stack:
        return solve_stack(call, &rows, target, tall_is_new, (a, b, tall, weights))
    with nogil:
        status = c.gs_solve(&call.context, &call.wanted, &rows, target, tall_is_new, &call.results,
                            &summary.pointer)
    call.conclude(status, &call.results.info)
    found = call.report()
    if call.results.has_free_tall:
        found.free_u = free_u
    if summary.pointer:
        found.weight = summary.pointer.weight[0]
        if call.wanted.rest:
            found.summary = summary
    return found


def fix_signs(cnp.ndarray vh not None, cnp.ndarray u not None, threads):
    """Applies the sign convention to the rows of `vh`, and its inverse to the columns of `u`."""
    cdef c.gs_context context
    cdef c.gs_matrix rows, columns
    start(&context, threads)
    view(vh, &rows)
    view(u, &columns)
    stack = (<object>vh).shape[:-2]
    cdef int64_t[::1] vh_at = offsets(vh, stack).ravel(), u_at = offsets(u, stack).ravel()
    cdef char *first_vh = rows.data
    cdef char *first_u = columns.data
    cdef Py_ssize_t i
    with nogil:
        for i in range(vh_at.shape[0]):
            rows.data, columns.data = first_vh + vh_at[i], first_u + u_at[i]
            c.gs_fix_signs(&context, &rows, &columns)
