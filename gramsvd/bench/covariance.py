"""PCA beside `covariance_eigh`, the quick and rough one of scikit-learn's two default solvers."""

from dataclasses import replace
from functools import partial

import numpy as np

from gramsvd._optional import require
from gramsvd.bench import datasets, figures, pca
from gramsvd.bench.datasets import CORRELATED, GENOTYPES, MINILM, Data
from gramsvd.bench.figures import Work
from gramsvd.bench.session import Row, Session

SOLVER = "covariance_eigh"
OTHERS = [CORRELATED.sized(100_000, 200), MINILM, CORRELATED.sized(30_000, 1000)]
# Each group's target for its geometric mean, and its matrices.
GROUPS = {
    "small whole numbers": (
        1.5,
        [
            GENOTYPES.sized(100_000, 200),
            replace(datasets.SHIFTED_MNIST, dtype="uint8"),
            datasets.SHIFTED_MNIST,
            GENOTYPES.sized(30_000, 1000),
        ],
    ),
    "other float64": (1.1, [data.double for data in OTHERS]),
    "other float32": (0.9, OTHERS),
    "transform": (1, [OTHERS[0], OTHERS[0].double, OTHERS[2], OTHERS[2].double]),
}

report = figures.report


def _fit(session: Session, data: Data) -> Row:
    """The peer gets integers as a float32 copy, made outside the timing."""
    x, k = data.make(), pca.components(session)
    theirs = partial(pca.theirs(k, SOLVER).fit, x if x.dtype.kind == "f" else np.float32(x))
    return pca.fit(session, x, partial(pca.ours(k).fit, x), {SOLVER: theirs}, {})


def run(session: Session) -> list[Row]:
    require("sklearn", "bench")
    works = []
    for group, (_, sets) in GROUPS.items():
        call, contest = ("transform", pca.transform) if group == "transform" else ("fit", _fit)
        works += [
            Work(f"{call}, {data.name}", partial(contest, session, data), group=group)
            for data in datasets.fitted(session, sets)
        ]
    return figures.measure(session, works, {name: (x[0], None) for name, x in GROUPS.items()})
