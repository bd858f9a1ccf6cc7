"""The route for very tall, ill-conditioned matrices, and each way of leaving it."""

import numpy as np
import pytest
import scipy.linalg
from checks import REAL, Reference, assert_same_bits, check_svd

import gramsvd
from gramsvd import testing

PRECONDITIONED, DECLINED = ("float64", 2), ("double-double", 2)


def repeat(base):
    """Enough copies of the rows for the route, and their number."""
    copies = -(-max(17_000, 520 * base.shape[1]) // len(base))
    return np.tile(base, (copies, 1)), copies


def course(result):
    return result.info.gram_precision, result.info.passes


def check_repeated(base, arrange=np.asarray):
    a, copies = repeat(base)
    return course(check_svd(arrange(a), reference=Reference.exact(base, copies)))


def ill_conditioned(dtype):
    return repeat(testing.paper_matrix(101, 6, 1e5, dtype=dtype))[0]


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("n", [2, 7, 8, 21])
def test_every_kernel_set_meets_the_contract(kernels, dtype, order, n):
    base = testing.paper_matrix(101, n, 1e5, 1e8, (5, 3), dtype)
    assert check_repeated(base, lambda a: np.asarray(a, order=order)) == PRECONDITIONED


@pytest.mark.parametrize("dtype", REAL)
def test_a_wide_basis(dtype):
    assert check_repeated(testing.paper_matrix(103, 72, 1e5, dtype=dtype)) == PRECONDITIONED


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("mode", [1, 2, 3])
def test_a_sweep_of_the_condition_enters_and_leaves_the_route(dtype, mode):
    courses = {
        check_repeated(testing.paper_matrix(101, 5, cond, 1, (1, mode), dtype))
        for cond in np.logspace(0.4, 7 if dtype is np.float32 else 9, 30)
    }
    assert PRECONDITIONED in courses
    assert dtype is np.float32 or DECLINED in courses


def test_rows_that_are_no_plain_array():
    base = np.round(testing.paper_matrix(101, 9, 1e3, dtype=float) * 1e6)
    for arrange in (lambda a: a.astype(np.int32), lambda a: a.astype(">f8"), lambda a: a[::-1]):
        assert check_repeated(base, arrange) == PRECONDITIONED


@pytest.mark.parametrize("scale", [1e-310, 1e-230, 1e230, 1e300])
def test_extreme_scales(scale):
    base = testing.paper_matrix(101, 4, 1e3, dtype=float) * scale
    a, copies = repeat(base)
    _, s, _ = result = gramsvd.svd(a)
    assert course(result) == (PRECONDITIONED if 1e-240 < scale < 1e240 else DECLINED)
    assert testing.value_error(s, Reference.exact(base, copies).values) <= 64
    assert testing.orthogonality(result.U) <= 64


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("size", [1e3, 1e30])
def test_a_row_that_the_samples_miss_is_found_by_the_whole(dtype, size):
    a = ill_conditioned(dtype)
    a[1] *= dtype(size)
    info = check_svd(a).info
    assert info.gram_precision == "double-double"
    assert info.passes == gramsvd.svd(a, out=np.empty_like(a)).info.passes + 1


@pytest.mark.parametrize("dtype", REAL)
def test_a_sample_that_misleads_costs_no_pass(dtype):
    a = ill_conditioned(dtype)
    a[33] *= 1000  # only the second sample has this row
    assert course(check_svd(a)) == DECLINED


@pytest.mark.parametrize("dtype", REAL)
def test_a_singular_matrix_is_declined(dtype):
    base = testing.paper_matrix(101, 6, 1e2, dtype=dtype)
    assert check_repeated(base[:, [0, 1, 2, 3, 4, 1]]) == DECLINED


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("n", [24, 100])
def test_rows_that_point_the_worst_way_for_the_basis(dtype, n, rng):
    """In this basis a row of alternating signs is a sum of far longer rows."""
    steps = np.triu(np.ones((n, n))) * np.logspace(0, -5, n)[:, None]
    a = rng.standard_normal((max(17_000, 520 * n), n)) @ steps
    r, order = scipy.linalg.qr(a, mode="r", pivoting=True)
    worst = np.linalg.svd(np.linalg.inv(r[:n]) * np.linalg.norm(r[:n], axis=1))[0][:, :2]
    a[np.ix_(range(1, 4000, 2), order)] = 1e-8 * rng.standard_normal((2000, 2)) @ worst.T
    a = a.astype(dtype)
    u, s, vh = result = gramsvd.svd(a)
    assert course(result) == PRECONDITIONED
    assert testing.svd_errors(a, u, s, vh, s).rows <= testing.contract(dtype, n, 1e6).rows


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("row", [0, 1, 33])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_entry_is_named_and_nothing_is_overwritten(dtype, row, bad):
    a = ill_conditioned(dtype)
    a[row, 2] = bad
    before = a.copy()
    for overwrite in (False, True):
        with pytest.raises(ValueError, match=rf"a\[{row}, 2\] is"):
            gramsvd.svd(a, overwrite_a=overwrite)
    assert_same_bits([a], [before])


@pytest.mark.parametrize("dtype", REAL)
def test_the_bits_do_not_depend_on_the_threads(dtype):
    a, _ = repeat(testing.paper_matrix(101, 40, 1e5, dtype=dtype))
    alone = gramsvd.svd(a, threads=1)
    assert course(alone) == PRECONDITIONED
    assert_same_bits(alone, gramsvd.svd(a, threads=3))


def test_many_columns_are_checked_before_the_users_out_is_written(rng):
    a = np.tile(testing.paper_matrix(1031, 32, 1e4, 1, dtype=float), (16, 1))
    a += 1e-9 * rng.standard_normal(a.shape)
    out = np.full_like(a, 7)
    u, s, vh = result = gramsvd.svd(a, out=out)
    assert (result.info.gram_precision, result.info.passes) == ("float64", 3)
    assert testing.orthogonality(u) <= 64
    assert max(testing.residuals(a, u, s[:, None] * vh)) <= 64
    out[:], a[-1, 5] = 7, np.nan
    with pytest.raises(ValueError, match="nan"):
        gramsvd.svd(a, out=out)
    assert (out == 7).all()
