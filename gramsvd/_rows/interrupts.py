"""Ctrl-C that waits for a safe moment. Inside a collective it would strand the other ranks."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self, TypeVar

Result = TypeVar("Result")

# One Ctrl-C reaches the ranks at slightly different times, and should interrupt each only once.
SKEW_SECONDS = 0.25


class Interrupts:
    """While this is entered, the handler of SIGINT runs only inside `attempt`, or on leaving."""

    def __init__(self) -> None:
        self._handler: Any = None
        self._waiting: tuple[Any, ...] | None = None
        self._allowed = self._received = False

    def __enter__(self) -> Self:
        in_main = threading.current_thread() is threading.main_thread()
        if in_main and callable(signal.getsignal(signal.SIGINT)):
            self._handler = signal.signal(signal.SIGINT, self._receive)
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if self._handler is not None:
            if isinstance(error, KeyboardInterrupt) and not self._received:
                time.sleep(SKEW_SECONDS)  # it came from another rank, and ours may be on its way
            signal.signal(signal.SIGINT, self._handler)
            if self._waiting and not isinstance(error, KeyboardInterrupt):
                self._handler(*self._waiting)

    def _receive(self, *arguments: Any) -> None:
        self._waiting, self._received = arguments, True
        if self._allowed:
            self._deliver()

    def _deliver(self) -> None:
        arguments, self._waiting, self._allowed = self._waiting, None, False
        if arguments:
            self._handler(*arguments)
        self._allowed = True

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Holds the handler back once more, for a part of the work that `attempt` runs."""
        allowed, self._allowed = self._allowed, False
        yield
        if allowed:
            self._deliver()

    def attempt(self, work: Callable[[], Result]) -> Result | BaseException:
        """The result of some local work, or whatever ended it."""
        try:
            try:
                self._deliver()
                return work()
            finally:
                self._allowed = False
        except BaseException as error:
            return error
