"""Principal component analysis."""

import numbers
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import decomposition
from sklearn.utils.validation import check_is_fitted

from gramsvd._core.job import SvdJob
from gramsvd._core.results import Svd
from gramsvd._drivers.projecting import Projection
from gramsvd._drivers.serve import column_variances
from gramsvd._input import describe, paired
from gramsvd._matrix import Matrix
from gramsvd._results import warn_caller
from gramsvd._rows.source import Source
from gramsvd._types import Array, working_type
from gramsvd.sklearn import _components
from gramsvd.sklearn._base import (
    LANCZOS,
    Incremental,
    check_size,
    open_samples,
    project,
    row_weights,
)
from gramsvd.sklearn._history import NAMES, History

# The square of this is far from overflow in either type.
SURELY_SMALL = 1e15


def _log_density(constant: float, whitened: Array) -> Array:
    return constant - np.einsum("ij,ij->i", whitened, whitened) / 2


class _Principal(Incremental):
    """What `PCA` and `IncrementalPCA` share, which is nearly all."""

    scale = False  # also for a PCA that was pickled before it had this parameter

    # scikit-learn's PCAs take no weights, so a pipeline routes none here unless it is asked to.
    __metadata_request__fit: ClassVar = {"sample_weight": False}
    __metadata_request__partial_fit: ClassVar = {"sample_weight": False}
    _auto_request_sample_weight = False  # From version 1.10 the default overrules those two.

    _RESULTS: ClassVar[tuple[str, ...]] = (
        "components_",
        "n_components_",
        "singular_values_",
        "explained_variance_",
        "explained_variance_ratio_",
        "noise_variance_",
        "mean_",
        "scale_",
        "info_",
        "_mean_rest",
        "_freedom",
    )

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Finds only the components that are asked for. A tall `X` is not copied.

        A whole `sample_weight` acts as that many copies of its row, so the variances divide by
        the total weight less one.
        """
        self._fit(X, sample_weight)
        return self

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Array:
        """The same as ``fit(X).transform(X)``, to rounding.

        Where the fit has multiplied `X` by the components to check them, that product is used.
        """
        rows, found = self._fit(X, sample_weight, wants_scores=True)
        if found.tall is None or found.tall.shape[1] != self.n_components_:
            return self._scores(rows.a, rows.weights)
        sizes = self._freedom**0.5 if self.whiten else found.s
        return _components.free_scores(found, self.components_, sizes)

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Adds any number of rows, as if `fit` had seen them all.

        The components are found when a result is next read, and are as many as the rows so far
        allow. After `fit` it carries on from that fit's summary, at the precision that it has.
        """
        self._validate_params()
        rows, _, sample_weight = paired(X, None, sample_weight, NAMES)
        samples, first = open_samples(rows, least_rows=0), not hasattr(self, "n_features_in_")
        if not first:
            self._check_features(X, samples, reset=False)
        self._check_count(samples.columns, "n_features")
        weights = row_weights(sample_weight, samples)
        before = self._history()
        job, part = SvdJob(center=True), "" if before.keeps_rows(samples) else "batch"
        batch = describe(job, samples, weights=weights, is_batch=True, names=NAMES, part=part)
        seen = before.plus(job, batch) if samples.rows else before
        results = {"_pending": (self.n_components, *[True] * bool(self.scale))}
        # Rows whose variance might overflow must be refused now, while they can be.
        if seen.rows > before.rows and seen.largest() > SURELY_SMALL:
            results = self._results(seen, self.n_components, bool(self.scale))
        if first:
            self._check_features(X, samples, reset=True)
        if seen.rows > before.rows:
            self._adopt(seen, results | {"n_samples_": seen.rows})
        return self

    def transform(self, X: Any) -> Array:
        """Projects `X` on the components. The mean is removed in float64, a panel at a time."""
        return self._scores(self._fitted_samples(X, "components_"))

    def inverse_transform(self, X: Any) -> Array:
        """The points of the original space that have the scores `X`."""
        scores, w = self._open_scores(X), np.asarray(self.components_, np.float64)
        w = (w * self._spreads()[:, None] if self.whiten else w) * getattr(self, "scale_", 1.0)
        points = project(scores, Projection(w.T, working_type(scores.dtype, self._dtype())))
        points += self.mean_
        return points

    def get_covariance(self) -> Array:
        """The covariance of the probabilistic model, which does not depend on `whiten`."""
        return self._covariance_to(1).astype(self._dtype(), copy=False)

    def get_precision(self) -> Array:
        """The inverse of `get_covariance`."""
        return self._covariance_to(-1).astype(self._dtype(), copy=False)

    def _fit(self, X: Any, sample_weight: Any, wants_scores: bool = False) -> tuple[Source, Svd]:
        """Whatever can fail comes before the first attribute is set."""
        self._validate_params()
        rows, _, sample_weight = paired(X, None, sample_weight, NAMES)
        wanted = self.n_components
        job = self._job_for_fit()
        samples = open_samples(rows, operators=bool(job.k))
        n = samples.columns
        self._check_shape(samples.rows if sample_weight is None else n, samples)
        weights, job.tall_if_free = row_weights(sample_weight, samples), wants_scores
        source = describe(job, samples, weights=weights, names=NAMES)
        seen, found = History.start(job, source)
        check_size(found.rows, n)
        self._check_shape(_components.most_components(found, n), samples)
        results = self._attributes(seen, wanted, found)
        self._check_features(X, samples, reset=True)
        self._adopt(seen, results | {"n_samples_": int(found.rows)})
        if job.method == "lanczos":
            self.n_samples_seen_ = self.n_samples_
            del self._seen
        return seen.kept_rows(job) if seen.batches else source, found

    def _job_for_fit(self) -> SvdJob:
        job = _components.job_for(self.n_components, bool(self.scale))
        if getattr(self, "svd_solver", "auto") == "lanczos":
            if not job.k:
                raise ValueError(
                    f'svd_solver="lanczos" needs a count of components, not {self.n_components!r}'
                )
            job.method = "lanczos"
        return job

    def _results(self, seen: History, wanted: Any, scale: bool = False) -> dict[str, Any]:
        return self._attributes(seen, wanted, seen.factor(_components.job_for(wanted, scale)))

    def _attributes(self, seen: History, wanted: Any, found: Svd) -> dict[str, Any]:
        return _components.attributes(wanted, found, seen.factor)

    def _check_shape(self, rows: int, samples: Matrix) -> None:
        if self.n_components == "mle" and rows < samples.columns:
            raise ValueError(
                "n_components='mle' is only supported if n_samples >= n_features, not "
                f"{rows} < {samples.columns}; pass a count or a fraction"
            )
        self._check_count(min(rows, samples.columns), "min(n_samples, n_features)")

    def _check_count(self, most: int, what: str) -> None:
        if isinstance(self.n_components, numbers.Integral) and int(self.n_components) > most:
            raise ValueError(
                f"n_components={self.n_components} must be between 0 and {what}={most}"
            )

    # What follows reads only public attributes, which users copy, cut and replace. The private
    # ones add precision where they still agree.

    def _dtype(self) -> Any:
        return working_type(np.asarray(self.components_).dtype)

    def _exact_mean(self) -> Array:
        mean = np.asarray(self.mean_)
        rest = getattr(self, "_mean_rest", None)
        if rest is None or rest.shape != mean.shape:
            return mean.astype(np.float64)
        return np.where((mean + rest).astype(mean.dtype) == mean, mean + rest, mean)

    def _spreads(self) -> Array:
        """The standard deviation along each component."""
        variances = np.asarray(self.explained_variance_)[: len(self.components_)]
        spreads = np.sqrt(variances, dtype=np.float64)
        # The variances are squares, and may have underflowed where the singular values have not.
        lost = np.flatnonzero(variances < np.finfo(working_type(variances.dtype)).tiny)
        if len(lost) and hasattr(self, "singular_values_") and hasattr(self, "n_samples_"):
            freedom = getattr(self, "_freedom", max(self.n_samples_ - 1, 1))
            spreads[lost] = np.asarray(self.singular_values_, np.float64)[lost] / freedom**0.5
        return spreads

    def _scores(self, samples: Matrix, weights: Any = None) -> Array:
        dtype = working_type(samples.dtype, self._dtype())
        spreads = self._spreads() if self.whiten else None
        projection = self._projection(np.asarray(self.components_), dtype, spreads)
        return project(samples, projection, weights)

    def _projection(self, vh: Array, dtype: Any, divisors: Array | None = None) -> Projection:
        """Projects the standardised rows."""
        return Projection(vh, dtype, divisors, self._exact_mean(), vars(self).get("scale_"))

    def _model(self) -> tuple[Array, float]:
        """The standard deviation along each component, and in every other direction."""
        check_is_fitted(self)
        noise = float(self.noise_variance_) ** 0.5
        return np.maximum(self._spreads(), noise), noise

    def _why_no_density(self) -> str | None:
        (spreads, noise), (k, n) = self._model(), np.shape(self.components_)
        if spreads.all() and (k == n or noise):
            return None
        rank = np.count_nonzero(spreads)
        return (
            f"the model has zero variance in {n - rank} of its {n} directions, so it has no "
            f"density; drop constant or dependent features, or fit fewer than {rank} components"
        )

    def _covariance_to(self, power: float) -> Array:
        if power < 0 and (reason := self._why_no_density()):
            raise np.linalg.LinAlgError(reason)
        spreads, noise = self._model()
        v = np.asarray(self.components_, np.float64)
        complete = len(v) == v.shape[1]
        floor = 0.0 if complete else noise ** (2 * power)
        matrix = (v.T * (spreads ** (2 * power) - floor)) @ v
        matrix.flat[:: len(matrix) + 1] += floor
        return matrix


