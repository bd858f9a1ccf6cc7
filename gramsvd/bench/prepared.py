"""Seventeen kinds of data, as people prepare them for PCA.

Dividing by 255, standardising, imputing and clipping all fill a column with copies of a few numbers
that have long mantissas. Their rounding errors add up instead of cancelling, so a Gaussian matrix
says little about a method's speed or accuracy on such data.

Each generator takes a source of random numbers and any shape, and returns float64 in C order.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy
from numpy.random import Generator
from numpy.typing import NDArray

Matrix: TypeAlias = NDArray[np.float64]
Kind: TypeAlias = Callable[[Generator, int, int], Matrix]

NONZERO_COUNTS = 0.07  # the share of entries, as in single-cell RNA sequencing
INKED_PIXELS = 0.2  # the share of pixels, as in handwritten digits
MISSING_ENTRIES = 0.15
LEVELS = 10  # of each categorical variable


def gaussian(rng: Generator, m: int, n: int) -> Matrix:
    return rng.standard_normal((m, n))


def correlated(rng: Generator, m: int, n: int) -> Matrix:
    """Features with mean 1 and variance near 1, whose principal variances fall off as 1/i."""
    spreads = np.arange(1, n + 1) ** -0.5
    mix = rng.standard_normal((n, n)) * (spreads / np.linalg.norm(spreads))[:, None]
    return 1 + gaussian(rng, m, n) @ mix


def _heavy_tailed(rng: Generator, m: int, n: int) -> Matrix:
    """Multivariate Student's t with three degrees of freedom, like daily returns of shares."""
    return (correlated(rng, m, n) - 1) / np.sqrt(rng.chisquare(3, (m, 1)) / 3)


def _rounded(rng: Generator, m: int, n: int) -> Matrix:
    return np.round(10 * correlated(rng, m, n), 2)


def _relu(rng: Generator, m: int, n: int) -> Matrix:
    """The activations of a layer of a neural network. About half of them are zero."""
    return np.maximum(correlated(rng, m, n) - 1, 0)


def count_model(rng: Generator, n: int) -> Callable[[int], NDArray[np.int64]]:
    """Returns a function that draws the Poisson counts of n genes for a given number of cells.

    The logarithms of the rates have rank 30, about a level that differs from gene to gene.
    """
    programmes = rng.standard_normal((30, n)) * (0.4 / np.arange(1, 31) ** 0.5)[:, None]
    levels = rng.standard_normal(n)

    def rates(cells: int) -> Matrix:
        return np.exp(rng.standard_normal((cells, 30)) @ programmes + levels)

    trial = rates(500)
    depth = scipy.optimize.brentq(lambda d: -np.expm1(-d * trial).mean() - NONZERO_COUNTS, 0, 100)
    return lambda cells: rng.poisson(depth * rates(cells))


def _log_counts(rng: Generator, m: int, n: int) -> Matrix:
    return np.log1p(count_model(rng, n)(m))


def _pixels(rng: Generator, m: int, n: int) -> Matrix:
    """Square images of smooth blots, in 256 grey levels that are divided by 255.

    Ink is rarer towards the edges, and an image of at least 4 x 4 pixels has a blank border.
    """
    side = int(np.ceil(np.sqrt(n)))
    blots = scipy.ndimage.gaussian_filter(rng.standard_normal((m, side, side)), (0, 1.5, 1.5))
    offsets = (np.arange(side) - (side - 1) / 2) / side
    ink = blots / np.sqrt(np.mean(blots**2)) - 8 * (offsets[:, None] ** 2 + offsets**2)
    grey = np.round(255 * np.clip(ink - np.quantile(ink, 1 - INKED_PIXELS), 0, 1))
    if side >= 4:
        grey[:, [0, -1], :] = grey[:, :, [0, -1]] = 0
    return grey.reshape(m, -1)[:, :n] / 255


