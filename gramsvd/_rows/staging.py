"""A temporary file for U or Q, where writing `out` might change rows that are still to be read."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from gramsvd._matrix import Matrix
from gramsvd._types import Array, DType


def _folder(out: Matrix) -> str | None:
    """A result on disk may be too large for the system's temporary folder, but not for its own."""
    path = getattr(out.data, "filename", None)
    folder = os.path.dirname(path) if path else ""
    return folder if os.access(folder, os.W_OK) else None


@dataclass(frozen=True)
class _RowFile:
    """An array in C order, whose keys are a matrix's place in the stack and a slice of its rows.

    It is open only during a read or a write, because Windows removes no file that is open or
    mapped. Other processes of this machine can write it too.
    """

    path: str
    shape: tuple[int, ...]
    dtype: DType

    def _locate(self, key: Any) -> tuple[int, int]:
        """The first byte, and the number of rows."""
        *index, rows = key
        start, stop, _ = rows.indices(self.shape[-2])
        first = 0
        for place, size in zip((*index, start, 0), self.shape, strict=True):
            first = first * size + int(place)
        return first * self.dtype.itemsize, stop - start

    def __getitem__(self, key: Any) -> Array:
        first, rows = self._locate(key)
        entries = np.fromfile(self.path, self.dtype, rows * self.shape[-1], offset=first)
        return entries.reshape(rows, self.shape[-1])

    def __setitem__(self, key: Any, values: Array) -> None:
        with open(self.path, "r+b") as file:
            file.seek(self._locate(key)[0])
            file.write(np.ascontiguousarray(values, self.dtype).data)


@contextmanager
def staging(out: Matrix, dtype: DType) -> Iterator[Matrix]:
    """A matrix in a file, which is copied to `out` if the block ends well."""
    shape = (*out.stack, out.rows, out.columns)
    if not all(shape):
        yield Matrix(np.empty(shape, dtype))
        return
    with TemporaryDirectory(prefix=".gramsvd-", dir=_folder(out)) as folder:
        path = os.path.join(folder, "staged")
        with open(path, "xb") as file:
            file.truncate(math.prod(shape) * dtype.itemsize)
        staged = Matrix(_RowFile(path, shape, dtype))
        yield staged
        for index in np.ndindex(out.stack):
            source, target = staged.member(index), out.member(index)
            for rows in target.blocks():
                target.write(rows, source.read(rows))
