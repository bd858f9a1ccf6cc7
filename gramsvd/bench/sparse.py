"""What statistics asks of an SVD: sparse input, weights, centring and regression."""

from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse

from gramsvd import svd
from gramsvd._optional import require
from gramsvd.bench import checks, contests, datasets, figures, memory, pca
from gramsvd.bench.figures import Work, compare
from gramsvd.bench.matrices import Spec
from gramsvd.bench.session import Row, Session

REPEATS = 20
PCA_TARGETS = {(30_000, 2000): 3, (150_000, 600): 8}

report = figures.report


def _pca(session: Session, m: int, n: int) -> Row:
    x, k = datasets.sparse_counts(m, n), pca.components(session)
    rivals = {name: partial(pca.theirs(k, name).fit, x) for name in ("arpack", "covariance_eigh")}
    return pca.fit(session, x, partial(pca.ours(k).fit, x), rivals, {})


def _memory(m: int, n: int) -> Row:
    """The matrix repeats one block, from which its own values follow."""
    block = datasets.sparse_counts(m // REPEATS, n)
    x = scipy.sparse.vstack([block] * REPEATS, "csr")
    used, result = memory.peak(partial(svd, x, k=10, center=True))
    s = result.S.astype(float) / np.sqrt(REPEATS)
    checks.Leading(block, 10).verify(s, result.Vh, result.info.cond)
    return {"runs": [used / 1e6], "unit": " MB"}


def _weighted(session: Session, spec: Spec) -> Row:
    a, weights = spec.make(), np.random.default_rng(1).uniform(0.5, 2, spec.m)
    ours, check = partial(svd, a, weights=weights), partial(checks.verify, a, weights=weights)
    return compare(session, a.nbytes, ours, {"plain svd": partial(svd, a)}, check)


def _standardised(session: Session, spec: Spec) -> Row:
    a = spec.make()
    centred = a - a.mean(axis=0, dtype=float)
    ours = partial(svd, a, center=True, scale=True)
    check = partial(checks.verify, centred / centred.std(axis=0))
    return compare(session, a.nbytes, ours, {"plain svd": partial(svd, a)}, check)


def _regression(session: Session, spec: Spec) -> Row:
    x = spec.make()
    y = contests.response(x) + 3
    ours, theirs = (
        partial(import_module(module).LinearRegression().fit, x, y)
        for module in ("gramsvd.sklearn", "sklearn.linear_model")
    )

    def check(model: Any) -> None:
        design = np.column_stack([x, np.ones_like(y)])
        checks.verify_solution(design, y, np.append(model.coef_, model.intercept_))

    return compare(session, x.nbytes, ours, {pca.DEFAULT: theirs}, check)


def run(session: Session) -> list[Row]:
    require("sklearn", "bench")
    works, kind = [], f"CSR, {datasets.DENSITY:.0%} nonzero"
    for shape, limit in PCA_TARGETS.items():
        m, n = session.shape(*shape)
        works.append(Work(f"PCA.fit, {kind}, {m} x {n}", partial(_pca, session, m, n), limit))
    m, n = session.shape(400_000, 1000)
    name, measure = (
        f"memory, k=10, {kind}, {m} x {n}",
        partial(memory.in_new_process, _memory, m, n),
    )
    spec = Spec(*session.shape(600_000, 48))
    works += [
        Work(name, measure, 200, at_most=True),
        Work(f"weights, {spec.name}", partial(_weighted, session, spec), 0.8),
        Work(f"center and scale, {spec.name}", partial(_standardised, session, spec), 0.65),
    ]
    for spec in (Spec(*session.shape(1_000_000, 64), dtype) for dtype in ("float32", "float64")):
        works.append(
            Work(f"LinearRegression, {spec.name}", partial(_regression, session, spec), 12)
        )
    return figures.measure(session, works)
