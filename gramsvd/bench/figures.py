"""Measured figures beside their targets: the rows that most suites record, and their table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import geometric_mean, median, median_low
from typing import Any

import numpy as np

from gramsvd.bench.session import Row, Session
from gramsvd.bench.table import number, render
from gramsvd.bench.timing import Calls, race, speed_ups

OURS = "gramsvd"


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
) -> Row:
    """How many times faster we are than the fastest rival. `check` raises if we are wrong."""
    errors, others = {}, others or {}

    def inspect(name: str, result: Any) -> None:
        if check and name == OURS:
            check(result)
        if error:
            errors[name] = error(result)

    times = race(session, {OURS: ours, **rivals, **others}, size, rivals, others, inspect)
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
    }


def row_of(work: Work) -> Row:
    found = work.measure()
    row = figure(work.name, found["runs"], work.limit, work.at_most)
    return {**row, "kind": "work", "group": work.group, **found}


def measure(
    session: Session,
    works: Sequence[Work],
    groups: Mapping[str, tuple[float, float | None]] | None = None,
) -> list[Row]:
    """The chosen rows. `groups` has the targets for a group's geometric mean and its worst row."""
    rows = list(session.measure({work.title: partial(row_of, work) for work in works}).values())
    for group, limits in (groups or {}).items():
        members = [row["runs"] for row in rows if row.get("group") == group]
        whole = len(members) == sum(work.group == group for work in works)
        if len(members) < 2:
            continue
        rules: dict[str, Callable[[Any], float]] = {"geometric mean": geometric_mean, "worst": min}
        for (word, rule), limit in zip(rules.items(), limits, strict=True):
            name = f"{group}: {word} of {'' if whole else 'only '}{len(members)}"
            rows.append(figure(name, across(rule, members), limit if whole else None))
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


def report(rows: list[Row]) -> str:
    header = ["work", "our ms", "rival", "its ms", "measured", "range", "target", ""]
    lines = [[row["work"], *times(row), *value(row), *verdict(row)] for row in rows]
    return render("Times faster than the fastest rival, unless a unit is given", header, lines)
