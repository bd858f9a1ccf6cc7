"""Which way a Dask array goes: by its rows or, if it is wide, by its columns."""

from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any

import dask.array as da
import numpy as np
from dask.base import compute
from dask.delayed import delayed

from gramsvd._core.job import Job
from gramsvd._core.plan import fix_signs
from gramsvd._core.runtime import MAX_COLUMNS
from gramsvd._matrix import BadEntry, Matrix
from gramsvd._rows import local, stack, wide
from gramsvd._rows.dask import Chunked, DaskRows, Opener, check_declared, delivered
from gramsvd._rows.part import Part
from gramsvd._rows.problem import Answer, Problem, nonzero_rows
from gramsvd._rows.serve import serve
from gramsvd._rows.standardizing import Columns, Standardizing
from gramsvd._types import Array


def rows(problem: Problem) -> DaskRows:
    return DaskRows(problem)


def solve_by_rows(problem: Problem) -> Answer:
    return serve(problem, DaskRows(problem))


def solve(problem: Problem) -> Answer:
    a, goal = problem.a, problem.job.goal
    if a.stack:
        return _solve_stack(problem)
    if wide.goes_by_rows(problem) or not a.rows:
        return solve_by_rows(problem)
    # R and the shortest solution need the matrix in memory, and sparse columns stay sparse there.
    if goal == "svd" and (wide.is_plain(problem) or not a.sparse):
        answer = _wide_svd(problem)
    else:
        answer = local.solve_directly(replace(problem, a=a.loaded()))
        if goal == "svd" and answer.found.vh is not None and a.columns > MAX_COLUMNS:
            answer.found.vh = da.from_array(answer.found.vh, (-1, a.data.chunks[1]), name=False)
    if problem.job.tall and problem.out is None:
        answer.tall = da.from_array(answer.tall, (a.data.chunks[0], -1), name=False)
    return answer


def _solve_stack(problem: Problem) -> Answer:
    a = problem.a
    answers = [solve(stack.member(problem, index)) for index in np.ndindex(a.stack)]
    found = stack.gathered(problem, (answer.found for answer in answers))
    if not problem.job.tall:
        return Answer(problem, found)
    shape = (*a.stack, a.rows, problem.tall_columns())
    if not all(shape):
        return Answer(
            problem, found, delivered(da.zeros(shape, dtype=problem.dtype, chunks=-1), problem.out)
        )
    factors = [answer.tall for answer in answers]
    for size in reversed(a.stack):
        factors = [da.stack(factors[at : at + size]) for at in range(0, len(factors), size)]
    return Answer(problem, found, delivered(factors[0], problem.out))


def _open_columns(
    open_chunk: Opener,
    height: int,
    wanted: Job,
    weights: Array | None,
    job: Job,
    chunk: Any,
    *_: None,
) -> Problem:
    """`chunk` is a block of columns, transposed."""
    block = open_chunk(job, chunk.T, None, None).a
    check_declared(block.name, "rows", block.rows, height)
    drops = nonzero_rows(weights) is not None
    if not wanted.center_rows and (weights is not None or wanted.center or wanted.scale):
        columns: Matrix = Standardizing(block, wanted, weights)
    else:
        columns = Columns(block, weights) if drops else block.transpose()
    flaw = block.find_bad_entry(weights=weights) if drops else None
    return Problem(job, columns, block.dtype, flaw=flaw)


class _Columns(DaskRows):
    """Gives the position of a bad entry in the matrix, and not in a chunk of its transpose."""

    def __init__(self, problem: Problem, original: Problem) -> None:
        super().__init__(problem)
        self._original = original

    def summarize(self, step: Any) -> Part:
        part = super().summarize(step)
        if isinstance(part.content, BadEntry):
            return Part(self._original.first_bad_entry())
        a = self._original.a
        check_declared(a.name, "columns", sum(part.stored), a.columns)
        return part


