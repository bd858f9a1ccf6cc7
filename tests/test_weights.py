"""Weights, centring and scaling, from every source, against repeated rows and plain NumPy."""

import itertools
import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import scipy.sparse
from checks import TYPES, Reference, centred_reference, check_signs, check_values, gaussian
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.preprocessing import StandardScaler

import gramsvd
from gramsvd import _matrix, testing
from gramsvd.sklearn import PCA, LinearRegression

SOURCES = ["numpy", "csr", "csc", "memmap", "dask", "dask_csr"]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(_matrix, "BLOCK_BYTES", 800)


def whole_weights(rng, m):
    weights = rng.integers(1, 5, m).astype(float)
    weights[[0, m // 2]] = 0
    return weights


def standardized(a, weights, center, scale):
    a = a.astype(np.result_type(a, float))
    mean = np.average(a, axis=0, weights=weights) * center
    spread = np.average(abs(a - mean) ** 2, axis=0, weights=weights) ** (scale / 2)
    return (a - mean) / spread, mean, spread


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("shape", [(60, 5), (8, 40)])
@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_every_combination_from_every_source(source, shape, dtype, containers, rng):
    a = gaussian(rng, shape, dtype) + dtype(2)
    held, u = getattr(containers, source)(a), testing.roundoff(dtype)
    for center, scale, weighted, k in itertools.product(*[[False, True]] * 3, [None, 3]):
        weights = whole_weights(rng, len(a)) if weighted else None
        w = weights if weighted else np.ones(len(a))
        result = gramsvd.svd(held, k=k, center=center, scale=scale, weights=weights)
        left, s, vh = map(np.asarray, result)
        z, mean, spread = standardized(a, w, center, scale)
        count = k or min(np.count_nonzero(w), shape[1])
        exact = np.linalg.svd(np.repeat(z, w.astype(int), axis=0))[1][:count]
        assert (left.shape, left.dtype, vh.dtype) == ((len(a), count), dtype, dtype)
        assert_allclose(s, exact, atol=64 * u * s[0], rtol=0)
        assert_allclose(left.conj().T * w @ left, np.eye(count), atol=64 * u)
        assert_allclose(vh @ vh.conj().T, np.eye(count), atol=64 * u)
        # A row of weight 0 may have a part along a direction of no variance.
        live = s > 0
        assert_allclose((left * s)[:, live], (z @ vh.conj().T)[:, live], atol=64 * u * s[0])
        check_signs(vh)
        assert (result.mean is None, result.scale is None) == (not center, not scale)
        assert not center or np.allclose(result.mean, mean, 1e-14, 0)
        assert not scale or np.allclose(result.scale, spread, 1e-14, 0)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("cond", [1, 1e4, 1e10])
@pytest.mark.parametrize("center", [False, True])
def test_whole_weights_meet_the_contract_of_the_repeated_rows(dtype, cond, center, rng):
    a = testing.paper_matrix(120, 6, cond, 1e4, dtype=dtype)
    weights = whole_weights(rng, 120)
    repeated = np.repeat(a, weights.astype(int), axis=0)
    reference = centred_reference(repeated) if center else Reference.exact(repeated)
    gram = gramsvd.Gram(center).update(a[:50], weights[:50]).update(a[50:], weights[50:])
    for result in (gram.svd(), gramsvd.svd(a, center=center, weights=weights)):
        check_values(result.S, result.info, reference, extra=2.0**-50)
    u = np.repeat(result.U, weights.astype(int), axis=0)
    assert testing.orthogonality(u) <= testing.contract(dtype, 6, cond).u


@pytest.mark.parametrize("source", SOURCES)
def test_new_directions_live_on_rows_that_have_weight(source, containers, rng):
    a, weights = rng.standard_normal((90, 6)), np.zeros(90)
    a[:, 3:], weights[40::3] = 0, 2
    for call in (gramsvd.svd, gramsvd.qr):
        u = np.asarray(call(getattr(containers, source)(a), weights=weights)[0])
        assert_allclose(u.T * weights @ u, np.eye(6), atol=1e-14)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("shape", [(60, 5), (8, 40)])
def test_weighted_qr(source, shape, containers, rng):
    a, weights = gaussian(rng, shape, complex), whole_weights(rng, shape[0])
    q, r = map(np.asarray, gramsvd.qr(getattr(containers, source)(a), weights=weights))
    k = min(shape[0] - 2, shape[1])
    assert_allclose(q.conj().T * weights @ q, np.eye(k), atol=1e-14)
    assert_allclose((q @ r)[weights > 0], a[weights > 0], atol=1e-13)
    assert_allclose(q @ r[:, :k], a[:, :k], atol=1e-12)
    assert not np.tril(r, -1).any()


@pytest.mark.parametrize("shape", [(3, 20, 4), (2, 2, 6, 15)])
@pytest.mark.parametrize("form", ["shared", "each", "uneven"])
def test_a_stack(shape, form, rng):
    a, weights = rng.standard_normal(shape), rng.uniform(1, 2, shape[:-1])
    weights = weights[(0,) * (a.ndim - 2)] if form == "shared" else weights
    weights.flat[0] *= form != "uneven"
    result = gramsvd.svd(a, k=3, center=True, scale=True, weights=weights)
    for index in np.ndindex(shape[:-2]):
        w = np.broadcast_to(weights, shape[:-1])[index]
        z, mean, spread = standardized(a[index], w, True, True)
        assert_allclose(result.S[index], np.linalg.svd(z * w[:, None] ** 0.5)[1][:3])
        assert_allclose(result.U[index] * result.S[index], z @ result.Vh[index].T, atol=1e-13)
        assert_allclose([result.mean[index], result.scale[index]], [mean, spread])


def test_scaling_is_standard_scalers_and_spares_a_constant_column(rng):
    a, weights = rng.standard_normal((50, 4)) * [1e-6, 1, 0, 1e6] + 5, rng.uniform(1, 2, 50)
    scaler = StandardScaler().fit(a, sample_weight=weights)
    for result in (
        gramsvd.svd(a, center=True, scale=True, weights=weights),
        gramsvd.Gram(center=True).update(a, weights).svd(scale=True),
    ):
        assert_allclose([result.mean, result.scale], [scaler.mean_, scaler.scale_], rtol=1e-9)
        assert (result.scale[2], result.S[3]) == (1, 0)
        assert_array_equal(pickle.loads(pickle.dumps(result)).scale, result.scale)


def test_weights_may_be_a_column_of_the_matrix_that_is_overwritten(rng):
    a = np.asfortranarray(rng.uniform(1, 2, (3000, 3)))
    weights = a[:, 0].copy()
    u = gramsvd.svd(a, weights=a[:, 0], overwrite_a=True).U
    assert_allclose(u.T * weights @ u, np.eye(3), atol=1e-14)


def test_dask_weights_after_the_same_row_filter(rng):
    a = rng.uniform(-1, 1, (200, 3))
    lazy, kept = da.from_array(a, (30, 3)), a[a[:, 0] > 0]
    u, s, _ = gramsvd.svd(lazy[lazy[:, 0] > 0], weights=lazy[:, 0][lazy[:, 0] > 0])
    assert_allclose(s, np.linalg.svd(kept * kept[:, :1] ** 0.5)[1])
    assert_allclose(u.compute().T * kept[:, 0] @ u.compute(), np.eye(3), atol=1e-14)


def test_a_tall_matrix_is_not_copied(rng):
    a, weights = rng.standard_normal((50_000, 16)), rng.uniform(1, 2, 50_000)
    tracemalloc.start()
    gramsvd.svdvals(a, center=True, scale=True, weights=weights)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < a.nbytes / 20


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda w: np.where(np.arange(9) == 7, -1, w), r"weights\[7\] is -1.0"),
        (lambda w: np.where(np.arange(9) >= 6, np.nan, w), r"weights\[6\] is nan"),
        (lambda w: np.where(np.arange(9) == 8, np.inf, w), r"weights\[8\] is inf"),
        (lambda w: w[:8], r"weights has shape \(8,\)"),
        (lambda w: np.c_[w, w], r"weights has shape \(9, 2\)"),
        (lambda w: w * 1j, "weights is complex"),
    ],
)
@pytest.mark.parametrize("source", ["numpy", "dask"])
def test_bad_weights_are_named_and_leave_a_gram_as_it_was(change, message, source, containers):
    a, weights = map(getattr(containers, source), (np.eye(9, 2), change(np.ones(9))))
    gram = gramsvd.Gram().update([[3.0, 4]])
    calls = gramsvd.svd, gramsvd.qr, gram.update, lambda a, **w: gramsvd.lstsq(a, np.ones(9), **w)
    for call in calls:
        with pytest.raises(ValueError, match=message):
            call(a, weights=weights)
    assert (gram.n_rows, gram.svd().S[0]) == (1, 5)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("shape", [(30, 4), (4, 30)])
