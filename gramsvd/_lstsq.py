"""Linear least squares."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gramsvd import _robust
from gramsvd._core.job import INTERCEPT_ERROR, R_SQUARED, SPREAD, Found, Job
from gramsvd._inference import Inference
from gramsvd._input import arguments, describe_call
from gramsvd._results import LstsqResult, warn_if_doubtful, with_info
from gramsvd._rows import solve, stack
from gramsvd._rows.problem import Answer, Problem
from gramsvd._rows.ranks import Ranks


def _freedom(found: Found) -> Any:
    rest = found.rows - found.rank - (found.intercept is not None)
    return rest * (rest > 0)


def lstsq_result(
    found: Found, vector: bool, names: Sequence[Any] | None, robust: _robust.Robust | None = None
) -> LstsqResult:
    """Call this from the public function itself, so that a warning points at its caller."""
    x, errors, intercept, figures = found.x, found.standard_errors, found.intercept, found.figures
    assert x is not None and errors is not None and figures is not None  # noqa: PT018
    assert found.residuals is not None and found.s is not None  # noqa: PT018
    if robust is not None:
        lengths = robust.errors.swapaxes(-1, -2)
        errors[...] = np.where(np.isnan(errors), np.nan, lengths[..., : x.shape[-2], :])
        own = figures[..., INTERCEPT_ERROR, :]
        if intercept is not None:
            own[...] = np.where(np.isnan(own), np.nan, lengths[..., -1, :])
    if found.weak_columns:
        rcond = f"rcond={found.weak_rcond:.3g}" if found.weak_rcond else "rcond"
        remedy = f"drop one of them, or pass {rcond} to drop that direction"
        warn_if_doubtful(found.weak_columns, remedy, stacklevel=4)
    side = 0 if vector else slice(None)
    result = LstsqResult(x[..., side], found.residuals, found.rank, found.s)
    result.standard_errors, result.dof = errors[..., side], _freedom(found)
    result.r_squared = figures[..., R_SQUARED, side][()]
    if intercept is not None:
        result.intercept = intercept[..., side][()]
        result.intercept_error = figures[..., INTERCEPT_ERROR, side].astype(errors.dtype)[()]
    result._inference = Inference(
        found.factor, figures[..., SPREAD, :], found.weight, names, robust and robust.covariance
    )
    return with_info(result, found.info)


def _describe_stack(problem: Problem, found: Found) -> None:
    """Adds what differs among the matrices, and takes the residuals from those that have none."""
    a, weights = problem.a, problem.weights
    assert found.residuals is not None
    found.rows = a.rows if weights is None else np.count_nonzero(weights, axis=-1)
    found.weight = float(a.rows) if weights is None else weights.sum(axis=-1)
    if a.rows <= a.columns:
        found.residuals = found.residuals[..., :0]
    else:
        found.residuals[(found.rank < a.columns) | (found.rows <= a.columns)] = np.nan


def _robust_errors(answer: Answer, comm: Any, errors: str) -> _robust.Robust | None:
    """None if there is nothing to estimate it from."""
    problem, found = answer.problem, answer.found
    if problem.a.stack:
        assert problem.b is not None
        size = problem.a.columns + problem.job.center
        shape = (*problem.a.stack, problem.b.columns, size, size)
        covariance = np.full(shape, np.nan, np.result_type(problem.dtype, float))
        result = _robust.Robust(np.full(shape[:-1], np.nan), covariance)
        for index in np.ndindex(problem.a.stack):
            if one := _robust_errors(solve(stack.member(problem, index)), None, errors):
                result.errors[index], result.covariance[index] = one
        return result
    assert found.figures is not None
    if found.basis is None or np.isnan(found.figures[SPREAD]).all():
        return None
    return _robust.estimate(answer, Ranks(comm), errors, found.figures[SPREAD], _freedom(found))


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
    robust = not isinstance(errors, str) or errors != "classical"
    if robust:
        arguments.check_errors(errors)
    job = Job(
        "lstsq",
        center=intercept,
        rcond=rcond,
        ridge=ridge,
        errors=errors,
        inference=True,
        basis=robust,
    )
    answer = solve(
        describe_call(job, a, b=b, weights=weights, threads=threads, comm=comm, progress=progress)
    )
    problem, found = answer.problem, answer.found
    assert problem.b is not None
    if problem.a.stack:
        _describe_stack(problem, found)
    covariance = _robust_errors(answer, comm, errors) if robust else None
    return lstsq_result(found, problem.b.is_vector, problem.a.labels, covariance)
