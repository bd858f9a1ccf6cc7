"""The paper's Algorithm 1 with each of its eigensolvers, and its Cholesky QR."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from gramsvd._core import factor, lapack
from gramsvd._core.passes import Product, Summary
from gramsvd._results import Info
from gramsvd._types import Array, DType


def _solve(method: str, dtype: DType, gram: Array, r: Array) -> tuple[Array, Array]:
    """Singular values, and vectors as rows. `r` is the double-double Cholesky factor, rounded."""
    if method == "cholesky":
        with np.errstate(over="ignore"):
            r = np.asfortranarray(r if dtype == np.float64 else lapack.potrf(gram.T), dtype)
        if not np.isfinite(r).all():
            raise np.linalg.LinAlgError("the columns differ too much in scale")
        return lapack.gejsv(r, False)
    if method == "jacobi":
        squares, vectors = factor.two_sided_jacobi(gram)
    elif method == "gejsv":
        squares, vectors = lapack.gejsv(gram.T, True)
    else:
        squares, vectors = lapack.syevd(gram.T)
    if not squares[-1] > 0:
        raise np.linalg.LinAlgError("an eigenvalue of the Gram matrix is not positive")
    return np.sqrt(squares), vectors


@contextmanager
def _pointing_to_auto(method: str) -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise np.linalg.LinAlgError(
            f'method="{method}" broke down: {error}; use method="auto"'
        ) from None


def svd(
    summary: Summary, method: str, with_product: bool, s: Array, vh: Array, threads: int | None
) -> tuple[Product | None, Info]:
    solve = partial(_solve, method, summary.dtype)
    with _pointing_to_auto(method):
        return factor.paper_svd(summary, method, solve, with_product, s, vh, threads)


def qr(
    summary: Summary, with_product: bool, r: Array, threads: int | None
) -> tuple[Product | None, Info]:
    with _pointing_to_auto("cholesky"):
        return factor.paper_qr(summary, with_product, r, threads)
