"""Robust tables, RidgeCV, TruncatedSVD and stacks of regressions, each beside its usual tool."""

from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from gramsvd import lstsq
from gramsvd._optional import require
from gramsvd._types import Array
from gramsvd.bench import contests, datasets, figures, memory, pca, peers
from gramsvd.bench.figures import Work, compare
from gramsvd.bench.matrices import Spec
from gramsvd.bench.session import Row, Session, Unavailable

ALPHAS = np.logspace(-3, 3, 20)

report = figures.report


def _agree(what: str, ours: Any, theirs: Any, tolerance: float) -> None:
    if not np.allclose(ours, theirs, tolerance, tolerance * np.median(abs(np.asarray(theirs)))):
        raise ArithmeticError(f"{what} differs from its reference by more than {tolerance:g}")


def _problem(spec: Spec) -> tuple[Array, Array]:
    a = spec.make()
    return a, contests.response(a) + 3


def _table(session: Session, spec: Spec) -> Row:
    if not session.has("statsmodels", "the robust table"):
        raise Unavailable("the robust table has no rival")
    (a, b), sm = _problem(spec), import_module("statsmodels.api")
    design, found = sm.add_constant(a, prepend=False), {}

    def theirs() -> None:
        fit = sm.OLS(b, design).fit(cov_type="HC1", use_t=True)
        found["errors"], _, _ = fit.bse, fit.pvalues, fit.conf_int()

    def check(table: Any) -> None:
        theirs()
        _agree("the table", table["standard_error"], found["errors"], 1e-9)

    def ours() -> Any:
        return lstsq(a, b, intercept=True, errors="HC1").summary()

    return compare(session, a.nbytes, ours, {"statsmodels": theirs}, check)


def _ridge(session: Session, spec: Spec) -> Row:
    problem = _problem(spec)
    ours, theirs = (
        partial(import_module(module).RidgeCV(ALPHAS).fit, *problem)
        for module in ("gramsvd.sklearn", "sklearn.linear_model")
    )

    def check(model: Any) -> None:
        _agree("RidgeCV", model.best_score_, theirs().best_score_, 1e-8)

    return compare(session, 8 * spec.m * spec.n, ours, {pca.DEFAULT: theirs}, check)


def _ridge_memory(spec: Spec) -> Row:
    model = import_module("gramsvd.sklearn").RidgeCV(ALPHAS)
    return {"runs": [memory.peak(partial(model.fit, *_problem(spec)))[0] / 1e6], "unit": " MB"}


def _truncated(session: Session, m: int, n: int) -> Row:
    x, k = datasets.sparse_counts(m, n), pca.components(session)
    ours, theirs = (
        partial(import_module(module).TruncatedSVD(k, random_state=0).fit, x)
        for module in ("gramsvd.sklearn", "sklearn.decomposition")
    )

    def check(model: Any) -> None:
        squares = np.linalg.eigvalsh((x.T.astype(float) @ x).toarray())[: -k - 1 : -1]
        _agree("TruncatedSVD", model.singular_values_, np.sqrt(squares), 2.0**-23)

    return compare(session, x.data.nbytes, ours, {pca.DEFAULT: theirs}, check)


def _stack(session: Session, count: int) -> Row:
    if not (torch := peers.pytorch(session)):
        raise Unavailable("the stack of regressions has no rival")
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((count, 50, 4)) + 1, rng.standard_normal((count, 50, 1))
    theirs = partial(torch.linalg.lstsq, torch.from_numpy(a), torch.from_numpy(b))

    def check(result: Any) -> None:
        _agree("the stack", result.x, theirs().solution.numpy(), 1e-11)

    return compare(session, a.nbytes, partial(lstsq, a, b), {"PyTorch": theirs}, check)


def run(session: Session) -> list[Row]:
    require("sklearn", "bench")
    long, ridge = (
        session.sized(Spec(*x, "float64", 100)) for x in [(1_000_000, 50), (100_000, 200)]
    )
    (m, n), count = session.shape(100_000, 1000), 1000 if session.quick else 100_000
    measure = partial(memory.in_new_process, _ridge_memory, ridge)
    works = [
        Work(f"table with HC1 errors, {long.name}", partial(_table, session, long), 8),
        Work(f"RidgeCV, 20 alphas, {ridge.name}", partial(_ridge, session, ridge), 3),
        Work("memory of that RidgeCV", measure, 40, at_most=True),
        Work(f"TruncatedSVD, CSR, 7% nonzero, {m} x {n}", partial(_truncated, session, m, n), 3),
        Work(f"lstsq, stack of {count}, float64, 50 x 4", partial(_stack, session, count), 2),
    ]
    return figures.measure(session, works)
