"""Wide matrices, which go by their transpose: every goal, from every source of rows."""

import pickle
import tracemalloc

import dask.array as da
import mpmath
import numpy as np
import pytest
import scipy.sparse
from checks import TYPES, gaussian
from numpy.testing import assert_allclose, assert_array_equal

import gramsvd
from gramsvd import testing
from gramsvd.sklearn import PCA


@pytest.fixture(params=["memory", "sparse", "file", "dask", "sparse dask"])
def source(request, tmp_path):
    def as_file(a):
        np.save(tmp_path / "a.npy", a)
        return np.load(tmp_path / "a.npy", mmap_mode="r")

    def as_dask(a):
        return da.from_array(a, (3, a.shape[1] // 3 + 1))

    return {
        "memory": np.asarray,
        "sparse": scipy.sparse.csr_array,
        "file": as_file,
        "dask": as_dask,
        "sparse dask": lambda a: as_dask(a).map_blocks(scipy.sparse.csr_array),
    }[request.param]


def prepared_exactly(a, weights, center, scale):
    """sqrt(weights) (a - mean) / scale, in mpmath's present precision."""
    rows, total = mpmath.matrix(a.tolist()), mpmath.fsum(weights)
    for j in range(rows.cols):
        column = rows[:, j]
        column -= mpmath.fdot(weights, column) / total if center else 0
        square = mpmath.fdot(weights, (abs(x) ** 2 for x in column)) / total
        rows[:, j] = column / mpmath.sqrt(square) if scale and square else column
    return mpmath.diag([mpmath.sqrt(w) for w in weights]) * rows


def exact_values(a, weights, center=False, scale=False):
    with mpmath.workdps(120):
        rows = prepared_exactly(a, weights, center, scale)
        squares = mpmath.eigh(rows * rows.H, eigvals_only=True)
        return np.array(sorted((float(mpmath.sqrt(abs(x))) for x in squares), reverse=True))


def exact_shortest(a, b, weights, center=False, ridge=0):
    """Through the rows' Gram matrix, with a ridge far below every direction that exists."""
    with mpmath.workdps(300):
        rows, side = (prepared_exactly(x, weights, center, False) for x in (a, b[:, None]))
        gram = rows * rows.H + mpmath.eye(len(a)) * (ridge or mpmath.mpf(10) ** -150)
        return np.array([complex(x) for x in rows.H * mpmath.lu_solve(gram, side)])


@pytest.mark.parametrize("options", [{}, {"scale": True}, {"center": True, "scale": True}])
@pytest.mark.parametrize("weights", [[3] * 5, [1, 1, 1, 1, 1], [0.1, 7, 1e-6, 3, 2]])
def test_the_bound_holds_for_weighted_and_scaled_columns(options, weights, source, rng):
    a = 1e6 + rng.normal(size=(5, 40))
    result = gramsvd.svd(source(a), weights=weights, **options)
    rank = result.info.rank
    assert rank == 5 - ("center" in options)
    exact = exact_values(a, weights, **options)[:rank]
    assert abs(result.S[:rank] / exact - 1).max() <= result.info.error_bound < 1e-7


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_qr_describes_the_whole_matrix(dtype, source):
    a = np.vander(np.linspace(1, 3, 5), 25, True).astype(dtype)
    result = gramsvd.qr(source(a))
    exact = exact_values(a, [1] * 5)
    assert abs(exact_values(result.R, [1] * 5) / exact - 1).max() <= result.info.error_bound
    unit_rows = exact_values(a / np.linalg.norm(a.astype(float), axis=1, keepdims=True), [1] * 5)
    assert 0.5 < result.info.cond / (unit_rows[0] / unit_rows[-1]) < 2


def test_the_bound_of_a_well_conditioned_qr_is_small(rng):
    a = rng.normal(size=(5, 400)).astype(np.float32)
    a[:, 1] = a[:, 0]
    result = gramsvd.qr(a)
    error = abs(exact_values(result.R, [1] * 5) / exact_values(a, [1] * 5) - 1).max()
    assert result.info.rank == 5
    assert error <= result.info.error_bound < 1e-5


@pytest.mark.parametrize("center", [False, True, "rows"])
@pytest.mark.parametrize("shape", [(8, 16), (200, 4000)])
def test_a_row_of_tiny_weight_keeps_its_digits_with_k(shape, center, source, rng):
    a = rng.normal(size=shape) + 3 * np.outer(*map(rng.normal, (0, 0), (1, 1), shape))
    weights = np.r_[1e-40, np.ones(shape[0] - 1)]
    result = gramsvd.svd(source(a), k=1, weights=weights, center=center)
    row = a[0] - (0 if not center else result.mean[0] if center == "rows" else result.mean)
    assert_allclose(np.asarray(result.U)[0, 0], row @ result.Vh[0] / result.S[0], rtol=1e-11)


@pytest.mark.parametrize("call", [gramsvd.svd, gramsvd.qr])
@pytest.mark.parametrize("column", [0, 29])
def test_nan_in_a_row_of_no_weight_marks_that_row_alone(call, column, source, rng):
    a, weights = rng.normal(size=(6, 30)), np.array([1, 0, 2, 1, 0, 1.0])
    a[:, 29] = 0
    clean = call(a, weights=weights)
    a[4, column] = np.nan
    left, *rest = call(source(a), weights=weights)
    left = np.asarray(left)
    assert np.isnan(left[4]).all()
    assert_allclose(np.delete(left, 4, 0), np.delete(clean[0], 4, 0), atol=1e-13)
    assert_allclose(rest[-1], clean[-1], atol=1e-13)
    a[4, column] = np.inf
    with pytest.raises(ValueError, match=rf"a\[4, {column}\] is inf"):
        call(source(a), weights=weights)


@pytest.mark.parametrize("shape", [(40, 6), (6000, 256), (6, 400)])
def test_fit_transform_marks_a_masked_row_that_holds_nan(shape, rng):
    x, weights = rng.normal(size=shape), np.ones(shape[0])
    x[:, -1], weights[2] = 1, 0
    expected = PCA(2).fit(x, sample_weight=weights).transform(x)
    x[2, -1], expected[2] = np.nan, np.nan
    assert_allclose(PCA(2).fit_transform(x, sample_weight=weights), expected, atol=1e-11)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("ridge", [0, 0.5])
def test_the_shortest_solution_with_dependent_rows(dtype, center, ridge, source, rng):
    a, b = gaussian(rng, (7, 30), dtype), gaussian(rng, 7, dtype)
    a[5], weights = a[1], rng.uniform(0.5, 2, 7)
    a[rng.random(30) < 0.3 * np.ones((7, 1))] = 0
    result = gramsvd.lstsq(source(a), b, weights=weights, intercept=center, ridge=ridge)
    exact = exact_shortest(a, b, weights, center, ridge)
    assert result.rank == 6 - center
    assert np.linalg.norm(result.x - exact) <= 32 * testing.roundoff(dtype) * np.linalg.norm(exact)


@pytest.mark.parametrize("n", [12, 1100])
@pytest.mark.parametrize("orders", [3, 7, 12, 30])
def test_the_units_of_the_columns_cost_the_solution_nothing(n, orders, source, rng):
    a, b = rng.normal(size=(5, n)), rng.normal(size=5)
    a[:, :2] *= 10.0**orders
    result, exact = gramsvd.lstsq(source(a), b), exact_shortest(a, b, [1] * 5)
    assert result.rank == 5
    assert np.linalg.norm(result.x - exact) <= 2.0**-46 * np.linalg.norm(exact)


def test_an_intercept_costs_an_ill_conditioned_solution_no_digits(source, rng):
    left = np.linalg.qr(rng.normal(size=(7, 7)))[0] * np.logspace(0, -6, 7)
    a, b = left @ rng.normal(size=(7, 40)), rng.normal(size=7)
    a[:, :9] += 100
    x, exact = gramsvd.lstsq(source(a), b, intercept=True).x, exact_shortest(a, b, [1] * 7, True)
    assert np.linalg.norm(x - exact) <= 2.0**-47 * np.linalg.norm(exact)


@pytest.mark.parametrize("last", [1e-12, 1e-20, 1e-40])
def test_a_tiny_ridge_keeps_a_tiny_row(last, rng):
    a, b = rng.normal(size=(4, 9)) * [[1], [1e-5], [1e-10], [last]], rng.normal(size=4)
    x, exact = gramsvd.lstsq(a, b, ridge=1e-100).x, exact_shortest(a, b, [1] * 4, ridge=1e-100)
    assert np.linalg.norm(x - exact) <= 2.0**-47 * np.linalg.norm(exact)


@pytest.mark.parametrize(("of_a", "of_b"), [(-1010, 0), (1010, 0), (1010, 1010), (-1000, -1000)])
def test_powers_of_two_change_only_the_exponents_of_a_fit(of_a, of_b, rng):
    a, b = rng.normal(size=(5, 14)), rng.normal(size=5)
    plain = gramsvd.lstsq(a, b, intercept=True)
    scaled = gramsvd.lstsq(np.ldexp(a, of_a), np.ldexp(b, of_b), intercept=True)
    assert_allclose(np.ldexp(scaled.x, of_a - of_b), plain.x, atol=1e-14)
    assert_allclose(np.ldexp(scaled.intercept, -of_b), plain.intercept, rtol=1e-13)


def test_a_direction_that_no_summary_can_show_is_warned_of(rng):
    a = rng.normal(size=(3, 17000))
    a[:, 0] *= 1e20
    with pytest.warns(gramsvd.AccuracyWarning, match="may mean nothing"):
        gramsvd.lstsq(a, np.ones(3))


@pytest.mark.parametrize("errors", ["classical", "HC1", "HC3"])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("copies", [20, 1100, 20000])
def test_standard_errors_at_every_width(errors, intercept, copies, source, rng):
    """Copies of one column are not determined, and change nothing for the other columns."""
    narrow, b = rng.normal(size=(12, 3)) * [1, 1e3, 1], rng.normal(size=12)
    a = np.hstack([narrow[:, :2], narrow[:, 2:] * 2.0 ** rng.integers(-3, 3, copies)])
    design = np.hstack([narrow, np.ones((12, int(intercept)))])
    inverse, dof = np.linalg.pinv(design), 12 - design.shape[1]
    squares = (b - design @ inverse @ b) ** 2
    omega = {
        "classical": squares.sum() / dof,
        "HC1": squares * 12 / dof,
        "HC3": squares / (1 - np.diag(design @ inverse)) ** 2,
    }[errors]
    covariance = inverse * omega @ inverse.T
    result = gramsvd.lstsq(source(a), b, intercept=intercept, errors=errors)
    assert result.dof == dof
    assert_allclose(result.standard_errors[:2], np.diag(covariance)[:2] ** 0.5, rtol=1e-9)
    assert np.isnan(result.standard_errors[2:]).all()
    if intercept:
        assert_allclose(result.intercept_error, covariance[-1, -1] ** 0.5, rtol=1e-9)
    if copies < 2000:
        assert_allclose(result.covariance[:2, :2], covariance[:2, :2], rtol=1e-9)


def test_a_copy_in_tiny_units_still_leaves_a_coefficient_undetermined(rng):
    narrow = rng.normal(size=(6, 3))
    a = np.hstack([narrow, 2.0**-20 * narrow[:, :1], np.tile(narrow[:, 2:], 9)])
    errors = gramsvd.lstsq(a, rng.normal(size=6)).standard_errors
    assert_array_equal(np.flatnonzero(~np.isnan(errors)), [1])


def test_a_stack_gives_what_its_matrices_give(rng):
    a, b = rng.normal(size=(2, 3, 5, 20)), rng.normal(size=(2, 3, 5))
    weights = rng.uniform(1, 2, (2, 3, 5))
    weights[..., 1] = 0
    u, s, vh = gramsvd.svd(a, weights=weights, center=True)
    q, r = gramsvd.qr(a, weights=weights)
    x = gramsvd.lstsq(a, b, weights=weights).x
    for index in np.ndindex(2, 3):
        kept, roots = weights[index] > 0, np.sqrt(weights[index])[:, None]
        centred = a[index] - np.average(a[index], 0, weights[index])
        assert_allclose(s[index], np.linalg.svd(roots * centred)[1][:4], atol=1e-13)
        assert_allclose((u[index] * s[index] @ vh[index])[kept], centred[kept], atol=1e-13)
        assert_allclose((q[index] @ r[index])[kept], a[index][kept], atol=1e-13)
        assert_allclose(x[index], np.linalg.pinv(a[index][kept]) @ b[index][kept], atol=1e-13)


def test_a_pca_of_genotypes_keeps_one_copy_in_their_own_type(rng):
    x = rng.integers(0, 3, (200, 20000), np.int8)
    tracemalloc.start()
    model = PCA(3, scale=True).fit(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    results = 20000 * 8 * (3 + 3)
    assert peak < x.nbytes + 3 * results
    assert len(pickle.dumps(model)) < x.nbytes + 1.1 * results
    standardised = (x - x.mean(axis=0)) / x.std(axis=0)
    assert_allclose(model.singular_values_, np.linalg.svd(standardised, compute_uv=False)[:3])


def test_batches_of_different_types_are_joined_without_loss(rng):
    first, second = rng.integers(-128, 128, (4, 300), np.int8), rng.normal(size=(4, 300))
    model = PCA(2).partial_fit(first).partial_fit(second.astype(np.float32))
    whole = np.vstack([first, second.astype(np.float32)]).astype(float)
    expected = np.linalg.svd(whole - whole.mean(axis=0), compute_uv=False)[:2]
    assert_allclose(model.singular_values_, expected, rtol=1e-13)
