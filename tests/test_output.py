"""`out` and `overwrite_a`: what is written, and what never is."""

import numpy as np
import pytest
from checks import TYPES, assert_same_bits, gaussian
from numpy.lib.stride_tricks import as_strided
from numpy.testing import assert_array_equal

import gramsvd
from gramsvd import testing

both = pytest.mark.parametrize("call", [gramsvd.svd, gramsvd.qr])

OUTS = {
    "C": lambda m, n, dtype: np.empty((m, n), dtype),
    "F": lambda m, n, dtype: np.empty((m, n), dtype, "F"),
    "strided": lambda m, n, dtype: np.empty((2 * m, 2 * n), dtype)[::-2, ::2],
    "swapped": lambda m, n, dtype: np.empty((m, n), np.dtype(dtype).newbyteorder()),
}


def hard_matrix(dtype, cond, m=700, n=13):
    """A zero column brings in the new directions, and the largest condition the polish."""
    a = testing.paper_matrix(m, n, cond, dtype=dtype)
    a[:, 5] = 0
    return a


@both
@pytest.mark.parametrize("layout", OUTS)
@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("cond", [1, 1e3, 1e12])
def test_out_receives_the_same_bits_in_any_layout(call, layout, dtype, cond):
    a, out = hard_matrix(dtype, cond), OUTS[layout](700, 13, dtype)
    kept = a.copy()
    assert call(a, out=out)[0] is out
    assert_array_equal(out, call(a)[0])
    assert_array_equal(a, kept)


@both
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("cond", [1, 1e3, 1e12])
def test_overwriting_reuses_the_memory_and_gives_the_same_bits(kernels, call, order, dtype, cond):
    a = np.asarray(hard_matrix(dtype, cond, 3000, 37), order=order)
    expected, result = call(a), call(a, overwrite_a=True)
    assert np.shares_memory(result[0], a)
    assert_same_bits(result, expected)


@pytest.mark.parametrize("shape", [(500, 20), (4, 50), (3, 30, 6)])
@pytest.mark.parametrize("method", ["auto", "cholesky"])
def test_overwriting_with_k_wide_and_stacked(shape, method, rng):
    a = rng.standard_normal(shape)
    expected = gramsvd.svd(a, k=3, method=method)
    assert_same_bits(gramsvd.svd(a, k=3, method=method, overwrite_a=True), expected)


@pytest.mark.parametrize(
    "a", [np.arange(12).reshape(6, 2), np.frombuffer(bytes(range(96))).reshape(6, 2)]
)
def test_a_matrix_that_cannot_hold_u_is_left_alone(a):
    kept = a.copy()
    assert_same_bits(gramsvd.svd(a, overwrite_a=True), gramsvd.svd(kept))
    assert_array_equal(a, kept)


def test_a_sliding_window_is_never_overwritten(rng):
    series = rng.standard_normal(100)
    hankel, kept = as_strided(series, (96, 5), (8, 8)), series.copy()
    assert_same_bits(gramsvd.svd(hankel, overwrite_a=True), gramsvd.svd(hankel.copy()))
    assert_array_equal(series, kept)


@both
@pytest.mark.parametrize("shape", [(40_000, 4), (3, 50, 4), (4, 50)])
@pytest.mark.parametrize(("value", "error"), [(np.nan, ValueError), (3e38, OverflowError)])
def test_a_bad_matrix_is_reported_before_anything_is_written(call, shape, value, error, rng):
    a = gaussian(rng, shape, np.float32)
    a.reshape(-1, shape[-1])[-4:, -1] = value
    a[..., 0] = 1
    kept, out = a.copy(), np.full((*shape[:-1], 4), 7, np.float32)
    for options in ({"out": out}, {"overwrite_a": True}):
        with pytest.raises(error):
            call(a, **options)
    assert_array_equal(a, kept)
    assert (out == 7).all()


@both
@pytest.mark.parametrize(
    ("out", "error", "message"),
    [
        (np.empty((8, 2)), ValueError, r"shape \(8, 2\).*shape \(8, 3\)"),
        (np.empty((8, 3), np.float32), TypeError, "float32.*float64"),
        (np.broadcast_to(0.0, (8, 3)), ValueError, "read-only"),
        (as_strided(np.empty(30), (8, 3), (8, 8)), ValueError, "share memory with each other"),
        ([[0.0] * 3] * 8, TypeError, "not list"),
    ],
)
def test_an_unfit_out_is_refused(call, out, error, message):
    with pytest.raises(error, match=message):
        call(np.eye(8, 3), out=out)


@both
def test_out_may_overlap_a_only_by_being_it(call, rng):
    memory = rng.standard_normal((41, 6))
    a, kept = memory[:40, :3], memory.copy()
    for out, overwrite in [(a, False), (memory[1:, :3], True), (a[::-1], True), (a[:, ::-1], True)]:
        with pytest.raises(ValueError, match="out overlaps a"):
            call(a, out=out, overwrite_a=overwrite)
    assert_array_equal(memory, kept)
    expected = call(a)
    assert_same_bits(call(a, out=memory[:40, 3:]), expected)  # interleaved, but apart
    assert_same_bits(call(a, out=a, overwrite_a=True), expected)