class PCA(_Principal, decomposition.PCA):  # type: ignore[misc]
    """`sklearn.decomposition.PCA` with exact components, weights and an exact `partial_fit`.

    It has scikit-learn's parameters, methods, fitted attributes and signs. `X` may be anything
    that `svd` takes as one real matrix.

    Parameters
    ----------
    n_components : int, float, "mle" or None
        A count, the fraction of the variance to exceed, Minka's estimate, or all.
    whiten : bool
        Give each output column unit variance. A component with no variance gives zeros.
    scale : bool
        Also divide each centred column by its standard deviation, as `StandardScaler` before the
        PCA would, but with no copy, and with sparse input staying sparse. The components, the
        covariance and the scores' likelihood are then those of the standardised rows. A column
        that is constant but for rounding counts as constant.
    svd_solver : str
        ``"lanczos"`` asks for Lanczos's method, as `svd`'s `method` does, and needs a count of
        components. All of scikit-learn's names mean ``"auto"``, which may take it too.
    copy, tol, iterated_power, n_oversamples, power_iteration_normalizer, random_state
        Accepted and unused: there is nothing to tune, and `X` is never written.

    Attributes
    ----------
    info_ : Info
        The rank, the condition and the error bound of the centred data.
    scale_ : array
        With `scale`, what each column is divided by.
    n_samples_seen_ : int
        The same as `n_samples_`, under the name that incremental estimators use.

    Examples
    --------
    >>> import numpy as np
    >>> from gramsvd.sklearn import PCA
    >>> X = np.float32([[100001, 100000], [100000, 100001]] * 500)
    >>> PCA().fit(X).explained_variance_.round(4)
    array([0.5005, 0.    ], dtype=float32)
    """

    # `set_output` wraps only the methods that a transformer's own class names.
    transform, fit_transform = _Principal.transform, _Principal.fit_transform

    _parameter_constraints: ClassVar = decomposition.PCA._parameter_constraints | {
        "scale": ["boolean"],
        "svd_solver": [*decomposition.PCA._parameter_constraints["svd_solver"], LANCZOS],
    }

    def __init__(
        self,
        n_components: Any = None,
        *,
        scale: bool = False,
        copy: bool = True,
        whiten: bool = False,
        svd_solver: str = "auto",
        tol: float = 0.0,
        iterated_power: Any = "auto",
        n_oversamples: int = 10,
        power_iteration_normalizer: str = "auto",
        random_state: Any = None,
    ) -> None:
        super().__init__(
            n_components,
            copy=copy,
            whiten=whiten,
            svd_solver=svd_solver,
            tol=tol,
            iterated_power=iterated_power,
            n_oversamples=n_oversamples,
            power_iteration_normalizer=power_iteration_normalizer,
            random_state=random_state,
        )
        self.scale = scale

    def score_samples(self, X: Any) -> Array:
        """The log-likelihood of each row under the probabilistic model.

        A model with a direction of no variance has no density, and gives −inf with a warning.
        """
        samples = self._fitted_samples(X, "components_")
        dtype = working_type(samples.dtype, self._dtype())
        if reason := self._why_no_density():
            checked = project(samples, Projection(np.empty((0, samples.columns)), dtype))
            warn_caller(reason)
            return np.full(len(checked), -np.inf, dtype)
        whitening, (spreads, noise) = self._covariance_to(-0.5), self._model()
        others = samples.columns - len(spreads)
        volume = np.log(spreads).sum() + (others * np.log(noise) if others else 0)
        density = partial(_log_density, -volume - samples.columns * np.log(2 * np.pi) / 2)
        product = self._projection(whitening.T, np.dtype(np.float64))
        return project(samples, product._replace(finish=density)).astype(dtype, copy=False)

    def score(self, X: Any, y: Any = None) -> float:
        """The mean of `score_samples`."""
        return float(self.score_samples(X).mean(dtype=np.float64))


