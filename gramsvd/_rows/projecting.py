"""One product of the rows, with no plan: what an estimator's `transform` and `predict` need."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gramsvd._core import passes
from gramsvd._matrix import EVERYTHING, BadEntry
from gramsvd._rows.problem import Problem
from gramsvd._rows.sparse import core_view
from gramsvd._types import Array, DType


class Projection(NamedTuple):
    """((A - mean) / scale) vh^H / s, computed in float64. Where s is 0, so is the column."""

    vh: Array
    dtype: DType  # of the result
    s: Array | None = None
    mean: Array | None = None
    scale: Array | None = None


def project_blocks(
    problem: Problem, projection: Projection, finish: Callable[[Array], Array] | None
) -> Array | BadEntry:
    a, (vh, dtype, s, mean, scale) = problem.a, projection
    if finish is None:
        result = np.empty((a.rows, len(vh)), dtype)
        for rows in a.blocks() if a.in_blocks else [EVERYTHING]:
            passes.project(
                core_view(a.read(rows)), vh, s, mean, scale, result[rows], problem.threads
            )
    else:
        parts = []
        for rows in a.blocks(len(vh)):
            block = np.empty((rows.stop - rows.start, len(vh)), dtype)
            passes.project(core_view(a.read(rows)), vh, s, mean, scale, block, problem.threads)
            with np.errstate(over="ignore", invalid="ignore"):
                parts.append(finish(block))
        result = np.concatenate(parts)
    # A bad entry spoils its whole row of the result, so the input needs no pass of its own.
    if result.size and len(vh) and -np.inf < result.min() and result.max() < np.inf:
        return result
    if entry := a.find_bad_entry():
        return entry
    if result.size and len(vh):
        raise OverflowError(f"a result is too large for {result.dtype}; scale {a.name} down")
    return result


def project_with_sides(
    problem: Problem, projection: Projection
) -> tuple[Array | BadEntry, Array, Array | None]:
    assert problem.b is not None
    flaw = problem.flaw or problem.b.find_bad_entry()
    return flaw or project_blocks(problem, projection, None), problem.b.read(), problem.weights
