"""The estimator, against scikit-learn's full solver and against exact answers."""

import pickle
import tracemalloc
from unittest import mock

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import scipy.stats
from checks import REAL, centred_reference, check_values, gaussian
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets, decomposition
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from gramsvd import testing
from gramsvd.sklearn import PCA, _history

ATTRIBUTES = [
    "components_",
    "explained_variance_",
    "explained_variance_ratio_",
    "singular_values_",
    "mean_",
    "noise_variance_",
    "n_components_",
    "n_samples_",
    "n_features_in_",
]


def samples(rng, m=400, n=9):
    """Four strong directions over noise, away from the origin."""
    signal = rng.standard_normal((m, 4)) * [9, 7, 5, 3] @ rng.standard_normal((4, n))
    return signal + rng.standard_normal((m, n)) + 3 * rng.standard_normal(n)


def assert_agree(ours, theirs, tolerance=1e-10):
    for name in ATTRIBUTES:
        expected = getattr(theirs, name)
        atol = tolerance * np.max(np.abs(expected), initial=0)
        assert_allclose(getattr(ours, name), expected, atol=atol, rtol=0, err_msg=name)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_check_estimator():
    outcomes = [outcome["status"] for outcome in check_estimator(PCA())]
    assert outcomes.count("passed") > 40


