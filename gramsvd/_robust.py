"""Covariances that allow each row a variance of its own (White, 1980; MacKinnon and White, 1985).

In the basis Q each is F^H (the sum over the rows of omega q^H q) F, where omega is the squared
weighted residual, over a power of one less the row's leverage.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gramsvd import _rows
from gramsvd._core import passes
from gramsvd._inference import LEVERAGE_POWERS, whole_factor
from gramsvd._rows.problem import Answer, Problem
from gramsvd._rows.ranks import Ranks
from gramsvd._rows.residuals import Basis, Block, times
from gramsvd._types import Array

# A row with a leverage this near 1 is fitted exactly, and says nothing of its own variance.
EXACT_FIT = 1e-12
# A variance below this share of the usual one has lost digits to cancellation in F^H (sum) F. The
# rows of Q F are then summed instead, in another pass.
LEAST_SHARE = 1e-4


def _weighted_gram(q: Array, constant: float, weights: Array, threads: int | None) -> Array:
    """Of Q with its constant column, which the mean of a centred summary supplies."""
    summary = passes.gram(q, None, q.dtype, bool(constant), False, False, threads, weights=weights)
    if not constant:
        return summary.products()
    mean = np.append(summary.mean, constant)
    return np.pad(summary.products(), (0, 1)) + summary.weight[0] * np.outer(mean.conj(), mean)


def _omegas(block: Block, basis: Basis, units: Array, power: int, threads: int | None) -> Array:
    """A column for each target in its own unit, and one for the rows fitted exactly, if any are."""
    q, b, weights = block.q, block.b, 1.0 if block.weights is None else block.weights[:, None]
    if block.weights is not None:
        q[block.weights == 0] = b[block.weights == 0] = 0
    omega = (weights * abs(b - times(q, basis.c, threads)) / units) ** 2
    if not power:
        return omega
    parts = q.view(float)
    rest = 1 - weights * (np.einsum("ij,ij->i", parts, parts)[:, None] + basis.constant**2)
    exact = rest <= EXACT_FIT
    omega = np.where(exact, 0, omega / np.where(exact, 1, rest) ** power)
    return np.hstack([omega, exact * weights]) if exact.any() else omega


def _sums(problem: Problem, basis: Basis, units: Array, power: int, factor: Array | None) -> Array:
    """For each column of the omegas, the sum over the rows of Q, or of Q times `factor`."""
    threads, width = problem.threads, basis.product.columns
    size = width + bool(basis.constant) if factor is None else factor.shape[1]
    total = np.zeros((len(units) + 1, size, size), basis.c.dtype)
    for block in basis.blocks(problem):
        omegas, rows, constant = (
            _omegas(block, basis, units, power, threads),
            block.q,
            basis.constant,
        )
        if factor is not None:
            rows = times(rows, factor[:width], threads) + constant * factor[width:].sum(axis=0)
            constant = 0
        for side, column in enumerate(omegas.T):
            total[side] += _weighted_gram(rows, constant, column, threads)
    return total


class Robust(NamedTuple):
    """For each target. The errors are in range even where their squares are not."""

    errors: Array
    covariance: Array


def estimate(answer: Answer, ranks: Ranks, errors: str, units: Array, dof: int) -> Robust:
    """`units` are the residuals' sizes, which keep their squares in range."""
    problem, found = answer.problem, answer.found
    assert found.factor is not None
    basis, power = Basis.of(found), LEVERAGE_POWERS[errors]
    units = np.where(units > 0, units, 1) * np.sqrt(found.weight / max(found.rows, 1) or 1)

    def summed(factor: Array | None) -> Array:
        work = partial(_rows.each_part, problem, _sums, basis, units, power, factor)
        total = np.asarray(ranks.total(lambda: sum(work())))
        found.info.passes += 1
        return total if total[-1].any() else total[:-1]

    factor = whole_factor(found.factor[: len(basis.c)], found.weight, bool(basis.constant))
    norms = np.hypot.reduce(abs(factor), axis=0, initial=np.finfo(float).tiny)
    factor, total, sides = factor / norms, summed(None), len(units)
    sandwiches = factor.conj().T @ total @ factor
    usual = total[:sides].trace(0, 1, 2).real[:, None] / max(len(factor), 1)
    if (sandwiches[:sides].diagonal(0, 1, 2).real < LEAST_SHARE * usual)[:, factor.any(0)].any():
        sandwiches = summed(factor)
    result = sandwiches[:sides] * (found.rows / dof if errors == "HC1" and dof > 0 else 1)
    unknown = (abs(sandwiches[sides:].diagonal(0, 1, 2)) > EXACT_FIT).any(axis=0)
    result[:, unknown] = result[:, :, unknown] = np.nan
    sizes = units[:, None] * norms
    with np.errstate(over="ignore", invalid="ignore"):
        covariance = sizes[:, :, None] * result * sizes[:, None]
    return Robust(sizes * np.sqrt(abs(result.diagonal(0, 1, 2))), covariance)
