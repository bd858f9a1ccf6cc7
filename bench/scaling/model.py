"""Models the benchmark's calls on many cores. `make scaling` builds the library that this needs.

model.c says how. The gains are over the same library's time on one thread, which is real.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from time import perf_counter
from typing import Any

import accounts
import workloads

from gramsvd.bench import machine, record
from gramsvd.bench.session import Row, Session
from gramsvd.bench.table import number, render
from gramsvd.bench.timing import one_setting, warm_free_memory

THREADS = (1, 2, 8, 16, 64)
STAGES = ("gram", "factor", "multiply")
TURN_SECONDS, PROFILE_SECONDS = 0.2, 1.0
WARM_BYTES = 1 << 30


def _turn(call: Callable[[], Any], threads: int) -> Row:
    """The quickest of the calls that fit a turn, and of at least one."""
    best: Row = {"seconds": float("inf")}
    with one_setting("GRAMSVD_NUM_THREADS", str(threads)):
        deadline = perf_counter() + TURN_SECONDS
        while perf_counter() < deadline:
            start = accounts.clock()
            result = call()
            seconds = accounts.clock() - start
            if seconds < best["seconds"]:
                info = getattr(result, "info", getattr(result, "info_", None))
                stages = info.seconds if info and isinstance(info.passes, int) else {}
                best = {"seconds": seconds, **stages}
            del result
    return best


def _measure(session: Session, work: workloads.Workload) -> Row:
    call, options = work.prepare(), session.options
    warm_free_memory(0 if session.quick else WARM_BYTES)
    turns = [[_turn(call, threads) for threads in options.threads] for _ in range(session.runs)]
    row: Row = {"group": work.group, "work": work.title, "times": {}}
    for threads, runs in zip(options.threads, zip(*turns, strict=True), strict=True):
        row["times"][str(threads)] = min(runs, key=lambda turn: turn["seconds"])
    if accounts.is_modelled():
        calls = min(int(PROFILE_SECONDS / row["times"]["1"]["seconds"]) + 1, 50)
        with one_setting("GRAMSVD_NUM_THREADS", str(options.profile)):
            found = accounts.losses(call, options.profile, 1 if session.quick else calls)
        row["serial"], row["uneven"] = (dict(x.most_common(options.places)) for x in found)
        row["all serial"] = sum(found[0].values())
    return row


def _real_times(python: Path, rows: list[Row], quick: bool) -> None:
    """The same calls in an ordinary build, on one and two threads."""
    command = [str(python), __file__, "--threads", "1", "2", "--dump", *["--quick"] * quick]
    command += [word for row in rows for word in ("--only", row["work"])]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, stdout=subprocess.PIPE, env=environment, check=True)
    real = {row["work"]: row["times"] for row in json.loads(done.stdout)}
    for row in rows:
        row["real"] = {threads: turn["seconds"] for threads, turn in real[row["work"]].items()}


def gain(row: Row, threads: str) -> float:
    return row["times"]["1"]["seconds"] / row["times"][threads]["seconds"]


def _milliseconds(seconds: Iterable[float]) -> str:
    return ", ".join(number(1e3 * x) for x in seconds)


def report(rows: list[Row], profiled: int) -> str:
    many, lines = [x for x in rows[0]["times"] if x != "1"], []
    for row in rows:
        stages = [
            row["times"][x] for x in ("1", str(profiled)) if "gram" in row["times"].get(x, ())
        ]
        cells = [_milliseconds(turn[stage] for stage in STAGES) for turn in stages]
        gains = [number(gain(row, x)) for x in many]
        alone = _milliseconds([row["times"]["1"]["seconds"]])
        lines.append([row["work"], alone, *gains, *[*cells, "", ""][:2]])
    wide = [row for row in rows if row["group"] in workloads.WIDE_GROUPS]
    rules: dict[str, Callable[[Any], float]] = {"geometric mean": geometric_mean, "worst": min}
    for name, rule in rules.items() if wide else ():
        figures = [number(rule([gain(row, x) for row in wide])) for x in many]
        lines.append([f"{name} of {len(wide)} with 300 or more columns", "", *figures, "", ""])
    header = ["work", "ms on 1", *many, "gram, factor, multiply on 1", f"on {profiled}"]
    text = [render("Modelled gain on so many cores", header, lines)]
    for key, title in {"serial": "Serial time", "uneven": "Time lost in shared jobs"}.items():
        text.append(f"{title} on {profiled} cores, ms")
        for row in rows:
            total = f" ({_milliseconds([row['all serial']])} in all)" if key == "serial" else ""
            places = "; ".join(f"{x} {1e3 * seconds:.2g}" for x, seconds in row[key].items())
            text.append(f"{row['work']}{total}\n    {places}")
        text.append("")
    if "real" in rows[0]:
        checked = [
            [row["work"], *(number(row["times"][x]["seconds"] / row["real"][x]) for x in "12")]
            for row in rows
        ]
        means = (geometric_mean(float(line[i]) for line in checked) for i in (1, 2))
        checked.append(["geometric mean", *map(number, means)])
        text.append(
            render("The model's time over that of real threads", ["work", "1", "2"], checked)
        )
    return "\n".join(text)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", action="append", metavar="TEXT", help="the rows whose name holds it; repeatable")
    add("--threads", type=int, nargs="+", default=THREADS, help="the first must be 1")
    add("--profile", type=int, default=16, metavar="P", help="where to show stages and losses")
    add("--places", type=int, default=6, metavar="N", help="how many losses to show")
    add("--runs", type=int, metavar="N", help="take the best of so many turns; 3 by default")
    add("--quick", action="store_true", help="small sizes, only to see that the tool works")
    add("--real", type=Path, metavar="PYTHON", help="check against this one's ordinary gramsvd")
    add("--json", type=Path, metavar="FILE", help="save the results")
    add("--dump", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args(namespace=argparse.Namespace(suite="scaling"))
    if options.threads[0] != 1 or (options.real and 2 not in options.threads):
        parser.error("--threads must start with 1, and with --real must hold 2")
    if not (options.dump or accounts.is_modelled()):
        parser.error("this gramsvd was built without the model; run `make scaling`")
    return options


def main() -> None:
    options = _options()
    session = Session(options)
    plan = {work.title: partial(_measure, session, work) for work in workloads.every(session)}
    rows = list(session.measure(plan).values())
    if options.dump:
        json.dump(rows, sys.stdout)
        return
    if options.real:
        _real_times(options.real, rows, options.quick)
    if options.json:
        settings = {"quick": options.quick, "runs": session.runs, "profiled": options.profile}
        results = record.new("scaling", settings, machine.describe(), rows, session.notes)
        record.save(results, options.json)
    print(report(rows, options.profile))
    for note in session.notes:
        print(f"Note: {note}.")


if __name__ == "__main__":
    main()
