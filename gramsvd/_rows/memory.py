"""A matrix or a stack in memory, whose whole plan the core runs by itself."""

from typing import Any

import numpy as np

from gramsvd._core.plan import in_memory
from gramsvd._core.runtime import NotFinite
from gramsvd._matrix import Matrix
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


def solve(problem: Problem, deflate: Array | None = None) -> Answer:
    tall = problem.destination(problem.tall_columns()) if problem.job.tall else None
    try:
        found = in_memory(
            problem.job,
            whole(problem.a),
            problem.dtype,
            problem.threads,
            b=None if problem.b is None else problem.b.read(),
            weights=problem.weights,
            tall=None if tall is None else whole(tall),
            tall_is_new=tall is not None
            and (problem.out_is_new or not (problem.overwrite or problem.out)),
            deflate=deflate,
        )
    except NotFinite:
        raise problem.first_bad_entry().error() from None
    return Answer(problem, found, tall and tall.data)
