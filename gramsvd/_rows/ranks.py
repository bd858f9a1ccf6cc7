"""Steps that follow a plan, for one process or for all the ranks of a communicator alike."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from gramsvd._rows.channels import Pickles, from_rank
from gramsvd._rows.problem import Problem, Shared

Result = TypeVar("Result")


class Ranks:
    """With a communicator every call is collective, and what fails on one rank is raised on all."""

    def __init__(self, comm: Any = None) -> None:
        self._comm = comm

    def share(self, problem: Problem) -> Problem | Shared:
        return problem if self._comm is None else Shared(self._comm, lambda: replace(problem))

    def on_each(self, work: Callable[[], Result]) -> Result:
        """Each rank's own result."""
        results: list[Result] = []
        self.total(lambda: results.append(work()) or 0)  # type: ignore[func-returns-value]
        return results[0]

    def on_first(self, work: Callable[[], Result]) -> Result:
        """Rank 0's result, so that all get the same bits."""
        is_first = self._comm is None or self._comm.Get_rank() == 0
        return self.total(lambda: [work()] if is_first else [])[0]

    def total(self, work: Callable[[], Result]) -> Result:
        """The sum of the ranks' results."""
        if self._comm is None:
            return work()
        try:
            own: Any = work()
        except Exception as error:
            own = from_rank(self._comm.Get_rank(), error)
        channel = Pickles(self._comm)
        total, _ = channel.broadcast(channel.reduce(own), True)
        if isinstance(total, BaseException):
            raise total
        return total