class IncrementalPCA(_Principal, decomposition.IncrementalPCA):  # type: ignore[misc]
    """`sklearn.decomposition.IncrementalPCA`, whose result is exact and that of `PCA`.

    ``IncrementalPCA(n_components=None, *, whiten=False, ...)``

    It does not depend on how the rows are cut into batches, which may be of any size.

    Parameters
    ----------
    n_components : int or None
        How many to keep, or all. Until enough rows have come there are fewer.
    whiten : bool
        Give each output column unit variance.
    copy, batch_size
        Accepted and unused: `X` is never written, and `fit` reads it in blocks of its own.

    Examples
    --------
    >>> from gramsvd.sklearn import IncrementalPCA
    >>> pca = IncrementalPCA(1).partial_fit([[0, 0]]).partial_fit([[3, 4], [6, 8]])
    >>> pca.components_.round(12)
    array([[0.6, 0.8]])
    """

    _RESULTS = (*_Principal._RESULTS, "var_")

    transform, fit_transform = _Principal.transform, _Principal.fit_transform  # as in PCA

    def partial_fit(  # type: ignore[override]
        self, X: Any, y: Any = None, check_input: bool = True, sample_weight: Any = None
    ) -> Self:
        """Adds any number of rows, as if `fit` had seen them all. The input is always checked."""
        return super().partial_fit(X, y, sample_weight)

    def _fit(self, X: Any, sample_weight: Any, wants_scores: bool = False) -> tuple[Source, Svd]:
        rows, found = super()._fit(X, sample_weight, wants_scores)
        if "var_" not in vars(self):
            self.var_ = column_variances(rows)
        self.batch_size_ = self.batch_size or 5 * rows.a.columns
        return rows, found

    def _attributes(self, seen: History, wanted: Any, found: Svd) -> dict[str, Any]:
        if not seen.rows:  # `_fit` finds them from the rows
            return super()._attributes(seen, wanted, found)
        return super()._attributes(seen, wanted, found) | {"var_": seen.variances()}
