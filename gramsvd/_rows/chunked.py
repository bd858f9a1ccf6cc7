"""A Dask array as a matrix. Its chunks can be checked only once they have been computed."""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.sparse
from dask.base import compute
from dask.delayed import delayed

from gramsvd._matrix import BadEntry, Matrix, with_known_sizes
from gramsvd._optional import is_a
from gramsvd._rows.rows import Rows
from gramsvd._rows.sparse import joined
from gramsvd._types import Array

# An array whose rows have not been counted is given this many, and so counts as tall.
UNCOUNTED = sys.maxsize

# It checks one chunk each of a, b and the weights.
Opener = Callable[[Any, Any, Any], Rows]


class Chunked(Matrix):
    __slots__ = ("open", "sparse")

    lazy = True

    def __init__(self, data: Any, name: str, open_chunk: Opener) -> None:
        super().__init__(data, name)
        self.open = open_chunk
        self.rows = UNCOUNTED if math.isnan(self.rows) else self.rows
        self.sparse = scipy.sparse.issparse(data._meta) or is_a(data._meta, "sparse", "SparseArray")  # type: ignore[misc]

    @property
    def is_counted(self) -> bool:
        return self.rows != UNCOUNTED

    def counted(self) -> Matrix:
        return Chunked(with_known_sizes(self.data), self.name, self.open).labelled(self.labels)

    def member(self, index: tuple[int, ...]) -> Matrix:
        name = f"{self.name}{list(index)}"
        return Chunked(self.data[index], name, partial(_open_as, name, self.open))

    def loaded(self) -> Matrix:
        chunks = self.data.rechunk({1: -1}).to_delayed().ravel()
        blocks = [self.open(chunk, None, None).a for chunk in compute(*chunks)]
        for block in blocks:
            check_declared(self.name, "columns", block.columns, self.columns)
        rows = joined([block.read() for block in blocks])
        return self.open(rows, None, None).a.labelled(self.labels)

    def find_bad_entry(
        self, start: int = 0, stop: int | None = None, weights: Array | None = None
    ) -> BadEntry | None:
        """Searches all the chunks, whose sizes must be known."""
        tops, lefts = ([0, *accumulate(sizes)] for sizes in self.data.chunks)
        search = delayed(_find_bad_entry)
        chunks = np.ndenumerate(self.data.to_delayed())
        found = compute(
            *(search(self.open, chunk, tops[i], lefts[j], weights) for (i, j), chunk in chunks)
        )
        first = min(filter(None, found), key=lambda entry: (entry.row, entry.column), default=None)
        return first and replace(first, label=self.label_of(first.column[0]))


def _open_as(name: str, open_chunk: Opener, *arguments: Any) -> Rows:
    rows = open_chunk(*arguments)
    rows.a.name = name
    return rows


def check_declared(name: str, axis: str, found: int, declared: int) -> None:
    """Dask takes the sizes of an array on trust from whoever made it."""
    if found != declared:
        raise ValueError(
            f"the chunks of {name} have {found} {axis}, and the Dask array declares {declared}; "
            "give map_blocks or from_delayed the true sizes, or call compute_chunk_sizes() first"
        )


def _find_bad_entry(
    open_chunk: Opener, chunk: Any, top: int, left: int, weights: Array | None
) -> BadEntry | None:
    a = open_chunk(chunk, None, None).a
    entry = a.find_bad_entry(weights=None if weights is None else weights[top : top + a.rows])
    return entry and replace(entry.after(top), column=(left + entry.column[0],))
