"""Dask arrays, on threads and on worker processes."""

import os
import signal
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from checks import (
    TYPES,
    Reference,
    assert_same_bits,
    check_qr,
    check_signs,
    check_svd,
    check_values,
    gaussian,
)
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import gramsvd
from gramsvd import testing
from gramsvd.sklearn import PCA


def computed(result):
    assert isinstance(result[0], da.Array)
    whole = type(result)(result[0].compute(), *result[1:])
    whole.info = result.info
    return whole


@pytest.fixture
def cluster(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as workers, Client(workers):
        yield


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize(("cond", "singular"), [(1, False), (1e4, True), (1e12, False)])
@pytest.mark.parametrize("chunks", [(40, -1), (300, 3), ((2, 0, 3, 495), -1)])
def test_any_chunks_meet_the_contract(dtype, cond, singular, chunks):
    a = testing.paper_matrix(500, 8, cond, 1e5, dtype=dtype)
    a[:, 2] = a[:, 6] if singular else a[:, 2]
    check_svd(a, computed(gramsvd.svd(da.from_array(a, chunks))))
    check_qr(a, computed(gramsvd.qr(da.from_array(a, chunks))))


@pytest.mark.parametrize("chunks", [(70, -1), (70, 2)])
def test_unknown_chunk_sizes_after_a_row_filter(chunks, rng):
    a = rng.standard_normal((600, 5))
    a[70:140, 0] = -1
    lazy = da.from_array(a, chunks)
    filtered, kept = lazy[lazy[:, 0] > 0], a[a[:, 0] > 0]
    result = gramsvd.svd(filtered)
    assert result.U.shape == kept.shape
    check_svd(kept, computed(result))
    assert np.isnan(filtered.shape[0])
    x = np.arange(5.0)
    for b in ((lazy @ x)[lazy[:, 0] > 0], kept @ x):
        assert_allclose(gramsvd.lstsq(filtered, b).x, x, atol=1e-14)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        gramsvd.lstsq(filtered, (lazy @ x)[lazy[:, 1] > 0])


def test_chunks_are_read_once_for_values_and_u_waits(rng):
    reads, a = [], rng.standard_normal((4000, 3))

    def read(block):
        reads.append(len(block))
        return block

    lazy = da.from_array(a, (1000, 3)).map_blocks(read, meta=a[:0])
    gramsvd.lstsq(lazy, lazy[:, 0])
    assert sum(reads) == 4000
    u = gramsvd.svd(lazy).U
    assert sum(reads) == 8000
    u[:10].compute()
    assert sum(reads) == 9000


def test_a_wide_array(rng):
    a = rng.standard_normal((4, 9))
    u, s, vh = computed(gramsvd.svd(da.from_array(a, (3, 9))))
    assert_allclose(s, np.linalg.svd(a)[1], rtol=1e-14)
    assert_allclose(u * s @ vh, a, atol=1e-14)
    check_qr(a, computed(gramsvd.qr(da.from_array(a, (3, 9)))))


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize("n", [3000, 20_000])
@pytest.mark.parametrize("options", [{}, {"k": 3, "center": True, "weights": np.arange(12)}])
def test_a_wide_array_goes_through_its_transpose(dtype, n, options, rng):
    a = (gaussian(rng, (12, n), dtype) * np.arange(1, 13)[:, None]).astype(dtype)
    a[:, -1] = a[:, 7] = 9 * a[:, 7]  # a tie for the largest entry, in different chunks
    a[:, -1] *= -1
    result, expected = (
        gramsvd.svd(da.from_array(a, (5, n // 3)), **options),
        gramsvd.svd(a, **options),
    )
    assert isinstance(result.U, da.Array)
    assert isinstance(result.Vh, da.Array) == (n > 16_384)
    check_signs(np.asarray(result.Vh))
    for part, wanted in zip(result, expected, strict=True):
        limit = 4096 * testing.roundoff(dtype) * abs(wanted).max()
        assert_allclose(np.asarray(part), wanted, atol=limit, rtol=0, strict=True)


def test_what_chunks_share_is_computed_once_in_each_pass(rng):
    reads, a = [], rng.standard_normal((1600, 3))

    def read(block):
        reads.append(len(block))
        return block

    lazy, out = da.from_array(a, (10, 3)).map_blocks(read, meta=a[:0]), np.empty_like(a)
    _, s, vh = gramsvd.svd(lazy - lazy.mean(axis=0), out=out)
    assert sum(reads) == 2 * len(a)
    assert_allclose(out * s @ vh, a - a.mean(axis=0), atol=1e-13)
    reads.clear()
    PCA(2).fit_transform(lazy)
    assert sum(reads) == 2 * len(a)


def test_unknown_columns_after_a_column_filter(rng):
    a = rng.standard_normal((60, 5)) * [1, 0, 2, 3, 0]
    lazy = da.from_array(a, (20, 2))
    varying = lazy[:, lazy.std(axis=0) > 0]
    pca = PCA(2).fit(varying)
    assert pca.n_features_in_ == 3
    assert_allclose(pca.transform(varying), PCA(2).fit_transform(a), atol=1e-13)


def test_k_of_a_filter_that_leaves_no_rows():
    lazy = da.ones((6, 2), chunks=3)
    assert [x.shape for x in gramsvd.svd(lazy[lazy[:, 0] < 0], k=1)] == [(0, 0), (0,), (0, 2)]


def test_the_other_entry_points(rng):
    a = rng.standard_normal((300, 4))
    lazy, reference = da.from_array(a, (50, 4)), Reference.exact(a)
    result = gramsvd.Gram().update(lazy).svd()
    check_values(result.S, result.info, reference)
    assert_allclose(gramsvd.svdvals(lazy, method="jacobi"), reference.values, rtol=1e-14)
    assert gramsvd.svd(lazy, k=2).U.compute().shape == (300, 2)
    assert_allclose(PCA().fit_transform(lazy), PCA().fit_transform(a), atol=1e-12)
    assert_allclose(gramsvd.lstsq(a, lazy).x, np.eye(4), atol=1e-20)


@pytest.mark.parametrize("shape", [(2, 2, 12, 3), (2, 4, 9), (0, 5, 2), (2, 0, 3)])
def test_a_stack_goes_matrix_by_matrix(shape, rng):
    a, weights = rng.standard_normal(shape), rng.uniform(1, 2, shape[:-1])
    lazy, k = da.from_array(a, (*(2,) * (a.ndim - 2), 5, 2)), min(shape[-2:])
    u, s, vh = result = computed(gramsvd.svd(lazy))
    assert_allclose(s, np.linalg.svd(a, compute_uv=False), strict=True)
    assert_allclose(u * s[..., None, :] @ vh, a, atol=1e-14)
    assert result.info.rank.tolist() == np.full(shape[:-2], k).tolist()
    expected = np.linalg.svd(a * weights[..., None] ** 0.5, compute_uv=False)
    assert_allclose(gramsvd.svdvals(lazy, weights=da.from_array(weights, -1)), expected)
    out = np.empty_like(u)
    r = gramsvd.qr(lazy, out=out).R
    assert_allclose(out @ r, a, atol=1e-14)
    if a.size:
        a[1, ..., 3, 2] = np.nan
        with pytest.raises(ValueError, match=r"a\[1(, 0)?\]\[3, 2\] is nan"):
            gramsvd.svd(da.from_array(a, 2))


def test_bad_input_is_named(rng):
    a = rng.standard_normal((1000, 4))
    with pytest.raises(ValueError, match="out has shape"):
        gramsvd.svd(da.from_array(a, (30, 4)), out=np.empty((1000, 3)))
    with pytest.raises(ValueError, match="full_matrices"):
        gramsvd.svd(da.from_array(a, (30, 4)), full_matrices=True)
    with pytest.raises(ValueError, match="two-dimensional"):
        gramsvd.Gram().update(da.ones((2, 5, 3)))
    a[[777, 990], [2, 0]] = np.inf
    with pytest.raises(ValueError, match=r"a\[777, 2\] is inf"):
        gramsvd.svd(da.from_array(a, (30, 4)))


@pytest.mark.slow
def test_worker_processes_give_the_bits_of_threads(cluster, tmp_path):
    a = testing.paper_matrix(2000, 7, 1e12, dtype=float)
    lazy = da.from_array(a, (170, 7))
    result = check_svd(a, computed(gramsvd.svd(lazy)))
    with dask.config.set(scheduler="threads"):
        assert_same_bits(computed(gramsvd.svd(lazy)), result)
    for out in (np.zeros_like(a), zarr.open(tmp_path / "u", mode="w", shape=a.shape, dtype=float)):
        assert gramsvd.svd(lazy, out=out).U is out
        assert_same_bits([out[...]], [result.U])


@pytest.mark.slow
def test_a_worker_killed_part_way_changes_nothing(cluster, tmp_path):
    a, marker = testing.paper_matrix(2000, 7, 1e4), str(tmp_path / "killed")

    def die_once(block, block_id):
        if block_id[0] == 11 and not Path(marker).exists():
            Path(marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    lazy = da.from_array(a, (100, 7)).map_blocks(die_once, meta=a[:0])
    check_svd(a, computed(gramsvd.svd(lazy)))
    assert Path(marker).exists()
