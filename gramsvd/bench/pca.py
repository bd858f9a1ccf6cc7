"""The leading components: our time and error beside those of other solvers."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse.linalg

from gramsvd import testing
from gramsvd._core import runtime
from gramsvd._optional import require
from gramsvd._types import Array
from gramsvd.bench import checks, datasets, figures
from gramsvd.bench.datasets import Data
from gramsvd.bench.figures import OURS, Work, compare
from gramsvd.bench.session import Row, Session
from gramsvd.bench.table import number, render
from gramsvd.bench.timing import Calls

GROUP = "PCA.fit"
DEFAULT = "scikit-learn"
SOLVERS = ("covariance_eigh", "randomized", "arpack", "full")
BATCHES = 30
# Past this m n min(m, n), the slower peers need many seconds each.
MOST_WORK = 2e10

SETS = [
    datasets.MINILM,
    datasets.MNIST,
    datasets.SHIFTED_MNIST,
    datasets.LOG_COUNTS,
    datasets.LOG_COUNTS.sized(2700, 1800),
    datasets.FIELDS,
]
TYPED_SETS = [typed for data in SETS for typed in (data, data.double)]
HARD_SETS = [datasets.READINGS, datasets.GAUSSIAN.sized(5000, 800)]


class Values(NamedTuple):
    """What is read of a peer that is no estimator."""

    singular_values_: Array


def components(session: Session) -> int:
    return 10 if session.quick else 50


def ours(k: int) -> Any:
    return import_module("gramsvd.sklearn").PCA(k)


def theirs(k: int, solver: str = "auto") -> Any:
    return import_module("sklearn.decomposition").PCA(k, svd_solver=solver, random_state=0)


def fit(session: Session, x: Any, call: Callable[[], Any], rivals: Calls, others: Calls) -> Row:
    """Each call returns a fitted PCA of x."""
    exact = checks.Leading(x, components(session))

    def check(pca: Any) -> None:
        exact.verify(pca.singular_values_, pca.components_, pca.info_.cond)

    def error(pca: Any) -> float:
        return exact.error(pca.singular_values_)

    row = compare(session, x.data.nbytes, call, rivals, check, others, error)
    return {**row, "dtype": x.dtype.name}


def _svds(k: int, x: Array) -> Values:
    start = np.random.default_rng(0).standard_normal(min(x.shape), x.dtype)
    s = scipy.sparse.linalg.svds(x - x.mean(axis=0), k, v0=start)[1]
    return Values(np.sort(s)[::-1])


def _faiss(k: int, x: Array) -> Values:
    faiss = import_module("faiss")
    faiss.omp_set_num_threads(runtime.default_threads())
    pca = faiss.PCAMatrix(x.shape[1], k)
    pca.train(x)
    return Values(np.sqrt(abs(faiss.vector_to_array(pca.eigenvalues)[:k])))


def _intelex(k: int, x: Array) -> Any:
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # on its choice of solver
        return import_module("sklearnex.decomposition").PCA(k, random_state=0).fit(x)


def _others(session: Session, k: int, x: Array) -> Calls:
    solvers: dict[str, Callable[[Array], Any]] = {name: theirs(k, name).fit for name in SOLVERS}
    solvers["svds"] = partial(_svds, k)
    if session.has("sklearnex", "scikit-learn-intelex"):
        solvers["intelex"] = partial(_intelex, k)
    if x.dtype == np.float32 and session.has("faiss", "its PCAMatrix"):
        solvers["faiss"] = partial(_faiss, k)
    if x.shape[1] > x.shape[0]:
        session.note("covariance_eigh is left out on wide input, where it is far slower")
        del solvers["covariance_eigh"]
    if x.size * min(x.shape) > MOST_WORK:
        session.note("full, arpack and faiss are left out on the largest matrix, for time")
        solvers = {
            name: solvers[name] for name in solvers if name not in ("full", "arpack", "faiss")
        }
    for solve in solvers.values():  # each is timed once, so that must not load its libraries
        solve(x[: 20 * k, : 2 * k].copy() + np.eye(min(20 * k, len(x)), 2 * k, dtype=x.dtype))
    return {name: partial(solve, x) for name, solve in solvers.items()}


def _fit(session: Session, data: Data) -> Row:
    x, k = data.make(), components(session)
    rivals = {DEFAULT: partial(theirs(k).fit, x)}
    return fit(session, x, partial(ours(k).fit, x), rivals, _others(session, k, x))


def transform(session: Session, data: Data) -> Row:
    x, k = data.make(), components(session)
    pca, peer = (estimator.fit(x[:2000]) for estimator in (ours(k), theirs(k)))

    def check(scores: Array) -> None:
        exact = (x.astype(float) - pca.mean_) @ pca.components_.T
        error = abs(scores - exact).max() / abs(exact).max() / testing.roundoff(x.dtype)
        limits = testing.contract(x.dtype, data.n, 1)._asdict()
        checks.within("transform is wrong", {"columns": error}, limits)

    rivals = {DEFAULT: partial(peer.transform, x)}
    return compare(session, x.nbytes, partial(pca.transform, x), rivals, check)


def _partial_fit(session: Session, data: Data) -> Row:
    x, k = data.make(), components(session)

    def stream(make: Callable[[int], Any]) -> Any:
        pca = make(k)
        for batch in np.array_split(x, BATCHES):
            pca.partial_fit(batch)
        pca.components_.sum()  # ours does not factor until a result is read
        return pca

    incremental = partial(stream, import_module("sklearn.decomposition").IncrementalPCA)
    return fit(session, x, partial(stream, ours), {"IncrementalPCA": incremental}, {})


def run(session: Session) -> list[Row]:
    require("sklearn", "bench")
    works = [
        Work(data.name, partial(_fit, session, data), group=group)
        for sets, group in [(TYPED_SETS, GROUP), (HARD_SETS, "")]
        for data in datasets.fitted(session, sets)
    ]
    (plain,) = datasets.fitted(session, [datasets.GAUSSIAN])
    streamed = plain if session.quick else datasets.MINILM
    works += [
        Work(f"transform, {plain.name}", partial(transform, session, plain), 1),
        Work(f"partial_fit, {streamed.name}", partial(_partial_fit, session, streamed), 5),
    ]
    return figures.measure(session, works, {GROUP: (1, 0.5)})


def fits(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """The rows that compare solvers, and every solver among them."""
    chosen = [row for row in rows if row.get("errors") and row["peer"] == DEFAULT]
    order = [OURS, DEFAULT, *SOLVERS, "svds", "intelex", "faiss"]
    return chosen, [name for name in order if any(name in row["seconds"] for row in chosen)]


def report(rows: list[Row]) -> str:
    (chosen, names), tables = fits(rows), []
    for title, field, scale in [
        ("Each solver's time, ms", "seconds", 1e3),
        ("Its worst error in a singular value, in units of u", "errors", 1),
    ]:
        cells = [[row[field].get(name) for name in names] for row in chosen]
        lines = [
            [row["work"], *(number(cell and cell * scale) for cell in line)]
            for row, line in zip(chosen, cells, strict=True)
        ]
        tables += [render(title, ["matrix", *names], lines)] if lines else []
    return "\n".join([*tables, figures.report(rows)])
