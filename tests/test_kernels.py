"""Every kernel set, over every width and around every block size."""

import numpy as np
import pytest
from checks import REAL, TYPES, assert_same_bits, gaussian, rational, rounded
from numpy.testing import assert_array_equal

import gramsvd
from gramsvd import testing
from gramsvd._core import passes

# Tiles, runs, panels, settles and blocks all have one of these heights.
HEIGHTS = [8, 16, 24, 32, 48, 96, 128, 144, 192, 256, 384, 512, 1024, 4096, 16384]
ROW_COUNTS = sorted({1, 2, 3, 4, 5, 6} | {h + step for h in HEIGHTS for step in (-1, 0, 1)})


def check_passes(rng, m, n, dtype, order):
    """Small integers make both products exact, so any slip in an index shows."""
    a, w = rng.integers(-9, 10, (m, n)), rng.integers(-9, 10, (n, n))
    stored, gram = np.asarray(a, dtype, order), a.T.astype(float) @ a
    for precise in (False, True):
        summary = passes.gram(stored, None, stored.dtype, False, precise, False, None)
        assert_array_equal(np.tril(summary.gram.sum(axis=0)), np.tril(gram))
    out = np.empty_like(stored)
    passes.multiply(passes.plain_product(w, stored.dtype), stored, 0, out, None)
    assert_array_equal(out, a.astype(float) @ w)


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("order", "CF")
def test_both_passes_are_exact_at_every_width(kernels, dtype, order, rng):
    for n in [*range(1, 71), 127, 128, 129, 257, 400]:
        for m in (1, 37, 301):
            check_passes(rng, m, n, dtype, order)


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("order", "CF")
def test_both_passes_are_exact_around_every_block_size(kernels, dtype, order, rng):
    for n in (1, 2, 3, 4, 7, 16, 33, 70):
        for m in ROW_COUNTS:
            check_passes(rng, m, n, dtype, order)


def short_numbers(kind, shape, rng):
    """Whole numbers whose products need far more than 53 bits."""
    if kind == "repeated":  # every sum then rounds the same way
        return np.tile(rng.integers(2**34, 2**35, shape[1]), (shape[0], 1)).astype(float)
    a = np.round(rng.standard_normal(shape) * 2.0**34)
    if kind != "even":  # a huge entry makes its column's grid too coarse for its neighbours
        a[rng.random(shape) < 0.002] *= 2.0 ** rng.choice([2, 3, 9])
    return a


@pytest.mark.parametrize("kind", ["even", "repeated", "outliers"])
@pytest.mark.parametrize("scale", [2.0**-160, 1, 2.0**90])
def test_the_precise_gram_matrix_of_short_numbers_is_exact(kernels, kind, scale, rng):
    for m, n in [(1, 3), (95, 1), (3500, 5), *((200, n) for n in range(2, 36)), (400, 150)]:
        a = short_numbers(kind, (m, n), rng)
        summary = passes.gram(a * scale, None, a.dtype, False, True, False, None)
        whole, (hi, lo) = rational(a), summary.gram / scale**2
        missing = rounded(whole.transpose() * whole - rational(hi) - rational(lo))
        norms = np.linalg.norm(a, axis=0)
        limit = 1e-30 * np.outer(norms, norms) if kind == "outliers" else 0
        assert (np.tril(abs(missing)) <= limit).all(), (m, n)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("cond", [1.2, 1e3, 1e8])
def test_the_svd_at_every_width(kernels, dtype, cond):
    """Orthonormal factors with a small residual pin down the values too."""
    for n in range(1, 71):
        m = max(ROW_COUNTS[n % 42], n)
        a = testing.paper_matrix(m, n, cond, dtype=dtype, seed=n)
        u, s, vh = gramsvd.svd(np.asfortranarray(a) if n % 3 else a)
        errors, limits = testing.svd_errors(a, u, s, vh, s), testing.contract(dtype, n, cond)
        assert np.less_equal(errors[1:], limits[1:]).all(), n


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize(("m", "n", "cond"), [(70_001, 5, 1), (9001, 33, 1e4), (700, 150, 1e11)])
def test_the_bits_do_not_depend_on_the_threads(kernels, dtype, m, n, cond):
    a = testing.paper_matrix(m, n, cond, dtype=dtype)
    alone = gramsvd.svd(a, threads=1)
    for threads in (2, 3, 7):
        assert_same_bits(gramsvd.svd(a, threads=threads), alone)


def test_show_config_names_the_set_in_use(kernels, capsys):
    gramsvd.show_config()
    lines = dict(line.split(":", 1) for line in capsys.readouterr().out.splitlines())
    assert lines["kernels"].strip() == kernels
    assert {"gramsvd", "threads", "BLAS"} <= lines.keys()


def test_a_set_that_cannot_run_here_is_a_clear_error(monkeypatch, rng):
    monkeypatch.setenv("GRAMSVD_KERNELS", "altivec")
    with pytest.raises(ValueError, match=r"GRAMSVD_KERNELS.*'altivec'; choose from .*generic"):
        gramsvd.svd(gaussian(rng, (9, 3), float))
