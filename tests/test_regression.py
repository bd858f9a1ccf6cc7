"""Weights, intercept, ridge and standard errors in `lstsq`, `Gram.lstsq` and the estimator."""

import os
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import statsmodels.api as sm
from checks import gaussian
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.utils.estimator_checks import check_estimator

import gramsvd
from gramsvd.sklearn import LinearRegression

NIST = os.environ.get("GRAMSVD_NIST")


def problem(rng, m=80, n=4):
    a = rng.standard_normal((m, n)) + np.arange(n) % 5
    return a, a @ rng.standard_normal(n) + 7 + rng.standard_normal(m), rng.uniform(0.1, 3, m)


@pytest.mark.parametrize("source", ["numpy", "csr", "memmap", "dask"])
@pytest.mark.parametrize("intercept", [False, True])
def test_everything_agrees_with_statsmodels(source, intercept, containers, rng):
    a, b, weights = problem(rng)
    theirs = sm.WLS(b[3:], sm.add_constant(a[3:]) if intercept else a[3:], weights[3:]).fit()
    weights[:3] = 0
    held = [getattr(containers, source)(array) for array in (a, b, weights)]
    ours = gramsvd.lstsq(*held[:2], weights=held[2], intercept=intercept)
    assert_allclose(ours.x, theirs.params[-4:], rtol=1e-11)
    assert_allclose(ours.standard_errors, theirs.bse[-4:], rtol=1e-11)
    assert_allclose(ours.residuals, [theirs.ssr], rtol=1e-11)
    assert ours.intercept == (pytest.approx(theirs.params[0], rel=1e-11) if intercept else None)
    assert (ours.rank, len(ours.s), np.ndim(ours.intercept)) == (4, 4, 0)


@pytest.mark.parametrize("center", [False, True])
def test_a_gram_regresses_its_last_columns(center, rng):
    a, b, weights = problem(rng)
    rows, gram = np.column_stack([a, b, b**2]), gramsvd.Gram(center)
    for batch in np.array_split(np.arange(80), 5):
        gram.update(rows[batch], weights[batch])
    ours = gram.lstsq(targets=2)
    for j in range(2):
        theirs = sm.WLS(rows[:, 4 + j], sm.add_constant(a) if center else a, weights).fit()
        assert_allclose(ours.x[:, j], theirs.params[-4:], rtol=1e-10)
        assert_allclose(ours.standard_errors[:, j], theirs.bse[-4:], rtol=1e-10)
        assert not center or ours.intercept[j] == pytest.approx(theirs.params[0], rel=1e-10)
    assert gram.lstsq().x.shape == (5, 1)
    for targets in (0, 6, None):
        with pytest.raises(ValueError, match="targets"):
            gram.lstsq(targets)


@pytest.mark.parametrize("shape", [(80, 4), (9, 30), (9, 1100)])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("sparse", [False, True])
def test_ridge_agrees_with_scikit_learn(shape, intercept, sparse, rng):
    a, b, weights = problem(rng, *shape)
    weights[1] = 0
    theirs = linear_model.Ridge(2.5, fit_intercept=intercept, solver="svd").fit(a, b, weights)
    held = scipy.sparse.csr_array(a) if sparse else a
    ours = gramsvd.lstsq(held, b, weights=weights, intercept=intercept, ridge=2.5)
    assert_allclose(ours.x, theirs.coef_, atol=1e-11)
    assert_allclose(ours.intercept or 0, theirs.intercept_, atol=1e-10)
    assert np.isnan(ours.standard_errors).all()
    assert_allclose(ours.s, gramsvd.svdvals(a, weights=weights, center=intercept), atol=1e-12)


def test_complex_weights_are_repeated_rows(rng):
    a, b, weights = (
        gaussian(rng, (30, 3), complex),
        gaussian(rng, (30, 2), complex),
        np.arange(30) % 3,
    )
    design = np.repeat(np.column_stack([np.ones(30), a]), weights, axis=0)
    expected = np.linalg.lstsq(design, np.repeat(b, weights, axis=0), None)
    result = gramsvd.lstsq(a, b, weights=weights, intercept=True)
    assert_allclose(np.vstack([result.intercept, result.x]), expected[0], atol=1e-14)
    assert_allclose(result.residuals, expected[1])


def test_standard_errors_are_nan_where_they_are_undefined(rng):
    a, b, _ = problem(rng)
    for result in (
        gramsvd.lstsq(a[:, [0, 0, 1, 1]], b),
        gramsvd.lstsq(a[:4], b[:4]),
        gramsvd.lstsq(a[:5], b[:5], intercept=True),
    ):
        assert result.standard_errors.shape == result.x.shape
        assert np.isnan(pickle.loads(pickle.dumps(result)).standard_errors).all()


@pytest.mark.skipif(not NIST, reason="GRAMSVD_NIST does not name the folder of NIST's data sets")
@pytest.mark.parametrize(
    ("name", "digits"),
    [
        *[(name, 13) for name in ("Norris", "Pontius", "NoInt1", "NoInt2", "Longley")],
        *[(f"Wampler{i}", 13) for i in (3, 4, 5)],
        ("Filip", 7),
    ],
)
def test_nist_certified_standard_errors(name, digits):
    lines = (Path(NIST) / f"{name}.dat").read_text().splitlines()
    found = re.findall(r"^\s*B(\d+)\s+(\S+)\s+(\S+)", "\n".join(lines[30:60]), re.M)
    powers, estimates, errors = np.array(found, float).T
    data, intercept = np.loadtxt(lines[60:]), powers[0] == 0
    a = data[:, 1:] if data.shape[1] > 2 else data[:, 1:] ** powers[powers > 0]
    result = gramsvd.lstsq(a, data[:, 0], intercept=intercept)
    assert_allclose(result.standard_errors, errors[powers > 0], rtol=10.0**-digits)
    assert_allclose(result.x, estimates[powers > 0], rtol=10.0**-digits)
    assert not intercept or result.intercept == pytest.approx(estimates[0], rel=10.0**-digits)
    table = np.roll(errors, -1) if intercept else errors
    assert_allclose(result.summary()["standard_error"], table, rtol=10.0**-digits)
    assert_allclose(np.sqrt(result.covariance.diagonal()), table, rtol=10.0**-digits)


