"""The same bits for every number of threads, on matrices wide enough that each stage is shared."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse
from checks import assert_same_bits, gaussian

import gramsvd
from gramsvd import testing
from gramsvd.sklearn import PCA, LinearRegression

THREADS = (2, 3, 7, 16, 64)


def correlated(rng, m, n, cond, dtype=np.float64):
    return testing.paper_matrix(m, n, cond, dtype=dtype, seed=rng)


def pixels(rng, m, n):
    """Whole numbers, with columns of zeros and repeated ones."""
    a = rng.integers(0, 256, (m, n)).astype(np.uint8)
    a[:, ::9], a[:, 5::31] = 0, a[:, 1:2]
    return a


def late_fraction(rng):
    a = pixels(rng, 1500, 200).astype(float)
    a[-3, 7] = 0.1
    return a


def low_rank(rng, dtype):
    return np.tile(gaussian(rng, (900, 110), dtype), 3)


def tiny_entries(rng):
    """Many rows of float32 that are off the grid of their panels."""
    a = correlated(rng, 2500, 170, 1e5, np.float32)
    a[rng.random(a.shape) < 0.002] *= 2.0**-30
    return a


def counts(rng, m, n):
    """Sparse, but for two columns that are nearly full."""
    a = rng.random((m, n)) * (rng.random((m, n)) < 0.03)
    a[:, :2] = 5 + rng.random((m, 2))
    return scipy.sparse.csr_array(a)


def weights(rng, m):
    return rng.random(m) * (rng.random(m) < 0.9)


def svd(a, **options):
    return partial(gramsvd.svd, a, **options)


CALLS = {
    "float32": lambda rng: svd(gaussian(rng, (1500, 300), np.float32)),
    "few columns": lambda rng: svd(gaussian(rng, (70_000, 24), np.float32), center=True),
    "two blocks": lambda rng: svd(gaussian(rng, (7000, 130), np.float64), center=True),
    "double-double": lambda rng: svd(np.asfortranarray(correlated(rng, 900, 290, 1e6))),
    "on and off the grid": lambda rng: svd(tiny_entries(rng)),
    "polished": lambda rng: svd(correlated(rng, 500, 150, 1e11)),
    "preconditioned": lambda rng: svd(correlated(rng, 5000, 150, 1e4)),
    "whole numbers": lambda rng: svd(pixels(rng, 1500, 260), center=True),
    "a late fraction": lambda rng: svd(late_fraction(rng)),
    "thin pass": lambda rng: svd(pixels(rng, 1500, 260) / np.float32(255)),
    "low rank": lambda rng: svd(low_rank(rng, np.float64)),
    "huge entries": lambda rng: svd(np.vstack([np.eye(200), 1e200 * correlated(rng, 200, 200, 9)])),
    "complex": lambda rng: svd(correlated(rng, 600, 140, 1e3, np.complex128)),
    "weighted": lambda rng: svd(
        correlated(rng, 1200, 210, 30), weights=weights(rng, 1200), center=True, scale=True
    ),
    "Lanczos": lambda rng: svd(gaussian(rng, (1100, 600), np.float32) / np.arange(1, 601), k=9),
    "leading": lambda rng: svd(correlated(rng, 800, 330, 10), k=40, center=True),
    "wide": lambda rng: svd(gaussian(rng, (200, 1500), np.float32), k=20, center=True),
    "sparse": lambda rng: svd(counts(rng, 9000, 400).astype(np.float32), k=10, center=True),
    "sparse and weighted": lambda rng: svd(
        counts(rng, 4000, 260), weights=weights(rng, 4000), center=True
    ),
    "mostly zeros": lambda rng: svd(counts(rng, 3000, 300).toarray().astype(np.float32)),
    "qr": lambda rng: partial(gramsvd.qr, low_rank(rng, np.float32)),
    "lstsq": lambda rng: partial(
        gramsvd.lstsq, correlated(rng, 900, 250, 100), rng.random((900, 11)), intercept=True
    ),
    "stack": lambda rng: svd(gaussian(rng, (5, 600, 90), np.float64)),
}


@pytest.mark.parametrize("name", CALLS)
def test_the_bits_do_not_depend_on_the_threads(name, rng):
    call = CALLS[name](rng)
    alone = call(threads=1)
    for threads in THREADS:
        shared = call(threads=threads)
        assert_same_bits(alone, shared)
        assert_same_bits(
            [alone.info.cond, alone.info.error_bound], [shared.info.cond, shared.info.error_bound]
        )


@pytest.mark.parametrize("name", ["float32", "double-double", "on and off the grid", "lstsq"])
def test_nor_do_they_in_any_kernel_set(kernels, name, rng):
    call = CALLS[name](rng)
    assert_same_bits(call(threads=1), call(threads=16))


def test_nor_do_those_of_the_estimators(monkeypatch, rng):
    x, results = gaussian(rng, (3000, 200), np.float32), []
    for threads in (1, *THREADS):
        monkeypatch.setenv("GRAMSVD_NUM_THREADS", str(threads))
        pca, model = PCA(30).fit(x), LinearRegression().fit(x, x[:, 0] ** 2)
        results.append([pca.components_, pca.transform(x), model.coef_, model.predict(x)])
        assert_same_bits(results[0], results[-1])
