"""Runs the benchmark's functions in another process, which may have another build of gramsvd."""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

# A worker takes a function and its arguments, which must be picklable, and returns the result.
Worker: TypeAlias = Callable[..., Any]

# The other process keeps its own gramsvd, but takes the modules of the benchmark from this one.
_START = """
import sys, gramsvd.bench
gramsvd.bench.__path__[:] = sys.argv[1:]
from gramsvd.bench.worker import serve
serve()
"""


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Ctrl-C the parent ends this process.
    with open(os.dup(1), "wb") as replies, suppress(EOFError):
        os.dup2(2, 1)  # Whatever a function prints must not get among the replies.
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            try:
                reply = function(*arguments)
            except Exception as error:
                reply = error
            del arguments
            pickle.dump(reply, replies)
            replies.flush()


@contextmanager
def started(python: Path | str) -> Iterator[Worker]:
    command, pipe = [python, "-P", "-c", _START, Path(__file__).parent], subprocess.PIPE
    process = subprocess.Popen(command, stdin=pipe, stdout=pipe)

    def run(function: Callable[..., Any], *arguments: Any) -> Any:
        assert process.stdin
        assert process.stdout
        try:
            pickle.dump((function, arguments), process.stdin, protocol=5)
            process.stdin.flush()
            reply = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            advice = "is it a Python that has gramsvd, and is there enough memory?"
            raise ChildProcessError(f"{python} stopped; {advice}") from None
        if isinstance(reply, Exception):
            raise reply
        return reply

    try:
        yield run
    finally:
        process.kill()
        process.communicate()