@pytest.mark.parametrize("n_components", [None, 1, 5, 9, 0.5, 0.99, "mle"])
@pytest.mark.parametrize("whiten", [False, True])
def test_every_attribute_and_method_agrees_with_scikit_learn(n_components, whiten, rng):
    x = samples(rng)
    ours = PCA(n_components, whiten=whiten).fit(x)
    theirs = decomposition.PCA(n_components, whiten=whiten, svd_solver="full").fit(x)
    assert_agree(ours, theirs)
    for method in ("transform", "fit_transform"):
        assert_allclose(getattr(ours, method)(x), getattr(theirs, method)(x), 1e-9, 1e-10)
    scores = theirs.transform(x)
    assert_allclose(ours.inverse_transform(scores), theirs.inverse_transform(scores), atol=1e-10)
    theirs.whiten = False  # with it, scikit-learn scales the model's variances a second time
    for method in ("score", "score_samples"):
        assert_allclose(getattr(ours, method)(x), getattr(theirs, method)(x), 1e-9, 1e-10)
    assert_allclose(ours.get_covariance(), theirs.get_covariance(), rtol=1e-9)
    assert_allclose(ours.get_precision(), theirs.get_precision(), atol=1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_minkas_choice_is_scikit_learns_at_any_scale(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((60, 12)) * rng.uniform(1, 1 + seed / 3, 12)
    expected = decomposition.PCA("mle").fit(x).n_components_
    assert PCA("mle").fit(x).n_components_ == PCA("mle").fit(x * 1e-12).n_components_ == expected


@pytest.mark.parametrize("shape", [(8, 30), (20, 500), (6, 20_000)])
def test_wide_data(shape, rng):
    x = samples(rng, *shape)
    theirs = decomposition.PCA(4, svd_solver="full").fit(x)
    assert_agree(PCA(4).fit(x), theirs)
    assert_agree(PCA(4).partial_fit(x[:3]).partial_fit(x[3:]), theirs)
    assert PCA().fit(x).singular_values_[-1] == 0


def test_solver_arguments_are_accepted_and_x_is_never_written(rng):
    x = samples(rng)
    x.flags.writeable = False
    options = {"svd_solver": "randomized", "iterated_power": 3, "random_state": 0, "copy": False}
    assert PCA().get_params() == decomposition.PCA().get_params() | {"scale": False}
    assert_agree(PCA(3, **options).fit(x), PCA(3).fit(x), tolerance=0)


@pytest.mark.parametrize(("dtype", "result"), ["ff", "ef", "dd", "id", "?d"])
def test_types(dtype, result, rng):
    x = samples(rng).round().astype(dtype)
    pca = PCA(3).fit(x)
    parts = pca.components_, pca.mean_, pca.explained_variance_, pca.transform(x)
    assert {part.dtype for part in parts} == {np.dtype(result)}


def test_alternating_rows_far_from_the_origin():
    x = np.float32([[100001, 100000], [100000, 100001]] * 500)
    pca = PCA().fit(x)
    assert_allclose(pca.explained_variance_, [0.5 * 1000 / 999, 0], rtol=3e-7, atol=0)
    assert_array_equal(PCA(whiten=True).fit_transform(x)[:, 1], 0)


def test_a_million_float32_rows_with_a_large_mean(rng):
    x = rng.standard_normal((1_000_000, 20), np.float32) + np.float32(100)
    exact = np.linalg.eigvalsh(np.cov(x.astype(float), rowvar=False))[::-1]
    pca = PCA().fit(x)
    assert_allclose(pca.explained_variance_, exact, rtol=1e-6)
    assert abs(pca.transform(x).mean(axis=0, dtype=float)).max() < 1e-7


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("cond", [1, 1.8, 1e3, 1e6, 1e11])
@pytest.mark.parametrize("mean", [0, 50, 1e4])
def test_centred_values_meet_the_contract(dtype, cond, mean):
    x = (30 * testing.paper_matrix(1000, 6, cond, 100, dtype=float) + mean).astype(dtype)
    pca = PCA().fit(x)
    check_values(pca.singular_values_, pca.info_, centred_reference(x), extra=2.0**-50)


def test_whitening_nine_decades(rng):
    noise = rng.standard_normal((1000, 10))
    left, right = np.linalg.qr(noise - noise.mean(axis=0))[0], np.linalg.qr(noise[:10])[0]
    x = left * np.logspace(0, -9, 10) @ right + 1
    white = PCA(whiten=True).fit_transform(x)
    assert_allclose(np.cov(white, rowvar=False), np.eye(10), atol=1e-5)


def test_whitening_does_not_mind_the_unit_of_measure(rng):
    white = PCA(whiten=True).fit_transform((samples(rng) * 1e-25).astype(np.float32))
    assert_allclose(np.cov(white, rowvar=False), np.eye(9), atol=1e-5)


@pytest.mark.parametrize("sizes", [(500, 1, 0, 3), (0, 1, 3, 500)])
def test_partial_fit_in_any_batches_is_one_fit(sizes, rng):
    x, pca = samples(rng, 504), PCA(5)
    for stop, size in zip(np.cumsum(sizes), sizes, strict=True):
        pca.partial_fit(x[stop - size : stop])
        assert getattr(pca, "n_components_", 0) == min(stop, 5)
    assert_agree(pca, decomposition.PCA(5, svd_solver="full").fit(x))


@pytest.mark.parametrize("n", [9, 300])
def test_partial_fit_carries_on_from_a_pickled_fit(n, rng):
    x = samples(rng, 400, n)
    pca = pickle.loads(pickle.dumps(PCA(4).fit(x[:100])))
    assert_agree(pca.partial_fit(x[100:]), decomposition.PCA(4, svd_solver="full").fit(x))
    assert pca.fit(x[:50]).n_samples_seen_ == 50


def test_rejected_data_leaves_the_estimator_as_it_was(rng):
    x = samples(rng)
    pca, bad = PCA(3).fit(x), x.copy()
    before, bad[5, 1] = pickle.dumps(pca), np.nan
    for call in (pca.fit, pca.partial_fit, pca.transform):
        with pytest.raises(ValueError, match=r"X\[5, 1\] is nan"):
            call(bad)
        with pytest.raises(ValueError, match=r"features"):
            call(x[:, :2])
        with pytest.raises(ValueError, match="masked"):
            call(np.ma.masked_invalid(bad))
    with pytest.raises(OverflowError, match="variance"):
        pca.partial_fit(x * 1e200)
    assert pickle.dumps(pca) == before


def test_a_float16_memory_map_is_not_copied(tmp_path, rng):
    np.save(tmp_path / "x.npy", gaussian(rng, (200_000, 16), np.float16))
    x = np.load(tmp_path / "x.npy", "r")
    PCA(1).fit_transform(x[:10])  # so that imports are not counted
    tracemalloc.start()
    scores = PCA(1).fit_transform(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < scores.nbytes + x.nbytes / 10


def test_feature_names_and_set_output(rng):
    frame = pd.DataFrame(samples(rng, 30, 4), columns=list("abcd"), index=range(5, 35))
    pca = PCA(2).set_output(transform="pandas")
    scores = pca.fit_transform(frame)
    assert list(pca.feature_names_in_) == list("abcd")
    assert list(scores.columns) == ["pca0", "pca1"]
    assert scores.index.equals(frame.index)
    for call in (pca.transform, pca.partial_fit):
        with pytest.raises(ValueError, match="feature names"):
            call(frame[list("bacd")])


@pytest.mark.slow
def test_a_pipeline_under_a_parallel_grid_search():
    def search(pca):
        grid = {"pca__n_components": [2, 20]}
        pipeline = make_pipeline(pca, RidgeClassifier())
        return GridSearchCV(pipeline, grid, n_jobs=2, cv=3).fit(
            *datasets.load_digits(return_X_y=True)
        )

    ours, theirs = search(PCA()), search(decomposition.PCA(svd_solver="full"))
    assert_allclose(ours.cv_results_["mean_test_score"], theirs.cv_results_["mean_test_score"])


@pytest.mark.parametrize("whiten", [False, True])
def test_the_model_does_not_depend_on_whiten(whiten):
    x = np.array([[-10.0], [0], [10]])
    pca = PCA(whiten=whiten).fit(x)
    assert_allclose([pca.get_covariance(), pca.get_precision()], [[[100]], [[0.01]]])
    assert pca.score(x) == pytest.approx(scipy.stats.norm(0, 10).logpdf(x).mean())


def test_a_model_with_no_density_says_why(rng):
    x = samples(rng)
    x[:, 3] = 5
    pca = PCA().fit(x)
    with pytest.raises(ValueError, match=r"zero variance in 1 of its 9.*fewer than 8"):
        pca.get_precision()
    with pytest.warns(UserWarning, match=r"zero variance in 1 of its 9.*fewer than 8"):
        assert pca.score(x) == -np.inf
    assert np.isfinite(PCA(7).fit(x).score(x))


@pytest.mark.parametrize("count", [None, 5, 6])
def test_few_samples_score_minus_infinity(count, rng):
    pca, z = PCA(count).fit(rng.standard_normal((6, 30))), rng.standard_normal((4, 30))
    with pytest.warns(UserWarning, match="no density"):
        assert pca.score_samples(z).tolist() == [-np.inf] * 4
    z[2, 1] = np.nan
    with pytest.raises(ValueError, match=r"X\[2, 1\] is nan"):
        pca.score(z)


@pytest.mark.parametrize("whiten", [False, True])
@pytest.mark.parametrize("dtype", REAL)
def test_no_components_give_the_mean_in_every_row(whiten, dtype, kernels, rng):
    x = (rng.standard_normal((700, 3)) + 5).astype(dtype)
    pca = PCA(0, whiten=whiten).fit(x)
    assert_allclose(pca.inverse_transform(pca.transform(x)), [x.mean(0, float)] * 700, rtol=1e-7)


@pytest.mark.parametrize("shape", [(400, 200), (20, 300)])
def test_dropping_the_summary_leaves_a_small_pickle_of_the_same_model(shape, rng):
    x = rng.standard_normal(shape)
    pca = pickle.loads(stored := pickle.dumps(PCA(2).partial_fit(x).drop_summary()))
    assert len(stored) < 8 * 8 * shape[1]
    centred = x - x.mean(axis=0)
    assert_allclose(abs(pca.transform(x)), abs(centred @ np.linalg.svd(centred)[2][:2].T))
    with pytest.raises(ValueError, match="drop_summary"):
        pca.partial_fit(x)
    assert pca.fit(x).partial_fit(x).n_samples_ == 2 * len(x)


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("rotated", [False, True])
def test_neither_ties_nor_rounding_decide_minkas_choice(dtype, rotated, rng):
    axes = np.diag([9.0, 9, 1, 1, 1, 1])
    rotation = np.linalg.qr(rng.standard_normal((6, 6)))[0] if rotated else np.eye(6)
    x = np.repeat(np.vstack([axes, -axes]), 40, axis=0) @ rotation
    assert PCA("mle").fit(x.astype(dtype)).n_components_ == 2
    flat = rng.standard_normal((300, 3)) @ rotation[:3] + 100 * rotated
    assert PCA("mle").fit(flat.astype(dtype)).n_components_ == 3


@pytest.mark.parametrize("whiten", [False, True])
def test_public_attributes_are_all_that_transform_needs(whiten, rng):
    x = samples(rng)
    theirs = decomposition.PCA(5, whiten=whiten).fit(x)
    given, cut = PCA(whiten=whiten), PCA(5, whiten=whiten).fit(x)
    vars(given).update({name: value for name, value in vars(theirs).items() if name[-1] == "_"})
    assert_allclose(given.transform(x), theirs.transform(x), atol=1e-11)
    cut.components_, cut.explained_variance_ = cut.components_[:2], cut.explained_variance_[:2]
    assert_allclose(cut.transform(x), theirs.transform(x)[:, :2], atol=1e-11)
    with pytest.raises(ValueError, match="has seen no rows"):
        given.partial_fit(x)


@pytest.mark.parametrize("n_components", [3, 0.9, "mle"])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_sample_weights_are_repeated_rows(n_components, form, rng):
    x, weights = samples(rng, 100), rng.integers(0, 4, 100)
    weights[0] = 1
    theirs = decomposition.PCA(n_components, svd_solver="full").fit(np.repeat(x, weights, axis=0))
    theirs.n_samples_ = np.count_nonzero(weights)
    assert_agree(PCA(n_components).fit(form(x), sample_weight=weights), theirs)
    online = PCA(n_components).partial_fit(form(x[:1]))
    assert_agree(online.partial_fit(form(x[1:]), sample_weight=weights[1:]), theirs)
    with pytest.raises(ValueError, match="adds up to 1,"):
        PCA(n_components).fit(form(x), sample_weight=weights / weights.sum())


@pytest.mark.parametrize("n_components", [0, 3, 0.9])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_wide_rows_that_become_tall(n_components, form, rng):
    x, online = samples(rng, 300, 270), PCA(n_components)
    for start, stop in [(0, 20), (20, 30), (30, 300)]:
        online = pickle.loads(pickle.dumps(online.partial_fit(form(x[start:stop]))))
        assert_agree(online, decomposition.PCA(n_components, svd_solver="full").fit(x[:stop]))


@pytest.mark.parametrize("shape", [(500, 12), (12, 500)])
def test_noise_a_billionth_of_the_signal(shape, rng):
    left, right = (rng.standard_normal((size, 11)) for size in shape)
    left, right = np.linalg.qr(left - left.mean(axis=0))[0], np.linalg.qr(right)[0]
    pca = PCA(2).fit(left * [3, 2, *[1e-9] * 9] @ right.T)
    assert pca.noise_variance_ * (shape[0] - 1) == pytest.approx(9e-18 / 10, rel=1e-6, abs=0)
    assert_allclose(pca.explained_variance_ratio_, [9 / 13, 4 / 13], rtol=1e-14)


def test_partial_fit_factors_only_when_a_result_is_read(rng):
    x, pca = samples(rng), PCA(3)
    with mock.patch.object(_history, "factor", wraps=_history.factor) as factor:
        for batch in np.split(x, 4):
            pca = pickle.loads(pickle.dumps(pca.partial_fit(batch)))
        assert (pca.n_samples_seen_, factor.call_count) == (400, 0)
        pca.set_params(n_components=5)  # as after fit, this waits for the next fit
        assert_agree(pca, decomposition.PCA(3, svd_solver="full").fit(x))
        assert factor.call_count == 1


def test_one_number_as_the_weight_of_every_row(rng):
    x = samples(rng, 2)
    theirs = decomposition.PCA(svd_solver="full").fit(np.repeat(x, 3, axis=0))
    for held in (x, da.from_array(x)):
        ours = PCA().fit(held, sample_weight=3)
        assert_allclose(ours.explained_variance_, theirs.explained_variance_, atol=1e-12)


@pytest.mark.parametrize("rows", [3, 500])
@pytest.mark.parametrize("column", [0, 39, -1])
def test_transform_finds_a_nan_in_a_column_that_no_component_uses(rows, column, rng):
    x = rng.standard_normal((500, 80))
    x[:, column] = 0
    model = PCA(5).fit(x)
    x[1, column] = np.nan
    with pytest.raises(ValueError, match=rf"\[1, {column % 80}\]"):
        model.transform(x[:rows])
