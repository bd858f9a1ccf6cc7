"""Matrices with more columns than rows, in terms of tall ones."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from gramsvd._core import factor
from gramsvd._driver import run
from gramsvd._input import real_type
from gramsvd._jobs import Factors, LstsqJob, QrJob, SvdJob
from gramsvd._matrix import Matrix
from gramsvd._rows.local import LocalRows
from gramsvd._types import Array

# Up to this width, the n x n summary of a wide least-squares problem is still cheap.
MAX_SUMMARY_COLUMNS = 1024


def _deliver(found: Factors, tall: Array, rows: LocalRows) -> Factors:
    if rows.out is not None:
        if tall.size:
            rows.out.write(slice(None), tall)
        found.tall = rows.out.data
    return found


def _exponents(block: Array, axis: int | None) -> Array:
    largest = np.maximum(abs(block.real), abs(block.imag)).max(axis, initial=0, keepdims=True)
    return np.frexp(largest)[1]


def _ldexp(x: Array, exponents: Array) -> Array:
    result = np.empty_like(x)
    np.ldexp(x.real, exponents, out=result.real)
    if x.dtype.kind == "c":
        np.ldexp(x.imag, exponents, out=result.imag)
    return result


def _narrowed(x: Array, exponents: Array, dtype: np.dtype[np.generic]) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        result = _ldexp(x, exponents).astype(dtype)
    if not np.isfinite(result).all():
        raise OverflowError(
            f"a result is too large for {dtype}; scale the input down, or use float64 in place of "
            "float32"
        )
    return result


def svd(job: SvdJob, rows: LocalRows) -> Factors:
    """If the transpose is U S Vh, the matrix is Vh^T S U^T."""
    _, vh = job.allocate(rows.a.rows, rows.a.columns, rows.dtype)
    out = None if vh is None else Matrix(vh).transpose()
    found = run(replace(job, tall=job.vectors), replace(rows, a=rows.a.transpose(), out=out))
    s, transposed_u = found.small
    found.small = s, vh
    if vh is None:
        return found
    factor.fix_signs(vh, transposed_u.T)
    return _deliver(found, transposed_u.T, rows)


def qr(job: QrJob, rows: LocalRows) -> Factors:
    """Q is that of the leading square, and the rest of R is Q^H A."""
    m, n, columns = rows.a.rows, rows.a.columns, rows.a.transpose()
    rows.a.check_finite()
    square = Matrix(columns.read(slice(0, m)).T)
    found = run(replace(job, tall=True), LocalRows(square, rows.dtype, rows.threads))
    start, q, info = perf_counter(), found.tall, found.info
    (r,) = job.allocate(m, n, rows.dtype)
    r[:, :m] = found.small[0]
    wide = np.result_type(rows.dtype, np.float64)
    adjoint = q.conj().T.astype(wide)
    for span in columns.blocks(start=m):
        block = columns.read(span).T.astype(wide)
        exponents = _exponents(block, axis=0)
        r[:, span] = _narrowed(adjoint @ _ldexp(block, -exponents), exponents, rows.dtype)
    info.seconds["multiply"] += perf_counter() - start
    if info.rank < m:
        # The later columns may supply what the square lacks.
        whole = run(QrJob(), LocalRows(columns, rows.dtype, rows.threads)).info
        info.rank, info.cond, info.error_bound = whole.rank, whole.cond, whole.error_bound
        info.passes += whole.passes
    return _deliver(Factors((r,), None, info), q, rows)


def lstsq(job: LstsqJob, rows: LocalRows) -> Factors:
    """x = V S^+ U^H b, in double precision, from a copy of the matrix."""
    assert rows.b is not None
    wide = np.result_type(rows.dtype, np.float64)
    a, b = rows.a.read(), rows.b.read()
    Matrix(a).check_finite()
    Matrix(b.reshape(rows.b.data.shape), "b").check_finite()
    a, b = a.astype(wide), b.astype(wide)
    a_exponent, b_exponents = _exponents(a, axis=None), _exponents(b, axis=0)

    def factored(matrix: Array, vectors: bool) -> Factors:
        out = Matrix(np.empty((len(a), len(a)), wide)) if vectors else None
        return svd(SvdJob(vectors=vectors), LocalRows(Matrix(matrix), wide, rows.threads, out=out))

    found = factored(_ldexp(a, -a_exponent), vectors=True)
    s, vh = found.small
    if job.rcond is None:
        unit = _ldexp(a, -_exponents(a, axis=0))
        unit /= np.maximum(np.linalg.norm(unit, axis=0), 0.5)
        directions = factored(unit, vectors=False).small[0]
        # Each of the n columns brings its own rounding error to a direction among m.
        tolerance = 2 * np.finfo(rows.dtype).eps * np.sqrt(a.shape[1] / max(len(a), 1))
        rank = min(int((directions > tolerance).sum()), found.info.rank)
    else:
        rank = int((s > job.rcond * s.max(initial=0)).sum())
    coefficients = found.tall[:, :rank].conj().T @ _ldexp(b, -b_exponents) / s[:rank, None]
    x = _narrowed(vh[:rank].conj().T @ coefficients, b_exponents - a_exponent, rows.dtype)
    real = real_type(rows.dtype)
    found.info.error_bound += np.finfo(real).eps / 2
    small = x, np.empty(0, real), rank, _narrowed(s, a_exponent[0], real)
    return Factors(small, None, found.info)
