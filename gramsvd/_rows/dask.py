"""Rows in the chunks of a Dask array. Summaries are reduced in a tree, and U stays lazy."""

import math
import uuid
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate
from operator import add
from typing import Any

import dask.array as da
import numpy as np
from dask.base import compute
from dask.delayed import delayed

from gramsvd._core.passes import Product
from gramsvd._input import (
    Request,
    as_array,
    check_columns,
    check_dimensions,
    check_right_side,
    check_type,
    is_dask,
    working_type,
)
from gramsvd._jobs import Factors, Job
from gramsvd._optional import require
from gramsvd._output import check_out
from gramsvd._rows.local import LocalRows
from gramsvd._rows.part import Part
from gramsvd._types import Array, DType

FAN_IN = 8


def _summarize_chunk(a: Any, b: Any, job: Job, dtype: DType, threads: int, name: str) -> Part:
    if b is not None and len(a) != len(b):
        raise ValueError(
            "the chunks of a and b differ in their numbers of rows; call compute_chunk_sizes() on "
            "both first"
        )
    rows = LocalRows.open(Request(a, b, threads=threads), name)
    return replace(rows, dtype=dtype, costly=True).summarize(job)


def _join(*parts: Part) -> Part:
    return reduce(add, parts)


def _multiply_chunk(a: Any, first_row: Array, product: Product, threads: int) -> Array:
    rows = LocalRows.open(Request(a, threads=threads))
    return rows.multiply(product, first_row.item()).result()


def _as_dask(value: Any, name: str) -> Any:
    if not is_dask(value):
        return da.from_array(as_array(value, name), name=False)
    array = value.to_dask_array() if hasattr(value, "to_dask_array") else da.asarray(value)
    check_type(array.dtype, name)
    return array


def _with_known_sizes(array: Any) -> Any:
    """This costs a pass, if any size is unknown."""
    return array.copy().compute_chunk_sizes() if math.isnan(array.size) else array


def _whole_rows(array: Any) -> Any:
    if array.ndim == 1:
        return array
    return (_with_known_sizes(array) if math.isnan(array.shape[1]) else array).rechunk({1: -1})


def _aligned(a: Any, b: Any) -> tuple[Any, Any]:
    """Arrays that went through one row filter have the same chunks, though of unknown sizes."""
    check_right_side(b.shape, None)
    if not (math.isnan(a.shape[0]) and math.isnan(b.shape[0]) and a.numblocks[0] == b.numblocks[0]):
        a, b = _with_known_sizes(a), _with_known_sizes(b)
        check_right_side(b.shape, a.shape[0])
        b = b.rechunk({0: a.chunks[0]})
    return a, _whole_rows(b)


@dataclass(slots=True)
class DaskRows:
    a: Any
    b: Any
    dtype: DType
    request: Request
    name: str
    counts: tuple[int, ...] = ()

    @classmethod
    def open(cls, request: Request, name: str = "a") -> "DaskRows":
        a, b = _as_dask(request.a, name), None
        check_dimensions(a.shape, name)
        a = _whole_rows(a)
        check_columns(a.shape[1])
        if request.b is not None:
            a, b = _aligned(a, _as_dask(request.b, "b"))
        dtype = working_type(a.dtype) if b is None else working_type(a.dtype, b.dtype)
        return cls(a, b, dtype, request, name)

    def _chunk_threads(self) -> int:
        """Dask already runs a task on every core."""
        return self.request.threads or 1

    def _bar(self, stage: str) -> Any:
        if not self.request.progress:
            return nullcontext()
        return require("tqdm.dask", "progress").TqdmCallback(desc=stage)

    def summarize(self, job: Job) -> Part:
        job.precision(self.dtype)  # refuses a complex matrix before any task runs
        # Optimised apart, a and b would each read a source that they share.
        a_chunks = self.a.to_delayed(optimize_graph=self.b is None).ravel()
        b_chunks = (
            [None] * len(a_chunks)
            if self.b is None
            else self.b.to_delayed(optimize_graph=False).ravel()
        )
        summarize = delayed(_summarize_chunk)
        settings = (delayed(job, traverse=False), self.dtype, self._chunk_threads(), self.name)
        parts = [summarize(a, b, *settings) for a, b in zip(a_chunks, b_chunks, strict=True)]
        while len(parts) > 1:
            parts = [delayed(_join)(*parts[i : i + FAN_IN]) for i in range(0, len(parts), FAN_IN)]
        with self._bar("gram"):
            return parts[0].compute()

    def factor(self, job: Job) -> Factors:
        part = self.summarize(job)
        self.counts = part.counts
        return part.factor(job, self.request.threads)

    def multiply(self, product: Product) -> "DaskRows":
        if self.request.out is not None:
            check_out(self.request.out, (sum(self.counts), product.columns), self.dtype)
        a = da.Array(self.a.dask, self.a.name, (self.counts, self.a.chunks[1]), meta=self.a._meta)
        first_rows = np.array([0, *accumulate(self.counts[:-1])])[:, None]
        tall = da.map_blocks(
            _multiply_chunk,
            a,
            da.from_array(first_rows, chunks=1),
            delayed(product, traverse=False),
            self._chunk_threads(),
            name=f"gramsvd-multiply-{uuid.uuid4().hex}",
            chunks=(self.counts, (product.columns,)),
            meta=np.empty((0, 0), self.dtype),
        )
        return replace(self, a=tall)

    def result(self) -> Any:
        out = self.request.out
        if out is None:
            return self.a
        # Workers may be other processes, whose writes to a copy of `out` would be lost. So the
        # chunks come here, a few at a time.
        chunks, first = self.a.to_delayed().ravel(), 0
        for i in range(0, len(chunks), FAN_IN):
            for block in compute(*chunks[i : i + FAN_IN]):
                if block.size:
                    out[first : first + len(block)] = block
                first += len(block)
        return out
