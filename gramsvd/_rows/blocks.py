"""Rows that this process reads block by block: from a file, a Dask chunk or a rank's own array."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gramsvd._core import passes, runtime
from gramsvd._core.runtime import NotFinite
from gramsvd._matrix import Matrix
from gramsvd._optional import require
from gramsvd._rows import row_moments
from gramsvd._rows.overlap import overlapped
from gramsvd._rows.part import PairwiseSum, Part
from gramsvd._rows.problem import Problem
from gramsvd._rows.sparse import densified, holds_nan
from gramsvd._types import Array

Result = TypeVar("Result")

# Beyond this, reading a block takes no time beside its arithmetic, which Ctrl-C should reach.
MOST_OVERLAPPED_COLUMNS = 2048


class _Block(NamedTuple):
    rows: slice
    a: Any
    weights: Array | None
    other: Any  # of b, or where the product goes
    first_row: int  # how many rows of nonzero weight come before these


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
        block = a[rows[some]]
        changed = row_moments.changed(block, product.row_change, threads)
        passes.multiply(product, changed, 0, result[some], threads)
        result[some][holds_nan(block)] = np.nan  # the product may skip that column
    return result


@dataclass(slots=True)
class BlockRows:
    problem: Problem
    first_row: int = 0  # how many rows of nonzero weight come before these

    def blocks(self, stage: str, other: Matrix | None) -> Iterator[slice]:
        a = self.problem.a
        is_copied = a.sparse and self.problem.job.center_rows
        if not (a.in_blocks or is_copied or (other and other.in_blocks)):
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

    def _read(
        self, stage: str, other: Matrix | None, take: Callable[[slice], Any]
    ) -> Iterator[_Block]:
        first_row, all_weights = self.first_row, self.problem.weights
        for rows in self.blocks(stage, other):
            a, weights = (
                self.problem.a.read(rows),
                None if all_weights is None else all_weights[rows],
            )
            yield _Block(rows, a, weights, take(rows), first_row)
            first_row += a.shape[0] if weights is None else int(np.count_nonzero(weights))

    def _each(
        self, work: Callable[[_Block], Result], blocks: Iterable[_Block], other: Matrix | None
    ) -> Generator[Result, None, None]:
        """Where a file's library does the reading or the writing, the work goes on meanwhile."""
        a = self.problem.a
        files = [side for side in (a, other) if side and side.is_copied]
        overlaps = (
            files
            and all(side.copies_are_new for side in files)
            and a.block_rows() < a.rows
            and a.columns <= MOST_OVERLAPPED_COLUMNS
            and (self.problem.threads or runtime.default_threads()) > 1
        )
        yield from overlapped(work, blocks) if overlaps else map(work, blocks)

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        return [function(self.problem, *arguments)]

    def summarize(self, step: Any) -> Part:
        """`step` is a `Step` or a `Pass`."""
        problem = self.problem
        if problem.flaw:
            return Part(problem.flaw)
        costly = problem.costly or problem.a.in_blocks or bool(problem.b and problem.b.in_blocks)
        settings = problem.dtype, step.centered, step.request, costly, problem.threads
        b, n, change = problem.b, problem.a.columns, getattr(step.request, "row_change", 0)

        def work(block: _Block) -> tuple[_Block, passes.Summary | None]:
            try:
                a = row_moments.changed(block.a, change, problem.threads)
                return block, passes.gram(a, block.other, *settings, weights=block.weights)
            except NotFinite:
                return block, None

        parts: PairwiseSum[Part] = PairwiseSum()
        seen, blocks = 0, self._read("gram", b, lambda rows: b.read(rows) if b else None)
        try:
            with closing(self._each(work, blocks, b)) as results:
                for block, summary in results:
                    if summary is None:
                        return Part(problem.first_bad_entry(block.rows.start, block.rows.stop))
                    part = Part(summary)
                    if change:
                        part.moments = (row_moments.moments(block.a, change, problem.threads),)
                    if step.with_head and (seen < n or not seen):
                        part.head, part.head_weights = _head(block.a, block.weights, n - seen)
                    parts, seen = parts.plus(part), seen + summary.rows
                    del block  # before the next is read
        except NotFinite:  # from rows that are standardised as they are read
            return Part(problem.first_bad_entry())
        total = parts.total()
        moments = total.moments + problem.a.moments()
        return replace(total, stored=(problem.a.rows,), weighted=(seen,), moments=moments)

    def multiply(
        self, product: passes.Product, weightless: passes.Product | None = None
    ) -> "BlockRows":
        problem, threads = self.problem, self.problem.threads
        out = problem.destination(product.columns)
        direct = isinstance(out.data, np.ndarray)

        def target(rows: slice) -> Array:
            shape = rows.stop - rows.start, out.columns
            return out.read(rows) if direct else np.empty(shape, problem.dtype)

        def work(block: _Block) -> tuple[slice, Array]:
            rows, a, weights, result, first_row = block
            zeros = others = None
            if weightless is not None and weights is not None:
                # The result may replace the block itself, so these rows are taken first.
                zeros = np.flatnonzero(weights == 0)
                others = _projected(weightless, a, zeros, threads)
            a = row_moments.changed(a, product.row_change, threads)
            passes.multiply(product, a, first_row, result, threads, weights=weights)
            if others is not None:
                result[zeros] = others
            return rows, result

        with closing(self._each(work, self._read("multiply", out, target), out)) as results:
            for rows, result in results:
                if not direct:
                    out.write(rows, result)
        return BlockRows(replace(problem, a=out, b=None, out=out), self.first_row)

    def result(self) -> Any:
        return self.problem.a.data
