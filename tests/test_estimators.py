"""Ridge, RidgeCV, TruncatedSVD, IncrementalPCA and a scaled PCA, beside their namesakes."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from containers import Containers
from numpy.testing import assert_allclose
from sklearn import datasets, decomposition, linear_model
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from gramsvd.sklearn import PCA, IncrementalPCA, Ridge, RidgeCV, TruncatedSVD

SOURCES = ["numpy", "csr", "dask", "h5py", "pandas"]
X, Y = datasets.load_diabetes(return_X_y=True, scaled=False)
TARGETS = np.column_stack([Y, X[:, 0] + Y % 7, Y % 5])
ALPHAS = np.logspace(-2, 7, 10)


@pytest.fixture
def put(tmp_path):
    with Containers(tmp_path) as containers:
        yield lambda source, a: getattr(containers, source)(a)


def assert_same(ours, theirs, names, tolerance=1e-8):
    for name in names.split():
        assert np.shape(getattr(ours, name)) == np.shape(getattr(theirs, name)), name
        assert_allclose(getattr(ours, name), getattr(theirs, name), tolerance, 1e-11, err_msg=name)


@parametrize_with_checks([Ridge(), RidgeCV(), TruncatedSVD(), IncrementalPCA(), PCA(scale=True)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("model", [TruncatedSVD(), IncrementalPCA(2), PCA(2, scale=True)])
def test_scores_come_as_a_frame_when_asked(model):
    names = [f"{type(model).__name__.lower()}{i}" for i in range(2)]
    model.set_output(transform="pandas")
    assert list(model.fit_transform(X).columns) == list(model.transform(X).columns) == names


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(
    ("y", "alpha"), [(Y, 3), (Y[:, None], 3), (TARGETS, np.array([0, 1, 1e3]))]
)
def test_ridge(put, source, y, alpha):
    weights = 1 + Y % 3
    theirs = linear_model.Ridge(alpha, solver="svd").fit(X, y, weights)
    ours = Ridge(alpha).fit(put(source, X), y, weights)
    assert_same(ours, theirs, "coef_ intercept_")
    assert_allclose(ours.predict(put(source, X)), theirs.predict(X))
    batched = Ridge(alpha).partial_fit(X[:5], y[:5], weights[:5])
    assert_same(batched.partial_fit(X[5:], y[5:], weights[5:]), theirs, "coef_ intercept_")


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(
    "options",
    [
        {"store_cv_results": True},
        {"fit_intercept": False, "alpha_per_target": True},
        {"scoring": "r2", "alpha_per_target": True, "store_cv_results": True},
    ],
)
@pytest.mark.parametrize("y", [Y, TARGETS])
def test_ridge_cv(put, source, options, y):
    if y.ndim == 1:
        options = options | {"alpha_per_target": False}
    theirs = linear_model.RidgeCV(ALPHAS, gcv_mode="svd", **options).fit(X, y, 1 + Y % 3)
    ours = RidgeCV(ALPHAS, **options).fit(put(source, X), y, 1 + Y % 3)
    more = " cv_results_" * options.get("store_cv_results", False)
    assert_same(ours, theirs, "alpha_ best_score_ coef_ intercept_" + more, 1e-6)


@pytest.mark.parametrize("shape", [(12, 4), (12, 30), (12, 1100)])
def test_leave_one_out_errors_are_those_of_leaving_each_out(shape, rng):
    x, y, weights = rng.random(shape), rng.random(12), np.arange(12) % 4 * 0.7
    ours = RidgeCV([1e-9, 1], store_cv_results=True, scoring="r2").fit(x, y, weights)
    for i, j in np.ndindex(12, 2):
        others = linear_model.Ridge([1e-9, 1][j], solver="svd")
        others.fit(x, y, weights * (np.arange(12) != i))
        assert_allclose(ours.cv_results_[i, j], others.predict(x[i : i + 1])[0], 1e-6)


def test_ridge_cv_with_folds_and_what_cannot_be_honoured():
    theirs = linear_model.RidgeCV(ALPHAS, cv=3).fit(X, Y)
    assert_same(RidgeCV(ALPHAS, cv=3).fit(X, Y), theirs, "alpha_ best_score_ coef_")
    with pytest.raises(ValueError, match="positive=True needs a constrained solver"):
        Ridge(positive=True).fit(X, Y)
    with pytest.raises(ValueError, match=r"alphas\[1\] == 0"):
        RidgeCV([1, 0]).fit(X, Y)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("x", [X, np.ascontiguousarray(X.T), X + 1e6])
def test_truncated_svd(put, source, x):
    ours, (u, s, vh) = TruncatedSVD(3), np.linalg.svd(x, full_matrices=False)
    scores = ours.fit_transform(put(source, x))
    assert_allclose(ours.singular_values_, s[:3], 1e-9)
    assert_allclose(abs(scores), abs(u[:, :3] * s[:3]), atol=1e-6)
    assert_allclose(ours.explained_variance_ratio_, scores.var(axis=0) / x.var(axis=0).sum(), 1e-9)
    assert_allclose(ours.inverse_transform(ours.transform(put(source, x))), x @ vh[:3].T @ vh[:3])
    if x is X:
        theirs = decomposition.TruncatedSVD(3, algorithm="arpack").fit(x)
        assert_same(ours, theirs, "components_ explained_variance_")


@pytest.mark.parametrize("x", [X, np.ascontiguousarray(X.T)])
def test_incremental_pca_is_exact_for_any_batches(x):
    ours, theirs = (
        IncrementalPCA(3, whiten=True),
        decomposition.PCA(3, whiten=True, svd_solver="full"),
    )
    for batch in np.array_split(x, 7):
        ours.partial_fit(batch)
    assert_same(ours, theirs.fit(x), "components_ explained_variance_ratio_ noise_variance_ mean_")
    assert_allclose(ours.var_, x.var(axis=0))
    assert_allclose(ours.transform(x), theirs.transform(x), atol=1e-9)


@pytest.mark.parametrize("source", SOURCES)
def test_a_scaled_pca_is_the_pipeline(put, source):
    x = datasets.load_digits().data[:300]
    theirs = make_pipeline(StandardScaler(), decomposition.PCA(5, svd_solver="full")).fit(x)
    ours = PCA(5, scale=True).fit(put(source, x))
    assert_same(ours, theirs[1], "components_ explained_variance_ noise_variance_")
    assert_same(ours, theirs[0], "mean_ scale_")
    assert_same(
        PCA(5, scale=True).partial_fit(x[:9]).partial_fit(x[9:]), ours, "components_ scale_"
    )
    scores = ours.transform(scipy.sparse.csr_array(x))
    assert_allclose(scores, theirs.transform(x), atol=1e-10)
    assert_allclose(ours.inverse_transform(scores), theirs.inverse_transform(scores), atol=1e-10)
    assert_allclose(ours.score(x), theirs.score(x))
    assert not hasattr(ours.set_params(scale=False).fit(x), "scale_")


def test_stored_estimators_open_whole():
    stored = pickle.loads((Path(__file__).parent / "stored" / "estimators-2.pickle").read_bytes())
    assert len(stored) == 5
    for model in stored:
        fresh = type(model)(**model.get_params()).fit(X[:40], Y[:40])
        if hasattr(model, "partial_fit"):
            model.partial_fit(X[40:], Y[40:])
            fresh.fit(X, Y)
        use = "predict" if hasattr(model, "predict") else "transform"
        assert_allclose(getattr(model, use)(X), getattr(fresh, use)(X), atol=1e-9)


@pytest.mark.parametrize("n", [4, 1100])
@pytest.mark.parametrize("options", [{}, {"store_cv_results": True}, {"scoring": "r2"}])
def test_a_nan_in_a_row_of_no_weight_changes_no_choice(n, options, rng):
    x, weights = rng.standard_normal((40, n)), 1.0 * (np.arange(40) != 5)
    x[:, 1], x[:, 2] = x[:, 0], 3
    y = x[:, 0] + rng.standard_normal(40) / 10
    theirs = linear_model.RidgeCV([1e4, 1], **options).fit(x[weights > 0], y[weights > 0])
    variances = x[weights > 0].var(axis=0)
    x[5, 2] = y[5] = np.nan
    assert_same(RidgeCV([1e4, 1], **options).fit(x, y, weights), theirs, "alpha_ coef_")
    assert_allclose(IncrementalPCA(1).partial_fit(x, sample_weight=weights).var_, variances)
