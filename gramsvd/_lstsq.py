"""Linear least squares."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gramsvd._core.job import LstsqJob
from gramsvd._core.results import INTERCEPT_ERROR, R_SQUARED, ROUNDING, SPREAD, Fit
from gramsvd._drivers import robust
from gramsvd._drivers.solve import solve
from gramsvd._inference import Inference
from gramsvd._input import run
from gramsvd._results import LstsqResult, warn_if_doubtful, with_info
from gramsvd._rows.source import Source


def lstsq_result(
    job: LstsqJob, fit: Fit, vector: bool, names: Sequence[Any] | None, covariance: Any = ()
) -> LstsqResult:
    errors, figures, n = fit.standard_errors, fit.figures, fit.x.shape[-2]
    if fit.weak_columns:
        rcond = f"rcond={fit.weak_rcond:.3g}" if fit.weak_rcond else "rcond"
        remedy = f"drop one of them, or pass {rcond} to drop that direction"
        warn_if_doubtful(fit.weak_columns, remedy)
    # NumPy reports residuals only for an overdetermined problem of full rank.
    if fit.x.ndim == 2 and not fit.rank == n < fit.rows:
        fit.residuals = fit.residuals[:0]
    side = 0 if vector else slice(None)
    result = LstsqResult(fit.x[..., side], fit.residuals, fit.rank, fit.s)
    result.standard_errors, result.dof = errors[..., side], fit.freedom()
    result.r_squared = figures[..., R_SQUARED, side][()]
    if job.center:
        result.intercept = fit.intercept[..., side][()]
        result.intercept_error = figures[..., INTERCEPT_ERROR, side].astype(errors.dtype)[()]
    # A wide matrix's factor is as large as the matrix, and is seldom needed.
    factor = fit.factor if fit.s.shape[-1] == n or fit.known().any() else None
    result._inference = Inference(factor, figures[..., SPREAD, :], fit.weight, names, *covariance)
    result._inference.roundings = figures[..., ROUNDING, :]
    return with_info(result, fit.info)


def _solve(job: LstsqJob, rows: Source) -> LstsqResult:
    fit, a = solve(job, rows), rows.a
    if a.stack and a.rows <= a.columns:
        fit.residuals = fit.residuals[..., :0]
    elif a.stack:  # its matrices may differ in whether they have residuals
        fit.residuals[(fit.rank < a.columns) | (fit.rows <= a.columns)] = np.nan
    covariance = robust.replace_errors(job, fit, rows) if job.basis else ()
    return lstsq_result(job, fit, rows.sides.is_vector, a.labels, covariance)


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
    cond: float | None = None,
) -> LstsqResult:
    """The shortest `x` that minimises ``norm(a @ x - b)``, shaped as by `numpy.linalg.lstsq`.

    A tall matrix is read once from Dask or from a file, and at most twice in memory.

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
        columns whose direction is kept though it may be only rounding, and a column that is about
        1e-16 times the others.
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
    cond : float, optional
        SciPy's name for `rcond`.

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
    if cond is not None and rcond is not None:
        raise TypeError("cond is another name for rcond; pass only one of them")
    job = LstsqJob(intercept, rcond if cond is None else cond, ridge, errors, inference=True)
    job.basis = not isinstance(errors, str) or errors != "classical"
    options = {"b": b, "weights": weights, "threads": threads, "progress": progress}
    return run(_solve, job, a, comm, options)