def test_an_infinity_is_named_even_in_a_row_of_no_weight(source, shape, containers):
    a, weights = np.ones(shape), np.ones(shape[0])
    a[2, 3], weights[2] = np.inf, 0
    with pytest.raises(ValueError, match=r"a\[2, 3\] is inf"):
        gramsvd.svdvals(getattr(containers, source)(a), weights=weights)


@pytest.mark.parametrize("option", [{"center": True}, {"scale": True}, {"weights": np.ones(4)}])
def test_named_methods_take_none_of_them(option):
    with pytest.raises(ValueError, match='use method="auto"'):
        gramsvd.svd(np.eye(4, 2), method="jacobi", **option)


def test_other_misuse_is_named():
    with pytest.raises(ValueError, match="has 2 singular values"):
        gramsvd.svd(np.eye(5, 3), k=3, weights=[1, 1, 0, 0, 0])
    with pytest.raises(TypeError, match="center must be True or False"):
        gramsvd.svd(np.eye(5, 3), center=np.ones(3))
    with pytest.raises(ValueError, match="differ in shape"):
        gramsvd.svd(np.ones((2, 3, 3)), weights=[[1, 1, 0], [1, 1, 1]])
    with pytest.raises(OverflowError, match="too large"):
        gramsvd.svd(np.full((3, 2), 1e300), weights=np.full(3, 1e300))


