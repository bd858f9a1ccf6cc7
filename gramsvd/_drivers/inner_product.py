"""The SVD and QR in the inner product of a Hermitian positive definite M.

1. A = U1 S1 V1^H, with U1 orthonormal in the weights diag(M).
2. U1^H M U1 = C^H C, whose condition is at most that of M with a unit diagonal.
3. V1 S1 C^H is well conditioned but for its column scales, so its SVD V S P^H is accurate.

Then U = U1 C^-1 P. Likewise A = Q1 R1 gives Q = Q1 C^-1 and R = C R1.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gramsvd._core import passes, policy
from gramsvd._core.job import QrJob, SvdJob, Tolerances
from gramsvd._core.plan import fix_signs, in_memory
from gramsvd._core.results import Qr, Svd
from gramsvd._drivers import stack
from gramsvd._drivers.solve import solve
from gramsvd._rows import blocks
from gramsvd._rows.rows import InnerProduct, Output, Rows
from gramsvd._rows.source import Source
from gramsvd._types import Array, real_type

# M is applied to one of so many parts of U1's columns at a time, which is all the memory it takes.
COLUMN_PARTS = 8


class _Basis(NamedTuple):
    """Step 1, and the Gram matrix in M of U1 less `offset`."""

    first: Any  # the result of step 1, without U1
    gram: Array
    slack: float  # how far from Hermitian that may be
    offset: Any = 0.0  # with centring, U1's column means in M
    mass: float = 0.0  # with centring or scaling, 1^H M 1


def solve_in_product(job: Any, rows: Source) -> Any:
    """`job` is for an SVD or a QR, and the rows have an inner product."""
    inner: Any = rows.inner_product
    if rows.a.stack:
        return stack.solve(job, rows, solve_in_product)
    first = _first_step(job, rows, inner)
    u, first.tall = np.asarray(first.tall), None
    own = rows.holding(u)
    basis = _Basis(first, _gram(own, inner), inner.slack)
    if isinstance(job, SvdJob) and (job.center or job.scale) and not job.by_rows:
        basis = _with_constant(basis, own, inner, job.center)
    finish = _finish_svd if isinstance(job, SvdJob) else _finish_qr
    result, transform = own.fold(lambda _: 0, lambda _: finish(job, own, basis))
    if isinstance(job, SvdJob) and job.by_rows:  # each rank has those of its own rows
        result.mean, result.scale = first.mean, first.scale
    if job.tall:
        own.check_out(len(u), transform.shape[1])
        own.fold(lambda _: 0)  # no rank writes its `out` unless all of them can
        tall = _multiplied(own, passes.plain_product(transform, rows.dtype, basis.offset))
        result.tall = tall if rows.out.given else rows.like_input(tall)
    return result


def _first_step(job: Any, rows: Source, inner: InnerProduct) -> Any:
    """Makes step 1 in double precision, so that the three steps round no more than one would."""
    double = np.result_type(rows.dtype, np.float64)
    rows = replace(rows, dtype=double, weights=inner.diagonal, out=Output())
    if isinstance(job, QrJob):
        return solve(QrJob(tall=True), rows)
    # Directions that A lacks are left out, unless the result is to have vectors for them.
    cut = Tolerances(rtol=0.0) if job.tolerances or job.k or not job.vectors else None
    job = replace(job, full_matrices=job.full_matrices and job.vectors, vectors=True, tall=True)
    first = solve(replace(job, k=None, tolerances=cut), rows)
    if job.k and not job.tolerances and job.k > first.info.rank:
        return solve(job, rows)
    return first


def _with_constant(basis: _Basis, own: Source, inner: InnerProduct, center: bool) -> _Basis:
    u, first = own.a.data, basis.first
    ones = np.ones((len(u), 1), u.dtype)
    image = _image(own, inner, ones)
    mass = float(own.fold(partial(_inner, ones, image)).real[0, 0])
    rounding = policy.LEAST_DEFINITE * first.weight * abs(basis.gram).max(initial=0)
    if first.rows and not mass > rounding:
        raise _not_definite(f"{mass:.3g} for a constant x, which centring and scaling need")
    if not (center and mass > 0):
        return basis._replace(mass=mass)
    along = own.fold(partial(_inner, u, image))[:, 0]
    # The directions that A lacks stay as they are, since the constant may be among them.
    offset = along.conj() / mass * (np.arange(len(along)) < first.info.rank)
    cross = np.outer(along, offset)
    gram = basis.gram + mass * np.outer(offset.conj(), offset) - cross - cross.conj().T
    return basis._replace(gram=gram, offset=offset, mass=mass)


def _image(own: Source, inner: InnerProduct, x: Array) -> Array:
    """M x. The user's operator gets a copy of x, since it may write into it."""
    image = np.asarray(own.collectively(partial(inner.apply, np.array(x, order="C"))))
    if image.shape != x.shape or (image.dtype.kind == "c" and x.dtype.kind != "c"):
        raise ValueError(
            f"inner_product turned {x.dtype} of shape {x.shape} into {image.dtype} of shape "
            f"{image.shape}; its matmat must keep the shape, and its dtype say if it is complex"
        )
    if not np.isfinite(image).all():
        raise ValueError("inner_product gave entries that are not finite")
    return image.astype(x.dtype, copy=False)


