"""Another reading of a regression's rows, in the orthonormal basis Q of its fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gramsvd._core import passes
from gramsvd._core.job import IMAGINARY_MEAN, REAL_MEAN, Found
from gramsvd._rows.problem import Problem
from gramsvd._rows.sparse import core_view
from gramsvd._types import Array

# A block of Q stays in the cache while it is used, but must repay a visit to W.
BASIS_BLOCK_BYTES, LEAST_BLOCK_ROWS = 8 << 20, 4096


class Block(NamedTuple):
    q: Array
    b: Array  # less its mean, if there is an intercept
    weights: Array | None


@dataclass(slots=True)
class Basis:
    """It travels to wherever the rows are."""

    product: passes.Product
    c: Array  # the fit is Q c
    mean: Array  # of b, as a high and a low word
    constant: float  # the entry of the intercept's column of Q, or 0

    @classmethod
    def of(cls, found: Found) -> Self:
        assert found.basis is not None and found.c is not None  # noqa: PT018
        assert found.figures is not None
        mean = found.figures[REAL_MEAN]
        if found.c.dtype.kind == "c":
            mean = mean + 1j * found.figures[IMAGINARY_MEAN]
        constant = 0.0 if found.intercept is None or not found.weight else found.weight**-0.5
        return cls(found.basis, found.c, mean, constant)

    def blocks(self, problem: Problem, extra_columns: int = 0) -> Iterator[Block]:
        """Each is valid until the next. `extra_columns` are held beside each row."""
        a, b, columns = problem.a, problem.b, self.product.columns
        assert b is not None
        step = max(BASIS_BLOCK_BYTES // (8 * (columns + extra_columns + 1)), LEAST_BLOCK_ROWS)
        room = np.empty((min(step, a.rows), columns), self.product.dtype)
        for rows in a.blocks(b.columns):
            left, right = a.read(rows), b.read(rows)
            weights = None if problem.weights is None else problem.weights[rows]
            for some in (slice(at, at + step) for at in range(0, len(right), step)):
                q = room[: len(right[some])]
                passes.multiply(self.product, core_view(left[some]), 0, q, problem.threads)
                centred = right[some] - self.mean[0] - self.mean[1]
                yield Block(q, centred, None if weights is None else weights[some])


def times(q: Array, w: Array, threads: int | None) -> Array:
    """q w on the core's threads. The BLAS's own would go on spinning through the next pass."""
    result = np.empty((len(q), w.shape[1]), np.result_type(q, w))
    passes.multiply(passes.plain_product(w, result.dtype), q, 0, result, threads)
    return result
