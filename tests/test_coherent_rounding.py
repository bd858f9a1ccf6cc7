"""Matrices on which rounding errors add up, and small whole numbers, on which there are none."""

from fractions import Fraction

import exact
import judge
import numpy as np
import pytest
import scipy.sparse
from checks import assert_same_bits
from structured import hot

import gramsvd
from gramsvd import testing
from gramsvd._core import passes
from gramsvd._core.job import Job
from gramsvd._core.plan import Plan
from gramsvd.sklearn import PCA


def check(call, a, **options):
    shares = call(judge.Problem(a, **options), np.random.default_rng(0))
    assert max(shares.values()) <= 1, shares


@pytest.mark.parametrize("n", [3, 10, 13, 29, 60])
@pytest.mark.parametrize("offset", [0, 0.1, 1 / 3])
@pytest.mark.parametrize("call", [judge.svd, judge.sparse, judge.batches])
def test_centred_one_hot_columns_lose_exactly_one_direction(kernels, call, n, offset):
    a = hot(100, n) + offset
    assert gramsvd.svd(a, center=True).info.rank == n - 1
    check(call, a, center=True)


def test_pca_of_one_hot_columns_ends_in_an_exact_zero():
    a = hot(1000, 10)
    assert gramsvd.svdvals(a, center=True)[-1] == 0
    assert PCA().fit(a).singular_values_[-1] == 0


def test_equal_terms_in_a_float32_product(kernels):
    check(judge.svd, (hot(130, 60) - 1 / 60 + 1e-3).astype(np.float32))


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64])
@pytest.mark.parametrize("n", [48, 128])
@pytest.mark.parametrize("k", [None, 1])
def test_faint_terms_of_either_sign_after_a_dominant_one(kernels, dtype, n, k, rng):
    """A reflection gives the first right vector entries whose squares are just under a roundoff."""
    unit, limits = testing.roundoff(dtype), testing.contract(dtype, n, 1)
    mirror = np.r_[2, rng.choice([-1, 1], n - 1) * rng.uniform(0.8, 0.99, n - 1) * unit**0.5]
    vh = 2 * np.outer(mirror, mirror) / (mirror @ mirror) - np.eye(n)
    block = (np.r_[1, np.geomspace(0.9, 0.1, n - 1)][:, None] * vh).astype(dtype)
    u, s, _ = gramsvd.svd(np.tile(block, (62, 1)), k=k)
    assert testing.orthogonality(u) <= limits.u
    # The rows are orthogonal but for rounding, so the largest value is the first one's norm.
    largest = np.sqrt(62 * sum(Fraction(float(x)) ** 2 for x in block[0].real) * 1.0)
    assert abs(float(s[0]) / largest - 1) <= limits.values * unit


@pytest.mark.parametrize("seed", range(12))
def test_graded_labels_on_a_faint_background(kernels, seed):
    rng, n = np.random.default_rng(seed), 128
    background = np.triu(rng.choice([-1, 1], (n, n)) * rng.uniform(0.5, 1.5, (n, n)))
    block = np.eye(n) + 2.0 ** (seed / 2 - 14) * (background + background.T)
    a = np.tile(np.float32(block * rng.permutation(np.geomspace(1, 1e-3, n))), (15, 1))
    assert testing.orthogonality(gramsvd.svd(a).U) <= testing.contract(a.dtype, n, 1).u


def test_weights_that_add_up_to_the_rows_are_still_weights():
    a = testing.paper_matrix(6, 4, 1e6, dtype=float)
    check(judge.svd, a, weights=np.array([0.5, 1.5] * 3))


def test_the_bound_covers_only_the_values_returned():
    a = np.exp(-((np.linspace(0, 1, 2000)[:, None] - np.linspace(0, 1, 60)) ** 2) / 0.05)
    result = gramsvd.svd(a, k=1)
    assert abs(result.S[0] / exact.Exact.of(a).values[0] - 1) <= result.info.error_bound < 1e-12


