"""Centring, scaling, weights and least squares for a wide matrix, as calls of the core.

`a` is dense, or else is the transpose of a sparse matrix. It has no rows of weight 0.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gramsvd._core import passes, transposed
from gramsvd._core.job import FIT_FIGURES, R_SQUARED, Found, Job
from gramsvd._core.passes import Sparse
from gramsvd._core.plan import Plan, in_memory
from gramsvd._types import Array, DType, real_type


@dataclass(slots=True)
class Standardized:
    rows: Any  # the transpose of sqrt(M) (A - mean) / scale, once a plan has deflated it
    mean: Array | None
    scale: Array | None
    roots: Array  # of the weights

    @property
    def deflate(self) -> Array | None:
        return None if self.mean is None else self.roots


def standardize(
    a: Array | Sparse, weights: Array | None, center: bool, scale: bool, threads: int | None = None
) -> Standardized:
    features = a if isinstance(a, Sparse) else a.T
    roots = np.ones(features.shape[1]) if weights is None else np.sqrt(weights)
    return Standardized(*transposed.standardized(features, weights, center, scale, threads), roots)


def _scaled(x: Array, exponents: Array, dtype: DType) -> Array:
    """x times powers of two, which broadcast against its rows' real and imaginary parts."""
    parts = np.ascontiguousarray(x)[..., None].view(x.real.dtype)
    with np.errstate(over="ignore", under="ignore"):
        result = np.ldexp(parts, exponents[..., None]).view(x.dtype)[..., 0].astype(dtype)
    if not np.isfinite(result).all():
        raise OverflowError(
            f"a result is too large for {dtype}; scale the input down, or use float64 in place of "
            "float32"
        )
    return result


def _factored(matrix: Standardized, dtype: DType, threads: int | None) -> Plan:
    """A plan that has come as far as its first product."""
    plan = Plan(Job(tall=True), dtype, threads, no_thin_pass=True, deflate=matrix.deflate)
    head = np.zeros((matrix.rows.shape[1],) * 2)  # new directions take no part in a solution
    while plan.step.product is None:
        assert plan.step.request is not None
        plan.advance(passes.gram(matrix.rows, None, dtype, False, True, False, threads), head)
    return plan


def _no_rows(job: Job, n: int, b: Array, dtype: DType, threads: int | None) -> Found:
    found = in_memory(job, np.empty((0, 0), dtype), dtype, threads, b=b)
    found.x = np.zeros((n, b.shape[1]), dtype)
    found.standard_errors = np.full(found.x.shape, np.nan, real_type(dtype))
    found.factor = None
    return found


def shortest_solution(
    job: Job, a: Array | Sparse, b: Array, weights: Array | None, dtype: DType, threads: int | None
) -> Found:
    wide, real = np.result_type(dtype, np.float64), real_type(dtype)
    if not len(b):
        n = a.shape[0 if isinstance(a, Sparse) else 1]
        return _no_rows(job, n, b, dtype, threads)
    matrix = standardize(a, weights, job.center, False, threads)
    sides = standardize(b, weights, job.center, False, threads)
    plan = _factored(matrix, wide, threads)
    found, product, (n, m) = plan.found, plan.step.product, matrix.rows.shape
    assert found is not None
    assert found.s is not None
    assert found.vh is not None
    assert product is not None
    s, count = found.s, found.info.rank
    if job.rcond is None:
        unit = standardize(a, weights, False, True, threads).rows
        directions = in_memory(Job(vectors=False), unit, wide, threads, deflate=matrix.deflate).s
        assert directions is not None
        rank = min(transposed.rank(directions / np.linalg.norm(matrix.roots), dtype, n), count)
    else:
        rank = int(np.count_nonzero(s > job.rcond * s[0]))

    # Powers of two keep the solution near 1 until the end.
    top = np.frexp(s[0])[1]
    tops = np.frexp(abs(sides.rows.view(float)).max(axis=1, initial=0))[1]
    with np.errstate(over="ignore", under="ignore"):
        ridge = np.ldexp(np.broadcast_to(job.ridge, b.shape[1]), -2 * top)
    used = count if np.all(job.ridge) and job.rcond is None else rank
    rows = _scaled(sides.rows, -tops[:, None], wide)
    solving = transposed.solving(product, np.ldexp(s, -top), found.vh, used, ridge, rows, threads)
    x = np.empty((n, len(rows)), wide)
    passes.multiply(solving, matrix.rows, 0, x, threads)
    x, intercept, none = _scaled(x.conj(), tops - top, wide), None, np.zeros((), int)
    if matrix.mean is not None:
        intercept = _scaled(sides.mean - matrix.mean @ x, none, dtype)
    # Least squares on the right singular vectors alone, of which there are few.
    along = rows @ found.vh[:used].conj().T
    kept = 1 / (1 + ridge[:, None] / np.ldexp(s[:used], -top) ** 2)
    rest = rows - (along * kept) @ found.vh[:used]
    figures = np.full((FIT_FIGURES, len(rows)), np.nan)
    with np.errstate(invalid="ignore"):
        figures[R_SQUARED] = 1 - (np.linalg.norm(rest, axis=1) / np.linalg.norm(rows, axis=1)) ** 2
    found.info.error_bound += np.finfo(real).eps / 2
    return Found(
        found.info,
        m,
        m if weights is None else float(weights.sum()),
        s=_scaled(s, none, real),
        x=_scaled(x, none, dtype),
        residuals=np.empty(0, real),
        rank=rank,
        intercept=intercept,
        standard_errors=np.full(x.shape, np.nan, real),
        figures=figures,
    )
