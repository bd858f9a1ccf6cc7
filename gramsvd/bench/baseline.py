"""Another build of gramsvd, which takes turns with this one from a process of its own.

A row's "baseline" is the other build's time over ours in each run, or its memory over ours. The
list is empty if that build cannot make the call.
"""

import os
import sys
from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import gramsvd
from gramsvd.bench import worker
from gramsvd.bench.calls import Call, Timed
from gramsvd.bench.session import Row, Session
from gramsvd.bench.timing import Timing, best_time, speed_ups, wait_for_quiet

NAME = "baseline"

# In the baseline's process, this holds the call of the row that is being measured.
_current: list[Timed] = []


def version() -> str:
    return gramsvd.__version__


def _prepare(settings: Mapping[str, str], call: Call, *arguments: Any) -> bool:
    _current.clear()
    os.environ.update(settings)
    if (threads := settings.get("GRAMSVD_NUM_THREADS")) and find_spec("threadpoolctl"):
        import_module("threadpoolctl").threadpool_limits(int(threads))
    # Unlike an unpickled array, a copy has the alignment and the huge pages that ours has.
    _current.append(call(*deepcopy(arguments)))
    _current[0]()
    return True


def _turn(budget: float, memory: int) -> Timing:
    timing = best_time(_current[0], budget, memory)
    wait_for_quiet()
    return timing


def _attempt(session: Session, run: worker.Worker, *request: Any) -> Any:
    try:
        return run(*request)
    except ChildProcessError:
        raise
    except Exception as error:  # An older build may lack a module, a name or an option.
        session.note(f"the baseline lacks a call: {type(error).__name__}: {error}")
        return None


def contender(session: Session, size: int, call: Call, *arguments: Any) -> dict[str, Timed]:
    """The baseline as an entry for `race`. There is none without it, or if it lacks the call."""
    settings = {name: value for name, value in os.environ.items() if name.startswith("GRAMSVD_")}
    run = session.baseline
    if not (run and _attempt(session, run, _prepare, settings, call, *arguments)):
        return {}
    call(*arguments)()  # The baseline has had an untimed call, so this build gets one too.
    return {NAME: partial(run, _turn, session.turn_seconds, 2 * size)}


def ratios(session: Session, times: Mapping[str, Timing], ours: str) -> Row:
    return {NAME: speed_ups(times, ours, [NAME])} if session.baseline else {}


def once(session: Session, field: str, function: Callable[..., Row], *arguments: Any) -> Row:
    """Runs a measurement in a new process of each build, and compares that field of their rows.

    A new process has freed no memory that the call could reuse unseen.
    """
    with worker.started(sys.executable) as run:
        row = run(function, *arguments)
    if session.baseline:
        with worker.started(session.options.baseline) as run:
            theirs = _attempt(session, run, function, *arguments)
        row[NAME] = [theirs[field] / row[field]] if theirs else []
    return row
