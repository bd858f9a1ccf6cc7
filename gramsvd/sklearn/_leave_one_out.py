"""The leave-one-out errors of a ridge regression, for many penalties at once.

With the centred X = U S V^H and c = U^H y, a penalty takes the share t = alpha / (s^2 + alpha) of
each direction. A row's error is then its residual r + U (t c), over one less its leverage:
(1 - h) + w |U|^2 t. Here r and h are those of the fit with no penalty.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gramsvd._core.job import SvdJob
from gramsvd._core.results import Fit
from gramsvd._drivers.residuals import Basis, Block, times
from gramsvd._drivers.solve import solve
from gramsvd._rows.rows import Rows
from gramsvd._rows.source import Source
from gramsvd._types import Array


@dataclass(slots=True)
class LeftOut:
    """The arrays for single rows are empty unless they were asked for."""

    means: Array  # (targets, alphas): of the weighted squared errors
    errors: Array  # (rows, targets, alphas)
    y: Array
    weights: Array

    def squares(self) -> Array:
        return self.weights[:, None, None] * _used(self.errors, self.weights) ** 2

    def predictions(self) -> Array:
        return self.y[..., None] - self.errors


@dataclass(slots=True)
class _Path:
    c: Array
    taken: Array  # (directions, alphas)
    constant: float
    mean: Array
    interpolates: bool  # with no penalty the fit is exact, so r and 1 - h are mere rounding
    keeps: bool

    def errors(self, block: Block, threads: int | None) -> Array:
        q, (directions, alphas), sides = block.q, self.taken.shape, self.c.shape[1]
        weights = np.ones((len(q), 1)) if block.weights is None else block.weights[:, None]
        shares = np.column_stack([self.taken, np.ones(directions)])
        parts = times(
            q,
            (self.c[..., None] * shares[:, None]).reshape(directions, sides * (alphas + 1)),
            threads,
        )
        parts = parts.reshape(len(q), sides, alphas + 1)
        leverages = weights * times(np.square(q, out=q), shares, threads)
        residual = block.b[..., None] - parts[..., -1:]
        rest = np.maximum(1 - leverages[:, -1:] - weights * self.constant**2, 0)
        if self.interpolates:
            residual, rest = residual * (weights == 0)[..., None], rest * (weights == 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return (residual + parts[..., :-1]) / (rest + leverages[:, :-1])[:, None]

    def over(self, blocks: Any, threads: int | None) -> tuple[int, Array, list[Any]]:
        count, sums, kept = 0, np.zeros((self.c.shape[1], self.taken.shape[1])), []
        for block in blocks:
            errors = self.errors(block, threads)
            weights = np.ones(len(errors)) if block.weights is None else block.weights
            used = _used(errors, weights)
            count, sums = (
                count + len(errors),
                sums + np.einsum("i,ijk,ijk->jk", weights, used, used),
            )
            if self.keeps:
                kept.append((errors, block.b + self.mean, weights))
        return count, sums, kept


def _over_rows(basis: Basis, path: _Path, rows: Rows) -> list[Any]:
    return [path.over(basis.blocks(rows, 4 * path.c.shape[1] * path.taken.shape[1]), rows.threads)]


def _used(rows: Array, weights: Array | None) -> Array:
    """Puts zeros in the rows of weight 0, which may hold NaN."""
    if weights is None or weights.all():
        return rows
    return np.where(weights > 0, rows.T, 0).T


def _whole_basis(rows: Source, center: bool) -> tuple[Block, Array, Array, float]:
    """U itself, the values, y's mean and the constant."""
    y, weights = rows.sides.read().astype(float), rows.weights
    found = solve(SvdJob(tall=True, center=center), replace(rows, dtype=np.dtype(float), b=None))
    rank, mean = found.info.rank, np.average(_used(y, weights), 0, weights) * center
    block = Block(np.ascontiguousarray(found.tall[:, :rank]), y - mean, weights)
    return block, found.s[:rank], mean, center / found.weight**0.5


def leave_one_out(rows: Source, fit: Fit, alphas: Array, keeps: bool) -> LeftOut:
    """`fit` is one of the same rows with any penalty, for which the basis was asked."""

    def path(c: Array, s: Array, constant: float, mean: Array) -> _Path:
        with np.errstate(over="ignore"):
            taken = 1 / (1 + (s[:, None] / np.sqrt(alphas)) ** 2)
        return _Path(c, taken, constant, mean, len(c) + bool(constant) >= fit.rows, keeps)

    if fit.basis is None:  # the matrix is wide, so U is smaller than a product that would make it
        block, s, mean, constant = _whole_basis(rows, fit.has_intercept)
        q, b, weights = block
        c = _used(q, weights).T @ (b if weights is None else weights[:, None] * _used(b, weights))
        parts = [path(c, s, constant, mean).over([block], rows.threads)]
    else:
        basis = Basis.of(fit)
        own = path(basis.c, fit.s[: len(basis.c)].astype(float), basis.constant, basis.mean[0])
        parts = rows.fold(partial(_over_rows, basis, own))
    counts, sums, kept = zip(*parts, strict=True)
    blocks = [block for part in kept for block in part] or [
        (np.empty((0, 0, 0)), np.empty((0, 0)), np.empty(0))
    ]
    return LeftOut(
        np.sum(sums, axis=0) / sum(counts), *map(np.concatenate, zip(*blocks, strict=True))
    )
