"""Measured figures beside their targets: the rows that most suites record."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import geometric_mean, median, median_low
from typing import Any, TypeAlias

import numpy as np

from gramsvd.bench import baseline
from gramsvd.bench.session import Row, Session
from gramsvd.bench.table import number
from gramsvd.bench.timing import Calls, race, speed_ups

OURS = "gramsvd"

# The targets for the geometric mean of some rows, and for the worst of them.
Limits: TypeAlias = tuple[float | None, float | None]


@dataclass(frozen=True)
class Work:
    """`measure` returns at least "runs": the figure's value in each run."""

    name: str
    measure: Callable[[], Row]
    limit: float | None = None
    group: str = ""
    at_most: bool = False

    @property
    def title(self) -> str:
        return f"{self.group}: {self.name}" if self.group else self.name


def figure(work: str, runs: Sequence[float], limit: float | None, at_most: bool = False) -> Row:
    measured = {"measured": median(runs), "runs": list(runs)}
    return {"kind": "target", "work": work, **measured, "limit": limit, "at_most": at_most}


def across(rule: Callable[[Any], float], runs: Iterable[Sequence[float]]) -> list[float]:
    """One value for each run, from that run's figure in several rows."""
    return list(map(rule, zip(*runs, strict=True)))


def compare(
    session: Session,
    size: int,
    ours: Callable[[], Any],
    rivals: Calls,
    check: Callable[[Any], Any] | None,
    others: Calls | None = None,
    error: Callable[[Any], float] | None = None,
    controls: Calls | None = None,
) -> Row:
    """How many times faster we are than the fastest rival. `check` raises if we are wrong.

    It may return the errors that it found. `controls` are not rivals, but take every turn, and the
    row has each one's times over ours.
    """
    checked: dict[str, float] = {}
    errors, others, controls = {}, others or {}, controls or {}

    def inspect(name: str, result: Any) -> None:
        if check and name == OURS:
            checked.update(check(result) or {})
        if error and name not in controls:
            errors[name] = error(result)

    calls = {OURS: ours, **controls, **rivals, **others}
    times = race(session, calls, size, rivals, others, inspect)
    runs = speed_ups(times, OURS, rivals)
    middle = runs.index(median_low(runs))
    turns = {name: x.runs[middle] for name, x in times.items() if middle < len(x.runs)}
    peer = min(turns.keys() & rivals, key=turns.__getitem__)
    return {
        "runs": runs,
        "measured": runs[middle],
        "peer": peer,
        "middle run": {name: turns[name] for name in (OURS, peer)},
        "seconds": {name: time.seconds for name, time in times.items()},
        "stages": {stage: float(np.sum(x)) for stage, x in times[OURS].stages.items()},
        "errors": errors,
        "checked": checked,
        **{name: speed_ups(times, OURS, [name]) for name in controls},
        **baseline.ratios(session, times, OURS),
    }


def _row(work: Work) -> Row:
    found = work.measure()
    row = figure(work.name, found["runs"], work.limit, work.at_most)
    return {**row, "kind": "work", "group": work.group, **found}


def summaries(
    title: str, members: Sequence[Any], whole: int, limits: Limits, at_most: bool = False
) -> list[Row]:
    """The geometric mean and the worst of some rows' runs, judged only if all `whole` are there."""
    rules: dict[str, Any] = {"geometric mean": geometric_mean, "worst": max if at_most else min}
    count = str(whole)
    if len(members) < whole:
        count, limits = f"only {len(members)}", (None, None)
    return [
        figure(f"{title}: {word} of {count}", across(rule, members), limit, at_most)
        for (word, rule), limit in zip(rules.items(), limits, strict=True)
        if len(members) > 1
    ]


def measure(session: Session, works: Sequence[Work], groups: Mapping[str, Limits]) -> list[Row]:
    """The chosen rows, and then the summaries of those groups."""
    rows = list(session.measure({work.title: partial(_row, work) for work in works}).values())
    for group, limits in groups.items():
        members = [row["runs"] for row in rows if row.get("group") == group]
        rows += summaries(group, members, sum(work.group == group for work in works), limits)
    return rows


def value(row: Row) -> list[str]:
    """The median, and the range of the runs."""
    runs = row.get("runs", [])
    spread = f"{number(min(runs))} to {number(max(runs))}" if len(runs) > 1 else ""
    return [number(row["measured"], row.get("unit", "")), spread]


def verdict(row: Row) -> list[str]:
    if row["limit"] is None:
        return ["", ""]
    met = row["measured"] <= row["limit"] if row["at_most"] else row["measured"] >= row["limit"]
    return [f"{'<=' if row['at_most'] else '>='} {row['limit']:g}", "met" if met else "MISSED"]


def seconds(row: Row) -> tuple[float, float]:
    """Ours and the fastest rival's, in the run that gave the row's figure."""
    found = row.get("middle run") or row["seconds"]
    return found[OURS], found[row["peer"]]


def times(row: Row) -> list[str]:
    """Ours in ms, the fastest rival, and its own."""
    if "peer" not in row:
        return ["", "", ""]
    ours, theirs = (number(time * 1e3) for time in seconds(row))
    return [ours, row["peer"], theirs]
