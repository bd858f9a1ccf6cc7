"""The project's speed targets, each as a ratio within this run."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from statistics import geometric_mean, median
from typing import Any

import numpy as np

from gramsvd._core import runtime
from gramsvd._types import Array
from gramsvd.bench import baseline, calls, checks, contests, datasets, peers, runner
from gramsvd.bench.figures import OURS, across, figure, value, verdict
from gramsvd.bench.machine import Roofline
from gramsvd.bench.matrices import COLUMNS, Spec, paper_grid
from gramsvd.bench.runner import Contest, Workload
from gramsvd.bench.session import Row, Session
from gramsvd.bench.speed import rival_seconds, roofline_text
from gramsvd.bench.table import number, render_all
from gramsvd.bench.timing import CLOSE, best_time, race

BESIDE_LAPACK = replace(contests.SAMPLED_SVD, rivals=peers.svds(*peers.RIVALS))
# From this many entries, the rivals first try an eighth of the rows.
HUGE = 2**28

KINDS = {
    "float32, Gaussian": Spec(0, 0),
    "float32, cond 1e3": Spec(0, 0, cond_b=1e3),
    "float32, cond 1e6": Spec(0, 0, cond_b=1e6),
    "float32, singular": Spec(0, 0, singular=True),
    "float64, Gaussian": Spec(0, 0, "float64"),
    "float64, cond 1e6": Spec(0, 0, "float64", cond_b=1e6),
    "float32, graded": Spec(0, 0, cond_b=1e3, cond_d=1e6),
    "float64, graded": Spec(0, 0, "float64", cond_b=1e3, cond_d=1e6),
}
PLAIN = "float32, Gaussian"
TALL_TARGETS = dict(zip(KINDS, (10, 7, 4, 4, 8, 4), strict=False))
EVERY_CELL_TARGETS = {"float32, Gaussian": 1.5, "float32, graded": 1, "float64, graded": 1}


def _is_tall(m: int, n: int) -> bool:
    return m >= 2048 * n


def _slow_rivals(session: Session, spec: Spec, needed: str) -> list[str]:
    sample = peers.by_columns(replace(spec, m=spec.m // 8).make())
    trials = peers.ready(session, BESIDE_LAPACK.rivals, sample)
    seconds = {name: best_time(call, 0, 2 * sample.nbytes).seconds for name, call in trials.items()}
    slow = [x for x in trials if seconds[x] > CLOSE * min(seconds.values()) and x != needed]
    for name in slow:
        session.note(
            f"{name} was skipped at {spec.m} x {spec.n} in {spec.dtype}: on an eighth of the "
            f"rows it took over {CLOSE} times as long as the fastest rival"
        )
    return slow


def _cell(session: Session, work: str, spec: Spec) -> list[Row]:
    needed = "gesdd" if work == PLAIN else ""
    slow = _slow_rivals(session, spec, needed) if spec.m * spec.n >= HUGE else []
    rivals = peers.svds(*(name for name in peers.RIVALS if name not in slow))
    row = runner.measure(session, Workload(work, spec, replace(BESIDE_LAPACK, rivals=rivals)))
    seconds = row.pop("seconds")
    ours = row.pop("stages") | {"total": seconds.pop(OURS)}
    theirs = {name: seconds[name] for name in rivals if name in seconds}
    return [row | {"kind": "cell", "ours": ours, "peers": theirs, "errors": row.pop("checked")}]


def speed_up(cell: Row) -> float:
    return median(cell.get("runs") or [rival_seconds(cell) / cell["ours"]["total"]])


def _shapes(session: Session) -> list[tuple[int, int]]:
    shapes = paper_grid(session.quick)
    return [(m, n) for m, n in shapes if not session.quick or (n == 16 and m < 2**16)]


def _summaries(session: Session, rows: list[Row]) -> list[Row]:
    """Each needs all of its cells."""
    shapes, found = _shapes(session), []
    for work in KINDS:
        cells = [row for row in rows if row["kind"] == "cell" and row["work"] == work]
        tall, name = [x for x in cells if _is_tall(x["m"], x["n"])], f"{work}, tall cells"
        if len(tall) < sum(_is_tall(*shape) for shape in shapes):
            continue
        means = across(geometric_mean, (cell["runs"] for cell in tall))
        found.append(figure(name, means, TALL_TARGETS.get(work)))
        if work == PLAIN:
            mean = geometric_mean(cell["peers"]["gesdd"] / cell["ours"]["total"] for cell in tall)
            found.append(figure(f"{name}, against gesdd", [mean], 10))
        if all(ratios := [cell.get(baseline.NAME, []) for cell in tall]):
            found.append(figure(f"{name}, against the baseline", across(geometric_mean, ratios), 1))
            found.append(figure(f"{name}, against the baseline, worst", min(ratios, key=median), 1))
        if work in EVERY_CELL_TARGETS and len(cells) == len(shapes):
            worst = min(cells, key=speed_up)["runs"]
            found.append(figure(f"{work}, worst cell", worst, EVERY_CELL_TARGETS[work]))
    return found


def _roofline(session: Session) -> list[Row]:
    roofline, rows, stages = Roofline(session.quick), [], {}
    for n in (64, 128):
        a = Spec(n * (256 if session.quick else 16384), n).make()
        variants = {"fresh": calls.SVD(a), "out": calls.svd_into_out(a)}
        roofline.measure()
        times = race(session, variants, a.nbytes)
        stages[a.shape] = {
            "gram": min(time.stages["gram"] for time in times.values()),
            "multiply": times["fresh"].stages["multiply"],
            "multiply into out": times["out"].stages["multiply"],
        }
    for (m, n), seconds in stages.items():
        floors = roofline.floors(m, n, "float32")
        for stage, time in seconds.items():
            share, limit = floors[stage.split()[0]] / time, 0.75 if stage in floors else None
            rows.append(figure(f"share of roofline, {stage}, n = {n}", [share], limit))
    return [*rows, roofline.rates()]


def _first_columns(n: int, a: Array) -> calls.Timed:
    return calls.SVD(a[:, :n].copy())


def _other_targets(session: Session) -> Iterator[tuple[str, float, bool, list[Workload]]]:
    """Each one's name, limit, whether that is a maximum, and the rows whose worst must meet it."""

    def beside_itself(n: int, spec: Spec, rival: calls.Call, **changes: Any) -> Workload:
        contest = replace(BESIDE_LAPACK, rivals={"our own": rival}, for_peers=np.asarray)
        return Workload(f"n = {n}", spec, replace(contest, **changes))

    for m, n in [(100_000, 3), (4096, 192)] if session.quick else [(4_000_000, 3), (131_072, 768)]:
        yield f"float32, {m} x {n}", 3, False, [Workload("", Spec(m, n), BESIDE_LAPACK)]
    patches = datasets.PATCHES.sized(2**14, 64) if session.quick else datasets.PATCHES
    yield "photograph patches", 7, False, [Workload("", patches, BESIDE_LAPACK)]
    tiny = Workload("", Spec(64, 4), Contest(calls.SVD, peers.svds("gesdd"), checks.verify))
    yield "float32, 64 x 4, against scipy.linalg.svd", 1, False, [tiny]

    m, widths = (2**13, range(17, 33)) if session.quick else (2**18, range(17, 129))
    rows = [beside_itself(n, Spec(m, n), calls.SVD, for_peers=peers.by_columns) for n in COLUMNS]
    yield "Fortran over C order", 1.2, True, rows
    rows = [beside_itself(n, Spec(m, n + -n % 16), partial(_first_columns, n)) for n in widths]
    yield "n over the next multiple of 16", 1.2, True, rows
    taller = beside_itself(64, Spec(m, 64), lambda a: calls.SVD(Spec(10 * m, 64).make()))
    yield "ten times the rows, n = 64", 11, True, [taller]
    for name in runtime.available_kernels()[:-2]:  # all but generic and blas
        ours, blas = (partial(calls.svd_with_kernels, kernels) for kernels in (name, "blas"))
        rows = [beside_itself(n, Spec(m, n), blas, call=ours) for n in COLUMNS]
        yield f"{name} kernels against the blas set", 1, False, rows


