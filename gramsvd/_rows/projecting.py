"""One product of the rows, with no plan: what an estimator's `transform` and `predict` need."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gramsvd._core import passes
from gramsvd._matrix import BadEntry
from gramsvd._rows.blocks import BlockRows
from gramsvd._rows.problem import Problem
from gramsvd._rows.sparse import core_view
from gramsvd._types import Array


def project_blocks(
    problem: Problem, product: passes.Product, finish: Callable[[Array], Array] | None
) -> Array | BadEntry:
    a = problem.a
    if finish is None:
        result = BlockRows(problem).multiply(product).result()
    else:
        parts = []
        for rows in a.blocks(product.columns):
            block = np.empty((rows.stop - rows.start, product.columns), product.dtype)
            passes.multiply(product, core_view(a.read(rows)), 0, block, problem.threads)
            with np.errstate(over="ignore", invalid="ignore"):
                parts.append(finish(block))
        result = np.concatenate(parts)
    # A bad entry spoils its whole row of the result, so the input needs no pass of its own.
    if result.size and product.columns and np.isfinite([result.min(), result.max()]).all():
        return result
    if entry := a.find_bad_entry():
        return entry
    if result.size and product.columns:
        raise OverflowError(f"a result is too large for {result.dtype}; scale {a.name} down")
    return result


def project_with_sides(
    problem: Problem, product: passes.Product
) -> tuple[Array | BadEntry, Array, Array | None]:
    problem = replace(problem, dtype=product.dtype)
    assert problem.b is not None
    flaw = problem.flaw or problem.b.find_bad_entry()
    return flaw or project_blocks(problem, product, None), problem.b.read(), problem.weights
