"""Arithmetic on one block while the next is read and the last is written.

It is the arithmetic that moves to another thread, because libraries for files may not bear two.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain
from typing import TypeVar

Block = TypeVar("Block")
Result = TypeVar("Result")


def overlapped(work: Callable[[Block], Result], blocks: Iterable[Block]) -> Iterator[Result]:
    """As `map`, with one block in hand beside the one at work. Closing it waits for that one."""
    waiting = iter(blocks)
    running: Future[Result] | None = None
    with ThreadPoolExecutor(1, "gramsvd") as pool:
        for block in waiting:
            finished = [running.result()] if running else []
            try:
                running = pool.submit(work, block)
            except RuntimeError:  # no thread can be started
                yield from chain(finished, map(work, chain([block], waiting)))
                return
            yield from finished
        if running:
            yield running.result()
