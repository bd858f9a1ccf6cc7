"""The leading singular vectors of rows that are not centred."""

from functools import partial
from typing import Any, Self

import numpy as np
from sklearn import decomposition
from sklearn.utils.sparsefuncs import mean_variance_axis

from gramsvd._core import passes
from gramsvd._core.job import SvdJob
from gramsvd._drivers.projecting import Projection
from gramsvd._drivers.solve import solve
from gramsvd._input import describe
from gramsvd._matrix import Matrix
from gramsvd._rows.rows import Rows
from gramsvd._rows.sparse import core_view
from gramsvd._types import Array, working_type
from gramsvd.sklearn._base import Estimator, check_size, open_samples, project
from gramsvd.sklearn._components import free_scores, signed
from gramsvd.sklearn._history import NAMES

# The rows, the column means and the sums of squares about them.
Scatter = tuple[int, Array, Array]


def _scatter(block: Any, threads: int | None) -> Scatter:
    rows = block.shape[0]
    if not isinstance(block, np.ndarray):
        parts = np.asarray(block.data, float), block.indices, block.indptr
        mean, variance = mean_variance_axis(type(block)(parts, block.shape), 0)
        return rows, mean, rows * variance
    summary = passes.float64_gram(
        np.empty((rows, 0)), block, np.dtype(float), threads, centered=True
    )
    return rows, summary.mean, summary.sums_of_squares()


def _variances(parts: list[Scatter]) -> Array:
    counts, means, squares = map(np.array, zip(*parts, strict=True))
    gaps = means - np.average(means, 0, counts)
    return (squares.sum(axis=0) + (counts[:, None] * gaps**2).sum(axis=0)) / counts.sum()


def _measure(product: passes.Product, keeps: bool, rows: Rows) -> list[tuple[Any, ...]]:
    """Gives each block's scatter, that of its scores, and the scores if they are to be kept."""
    a, threads, parts = rows.a, rows.threads, []
    for some in a.blocks(product.columns):
        block = a.read(some)
        scores = np.empty((block.shape[0], product.columns))
        passes.multiply(product, core_view(block), 0, scores, threads)
        if len(scores):
            kept = scores.astype(rows.dtype, copy=False) if keeps else None
            parts.append((_scatter(block, threads), _scatter(scores, threads), kept))
    return parts


class TruncatedSVD(Estimator, decomposition.TruncatedSVD):  # type: ignore[misc]
    """`sklearn.decomposition.TruncatedSVD` with exact components.

    ``TruncatedSVD(n_components=2, *, ...)``

    It has scikit-learn's parameters, methods, fitted attributes and signs. `X` may be anything that
    `svd` takes as one real matrix, so its shorter side is at most 16,384.

    Parameters
    ----------
    n_components : int
        How many to keep. No more are given than there are rows.
    algorithm, n_iter, n_oversamples, power_iteration_normalizer, random_state, tol
        Accepted and unused: there is one solver.

    Attributes
    ----------
    info_ : Info
        The rank, the condition and the error bound of `X`.

    Examples
    --------
    >>> from gramsvd.sklearn import TruncatedSVD
    >>> TruncatedSVD(1).fit([[3, 0], [4, 0], [0, 2]]).singular_values_
    array([5.])
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Finds the components, and reads the rows once more for their variances."""
        self._fit(X, keeps=False)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """The same as ``fit(X).transform(X)``, from the same two readings."""
        scores = self._fit(X, keeps=True)
        return scores[0] if len(scores) == 1 else np.concatenate(scores)

    def transform(self, X: Any) -> Array:
        """Projects `X` on the components."""
        return self._times(self._fitted_samples(X, "components_"), np.asarray(self.components_).T)

    def inverse_transform(self, X: Any) -> Array:
        """The points of the original space that have the scores `X`."""
        return self._times(self._open_scores(X), np.asarray(self.components_))

    def _times(self, rows: Matrix, w: Array) -> Array:
        return project(rows, Projection(w.T, working_type(rows.dtype, w.dtype)))

    def _fit(self, X: Any, keeps: bool) -> tuple[Any, ...]:
        self._validate_params()
        samples, k = open_samples(X), int(self.n_components)
        if k > samples.columns:
            raise ValueError(f"n_components({k}) must be <= n_features={samples.columns}")
        job = SvdJob(k=k, at_most_k=True, tall_if_free=True)
        found = solve(job, rows := describe(job, samples, names=NAMES))
        check_size(found.rows, samples.columns)
        components = signed(np.asarray(found.vh))
        if found.tall is None:
            product = passes.plain_product(components.T, np.dtype(float))
            parts = rows.fold(partial(_measure, product, keeps))
        else:  # the fit has multiplied the rows by the components, to check them
            u = free_scores(found, components, found.s)
            parts = [(_scatter(rows.a.read(), None), _scatter(u, None), u)]
        of_x, of_scores, scores = zip(*parts, strict=True)
        variances, total = _variances([*of_scores]), _variances([*of_x]).sum()
        self._check_features(X, samples, reset=True)
        self.components_, self.singular_values_, self.info_ = components, found.s, found.info
        self.explained_variance_ = variances.astype(rows.dtype)
        self.explained_variance_ratio_ = (variances / (total or 1)).astype(rows.dtype)
        return scores
