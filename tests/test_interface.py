"""Shapes, arguments and results of svd, svdvals and qr."""

import inspect
import pickle

import numpy as np
import pytest
from checks import TYPES, Reference, assert_same_bits, check_qr, check_signs, check_values, gaussian
from numpy.testing import assert_allclose, assert_array_equal

import gramsvd
from gramsvd import testing

SHAPES = [(0, 5), (5, 0), (0, 0), (1, 1), (9, 1), (1, 9), (6, 6), (4, 30), (0, 7, 3), (2, 3, 0, 4)]


def signature(function):
    bare = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in bare.parameters.values()]
    return str(inspect.Signature(parameters))


def test_the_signatures_are_the_promised_ones():
    rest = "check_finite=True, threads=None, comm=None, progress=False"
    written = f"method='auto', out=None, overwrite_a=False, {rest}"
    rows = "k=None, rtol=None, atol=None, max_error=None, center=False, scale=False, weights=None"
    rows += ", inner_product=None"
    assert signature(gramsvd.svd) == (
        f"(a, full_matrices=False, compute_uv=True, *, {rows}, {written}, hermitian=False, "
        "lapack_driver=None)"
    )
    assert signature(gramsvd.svdvals) == f"(a, *, {rows}, method='auto', overwrite_a=False, {rest})"
    assert (
        signature(gramsvd.qr)
        == "(a, mode='reduced', *, against=None, pivoting=False, weights=None, "
        f"inner_product=None, {written}, lwork=None)"
    )
    assert signature(gramsvd.lstsq) == (
        f"(a, b, rcond=None, *, weights=None, intercept=False, ridge=0.0, errors='classical', "
        f"{rest}, overwrite_a=False, overwrite_b=False, lapack_driver=None, cond=None)"
    )


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("shape", [*SHAPES, (3, 20, 4), (2, 2, 3, 11)])
def test_shapes_types_and_values_are_numpys(shape, dtype, rng):
    a = gaussian(rng, shape, dtype)
    close = {"atol": 128 * testing.roundoff(dtype), "rtol": 0}
    ours, theirs = [*gramsvd.svd(a), *gramsvd.qr(a)], [*np.linalg.svd(a, False), *np.linalg.qr(a)]
    assert [(x.shape, x.dtype) for x in ours] == [(x.shape, x.dtype) for x in theirs]
    u, s, vh, q, r = ours
    assert_allclose(s, theirs[1], **close)
    assert_allclose(u * s[..., None, :] @ vh, a, **close)
    assert_allclose(q @ r, a, **close)
    assert_same_bits([gramsvd.svdvals(a), gramsvd.svd(a, compute_uv=False)], [s, s])
    assert_same_bits([gramsvd.qr(a, "r")], [r])


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("cond", [1, 1e5, 1e12])
def test_a_wide_matrix_meets_the_contract_of_its_transpose(dtype, cond):
    tall = testing.paper_matrix(700, 11, cond, 1e6, dtype=dtype)
    tall[:, 4] = tall[:, 7] if cond == 1e5 else tall[:, 4]
    u, s, vh = result = gramsvd.svd(np.ascontiguousarray(tall.T))
    limits = testing.contract(dtype, 11, check_values(s, result.info, Reference.exact(tall)))
    assert np.less_equal(testing.svd_errors(tall, vh.T, s, u.T), limits).all()
    check_signs(vh)


def test_wide_qr_reports_the_rank_of_the_whole_matrix(rng):
    a = rng.standard_normal((5, 20))
    a[:, :3] = 0
    assert check_qr(a).info.rank == 5


def test_a_very_wide_matrix_is_limited_only_by_its_short_side(rng):
    a = rng.standard_normal((3, 50_000))
    assert_allclose(gramsvd.svdvals(a), np.linalg.svd(a, compute_uv=False), rtol=1e-14)
    check_qr(a)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("shape", [(200, 9), (9, 200)])
@pytest.mark.parametrize("k", [1, 4, 8, 9])
def test_k_keeps_the_leading_triplets(dtype, shape, k, rng):
    a = gaussian(rng, shape, dtype)
    a[..., 1], a[1] = 0, 0
    a[..., 2], a[2] = 0, 0
    u, s, vh = gramsvd.svd(a)
    kept = gramsvd.svd(a, k=k)
    assert kept.info.rank == 7
    for part, whole in zip(kept, (u[:, :k], s[:k], vh[:k]), strict=True):
        assert_allclose(part, whole, atol=64 * testing.roundoff(dtype), strict=True)


@pytest.mark.parametrize("k", [3, 9])
def test_k_columns_of_an_ill_conditioned_u_are_polished(k):
    a = testing.paper_matrix(300, 10, 1e13, dtype=float)
    u, s, vh = gramsvd.svd(a, k=k)
    assert testing.orthogonality(u) <= 64
    assert_allclose(a @ vh.T, u * s, atol=1e-14)