def _worst(
    session: Session, name: str, limit: float, at_most: bool, workloads: list[Workload]
) -> list[Row]:
    rows = [runner.measure(session, workload) for workload in workloads]
    row = (max if at_most else min)(rows, key=lambda row: row["measured"])
    name += f", worst ({row['work']})" if len(rows) > 1 else ""
    return [row | figure(name, row["runs"], limit, at_most)]


def run(session: Session) -> list[Row]:
    plan: dict[str, Callable[[], list[Row]]] = {}
    for (work, kind), (m, n) in product(KINDS.items(), _shapes(session)):
        if _is_tall(m, n) or work in EVERY_CELL_TARGETS:
            name = f"{work}, {'tall cells, ' if _is_tall(m, n) else ''}{m} x {n}"
            plan[name] = partial(_cell, session, work, replace(kind, m=m, n=n))
    plan |= {target[0]: partial(_worst, session, *target) for target in _other_targets(session)}
    plan["share of roofline"] = partial(_roofline, session)
    rows = [row for found in session.measure(plan).values() for row in found]
    return _summaries(session, rows) + rows


def report(rows: list[Row]) -> str:
    grid = [row for row in rows if row["kind"] == "cell" and row["work"] in KINDS]
    ratios = {(cell["m"], cell["n"], cell["work"]): speed_up(cell) for cell in grid}
    works = list(dict.fromkeys(cell["work"] for cell in grid))
    cells = [
        [f"{m} x {n}", *(number(ratios.get((m, n, work))) for work in works)]
        for m, n in dict.fromkeys(key[:2] for key in ratios)
    ]
    header = ["shape", *(work.replace("float", "f").replace(",", "") for work in works)]
    targets = [[row["work"], *value(row), *verdict(row)] for row in rows if row["kind"] == "target"]
    tables = [
        ("Times faster than the fastest of gesdd, gejsv and MKL", header, cells),
        ("Targets", ["work", "measured", "range", "target", ""], targets),
    ]
    rates = (roofline_text(row) for row in rows if row["kind"] == "roofline")
    return "\n".join([render_all(tables), *rates])
