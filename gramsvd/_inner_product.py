"""The SVD and QR in the inner product of a Hermitian positive definite M.

1. A = U1 S1 V1^H, with U1 orthonormal in the weights diag(M).
2. U1^H M U1 = C^H C, whose condition is at most that of M with a unit diagonal.
3. V1 S1 C^H is well conditioned but for its column scales, so its SVD V S P^H is accurate.

Then U = U1 C^-1 P. Likewise A = Q1 R1 gives Q = Q1 C^-1 and R = C R1.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gramsvd import _rows, testing
from gramsvd._core import passes
from gramsvd._core.job import Found, Job, Tolerances
from gramsvd._core.plan import fix_signs, in_memory
from gramsvd._matrix import EVERYTHING, Matrix
from gramsvd._rows import mpi, stack
from gramsvd._rows.blocks import BlockRows
from gramsvd._rows.problem import Answer, Problem, Shared
from gramsvd._rows.ranks import Ranks
from gramsvd._types import Array, real_type

# M is applied to one of so many parts of U1's columns at a time, which is all the memory it takes.
COLUMN_PARTS = 8
# <x, M x> below this share of the largest may be mere rounding.
DEFINITE = 16 * float(np.finfo(float).eps)


@dataclass(slots=True)
class _Basis:
    """Step 1, and the Gram matrix of U1 less `offset` in M."""

    found: Found
    u: Array
    gram: Array
    offset: Any = 0.0  # U1's column means in M, with centring
    mass: float = 0.0  # 1^H M 1, with centring or scaling


def factor(problem: Problem | Shared, has_inner_product: bool) -> Answer:
    if not has_inner_product:
        return _rows.solve(problem)
    if isinstance(problem, Problem):
        return _solve(problem, Ranks())
    return _solve(mpi.agreed(problem), Ranks(problem.comm))


def _solve(problem: Problem, ranks: Ranks) -> Answer:
    if problem.a.stack:
        answer = stack.solve(problem, partial(_solve, ranks=ranks))
        return replace(answer, tall=_like_input(problem, answer.tall))
    job = problem.job
    basis, finish = _basis(problem, ranks), _finish_qr if job.goal == "qr" else _finish_svd
    found, transform = ranks.on_first(partial(finish, problem, basis))
    if job.center_rows:  # these are each rank's own
        found.mean, found.scale = basis.found.mean, basis.found.scale
    if not job.tall:
        return Answer(problem, found)
    ranks.on_each(partial(problem.check_out, problem.a.rows, transform.shape[1]))
    product = passes.plain_product(transform, problem.dtype, basis.offset)
    return Answer(problem, found, _like_input(problem, _multiplied(problem, basis.u, product)))


def _basis(problem: Problem, ranks: Ranks) -> _Basis:
    """It is in double precision, so that three steps round no more than one."""
    job, inner = problem.job, problem.inner_product
    assert inner is not None

    def first_step(**changes: Any) -> Answer:
        first = replace(job, vectors=True, tall=True, **changes)
        dtype = np.result_type(problem.dtype, np.float64)
        own = Problem(first, problem.a, dtype, problem.threads, problem.progress)
        own.weights, own.full_matrices = inner.diagonal, problem.full_matrices
        return _rows.solve(ranks.share(own))

    # Directions that A lacks are left out, unless the result is to have vectors for them.
    cut = job.goal == "svd" and bool(job.tolerances or job.k or not job.vectors)
    answer = first_step(k=None, tolerances=Tolerances(rtol=0.0) if cut else None)
    if job.k and not job.tolerances and job.k > answer.found.info.rank:
        answer = first_step()
    u = np.asarray(answer.tall)
    basis = _Basis(answer.found, u, _gram(problem, ranks, u))
    if job.center or (job.scale and not job.center_rows):
        ones = np.ones((len(u), 1), u.dtype)
        image = ranks.on_each(partial(_image, problem, ones))
        basis.mass = float(ranks.total(partial(_inner, problem, ones, image)).real[0, 0])
        rounding = DEFINITE * answer.found.weight * abs(basis.gram).max(initial=0)
        if answer.found.rows and not basis.mass > rounding:
            raise _not_definite(
                f"{basis.mass:.3g} for a constant x, which centring and scaling need"
            )
        if job.center and basis.mass > 0:
            along = ranks.total(partial(_inner, problem, u, image))[:, 0]
            # The directions that A lacks stay as they are, since the constant may be among them.
            offset = along.conj() / basis.mass * (np.arange(len(along)) < answer.found.info.rank)
            cross = np.outer(along, offset)
            basis.gram += basis.mass * np.outer(offset.conj(), offset) - cross - cross.conj().T
            basis.offset = offset
    return basis


def _image(problem: Problem, x: Array) -> Array:
    assert problem.inner_product is not None
    image = np.asarray(problem.inner_product.apply(np.array(x, order="C")))  # it may write
    if image.shape != x.shape or (image.dtype.kind == "c" and x.dtype.kind != "c"):
        raise ValueError(
            f"inner_product turned {x.dtype} of shape {x.shape} into {image.dtype} of shape "
            f"{image.shape}; its matmat must keep the shape, and its dtype say if it is complex"
        )
    if not np.isfinite(image).all():
        raise ValueError("inner_product gave entries that are not finite")
    return image.astype(x.dtype, copy=False)


def _inner(problem: Problem, x: Array, y: Array) -> Array:
    """x^H y. The Gram pass sums it in short runs, where the BLAS would let equal terms add up."""
    return passes.gram(y, x, x.dtype, False, False, False, problem.threads).products(True).conj().T


def _gram(problem: Problem, ranks: Ranks, u: Array) -> Array:
    size = u.shape[1]
    gram, step = np.empty((size, size), u.dtype), max(-(-size // COLUMN_PARTS), 4)
    for columns in (slice(first, first + step) for first in range(0, size, step)):
        image = ranks.on_each(partial(_image, problem, u[:, columns]))
        gram[:, columns] = ranks.total(partial(_inner, problem, u, image))
    return gram


def _not_definite(finding: str) -> Exception:
    return np.linalg.LinAlgError(
        f"inner_product is not positive definite: <x, M x> is {finding}; a stiffness matrix needs "
        "its boundary conditions, or a mass matrix added"
    )


def _root(problem: Problem, gram: Array) -> tuple[Array, float]:
    """C, and the condition of the Gram matrix."""
    assert problem.inner_product is not None
    if not gram.size:
        return gram, 1.0
    skew = abs(gram - gram.conj().T).max() / abs(gram).max(initial=np.finfo(float).tiny)
    if skew > 4 * problem.inner_product.slack:
        raise np.linalg.LinAlgError(
            f"inner_product is not Hermitian: <x, M y> and <M x, y> differ by {skew:.1e} of "
            "their size for some x and y in the range of the matrix"
        )
    gram = (gram + gram.conj().T) / 2
    least, most = np.linalg.eigvalsh(gram)[[0, -1]]
    if not least > DEFINITE * most:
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


def _finish_qr(problem: Problem, basis: _Basis) -> tuple[Found, Array]:
    (c, cond), found = _root(problem, basis.gram), basis.found
    assert found.r is not None
    rounding = len(c) * testing.roundoff(problem.dtype) * found.info.cond
    info = replace(found.info, error_bound=cond * (found.info.error_bound + rounding))
    r = _narrowed(np.triu(c @ found.r), problem.dtype)
    return replace(found, info=info, r=r), _divided(c, np.eye(len(c), dtype=c.dtype))


def _finish_svd(problem: Problem, basis: _Basis) -> tuple[Found, Array]:
    job, first, dtype = problem.job, basis.found, problem.dtype
    assert first.s is not None and first.vh is not None  # noqa: PT018
    c, cond = _root(problem, basis.gram)
    k = job.k if job.k and job.k < len(c) else None
    columns, scale = c @ (first.s[:, None] * first.vh), None
    if job.scale and not job.center_rows:  # step 1 scaled them in diag(M) only
        scale = np.hypot.reduce(abs(columns), axis=0, initial=0) / np.sqrt(basis.mass or 1)
        scale[scale == 0] = 1
        columns /= scale
    v = np.empty((columns.shape[1], 0), c.dtype)

    def make(count: int) -> Array:
        nonlocal v
        v = np.empty((len(v), count), c.dtype)
        return v

    small = Job(k=k, tall=True, tolerances=job.tolerances)
    found = in_memory(small, columns.conj().T, c.dtype, problem.threads, tall=make)
    assert found.s is not None and found.vh is not None  # noqa: PT018
    s, vh = found.s, _narrowed(v.conj().T, dtype)
    transform = np.ascontiguousarray(_divided(c, found.vh.conj().T))
    fix_signs(vh, transform, problem.threads)
    if not job.vectors and not job.tolerances:
        s = np.pad(s, (0, (job.k or min(first.rows, problem.a.columns)) - len(s)))
    bound = cond * (_bound(first, s) + found.info.error_bound) + testing.roundoff(dtype)
    found.info = replace(first.info, error_bound=bound, passes=first.info.passes + 1 + job.tall)
    found.s, found.vh = _narrowed(s, real_type(dtype)), vh if job.vectors else None
    found.rows, found.scale = first.rows, None if scale is None else scale * first.scale
    if job.center:
        shift = (basis.offset * first.s) @ first.vh
        found.mean = first.mean + (shift if scale is None else shift * first.scale)
    return found, transform


def _bound(first: Found, s: Array) -> float:
    """What step 1 does to the values s: the contract's limit, with a condition that covers them."""
    assert first.vh is not None
    n, last = first.vh.shape[1], s[np.flatnonzero(s)[-1:]]
    cond = min(first.info.cond, n**0.5 * float(s[0] / last[0]) if len(last) else 1)
    if first.info.error_bound >= 1 and cond == first.info.cond:  # a column was out of range
        return first.info.error_bound
    limit = testing.contract(np.float64, n, cond).values * testing.roundoff(np.float64)
    return min(first.info.error_bound, limit) + 2.0**-50 * cond


def _multiplied(problem: Problem, u: Array, product: passes.Product) -> Any:
    """The result takes U1's own memory where it can."""
    m, k = len(u), product.columns
    if problem.out is not None:
        rows = Problem(Job(), Matrix(u), problem.dtype, problem.threads, out=problem.out)
        return BlockRows(rows).multiply(product).result()
    reuses = u.dtype == problem.dtype and u.flags.owndata and u.flags.c_contiguous and u.size
    result = u.reshape(-1)[: m * k].reshape(m, k) if reuses else np.empty((m, k), problem.dtype)
    step = max(m // COLUMN_PARTS, 1)
    for some in (
        (slice(first, first + step) for first in range(0, m, step)) if reuses else [EVERYTHING]
    ):
        passes.multiply(product, u[some].copy() if reuses else u, 0, result[some], problem.threads)
    if reuses:
        del result
        u.resize((m, k), refcheck=False)
        result = u
    return result


def _like_input(problem: Problem, u: Any) -> Any:
    if not problem.a.lazy or u is None or problem.out is not None:
        return u
    import dask.array

    return dask.array.from_array(u, (*problem.a.data.chunks[:-1], -1), name=False)
