"""Data as people prepare it. Dividing, standardising or imputing makes long numbers that repeat.

The generators take the same arguments as those of `structured.py`.
"""

import numpy as np
from structured import hot


def standardised(a):
    spreads = a.std(axis=0)
    return (a - a.mean(axis=0)) / np.where(spreads > 0, spreads, 1)


def _correlated(rng, m, n):
    """A few common factors, and noise."""
    common = rng.standard_normal((m, n // 8 + 1)) @ rng.standard_normal((n // 8 + 1, n))
    return common + rng.standard_normal((m, n))


def _dummies(rng, m, n):
    """One factor with all its levels coded, in turn or at random."""
    return hot(m, n) if rng.random() < 0.5 else np.eye(n)[rng.integers(n, size=m)]


def pixels(rng, m, n, x):
    """Most are black or white, and those at the border are nearly always black."""
    brightness = 200 * x[0] * _correlated(rng, m, n) - 900 * np.linspace(-1, 1, n) ** 4
    return np.clip(brightness, 0, 255).round() / 255


def standardised_pixels(rng, m, n, x):
    return standardised(pixels(rng, m, n, x))


def standardised_codes(rng, m, n, x):
    """Genotypes, or the logarithms of counts."""
    rates = rng.uniform(0.02, 0.5, n)
    if rng.random() < 0.5:
        return standardised(rng.binomial(2, rates, (m, n)))
    return standardised(np.log1p(rng.poisson(rates * (1 + abs(x[0])), (m, n))))


def standardised_dummies(rng, m, n, x):
    """Each column has two values, so with a constant column there is an exact dependence."""
    if n > 2 and rng.random() < 0.5:
        return np.column_stack([np.full(m, x[0]), standardised(_dummies(rng, m, n - 1))])
    return standardised(_dummies(rng, m, n))


def smoothed_labels(rng, m, n, x):
    return (1 - x[1] / 4) * _dummies(rng, m, n) + x[1] / 4 / n


def mean_imputed(rng, m, n, x):
    a = _correlated(rng, m, n) + 10 * x[0] * rng.random(n)
    return np.where(rng.random((m, n)) < rng.choice([0.1, 0.5, 0.95]), a.mean(axis=0), a)


def clipped(rng, m, n, x):
    return np.clip(_correlated(rng, m, n), -abs(x[0]), abs(x[1]))


def shares(rng, m, n, x):
    """Each row adds up to 1, but for rounding."""
    counts = rng.poisson(rng.choice([0.3, 5]) * (0.1 + abs(x[0])), (m, n)) + _dummies(rng, m, n)
    return counts / counts.sum(axis=1, keepdims=True)


def random_walks(rng, m, n, x):
    """Along the rows or down the columns, by Gaussian steps or by equal ones."""
    steps = rng.standard_normal((m, n))
    return x[1] + np.cumsum(x[0] * (steps, np.sign(steps))[rng.integers(2)], axis=rng.integers(2))


def units_beside_dummies(rng, m, n, x):
    """Measures of unlike sizes, written to two decimals, beside a factor with all its levels."""
    count = n // 2
    measures = (_correlated(rng, m, count) + 5 * x[0]) * 10.0 ** rng.integers(-1, 7, count)
    return np.hstack([measures.round(2), _dummies(rng, m, n - count)])


GENERATORS = [
    pixels,
    standardised_pixels,
    standardised_codes,
    standardised_dummies,
    smoothed_labels,
    mean_imputed,
    clipped,
    shares,
    random_walks,
    units_beside_dummies,
]
