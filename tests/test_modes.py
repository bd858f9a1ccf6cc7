"""Tolerances, inner products, centred rows and masks, from every source of rows."""

import dask.array as da
import flint
import numpy as np
import pytest
import scipy.sparse
import skfem
from checks import TYPES
from containers import Containers
from exact import Exact
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator
from skfem.models import laplace, mass

import gramsvd
from gramsvd import testing

SOURCES = ["numpy", "csr", "dask", "dask_csr", "memmap", "h5py"]
VALUES = 10.0 ** -np.arange(8)


@pytest.fixture
def put(tmp_path):
    with Containers(tmp_path) as containers:
        yield lambda source, a: getattr(containers, source)(a)


def with_values(rng, m, values, dtype=float):
    u, v = (np.linalg.qr(rng.standard_normal((size, len(values))))[0] for size in (m, len(values)))
    phases = np.exp(1j * rng.random((m, 1))) if np.dtype(dtype).kind == "c" else 1
    return (phases * (u * values) @ v.T).astype(dtype)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize(
    ("cut", "kept"),
    [
        ({"rtol": 3e-4}, 4),
        ({"atol": 0.05}, 2),
        ({"max_error": 2e-3}, 3),
        ({"rtol": 1e-9, "k": 100}, 8),
        ({"rtol": 3e-4, "max_error": 2e-3, "k": 1}, 1),
        ({"atol": 2}, 0),
        ({"max_error": 1}, 0),
    ],
)
def test_the_fewest_triplets_win(put, source, wide, cut, kept, rng):
    a = with_values(rng, 60, VALUES)
    a = np.ascontiguousarray(a.T) if wide else a
    u, s, vh = result = gramsvd.svd(put(source, a), **cut)
    assert (u.shape, vh.shape) == ((len(a), kept), (kept, a.shape[1]))
    assert_allclose(s, VALUES[:kept], 1e-8)
    assert_allclose(gramsvd.svdvals(put(source, a), **cut), s, 1e-13)
    assert_allclose(result.norm, np.linalg.norm(VALUES), 1e-14)
    left_out = np.linalg.norm(a - np.asarray(u) * s @ vh)
    assert_allclose([result.discarded, left_out], np.linalg.norm(VALUES[kept:]), 1e-2, 1e-14)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("options", [{}, {"k": 3}, {"k": 3, "max_error": 1e-3}, {"rtol": 0.5}])
def test_the_norms_come_with_every_result(dtype, options, rng):
    values = 0.7 ** np.arange(30)
    result = gramsvd.svd(with_values(rng, 200, values, dtype), **options)
    assert_allclose(result.norm, np.linalg.norm(values), 1e-6)
    assert_allclose(result.discarded, np.linalg.norm(values[len(result.S) :]), 1e-2)


def test_norms_of_stacks_named_methods_and_accumulators(rng):
    a = rng.standard_normal((5, 20, 3))
    result = gramsvd.svd(a, k=2)
    assert_allclose(result.norm, np.linalg.norm(a, axis=(1, 2)))
    assert_allclose(result.discarded, np.linalg.svd(a)[1][:, 2])
    assert_allclose(gramsvd.svd(a[0], k=2, method="jacobi").discarded, result.discarded[0])
    assert len(gramsvd.Gram().update(with_values(rng, 60, VALUES)).svd(rtol=3e-4).S) == 4


def test_a_tolerance_leaves_the_tiny_values_out_of_the_bound(put):
    a = np.exp(-((np.linspace(0, 1, 500)[:, None] - np.linspace(0, 1, 40)) ** 2) / 0.05)
    u, s, _ = result = gramsvd.svd(a, rtol=1e-7)
    assert abs(s / Exact.of(a).values[: len(s)] - 1).max() <= result.info.error_bound < 1e-12
    assert testing.orthogonality(u) <= 64
    out = np.full((500, len(s) + 1), 7.0)
    with pytest.raises(ValueError, match=rf"the result has shape \(500, {len(s)}\); svdvals"):
        gramsvd.svd(a, rtol=1e-7, out=out)
    assert (out == 7).all()
    assert_array_equal(gramsvd.svd(a, rtol=1e-7, out=out[:, 1:]).U, u)


