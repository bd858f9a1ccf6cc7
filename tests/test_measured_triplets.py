"""Leading triplets and ranks that a thin pass measures, on data as people prepare it.

The judge compares every result with exact arithmetic. The matrices have enough columns for a
float64 summary and a thin pass to be tried before double-double.
"""

from functools import cache

import judge
import numpy as np
import pytest
import scipy.sparse
from checks import TYPES, gaussian
from numpy.testing import assert_allclose
from problem import Problem
from structured import hot

import gramsvd
from gramsvd.bench.prepared import KINDS
from gramsvd.sklearn import PCA, TruncatedSVD

M, N, K = 1500, 130, 5


@cache
def prepared(kind, dtype=float):
    return Problem(KINDS[kind](np.random.default_rng(0), M, N).astype(dtype), center=True)


def assert_within_limits(shares):
    assert shares
    assert {name: share for name, share in shares.items() if not share <= 1} == {}


@pytest.mark.parametrize("kind", KINDS)
def test_pca_of_prepared_data_needs_no_double_double(kind):
    problem, model = prepared(kind), PCA(K)
    scores = model.fit_transform(problem.a)
    assert model.info_.gram_precision == "float64"
    assert_within_limits(
        judge.judge_pca(problem, model) | judge.judge_scores(problem, model, scores)
    )


@pytest.mark.parametrize("source", ["memory", "sparse", "blocks", "sparse_blocks"])
@pytest.mark.parametrize("kind", ["pixels / 255", "shares that sum to 1", "smooth spectra"])
def test_leading_triplets_from_every_source(kind, source):
    problem = prepared(kind).shown(None, source)
    with problem.opened() as a:
        assert_within_limits(judge.judge_svd(problem, gramsvd.svd(a, k=K, center=True)))


@pytest.mark.parametrize("dtype", TYPES)
def test_weighted_and_scaled_triplets(rng, dtype):
    a = gaussian(rng, (900, 12), dtype) @ gaussian(rng, (12, 96), dtype)
    a += 0.3 * hot(900, 96).astype(dtype)
    problem = Problem(a, rng.integers(1, 4, 900) / 3, center=True, scale=True)
    assert_within_limits(judge.judge_svd(problem, gramsvd.svd(a, k=3, **problem.options)))


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("size", [0, 1e-13, 1e-9])
def test_one_small_direction_is_found_among_many_missing_ones(rng, form, size):
    """Each of 26 variables loses a direction to centring, unless one entry is changed."""
    a = 0.3 * np.hstack([np.eye(5)[rng.integers(5, size=M)] for _ in range(26)])
    a *= np.repeat(np.linspace(1, 3, 26), 5)
    a[700, 61] += size * np.sqrt(M)
    assert gramsvd.svd(form(a), k=K, center=True).info.rank == 26 * 4 + (size > 0)


def test_a_thin_pass_shows_a_small_direction_of_float32_rows_that_the_worst_case_could_hide(rng):
    mixing = np.linalg.qr(rng.standard_normal((N, N)))[0]
    values = np.append(np.geomspace(1, 1e-3, N - 1), 3e-7)
    problem = Problem((rng.standard_normal((M, N)) * values @ mixing).astype(np.float32))
    result = gramsvd.svd(problem.a, k=K)
    assert (result.info.rank, result.info.gram_precision) == (N, "float64")
    assert_within_limits(judge.judge_svd(problem, result))


def test_a_summary_that_was_measured_is_good_enough_for_more_rows():
    """The rest is a millionth of the trace, so float64 sums alone would leave it 1e-12 wrong."""
    rng = np.random.default_rng(3)
    a = rng.standard_normal((M, K)) @ rng.standard_normal((K, N))
    a += 2e-3 * rng.standard_normal((M, N))
    a[:1400, 7] = a[:, 90] = 0.1  # One constant column varies later, and the other never does.
    a[1400:, 7] *= 1e-3
    model = PCA(K).fit(a[:1400])
    assert model.info_.gram_precision == "float64"
    model.partial_fit(a[1400:])
    assert_within_limits(judge.judge_pca(Problem(a, center=True), model))


@pytest.mark.parametrize(
    "model", [PCA(K), PCA(K, whiten=True), PCA(K, scale=True), TruncatedSVD(K)]
)
def test_scores_from_the_fit_are_those_of_transform(model):
    a = prepared("pixels / 255").a
    scores = model.fit_transform(a)
    assert_allclose(scores, model.transform(a), rtol=0, atol=1e-13 * abs(scores).max())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("rows", [1, 2, 5, 40, 300])
def test_transform_of_few_rows_subtracts_a_large_mean_first(rng, dtype, rows):
    a = (1e4 + rng.standard_normal((400, 70))).astype(dtype)
    model = PCA(9).fit(a)
    wide = a.astype(np.longdouble)
    exact = (wide[:rows] - wide.mean(axis=0)) @ model.components_.T
    limit = 8 * np.finfo(dtype).eps + 4e4 * np.finfo(float).eps
    assert_allclose(model.transform(a[:rows]), exact.astype(float), rtol=0, atol=limit)
