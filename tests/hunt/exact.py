"""Exact answers, quickly enough for many thousands of matrices.

The Gram matrix is formed in integers, and given a pivoted Cholesky factor in 700 bits. That factor
is well conditioned but for the scales of its rows, so one-sided Jacobi in extended precision finds
its singular values to a small part of float64's roundoff (Demmel and Veselić, 1992).
"""

from dataclasses import dataclass
from fractions import Fraction
from math import isqrt

import flint
import numpy as np
from scipy.linalg import hadamard

BITS = 700
LONG = np.longdouble


def _integers(a):
    """Whole numbers, and the power of two that takes each column of them back to a's."""
    fractions, exponents = np.frexp(a)
    least = np.where(a != 0, exponents, 2000).min(axis=0)
    whole = (fractions * 2.0**53).astype(np.int64).astype(object)
    return whole << np.where(a != 0, exponents - least, 0).astype(object), least - 53


def _long(whole, exponent=0):
    """An integer of any length times a power of two."""
    extra = max(abs(whole).bit_length() - 63, 0)
    return np.ldexp(LONG(whole >> extra), extra + exponent)


def _real_form(a):
    """A complex matrix as a real one, which has each of its singular values twice."""
    if a.dtype.kind != "c":
        return a.astype(float)
    return np.block([[a.real, -a.imag], [a.imag, a.real]]).astype(float)


def _cholesky(gram, rank, log_sizes):
    """Of a matrix with a unit diagonal, in fixed point. Pivots go by the columns' true sizes."""
    rows, live = np.zeros((rank, len(gram)), LONG), np.arange(len(gram))
    for row in rows:
        left = [max(gram[i, i], 1).bit_length() for i in range(len(live))]
        p = int(
            np.argmax(
                [
                    b / 2 + s if b > 100 else -np.inf
                    for b, s in zip(left, log_sizes[live], strict=True)
                ]
            )
        )
        entries = (gram[p] << BITS) // isqrt(gram[p, p] << BITS)
        row[live] = [_long(entry, -BITS) for entry in entries]
        others = np.arange(len(live)) != p
        entries, live = entries[others], live[others]
        gram = gram[np.ix_(others, others)] - (np.multiply.outer(entries, entries) >> BITS)
    return rows


def _jacobi(rows):
    """The rows' norms, once they are orthogonal. Each step turns half of all the pairs."""
    rows = np.vstack([rows, np.zeros((len(rows) % 2, rows.shape[1]))])
    order, half = np.arange(len(rows)), len(rows) // 2
    for _ in range(60):
        largest = 0
        for _ in range(len(rows) - 1):
            order = np.concatenate([order[:1], order[2:], order[1:2]])
            p, q = order[:half], order[: half - 1 : -1]
            x, y = rows[p], rows[q]
            xx, yy, xy = (np.einsum("ij,ij->i", *pair) for pair in [(x, x), (y, y), (x, y)])
            turns = xy * xy > 1e-37 * xx * yy
            if not turns.any():
                continue
            xx, yy, xy, x, y = xx[turns], yy[turns], xy[turns], x[turns], y[turns]
            largest, gap = max(largest, (xy * xy / xx / yy).max()), (yy - xx) / 2
            tangent = (xy / (gap + np.copysign(np.hypot(gap, xy), gap)))[:, None]
            cosine = 1 / np.sqrt(1 + tangent**2)
            rows[p[turns]], rows[q[turns]] = cosine * (x - tangent * y), cosine * (y + tangent * x)
        if largest < 1e-35:
            return np.sqrt(np.einsum("ij,ij->i", rows, rows))
    raise ArithmeticError("the reference did not converge")


def _gram(a, weights, center):
    """Integers, the powers of two of the columns, and a divisor for them all."""
    halves = 1 + (a.dtype.kind == "c")
    whole, exponents = _integers(_real_form(a))
    shares, (unit,) = _integers(np.ones((len(a), 1)) if weights is None else weights[:, None])
    weighted = whole * np.tile(shares, (halves, 1))
    gram = flint.fmpz_mat(weighted.T.tolist()) * flint.fmpz_mat(whole.tolist())
    total = int(shares.sum()) if center else 1
    if center:
        sums = flint.fmpz_mat([half.sum(axis=0).tolist() for half in np.split(weighted, halves)])
        gram = gram * total - sums.transpose() * sums
    return gram, exponents, total / Fraction(2) ** int(unit)


