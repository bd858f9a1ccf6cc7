"""The columns of a wide matrix as rows, without its rows of weight 0."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gramsvd._core.job import Job
from gramsvd._core.wide import Standardized, standardize
from gramsvd._matrix import EVERYTHING, BadEntry, Matrix, Moments
from gramsvd._rows.problem import nonzero_rows
from gramsvd._rows.sparse import core_view, densified
from gramsvd._types import Array


class Columns(Matrix):
    """They are dense, and read in blocks."""

    __slots__ = ("_all_weights", "_kept", "_source")

    def __init__(self, wide: Matrix, weights: Array | None) -> None:
        super().__init__(wide.data, wide.name, wide.index, transposed=True)
        self._source, self._all_weights = wide.transpose(), weights
        self._kept, self.in_blocks = nonzero_rows(weights), True
        self.columns = wide.rows if self._kept is None else len(self._kept)

    def _read_kept(self, rows: slice) -> Any:
        block = self._source.read(rows)
        return block if self._kept is None else block[:, self._kept]

    def read(self, rows: slice = EVERYTHING) -> Any:
        return densified(self._read_kept(rows))

    def blocks(self, extra_columns: int = 0, start: int = 0) -> Iterator[slice]:
        return self._source.blocks(extra_columns + self.columns * self._source.sparse, start)

    def find_bad_entry(
        self, start: int = 0, stop: int | None = None, weights: Array | None = None
    ) -> BadEntry | None:
        return self._source.find_bad_entry(weights=self._all_weights)


class Standardizing(Columns):
    """They are weighted, centred and scaled as they are read, each by itself."""

    __slots__ = ("_job", "_moments", "_weights")

    def __init__(self, wide: Matrix, job: Job, weights: Array | None) -> None:
        super().__init__(wide, weights)
        self._job, self.in_blocks = job, type(wide.data) is not np.ndarray
        self._weights = weights if weights is None or self._kept is None else weights[self._kept]
        self._moments: dict[int | None, Moments] = {}

    @property
    def is_copied(self) -> bool:
        """Reading these rows is itself work for all the threads."""
        return False

    def _standardized(self, rows: Any) -> Standardized:
        job = self._job
        if isinstance(rows, np.ndarray):
            return standardize(rows.T, self._weights, job.center, job.scale)
        return standardize(core_view(rows), self._weights, job.center, job.scale)

    def whole(self) -> Standardized:
        """Sparse rows stay sparse."""
        return self._standardized(self._read_kept(EVERYTHING))

    def shared(self) -> Standardized:
        """For what all blocks have in common, which is `deflate`."""
        return self._standardized(np.zeros((1, self.columns), self.dtype))

    def read(self, rows: slice = EVERYTHING) -> Any:
        block = self._standardized(super().read(rows))
        self._moments[rows.start] = block.mean, block.scale
        return block.rows

    def moments(self) -> tuple[Moments, ...]:
        """The means and the scales of each block, after a pass."""
        return tuple(self._moments.values())
