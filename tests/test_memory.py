"""Input that is sparse or in a file is not made dense or loaded whole."""

import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from containers import Backed
from numpy.testing import assert_allclose

import gramsvd
from gramsvd import _matrix
from gramsvd._rows import staging
from gramsvd.sklearn import PCA, LinearRegression


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(_matrix, "BLOCK_BYTES", 200_000)
    # Dask imports more of itself on first use, which must not be counted.
    with dask.config.set(scheduler="sync"):
        gramsvd.lstsq(da.ones((300, 1)), scipy.sparse.eye(300))


@contextmanager
def at_most(size):
    tracemalloc.start()
    try:
        with dask.config.set(scheduler="sync"):
            yield
        assert tracemalloc.get_traced_memory()[1] < size
    finally:
        tracemalloc.stop()


def scattered(rng, shape, count):
    places = tuple(rng.integers(0, size, count) for size in shape)
    return scipy.sparse.coo_array((rng.standard_normal(count), places), shape)


@pytest.mark.parametrize("mixed", [False, True])
def test_a_frame_of_sparse_dummies_stays_sparse(mixed, rng):
    frame = pd.get_dummies(rng.integers(0, 100, 20_000), sparse=True)
    if mixed:
        frame[100] = rng.standard_normal(len(frame))
    dense = frame.to_numpy(float)
    with at_most(dense.nbytes / 4):
        values = gramsvd.svdvals(frame)
    assert_allclose(values, np.linalg.svd(dense, compute_uv=False))
    assert_allclose(gramsvd.svdvals(frame, method="jacobi"), values)


def test_a_sparse_column_that_leaves_out_nan_is_not_read_as_zeros():
    frame = pd.get_dummies(np.arange(9) % 5, sparse=True)
    frame["gaps"] = pd.arrays.SparseArray([1.0] * 8 + [np.nan])
    with pytest.raises(ValueError, match=r"a\[8, 5\] is nan, in the column 'gaps'"):
        gramsvd.svd(frame)


@pytest.mark.parametrize("source", ["numpy", "csr", "dask"])
def test_a_sparse_b_is_read_in_blocks(source, containers, rng):
    a, b = rng.standard_normal((20_000, 3)), scattered(rng, (20_000, 100), 900)
    expected = np.linalg.lstsq(a, b.toarray(), None)[0]
    held, single = (getattr(containers, source)(x) for x in (a, a.astype(np.float32)))
    with at_most(8 * 20_000 * 100 / 4):
        assert_allclose(gramsvd.lstsq(held, b).x, expected, atol=1e-15)
        model = LinearRegression(fit_intercept=False).fit(single, b)
    assert_allclose(model.coef_.T, expected, atol=1e-9)
    b.data[7] = np.inf
    with pytest.raises(ValueError, match=rf"b\[{b.row[7]}, {b.col[7]}\] is inf"):
        gramsvd.lstsq(held, b)


@pytest.mark.parametrize("source", ["numpy", "dask"])
def test_a_mapped_b_is_not_copied(source, containers, rng):
    a, b = rng.standard_normal((20_000, 3)), containers.memmap(rng.standard_normal((20_000, 50)))
    expected = np.linalg.lstsq(a, b, None)[0]
    held, single = (getattr(containers, source)(x) for x in (a, a.astype(np.float32)))
    with at_most(b.nbytes / 4):
        assert_allclose(gramsvd.lstsq(held, b).x, expected, atol=1e-15)
        model = LinearRegression(fit_intercept=False).fit(single, b)
    assert_allclose(model.coef_.T, expected, atol=1e-8)


@pytest.mark.parametrize("shape", [(200, 10_000), (20_000, 100)])
def test_the_sparse_slices_of_a_file_stay_sparse(shape, rng):
    a = scattered(rng, shape, 10_000).tocsr()
    dense, backed = a.toarray(), Backed(a)
    expected = np.linalg.svd(dense - dense.mean(axis=0), compute_uv=False)[:3]
    with at_most(dense.nbytes / 4):
        assert_allclose(gramsvd.svd(backed, k=3, center=True).S, expected)
        assert_allclose(np.linalg.norm(PCA(3).fit_transform(backed), axis=0), expected)
    assert shape[0] < shape[1] or backed.longest < shape[0] / 2
    assert_allclose(gramsvd.svdvals(backed, k=1, method="eigh"), np.linalg.norm(dense, 2))


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="it asks Linux what is in use")
@pytest.mark.parametrize("source", ["dask", "backed"])
def test_a_staged_file_is_neither_open_nor_mapped_when_it_is_removed(
    source, containers, monkeypatch, rng
):
    """Windows would refuse to remove it."""
    in_use = []

    class Folder(staging.TemporaryDirectory):
        def cleanup(self):
            files = [str(link.resolve()) for link in Path("/proc/self/fd").iterdir()]
            in_use.append(self.name in Path("/proc/self/maps").read_text() + " ".join(files))
            super().cleanup()

    monkeypatch.setattr(staging, "TemporaryDirectory", Folder)
    a, out = rng.standard_normal((9000, 4)), containers.memmap(np.zeros((9000, 4)))
    _, s, vh = gramsvd.svd(getattr(containers, source)(a), out=out)
    assert_allclose(out * s @ vh, a, atol=1e-14)
    assert in_use == [False]
    assert list(Path(out.filename).parent.iterdir()) == [Path(out.filename)]


@pytest.mark.parametrize("shape", [(4000, 50), (50, 4000)])
def test_pydatas_sparse_arrays_as_dask_chunks(shape, rng):
    a = scattered(rng, shape, 3000).toarray()
    lazy = da.from_array(a, (shape[0] // 2, -1)).map_blocks(pytest.importorskip("sparse").COO)
    assert_allclose(gramsvd.svdvals(lazy), np.linalg.svd(a, compute_uv=False))
    expected = np.linalg.svd(a - a.mean(axis=0), compute_uv=False)[:2]
    assert_allclose(gramsvd.svd(lazy, k=2, center=True).S, expected)