def finite_elements(kind):
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 1, 12) ** 2, np.linspace(0, 1, 9))
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    m = mass.assemble(basis) + (laplace.assemble(basis) if kind == "H1" else 0)
    x, y = mesh.p[..., None]
    return m, 1 / (1 + (1 + np.linspace(0, 3, 9)) * x + y * np.linspace(0, 1, 9) ** 2)


def exact_values_in(m, a):
    with flint.ctx.workprec(400):
        left = flint.acb_mat(a.tolist())
        gram = left.conjugate().transpose() * flint.acb_mat(m.toarray().tolist()) * left
        squares = gram.mid().eig(algorithm="approx")
        return np.sort([float(x.real.mid().sqrt()) for x in squares])[::-1]


def scaled_condition(m):
    roots = np.sqrt(m.diagonal().real)
    return np.linalg.cond(m.toarray() / roots / roots[:, None])


@pytest.mark.parametrize("kind", ["mass", "H1"])
@pytest.mark.parametrize("dtype", TYPES)
def test_finite_element_products_against_arbitrary_precision(kind, dtype, rng):
    m, a = finite_elements(kind)
    if np.dtype(dtype).kind == "c":
        phases = scipy.sparse.diags_array(np.exp(1j * rng.random(len(a))))
        m, a = phases @ m @ phases.conj(), a * np.exp(1j * a)
        m = (m + m.conj().T) / 2
    a = a.astype(dtype)
    u, s, vh = result = gramsvd.svd(a, inner_product=m)
    unit, cond = testing.roundoff(dtype), scaled_condition(m)
    limits, error = testing.contract(dtype, 9, result.info.cond), s / exact_values_in(m, a) - 1
    assert u.dtype == vh.dtype == dtype
    assert abs(error).max() <= result.info.error_bound
    assert abs(error).max() <= cond * (limits.values * unit + 2.0**-50 * result.info.cond)
    q, r = gramsvd.qr(a, inner_product=m)
    assert_array_equal(r, np.triu(r))
    assert (r.diagonal().real > 0).all()
    for left, right in ((u, s.astype(float)[:, None] * vh), (q, r)):
        assert np.linalg.norm(left.conj().T @ (m @ left) - np.eye(9), 2) <= cond * limits.u * unit
        assert testing.residuals(a, left, right)[0] <= cond * limits.columns


@pytest.mark.parametrize("kind", ["mass", "H1"])
def test_pymors_pod(kind):
    from pymor.algorithms.pod import pod
    from pymor.operators.numpy import NumpyMatrixOperator

    m, a = finite_elements(kind)
    product = NumpyMatrixOperator(m.tocsc())
    modes, values = pod(product.source.from_numpy(a), product, rtol=1e-4)[:2]
    u, s, _ = gramsvd.svd(a, inner_product=m, rtol=1e-4)
    assert_allclose(s, values, 1e-6)
    assert_allclose(abs(u.T @ (m @ modes.to_numpy())), np.eye(len(s)), atol=1e-6)


def dense_reference(a, m, center=False, scale=False):
    shares = m.sum(axis=0) / m.sum()
    a = a - (a.mean(axis=1, keepdims=True) if center == "rows" else shares @ a * center)
    if scale:
        own = np.sqrt(np.einsum("ij,ij->j", a, m @ a) / m.sum())
        a = a / (a.std(axis=1, keepdims=True) if center == "rows" else own)
    return a, np.linalg.svd(np.linalg.cholesky(m).T @ a, compute_uv=False)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("shape", [(30, 6), (6, 30)])
