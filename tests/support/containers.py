"""Every container that users keep a matrix in, made with the real packages."""

import itertools
from contextlib import ExitStack

import dask.array as da
import dask.dataframe as dd
import h5py
import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
import xarray as xr
import zarr


class Backed:
    """Stands for the sparse `X` of an AnnData file: a shape, a type and sparse slices."""

    def __init__(self, rows):
        self._rows, self.shape, self.dtype, self.longest = rows, rows.shape, rows.dtype, 0

    def __getitem__(self, key):
        block = self._rows[key].copy()
        self.longest = max(self.longest, block.shape[0])
        return block


class Containers(ExitStack):
    """Each method of `KINDS` puts a vector or a matrix into one container."""

    def __init__(self, folder):
        super().__init__()
        self._paths = (folder / str(i) for i in itertools.count())

    def numpy(self, a):
        return a

    def unmasked(self, a):
        return np.ma.masked_array(a, np.zeros(a.shape, bool))

    def records(self, a):
        return np.rec.fromarrays(a.T) if a.ndim == 2 else a

    def csr(self, a):
        return scipy.sparse.csr_array(a) if a.ndim == 2 else a

    def csc(self, a):
        return scipy.sparse.csc_matrix(a) if a.ndim == 2 else a

    def pandas(self, a):
        return pd.DataFrame(a) if a.ndim == 2 else pd.Series(a)

    def nullable(self, a):
        return self.pandas(a).astype("Float64")

    def pandas_sparse(self, a):
        return self.pandas(a).astype(pd.SparseDtype(a.dtype, 0))

    def pydata(self, a):
        return pytest.importorskip("sparse").COO.from_numpy(a)

    def backed(self, a):
        return Backed(scipy.sparse.csr_array(a)) if a.ndim == 2 else a

    def polars(self, a):
        return pl.DataFrame(a, orient="row") if a.ndim == 2 else pl.Series(a)

    def xarray(self, a):
        return xr.DataArray(a)

    def xarray_file(self, a):
        xr.DataArray(a).to_netcdf(path := next(self._paths), engine="netcdf4")
        return self.enter_context(xr.open_dataarray(path, engine="netcdf4"))

    def xarray_dask(self, a):
        return xr.DataArray(self.dask(a))

    def torch(self, a):
        return pytest.importorskip("torch").tensor(a, requires_grad=True)

    def dask(self, a):
        return da.from_array(a, tuple(-(-size // 2) or -1 for size in a.shape))

    def dask_csr(self, a):
        chunked = self.dask(a)
        return chunked.map_blocks(scipy.sparse.csr_array) if a.ndim == 2 else chunked

    def dask_frame(self, a):
        return dd.from_pandas(self.pandas(a), npartitions=2)

    def memmap(self, a):
        stored = np.memmap(next(self._paths), a.dtype, "w+", shape=a.shape)
        stored[...] = a
        return stored

    def h5py(self, a):
        return self.enter_context(h5py.File(next(self._paths), "w")).create_dataset("a", data=a)

    def zarr(self, a):
        return zarr.create_array(next(self._paths), data=a)

    def netcdf(self, a, **options):
        file = self.enter_context(netCDF4.Dataset(next(self._paths), "w"))
        axes = [file.createDimension(f"axis{i}", size) for i, size in enumerate(a.shape)]
        variable = file.createVariable("a", options.pop("datatype", a.dtype), axes, **options)
        variable[...] = a
        return variable


KINDS = [name for name in vars(Containers) if not name.startswith("_")]