def test_info_describes_the_run():
    info = gramsvd.svd(testing.paper_matrix(500, 10, 100, 1e6)).info
    assert (info.rank, info.gram_precision, info.passes) == (10, "float64", 2)
    assert info.cond == pytest.approx(100, rel=0.2)
    assert set(info.seconds) == {"gram", "factor", "multiply"}
    assert min(info.seconds.values()) > 0


def test_info_holds_arrays_for_a_stack(rng):
    a = rng.standard_normal((2, 3, 40, 4))
    a[1, 2, :, 0] = 0
    for info in (gramsvd.svd(a).info, gramsvd.qr(a).info):
        assert_array_equal(info.rank, [[4, 4, 4], [4, 4, 3]])
        fields = info.cond, info.error_bound, info.gram_precision, info.passes, info.seconds["gram"]
        assert {field.shape for field in fields} == {(2, 3)}


@pytest.mark.parametrize(
    ("call", "names"),
    [
        (gramsvd.svd, "U S Vh"),
        (gramsvd.qr, "Q R"),
        (lambda a: gramsvd.lstsq(a, a[:, 0]), "x residuals rank s"),
    ],
)
def test_results_unpack_have_attributes_and_pickle(call, names, rng):
    result = call(rng.standard_normal((20, 3)))
    copy = pickle.loads(pickle.dumps(result))
    assert_same_bits([getattr(copy, name) for name in names.split()], result)
    assert copy.info == result.info


def test_full_matrices_is_allowed_only_where_it_changes_nothing(rng):
    square, tall = rng.standard_normal((4, 4)), rng.standard_normal((9, 4))
    assert_same_bits(gramsvd.svd(square, True), gramsvd.svd(square))
    assert_array_equal(gramsvd.svd(tall, True, False), gramsvd.svdvals(tall))
    for a in (tall, tall.T):
        with pytest.raises(ValueError, match=r"9 x 9.*full_matrices=False"):
            gramsvd.svd(a, full_matrices=True)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"k": 0}, ValueError, "k must be at least 1"),
        ({"k": 4}, ValueError, "3 singular values"),
        ({"k": 1.5}, TypeError, "k must be an integer"),
        ({"threads": -1}, ValueError, "threads must be at least 1"),
        ({"threads": "2"}, TypeError, "threads must be an integer"),
        ({"method": "qr"}, ValueError, "method must be one of 'auto', 'jacobi'"),
        ({"method": ["auto"]}, ValueError, "method must be one of"),
        ({"comm": 1}, TypeError, "mpi4py communicator"),
        ({"compute_uv": False, "out": np.empty((8, 3))}, ValueError, "computes neither"),
    ],
)
def test_a_bad_argument_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        gramsvd.svd(np.eye(8, 3), **arguments)


@pytest.mark.parametrize("arguments", [{"mode": "complete"}, {"mode": "raw"}, {"method": "jacobi"}])
def test_qr_has_two_modes_and_two_methods(arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))} must be"):
        gramsvd.qr(np.eye(8, 3), **arguments)


def test_a_matrix_past_the_column_limit_is_refused_at_once():
    a = np.broadcast_to(np.float32(1), (10**9, 16385))
    for call in (gramsvd.svd, gramsvd.qr, gramsvd.Gram().update, lambda a: gramsvd.svd(a.T)):
        with pytest.raises(ValueError, match="limit is 16384"):
            call(a)


def test_the_hints_of_numpy_and_scipy_change_nothing(rng):
    a, b = rng.standard_normal((9, 4)), rng.standard_normal(9)
    assert_same_bits(gramsvd.svd(a.T @ a, hermitian=True), gramsvd.svd(a.T @ a))
    assert_same_bits(gramsvd.svd(a, lapack_driver="gesvd"), gramsvd.svd(a))
    assert_same_bits(gramsvd.qr(a, mode="economic"), gramsvd.qr(a))
    hints = {"overwrite_a": True, "overwrite_b": True, "lapack_driver": "gelsy"}
    assert_same_bits(gramsvd.lstsq(a, b, **hints), gramsvd.lstsq(a, b))


@pytest.mark.parametrize("shape", [(0, 4), (4, 0), (2, 0, 4)])
def test_k_of_an_empty_matrix_gives_empty_factors(shape):
    result = gramsvd.svd(np.empty(shape), k=1)
    assert [x.shape for x in result] == [x.shape for x in np.linalg.svd(np.empty(shape), False)]
    assert not np.any(result.info.rank)


def test_svdvals_takes_k(rng):
    a = rng.standard_normal((30, 6))
    for matrix in (a, a.T):
        assert_allclose(gramsvd.svdvals(matrix, k=2), np.linalg.svd(a)[1][:2], rtol=1e-14)
