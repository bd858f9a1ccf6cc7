"""The errors of each method on the paper's family, in both precisions."""

import warnings
from functools import partial

import numpy as np

from gramsvd import AccuracyWarning, svd, testing
from gramsvd.bench import matrices, peers
from gramsvd.bench.session import Row, Session
from gramsvd.bench.table import Table, number, render_all

METHODS: dict[str, peers.Peer] = {
    **{method: partial(svd, method=method) for method in matrices.METHODS},
    "LAPACK gejsv": peers.gejsv,
    "LAPACK gesvd": peers.lapack("gesvd"),
    "LAPACK gesdd": peers.lapack("gesdd"),
}
MEASURES = {"values": "relative error of a singular value", "u": "||U^T U - I||"}


def _measure(case: testing.Case) -> Row:
    a = case.a
    if a.dtype == np.float32:
        exact = peers.gejsv(a.astype(np.float64))[1]  # as in the paper
    else:
        exact = testing.exact_singular_values(a)
    errors: dict[str, dict[str, float | None]] = {measure: {} for measure in MEASURES}
    for name, method in METHODS.items():
        try:
            u, s, _ = method(a)
            found = [testing.value_error(s, exact), testing.orthogonality(u)]
        except np.linalg.LinAlgError:
            found = [np.inf, np.inf]
        for measure, error in zip(MEASURES, found, strict=True):
            errors[measure][name] = float(f"{error:.3g}")
    return {"dtype": a.dtype.name, "cond_b": case.cond_b, "cond_d": case.cond_d, **errors}


def run(session: Session) -> list[Row]:
    rows = []
    with_flint = session.has("flint", "float64, whose reference needs it")
    for dtype in session.chosen(["float32", "float64"] if with_flint else ["float32"]):
        cases = list(testing.paper_family(dtype, *((128, 8) if session.quick else ())))
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            rows += [_measure(case) for case in session.progress(cases, dtype)]
    return rows


def _worst(rows: list[Row], measure: str, method: str) -> str:
    errors = [row[measure][method] for row in rows]
    answered = [error for error in errors if error is not None]
    return number(max(answered, default=None)) + ("*" if None in errors else "")


def tables(rows: list[Row]) -> list[Table]:
    conds, found = sorted({row["cond_b"] for row in rows}), []
    header = ["cond(B) =", *(f"{cond:.0e}" for cond in conds)]
    for dtype in sorted({row["dtype"] for row in rows}):
        groups = [[r for r in rows if (r["dtype"], r["cond_b"]) == (dtype, c)] for c in conds]
        for measure, meaning in MEASURES.items():
            lines = [
                [name, *(_worst(group, measure, name) for group in groups)] for name in METHODS
            ]
            found.append((f"{dtype}: worst {meaning}, in units of u", header, lines))
    return found


def report(rows: list[Row]) -> str:
    return render_all(tables(rows)) + "\n* It broke down on some of these."
