"""Regression tables and robust errors, against statsmodels and exact answers."""

import pickle

import dask.array as da
import flint
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from containers import Containers
from numpy.testing import assert_allclose, assert_array_equal

import gramsvd

ERRORS = ["classical", "HC0", "HC1", "HC2", "HC3"]


def reference(a, b, errors="classical", weights=1.0, intercept=True):
    design = sm.add_constant(a, prepend=False, has_constant="add") if intercept else a
    kind = "nonrobust" if errors == "classical" else errors
    return sm.WLS(b, design, weights).fit(cov_type=kind, use_t=True, method="qr")


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("name", ["stackloss", "statecrime", "spector"])
@pytest.mark.parametrize(("weighted", "intercept"), [(False, True), (True, True), (True, False)])
def test_statsmodels_table_on_its_own_data(name, errors, weighted, intercept, rng):
    data = getattr(sm.datasets, name).load_pandas()
    weights = rng.uniform(0.5, 2, len(data.endog)) if weighted else None
    theirs = reference(data.exog, data.endog, errors, weights if weighted else 1.0, intercept)
    ours = gramsvd.lstsq(data.exog, data.endog, weights=weights, intercept=intercept, errors=errors)
    table = pd.DataFrame(pickle.loads(pickle.dumps(ours)).summary(0.9))
    assert list(table.name) == [*data.exog.columns, *["intercept"] * intercept]
    expected = (
        theirs.params,
        theirs.bse,
        theirs.tvalues,
        theirs.pvalues,
        *theirs.conf_int(0.1).T.values,
    )
    assert_allclose(table.iloc[:, 1:], np.transpose(expected), 1e-9)
    assert_allclose(ours.covariance, theirs.cov_params(), 1e-8)
    assert_allclose([ours.dof, ours.r_squared], [theirs.df_resid, theirs.rsquared], 1e-12)


def test_longleys_errors_keep_every_digit():
    data = sm.datasets.longley.load_pandas()
    design = np.column_stack([data.exog, np.ones(16)])
    with flint.ctx.workprec(400):
        a, b = flint.arb_mat(design.tolist()), flint.arb_mat(data.endog.values[:, None].tolist())
        inverse = (a.transpose() * a).inv()
        r = b - a * (inverse * (a.transpose() * b))
        exact = [float(x) for x in (inverse * ((r.transpose() * r)[0, 0] / 9)).entries()]
    exact = np.reshape(exact, (7, 7))
    result = gramsvd.lstsq(data.exog, data.endog, intercept=True)
    lengths = np.sqrt(exact.diagonal())
    assert_allclose(result.summary()["standard_error"], lengths, 1e-15)
    assert abs((result.covariance - exact) / lengths / lengths[:, None]).max() < 2e-15
    assert "intercept=" in repr(result)
    assert repr(result.summary()).splitlines()[-1].split()[:2] == ["intercept", "-3.48226e+06"]