def _inner(x: Array, y: Array, rows: Rows) -> Array:
    """x^H y. The Gram pass sums it in short runs, where the BLAS would let equal terms add up."""
    summary = passes.float64_gram(y, x, x.dtype, rows.threads)
    return summary.products(of_b=True).conj().T


def _gram(own: Source, inner: InnerProduct) -> Array:
    u, size = own.a.data, own.a.columns
    gram, step = np.empty((size, size), u.dtype), max(-(-size // COLUMN_PARTS), 4)
    for columns in (slice(first, first + step) for first in range(0, size, step)):
        gram[:, columns] = own.fold(partial(_inner, u, _image(own, inner, u[:, columns])))
    return gram


def _not_definite(finding: str) -> Exception:
    return np.linalg.LinAlgError(
        f"inner_product is not positive definite: <x, M x> is {finding}; a stiffness matrix needs "
        "its boundary conditions, or a mass matrix added"
    )


def _root(basis: _Basis) -> tuple[Array, float]:
    """Returns the Cholesky factor C of the basis's Gram matrix, and that matrix's condition."""
    gram = basis.gram
    if not gram.size:
        return gram, 1.0
    skew = abs(gram - gram.conj().T).max() / abs(gram).max(initial=np.finfo(float).tiny)
    if skew > policy.MOST_SKEW * basis.slack:
        raise np.linalg.LinAlgError(
            f"inner_product is not Hermitian: <x, M y> and <M x, y> differ by {skew:.1e} of "
            "their size for some x and y in the range of the matrix"
        )
    gram = (gram + gram.conj().T) / 2
    least, most = np.linalg.eigvalsh(gram)[[0, -1]]
    if not least > policy.LEAST_DEFINITE * most:
        raise _not_definite(
            f"from {least:.3g} to {most:.3g} for vectors x of one size in the range of the matrix"
        )
    return np.linalg.cholesky(gram).conj().T, float(most / least)


def _narrowed(x: Array, dtype: Any) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        narrow = np.ascontiguousarray(x, dtype)
    if not np.isfinite(narrow).all():
        raise OverflowError(f"a result is too large for {narrow.dtype}; scale the input down")
    return narrow


def _divided(c: Array, p: Array) -> Array:
    from scipy.linalg import solve_triangular

    return solve_triangular(c, p, check_finite=False) if p.size else p


def _finish_qr(job: QrJob, own: Source, basis: _Basis) -> tuple[Qr, Array]:
    (c, cond), first = _root(basis), basis.first
    bound = policy.inner_qr_bound(own.dtype, len(c), cond, first.info)
    info, r = replace(first.info, error_bound=bound), _narrowed(np.triu(c @ first.r), own.dtype)
    return replace(first, info=info, r=r), _divided(c, np.eye(len(c), dtype=c.dtype))


def _finish_svd(job: SvdJob, own: Source, basis: _Basis) -> tuple[Svd, Array]:
    (c, cond), first, dtype = _root(basis), basis.first, own.dtype
    columns, scale = c @ (first.s[:, None] * first.vh), np.ones(1)
    n = columns.shape[1]
    if job.scale and not job.by_rows:  # step 1 scaled them in diag(M) only
        scale = np.hypot.reduce(abs(columns), axis=0, initial=0) / np.sqrt(basis.mass or 1)
        scale = np.where(scale == 0, 1, scale)
        columns /= scale
    small = SvdJob(k=job.k, at_most_k=True, tall=True, tolerances=job.tolerances)
    small.fit_to(n, n, len(c))
    result = in_memory(
        small, columns.conj().T, c.dtype, own.threads, tall=lambda k: np.empty((n, k), c.dtype)
    )
    s, vh = result.s, _narrowed(result.tall.conj().T, dtype)
    transform = np.ascontiguousarray(_divided(c, result.vh.conj().T))
    fix_signs(vh, transform, own.threads)
    if not job.vectors and not job.tolerances:
        s = np.pad(s, (0, (job.k or min(first.rows, n)) - len(s)))
    bound = policy.inner_svd_bound(dtype, n, cond, first.info, result.info, s)
    result.info = replace(first.info, error_bound=bound, passes=first.info.passes + 1 + job.tall)
    result.s, result.vh, result.tall = _narrowed(s, real_type(dtype)), vh, None
    if job.scale and not job.by_rows:
        result.scale = scale * first.scale
    if job.center and not job.by_rows:
        shift = (basis.offset * first.s) @ first.vh
        result.mean = first.mean + (shift * first.scale if job.scale else shift)
    return result, transform


def _multiplied(own: Source, product: passes.Product) -> Any:
    """Makes U or Q from U1, whose memory it takes over where it can."""
    u, m, k = own.a.data, own.a.rows, product.columns
    reusable = u.dtype == own.dtype and u.flags.owndata and u.flags.c_contiguous and u.size
    if own.out.given or not reusable:
        return blocks.multiply(product, 0, replace(own, out=Output(own.out.given))).data
    step = max(m // COLUMN_PARTS, 1)
    for some in (slice(first, first + step) for first in range(0, m, step)):
        target = u.reshape(-1)[: m * k].reshape(m, k)[some]
        passes.multiply(product, u[some].copy(), 0, target, own.threads)
    del target
    u.resize((m, k), refcheck=False)
    return u