def check_centred(a, result):
    reference = centred_reference(a)
    cond = check_values(result.S, result.info, reference, extra=2.0**-50)
    assert testing.orthogonality(result.U) <= testing.contract(a.dtype, a.shape[1], cond).u


@pytest.mark.parametrize("source", ["numpy", "memmap"])
def test_blocks_that_the_mean_dwarfs(source, containers, rng):
    a = testing.paper_matrix(300, 4, 1e4, dtype=float) + 1
    a[:100] *= 1e-300
    check_centred(a, gramsvd.svd(getattr(containers, source)(a), center=True))


@pytest.mark.parametrize("source", ["numpy", "memmap"])
def test_centred_float32_columns_that_differ_by_a_trace(source, containers, rng):
    a = gaussian(rng, (3000, 3), np.float32)
    a[:, 2] = a[:, 0]
    a[:2, [0, 2]] = [[0, 1e-9], [0, -2e-9]]
    result = gramsvd.svd(getattr(containers, source)(a), center=True)
    assert result.info.cond > 1e9
    check_centred(a, result)


@pytest.mark.parametrize("source", [*SOURCES, "overwritten", "stack"])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("k", [None, 1])
def test_a_row_of_no_weight_outside_the_span_gets_its_projection(
    source, center, k, containers, rng
):
    a, weights = rng.integers(-5, 6, (60, 2)) @ [[1.0, 0, 2, 1], [0, 1, -1, 3]], np.ones(60)
    a[::7], weights[::7] = rng.standard_normal((9, 4)), 0
    options = {"k": k, "center": center, "scale": center, "weights": weights}
    if source == "stack":
        u, s, vh = (part[1] for part in gramsvd.svd([a, a], **options))
    elif source == "overwritten":
        u, s, vh = gramsvd.svd(a.copy(), overwrite_a=True, **options)
    else:
        u, s, vh = map(np.asarray, gramsvd.svd(getattr(containers, source)(a), **options))
    z = standardized(a, weights, center, center)[0]
    assert_allclose(u[:, :2], z @ vh[:2].T / s[:2], atol=1e-14)
    assert not u[::7, 2:].any()
    assert_allclose(u.T * weights @ u, np.eye(len(s)), atol=1e-14)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(("center", "scale"), [(False, True), (True, True), (False, False)])
@pytest.mark.parametrize("shape", [(4, 9), (12, 3)])
def test_subnormal_columns_beside_rows_of_no_weight(source, center, scale, shape, containers, rng):
    a, weights = rng.integers(1, 99, shape).astype(float), np.ones(shape[0])
    a[:, 2], weights[1] = a[:, 0], 0
    tiny = np.ldexp(a, -1030 * (np.arange(shape[1]) % 2 == 0) if scale else -1030)
    held = getattr(containers, source)(tiny)
    u, s, vh = map(np.asarray, gramsvd.svd(held, k=2, center=center, scale=scale, weights=weights))
    z = standardized(a, weights, center, scale)[0]
    assert_allclose(u * np.ldexp(s, 0 if scale else 1030), z @ vh.T, atol=1e-11 * abs(z).max())


