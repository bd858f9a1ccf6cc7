"""The SVD in the inner product of a Hermitian positive definite M.

1. A = U1 S1 V1^H, with U1 orthonormal in the weights diag(M).
2. U1^H M U1 = C^H C, whose condition is at most that of M with a unit diagonal.
3. V1 S1 C^H is well conditioned but for its column scales, so its SVD V S P^H is accurate.

Then U = U1 C^-1 P.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gramsvd._core import blocks as core
from gramsvd._core import passes, policy
from gramsvd._core.job import SvdJob, Tolerances
from gramsvd._core.plan import fix_signs, in_memory
from gramsvd._core.results import Svd
from gramsvd._drivers import images, stack
from gramsvd._drivers.solve import solve
from gramsvd._matrix import Matrix
from gramsvd._rows import blocks
from gramsvd._rows.rows import InnerProduct, Output
from gramsvd._rows.source import Source
from gramsvd._types import Array, narrowed, real_type

# U is made in the memory of U1 from copies of one of so many parts of its rows at a time.
ROW_PARTS = 8


class _Basis(NamedTuple):
    """Step 1, and the Gram matrix in M of U1 less `offset`."""

    first: Any  # the result of step 1, without U1
    gram: Array
    inner: InnerProduct
    offset: Any = 0.0  # with centring, U1's column means in M
    mass: float = 0.0  # with centring or scaling, 1^H M 1


def solve_in_product(job: SvdJob, rows: Source) -> Svd:
    """The rows have an inner product."""
    inner: Any = rows.inner_product
    if rows.a.stack:
        return stack.solve(job, rows, solve_in_product)
    first = _first_step(job, rows, inner)
    u, first.tall = np.asarray(first.tall), None
    own = rows.holding(u)
    in_double = replace(own, dtype=u.dtype)
    basis = _Basis(first, images.products(in_double, inner, precise=u.dtype == rows.dtype), inner)
    if (job.center or job.scale) and not job.by_rows:
        basis = _with_constant(basis, in_double, job.center)
    result, transform = own.once(lambda: _finish(job, own, basis))
    if job.by_rows:  # each rank has those of its own rows
        result.mean, result.scale = first.mean, first.scale
    if job.tall:
        own.check_out(len(u), transform.shape[1])
        own.once(lambda: None)  # no rank writes its `out` unless all of them can
        tall = _multiplied(own, passes.plain_product(transform, rows.dtype, basis.offset))
        result.tall = tall if rows.out.given else rows.like_input(tall)
    return result


def _first_step(job: SvdJob, rows: Source, inner: InnerProduct) -> Svd:
    """Makes step 1 in double precision, so that the three steps round no more than one would."""
    double = np.result_type(rows.dtype, np.float64)
    rows = replace(rows, dtype=double, weights=inner.diagonal, out=Output())
    # Directions that A lacks are left out, unless the result is to have vectors for them.
    cut = Tolerances(rtol=0.0) if job.tolerances or job.k or not job.vectors else None
    job = replace(job, full_matrices=job.full_matrices and job.vectors, vectors=True, tall=True)
    first = solve(replace(job, k=None, tolerances=cut), rows)
    if job.k and not job.tolerances and job.k > first.info.rank:
        return solve(job, rows)
    return first


def _with_constant(basis: _Basis, own: Source, center: bool) -> _Basis:
    u, first = own.a.data, basis.first
    ones = np.ones((len(u), 1), u.dtype)
    image = images.image(own, basis.inner, ones)
    sums = replace(own, b=Matrix(ones)).fold(partial(images.crossed, image))[:, 0]
    along, mass = sums[:-1], float(sums[-1].real)
    rounding = policy.LEAST_DEFINITE * first.weight * abs(basis.gram).max(initial=0)
    if first.rows and not mass > rounding:
        raise images.not_definite(f"{mass:.3g} for a constant x, which centring and scaling need")
    if not (center and mass > 0):
        return basis._replace(mass=mass)
    # The directions that A lacks stay as they are, since the constant may be among them.
    offset = along.conj() / mass * (np.arange(len(along)) < first.info.rank)
    cross = np.outer(along, offset)
    gram = basis.gram + mass * np.outer(offset.conj(), offset) - cross - cross.conj().T
    return basis._replace(gram=gram, offset=offset, mass=mass)


def _times_adjoint(x: Array, y: Array, threads: int | None) -> Array:
    """x y^H on the core's threads. The BLAS's own would go on spinning through the next pass."""
    result = np.empty((len(x), len(y)), x.dtype)
    passes.project(x, y, None, None, None, result, threads)
    return result


def _finish(job: SvdJob, own: Source, basis: _Basis) -> tuple[Svd, Array]:
    first, dtype, threads = basis.first, own.dtype, own.threads
    cond = images.checked_condition(basis.gram, basis.inner, threads)
    c, inverse = core.factor_product(basis.gram, threads)
    columns, scale = _times_adjoint(c, first.vh.conj().T * first.s, threads), np.ones(1)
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
    s, vh = result.s, narrowed(result.tall.conj().T, dtype)
    transform = _times_adjoint(inverse, result.vh, threads)
    fix_signs(vh, transform, own.threads)
    if not job.vectors and not job.tolerances:
        s = np.pad(s, (0, (job.k or min(first.rows, n)) - len(s)))
    bound = policy.inner_svd_bound(dtype, n, cond, first.info, result.info, s)
    result.info = replace(first.info, error_bound=bound, passes=first.info.passes + 1 + job.tall)
    result.s, result.vh, result.tall = narrowed(s, real_type(dtype)), vh, None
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
    step = max(m // ROW_PARTS, 1)
    for some in (slice(first, first + step) for first in range(0, m, step)):
        target = u.reshape(-1)[: m * k].reshape(m, k)[some]
        passes.multiply(product, u[some].copy(), 0, target, own.threads)
    del target
    u.resize((m, k), refcheck=False)
    return u