@dataclass
class Exact:
    values: np.ndarray  # in extended precision
    directions: np.ndarray  # the singular values of B, to 1e-16 or else exactly 0

    @classmethod
    def of(cls, a, weights=None, center=False, scale=False):
        gram, exponents, divisor = _gram(a, weights, center)
        rank, halves = gram.rank(), 1 + (a.dtype.kind == "c")
        gram = np.array([[int(entry) for entry in row] for row in gram.tolist()], object)
        live = gram.diagonal() > 0
        gram = gram[np.ix_(live, live)]
        roots = np.array([isqrt(square << 2 * BITS) for square in gram.diagonal()], object)
        sizes = np.array(
            [_long(r, int(e) - BITS) for r, e in zip(roots, exponents[live], strict=True)], LONG
        )
        sizes /= np.sqrt(_long(divisor.numerator) / _long(divisor.denominator))
        if scale:
            sizes[:] = np.sqrt(len(a) if weights is None else weights.astype(LONG).sum())
        unit = (gram << 3 * BITS) // np.multiply.outer(roots, roots)
        rows = _cholesky(unit, rank, np.log2(sizes))
        values, directions = np.zeros(a.shape[1], LONG), np.zeros(a.shape[1])
        if rank:
            values[: rank // halves] = np.sort(_jacobi(rows * sizes))[::-1][:rank:halves]
            found = np.linalg.svd(rows.astype(float), compute_uv=False)
            directions[: rank // halves] = np.maximum(found[::halves], 1e-17)
        return cls(values, directions)

    @classmethod
    def of_widened(cls, a, sizes, weights=None, center=False, scale=False):
        """Of `widened(a, sizes)`, with each weight repeated, for the price of two narrow matrices.

        Its Gram matrix falls into a block for each size, which is a multiple of that of `a`. Only
        the first column of a Hadamard matrix has a mean, so centring changes only the first block.
        """
        others = cls.of(a, weights, False, scale)
        first = cls.of(a, weights, True, scale) if center else others
        parts = [first] + [others] * (len(sizes) - 1)
        factors = np.sqrt(LONG(len(sizes))) * (np.ones(len(sizes)) if scale else sizes)
        values = np.concatenate([x.values * f for x, f in zip(parts, factors, strict=True)])
        directions = np.concatenate([part.directions for part in parts])
        return cls(np.sort(values)[::-1], np.sort(directions)[::-1])


def widened(a, sizes):
    """Each entry becomes a Hadamard matrix whose columns have these sizes, all powers of two."""
    return np.kron(a, (hadamard(len(sizes)) * sizes).astype(a.dtype))


def _solve(matrix, right):
    """For a positive definite matrix of integers. Fractions would take a hundred times as long."""
    sizes = [flint.arb(2) ** (row[i].bit_length() // 2) for i, row in enumerate(matrix.tolist())]
    for bits in 512 << np.arange(8):
        with flint.ctx.workprec(int(bits)):
            unit = flint.arb_mat(
                [
                    [entry / size / other for entry, other in zip(row, sizes, strict=True)]
                    for row, size in zip(matrix.tolist(), sizes, strict=True)
                ]
            )
            scaled = flint.arb_mat([[x / size] for x, size in zip(right, sizes, strict=True)])
            balls = unit.solve(scaled, nonstop=True).entries()
            largest = max(abs(ball.mid()) for ball in balls)
            if all(ball.rad() <= largest * 2.0**-200 for ball in balls):
                parts = [(x / size).mid().man_exp() for x, size in zip(balls, sizes, strict=True)]
                return np.array([_long(int(whole), int(exponent)) for whole, exponent in parts])
    raise ArithmeticError("the reference did not converge")


def least_squares(a, b, weights, intercept):
    """The solution of least norm for a real matrix, in extended precision."""
    gram, exponents, _ = _gram(np.column_stack([a, b]), weights, intercept)
    rows, columns = gram.tolist()[:-1], exponents[:-1]
    normal = flint.fmpz_mat([row[:-1] for row in rows])
    if normal.rank() < len(rows):
        # Adding Z Z' leaves one solution, which has Z' x = 0. The shifts make that orthogonality
        # to the null space in the columns' own units.
        basis, count = normal.nullspace()
        live = a.any(axis=0)
        shifts = np.where(live, 2 * (columns.max(where=live, initial=-2000) - columns), 0)
        z = np.array([[int(x) for x in row[:count]] for row in basis.tolist()], object)
        z = flint.fmpz_mat((z // np.gcd.reduce(z) << shifts.astype(object)[:, None]).tolist())
        normal += z * z.transpose()
    return np.ldexp(_solve(normal, [row[-1] for row in rows]), exponents[-1] - columns)