@pytest.mark.parametrize("errors", ["classical", "HC1", "HC3"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("levels", [3, 120])
def test_a_redundant_dummy_spoils_only_its_own_errors(errors, dtype, levels, rng):
    codes = np.eye(levels)[np.arange(600) % levels]
    x = (rng.standard_normal((600, 2)) * [1e3, 1e-3]).astype(dtype)
    b = rng.standard_normal(600).astype(dtype)
    theirs = reference(np.hstack([x, codes[:, 1:]]), b.astype(float), errors)
    ours = gramsvd.lstsq(
        np.hstack([x, codes, 0 * x]).astype(dtype), b, intercept=True, errors=errors
    )
    assert_allclose(
        ours.standard_errors[:2], theirs.bse[:2], 1e-6 if dtype is np.float32 else 1e-10
    )
    assert np.isnan([*ours.standard_errors[2:], ours.intercept_error]).all()
    assert_array_equal(np.isfinite(ours.covariance).nonzero(), [[0, 0, 1, 1], [0, 1, 0, 1]])
    assert ours.dof == theirs.df_resid


@pytest.mark.parametrize("rcond", [None, 1e-7])
def test_a_rounded_sum_of_columns_leaves_the_others_and_the_intercept(rcond, rng):
    x, b = rng.standard_normal((50, 3)) + 2, rng.standard_normal(50)
    total = 0.1 * x[:, 0] + 0.7 * x[:, 1] + (1e-10 * rng.standard_normal(50) if rcond else 0)
    ours = gramsvd.lstsq(np.column_stack([x, total]), b, rcond, intercept=True)
    expected = np.insert(reference(x, b).bse * [np.nan, np.nan, 1, 1], 3, np.nan)
    assert_allclose(ours.summary()["standard_error"], expected, 1e-8)


@pytest.mark.parametrize("source", ["csr", "dask", "dask_csr", "memmap", "h5py", "dask_frame"])
@pytest.mark.parametrize("errors", ["classical", "HC2"])
def test_every_source_with_weights_and_several_targets(source, errors, tmp_path, rng):
    a, b, weights = rng.random((70, 4)), rng.random((70, 2)), rng.integers(3, size=70) * 1.5
    with Containers(tmp_path) as containers:
        rows = getattr(containers, source)(a)
        ours = gramsvd.lstsq(rows, b, weights=weights, intercept=True, errors=errors)
    for side, used in enumerate([weights > 0] * 2):
        theirs = reference(a[used], b[used, side], errors, weights[used])
        assert_allclose(ours.covariance[side], theirs.cov_params(), 1e-9)
        assert_allclose(ours.intercept_error[side], theirs.bse[-1], 1e-11)
    with pytest.raises(ValueError, match="one target"):
        ours.summary()


def test_complex_robust_errors_and_an_accumulator(rng):
    a, b = (rng.random((40, p)) + 1j * rng.random((40, p)) for p in (3, 1))
    inverse = np.linalg.pinv(np.column_stack([a, np.ones(40)]))
    r = b - np.column_stack([a, np.ones(40)]) @ (inverse @ b)
    robust = gramsvd.lstsq(a, b, intercept=True, errors="HC0").covariance
    assert_allclose(robust[0], inverse * abs(r.T) ** 2 @ inverse.conj().T, 1e-11)
    gram = gramsvd.Gram(center=True).update(np.hstack([a, b])).lstsq()
    assert_allclose(gram.covariance[0], inverse @ inverse.conj().T * np.vdot(r, r) / 36, 1e-11)


def test_what_cannot_be_estimated_is_nan(rng):
    a, b = np.column_stack([rng.random(20), np.arange(20) == 3]), rng.random(20)
    assert_array_equal(np.isnan(gramsvd.lstsq(a, b, errors="HC3").standard_errors), [False, True])
    for result in gramsvd.lstsq(a, b, ridge=1, errors="HC0"), gramsvd.lstsq(a[2:4], b[:2]):
        assert np.isnan(result.covariance).all()
        assert np.isnan(result.summary()["p"]).all()
    wide = gramsvd.lstsq(rng.random((5, 1100)), b[:5], errors="HC1")
    assert (wide.dof, wide.r_squared, np.isnan(wide.covariance).all()) == (0, 1, True)
    with pytest.raises(ValueError, match="errors must be one of"):
        gramsvd.lstsq(a, b, errors="HC4")
    with pytest.raises(ValueError, match="level must be"):
        gramsvd.lstsq(a, b).summary(95)


@pytest.mark.parametrize("n", [4, 1100])
def test_a_ridge_for_each_target(n, rng):
    a, b, ridges = rng.random((30, n)), rng.random((30, 3)), [0, 0.5, 7]
    ours = gramsvd.lstsq(a, b, ridge=ridges)
    for side, ridge in enumerate(ridges):
        u, s, vh = np.linalg.svd(a, full_matrices=False)
        assert_allclose(
            ours.x[:, side], vh.T * (s / (s * s + ridge)) @ u.T @ b[:, side], atol=1e-13
        )
    if n < 30:
        assert_allclose(gramsvd.Gram().update(np.hstack([a, b])).lstsq(3, ridge=ridges).x, ours.x)
        assert_allclose(gramsvd.lstsq(da.from_array(a, (7, n)), b, ridge=7).x[:, 2], ours.x[:, 2])
    assert_array_equal(np.isnan(ours.standard_errors[0]), [n > 30, True, True])
    with pytest.raises(ValueError, match="2 entries, and there are 3 targets"):
        gramsvd.lstsq(a, b, ridge=[1, 2])


@pytest.mark.parametrize("source", ["numpy", "dask", "h5py"])
@pytest.mark.parametrize("sides", [(), (2,)])
@pytest.mark.parametrize("errors", ["classical", "HC1"])
def test_a_stack_is_solved_matrix_by_matrix(source, sides, errors, tmp_path, rng):
    a, b, weights = (
        rng.random((2, 3, 20, 4)),
        rng.random((2, 3, 20, *sides)),
        rng.random((2, 3, 20)),
    )
    a[1, 1, :, 3] = a[1, 1, :, 0]
    with Containers(tmp_path) as containers:
        rows = getattr(containers, source)(a)
        ours = gramsvd.lstsq(rows, b, weights=weights, intercept=True, errors=errors)
    for i in np.ndindex(2, 3):
        one = gramsvd.lstsq(a[i], b[i], weights=weights[i], intercept=True, errors=errors)
        for name in (*one._fields[::2], "s", "intercept", "dof", "r_squared", "covariance"):
            assert_allclose(getattr(ours, name)[i], getattr(one, name), 1e-12, 1e-15)
        assert_allclose(ours.residuals[i], one.residuals if one.rank == 4 else np.nan)
    b[1, 2, 5] = np.nan
    with pytest.raises(ValueError, match=r"b\[1, 2, 5.*\] is nan"):
        gramsvd.lstsq(a, b)
    with pytest.raises(np.linalg.LinAlgError, match="is a stack of shape"):
        gramsvd.lstsq(a, b[:, :, :7])


@pytest.mark.parametrize(("of_a", "of_b"), [(1, 1e-170), (1e-170, 1)])
def test_robust_errors_whose_squares_are_out_of_range(of_a, of_b, rng):
    a, b = rng.standard_normal((30, 2)), rng.standard_normal(30)
    found = gramsvd.lstsq(a * of_a, b * of_b, errors="HC1").standard_errors
    assert_allclose(found * of_a / of_b, sm.OLS(b, a).fit(cov_type="HC1").bse)


@pytest.mark.parametrize("intercept", [False, True])
def test_robust_errors_of_groups_whose_variances_differ_vastly(intercept, rng):
    y, first = rng.standard_normal(60), np.arange(60) < 30
    y[~first] *= 1e-9
    design = first[:, None] * 1.0 if intercept else np.column_stack([first, np.ones(60)])
    errors = gramsvd.lstsq(design, y, intercept=intercept, errors="HC0").summary()["standard_error"]
    assert errors[1] == pytest.approx(y[~first].std() / 30**0.5, rel=1e-5, abs=0)


def test_a_large_mean_in_b_costs_the_robust_errors_nothing(rng):
    a, b = rng.standard_normal((60, 3)), rng.standard_normal(60) + 1e14
    found = gramsvd.lstsq(a, b, intercept=True, errors="HC0").standard_errors
    assert_allclose(found, sm.OLS(b - 1e14, sm.add_constant(a)).fit(cov_type="HC0").bse[1:])