@pytest.mark.parametrize(
    ("form", "options"),
    [
        (np.asarray, {}),
        (scipy.sparse.coo_array, {"k": 2}),
        (aslinearoperator, {"center": True}),
        (scipy.sparse.csc_matrix, {"center": True, "scale": True, "max_error": 0.3}),
        (aslinearoperator, {"center": "rows", "scale": True}),
        (np.asarray, {"center": "rows"}),
    ],
)
def test_an_inner_product_with_every_source_and_option(put, source, shape, form, options, rng):
    a, size = rng.standard_normal(shape) + 3, shape[0]
    m = np.diag(np.arange(4.0, 4 + size)) + np.eye(size, k=1) + np.eye(size, k=-1)
    adjusted, values = dense_reference(a, m, options.get("center", False), "scale" in options)
    u, s, vh = result = gramsvd.svd(put(source, a), inner_product=form(m), **options)
    assert isinstance(u, da.Array) == source.startswith("dask")
    u = np.asarray(u)
    assert_allclose(s, values[: len(s)], atol=1e-12)
    assert_allclose(
        gramsvd.svdvals(put(source, a), inner_product=form(m), **options), s, atol=1e-12
    )
    assert_allclose(u.T @ m @ u, np.eye(len(s)), atol=1e-12)
    assert_allclose(adjusted @ vh.T, u * s, atol=1e-12)
    assert_allclose(result.discarded, np.linalg.norm(values[len(s) :]), atol=1e-12)
    if options.get("center") is True:
        assert_allclose((a - result.mean) / (result.scale if "scale" in options else 1), adjusted)


def test_an_inner_product_at_missing_rank_into_out_and_for_a_stack(rng):
    a, m = rng.standard_normal((2, 20, 2)) @ rng.integers(1, 4, (2, 2)), np.eye(20) + 0.1
    a = np.concatenate([a, a, 0 * a], axis=2)
    out = np.empty((2, 20, 5))
    u, s, _ = gramsvd.svd(a, inner_product=m, k=5, out=out)
    assert u is out
    assert not s[:, 2:].any()
    assert_allclose(u.swapaxes(1, 2) @ m @ u, [np.eye(5)] * 2, atol=1e-14)
    assert_array_equal(gramsvd.svdvals(0 * a[0], inner_product=m), np.zeros(6))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rtol": -1}, "rtol must be finite and not negative"),
        ({"max_error": np.nan}, "max_error must be finite"),
        ({"atol": 1, "method": "jacobi"}, "takes no tolerances"),
        ({"center": "time"}, "center must be"),
        ({"inner_product": np.eye(3)}, r"must have shape \(4, 4\)"),
        ({"inner_product": np.eye(4), "weights": np.ones(4)}, "cannot be given together"),
        ({"inner_product": np.diag([1.0, 0, 1, 1])}, r"not positive definite: .*\[1, 1\] is 0"),
        ({"inner_product": 2 - np.eye(4)}, "not positive definite"),
        ({"inner_product": np.tri(4)}, r"not Hermitian: inner_product\[0, 1\]"),
        ({"inner_product": scipy.sparse.csr_array(np.tri(4))}, "not Hermitian"),
        ({"inner_product": aslinearoperator(np.tri(4))}, "not Hermitian"),
        ({"inner_product": np.where(np.eye(4), 1, np.nan)}, "is nan"),
    ],
)
def test_bad_arguments_name_their_cause(options, message, rng):
    with pytest.raises(ValueError, match=message):
        gramsvd.svd(rng.standard_normal((4, 3)), **options)
    with pytest.raises(ValueError, match="a stack takes no rtol"):
        gramsvd.svd(np.ones((2, 4, 3)), rtol=0.1)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("mean", [0, 1e3, 1e13])
