"""Rows split across the ranks of a communicator.

A pass ends in one reduce and one broadcast. Rank 0 alone holds the plan, so all ranks get the same
bits whatever kernels they run. Errors travel in the same messages, so all ranks raise together.
"""

import pickle
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from operator import add
from time import perf_counter
from typing import Any

from gramsvd._core import runtime
from gramsvd._core.job import Found
from gramsvd._core.plan import Step
from gramsvd._matrix import BadEntry
from gramsvd._optional import require
from gramsvd._rows import cores
from gramsvd._rows.blocks import BlockRows
from gramsvd._rows.interrupts import Interrupts
from gramsvd._rows.part import Part
from gramsvd._rows.problem import Answer, Problem, Shared
from gramsvd._rows.serve import Planner
from gramsvd._rows.staging import staging

# A larger summary travels as buffers. In a pickle it would be copied twice, and before MPI 4 a
# message cannot exceed 2 GiB.
MAX_PICKLED_BYTES = 64 << 20


@dataclass(slots=True)
class _Message:
    """From one rank, or from a run of ranks that starts at `rank`."""

    rank: int
    content: Part | BaseException | None  # None only asks whether the ranks agree
    terms: tuple[tuple[str, Any], ...] = ()  # what they must agree on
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
            content = self.content + later.content if self.content and later.content else None
        except BaseException as error:
            return _Message(self.rank, _portable(error))
        return _Message(self.rank, content, self.terms, self.out_columns | later.out_columns)


@dataclass(slots=True)
class _Reply:
    step: Step
    found: Found | None  # with the last step
    weighted: tuple[int, ...]


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


class _Buffers:
    """A private copy of a communicator, on which arrays of any size are sent where they lie."""

    def __init__(self, comm: Any) -> None:
        self._comm = require("mpi4py.util.pkl5", "mpi").Intracomm(comm.Dup())
        self.bcast, self.free = self._comm.bcast, self._comm.Free

    def reduce(self, total: _Message, op: Any, root: int) -> _Message | None:
        """In a binomial tree, to rank 0."""
        comm, gap = self._comm, 1
        while gap < comm.size:
            if comm.rank & gap:
                comm.send(total, comm.rank - gap)
                return None
            if comm.rank + gap < comm.size:
                total = op(total, comm.recv(source=comm.rank + gap))
            gap *= 2
        return total


class _Rank:
    """One rank's side of a call. Whatever may fail on this rank alone runs inside `attempt`."""

    problem: Problem
    rows: BlockRows
    planner: Planner
    step: Step

    def __init__(self, comm: Any, interrupts: Interrupts) -> None:
        self.channel, self.rank, self.attempt = comm, comm.Get_rank(), interrupts.attempt
        self.seconds = {"gram": 0.0, "multiply": 0.0}

    def open(self, shared: Shared, sharers: int, cleanup: ExitStack) -> None:
        self.problem = own = shared.open_own()
        if own.threads is None and not runtime.threads_are_configured():
            own.threads = max(runtime.default_threads() // sharers, 1)
        if own.staged and own.out is not None:
            own = replace(own, out=cleanup.enter_context(staging(own.out, own.dtype)))
        self.rows, self.planner = BlockRows(own), Planner(own)
        self.step = self.planner.first_step

    def is_large(self) -> bool:
        own = self.problem
        width = (own.a.columns + (own.b.columns if own.b else 0)) * (1 + (own.dtype.kind == "c"))
        return 16 * width**2 > MAX_PICKLED_BYTES

    def multiply(self) -> None:
        if self.step.product is not None:
            start = perf_counter()
            self.rows = self.rows.multiply(self.step.product, self.step.weightless)
            self.seconds["multiply"] += perf_counter() - start

    def summarize(self) -> Part:
        self.multiply()
        start = perf_counter()
        part = self.rows.summarize(self.step)
        self.seconds["gram"] += perf_counter() - start
        if isinstance(part.content, BadEntry):
            where = f" (row {part.content.row} on rank {self.rank})"
            part.content = replace(part.content, where=where)
        return part

    def _message(self, content: Part | BaseException | None) -> _Message:
        if isinstance(content, BaseException):
            content.add_note(f"This happened on rank {self.rank}.")
            return _Message(self.rank, _portable(content))
        own = self.problem
        terms = (
            ("their arguments", (own.job, f"full_matrices={own.full_matrices}")),
            ("whether they pass weights", own.weights is not None),
            ("the number of columns of a", own.a.columns),
            ("the dtype of a", own.a.dtype.name),
            ("the columns of b", own.b and own.b.data.shape[1:]),
            ("the dtype of b", own.b and own.b.dtype.name),
        )
        return _Message(self.rank, content, terms, frozenset([own.out.columns] if own.out else []))

    def _reply(self, total: _Message) -> _Reply | None:
        if isinstance(total.content, BaseException):
            raise total.content
        if total.content is None:
            return None
        step = self.planner.advance(total.content)
        if step.product is not None and (wrong := total.out_columns - {step.product.columns}):
            raise ValueError(
                f"out has {min(wrong)} columns on some rank, and the result has "
                f"{step.product.columns}"
            )
        found = self.planner.found({}) if step.request is None else None
        return _Reply(step, found, total.content.weighted)

    def exchange(self, content: Part | BaseException | None) -> Any:
        total, reply = self.channel.reduce(self._message(content), op=add, root=0), None
        if self.rank == 0:
            reply = self.attempt(partial(self._reply, total))
        reply = self.channel.bcast(
            _portable(reply) if isinstance(reply, BaseException) else reply, root=0
        )
        if isinstance(reply, BaseException):
            raise reply
        return reply

    def run(self, work: Callable[[], None]) -> None:
        if isinstance(error := self.attempt(work), BaseException):
            raise error


def solve(shared: Shared) -> Answer:
    with ExitStack() as cleanup, Interrupts() as interrupts:
        own, sharers = _Rank(shared.comm, interrupts), cores.sharers(shared.comm)
        failure = own.attempt(partial(own.open, shared, sharers, cleanup))
        if failure is not None or own.is_large():
            own.exchange(failure)  # so that either all ranks go on to buffers, or none does
            own.channel = _Buffers(shared.comm)
            cleanup.callback(own.channel.free)
        found = None
        while found is None:
            reply = own.exchange(own.attempt(own.summarize))
            own.step, found = reply.step, reply.found
            own.rows.first_row = sum(reply.weighted[: own.rank])
        own.run(own.multiply)  # no rank waits for this one any longer
    found.info.seconds |= own.seconds
    tall = own.problem.out.data if own.problem.out else own.rows.result()
    return Answer(own.problem, found, tall if own.problem.job.tall else None)
