"""Linear least squares."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gramsvd._core.job import LstsqJob
from gramsvd._core.results import INTERCEPT_ERROR, R_SQUARED, SPREAD, Fit
from gramsvd._drivers import robust
from gramsvd._drivers.solve import solve
from gramsvd._inference import Inference, scattered
from gramsvd._input import run
from gramsvd._results import LstsqResult, warn_if_doubtful, with_info
from gramsvd._rows.source import Source
from gramsvd._types import Array


def _freedom(job: LstsqJob, fit: Fit) -> Any:
    rest = fit.rows - fit.rank - job.center
    return rest * (rest > 0)


def lstsq_result(
    job: LstsqJob, fit: Fit, vector: bool, names: Sequence[Any] | None, covariance: Any = ()
) -> LstsqResult:
    """Call this from the public function itself, so that a warning points at its caller."""
    errors, figures, n = fit.standard_errors, fit.figures, fit.x.shape[-2]
    if fit.weak_columns:
        rcond = f"rcond={fit.weak_rcond:.3g}" if fit.weak_rcond else "rcond"
        remedy = f"drop one of them, or pass {rcond} to drop that direction"
        warn_if_doubtful(fit.weak_columns, remedy, stacklevel=4)
    # NumPy reports residuals only for an overdetermined problem of full rank.
    if fit.x.ndim == 2 and not fit.rank == n < fit.rows:
        fit.residuals = fit.residuals[:0]
    side = 0 if vector else slice(None)
    result = LstsqResult(fit.x[..., side], fit.residuals, fit.rank, fit.s)
    result.standard_errors, result.dof = errors[..., side], _freedom(job, fit)
    result.r_squared = figures[..., R_SQUARED, side][()]
    if job.center:
        result.intercept = fit.intercept[..., side][()]
        result.intercept_error = figures[..., INTERCEPT_ERROR, side].astype(errors.dtype)[()]
    # A wide matrix's factor is as large as the matrix, and is seldom needed.
    factor = fit.factor if fit.s.shape[-1] == n or _known(job, fit).any() else None
    result._inference = Inference(factor, figures[..., SPREAD, :], fit.weight, names, *covariance)
    return with_info(result, fit.info)


def _known(job: LstsqJob, fit: Fit) -> Array:
    """Which coefficients have a standard error for some target. Any intercept comes last."""
    intercept = fit.figures[..., INTERCEPT_ERROR : INTERCEPT_ERROR + job.center, :]
    return ~np.isnan(np.concatenate([fit.standard_errors, intercept], axis=-2)).all(axis=-1)


def _make_robust(job: LstsqJob, fit: Fit, rows: Source) -> tuple[Array, ...]:
    """Replaces the standard errors. Returns the known coefficients' covariance and mask, if any."""
    if not (known := _known(job, fit)).any():
        return ()
    estimate = robust.estimate(fit, rows, job.errors, _freedom(job, fit), known)
    lengths = np.full((len(known), len(estimate.errors)), np.nan)
    lengths[known] = estimate.errors.T
    errors, of_intercept = fit.standard_errors, fit.figures[INTERCEPT_ERROR]
    errors[...] = np.where(np.isnan(errors), np.nan, lengths[: len(errors)])
    of_intercept[...] = np.where(np.isnan(of_intercept), np.nan, lengths[-1])
    return estimate.covariance, known


def _make_stack_robust(job: LstsqJob, fit: Fit, rows: Source) -> tuple[Array, ...]:
    size = rows.a.columns + job.center
    covariance = np.full((*rows.a.stack, rows.sides.columns, size, size), np.nan, fit.factor.dtype)
    for index in np.ndindex(rows.a.stack):
        one = solve(job, member := rows.member(index))
        if part := _make_robust(job, one, member):
            covariance[index] = scattered(*part)
        fit.standard_errors[index], fit.figures[index] = one.standard_errors, one.figures
    return (covariance,)


def _describe_stack(fit: Fit, rows: Source) -> None:
    """Adds what differs among the matrices, and takes the residuals from those that have none."""
    a, weights = rows.a, rows.weights
    fit.rows = a.rows if weights is None else np.count_nonzero(weights, axis=-1)
    fit.weight = float(a.rows) if weights is None else weights.sum(axis=-1)
    if a.rows <= a.columns:
        fit.residuals = fit.residuals[..., :0]
    else:
        fit.residuals[(fit.rank < a.columns) | (fit.rows <= a.columns)] = np.nan


def _fit(job: LstsqJob, rows: Source) -> tuple[Fit, bool, Any, Any]:
    """The arguments of `lstsq_result` that follow the job."""
    fit = solve(job, rows)
    if rows.a.stack:
        _describe_stack(fit, rows)
    make_robust = _make_stack_robust if rows.a.stack else _make_robust
    covariance = make_robust(job, fit, rows) if job.basis else ()
    return fit, rows.sides.is_vector, rows.a.labels, covariance


def lstsq(
    a: Any,
    b: Any,
    rcond: float | None = None,
    *,
    weights: Any = None,
    intercept: bool = False,
    ridge: Any = 0.0,
    errors: str = "classical",
    check_finite: bool = True,
    threads: int | None = None,
    comm: Any = None,
    progress: bool = False,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    lapack_driver: str | None = None,
) -> LstsqResult:
    """The shortest `x` that minimises ``norm(a @ x - b)``, shaped as by `numpy.linalg.lstsq`.

    Dask arrays and arrays on disk are read once, and arrays in memory at most twice.

    Parameters
    ----------
    a : array_like, shape (..., m, n)
        As for `svd`. A stack is solved matrix by matrix.
    b : array_like, shape (..., m) or (..., m, p)
        One right-hand side, or several. The results have the wider of the two types.
    rcond : float, optional
        Singular values up to `rcond` times the largest count as zero, as in NumPy. With None,
        the rank is judged on unit-norm columns at a few units of roundoff, so that neither the
        number of rows nor a column's unit of measure changes it. An `AccuracyWarning` then names
        columns whose direction is kept though it may be only rounding.
    weights : array_like, shape (m,), optional
        Minimise the sum of each squared residual times its weight.
    intercept : bool
        Also fit a constant, ``result.intercept``. It counts in neither `rank` nor `s`.
    ridge : float, or one for each right-hand side
        Add ``ridge * norm(x)**2`` to what is minimised. The intercept is not penalised, and `rank`
        and `s` are still those of `a`.
    errors : {"classical", "HC0", "HC1", "HC2", "HC3"}
        The kind of standard errors and covariance. All but the first allow each row a variance of
        its own, and read the rows once more.
    check_finite, threads, comm, progress
        As for `svd`.
    overwrite_a, overwrite_b, lapack_driver
        Accepted for SciPy's callers, and unused.

    Returns
    -------
    LstsqResult
        ``x, residuals, rank, s``, with the intercept, the standard errors and ``.summary()``.
        `residuals` holds the squared residual norms, and is empty unless ``rank == n < m``; in a
        stack, a matrix of lower rank has NaN there. `s` holds the singular values of `a`.

    Examples
    --------
    >>> import numpy as np
    >>> import gramsvd
    >>> t = np.arange(5.0)
    >>> x, residuals, rank, s = gramsvd.lstsq(np.vander(t, 2), 3 * t + 1)
    >>> x, rank
    (array([3., 1.]), 2)
    """
    job = LstsqJob(intercept, rcond, ridge, errors, inference=True)
    job.basis = not isinstance(errors, str) or errors != "classical"
    options = {"b": b, "weights": weights, "threads": threads, "progress": progress}
    return lstsq_result(job, *run(_fit, job, a, comm, options))
