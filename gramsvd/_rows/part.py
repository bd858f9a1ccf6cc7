"""What a run of rows contributes to a job. Blocks, chunks and ranks all join in the same way."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from time import perf_counter
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from gramsvd._core.passes import Summary
from gramsvd._jobs import Factors, Job
from gramsvd._matrix import BadEntry
from gramsvd._types import Array


@dataclass(slots=True)
class Part:
    content: Summary | BadEntry
    head: Array | None = None  # up to n first rows, if the job wants U or Q
    counts: tuple[int, ...] = ()  # the rows of each chunk or rank, in order

    def __add__(self, later: "Part") -> "Part":
        if isinstance(self.content, BadEntry):
            return self
        if isinstance(later.content, BadEntry):
            return replace(later, content=later.content.after(self.content.rows))
        head = self.head
        if head is not None and later.head is not None and len(head) < head.shape[1]:
            head = np.concatenate([head, later.head[: head.shape[1] - len(head)]])
        return Part(self.content + later.content, head, self.counts + later.counts)

    def summary(self) -> Summary:
        if isinstance(self.content, BadEntry):
            raise self.content.error()
        return self.content

    def factor(self, job: Job, threads: int | None) -> Factors:
        start = perf_counter()
        found = job.factor(self.summary(), self.head, threads)
        found.info.seconds["factor"] = perf_counter() - start
        return found


class _Addable(Protocol):
    def __add__(self, other: Self, /) -> Self: ...


Term = TypeVar("Term", bound=_Addable)


@dataclass(frozen=True)
class PairwiseSum(Generic[Term]):
    """Adds terms in order as a binary counter carries, so that rounding errors grow with the
    logarithm of their number. Added one by one, a million summaries would hide a missing rank."""

    levels: tuple[tuple[int, Term], ...] = ()  # partial sums, each with its number of terms

    def plus(self, term: Term, count: int = 1) -> "PairwiseSum[Term]":
        levels = list(self.levels)
        while levels and levels[-1][0] < 2 * count:
            earlier_count, earlier = levels.pop()
            term, count = earlier + term, earlier_count + count
        return PairwiseSum((*levels, (count, term)))

    def total(self) -> Term:
        return reduce(add, (term for _, term in self.levels))
