"""PCA and least squares beside scikit-learn and SciPy, each with its error."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from gramsvd import lstsq, testing
from gramsvd._optional import require
from gramsvd._types import Array
from gramsvd.bench import figures, peers
from gramsvd.bench.matrices import Spec
from gramsvd.bench.session import Row, Session
from gramsvd.bench.table import number, render

ILL_CONDITIONED = 1e6
DISTINCT_ROWS = 4096


def _repeated(rows: Array, m: int) -> Array:
    """The rows and their negatives in turn. The mean is then exactly zero, and the exact answers
    follow from those for the few distinct rows."""
    return np.concatenate([rows, -rows] * (m // len(rows) // 2))


def _pca(session: Session, m: int, spec: Spec, solver: str) -> Row:
    rows = spec.make()
    x, exact = _repeated(rows, m), testing.exact_singular_values(rows) * np.sqrt(m // len(rows))
    theirs = import_module("sklearn.decomposition").PCA(svd_solver=solver)
    ours = import_module("gramsvd.sklearn").PCA()

    def error(pca: Any) -> float:
        return testing.value_error(pca.singular_values_, exact)

    rivals = {solver: partial(theirs.fit, x)}
    return figures.compare(session, x.nbytes, partial(ours.fit, x), rivals, None, error=error)


def _exact_solution(a: Array, b: Array) -> Array:
    flint = require("flint", "bench")
    with flint.ctx.workprec(256):
        left, right = flint.arb_mat(a.tolist()), flint.arb_mat(b[:, None].tolist())
        x = (left.transpose() * left).solve(left.transpose() * right)
        return np.array([entry.mid().str(25, radius=False) for entry in x.entries()], np.longdouble)


def _least_squares(session: Session, m: int, spec: Spec) -> Row:
    rows = spec.make()
    noise = np.random.default_rng(1).standard_normal(len(rows))
    side = (rows.mean(axis=1) + noise / 8).astype(rows.dtype)
    a, b, exact = _repeated(rows, m), _repeated(side, m), _exact_solution(rows, side)

    def error(result: Any) -> float:
        relative = float(np.linalg.norm(result[0] - exact) / np.linalg.norm(exact))
        return relative / testing.roundoff(a.dtype)

    rivals = peers.least_squares(a, b)
    return figures.compare(session, a.nbytes, partial(lstsq, a, b), rivals, None, error=error)


def run(session: Session) -> list[Row]:
    require("flint", "bench")
    m, n = (2**16, 16) if session.quick else (2**20, 64)
    plan: dict[str, Callable[[], Row]] = {}
    for dtype in ("float32", "float64"):
        easy, hard = Spec(DISTINCT_ROWS, n, dtype), Spec(DISTINCT_ROWS, n, dtype, ILL_CONDITIONED)
        if session.has("sklearn", "PCA"):
            name = f"PCA.fit, {dtype}"
            plan[f"{name}, Gaussian"] = partial(_pca, session, m, easy, "covariance_eigh")
            plan[f"{name}, cond {hard.cond_b:.0e}"] = partial(_pca, session, m, hard, "full")
        plan[f"lstsq, {dtype}, Gaussian"] = partial(_least_squares, session, m, easy)
    return [{"work": work, **row, "m": m, "n": n} for work, row in session.measure(plan).items()]


HEADER = ["work", "our ms", "rival", "its ms", "faster", "our error", "its error"]


def lines(rows: list[Row]) -> list[list[str]]:
    found = []
    for row in rows:
        ours, theirs = figures.seconds(row)
        errors = [number(row["errors"][name]) for name in (figures.OURS, row["peer"])]
        found.append([row["work"], *figures.times(row), number(theirs / ours), *errors])
    return found


def report(rows: list[Row]) -> str:
    title = f"{rows[0]['m']} x {rows[0]['n']}; errors are relative, in units of u"
    return render(title, HEADER, lines(rows))
