"""Matrices whose rounding errors do not cancel: few distinct values, and rows that repeat.

Each generator takes a random stream, the shape, and three levels, which are the numbers that a
direct search may move. Kept trials name their generator, so what one draws must never change: write
a new one instead.
"""

import numpy as np
from scipy.linalg import block_diag, hadamard, toeplitz

from gramsvd import testing


def hot(m, n):
    return np.eye(n)[np.arange(m) % n]


def _signs(rng, m, n):
    """Columns of a two-level orthogonal design."""
    order = 1 << max(int(n), 2).bit_length()
    return hadamard(order)[np.arange(m) % order][:, rng.permutation(order)[:n]].astype(float)


def _distinct_rows(rng, count, n):
    cond = rng.choice([1, 1.5, 30, 1e6, 1e11])
    return testing.paper_matrix(max(count, n), n, cond, dtype=float, seed=rng)[:count]


def one_hot(rng, m, n, x):
    return x[0] * hot(m, n) + rng.choice([0, x[1], x[1] - x[0] / n, -x[0] / n])


def factors(rng, m, n, x):
    """A few categorical factors with every level coded, and perhaps covariates."""
    cuts = np.unique([0, n, *rng.integers(n + 1, size=3)])
    parts = [np.eye(size)[rng.integers(size, size=m)] for size in np.diff(cuts)]
    if rng.random() < 0.4:
        parts[0] = rng.standard_normal(parts[0].shape)
    return np.hstack([x[0] * part + x[1] * (i % 2) for i, part in enumerate(parts)])


def few_values(rng, m, n, x):
    return rng.choice([0, *x], (m, n), p=rng.dirichlet([0.5] * 4))


def design(rng, m, n, x):
    return x[0] * _signs(rng, m, n) + rng.choice([0, x[1]])


def periodic(rng, m, n, x):
    rows = x[0] * _distinct_rows(rng, rng.choice([1, 2, 7, n - 1 or 1, n, n + 1, 2 * n]), n)
    return rows[np.arange(m) % len(rows)]


def kronecker(rng, m, n, x):
    inner = rng.choice([size for size in range(1, n + 1) if n % size == 0])
    left = (one_hot, design, periodic)[rng.integers(3)](rng, -(-m // (inner + 1)), n // inner, x)
    return np.kron(left, _distinct_rows(rng, inner + 1, inner))[:m]


def blocks(rng, m, n, x):
    size = rng.integers(1, min(n, 9) + 1)
    block = one_hot(rng, size + 1, size, x) if rng.random() < 0.5 else _distinct_rows(rng, 9, size)
    a = block_diag(*[block] * -(-n // size))[:, :n] + rng.choice([0, x[2]])
    return a[np.arange(m) % len(a)]


def large_then_small(rng, m, n, x):
    """Equal rows follow each large one, and are small enough to be lost beside it."""
    gap = rng.choice([2, 8, 32, 512])
    large = (hot(m, n), _signs(rng, m, n), rng.standard_normal((m, n)))[rng.integers(3)]
    small = x[1] * 2.0 ** -rng.choice([12, 26, 27]) * rng.choice([1, rng.random()], n)
    starts = (np.arange(m) % gap == 0) | (np.arange(m) >= m - n) & (m < gap * n)
    return np.where(starts[:, None], x[0] * large[np.cumsum(starts) - 1], small)


def large_then_all_tiny(rng, m, n, x):
    """A few large rows, and then only equal ones, whose squares are near the roundoff of a sum."""
    a = np.tile(x[1] * rng.choice([1e-8, 2e-8, 1e-7, 2e-4]) * rng.choice([1, -1, x[2]], n), (m, 1))
    first = min(rng.choice([0, 0, 32, 512]), m - n)
    a[first : first + n] = x[0] * (np.eye(n), _distinct_rows(rng, n, n))[rng.integers(2)]
    return a


def absorbed(n, tiny=1e-8, gap=32):
    """Orthogonal rows of signs, each followed by equal rows whose products are lost beside it."""
    large = hadamard(1 << (n - 1).bit_length())[:, :n]
    a = np.full((len(large) * gap, n), tiny)
    a[::gap] = large
    return a


def absorbed_in_blocks(rng, m, n, x):
    """Such rows down the diagonal, so that the matrix is sparse if the blocks are small."""
    size = min(rng.choice([4, 8, 16, n]), n)
    block = x[0] * absorbed(int(size), 1e-8 * (1 - x[1] / 8), rng.choice([8, 24, 32, 32]))
    count = -(-n // size)
    a = block_diag(*[block[: max(m // count, 1)]] * count)[:, :n]
    return a[np.arange(m) % len(a)]


def faint_background(rng, m, n, x):
    return hot(m, n) + x[1] * 2.0 ** -rng.choice([8, 12, 24, 26, 27, 52]) * rng.random((m, n))


def lags(rng, m, n, x):
    series = np.cos(x[0] * np.arange(m + n)) + x[1] * (np.arange(m + n) % (n + 3) == 0)
    return toeplitz(series[n - 1 : n - 1 + m], series[n - 1 :: -1])


def steps(rng, m, n, x):
    return np.where(np.arange(m)[:, None] * n // m >= np.arange(n), x[0], x[1])


def bumps(rng, m, n, x):
    places = np.linspace(0, 1, m)[:, None] - np.linspace(0, 1, n)
    return np.exp(-(places**2) / (abs(x[0]) * rng.choice([1e-4, 1e-2, 0.05]) + 1e-9))


GENERATORS = [
    one_hot,
    factors,
    few_values,
    design,
    periodic,
    kronecker,
    blocks,
    large_then_small,
    large_then_all_tiny,
    absorbed_in_blocks,
    faint_background,
    lags,
    steps,
    bumps,
]


def arranged(rng, a):
    """The rows as they come, sorted or shuffled; some columns perhaps scaled, negated or copied."""
    m, n = a.shape
    a = a[(np.arange(m), np.lexsort(a.T), rng.permutation(m))[rng.integers(3)]]
    if rng.random() < 0.2:
        a = a * rng.choice([-1, 1], n)
    if rng.random() < 0.2:
        a = a * rng.choice([2.0, 10.0]) ** -rng.integers(rng.choice([2, 6]), size=n).astype(float)
    if rng.random() < 0.15:
        a[:, rng.integers(n)] = a[:, rng.integers(n)]
    return a


def weights(rng, m, x):
    """Equal, alternating with a sum of m, whole, distinct, or falling off as a Gaussian does."""
    choices = [
        np.full(m, abs(x[2]) + 0.01),
        np.resize([0.5, 1.5], m),
        rng.integers(4, size=m) + (np.arange(m) == 0.0),
        rng.uniform(0.5, 2, m),
        np.exp(-(np.linspace(0, 6, m) ** 2)),
    ]
    return choices[rng.integers(len(choices))].astype(float)