@pytest.mark.parametrize("weight", [1e-301, 1e-308, 5e-324])
def test_a_batch_of_hardly_any_weight(weight):
    gram = gramsvd.Gram(center=True).update([[1.0]], [weight])
    assert (gram.mean[0], gram.svd().S[0]) == (1, 0)
    assert_allclose(gram.update([[2.0], [6.0]]).svd().S ** 2, [8])


@pytest.mark.parametrize("source", ["dask", "dask_csr", "memmap"])
def test_a_gaussian_kernel_as_weights(source, containers):
    t = np.linspace(0, 40, 1200)
    a, b, weights = np.c_[t, np.sin(t)], np.cos(t), np.exp(-(t**2) / 2)
    held = getattr(containers, source)(a)
    held = held.rechunk((20, -1)) if source == "dask" else held
    result = gramsvd.lstsq(held, b, weights=weights, intercept=True)
    roots = np.sqrt(weights)
    expected = np.linalg.lstsq(np.c_[a, np.ones(1200)] * roots[:, None], b * roots, None)[0]
    assert_allclose([*result.x, result.intercept], expected, rtol=1e-12)
    z = standardized(a, weights, True, False)[0] * roots[:, None]
    u, s, vh = map(np.asarray, gramsvd.svd(held, center=True, weights=weights))
    assert_allclose(s, np.linalg.svd(z, compute_uv=False), rtol=1e-13)
    assert_allclose(u * s @ vh * roots[:, None], z, atol=1e-13)


@pytest.mark.parametrize("source", ["numpy", "dask"])
@pytest.mark.parametrize("n", [3, 1100])
def test_a_batch_with_no_weight_or_no_rows_adds_nothing(source, n, containers, rng):
    a, b = rng.standard_normal((9, n)), rng.standard_normal(9)
    other, zeros = map(getattr(containers, source), (a + 5, np.zeros(9)))
    lazy = da.from_array(a, (4, -1))
    keep = lazy[:, 0] > 99
    gram, pca, regression = gramsvd.Gram(center=True), PCA(2), LinearRegression()
    nothing = [(other, b, zeros), (lazy[keep], lazy[:, 0][keep], None)]
    for rows, y, weights in [*nothing, (a, b, None), *nothing]:
        gram.update(rows[:, :3], weights)
        pca.partial_fit(rows, sample_weight=weights)
        regression.partial_fit(rows, y, weights)
    centred = a - a.mean(axis=0)
    assert gram.n_rows == pca.n_samples_ == regression.n_samples_seen_ == 9
    assert_allclose(gram.svd().S, np.linalg.svd(centred[:, :3])[1])
    assert_allclose(pca.singular_values_, np.linalg.svd(centred, compute_uv=False)[:2])
    assert_allclose(regression.coef_, np.linalg.lstsq(centred, b - b.mean(), 1e-10)[0])
    for call in (gramsvd.svd, gramsvd.qr, lambda a, **w: gramsvd.lstsq(a, b, **w)):
        with pytest.raises(ValueError, match="every entry of weights is zero"):
            call(other, weights=zeros)
    for model in (pca, regression):
        with pytest.raises(ValueError, match="every entry of sample_weight is zero"):
            model.fit(other, b, zeros)


@pytest.mark.parametrize("source", ["numpy", "pandas", "dask", "dask_frame", "csr", "h5py"])
def test_weights_may_be_one_column(source, containers, rng):
    a, weights = rng.standard_normal((20, 3)), rng.uniform(1, 2, (20, 1))
    expected = np.linalg.svd(a * weights**0.5)[1]
    for held in (getattr(containers, source)(weights), scipy.sparse.csr_matrix(weights).sum(1)):
        assert_allclose(gramsvd.svdvals(getattr(containers, source)(a), weights=held), expected)
    assert_allclose(
        gramsvd.svdvals([a, a], weights=[weights, 4 * weights]), [expected, 2 * expected]
    )


@pytest.mark.parametrize("shape", [(8, 20), (20, 3)])
def test_a_scale_never_underflows_to_zero(shape):
    a, weights = np.zeros(shape), np.arange(shape[0]) != 1
    a[[0, 1]] = 5e-324
    result = gramsvd.svd(a, center=True, scale=True, weights=weights)
    assert result.scale.tolist() == [5e-324] * shape[1]
    assert np.isfinite(result.U).all()
    assert_allclose(result.S[0] ** 2, weights.sum() * shape[1])
