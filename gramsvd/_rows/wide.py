"""Matrices with more columns than rows, in terms of tall ones."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from gramsvd._core import passes
from gramsvd._core.job import Found, Job
from gramsvd._core.plan import fix_signs, in_memory
from gramsvd._core.runtime import NotFinite
from gramsvd._core.wide import shortest_solution
from gramsvd._matrix import EVERYTHING, Matrix, Moments
from gramsvd._rows import memory, row_moments
from gramsvd._rows.blocks import BlockRows
from gramsvd._rows.problem import Answer, Problem, nonzero_rows
from gramsvd._rows.serve import serve
from gramsvd._rows.sparse import core_view, densified, holds_nan
from gramsvd._rows.standardizing import Columns, Standardizing
from gramsvd._types import Array

# Up to this width, the n x n summary of a wide least-squares problem is still cheap.
MAX_SUMMARY_COLUMNS = 1024


def goes_by_rows(problem: Problem) -> bool:
    """Whether the n x n summary is the way to solve it."""
    a = problem.a
    return a.rows >= a.columns or (problem.job.goal == "lstsq" and a.columns <= MAX_SUMMARY_COLUMNS)


def is_plain(problem: Problem) -> bool:
    """Whether the transpose can be read as it is. Centring its columns is the plan's own work."""
    job = problem.job
    return job.center_rows or (problem.weights is None and not (job.center or job.scale))


def solve_tall(problem: Problem) -> Answer:
    if memory.can_serve(problem):
        return memory.solve(problem)
    return serve(problem, BlockRows(problem))


def transposed_problem(problem: Problem, columns: Matrix) -> Problem:
    """If the transpose is U S Vh, the matrix is Vh^T S U^T."""
    job, rows = problem.job, problem.job.center_rows
    job = replace(job, tall=job.vectors, center=rows, scale=rows and job.scale, center_rows=False)
    job.tall_if_free = False
    job.column_factors = _roots(problem) if rows else None
    return Problem(job, columns, problem.dtype, problem.threads, problem.progress, by_columns=True)


def _roots(problem: Problem) -> Array | None:
    weights = problem.weights
    return None if weights is None else np.sqrt(weights[weights > 0])


def left_vectors(problem: Problem, found: Found) -> Array:
    """Of the rows that have weight."""
    assert found.vh is not None
    u, roots = found.vh.swapaxes(-1, -2), _roots(problem)
    return u if roots is None else (u / roots[:, None]).astype(u.dtype)


def _standardized_svd(problem: Problem) -> Answer:
    columns = Standardizing(problem.a, problem.job, problem.weights)
    tall = transposed_problem(problem, columns)
    if problem.a.in_blocks and not problem.a.sparse:
        return serve(tall, BlockRows(tall), columns.shared().deflate)
    destination = memory.Destination(tall)
    try:
        shared = columns.whole()
        found = in_memory(
            tall.job,
            shared.rows,
            tall.dtype,
            tall.threads,
            tall=destination.for_core(),
            tall_is_new=True,
            deflate=shared.deflate,
        )
    except NotFinite:
        raise problem.first_bad_entry().error() from None
    found.mean, found.scale = shared.mean, shared.scale
    return Answer(tall, found, destination.result())


def projected(problem: Problem, found: Found, vh: Array) -> Array:
    """What rows of weight 0 get as their rows of U."""
    job = problem.job
    moments = {} if job.center_rows else {"mean": found.mean, "scale": found.scale}
    product = passes.projection(vh, problem.dtype, s=found.s, row_change=job.row_change, **moments)
    a = problem.a
    u = BlockRows(Problem(Job(), a, problem.dtype, problem.threads)).multiply(product).result()
    for rows in a.blocks():
        u[rows][holds_nan(a.read(rows))] = np.nan  # the product may skip that column
    return u


def moments_of_rows(problem: Problem) -> Moments:
    a, change = problem.a, problem.job.row_change
    each = (row_moments.moments(a.read(rows), change, problem.threads) for rows in a.blocks())
    return row_moments.joined(tuple(each))


