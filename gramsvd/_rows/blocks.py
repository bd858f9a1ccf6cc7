"""Rows that this process reads block by block: from a file, a Dask chunk or a rank's own array."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gramsvd._core import passes
from gramsvd._core.runtime import NotFinite
from gramsvd._matrix import Matrix
from gramsvd._optional import require
from gramsvd._rows.part import PairwiseSum, Part
from gramsvd._rows.problem import Problem
from gramsvd._rows.sparse import core_view, densified
from gramsvd._types import Array


@dataclass(slots=True)
class Pass:
    """What a Gram pass needs of a step. By default it is that of an accumulator."""

    centered: bool
    request: Any = True
    with_head: bool = False


def _head(a: Any, weights: Array | None, rows: int) -> tuple[Array, Array | None]:
    if weights is None:
        return densified(a[:rows]).copy(), None
    chosen = np.flatnonzero(weights)[:rows]
    return densified(a[chosen]), weights[chosen]


def _projected(product: passes.Product, a: Any, rows: Array, threads: int | None) -> Array:
    result = np.empty((len(rows), product.columns), product.dtype)
    step = Matrix(a).block_rows()
    for some in (slice(first, first + step) for first in range(0, len(rows), step)):
        passes.multiply(product, core_view(a[rows[some]]), 0, result[some], threads)
    return result


@dataclass(slots=True)
class BlockRows:
    problem: Problem
    first_row: int = 0  # how many rows of nonzero weight come before these

    def blocks(self, stage: str, other: Matrix | None) -> Iterator[slice]:
        a = self.problem.a
        if not (a.in_blocks or (other and other.in_blocks)):
            yield slice(0, a.rows)
            return
        blocks = a.blocks(other.columns if other and (a.sparse or stage == "gram") else 0)
        if not self.problem.progress:
            yield from blocks
            return
        tqdm = require("tqdm.auto", "progress").tqdm
        with tqdm(total=a.rows, desc=stage, unit="row", unit_scale=True) as bar:
            for rows in blocks:
                yield rows
                bar.update(rows.stop - rows.start)

    def _weights(self, rows: slice) -> Array | None:
        return None if self.problem.weights is None else self.problem.weights[rows]

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        return [function(self.problem, *arguments)]

    def summarize(self, step: Any) -> Part:
        """`step` is a `Step` or a `Pass`."""
        problem = self.problem
        if problem.flaw:
            return Part(problem.flaw)
        costly = problem.costly or problem.a.in_blocks or bool(problem.b and problem.b.in_blocks)
        settings = problem.dtype, step.centered, step.request, costly, problem.threads
        parts: PairwiseSum[Part] = PairwiseSum()
        seen = 0
        for rows in self.blocks("gram", problem.b):
            weights = self._weights(rows)
            try:
                a, b = problem.a.read(rows), problem.b.read(rows) if problem.b else None
                summary = passes.gram(core_view(a), b, *settings, weights=weights)
            except NotFinite:
                return Part(problem.first_bad_entry(rows.start, rows.stop))
            part = Part(summary)
            if step.with_head and (seen < problem.a.columns or not seen):
                part.head, part.head_weights = _head(a, weights, problem.a.columns - seen)
            parts, seen = parts.plus(part), seen + summary.rows
        moments = problem.a.moments()
        return replace(parts.total(), stored=(problem.a.rows,), weighted=(seen,), moments=moments)

    def multiply(
        self, product: passes.Product, weightless: passes.Product | None = None
    ) -> "BlockRows":
        problem, first_row = self.problem, self.first_row
        out = problem.destination(product.columns)
        direct = isinstance(out.data, np.ndarray)
        for rows in self.blocks("multiply", out):
            block, weights = problem.a.read(rows), self._weights(rows)
            a = core_view(block)
            target = (
                out.read(rows) if direct else np.empty((a.shape[0], out.columns), problem.dtype)
            )
            if weightless is None or weights is None:
                passes.multiply(product, a, first_row, target, problem.threads, weights=weights)
            else:
                # The target may be the block itself, so these rows are taken first.
                others = _projected(
                    weightless, block, np.flatnonzero(weights == 0), problem.threads
                )
                passes.multiply(product, a, first_row, target, problem.threads, weights=weights)
                target[weights == 0] = others
            first_row += len(target) if weights is None else int(np.count_nonzero(weights))
            if not direct:
                out.write(rows, target)
        return BlockRows(replace(problem, a=out, b=None, out=out), self.first_row)

    def result(self) -> Any:
        return self.problem.a.data