@pytest.mark.parametrize("scale", [False, True])
def test_centred_rows_against_exact_answers_however_large_the_mean(dtype, mean, scale, rng):
    mean = min(mean, 0.1 / testing.roundoff(dtype) ** 0.8)
    a = (with_values(rng, 90, 0.3 ** np.arange(6), dtype) * 9 + mean * rng.random((90, 1))).astype(
        dtype
    )
    u, s, _ = result = gramsvd.svd(a, center="rows", scale=scale)
    exact = Exact.of(np.ascontiguousarray(a.T), center=True, scale=scale).values
    limit = testing.contract(dtype, 6, 1).values + 2.0**-50 * result.info.cond / testing.roundoff(
        dtype
    )
    assert s[-1] == 0
    assert testing.value_error(s[:5], exact[:5]) <= limit
    assert testing.orthogonality(u) <= testing.contract(dtype, 6, 1).u


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("shape", [(40, 7), (9, 30)])
@pytest.mark.parametrize("center", [False, True, "rows"])
@pytest.mark.parametrize("scale", [False, True])
def test_land_may_be_nan_in_rows_of_weight_zero(put, source, shape, center, scale, rng):
    a = (rng.standard_normal(shape) + 5) * (rng.random(shape) < rng.uniform(0.3, 1, (shape[0], 1)))
    a[:, 0] += 1
    weights = rng.uniform(0.5, 2, len(a))
    weights[[0, 3, 4]], a[[0, 4]] = 0, np.nan
    sea, w = weights > 0, weights[weights > 0]
    axis, shares = (1, None) if center == "rows" else (0, w)
    seen = a if axis else a[sea]
    mean = np.average(seen, axis, shares, keepdims=True) * bool(center)
    spread = np.sqrt(np.average((seen - mean) ** 2, axis, shares, keepdims=True)) ** scale
    adjusted = (a - mean) / np.where(spread == 0, 1, spread)
    u, s, vh = result = gramsvd.svd(
        put(source, a), k=3, center=center, scale=scale, weights=weights
    )
    assert_allclose(s, np.linalg.svd(np.sqrt(w)[:, None] * adjusted[sea])[1][:3], 1e-13)
    assert_allclose(np.asarray(u) * s, adjusted @ vh.T, atol=1e-12)
    if center:
        assert_allclose(result.mean, mean.ravel(), 1e-14)
    a[5, 2] = np.nan
    with pytest.raises(ValueError, match=r"a\[5, 2\] is nan"):
        gramsvd.svd(put(source, a), center=center, scale=scale, weights=weights)


def test_an_infinity_is_an_error_at_any_weight(rng):
    a = rng.standard_normal((9, 2))
    a[1] = np.nan, np.inf
    with pytest.raises(ValueError, match=r"a\[1, 1\] is inf"):
        gramsvd.svd(a, weights=np.arange(9) != 1)


def test_centred_rows_of_a_stack_and_over_the_input(rng):
    a = rng.standard_normal((3, 50, 4)) + 9
    centred = a - a.mean(axis=2, keepdims=True)
    u, s, vh = result = gramsvd.svd(a.copy(), center="rows", overwrite_a=True)
    assert_allclose(result.mean, a.mean(axis=2))
    assert_allclose(u * s[:, None] @ vh, centred, atol=1e-14)
    assert_array_equal(gramsvd.svd(a, center="columns").S, gramsvd.svd(a, center=True).S)


