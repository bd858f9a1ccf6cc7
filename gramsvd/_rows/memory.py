"""A matrix or a stack in memory, whose whole plan the core runs by itself."""

from typing import Any

import numpy as np

from gramsvd._core.plan import in_memory
from gramsvd._core.runtime import NotFinite
from gramsvd._matrix import Matrix
from gramsvd._rows import row_moments
from gramsvd._rows.problem import Answer, Problem
from gramsvd._rows.sparse import core_view
from gramsvd._types import Array


def _has_weightless_rows_in_u(problem: Problem) -> bool:
    """With missing rank those need a product of their own; see `Planner`."""
    job, weights = problem.job, problem.weights
    return weights is not None and job.goal == "svd" and job.tall and not weights.all()


def can_serve(problem: Problem) -> bool:
    return _is_at_hand(problem) and not _has_weightless_rows_in_u(problem)


def solve_stack(problem: Problem) -> Answer | None:
    """None if its matrices have to be served one by one."""
    if can_serve(problem):
        return solve(problem)
    if not _is_at_hand(problem) or problem.overwrite or problem.out:
        return None
    answer = solve(problem)
    return answer if np.all(answer.found.info.rank == problem.a.columns) else None


def _is_at_hand(problem: Problem) -> bool:
    a, b, out = problem.a, problem.b, problem.out
    if problem.job.center_rows and (a.sparse or a.stack):
        return False
    if a.in_blocks or (b is not None and b.in_blocks) or (a.stack and a.sparse):
        return False
    if a.stack and problem.weights is not None:
        counts = np.count_nonzero(problem.weights, axis=-1)
        if np.any(counts != problem.weighted_rows()):
            return False
    return out is None or (isinstance(out.data, np.ndarray) and not problem.progress)


def whole(matrix: Matrix) -> Any:
    if matrix.sparse or matrix.index:
        return core_view(matrix.read())
    return matrix.data.swapaxes(-1, -2) if matrix.transposed else matrix.data


class Destination:
    """U or Q, which is made only when its columns are counted."""

    matrix: Matrix | None = None

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def _make(self, columns: int) -> Array:
        self.matrix = self._problem.destination(columns)
        return whole(self.matrix)

    def for_core(self) -> Any:
        problem = self._problem
        if not problem.job.tall:
            return None
        return self._make if problem.job.counts_late else self._make(problem.tall_columns())

    def result(self) -> Any:
        return self.matrix and self.matrix.data


def solve(problem: Problem) -> Answer:
    job, a, tall = problem.job, whole(problem.a), Destination(problem)
    moments = row_moments.moments(a, job.row_change, problem.threads) if job.center_rows else None
    try:
        found = in_memory(
            job,
            a,
            problem.dtype,
            problem.threads,
            b=None if problem.b is None else whole_side(problem.b),
            weights=problem.weights,
            tall=tall.for_core(),
            tall_is_new=problem.out_is_new or not (problem.overwrite or problem.out),
        )
    except NotFinite:
        raise problem.first_bad_entry().error() from None
    if moments:
        found.mean, found.scale = moments
    return Answer(problem, found, tall.result())


def whole_side(b: Matrix) -> Array:
    return b.data if b.stack else b.read()
