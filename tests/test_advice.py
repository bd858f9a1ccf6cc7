"""What an error message advises works when it is followed."""

import os
import re

import anndata
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet
import pytest
import scipy.io
import scipy.sparse.linalg
import xarray as xr
import zarr
from checks import run_python
from numpy.testing import assert_allclose, assert_array_equal

import gramsvd
from gramsvd.sklearn import PCA

A = np.array([[3.0, 0], [-3, 0], [0, 2], [0, -2]])
VALUES = np.sqrt([18, 8])
TABLE = pd.DataFrame(A, columns=["x", "y"])
MODULES = {"numpy": np, "pandas": pd, "xarray": xr}
MODULES |= {module.__name__: module for module in (anndata, h5py, scipy, zarr)}


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file["a"] = A


WRITERS = {
    "npy": lambda path: np.save(path, A),
    "npz": lambda path: np.savez(path, a=A),
    "csv": lambda path: TABLE.to_csv(path, index=False),
    "csv.gz": lambda path: TABLE.to_csv(path, index=False),
    "tsv": lambda path: TABLE.to_csv(path, index=False, sep="\t"),
    "parquet": TABLE.to_parquet,
    "h5": write_hdf5,
    "hdf5": write_hdf5,
    "h5ad": lambda path: anndata.AnnData(A).write_h5ad(path),
    "mtx": lambda path: scipy.io.mmwrite(path, A),
    "nc": lambda path: xr.Dataset({"a": (("i", "j"), A)}).to_netcdf(path),
    "zarr": lambda path: zarr.save(path, A),
}


def advised(pattern, call, *arguments, **options):
    with pytest.raises(TypeError, match=pattern) as caught:
        call(*arguments, **options)
    return re.search(pattern, str(caught.value))[1]


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_path_is_opened_as_its_suffix_suggests(suffix, tmp_path):
    path = str(tmp_path / f"e.{suffix}")
    WRITERS[suffix](path)
    opened = eval(advised("as with (.*)", PCA().fit, path), MODULES | {"X": path, "key": "a"})
    assert_allclose(PCA().fit(opened).singular_values_, VALUES, rtol=1e-15)


@pytest.mark.parametrize(
    "reader",
    [
        pyarrow.dataset.dataset,
        pyarrow.parquet.ParquetFile,
        lambda path: pyarrow.parquet.read_table(path).to_reader(),
    ],
)
def test_a_reader_of_arrow_is_read(reader, tmp_path):
    TABLE.to_parquet(tmp_path / "e.parquet")
    a = reader(tmp_path / "e.parquet")
    table = eval(advised(r"pass (\S+), or", gramsvd.svd, a), {"a": a})
    assert_allclose(gramsvd.svdvals(table), VALUES, rtol=1e-15)


@pytest.mark.parametrize("column", [list("abcd"), pd.date_range("2020", periods=4)])
def test_a_column_of_arrow_that_is_not_numbers_is_named(column):
    with pytest.raises(TypeError, match=r"column 'other' of a .* drop it"):
        gramsvd.svd(pa.table({"x": A[:, 0], "other": column}))


@pytest.mark.parametrize(
    "call",
    [
        lambda m: np.diag(gramsvd.qr(A, inner_product=m).R),
        lambda m: gramsvd.svd(A, inner_product=m).S,
        lambda m: gramsvd.Snapshots(k=2, inner_product=m).update(A).svd().S,
    ],
)
def test_a_function_becomes_an_operator(call):
    names = MODULES | {"m": len(A), "inner_product": lambda x: 4 * x}
    operator = eval(advised("pass (.*), for m rows", call, names["inner_product"]), names)
    assert_allclose(call(operator), 2 * VALUES, rtol=1e-15)


@pytest.mark.parametrize("shape", [(40_000,), (1, 40_000)])
def test_a_vector_too_long_for_a_gram_goes_to_snapshots(shape):
    with pytest.raises(ValueError, match=r"gramsvd\.Snapshots") as caught:
        gramsvd.Gram().update(np.ones(shape))
    assert "reshape(1, -1)" not in str(caught.value)
    assert_allclose(gramsvd.Snapshots(k=1).update(np.ones(40_000)).svd().S, [200], rtol=1e-15)


def test_qr_takes_scipys_lwork():
    assert_array_equal(gramsvd.qr(A, mode="economic", lwork=None).R, gramsvd.qr(A).R)


def test_lstsq_takes_scipys_name_for_rcond():
    a, b = np.diag([1, 1e-3, 0.0])[:, :2], np.ones(3)
    assert_array_equal(gramsvd.lstsq(a, b, cond=0.01).x, [1, 0])
    with pytest.raises(TypeError, match="only one"):
        gramsvd.lstsq(a, b, 0.01, cond=0.01)


def test_dasks_query_planning_is_named_and_a_computed_array_is_read():
    code = """
    import dask.array as da, dask.dataframe as dd, pandas as pd, xarray as xr
    from gramsvd.xarray import eof
    a, frame = da.from_array(np.eye(4, 2) * [3, 2], 2), dd.from_pandas(pd.DataFrame(np.eye(2)), 2)
    for call in [
        lambda: gramsvd.svd(a),
        lambda: gramsvd.lstsq(a, a),
        lambda: gramsvd.svd(frame),
        lambda: gramsvd.lstsq(frame, frame),
        lambda: eof(xr.DataArray(a, dims=("time", "x"))),
    ]:
        try:
            call()
        except TypeError as error:
            print("DASK_ARRAY__QUERY_PLANNING=False" in str(error))
    print(gramsvd.svdvals(a.compute()))
    """
    printed = run_python(code, env=os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"})
    assert printed.splitlines() == ["True"] * 5 + ["[3. 2.]"]
