"""The thin QR factorisation."""

from typing import Any

from gramsvd._core.job import QrJob
from gramsvd._factoring import factored
from gramsvd._results import QRResult, with_info


def qr(
    a: Any,
    mode: str = "reduced",
    *,
    weights: Any = None,
    inner_product: Any = None,
    method: str = "auto",
    out: Any = None,
    overwrite_a: bool = False,
    check_finite: bool = True,
    threads: int | None = None,
    comm: Any = None,
    progress: bool = False,
) -> Any:
    """The thin factorisation ``a = Q @ R``, in the shapes of `numpy.linalg.qr`.

    Parameters
    ----------
    a : array_like, shape (..., m, n)
        As for `svd`.
    mode : {"reduced", "economic", "r"}
        With ``"r"``, only `R` is computed and returned. The other two are the same.
    weights, inner_product : optional
        As for `svd`: `Q` is orthonormal under them.
    method : {"auto", "cholesky"}
        ``"auto"`` gives an orthonormal `Q` at any rank. ``"cholesky"`` is the paper's mixed
        precision Cholesky QR, for real matrices of full rank; its `Q` loses orthogonality as
        u·κ(B).
    out : array, optional
        Receives `Q`. It may be on disk.
    overwrite_a, check_finite, threads, comm, progress
        As for `svd`.

    Returns
    -------
    QRResult
        ``Q, R``, with ``.info``. `R` is upper triangular, with a real diagonal that is not
        negative. ``info.error_bound`` refers to the singular values of `R`.

    Examples
    --------
    >>> import gramsvd
    >>> Q, R = gramsvd.qr([[3.0, 3.0], [4.0, 4.0], [0.0, 2.0]])
    >>> R
    array([[5., 5.],
           [0., 2.]])
    """
    job = QrJob(method, mode, tall=mode != "r")
    found = factored(
        job,
        a,
        weights=weights,
        inner_product=inner_product,
        out=out,
        overwrite_a=overwrite_a,
        threads=threads,
        comm=comm,
        progress=progress,
    )
    return with_info(QRResult(found.tall, found.r), found.info) if job.tall else found.r
