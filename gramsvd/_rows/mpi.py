"""Rows split across the ranks of a communicator.

A pass ends in one reduce and one broadcast. Rank 0 alone factors, so all ranks get the same bits
whatever kernels they run. Errors travel in the same messages, so all ranks raise together.
"""

import os
import pickle
from dataclasses import dataclass, replace
from functools import cache
from operator import add
from typing import Any

from gramsvd._core import runtime
from gramsvd._core.passes import Product
from gramsvd._input import Request, is_dask
from gramsvd._jobs import Factors, Job
from gramsvd._matrix import BadEntry, Matrix
from gramsvd._optional import require
from gramsvd._output import destination
from gramsvd._rows.local import LocalRows
from gramsvd._rows.part import Part


@dataclass(slots=True)
class _Message:
    """From one rank, or from a run of ranks that starts at `rank`."""

    rank: int
    content: Part | BaseException
    terms: tuple[tuple[str, Any], ...] = ()  # what all ranks must agree on
    out_columns: frozenset[int] = frozenset()

    def __add__(self, later: "_Message") -> "_Message":
        if isinstance(self.content, BaseException):
            return self
        if isinstance(later.content, BaseException):
            return later
        try:
            for (name, ours), (_, theirs) in zip(self.terms, later.terms, strict=True):
                if ours != theirs:
                    raise ValueError(
                        f"the ranks differ in {name}: rank {self.rank} has {ours} and rank "
                        f"{later.rank} has {theirs}; all must pass the same, even with no rows"
                    )
            content = self.content + later.content
        except BaseException as error:
            return _Message(self.rank, _portable(error))
        return _Message(self.rank, content, self.terms, self.out_columns | later.out_columns)


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


@cache
def _sharers_key() -> int:
    return require("mpi4py.MPI", "mpi").Comm.Create_keyval()


def _core_sharers(comm: Any) -> int:
    """How many ranks may run on this rank's cores. A communicator is asked only once."""
    sharers = comm.Get_attr(_sharers_key())
    if sharers is None:
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
        host = comm.Split_type(require("mpi4py.MPI", "mpi").COMM_TYPE_SHARED)
        sharers = sum(not cores.isdisjoint(theirs) for theirs in host.allgather(cores))
        host.Free()
        comm.Set_attr(_sharers_key(), sharers)
    return sharers


def _open_own_rows(job: Job, request: Request, sharers: int) -> LocalRows:
    job.check()
    request.check(job.tall)
    if is_dask(request.a) or is_dask(request.b):
        raise TypeError("a Dask array cannot be used with comm; pass each rank's rows as an array")
    rows = LocalRows.open(request)
    if rows.threads is None and not runtime.threads_are_configured():
        rows.threads = max(runtime.default_threads() // sharers, 1)
    if request.out is not None:
        # How many columns it needs is known only once all the rows are counted.
        columns = (0, *getattr(request.out, "shape", ()))[-1]
        out = destination(rows.a.data, columns, rows.dtype, request.out, request.overwrite_a)
        rows.out = Matrix(out, "out")
    return rows


@dataclass(slots=True)
class MpiRows:
    comm: Any
    own: LocalRows | BaseException  # an error waits here for the next reduce
    overwrite: bool = False
    first_row: int = 0

    @classmethod
    def open(cls, job: Job, request: Request) -> "MpiRows":
        comm = request.comm
        if not hasattr(comm, "Is_inter"):
            raise TypeError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
        if not comm or comm.Is_inter():
            raise ValueError("comm must be an intracommunicator that this rank belongs to")
        sharers = _core_sharers(comm)
        try:
            return cls(comm, _open_own_rows(job, request, sharers), request.overwrite_a)
        except BaseException as error:
            return cls(comm, error)

    def _own(self) -> LocalRows:
        if isinstance(self.own, BaseException):
            raise self.own
        return self.own

    def _message(self, job: Job) -> _Message:
        rank = self.comm.Get_rank()
        try:
            own = self._own()
            part = own.summarize(job)
        except BaseException as error:
            error.add_note(f"This happened on rank {rank}.")
            return _Message(rank, _portable(error))
        if isinstance(part.content, BadEntry):
            where = f" (row {part.content.row} on rank {rank})"
            part.content = replace(part.content, where=where)
        terms = (
            ("their arguments", job),
            ("the number of columns of a", own.a.columns),
            ("the dtype of a", own.a.data.dtype.name),
            ("the columns of b", own.b and own.b.data.shape[1:]),
            ("the dtype of b", own.b and own.b.data.dtype.name),
        )
        return _Message(rank, part, terms, frozenset([own.out.columns] if own.out else []))

    def _answer(self, job: Job, total: _Message) -> tuple[Factors, tuple[int, ...]] | BaseException:
        if isinstance(total.content, BaseException):
            return total.content
        try:
            found = total.content.factor(job, self._own().threads)
            if found.product and (wrong := total.out_columns - {found.product.columns}):
                raise ValueError(
                    f"out has {min(wrong)} columns on some rank, and the result has "
                    f"{found.product.columns}"
                )
        except BaseException as error:
            return _portable(error)
        return found, total.content.counts

    def factor(self, job: Job) -> Factors:
        rank = self.comm.Get_rank()
        total = self.comm.reduce(self._message(job), op=add, root=0)
        answer = self.comm.bcast(self._answer(job, total) if rank == 0 else None, root=0)
        if isinstance(answer, BaseException):
            raise answer
        found, counts = answer
        self.first_row = sum(counts[:rank])
        return found

    def multiply(self, product: Product) -> "MpiRows":
        own = self._own()
        try:
            if own.out is None:
                out = destination(own.a.data, product.columns, own.dtype, None, self.overwrite)
                own.out = Matrix(out, "out")
            return MpiRows(self.comm, own.multiply(product, self.first_row))
        except BaseException as error:
            if not product.polish:
                raise
            return MpiRows(self.comm, error)  # the other ranks will wait for us in the polish

    def result(self) -> Any:
        return self._own().result()
