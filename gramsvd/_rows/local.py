"""Rows that this process can read: in memory at one go, or from disk in blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gramsvd._core import passes
from gramsvd._core.runtime import NotFinite
from gramsvd._input import (
    Request,
    as_array,
    check_columns,
    check_dimensions,
    check_right_side,
    working_type,
)
from gramsvd._jobs import Factors, Job
from gramsvd._matrix import BadEntry, Matrix
from gramsvd._optional import require
from gramsvd._rows.part import PairwiseSum, Part
from gramsvd._types import DType


@dataclass(slots=True)
class LocalRows:
    a: Matrix
    dtype: DType
    threads: int | None = None
    progress: bool = False
    b: Matrix | None = None
    out: Matrix | None = None  # where a product goes; with None, into new memory
    costly: bool = False  # dear to read again, even though they are in memory now

    @classmethod
    def open(cls, request: Request, name: str = "a") -> "LocalRows":
        """The request's one matrix, as it stands."""
        a = as_array(request.a, name)
        check_dimensions(a.shape, name)
        rows = cls(Matrix(a, name), working_type(a.dtype), request.threads, request.progress)
        if request.b is not None:
            b = as_array(request.b, "b")
            check_right_side(b.shape, a.shape[0])
            rows.b, rows.dtype = Matrix(b, "b"), working_type(a.dtype, b.dtype)
        return rows

    def blocks(self, stage: str, other: Matrix | None) -> Iterator[slice]:
        if not (self.a.on_disk or (other and other.on_disk)):
            yield slice(0, self.a.rows)
            return
        blocks = self.a.blocks(self.a.block_rows(self.b.columns if self.b else 0))
        if not self.progress:
            yield from blocks
            return
        tqdm = require("tqdm.auto", "progress").tqdm
        with tqdm(total=self.a.rows, desc=stage, unit="row", unit_scale=True) as bar:
            for rows in blocks:
                yield rows
                bar.update(rows.stop - rows.start)

    def bad_entry(self, rows: slice) -> BadEntry:
        """The first one, given that these rows hold one and earlier rows do not."""
        found = [side.find_bad_entry(rows.start, rows.stop) for side in (self.a, self.b) if side]
        entries = [entry for entry in found if entry]
        if not entries:
            raise RuntimeError(f"{self.a.name} changed while it was being read")
        return min(entries, key=lambda entry: entry.row)

    def summarize(self, job: Job) -> Part:
        check_columns(self.a.columns)
        precise = job.precision(self.dtype)
        costly = self.costly or self.a.on_disk or bool(self.b and self.b.on_disk)
        parts: PairwiseSum[Part] = PairwiseSum()
        for rows in self.blocks("gram", self.b):
            a, b = self.a.read(rows), self.b.read(rows) if self.b else None
            try:
                summary = passes.gram(a, b, self.dtype, job.centered, precise, costly, self.threads)
            except NotFinite:
                return Part(self.bad_entry(rows))
            parts = parts.plus(Part(summary, a[: a.shape[1]].copy() if job.tall else None))
        part = parts.total()
        part.counts = (self.a.rows,)
        return part

    def factor(self, job: Job) -> Factors:
        return self.summarize(job).factor(job, self.threads)

    def multiply(self, product: passes.Product, first_row: int = 0) -> "LocalRows":
        out = self.out or Matrix(np.empty((self.a.rows, product.columns), product.dtype))
        direct = isinstance(out.data, np.ndarray)
        for rows in self.blocks("multiply", out):
            a = self.a.read(rows)
            target = out.read(rows) if direct else np.empty((len(a), out.columns), product.dtype)
            passes.multiply(product, a, first_row + rows.start, target, self.threads)
            if not direct and target.size:
                out.write(rows, target)
        return LocalRows(out, product.dtype, self.threads, self.progress, out=out)

    def result(self) -> Any:
        return self.a.data
