"""Where the rows are: in memory, sparse, in a file, in Dask chunks or across MPI ranks.

Each source serves the core's plan. There are no numerics here, and input has been checked.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from gramsvd._core.passes import Summary
from gramsvd._matrix import BadEntry
from gramsvd._rows import local, mpi
from gramsvd._rows.blocks import Pass
from gramsvd._rows.problem import Answer, Problem, Shared
from gramsvd._rows.projecting import Projection, project_blocks, project_with_sides
from gramsvd._rows.serve import Rows
from gramsvd._types import Array


class _Source(Protocol):
    def rows(self, problem: Problem) -> Rows: ...

    def solve(self, problem: Problem) -> Answer: ...

    def solve_by_rows(self, problem: Problem) -> Answer: ...


def _source(problem: Problem) -> _Source:
    """The one choice between Dask's workers and this process."""
    if not problem.a.lazy:
        return local
    from gramsvd._rows import dask_routes

    return dask_routes


def solve(problem: Problem | Shared) -> Answer:
    return mpi.solve(problem) if isinstance(problem, Shared) else _source(problem).solve(problem)


def solve_by_rows(problem: Problem) -> Answer:
    """For one matrix whose summary is wanted, so that it is not transposed even if it is wide."""
    return _source(problem).solve_by_rows(problem)


def summarize(problem: Problem) -> Summary:
    """One pass in double-double, as an accumulator needs it."""
    return _source(problem).rows(problem).summarize(Pass(problem.job.center)).summary()


def each_part(problem: Problem, function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """Calls `function` with the problem of each run of rows, where those rows are."""
    return _source(problem).rows(problem).map(function, *arguments)


def project(
    problem: Problem, projection: Projection, finish: Callable[[Array], Array] | None = None
) -> Array:
    """The product's rows in memory, or what `finish` makes of each block of them."""
    return _joined(_source(problem).rows(problem).map(project_blocks, projection, finish))


def project_beside(problem: Problem, projection: Projection) -> tuple[Array, Array, Array | None]:
    """The product's rows with those of b and the weights, all from one reading."""
    rows, b, weights = zip(
        *_source(problem).rows(problem).map(project_with_sides, projection), strict=True
    )
    return _joined(rows), np.concatenate(b), None if weights[0] is None else np.concatenate(weights)


def _joined(parts: Sequence[Array | BadEntry]) -> Array:
    done: list[Array] = []
    for part in parts:
        if not isinstance(part, np.ndarray):
            raise part.after(sum(map(len, done))).error()
        done.append(part)
    return done[0] if len(done) == 1 else np.concatenate(done)
