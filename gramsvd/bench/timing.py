"""Fair timing of rivals within one run."""

import mmap
import os
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter, process_time, sleep
from typing import Any

import numpy as np

from gramsvd._types import Array

# A rival that takes longer than this gets a second turn only if it leads, and no third.
SLOW_SECONDS = 1.0


@dataclass
class Timing:
    seconds: float
    stages: dict[str, float]

    def __lt__(self, other: "Timing") -> bool:
        return self.seconds < other.seconds


@contextmanager
def one_setting(name: str, value: str) -> Iterator[None]:
    before = os.environ.get(name)
    os.environ[name] = value
    try:
        yield
    finally:
        del os.environ[name]
        os.environ.update({} if before is None else {name: before})


def wait_for_quiet() -> None:
    """A BLAS's threads spin for a while after a call, on cores that the next contender needs."""
    for _ in range(30):
        used = process_time()
        sleep(0.01)
        if process_time() - used < 0.002:
            return


def warm_free_memory(size: int) -> None:
    """A virtual machine may hand idle memory back to its host, and is then ten times slower to
    give it out. Whoever asked first would pay for all who follow."""
    np.empty(size, np.uint8)[:: mmap.PAGESIZE] = 0


def best_time(call: Callable[[], Any], budget: float, memory: int = 0) -> Timing:
    """The fastest of as many calls as fit the budget, and of at least one.

    `memory` is about how many bytes a call allocates.
    """
    wait_for_quiet()
    warm_free_memory(memory)
    best, deadline = Timing(float("inf"), {}), perf_counter() + budget
    while best.seconds == float("inf") or perf_counter() < deadline:
        start = perf_counter()
        result = call()
        seconds = perf_counter() - start
        if seconds < best.seconds:
            best = Timing(seconds, result.info.seconds if hasattr(result, "info") else {})
        del result
    return best


def race(
    contenders: Mapping[str, Callable[[], Any]],
    quick: bool,
    matrix: Array,
    rivals: Container[str] = (),
) -> dict[str, Timing]:
    """Each contender's best time. They take turns, so that a busy spell does not fall on one.

    `matrix` is the largest that they work on. LAPACK needs room for a copy of it, and for U.
    """
    memory = 2 * matrix.nbytes
    budget, rounds = (0.04, 1) if quick else (0.2, 3)
    best = {name: best_time(call, budget, memory) for name, call in contenders.items()}
    for turn in range(1, rounds):
        leader = min((best[name].seconds for name in best if name in rivals), default=0)
        for name, call in contenders.items():
            slow = name in rivals and best[name].seconds > SLOW_SECONDS
            if not slow or (turn == 1 and best[name].seconds == leader):
                best[name] = min(best[name], best_time(call, budget, memory))
    return best
