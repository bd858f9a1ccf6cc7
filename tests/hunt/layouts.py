"""Where the rows lie. Each layout hides the structure from a look at only some of them.

A mask, a padding and a start each take one number, which a trial writes after the name, as in
`leading:100`.
"""

from dataclasses import dataclass

import numpy as np


def _generic(rng, a, count):
    """Gaussian rows, with columns of the same sizes as those of `a`."""
    return rng.standard_normal((count, a.shape[1])) * np.sqrt(np.mean(abs(a) ** 2, axis=0))


def _copies(rng, a, count):
    return a[rng.integers(len(a), size=count)]


def _rescaled(rng, a, count):
    """Few entries are equal, and yet every exact dependence among the columns still holds."""
    return _copies(rng, a, count) * 2.0 ** -rng.integers(24, size=(count, 1))


# The rows that come before the structured ones.
STARTS = {
    "generic": _generic,
    "small": lambda rng, a, count: _generic(rng, a, count) * 2.0**-8,
    "faint": lambda rng, a, count: _generic(rng, a, count) * 2.0**-64,  # too small to add rank
    "rescaled": _rescaled,
    # Beside these, the squares of the later rows are near the roundoff of float64.
    "large": lambda rng, a, count: _generic(rng, a, count) * 2.0**26,
}


def _inserted(places, m):
    """Marks the new rows, if one is put before each of these places among m rows."""
    return np.insert(np.zeros(m, bool), places, True)


# Each marks the rows that are added to m others: zeros for a padding, or weights of 0 for a mask.
PATTERNS = {
    "single": lambda rng, m, place: _inserted([min(place, m)], m),
    "leading": lambda rng, m, count: _inserted([0] * count, m),
    "middle": lambda rng, m, count: _inserted([rng.integers(m)] * count, m),
    "trailing": lambda rng, m, count: _inserted([m] * count, m),
    "periodic": lambda rng, m, period: _inserted(
        np.arange(rng.integers(min(period - 1, m)), m, period - 1), m
    ),
    "random": lambda rng, m, count: _inserted(rng.integers(m + 1, size=count), m),
}


def _with_nan(rng, a, count):
    rows = _copies(rng, a, count)
    rows[rng.random(rows.shape) < rng.choice([0.2, 1])] = np.nan
    return rows


# What the rows of weight 0 hold.
FILLERS = {
    "zeros": lambda rng, a, count: np.zeros((count, a.shape[1])),
    "copies": _copies,
    "generic": _generic,
    "outliers": lambda rng, a, count: _generic(rng, a, count) * 1e6,
    "nan": _with_nan,
}

# Each gives a permutation of the rows.
ORDERS = {
    "reversed": lambda rng, a: np.arange(len(a))[::-1],
    "shuffled": lambda rng, a: rng.permutation(len(a)),
    "rolled": lambda rng, a: np.roll(np.arange(len(a)), rng.integers(len(a))),
    "sorted": lambda rng, a: np.lexsort(a.real.T),
    "large_first": lambda rng, a: np.argsort(-abs(a).max(axis=1), kind="stable"),
    "small_first": lambda rng, a: np.argsort(abs(a).max(axis=1), kind="stable"),
}


def merged(added, own, others):
    """The `others` in the rows that `added` marks, and `own` in the rest."""
    whole = np.empty((len(added), *own.shape[1:]), own.dtype)
    whole[~added], whole[added] = own, others
    return whole


@dataclass(frozen=True)
class Mask:
    """Rows of weight 0, which gramsvd is given among the rows of a problem."""

    added: np.ndarray  # for every row that gramsvd is given, whether it is one of these
    rows: np.ndarray

    @classmethod
    def filled(cls, rng, a, added, filler):
        return cls(added, FILLERS[filler](rng, a, np.count_nonzero(added)).astype(a.dtype))
