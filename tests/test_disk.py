"""Memory maps, h5py datasets and Zarr arrays, in blocks."""

import itertools
import tracemalloc

import h5py
import numpy as np
import pytest
import zarr
from checks import TYPES, Reference, check_qr, check_svd, check_values, gaussian
from numpy.testing import assert_allclose, assert_array_equal

import gramsvd
from gramsvd import _matrix, testing


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(_matrix, "BLOCK_BYTES", 16_000)


@pytest.fixture(params=["memmap", "h5py", "zarr"])
def store(request, tmp_path):
    """A function that puts an array on disk."""
    names = (str(i) for i in itertools.count())

    def put(a):
        name, chunks = next(names), tuple(min(size, 150) for size in a.shape)
        if request.param == "h5py":
            return file.create_dataset(name, data=a, chunks=chunks)
        if request.param == "zarr":
            stored = zarr.open(
                tmp_path / name, mode="w", shape=a.shape, dtype=a.dtype, chunks=chunks
            )
        else:
            stored = np.memmap(tmp_path / name, a.dtype, "w+", shape=a.shape)
        stored[...] = a
        return stored

    with h5py.File(tmp_path / "file.h5", "w") as file:
        yield put


class Counting:
    """An array on disk that counts the entries read, and can be read only by slices."""

    def __init__(self, a):
        self.a, self.shape, self.dtype, self.reads = a, a.shape, a.dtype, []

    def __getitem__(self, key):
        self.reads.append(self.a[key].size)
        return self.a[key].copy()


def loaded(result):
    whole = type(result)(np.asarray(result[0]), *result[1:])
    whole.info = result.info
    return whole


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize(("cond", "singular"), [(1, False), (1e4, True), (1e12, False)])
def test_disk_to_disk_meets_the_contract(store, dtype, cond, singular):
    a = testing.paper_matrix(1100, 8, cond, 1e5, dtype=dtype)
    a[:, 2] = a[:, 6] if singular else a[:, 2]
    stored, out = store(a), store(np.zeros_like(a))
    for call, check in [(gramsvd.svd, check_svd), (gramsvd.qr, check_qr)]:
        result = call(stored, out=out)
        assert result[0] is out
        check(a, loaded(result))
    assert_array_equal(stored[...], a)


def test_new_directions_may_span_several_blocks(store, rng):
    a = rng.standard_normal((400, 70))
    a[:, 50:] = 0
    check_svd(a, gramsvd.svd(store(a)))


@pytest.mark.parametrize("shape", [(5, 2000), (3, 700, 4), (2, 3, 900)])
def test_wide_and_stacked(store, shape, rng):
    a = rng.standard_normal(shape)
    for call in (gramsvd.svd, gramsvd.qr):
        expected = call(a)
        result = call(store(a), out=store(np.zeros_like(expected[0])))
        for part, wanted in zip(loaded(result), expected, strict=True):
            assert_allclose(part, wanted, atol=1e-11)


def test_memory_to_disk_and_in_place(store, rng):
    a = rng.standard_normal((900, 6))
    stored = store(a)
    check_svd(a, loaded(gramsvd.svd(a, out=store(a))))
    with pytest.raises(ValueError, match="out overlaps a"):
        gramsvd.svd(stored, out=stored)
    check_svd(a, loaded(gramsvd.svd(stored, out=stored, overwrite_a=True)))


def test_gram_named_methods_and_least_squares(store, rng):
    a, x = rng.integers(-99, 99, (1500, 5), np.int16), np.arange(5.0)
    stored, reference = store(a), Reference.exact(a)
    result = gramsvd.Gram().update(stored).svd()
    check_values(result.S, result.info, reference)
    assert_allclose(gramsvd.svdvals(stored, method="gejsv"), reference.values, rtol=1e-14)
    assert_allclose(gramsvd.lstsq(stored, store(a @ x)).x, x, atol=1e-20)


def test_a_late_nan_is_named_before_out_is_touched(store, rng):
    a = rng.standard_normal((2000, 4))
    out = store(np.full_like(a, 7))
    a[1999, 2] = np.nan
    with pytest.raises(ValueError, match=r"a\[1999, 2\] is nan"):
        gramsvd.svd(store(a), out=out)
    assert (out[...] == 7).all()


def test_second_handles_to_the_input_are_recognised(tmp_path, rng):
    a = rng.standard_normal((200, 3))
    np.save(tmp_path / "a.npy", a)
    zarr.save(tmp_path / "a.zarr", a)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a"] = a
        for first, second in [
            (np.load(tmp_path / "a.npy", "r")[:150], np.load(tmp_path / "a.npy", "r+")[50:]),
            (zarr.open(tmp_path / "a.zarr", mode="r"), zarr.open(tmp_path / "a.zarr", mode="r+")),
            (file["a"], file["a"]),
        ]:
            with pytest.raises(ValueError, match="out overlaps a"):
                gramsvd.svd(first, out=second)
    with h5py.File(tmp_path / "a.h5") as file:
        for out in (file["a"], zarr.open(tmp_path / "a.zarr", mode="r")):
            with pytest.raises(ValueError, match="read-only"):
                gramsvd.svd(a, out=out)


@pytest.mark.parametrize("cond", [1, 1e9])
def test_rows_are_read_in_blocks_and_no_more_often_than_promised(cond):
    a = testing.paper_matrix(3000, 4, cond, dtype=float)
    calls = [(gramsvd.svdvals, 1), (gramsvd.svd, 2), (lambda x: gramsvd.lstsq(x, a[:, 0]), 1)]
    for call, passes in calls:
        source = Counting(a)
        call(source)
        assert sum(source.reads) == passes * a.size
        assert max(source.reads) <= 2000


def test_a_memory_map_is_never_copied(tmp_path, rng):
    np.save(tmp_path / "a.npy", gaussian(rng, (100_000, 8), np.float16))
    a = np.load(tmp_path / "a.npy", "r")
    out = np.memmap(tmp_path / "u", np.float32, "w+", shape=a.shape)
    tracemalloc.start()
    gramsvd.svd(a, out=out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < a.nbytes / 10
    assert testing.orthogonality(out) <= 32


@pytest.mark.parametrize("progress", [False, True])
def test_progress_shows_a_bar_for_each_pass(store, progress, rng, capsys):
    gramsvd.svd(store(rng.standard_normal((1000, 4))), progress=progress)
    shown = capsys.readouterr().err
    assert ["gram: 100%" in shown, "multiply: 100%" in shown] == [progress, progress]