@pytest.mark.parametrize("mean", [0, 1, 1e3])
def test_an_intercept_costs_the_solution_no_digits(mean, rng):
    a = testing.paper_matrix(500, 8, 1e6, dtype=float)
    a += mean * a.std(axis=0)
    b = a.sum(axis=1) + rng.standard_normal(500) * 1e-3
    x, sizes = exact.least_squares(a, b, None, True), a.std(axis=0)
    error = np.linalg.norm(sizes * (gramsvd.lstsq(a, b, intercept=True).x - x))
    assert error <= 8 * 2.0**-53 * np.linalg.norm(sizes * x)


def test_a_named_method_owns_up_to_underflow(rng):
    a = (rng.standard_normal((50, 4)) * [1e30, 1e10, 1e-10, 1e-30]).astype(np.float32)
    with pytest.warns(gramsvd.AccuracyWarning):
        assert gramsvd.svd(a, method="jacobi").info.error_bound > 1


def test_a_direction_that_was_only_noise_still_gets_an_orthonormal_u():
    """The summary is told of a third direction, which the rows do not have."""
    a = np.array([[1.0, 0, 1], [0, 1, 1], [1, 1, 2], [2, 1, 3], [1, 3, 4]])
    plan = Plan(Job(tall=True), a.dtype, 1, final=True)
    summary = passes.gram(a, None, a.dtype, False, True, False, 1)
    summary.gram[1, 2, 2] += 1e-26
    step, products = plan.advance(summary, a), 0
    while True:
        if step.product is not None:
            passes.multiply(step.product, a.copy(), 0, a, 1)
            products += 1
        if step.request is None:
            break
        step = plan.advance(passes.gram(a, None, a.dtype, False, step.request, False, 1), a)
    assert products == 2
    assert testing.orthogonality(a) <= 64


@pytest.mark.parametrize("kind", ["plain", "centred", "scaled", "weighted", "complex"])
@pytest.mark.parametrize(("m", "n", "cond"), [(200, 33, 1e2), (300, 50, 1e6)])
def test_correlated_float64_takes_no_double_double_pass(kind, m, n, cond, rng):
    a = testing.paper_matrix(m, n, cond, 100, dtype=float)
    options = {"center": kind in ("centred", "scaled"), "scale": kind == "scaled"}
    if options["center"]:
        a += 5 * a.std(axis=0)
    if kind == "weighted":
        options["weights"] = rng.uniform(0.5, 2, m)
    if kind == "complex":
        a = a * np.exp(1j * rng.random((m, 1))) * np.exp(1j * rng.random(n))
    info = gramsvd.svd(a, **options).info
    assert (info.gram_precision, info.passes) == ("float64", 3)
    check(judge.svd, a, **options)
    if not options["center"]:
        result = gramsvd.qr(a, weights=options.get("weights"))
        assert (result.info.gram_precision, result.info.passes) == ("float64", 3)
        values = exact.Exact.of(a, options.get("weights")).values
        assert abs(exact.Exact.of(result.R).values / values - 1).max() <= result.info.error_bound
        check(judge.qr, a, **options)


@pytest.mark.parametrize("kind", ["plain", "centred", "scaled", "weighted", "complex", "repeated"])
def test_a_thin_pass_gives_the_leading_values_that_float64_blurs(kernels, kind, rng):
    signal = rng.standard_normal((400, 2)) @ rng.standard_normal((2, 97))
    a = 8 * signal + rng.standard_normal((400, 97))
    if kind == "complex":
        a = a * np.exp(1j * rng.random((400, 1))) * np.exp(1j * rng.random(97))
    problem = judge.Problem(
        np.repeat(a[:130], 8, axis=0) if kind == "repeated" else a,
        rng.uniform(0.5, 2, 400) if kind == "weighted" else None,
        center=kind in ("centred", "scaled"),
        scale=kind == "scaled",
    )
    result = gramsvd.svd(problem.a, k=6, **problem.options)
    assert kind == "repeated" or (result.info.gram_precision, result.info.passes) == ("float64", 3)
    assert max(judge.judge_svd(problem, result).values()) <= 1


