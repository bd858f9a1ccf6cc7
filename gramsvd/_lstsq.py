"""Linear least squares."""

from typing import Any

from gramsvd._core.job import Found, Job
from gramsvd._input import describe_call
from gramsvd._results import LstsqResult, warn_if_doubtful, with_info
from gramsvd._rows import solve


def lstsq_result(found: Found, vector: bool) -> LstsqResult:
    """Call this from the public function itself, so that a warning points at its caller."""
    x, errors, intercept = found.x, found.standard_errors, found.intercept
    assert x is not None and found.residuals is not None and found.s is not None  # noqa: PT018
    if vector:
        x = x[:, 0]
        errors = None if errors is None else errors[:, 0]
        intercept = None if intercept is None else intercept[0]
    if found.weak_columns:
        remedy = f"drop one of them, or pass rcond={found.weak_rcond:.3g} to drop that direction"
        warn_if_doubtful(found.weak_columns, remedy, stacklevel=4)
    result = with_info(LstsqResult(x, found.residuals, found.rank, found.s), found.info)
    result.intercept, result.standard_errors = intercept, errors
    return result


def lstsq(
    a: Any,
    b: Any,
    rcond: float | None = None,
    *,
    weights: Any = None,
    intercept: bool = False,
    ridge: float = 0.0,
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
    a : array_like, shape (m, n)
        As for `svd`.
    b : array_like, shape (m,) or (m, p)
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
    ridge : float
        Add ``ridge * norm(x)**2`` to what is minimised. The intercept is not penalised, and `rank`
        and `s` are still those of `a`.
    check_finite, threads, comm, progress
        As for `svd`.
    overwrite_a, overwrite_b, lapack_driver
        Accepted for SciPy's callers, and unused.

    Returns
    -------
    LstsqResult
        ``x, residuals, rank, s``, with ``.info``, ``.intercept`` and ``.standard_errors``.
        `residuals` holds the squared residual norms, and is empty unless ``rank == n < m``. `s`
        holds the singular values of `a`.

    Examples
    --------
    >>> import numpy as np
    >>> import gramsvd
    >>> t = np.arange(5.0)
    >>> x, residuals, rank, s = gramsvd.lstsq(np.vander(t, 2), 3 * t + 1)
    >>> x, rank
    (array([3., 1.]), 2)
    """
    job = Job("lstsq", center=intercept, rcond=rcond, ridge=ridge)
    problem = describe_call(
        job, a, b=b, weights=weights, threads=threads, comm=comm, progress=progress
    )
    answer = solve(problem)
    assert answer.problem.b is not None
    return lstsq_result(answer.found, answer.problem.b.is_vector)
