"""Rows in the chunks of a Dask array. Summaries are reduced in a tree, and U stays lazy."""

import math
import sys
import uuid
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import accumulate, pairwise
from operator import add
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import scipy.sparse
from dask.base import compute, get_scheduler
from dask.delayed import delayed

from gramsvd._core.job import Job
from gramsvd._core.passes import Product
from gramsvd._matrix import IN_THIS_PROCESS, BadEntry, Matrix, with_known_sizes
from gramsvd._optional import is_a, require
from gramsvd._rows.blocks import BlockRows
from gramsvd._rows.part import Part
from gramsvd._rows.problem import Problem
from gramsvd._rows.sparse import SparseMatrix
from gramsvd._rows.staging import staging
from gramsvd._types import Array, DType

FAN_IN = 8
# With this many rows a matrix counts as tall.
UNCOUNTED = sys.maxsize

# Takes a job and one chunk each of a, b and the weights. Chunks are seen only as they are computed.
Opener = Callable[[Job, Any, Any, Any], Problem]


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
        blocks = [self.open(Job(), chunk, None, None).a for chunk in compute(*chunks)]
        for block in blocks:
            check_declared(self.name, "columns", block.columns, self.columns)
        if any(block.sparse for block in blocks):
            rows = scipy.sparse.vstack([scipy.sparse.csr_array(b.read()) for b in blocks], "csr")
            return SparseMatrix(rows, self.name, canonical=True).labelled(self.labels)
        dense = np.concatenate([block.read() for block in blocks])
        return Matrix(dense, self.name).labelled(self.labels)

    def find_bad_entry(
        self, start: int = 0, stop: int | None = None, weights: Array | None = None
    ) -> BadEntry | None:
        """Of an array whose chunk sizes are known."""
        tops, lefts = ([0, *accumulate(sizes)] for sizes in self.data.chunks)
        search = delayed(_find_bad_entry)
        chunks = np.ndenumerate(self.data.to_delayed())
        found = compute(
            *(search(self.open, chunk, tops[i], lefts[j], weights) for (i, j), chunk in chunks)
        )
        first = min(filter(None, found), key=lambda entry: (entry.row, entry.column), default=None)
        return first and replace(first, label=self.label_of(first.column[0]))


def _open_as(name: str, open_chunk: Opener, *arguments: Any) -> Problem:
    problem = open_chunk(*arguments)
    problem.a.name = name
    return problem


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
    a = open_chunk(Job(), chunk, None, None).a
    entry = a.find_bad_entry(weights=None if weights is None else weights[top : top + a.rows])
    return entry and replace(entry.after(top), column=(left + entry.column[0],))


class _Declared(NamedTuple):
    """What the Dask array says of its columns, which each chunk must bear out."""

    columns: int
    labels: Sequence[Any] | None


