"""Linear least squares."""

from typing import Any

import numpy as np

from gramsvd._dispatch import perform
from gramsvd._input import Request
from gramsvd._jobs import LstsqJob
from gramsvd._results import LstsqResult, with_info


def lstsq(
    a: Any,
    b: Any,
    rcond: float | None = None,
    *,
    check_finite: bool = True,
    threads: int | None = None,
    comm: Any = None,
    progress: bool = False,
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
        number of rows nor a column's unit of measure changes it.
    check_finite, threads, comm, progress
        As for `svd`.

    Returns
    -------
    LstsqResult
        ``x, residuals, rank, s``, with ``.info``. `residuals` holds the squared residual norms,
        and is empty unless ``rank == n < m``. `s` holds the singular values of `a`.

    Examples
    --------
    >>> t = np.arange(5.0)
    >>> x, residuals, rank, s = gramsvd.lstsq(np.vander(t, 2), 3 * t + 1)
    >>> x, rank
    (array([3., 1.]), 2)
    """
    # None would mean that there is no b. As a 0-d array it is refused like any other scalar.
    request = Request(a, np.zeros(()) if b is None else b, None, False, threads, comm, progress)
    found = perform(LstsqJob(rcond=rcond), request)
    x, *rest = found.small
    return with_info(LstsqResult(x[:, 0] if len(np.shape(b)) == 1 else x, *rest), found.info)