def test_every_kernel_set_preconditions_many_columns(kernels):
    a = testing.paper_matrix(1100, 270, 1e3, dtype=float)
    (u, s, vh), (q, r) = results = gramsvd.svd(a), gramsvd.qr(a)
    assert [result.info.gram_precision for result in results] == ["float64"] * 2
    limits = testing.contract(float, 270, 1e3)
    for left, right in ((u, s[:, None] * vh), (q, r)):
        assert testing.orthogonality(left) <= limits.u
        assert testing.residuals(a, left, right)[0] <= limits.columns


def summary_is_exact(a, center=False, threads=1):
    """Whether the summary of whole numbers is the Gram matrix that Python's integers give."""
    summary = passes.gram(a, None, np.dtype(float), center, False, False, threads)
    whole = np.asarray(a).astype(np.int64)
    gram, sums = (whole.T @ whole).astype(object), whole.sum(axis=0).astype(object)
    if center:
        gram = gram - np.outer(sums, sums) * Fraction(1, len(a))
    high, low = (np.vectorize(Fraction, otypes=[object])(word) for word in summary.gram)
    worst = abs(np.tril(high + low - gram)).max() / gram.diagonal().max()
    return summary.noise <= 1e-30 and worst <= (1e-30 if center else 0)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    "dtype", [bool, "u1", "i1", "u2", "i2", ">i2", "i4", "i8", "f2", "f4", "f8"]
)
def test_small_whole_numbers_are_summed_exactly(kernels, dtype, order, rng):
    low = 0 if np.dtype(dtype).kind in "bu" else -128
    a = rng.integers(low, 2 if dtype is bool else low + 256, (901, 67)).astype(dtype, order)
    assert summary_is_exact(a)
    assert summary_is_exact(a, center=True)


@pytest.mark.parametrize("entry", [-2049, -2048, 2047, 2048, 32767, 65535, 2**22, 2**32 + 1])
def test_the_largest_entries_cannot_overflow_a_sum(kernels, entry):
    a = np.ones((1600, 64))
    a[:, :32] = entry if abs(entry) < 2**17 else 1
    a[-1, -1] = entry
    assert summary_is_exact(a) == (entry < 2**32)
    assert gramsvd.svdvals(a)[0] == pytest.approx(np.linalg.norm(a, 2), 1e-13)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("late", [0.5, 1 + 2**-20, 1e30])
def test_a_late_entry_that_is_not_whole_costs_only_time(dtype, late, rng):
    a = rng.integers(3, size=(1000, 64)).astype(dtype)
    a[-2, 5] = late
    check(judge.svd, a, center=True)
    a[-2, 5] = np.nan
    with pytest.raises(ValueError, match=r"a\[998, 5\] is nan"):
        gramsvd.svd(a)


def test_whole_numbers_far_from_zero_and_on_many_threads(rng):
    a = (30_000 + rng.integers(3, size=(3001, 200))).astype(np.int16)
    assert summary_is_exact(a, center=True, threads=7)
    assert_same_bits(gramsvd.svd(a, threads=1), gramsvd.svd(a, threads=7))


def test_sparse_rows_of_weight_zero_keep_new_directions_orthogonal(rng):
    a = np.exp(-((np.linspace(0, 1, 300)[:, None] - np.linspace(0, 1, 50)) ** 2) / 0.05)
    weights = rng.integers(4, size=300).astype(float)
    u = gramsvd.svd(scipy.sparse.csr_array(a), weights=weights).U
    assert testing.orthogonality(np.sqrt(weights)[:, None] * u) <= 64


def test_a_sample_foresees_the_thin_pass_for_the_leading_values(rng):
    block = 8 * rng.standard_normal((4099, 2)) @ rng.standard_normal((2, 192))
    block += rng.standard_normal(block.shape)
    result = gramsvd.svd(np.tile(block, (16, 1)), k=6)
    assert (result.info.gram_precision, result.info.passes) == ("float64", 3)
    assert abs(result.S / np.linalg.svd(block, compute_uv=False)[:6] / 4 - 1).max() < 1e-13


@pytest.mark.parametrize("n", [47, 120])
def test_deflation_gives_the_product_many_equal_terms(kernels, n, rng):
    a = np.tile(np.float32(1e-3) * rng.choice([-1, -0.5, 0.5, 1], n).astype("f"), (147, 1))
    check(judge.centred_rows, a)
