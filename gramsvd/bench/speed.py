"""Our five methods beside their peers, with each pass as a share of the roofline."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from gramsvd import AccuracyWarning, svd
from gramsvd._types import Array
from gramsvd.bench import baseline, calls, files, peers
from gramsvd.bench.checks import verify
from gramsvd.bench.machine import Roofline
from gramsvd.bench.matrices import METHODS, Spec, paper_grid
from gramsvd.bench.session import Row, Session
from gramsvd.bench.table import number, render
from gramsvd.bench.timing import race, speed_ups


def _finite(name: str, result: Any) -> None:
    if not np.isfinite(np.asarray(result[1])).all():
        raise ArithmeticError("its singular values are not finite")


def _measure(session: Session, a: Array) -> Row:
    ours, errors = {}, {}
    for method in METHODS if a.dtype.kind == "f" else ["auto"]:
        try:
            errors[method] = verify(a, svd(a, method=method), method)
            ours[f"gramsvd {method}"] = partial(svd, a, method=method)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            # The named methods promise nothing on a user's matrix, which may be past their range.
            if method == "auto" or (type(error) is ArithmeticError and not session.options.data):
                raise
            session.note(f"{a.shape[0]} x {a.shape[1]}: {error}")
    theirs = peers.ready(session, peers.SVDS, peers.by_columns(a))
    theirs["NumPy Gram"] = partial(peers.numpy_gram, a)
    earlier = baseline.contender(session, a.nbytes, calls.SVD, a)
    rivals, others = theirs.keys() & peers.RIVALS, theirs.keys() - peers.RIVALS
    times = race(session, ours | earlier | theirs, a.nbytes, rivals, others, _finite)
    return {
        "kind": "cell",
        "m": a.shape[0],
        "n": a.shape[1],
        "dtype": a.dtype.name,
        "order": "C" if a.flags.c_contiguous else "F",
        "ours": {
            name.split()[1]: {**times[name].stages, "total": times[name].seconds} for name in ours
        },
        "peers": {name: times[name].seconds for name in theirs if name in times},
        "runs": speed_ups(times, "gramsvd auto", rivals),
        "errors": errors,
        **baseline.ratios(session, times, "gramsvd auto"),
    }


def run(session: Session) -> list[Row]:
    options, roofline = session.options, Roofline(session.quick)

    def cell(spec: Spec | None) -> Row:
        a = spec.make() if spec else files.load(options.data, options.dtype, session.note)
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            row = _measure(session, np.asarray(a, order=options.order))
        if not (session.quick and roofline.flops):
            roofline.measure()
        return row | {"cond_b": spec and spec.cond_b, "cond_d": spec and spec.cond_d}

    settings = options.dtype or "float32", options.cond or 1, options.cond_d or 1
    shapes = options.shape or paper_grid(session.quick)
    plan = {f"{m} x {n}": partial(cell, Spec(m, n, *settings)) for m, n in shapes}
    if options.data:
        plan = {str(options.data): partial(cell, None)}
    rows = list(session.measure(plan).values())
    for row in rows:
        floors = roofline.floors(row["m"], row["n"], row["dtype"])
        auto = row["ours"]["auto"]
        row["roofline"] = {x: floors[x] / (auto[x] or float("inf")) for x in ("gram", "multiply")}
    return [*rows, roofline.rates()]


def rival_seconds(row: Row) -> float:
    return min(seconds for name, seconds in row["peers"].items() if name in peers.RIVALS)


def roofline_text(rates: Row) -> str:
    return (
        f"Roofline: {rates['flops'] / 1e9:.0f} GFLOP/s in float64; {rates['read'] / 1e9:.1f} GB/s "
        f"read, {rates['copy'] / 1e9:.1f} copied, {rates['fresh_copy'] / 1e9:.1f} into new memory."
    )


def report(rows: list[Row]) -> str:
    *cells, rates = rows
    names, others = METHODS, list(dict.fromkeys(name for row in cells for name in row["peers"]))
    ours, theirs = [], []
    for row in cells:
        shape, auto = f"{row['m']} x {row['n']}", row["ours"]["auto"]
        totals = [
            row["ours"][name]["total"] * 1e3 if name in row["ours"] else None for name in names
        ]
        shares = [number(100 * row["roofline"][stage], "%") for stage in ("gram", "multiply")]
        ours.append([shape, *map(number, totals), *shares])
        rivals = row["peers"].get("gesdd"), rival_seconds(row)
        ratios = [number(seconds and seconds / auto["total"], "x") for seconds in rivals]
        times = [number(row["peers"][x] * 1e3 if x in row["peers"] else None) for x in others]
        theirs.append([shape, *times, *ratios])
    kind = f"{cells[0]['dtype']}, {cells[0]['order']} order"
    parts = [
        render(
            f"gramsvd, ms ({kind}), and the passes of auto as shares of the roofline",
            ["shape", *names, "Gram pass", "U pass"],
            ours,
        ),
        render(
            "Peers, ms, and how many times faster auto is",
            ["shape", *others, "than gesdd", "than best LAPACK"],
            theirs,
        ),
    ]
    if tall := [row for row in cells if row["m"] >= 2048 * row["n"] and "gesdd" in row["peers"]]:
        logs = [np.log(row["peers"]["gesdd"] / row["ours"]["auto"]["total"]) for row in tall]
        parts.append(
            f"Geometric mean over the {len(tall)} shapes with m/n >= 2048: "
            f"{np.exp(np.mean(logs)):.1f} times faster than gesdd."
        )
    return "\n".join([*parts, roofline_text(rates)])
