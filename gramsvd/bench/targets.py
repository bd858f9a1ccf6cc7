"""The project's speed targets, each as a ratio within this run."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np

from gramsvd import svd
from gramsvd._core import runtime
from gramsvd._types import Array
from gramsvd.bench import peers
from gramsvd.bench.machine import Roofline
from gramsvd.bench.matrices import Spec, paper_grid, patches, photograph, verify
from gramsvd.bench.session import Row, Session
from gramsvd.bench.speed import rival_seconds, roofline_text
from gramsvd.bench.table import number, render
from gramsvd.bench.timing import one_setting, race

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
TALL_TARGETS = dict(zip(KINDS, (10, 7, 4, 4, 8, 4), strict=False))
EVERY_CELL_TARGETS = {"float32, Gaussian": 1.5, "float32, graded": 1, "float64, graded": 1}


def _is_tall(m: int, n: int) -> bool:
    return m >= 2048 * n


def _cell(session: Session, work: str, a: Array) -> Row:
    errors, found = verify(a, svd(a)), peers.available(session, a.dtype)
    rivals = peers.on_matrix({name: found[name] for name in peers.RIVALS if name in found}, a)
    times = race({"ours": partial(svd, a), **rivals}, session.quick, a, rivals)
    return {
        "kind": "cell",
        "work": work,
        "m": a.shape[0],
        "n": a.shape[1],
        "ours": {**times["ours"].stages, "total": times["ours"].seconds},
        "peers": {name: times[name].seconds for name in rivals},
        "errors": errors,
    }


def speed_up(cell: Row) -> float:
    return rival_seconds(cell) / cell["ours"]["total"]


def _target(work: str, measured: float, limit: float | None, at_most: bool = False) -> Row:
    return {
        "kind": "target",
        "work": work,
        "measured": measured,
        "limit": limit,
        "at_most": at_most,
    }


def _grid(session: Session) -> list[Row]:
    plan = [
        (work, replace(spec, m=m, n=n))
        for work, spec in KINDS.items()
        for m, n in paper_grid(session.quick)
        if _is_tall(m, n) or work in EVERY_CELL_TARGETS
        if not session.quick or (n == 16 and m < 2**16)
    ]
    cells = [_cell(session, work, spec.make()) for work, spec in session.progress(plan, "grid")]
    tall, rows = [cell for cell in cells if _is_tall(cell["m"], cell["n"])], []
    for work, limit in TALL_TARGETS.items():
        mean = geometric_mean(speed_up(cell) for cell in tall if cell["work"] == work)
        rows.append(_target(f"{work}, tall cells", mean, limit))
    plain = [cell for cell in tall if cell["work"] == "float32, Gaussian"]
    mean = geometric_mean(cell["peers"]["gesdd"] / cell["ours"]["total"] for cell in plain)
    rows.append(_target("float32, Gaussian, tall cells, against gesdd", mean, 10))
    for work, least in EVERY_CELL_TARGETS.items():
        worst = min(speed_up(cell) for cell in cells if cell["work"] == work)
        rows.append(_target(f"{work}, worst cell", worst, least))
    return cells + rows


def _other_shapes(session: Session) -> list[Row]:
    shapes = [(100_000, 3), (4096, 192)] if session.quick else [(4_000_000, 3), (131_072, 768)]
    plan: list[tuple[str, Callable[[], Array], int]] = [
        (f"float32, {m} x {n}", Spec(m, n).make, 3) for m, n in shapes
    ]
    if session.has("sklearn", "the photograph") and session.has("PIL", "the photograph"):
        step = 16 if session.quick else 1
        plan.append(("photograph patches", lambda: patches(photograph())[::step].copy(), 7))
    rows = []
    for work, make, limit in session.progress(plan, "shapes"):
        cell = _cell(session, work, make())
        rows += [cell, _target(work, speed_up(cell), limit)]
    tiny = Spec(64, 4).make()
    ratio = _ratio(session, tiny, partial(peers.lapack("gesdd"), tiny), partial(svd, tiny))
    return [*rows, _target("float32, 64 x 4, against scipy.linalg.svd", ratio, 1)]


def _roofline(session: Session) -> list[Row]:
    roofline, rows, stages = Roofline(session.quick), [], {}
    for n in (64, 128):
        a = Spec(n * (256 if session.quick else 16384), n).make()
        calls = {"fresh": partial(svd, a), "out": partial(svd, a, out=np.zeros_like(a))}
        roofline.measure()
        times = race(calls, session.quick, a)
        stages[a.shape] = {
            "gram": min(time.stages["gram"] for time in times.values()),
            "multiply": times["fresh"].stages["multiply"],
            "multiply into out": times["out"].stages["multiply"],
        }
    for (m, n), seconds in stages.items():
        floors = roofline.floors(m, n, "float32")
        for stage, time in seconds.items():
            share, limit = floors[stage.split()[0]] / time, 0.75 if stage in floors else None
            rows.append(_target(f"share of roofline, {stage}, n = {n}", share, limit))
    return [*rows, roofline.rates()]


def _ratio(
    session: Session, a: Array, slower: Callable[[], Any], faster: Callable[[], Any]
) -> float:
    times = race({"slower": slower, "faster": faster}, session.quick, a)
    return times["slower"].seconds / times["faster"].seconds


def _with_kernels(name: str, a: Array) -> Any:
    with one_setting("GRAMSVD_KERNELS", name):
        return svd(a)


def _evenness(session: Session) -> list[Row]:
    """Our time against our own: across layouts, widths, heights and kernel sets."""
    m, rows = 2**13 if session.quick else 2**18, []
    orders = {}
    for n in session.progress((16, 32, 64, 128), "orders"):
        a = Spec(m, n).make()
        orders[n] = _ratio(session, a, partial(svd, np.asfortranarray(a)), partial(svd, a))
    n = max(orders, key=orders.__getitem__)
    rows.append(_target(f"Fortran over C order, worst (n = {n})", orders[n], 1.2, at_most=True))

    widths: dict[str, float] = {}
    for top in session.progress([32] if session.quick else range(32, 129, 16), "widths"):
        calls = {str(n): partial(svd, a := Spec(m, n).make()) for n in range(top - 15, top + 1)}
        times = race(calls, session.quick, a)
        widths |= {n: times[n].seconds / times[str(top)].seconds for n in calls}
    worst = max(widths, key=widths.__getitem__)
    work = f"n over the next multiple of 16, worst (n = {worst})"
    rows.append(_target(work, widths[worst], 1.2, at_most=True))

    a = Spec(10 * m, 64).make()
    ratio = _ratio(session, a, partial(svd, a), partial(svd, a[:m]))
    rows.append(_target("ten times the rows, n = 64", ratio, 11, at_most=True))

    for name in runtime.available_kernels()[:-2]:  # all but generic and blas
        ratios = [
            _ratio(session, a, partial(_with_kernels, "blas", a), partial(_with_kernels, name, a))
            for a in (Spec(m, n).make() for n in orders)
        ]
        rows.append(_target(f"{name} kernels against the blas set, worst n", min(ratios), 1))
    return rows


def run(session: Session) -> list[Row]:
    return [row for part in (_grid, _other_shapes, _roofline, _evenness) for row in part(session)]


def _verdict(row: Row) -> list[str]:
    if row["limit"] is None:
        return ["", ""]
    met = row["measured"] <= row["limit"] if row["at_most"] else row["measured"] >= row["limit"]
    return [f"{'<=' if row['at_most'] else '>='} {row['limit']:g}", "met" if met else "MISSED"]


def report(rows: list[Row]) -> str:
    grid = [row for row in rows if row["kind"] == "cell" and row["work"] in KINDS]
    ratios = {(cell["m"], cell["n"], cell["work"]): speed_up(cell) for cell in grid}
    cells = [
        [f"{m} x {n}", *(number(ratios.get((m, n, work))) for work in KINDS)]
        for m, n in dict.fromkeys(key[:2] for key in ratios)
    ]
    header = ["shape", *(work.replace("float", "f").replace(",", "") for work in KINDS)]
    targets = [
        [row["work"], number(row["measured"]), *_verdict(row)]
        for row in rows
        if row["kind"] == "target"
    ]
    return "\n".join(
        [
            render("Times faster than the fastest of gesdd, gejsv and MKL", header, cells),
            render("Targets", ["work", "measured", "target", ""], targets),
            *(roofline_text(row) for row in rows if row["kind"] == "roofline"),
        ]
    )