def exact_values_of_centred_rows(a):
    n = a.shape[1]
    with flint.ctx.workprec(400):
        centred = flint.arb_mat(a.tolist()) * flint.arb_mat((n * np.eye(n) - 1).tolist())
        squares = flint.acb_mat(centred.transpose() * centred).eig(algorithm="approx")
    return np.sort([abs(float(square.real)) ** 0.5 / n for square in squares])[::-1]


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize("form", ["rows", "wide", "sparse", "weighted"])
@pytest.mark.parametrize("kind", ["trend", "wave", 1e-2, 1e-4, 1e-8, 1e-13, "many"])
def test_a_snapshot_at_or_near_the_mean(kind, form, dtype, rng):
    (x, y, z), t = rng.standard_normal((3, 400, 1)), np.arange(16) * np.pi / 8
    if kind == "many":
        a = np.hstack([x, -x, y, -y, 1e-6 * rng.standard_normal((400, 20))])
    elif isinstance(kind, str):
        a = x + (y * np.arange(5) if kind == "trend" else y * np.sin(t) + z * np.sin(2 * t))
    else:
        a = np.hstack([x, y, kind * z, -x - y - kind * z])
    a = (a * (0.6 + 0.8j if dtype is np.complex128 else 1)).astype(dtype)
    wide = scipy.sparse.csr_array(a.T) if form == "sparse" else a.T
    weights = np.full(a.shape[1], 0.25) if form == "weighted" else None
    if form == "rows":
        u, s, vh = result = gramsvd.svd(a, center="rows")
    else:
        result = gramsvd.svd(wide, center=True, weights=weights)
        root = 1 if weights is None else 0.5
        u, s, vh = result.Vh.T, result.S / root, result.U.T * root
    assert testing.orthogonality(u) <= testing.contract(dtype, len(s), 1).u
    centred = a.astype(np.clongdouble) - a.astype(np.clongdouble).mean(axis=1, keepdims=True)
    error = np.linalg.norm(centred - u.astype(np.clongdouble) * s @ vh, axis=0)
    assert error.max() <= 32 * testing.roundoff(dtype) * s[0]
    if dtype is not np.complex128:
        values = exact_values_of_centred_rows(a)[: result.info.rank]
        assert abs(s[: len(values)] / values - 1).max() <= result.info.error_bound


@pytest.mark.parametrize(("shape", "power"), [((200, 40), 100), ((5, 9), 20), ((5, 20_000), 3)])
def test_scaling_in_an_inner_product_undoes_any_units(shape, power, rng):
    b, units = rng.standard_normal(shape), np.logspace(-power, power, shape[1])
    values = np.linalg.svd(2 * b / np.sqrt((b * b).mean(axis=0)), compute_uv=False)
    result = gramsvd.svd(b * units, scale=True, inner_product=4 * np.eye(len(b)))
    assert_allclose(result.S, values, 1e-13)


@pytest.mark.parametrize("power", [80, 130])
def test_weights_that_undo_the_sizes_of_a_wide_matrixs_rows(power, rng):
    b, sizes = rng.standard_normal((6, 200)), np.logspace(-power, power, 6)
    result = gramsvd.svd(b * sizes[:, None], center="rows", weights=sizes**-2)
    assert_allclose(result.S, np.linalg.svd(b - b.mean(axis=1, keepdims=True))[1], 1e-13)


def test_an_operator_may_work_in_place(rng):
    def times_four(v):
        v *= 4
        return v

    a = rng.standard_normal((40, 3))
    m = scipy.sparse.linalg.LinearOperator((40, 40), times_four, matmat=times_four, dtype=float)
    assert_allclose(gramsvd.svdvals(a, inner_product=m), 2 * np.linalg.svd(a)[1])


@pytest.mark.parametrize("shape", [(30, 5), (5, 30)])
@pytest.mark.parametrize("source", ["numpy", "csr", "dask"])
def test_a_nan_in_a_column_of_zeros_still_marks_its_row(put, shape, source, rng):
    a, weights = rng.standard_normal(shape), np.arange(shape[0]) != 1
    a[:, -1], a[1, -1] = 0, np.nan
    u = np.asarray(gramsvd.svd(put(source, a), weights=weights, center=True).U)
    assert (np.isnan(u) == ~weights[:, None]).all()


@pytest.mark.parametrize("option", ["center", "scale"])
def test_a_stiffness_matrix_gives_no_mean_and_no_scale(option, rng):
    slopes = np.diff(np.eye(40), axis=0)
    stiffness = slopes.T * rng.uniform(1, 2, 39) @ slopes
    with pytest.raises(np.linalg.LinAlgError, match="for a constant x"):
        gramsvd.svd(rng.standard_normal((40, 3)), inner_product=stiffness, **{option: True})