def _wide_svd(problem: Problem) -> Answer:
    a, job, weights = problem.a, problem.job, problem.weights
    assert isinstance(a, Chunked)
    opener = partial(_open_columns, a.open, a.rows, job, weights)
    transposed = a.data.rechunk({0: -1}).T
    columns = Chunked(transposed, a.name, opener)
    columns.columns = problem.weighted_rows()
    shared = None
    if not wide.is_plain(problem):
        shared = Standardizing(Matrix(np.empty((a.rows, 1), a.dtype)), job, weights).shared()
    tall = replace(wide.transposed_problem(problem, columns), by_columns=False)
    rows = _Columns(tall, problem)
    answer = serve(tall, rows, None if shared is None else shared.deflate)
    found = answer.found
    others = _rows_of_no_weight(problem)
    if others is not None and job.center_rows:
        found.mean, found.scale = (
            None if own is None else _merged(weights, own, rest)
            for own, rest in zip(
                (found.mean, found.scale), wide.moments_of_rows(others), strict=True
            )
        )
    wide.describe_as_wide(problem, found)
    if found.vh is None:
        return Answer(problem, found)
    u = wide.left_vectors(problem, found)
    if a.columns > MAX_COLUMNS:
        found.vh = vh = _with_fixed_signs(answer.tall.T, u)
    else:
        found.vh = vh = np.ascontiguousarray(answer.tall.compute().T)
        fix_signs(vh, u, problem.threads)
    if others is not None:
        u = _merged(weights, u, wide.projected(others, found, np.asarray(vh)))
    if problem.out is not None and isinstance(vh, da.Array):
        found.vh = vh.persist()  # it must not read the input after out, which may hold it, changes
    return wide.deliver(problem, found, u)


def _rows_of_no_weight(problem: Problem) -> Problem | None:
    """Only these are loaded."""
    a = problem.a
    assert isinstance(a, Chunked)
    if nonzero_rows(problem.weights) is None or not (problem.job.tall or problem.job.center_rows):
        return None
    return replace(problem, a=Chunked(a.data[problem.weights == 0], a.name, a.open).loaded())


def _merged(weights: Array, weighted: Array, others: Any) -> Array:
    whole = np.empty((len(weights), *weighted.shape[1:]), weighted.dtype)
    whole[weights > 0], whole[weights == 0] = weighted, others
    return whole


def _contenders(block: Array) -> tuple[Array, Array]:
    """The columns that might hold the entry which decides the sign of some row, and their values.

    Such an entry is nearly the largest of its row, and larger than all before it.
    """
    sizes = abs(block)
    records = np.diff(np.maximum.accumulate(sizes, axis=1), axis=1, prepend=-1) > 0
    nearly = sizes >= 0.99 * sizes.max(axis=1, keepdims=True, initial=0)
    columns = np.flatnonzero((records & nearly).any(axis=0))
    return columns, block[:, columns]


def _signed(block: Array, signs: Array, fixed: list[tuple[Array, Array]], block_id: Any) -> Array:
    block, (columns, values) = block * signs, fixed[block_id[1]]
    block[:, columns] = values  # these have the imaginary parts that are exactly 0
    return block


def _with_fixed_signs(vh: Any, u: Array) -> Any:
    """`fix_signs` for a lazy `vh`. It costs a pass."""
    found = compute(*map(delayed(_contenders), vh.to_delayed().ravel()))
    contenders = np.ascontiguousarray(np.hstack([values for _, values in found]))
    both = np.vstack([u, np.ones((1, u.shape[1]), u.dtype)])
    fix_signs(contenders, both, 1)
    u[...], signs = both[:-1], both[-1:].conj().T
    pieces = np.split(contenders, list(accumulate(len(columns) for columns, _ in found[:-1])), 1)
    fixed = [(columns, piece) for (columns, _), piece in zip(found, pieces, strict=True)]
    return vh.map_blocks(partial(_signed, signs=signs, fixed=fixed), meta=vh._meta)
