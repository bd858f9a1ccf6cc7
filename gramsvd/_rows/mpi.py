"""Rows split across the ranks of a communicator.

A pass ends in one reduce and one broadcast. Rank 0 alone holds the plan, so all ranks get the same
bits whatever kernels they run. Errors travel in the same messages, so all ranks raise together.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter
from typing import Any

from gramsvd._core import runtime
from gramsvd._core.job import Found
from gramsvd._core.plan import Step
from gramsvd._matrix import BadEntry, Moments
from gramsvd._rows import cores, row_moments
from gramsvd._rows.blocks import BlockRows
from gramsvd._rows.channels import Buffers, Pickles, from_rank, portable
from gramsvd._rows.interrupts import Interrupts
from gramsvd._rows.labels import as_text, check_order
from gramsvd._rows.part import Part
from gramsvd._rows.problem import Answer, Problem, Shared
from gramsvd._rows.serve import Planner
from gramsvd._rows.staging import staging

# A larger summary travels as buffers. In a pickle it would be copied inside MPI's calls, where a
# failure to allocate cannot be passed on.
MAX_PICKLED_BYTES = 1 << 20


@dataclass(slots=True)
class _Message:
    """From one rank, or from a run of ranks that starts at `rank`."""

    rank: int
    content: Part | None  # None only asks whether the ranks agree
    terms: tuple[tuple[str, Any], ...]  # what they must agree on
    labels: tuple[tuple[str, ...] | None, ...]  # of the columns of a and b, from any that has them
    out_columns: frozenset[int]

    def __add__(self, later: "_Message") -> "_Message":
        for (name, ours), (_, theirs) in zip(self.terms, later.terms, strict=True):
            if ours != theirs:
                raise ValueError(
                    f"the ranks differ in {name}: rank {self.rank} has {ours} and rank "
                    f"{later.rank} has {theirs}; all must pass the same, even with no rows"
                )
        pairs = list(zip(self.labels, later.labels, strict=True))
        for ours, theirs in pairs:
            check_order(theirs, ours, f"rank {later.rank}", "an earlier rank")
        return replace(
            self,
            content=self.content + later.content if self.content and later.content else None,
            labels=tuple(ours or theirs for ours, theirs in pairs),
            out_columns=self.out_columns | later.out_columns,
        )


@dataclass(slots=True)
class _Reply:
    step: Step
    found: Found | None  # with the last step
    weighted: tuple[int, ...]


class _Rank:
    """One rank's side of a call. Whatever may fail on this rank alone runs inside `attempt`."""

    problem: Problem
    rows: BlockRows
    planner: Planner
    step: Step

    def __init__(self, comm: Any, interrupts: Interrupts) -> None:
        self.channel: Pickles | Buffers = Pickles(comm)
        self.rank, self.attempt = comm.Get_rank(), interrupts.attempt
        self.seconds = {"gram": 0.0, "multiply": 0.0}
        self.moments: tuple[Moments, ...] = ()  # of this rank's rows, which need not travel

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
        self.moments, part.moments = self.moments or part.moments, ()
        if isinstance(part.content, BadEntry):
            where = f" (row {part.content.row} on rank {self.rank})"
            part.content = replace(part.content, where=where)
        return part

    def _message(self, content: Part | BaseException | None) -> _Message | BaseException:
        if isinstance(content, BaseException):
            return from_rank(self.rank, content)
        own = self.problem
        terms = (
            ("their arguments", (own.job, f"full_matrices={own.full_matrices}")),
            ("whether they pass weights", own.weights is not None),
            ("whether they pass inner_product", own.inner_product is not None),
            ("the number of columns of a", own.a.columns),
            ("the dtype of a", own.a.dtype.name),
            ("the columns of b", own.b and own.b.data.shape[1:]),
            ("the dtype of b", own.b and own.b.dtype.name),
            ("the type of the results", own.dtype.name),
        )
        labels = as_text(own.a.labels), as_text(own.b.labels if own.b else None)
        out_columns = frozenset([own.out.columns] if own.out else [])
        return _Message(self.rank, content, terms, labels, out_columns)

    def _reply(self, total: _Message | BaseException) -> _Reply | None:
        if isinstance(total, BaseException):
            raise total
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
        """Rank 0's reply. Whatever fails is raised on every rank that another could wait for."""
        return self._send_up(self._message(content))

    def _send_up(self, message: _Message | BaseException) -> Any:
        total, reply = self.channel.reduce(message), None
        if self.rank == 0:
            reply = self.attempt(partial(self._reply, total))
            reply = portable(reply) if isinstance(reply, BaseException) else reply
        reply, last = self.channel.broadcast(reply, isinstance(reply, _Reply) and bool(reply.found))
        if not isinstance(reply, BaseException):
            return reply
        if last:
            raise reply
        return self._send_up(reply)  # this rank could not read the reply, and the others go on

    def run(self, work: Callable[[], None]) -> None:
        if isinstance(error := self.attempt(work), BaseException):
            raise error


def agreed(shared: Shared) -> Problem:
    """This rank's problem, once all have opened theirs and found that they agree."""
    with Interrupts() as interrupts:
        own = _Rank(shared.comm, interrupts)
        cores.sharers(shared.comm)  # a rank that has gone to `solve` waits for this
        own.exchange(own.attempt(lambda: setattr(own, "problem", shared.open_own())))
    return own.problem


def solve(shared: Shared) -> Answer:
    with ExitStack() as cleanup, Interrupts() as interrupts:
        own, sharers = _Rank(shared.comm, interrupts), cores.sharers(shared.comm)
        failure = own.attempt(partial(own.open, shared, sharers, cleanup))
        if failure is not None or own.is_large():
            own.exchange(failure)  # so that either all ranks go on to buffers, or none does
            own.channel = buffers = Buffers(shared.comm)
            cleanup.callback(buffers.free)
        found = None
        while found is None:
            reply = own.exchange(own.attempt(own.summarize))
            own.step, found = reply.step, reply.found
            own.rows.first_row = sum(reply.weighted[: own.rank])
        own.run(own.multiply)  # no rank waits for this one any longer
    found.info.seconds |= own.seconds
    if own.moments:
        found.mean, found.scale = row_moments.joined(own.moments)
    tall = own.problem.out.data if own.problem.out else own.rows.result()
    return Answer(own.problem, found, tall if own.problem.job.tall else None)
