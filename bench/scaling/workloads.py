"""The calls whose scaling is modelled."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

import gramsvd
from gramsvd.bench import contests, datasets, pca, real, sparse
from gramsvd.bench.matrices import Spec
from gramsvd.bench.session import Session

# The groups whose matrices have 300 or more columns.
WIDE_GROUPS = ("real data", "PCA.fit", "sparse PCA.fit", "lstsq")


@dataclass(frozen=True)
class Workload:
    """`prepare` makes the data, and returns the call."""

    group: str
    name: str
    prepare: Callable[[], Callable[[], Any]]

    @property
    def title(self) -> str:
        return f"{self.group}: {self.name}"


def _call(function: Callable[..., Any], make: Callable[[], Any], **options: Any) -> Any:
    return partial(function, make(), **options)


def _least_squares(spec: Spec) -> Callable[[], Any]:
    a = spec.make()
    return partial(gramsvd.lstsq, a, contests.response(a))


def _weighted(spec: Spec) -> Callable[[], Any]:
    weights = np.random.default_rng(1).uniform(0.5, 2, spec.m)
    return partial(gramsvd.svd, spec.make(), weights=weights, center=True)


def _stack(count: int, m: int, n: int) -> Callable[[], Any]:
    return partial(gramsvd.svd, np.random.default_rng(0).standard_normal((count, m, n)))


def _transform(k: int, data: datasets.Data) -> Callable[[], Any]:
    x = data.make()
    return partial(pca.ours(k).fit(x[:2000]).transform, x)


def _predict(data: datasets.Data) -> Callable[[], Any]:
    x, model = data.make(), import_module("gramsvd.sklearn").LinearRegression()
    return partial(model.fit(x[:2000], contests.response(x[:2000])).predict, x)


def every(session: Session) -> list[Workload]:
    def fit(make: Callable[[], Any]) -> Callable[[], Any]:
        return partial(pca.ours(k).fit, make())

    k, svd = pca.components(session), partial(_call, gramsvd.svd)
    found = [
        Workload("real data", data.name, partial(svd, data.make))
        for data in datasets.fitted(session, real.SETS)
    ]
    for data in datasets.fitted(session, [*pca.TYPED_SETS, *pca.HARD_SETS]):
        found.append(Workload("PCA.fit", data.name, partial(fit, data.make)))
    for m, n in (session.shape(*shape) for shape in sparse.PCA_TARGETS):
        counts = partial(datasets.sparse_counts, m, n)
        found.append(Workload("sparse PCA.fit", f"log counts, {m} x {n}", partial(fit, counts)))
    for spec in map(session.sized, [Spec(6000, 500, "float64"), Spec(6000, 550, "float64", 100)]):
        found.append(Workload("lstsq", spec.name, partial(_least_squares, spec)))
    specs = [Spec(65536, 32), Spec(1048576, 64), Spec(32768, 128), Spec(20000, 256, "complex128")]
    specs += [Spec(8000, 1000, "float64"), Spec(8000, 1000, "float64", 1e6)]
    for spec in map(session.sized, [*specs, Spec(40000, 400, "float64", 1e4)]):
        found.append(Workload("svd", spec.name, partial(svd, spec.make)))
    plain, (data,) = (
        session.sized(Spec(6000, 500, "float64")),
        datasets.fitted(session, [datasets.GAUSSIAN]),
    )
    found += [
        Workload("weighted and centred", plain.name, partial(_weighted, plain)),
        Workload("qr", plain.name, partial(_call, gramsvd.qr, plain.make)),
        Workload("transform", data.name, partial(_transform, k, data)),
        Workload("predict", data.name, partial(_predict, data)),
    ]
    for count, m, n in [(30000, 20, 3), (3000, 150, 9), (60, 5000, 30), (12, 2000, 200)]:
        count = max(count // 30, 2) if session.quick else count
        found.append(Workload("stack", f"{count} of {m} x {n}", partial(_stack, count, m, n)))
    return found