def test_a_direction_that_is_only_rounding_is_named_with_an_rcond_that_drops_it():
    rng = np.random.default_rng(0)  # with some seeds the direction falls below the cut-off
    c = rng.standard_normal(1000)
    x, y = np.column_stack([c, 1.8 * c + 32]), c + rng.standard_normal(1000) / 10
    with pytest.warns(gramsvd.AccuracyWarning, match=r"columns \[0, 1\]") as caught:
        gramsvd.lstsq(x - x.mean(axis=0), y)
    assert caught[0].filename == __file__
    rcond = float(re.search(r"rcond=(\S+)", str(caught[0].message))[1])
    for result in (
        gramsvd.lstsq(x - x.mean(axis=0), y, rcond),
        gramsvd.lstsq(x, y, intercept=True),
    ):
        assert result.rank == 1
        assert_allclose(result.x, np.array([1, 1.8]) / (1 + 1.8**2), rtol=0.02)


@pytest.mark.parametrize(
    ("ridge", "error"), [(-1, ValueError), (np.nan, ValueError), ("1", TypeError)]
)
def test_a_bad_ridge_is_named(ridge, error):
    with pytest.raises(error, match="ridge"):
        gramsvd.lstsq(np.eye(2), np.ones(2), ridge=ridge)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_check_estimator():
    outcomes = [outcome["status"] for outcome in check_estimator(LinearRegression())]
    assert outcomes.count("passed") > 50


def assert_agree(ours, theirs, x):
    for name in ("coef_", "intercept_"):
        assert np.shape(getattr(ours, name)) == np.shape(getattr(theirs, name))
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-10)
    assert_allclose(ours.predict(x), theirs.predict(x), atol=1e-9, strict=True)


@pytest.mark.parametrize("shape", [(80, 4), (9, 30), (9, 1100)])
@pytest.mark.parametrize("targets", [(), (1,), (3,)])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_the_estimator_agrees_with_scikit_learn_in_any_batches(shape, targets, fit_intercept, rng):
    x, _, weights = problem(rng, *shape)
    y = rng.standard_normal((len(x), *targets))
    theirs = linear_model.LinearRegression(fit_intercept=fit_intercept).fit(x, y, weights)
    ours = LinearRegression(fit_intercept=fit_intercept)
    assert ours.get_params() == theirs.get_params()
    assert_agree(ours.fit(x, y, weights), theirs, x)
    assert ours.rank_ == theirs.rank_
    ours.fit(x[:5], y[:5], weights[:5])
    for rows in (slice(5, 5), slice(5, 6), slice(6, None)):
        ours = pickle.loads(pickle.dumps(ours))
        ours.partial_fit(scipy.sparse.csr_array(x[rows]), y[rows], weights[rows])
    assert_agree(pickle.loads(pickle.dumps(ours)), theirs, x)


def test_float32_features_keep_their_type_and_their_rank(rng):
    x = gaussian(rng, (500, 3), np.float32)
    x[:, 2] = x[:, 0] + x[:, 1]
    model = LinearRegression().fit(x, rng.standard_normal(500))
    assert (model.rank_, model.coef_.dtype, model.predict(x).dtype) == (2, np.float32, np.float32)
    with pytest.raises(OverflowError, match="convert X to float64"):
        model.fit(x, np.full(500, 1e300))


def test_what_is_refused_leaves_the_estimator_as_it_was(rng):
    x, y, weights = problem(rng)
    model = LinearRegression().partial_fit(x, y)
    before = pickle.dumps(model)
    for arguments, message in [
        ((x, np.where(np.arange(80) == 9, np.nan, y)), r"y\[9\] is nan"),
        ((x, y, -weights), r"sample_weight\[0\] is -"),
        ((x, y[:, None]), "a row of y has shape"),
        ((x[:, :2], y), "features"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.partial_fit(*arguments)
    assert pickle.dumps(model) == before
    with pytest.raises(ValueError, match="fit_intercept has changed"):
        model.set_params(fit_intercept=False).partial_fit(x, y)
    with pytest.raises(ValueError, match=r"positive=True.*nnls"):
        model.set_params(positive=True).fit(x, y)
    assert_array_equal(model.coef_, pickle.loads(before).coef_)


def test_a_residual_that_overflows_is_no_obstacle(rng):
    x = rng.standard_normal((2000, 3)).astype(np.float32)
    y = (1e18 * (x @ [1, 2, 3] + rng.standard_normal(2000))).astype(np.float32)
    expected, squares = np.linalg.lstsq(np.c_[x, np.ones(2000)], y.astype(float), None)[:2]
    for model in (LinearRegression().fit(x, y), LinearRegression().partial_fit(x, y)):
        assert_allclose([*model.coef_, model.intercept_], expected, rtol=1e-6)
        assert_allclose(model.score(x, y), 1 - squares[0] / (2000 * y.var(dtype=float)))
    with pytest.raises(OverflowError, match="too large"):
        gramsvd.lstsq(x, y)
