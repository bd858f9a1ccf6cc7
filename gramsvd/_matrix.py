"""One matrix inside a user's array, in memory or on disk, read and written by blocks of rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gramsvd._input import as_array, is_on_disk, working_type
from gramsvd._types import Array

# Large enough to keep many threads busy, and small beside any machine's memory.
BLOCK_BYTES = 32 << 20
# A stored chunk is decoded whole however little of it is read, so a block may grow to hold one.
MAX_BLOCK_BYTES = 4 * BLOCK_BYTES


@dataclass(frozen=True)
class BadEntry:
    """A NaN or an infinity. `row` counts from the start of the rows seen so far."""

    name: str
    stack_index: tuple[int, ...]
    row: int
    column: tuple[int, ...]
    value: str
    where: str = ""

    def after(self, rows: int) -> "BadEntry":
        return replace(self, row=self.row + rows)

    def error(self) -> ValueError:
        position = ", ".join(map(str, (*self.stack_index, self.row, *self.column)))
        return ValueError(
            f"{self.name}[{position}] is {self.value}{self.where}; remove or fill non-finite "
            "entries (NaN and infinity) first"
        )


class Matrix:
    """`data[index]`, or its transpose. A vector is seen as one column."""

    __slots__ = ("columns", "data", "index", "name", "on_disk", "rows", "transposed")

    def __init__(
        self, data: Any, name: str = "a", index: tuple[int, ...] = (), transposed: bool = False
    ) -> None:
        self.data, self.name, self.index, self.transposed = data, name, index, transposed
        self.on_disk = is_on_disk(data)
        shape = (*data.shape[len(index) :], 1)[:2]
        self.rows: int = shape[transposed]
        self.columns: int = shape[not transposed]

    def transpose(self) -> "Matrix":
        return Matrix(self.data, self.name, self.index, not self.transposed)

    def _key(self, rows: slice) -> tuple[int | slice, ...]:
        return (*self.index, slice(None), rows) if self.transposed else (*self.index, rows)

    def read(self, rows: slice = slice(None)) -> Array:
        """A view, if the data is a NumPy array or a memory map."""
        block = self.data[self._key(rows)]
        if type(block) is not np.ndarray:
            block = np.asarray(as_array(block, self.name))
        return block[:, None] if block.ndim == 1 else block.T if self.transposed else block

    def write(self, rows: slice, values: Array) -> None:
        self.data[self._key(rows)] = values.T if self.transposed else values

    def block_rows(self, extra_columns: int = 0) -> int:
        row_bytes = max(self.columns + extra_columns, 1) * working_type(self.data.dtype).itemsize
        rows = max(BLOCK_BYTES // row_bytes, 1)
        chunks = getattr(self.data, "chunks", None)
        chunk = chunks[len(self.index) + self.transposed] if chunks else None
        if isinstance(chunk, int) and 0 < chunk * row_bytes <= MAX_BLOCK_BYTES:
            return max(rows // chunk, 1) * chunk
        return rows

    def blocks(self, step: int | None = None, start: int = 0) -> Iterator[slice]:
        """At least one block, even of no rows."""
        step = step or self.block_rows()
        for first in range(start, max(self.rows, start + 1), step):
            yield slice(first, min(first + step, self.rows))

    def find_bad_entry(self, start: int = 0, stop: int | None = None) -> BadEntry | None:
        """The first one as the user would count, given that there is none before row `start`."""
        if self.transposed:
            return self.transpose().find_bad_entry()
        for rows in self.blocks(start=start):
            block = self.read(rows)
            finite = np.isfinite(block)
            if not finite.all():
                row, column = divmod(int(finite.argmin()), self.columns)
                position = (column,) if len(self.data.shape) > 1 else ()
                value = str(block[row, column])
                return BadEntry(self.name, self.index, rows.start + row, position, value)
            if stop is not None and rows.stop >= stop:
                break
        return None

    def check_finite(self) -> None:
        if entry := self.find_bad_entry():
            raise entry.error()
