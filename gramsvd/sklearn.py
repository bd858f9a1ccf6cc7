"""scikit-learn's PCA on dense data, as fast as a Gram solver and as accurate as a full SVD."""

import numbers
from typing import Any, Self

import numpy as np

from gramsvd import _scatter
from gramsvd._core.passes import plain_product
from gramsvd._input import as_array, check_dimensions, is_dask, is_sliceable, working_type
from gramsvd._minka import likeliest_dimension
from gramsvd._optional import require
from gramsvd._types import Array

require("sklearn", "sklearn")

from sklearn import decomposition  # noqa: E402
from sklearn.utils.validation import check_array, check_is_fitted, validate_data  # noqa: E402

__all__ = ["PCA"]

_PICKLE_VERSION = 1


def _as_samples(x: Any, least_rows: int) -> Any:
    """Any array of real numbers, in its own type and in its own place."""
    if np.ma.isMaskedArray(x):
        x = as_array(x, "X")
    if not (isinstance(x, np.memmap) or is_sliceable(x)):
        return check_array(
            x, ensure_all_finite=False, ensure_min_samples=least_rows, input_name="X"
        )
    check_dimensions(x.shape, "X")
    if working_type(as_array(x, "X").dtype).kind == "c":
        raise ValueError("X is complex, and PCA is for real data; use Gram(center=True)")
    if x.shape[0] < least_rows or not x.shape[1]:
        raise ValueError(f"X has shape {x.shape}, and needs at least one row and one column")
    return x


class PCA(decomposition.PCA):  # type: ignore[misc]
    """`sklearn.decomposition.PCA` on dense data, with an exact `partial_fit`.

    It has scikit-learn's parameters, methods, fitted attributes and signs.

    Parameters
    ----------
    n_components : int, float, "mle" or None
        A count, the fraction of the variance to exceed, Minka's estimate, or all.
    whiten : bool
        Give each output column unit variance. A component with no variance gives zeros.
    copy, svd_solver, tol, iterated_power, n_oversamples, power_iteration_normalizer, random_state
        Accepted and unused: there is one solver, and `X` is never written.

    Attributes
    ----------
    info_ : Info
        The rank, the condition and the error bound of the centred data.
    n_samples_seen_ : int
        The same as `n_samples_`, under the name that incremental estimators use.

    Examples
    --------
    >>> from gramsvd.sklearn import PCA
    >>> X = np.float32([[100001, 100000], [100000, 100001]] * 500)
    >>> PCA().fit(X).explained_variance_.round(4)
    array([0.5005, 0.    ], dtype=float32)
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fits to `X`, which may be on disk or a Dask array. A tall `X` is not copied."""
        self._validate_params()
        scatter = _scatter.start(_as_samples(X, least_rows=1))
        m, n = scatter.rows, scatter.vh.shape[1]
        if self.n_components == "mle" and m < n:
            raise ValueError(f"n_components='mle' needs n_samples >= n_features, not {m} < {n}")
        self._check_count(min(m, n), "min(n_samples, n_features)")
        return self._adopt(scatter, X, reset=True)

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Adds any number of rows, as if `fit` had seen them all.

        It offers as many components as the rows so far allow. After `fit` it carries on from that
        fit's summary, at the precision that the summary has.
        """
        self._validate_params()
        samples, first = _as_samples(X, least_rows=0), not hasattr(self, "n_features_in_")
        if not first:
            validate_data(self, X, reset=False, skip_check_array=True)
        self._check_count(samples.shape[1], "n_features")
        if samples.shape[0] == 0:
            validate_data(self, X, reset=first, skip_check_array=True)
            return self
        return self._adopt(_scatter.extend(getattr(self, "_seen", None), samples), X, reset=first)

    def transform(self, X: Any) -> Array:
        """Projects `X` on the components. The mean is removed in float64, a panel at a time."""
        check_is_fitted(self)
        samples = _as_samples(np.asarray(X) if is_dask(X) else X, least_rows=1)
        validate_data(self, X, reset=False, skip_check_array=True)
        w = self.components_.T.astype(np.float64)
        if self.whiten:
            # The variances are squares, and may have underflowed where these have not.
            spread = self.singular_values_.astype(np.float64) / max(self.n_samples_ - 1, 1) ** 0.5
            w = np.divide(w, spread, out=np.zeros_like(w), where=spread > 0)
        dtype = working_type(samples.dtype, self.components_.dtype)
        return _scatter.project(samples, plain_product(w, dtype, self.mean_ + self._mean_rest))

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """The same as ``fit(X).transform(X)``."""
        return self.fit(X).transform(X)

    def _check_count(self, most: int, what: str) -> None:
        if isinstance(self.n_components, numbers.Integral) and int(self.n_components) > most:
            raise ValueError(
                f"n_components={self.n_components} must be between 0 and {what}={most}"
            )

    def _count(self, relative: Array, ratios: Array, rows: int) -> int:
        wanted = self.n_components
        if wanted == "mle":
            wanted = likeliest_dimension(relative, rows)
        elif wanted is None:
            wanted = len(ratios)
        elif not isinstance(wanted, numbers.Integral):
            wanted = np.searchsorted(np.cumsum(ratios), wanted, side="right") + 1
        return min(int(wanted), len(ratios))

    def _adopt(self, scatter: _scatter.Scatter, X: Any, reset: bool) -> Self:
        """Whatever can fail comes before the first attribute is set."""
        s, dtype = scatter.s.astype(np.float64), scatter.s.dtype
        with np.errstate(over="ignore"):
            variances = ((s / max(scatter.rows - 1, 1) ** 0.5) ** 2).astype(dtype)
        if not np.isfinite(variances).all():
            raise OverflowError(
                f"a variance is too large for {dtype}; scale X down, or use float64"
            )
        relative = (s / (s[0] or 1)) ** 2
        ratios = relative / (relative.sum() or 1)
        k = self._count(relative, ratios, scatter.rows)
        vh = scatter.vh[:k]
        signs = np.sign(np.take_along_axis(vh, abs(vh).argmax(axis=1, keepdims=True), axis=1))
        if reset:
            validate_data(self, X, reset=True, skip_check_array=True)

        self.n_components_ = k
        self.n_samples_ = self.n_samples_seen_ = scatter.rows
        self.components_ = vh * signs
        self.singular_values_ = scatter.s[:k].copy()
        self.explained_variance_ = variances[:k].copy()
        self.explained_variance_ratio_ = ratios[:k].astype(dtype)
        self.noise_variance_ = variances[k:].mean() if k < len(s) else 0.0
        self.mean_ = scatter.mean.astype(dtype)
        self.info_ = scatter.info
        self._mean_rest = scatter.mean - self.mean_  # what rounding to float32 took away
        self._seen = scatter.seen
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "components_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.array_api_support = False
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_gramsvd_version": _PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop("_gramsvd_version")) > _PICKLE_VERSION:
            raise ValueError(
                f"this PCA was pickled in format version {version}, which is newer than the "
                f"{_PICKLE_VERSION} that this gramsvd reads; upgrade gramsvd"
            )
        super().__setstate__(state)
