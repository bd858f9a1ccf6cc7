"""How many principal components the data supports, by Minka's Laplace approximation.

T. P. Minka, "Automatic choice of dimensionality for PCA", NIPS 2000.
"""

import numpy as np
from scipy.special import gammaln

from gramsvd._types import Array

# A variance this far below the largest stands in for zero, whose logarithm is needed.
NEGLIGIBLE = 1e-30


def _log_evidence(variances: Array, k: int, samples: int) -> float:
    d, kept = len(variances), variances[:k]
    noise = max(variances[k:].mean(), NEGLIGIBLE)
    model = np.concatenate([kept, np.full(d - k, noise)])
    halves = (d - np.arange(k)) / 2
    prior = (gammaln(halves) - halves * np.log(np.pi) - np.log(2)).sum()
    i, j = np.triu_indices(k, 1, d)
    curvatures = samples * (variances[i] - variances[j]) * (1 / model[j] - 1 / model[i])
    volume = (len(i) + k) * np.log(2 * np.pi) - np.log(np.maximum(curvatures, NEGLIGIBLE)).sum()
    return prior + (volume - samples * np.log(model).sum() - k * np.log(samples)) / 2


def likeliest_dimension(variances: Array, samples: int) -> int:
    """`variances` descend from 1. At least one direction is left over as noise."""
    candidates = [k for k in range(1, len(variances)) if variances[k - 1] > NEGLIGIBLE]
    return max(candidates, key=lambda k: _log_evidence(variances, k, samples), default=0)