def genotypes(rng: Generator, m: int, n: int) -> NDArray[np.int8]:
    """Counts of 0, 1 or 2 alleles, for people from three populations."""
    shares = np.clip(rng.uniform(0.05, 0.5, n) + 0.05 * rng.standard_normal((3, n)), 0.01, 0.99)
    own = shares.astype(np.float32)[rng.integers(3, size=m)]
    maternal, paternal = (rng.random((m, n), np.float32) < own for _ in range(2))
    return np.add(maternal, paternal, dtype=np.int8)


def _one_hot(rng: Generator, m: int, n: int) -> Matrix:
    """Categorical variables with every level coded, so each one's columns add up to exactly 1."""
    codes = np.zeros((m, n))
    for first in range(0, n, LEVELS):
        frequencies = rng.dirichlet(np.full(min(LEVELS, n - first), 2))
        codes[np.arange(m), first + rng.choice(len(frequencies), m, p=frequencies)] = 1
    return codes


def _standardised(kind: Callable[[Generator, int, int], NDArray[np.number]]) -> Kind:
    """Gives each column mean 0 and variance 1, as StandardScaler does. Constant ones become 0."""

    def generate(rng: Generator, m: int, n: int) -> Matrix:
        x = kind(rng, m, n).astype(float)
        varies = np.ptp(x, axis=0) > 0
        return np.divide(x - x.mean(axis=0), x.std(axis=0), out=np.zeros((m, n)), where=varies)

    return generate


def _mean_imputed(rng: Generator, m: int, n: int) -> Matrix:
    x, known = correlated(rng, m, n), rng.random((m, n)) >= MISSING_ENTRIES
    means = x.sum(axis=0, where=known) / np.maximum(known.sum(axis=0), 1)
    return np.where(known, x, means)


def _clipped(rng: Generator, m: int, n: int) -> Matrix:
    """Each column is winsorised at its 5th and 95th percentiles."""
    x = _heavy_tailed(rng, m, n)
    low, high = np.quantile(x, [0.05, 0.95], axis=0)
    return np.clip(x, low, high)


def _shares(rng: Generator, m: int, n: int) -> Matrix:
    """The relative abundances of species, from 1000 individuals counted in each sample."""
    abundances = np.exp(correlated(rng, m, n) + rng.standard_normal(n))
    return rng.multinomial(1000, abundances / abundances.sum(axis=1, keepdims=True)) / 1000


def _random_walks(rng: Generator, m: int, n: int) -> Matrix:
    """Each column is a price that starts at 100, and each row is a time."""
    return 100 + np.cumsum(gaussian(rng, m, n), axis=0)


def _smooth_spectra(rng: Generator, m: int, n: int) -> Matrix:
    """The absorbance of mixtures of 30 substances at n wavelengths, with a little noise."""
    centres, widths = rng.random((30, 1)), rng.uniform(0.02, 0.15, (30, 1))
    bands = np.exp(-(((np.linspace(0, 1, n) - centres) / widths) ** 2))
    return rng.lognormal(0, 0.5, (m, 30)) @ bands + 1e-3 * gaussian(rng, m, n)


def _mixed_table(rng: Generator, m: int, n: int) -> Matrix:
    """Half the columns are measures whose units span six orders, and the rest are dummies."""
    measures = n - n // 2
    units = 10 ** rng.uniform(-2, 4, measures)
    return np.hstack([correlated(rng, m, measures) * units, _one_hot(rng, m, n // 2)])


KINDS: dict[str, Kind] = {
    "Gaussian": gaussian,
    "correlated": correlated,
    "heavy-tailed": _heavy_tailed,
    "rounded to two decimals": _rounded,
    "ReLU": _relu,
    "log counts": _log_counts,
    "pixels / 255": _pixels,
    "standardised pixels": _standardised(_pixels),
    "standardised genotypes": _standardised(genotypes),
    "standardised one-hot codes": _standardised(_one_hot),
    "standardised log counts": _standardised(_log_counts),
    "mean-imputed": _mean_imputed,
    "clipped": _clipped,
    "shares that sum to 1": _shares,
    "random walks": _random_walks,
    "smooth spectra": _smooth_spectra,
    "unlike units and dummies": _mixed_table,
}