@dataclass(frozen=True)
class _Task:
    """Calls `function` with the problem of one chunk, and then `arguments`."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    open_chunk: Opener
    job: Job
    dtype: DType
    threads: int
    columns: tuple[_Declared | None, ...]  # of a and b

    def run(self, a: Any, b: Any, weights: Any, *more: Any) -> Any:
        problem = self.open_chunk(self.job, a, b, weights)
        for chunk, declared in zip((problem.a, problem.b), self.columns, strict=True):
            if chunk and declared:
                check_declared(chunk.name, "columns", chunk.columns, declared.columns)
                chunk.labels = declared.labels
        problem.dtype, problem.threads, problem.costly = self.dtype, self.threads, True
        return self.function(problem, *self.arguments, *more)


def _summarize(problem: Problem, step: Any) -> Part:
    return BlockRows(problem).summarize(step)


def _multiply(
    problem: Problem, product: Product, weightless: Product | None, first_row: int
) -> Array:
    return BlockRows(problem, first_row).multiply(product, weightless).result()


def _multiply_block(a: Any, first_row: Array, task: _Task, weights: Any = None) -> Array:
    return task.run(a, None, None if weights is None else weights[:, 0], first_row.item())


def _join(*parts: Part) -> Part:
    return reduce(add, parts)


def _open_product(job: Job, a: Array, b: None, weights: Array | None) -> Problem:
    if weights is not None:
        weights = np.ascontiguousarray(weights, np.float64)
    return Problem(job, Matrix(a), a.dtype, weights=weights)


def _sliced(array: Any, counts: tuple[int, ...]) -> Any:
    """In chunks that are views of it, since `from_array` would copy it, even from a memory map."""
    name, rest, graph = f"gramsvd-rows-{uuid.uuid4().hex}", array.shape[1:], {}
    for i, (start, stop) in enumerate(pairwise([0, *accumulate(counts)])):
        rows = (
            np.asarray(array[start:stop])
            if isinstance(array, np.ndarray)
            else array.cut(start, stop)
        )
        graph[(name, i, *(0,) * len(rest))] = rows
    chunks = counts, *((size,) for size in rest)
    return da.Array(graph, name, chunks, meta=np.empty(0, array.dtype))


def _with_row_counts(array: Any, counts: tuple[int, ...]) -> Any:
    return da.Array(array.dask, array.name, (counts, *array.chunks[1:]), meta=array._meta)


@dataclass(slots=True)
class DaskRows:
    problem: Problem
    counted: Part | None = None  # from the first pass, without its bulk

    def _arrays(self) -> tuple[Any, Any, Any]:
        """a, b and the weights, in chunks of the same whole rows."""
        problem = self.problem
        a = problem.a.data.rechunk({1: -1})

        def beside(array: Any) -> Any:
            if array is None or isinstance(array, da.Array):
                return array
            chunks = (a.chunks[0], *array.shape[1:])
            return da.from_array(array, chunks, name=False, meta=np.empty(0, array.dtype))

        b = problem.b and problem.b.data
        if isinstance(b, np.ndarray) or getattr(b, "library", "") in IN_THIS_PROCESS:
            b = _sliced(b, a.chunks[0])
        return a, beside(b), beside(problem.weights)

    def _task(self, function: Callable[..., Any], *arguments: Any) -> Any:
        problem = self.problem
        assert isinstance(problem.a, Chunked)
        threads = problem.threads or 1  # Dask already runs a task on every core
        columns = tuple(
            _Declared(x.columns, x.labels) if x else None for x in (problem.a, problem.b)
        )
        task = _Task(
            function, arguments, problem.a.open, problem.job, problem.dtype, threads, columns
        )
        return delayed(task, traverse=False)

    def _each_chunk(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        a, *others = arrays = self._arrays()
        # Optimised apart, the arrays would each read a source that they share.
        alone = all(other is None for other in others)
        chunks = [
            [None] * a.numblocks[0] if x is None else x.to_delayed(optimize_graph=alone).ravel()
            for x in arrays
        ]
        run, task = delayed(_Task.run), self._task(function, *arguments)
        return [run(task, *chunk) for chunk in zip(*chunks, strict=True)]

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        return list(compute(*self._each_chunk(function, *arguments)))

    def summarize(self, step: Any) -> Part:
        parts = self._each_chunk(_summarize, step)
        while len(parts) > 1:
            parts = [delayed(_join)(*parts[i : i + FAN_IN]) for i in range(0, len(parts), FAN_IN)]
        progress = self.problem.progress
        with (
            require("tqdm.dask", "progress").TqdmCallback(desc="gram")
            if progress
            else nullcontext()
        ):
            part: Part = parts[0].compute()
        self.counted = self.counted or replace(part, head=None)
        return part

    def multiply(self, product: Product, weightless: Product | None = None) -> "DaskRows":
        assert self.counted is not None
        problem, stored = self.problem, self.counted.stored
        problem.check_out(sum(stored), product.columns)
        a, _, weights = self._arrays()
        weights = None if weights is None else _with_row_counts(weights, stored)
        first_rows = np.array([0, *accumulate(self.counted.weighted[:-1])])[:, None]
        tall = da.map_blocks(
            _multiply_block,
            _with_row_counts(a, stored),
            da.from_array(first_rows, chunks=1),
            self._task(_multiply, product, weightless),
            *([] if weights is None else [weights[:, None]]),
            name=f"gramsvd-multiply-{uuid.uuid4().hex}",
            chunks=(stored, (product.columns,)),
            meta=np.empty((0, 0), problem.dtype),
        )
        rows = Chunked(tall, "U", _open_product)
        return DaskRows(replace(problem, a=rows, b=None, weights=weights), self.counted)

    def result(self) -> Any:
        return delivered(self.problem.a.data, self.problem.out)


def delivered(tall: Any, out: Matrix | None) -> Any:
    """A lazy U or Q, in chunks of whole rows; or `out`, once it holds that."""
    if out is None:
        return tall
    # Any task may read the storage of out, so none of it is written until all have run.
    with staging(out, tall.dtype) as staged:
        if tall.size:
            _store(tall, staged)
    return out.data


def _write_chunk(block: Array, target: Matrix, first_row: int) -> None:
    block = block.reshape(block.shape[-2:])
    target.write(slice(first_row, first_row + len(block)), block)


def _store(tall: Any, staged: Matrix) -> None:
    """In one run of the graph, which so computes what the chunks share only once."""
    chunks, firsts = tall.to_delayed()[..., 0], [0, *accumulate(tall.chunks[-2])]
    places = [(staged.member(at[:-1]), firsts[at[-1]]) for at in np.ndindex(chunks.shape)]
    client = getattr(get_scheduler(), "__self__", None)
    distributed = sys.modules.get("distributed")
    if not (distributed and isinstance(client, distributed.Client)):
        write = delayed(_write_chunk)
        compute(*(write(chunk, *place) for chunk, place in zip(chunks.flat, places, strict=True)))
        return
    # Workers may be on other machines, so the chunks come here, and are dropped as they do.
    waiting = dict(zip(client.compute(list(chunks.flat)), places, strict=True))
    for future in distributed.as_completed(list(waiting)):
        _write_chunk(future.result(), *waiting.pop(future))
        future.release()
