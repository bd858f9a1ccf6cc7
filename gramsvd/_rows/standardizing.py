"""The columns of a wide matrix as rows: weighted, centred and scaled as they are read."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gramsvd._core.job import Job
from gramsvd._core.wide import Standardized, standardize
from gramsvd._matrix import EVERYTHING, BadEntry, Matrix
from gramsvd._rows.problem import nonzero_rows
from gramsvd._rows.sparse import core_view, densified
from gramsvd._types import Array


class Standardizing(Matrix):
    """Each column is treated alone, so any block of them can be. Rows of weight 0 are left out."""

    __slots__ = ("_job", "_kept", "_moments", "_source", "_weights")

    def __init__(self, wide: Matrix, job: Job, weights: Array | None) -> None:
        super().__init__(wide.data, wide.name, wide.index, transposed=True)
        self._source, self._job, self._kept = wide.transpose(), job, nonzero_rows(weights)
        self._weights = weights if weights is None or self._kept is None else weights[self._kept]
        self._moments: dict[int | None, tuple[Array | None, Array | None]] = {}
        self.columns = wide.rows if self._kept is None else len(self._kept)

    @property
    def is_copied(self) -> bool:
        """Reading these rows is itself work for all the threads."""
        return False

    def _standardized(self, rows: Any) -> Standardized:
        job = self._job
        if isinstance(rows, np.ndarray):
            return standardize(rows.T, self._weights, job.center, job.scale)
        return standardize(core_view(rows), self._weights, job.center, job.scale)

    def _read_kept(self, rows: slice) -> Any:
        block = self._source.read(rows)
        return block if self._kept is None else block[:, self._kept]

    def whole(self) -> Standardized:
        """Sparse rows stay sparse."""
        return self._standardized(self._read_kept(EVERYTHING))

    def shared(self) -> Standardized:
        """For what all blocks have in common: `deflate` and `unweighted`."""
        return self._standardized(np.zeros((1, self.columns), self.dtype))

    def read(self, rows: slice = EVERYTHING) -> Any:
        block = self._standardized(densified(self._read_kept(rows)))
        self._moments[rows.start] = block.mean, block.scale
        return block.rows

    def moments(self) -> tuple[tuple[Array | None, Array | None], ...]:
        """The means and the scales of each block, after a pass."""
        return tuple(self._moments.values())

    def blocks(self, extra_columns: int = 0, start: int = 0) -> Iterator[slice]:
        return self._source.blocks(extra_columns, start)

    def find_bad_entry(self, start: int = 0, stop: int | None = None) -> BadEntry | None:
        return self._source.find_bad_entry()
