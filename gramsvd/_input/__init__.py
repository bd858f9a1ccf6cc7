"""The one door: whatever a user passes becomes a checked problem, or a clear error."""

from functools import partial
from typing import Any

import numpy as np

from gramsvd._core.job import Job
from gramsvd._core.runtime import MAX_COLUMNS
from gramsvd._input import arguments, beside, output
from gramsvd._input import inner_product as _inner_product
from gramsvd._input.arguments import USUAL_NAMES, Names
from gramsvd._input.containers import is_dask
from gramsvd._input.matrices import for_named_method, open_matrix
from gramsvd._input.pairing import paired
from gramsvd._optional import is_a
from gramsvd._results import warn_caller
from gramsvd._rows.problem import Problem, Shared
from gramsvd._types import working_type

__all__ = ["Names", "describe", "describe_call", "open_matrix", "paired"]


def describe(
    job: Job,
    a: Any,
    *,
    b: Any = None,
    weights: Any = None,
    inner_product: Any = None,
    threads: Any = None,
    progress: bool = False,
    out: Any = None,
    overwrite_a: bool = False,
    full_matrices: bool = False,
    mode: Any = "reduced",
    at_most_k: bool = False,
    is_batch: bool = False,
    names: Names = USUAL_NAMES,
    part: str = "",
) -> Problem:
    """`part` is "batch", "chunk" or "rank" for rows that are not the whole matrix."""
    arguments.check_job(job)
    if mode != "reduced":
        arguments.check_mode(mode)
    if threads is not None:
        threads = arguments.thread_count(threads)
    if out is not None and not job.tall:
        raise ValueError("out receives U or Q, and this call computes neither; leave it out")
    if inner_product is not None:
        _check_beside_inner_product(job, weights)
    if (job.center or job.center_rows or weights is not None) and job.goal == "svd":
        _warn_of_field(a)
    lazy_b = is_dask(b)
    a, b, weights = paired(a, b, weights, names)
    stacks = not part and not job.rest
    matrix = open_matrix(a, names, stacks, 1 if part == "rank" else threads)
    if part == "rank" and (matrix.lazy or lazy_b):
        raise TypeError("a Dask array cannot be used with comm; pass each rank's rows as an array")
    if job.method != "auto":
        matrix = for_named_method(matrix, a)
    problem = Problem(job, matrix, working_type(matrix.dtype), threads, progress)
    problem.full_matrices, problem.at_most_k, problem.is_batch = full_matrices, at_most_k, is_batch
    if job.goal == "lstsq":
        beside.attach_right_side(problem, b, names)
        arguments.check_ridge_count(job, problem.b.columns if problem.b else 0)
    if job.tolerances is not None and matrix.stack:
        raise ValueError(
            "a stack takes no rtol, atol or max_error, since its matrices would keep different "
            "numbers of triplets; pass k, or the matrices one at a time"
        )
    if inner_product is not None:
        _inner_product.attach(problem, inner_product)
    if weights is not None:
        beside.attach_weights(problem, weights, names, deferred=part in ("chunk", "rank"))
    if problem.a.lazy:
        beside.line_up(problem)
    if job.method != "auto":
        arguments.check_named_method(job, problem.dtype, matrix.sparse, weights is not None)
    if matrix.columns > MAX_COLUMNS:
        _check_short_side(problem, transposable=not part)
    if out is not None:
        output.attach(problem, out, overwrite_a)
    elif overwrite_a and job.tall:
        problem.overwrite = output.can_hold_result(matrix.data, problem.dtype)
    if isinstance(problem.weights, np.ndarray) and (out is not None or problem.overwrite):
        problem.weights = problem.weights.copy()  # they may lie in what is about to be written
    if part == "rank" and problem.out is not None:
        problem.check_out(matrix.rows, problem.out.columns)
    elif (
        part in ("", "batch")
        and problem.a.is_counted
        and (weights is None or not is_dask(problem.weights))
    ):
        problem.job = problem.job_for(problem.a.rows, problem.weighted_rows())
        if out is not None and not job.counts_late:
            problem.check_out(problem.a.rows, problem.tall_columns())
    return problem


def describe_call(job: Job, a: Any, *, comm: Any, **options: Any) -> Problem | Shared:
    """As `describe`, for the functions that take a communicator."""
    if comm is None:
        return describe(job, a, **options)
    arguments.check_comm(comm)
    return Shared(comm, partial(describe, job, a, **options, part="rank"))


def _check_beside_inner_product(job: Job, weights: Any) -> None:
    if weights is not None:
        raise ValueError(
            "weights and inner_product cannot be given together; weights are the diagonal of an "
            "inner product, so pass one matrix that holds both"
        )
    if job.method != "auto":
        raise ValueError(f'method="{job.method}" takes no inner_product; use method="auto"')


def _warn_of_field(a: Any) -> None:
    if is_a(a, "xarray", "DataArray") and a.ndim > 2:
        warn_caller(
            f"a DataArray with the dimensions {a.dims} is taken as a stack of matrices over the "
            "last two; for the modes of a field, use gramsvd.xarray.eof, or else pass a.data"
        )


def _check_short_side(problem: Problem, transposable: bool) -> None:
    a = problem.a
    short = min(a.rows, a.columns) if transposable else a.columns
    if short > MAX_COLUMNS:
        other = "scipy.sparse.linalg.svds" if a.sparse else "scipy.linalg"
        remedy = f"use {other} for a matrix this far from thin"
        if not a.is_counted:
            remedy = f"if it is wide, call {a.name}.compute_chunk_sizes() first"
        elif a.rows <= MAX_COLUMNS:
            remedy = "rows that come in parts are never transposed, so pass svd the whole matrix"
        raise ValueError(
            f"the short side of the matrix is {short}, and gramsvd's limit is {MAX_COLUMNS}; "
            f"{remedy}"
        )
