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
from gramsvd._matrix import EVERYTHING, Matrix
from gramsvd._rows import memory
from gramsvd._rows.blocks import BlockRows
from gramsvd._rows.problem import Answer, Problem, nonzero_rows
from gramsvd._rows.serve import serve
from gramsvd._rows.sparse import core_view, densified
from gramsvd._rows.standardizing import Standardizing
from gramsvd._types import Array

# Up to this width, the n x n summary of a wide least-squares problem is still cheap.
MAX_SUMMARY_COLUMNS = 1024


def goes_by_rows(problem: Problem) -> bool:
    """Whether the n x n summary is the way to solve it."""
    a = problem.a
    return a.rows >= a.columns or (problem.job.goal == "lstsq" and a.columns <= MAX_SUMMARY_COLUMNS)


def is_plain(problem: Problem) -> bool:
    return problem.weights is None and not (problem.job.center or problem.job.scale)


def solve_tall(problem: Problem) -> Answer:
    if memory.can_serve(problem):
        return memory.solve(problem)
    return serve(problem, BlockRows(problem))


def transposed_problem(problem: Problem, columns: Matrix, vh: Array | None) -> Problem:
    """If the transpose is U S Vh, the matrix is Vh^T S U^T."""
    job = replace(problem.job, tall=problem.job.vectors, center=False, scale=False)
    out = None if vh is None else Matrix(vh, transposed=True)
    return Problem(
        job, columns, problem.dtype, problem.threads, problem.progress, out=out, out_is_new=True
    )


def join_moments(found: Found, moments: tuple[tuple[Array | None, Array | None], ...]) -> None:
    found.mean, found.scale = (
        None if parts[0] is None else np.concatenate(parts) for parts in zip(*moments, strict=True)
    )


def _standardized_svd(problem: Problem, vh: Array | None) -> Found:
    columns = Standardizing(problem.a, problem.job, problem.weights)
    tall = transposed_problem(problem, columns, vh)
    if columns.columns < problem.a.rows:
        problem.a.check_finite()  # no pass will see the rows of weight 0
    if problem.a.in_blocks and not problem.a.sparse:
        shared = columns.shared()
        found = serve(tall, BlockRows(tall), shared.deflate).found
        join_moments(found, columns.moments())
    else:
        try:
            shared = columns.whole()
            found = in_memory(
                tall.job,
                shared.rows,
                tall.dtype,
                tall.threads,
                tall=None if vh is None else vh.T,
                tall_is_new=vh is not None,
                deflate=shared.deflate,
            )
        except NotFinite:
            raise problem.first_bad_entry().error() from None
        found.mean, found.scale = shared.mean, shared.scale
    if found.vh is not None:
        found.vh = shared.unweighted(found.vh.T).T
    return found


def projected(problem: Problem, found: Found, vh: Array) -> Array:
    """What rows of weight 0 get as their rows of U."""
    product = passes.projection(vh, problem.dtype, s=found.s, mean=found.mean, scale=found.scale)
    rows = BlockRows(Problem(Job(), problem.a, problem.dtype, problem.threads))
    return rows.multiply(product).result()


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
    a, job = problem.a, problem.job
    if job.fraction and job.vectors:  # Vh is the tall factor here, so its size must be known
        values = svd(replace(problem, job=replace(job, vectors=False))).found.s
        assert values is not None
        return svd(replace(problem, job=replace(job, fraction=0.0, k=len(values))))
    shape = (*a.stack, problem.tall_columns(), a.columns)
    vh = np.empty(shape, problem.dtype) if job.vectors else None
    if is_plain(problem) or not a.rows:
        found = solve_tall(transposed_problem(problem, a.transpose(), vh)).found
        found.mean = np.zeros(a.columns, np.result_type(a.dtype, float)) if job.center else None
        found.scale = np.ones(a.columns) if job.scale else None
    else:
        found = _standardized_svd(problem, vh)
    describe_as_wide(problem, found)
    if vh is None:
        return Answer(problem, found)
    assert found.vh is not None
    u, found.vh = found.vh.swapaxes(-1, -2), vh
    fix_signs(vh, u, problem.threads)
    if job.tall and (kept := nonzero_rows(problem.weights)) is not None:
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
        problem.a.check_finite()
        problem.b.check_finite()
        a, b, weights = a[:, kept] if sparse else a[kept], b[kept], weights[kept]
    try:
        found = shortest_solution(
            problem.job, core_view(a), b, weights, problem.dtype, problem.threads
        )
    except NotFinite:
        raise problem.first_bad_entry().error() from None
    return Answer(problem, found)