def deliver(problem: Problem, found: Found, tall: Array) -> Answer:
    if not problem.job.tall:
        return Answer(problem, found)
    if problem.out is None and not problem.overwrite:
        return Answer(problem, found, np.ascontiguousarray(tall))
    out = problem.destination(tall.shape[-1])
    out.write(EVERYTHING, tall)
    return Answer(problem, found, out.data)


def describe_as_wide(problem: Problem, found: Found) -> None:
    """Mends what the transpose's result says of its own rows."""
    found.rows, found.summary = problem.weighted_rows(), None
    found.weight = found.rows if problem.weights is None else float(problem.weights.sum())


def svd(problem: Problem) -> Answer:
    a, job, kept = problem.a, problem.job, nonzero_rows(problem.weights)
    if kept is not None:
        a.check_finite(problem.weights)  # no pass will see the rows of weight 0
    if is_plain(problem) or not a.rows:
        columns = a.transpose() if kept is None else Columns(a, problem.weights)
        answer = solve_tall(transposed_problem(problem, columns))
    else:
        answer = _standardized_svd(problem)
    found, vh = answer.found, answer.tall
    if not a.rows and not job.center_rows:
        found.mean = np.zeros(a.columns, np.result_type(a.dtype, float)) if job.center else None
        found.scale = np.ones(a.columns) if job.scale else None
    if job.center_rows and kept is not None:
        found.mean, found.scale = moments_of_rows(problem)
    describe_as_wide(problem, found)
    if vh is None:
        return Answer(problem, found)
    u, found.vh = left_vectors(problem, found), vh
    fix_signs(vh, u, problem.threads)
    if job.tall and kept is not None:
        u, weighted = projected(problem, found, vh), u
        u[kept] = weighted
    return deliver(problem, found, u)


def qr(problem: Problem) -> Answer:
    """Q is that of the leading square, and the rest of R is Q^H M A."""
    a, weights, dtype = problem.a, problem.weights, problem.dtype
    a.check_finite()
    columns, k = a.transpose(), problem.weighted_rows()
    square = Matrix(densified(columns.read(slice(0, k))).T)
    job = replace(problem.job, tall=True)
    leading = memory.solve(Problem(job, square, dtype, problem.threads, weights=weights))
    start, q, found = perf_counter(), leading.tall, leading.found
    r = np.empty((k, a.columns), dtype)
    if k:
        product = passes.plain_product(
            q.conj() * (1 if weights is None else weights[:, None]), dtype
        )
        out = Matrix(r, transposed=True)
        BlockRows(Problem(job, columns, dtype, problem.threads, out=out)).multiply(product)
    r[:, :k], found.r = found.r, r
    if not np.isfinite(r).all():
        raise OverflowError(
            f"a result is too large for {dtype}; scale the input down, or use float64 in place of "
            "float32"
        )
    info = found.info
    info.seconds["multiply"] += perf_counter() - start
    if info.rank < k:
        # The later columns may supply what the square lacks.
        whole = svd(Problem(Job(vectors=False), a, dtype, problem.threads, weights=weights))
        info.rank, info.cond = whole.found.info.rank, whole.found.info.cond
        info.error_bound = whole.found.info.error_bound
        info.passes += whole.found.info.passes
    return deliver(problem, found, q)


def lstsq(problem: Problem) -> Answer:
    """From a copy of the matrix."""
    assert problem.b is not None
    sparse, weights = problem.a.sparse, problem.weights
    a: Any = problem.a.transpose().read() if sparse else problem.a.read()
    b = problem.b.read()
    if (kept := nonzero_rows(weights)) is not None:
        problem.a.check_finite(weights)
        problem.b.check_finite(weights)
        a, b, weights = a[:, kept] if sparse else a[kept], b[kept], weights[kept]
    try:
        found = shortest_solution(
            problem.job, core_view(a), b, weights, problem.dtype, problem.threads
        )
    except NotFinite:
        raise problem.first_bad_entry().error() from None
    return Answer(problem, found)
