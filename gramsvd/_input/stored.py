"""Arrays that stay in their files until they are sliced: h5py, Zarr, netCDF4 and their like."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gramsvd._input.entries import check_type, unmasked
from gramsvd._optional import is_a
from gramsvd._types import Array, DType


def _is_sparse(block: Any) -> bool:
    return is_a(block, "scipy.sparse", "sparray", "spmatrix")


@dataclass(slots=True)
class Stored:
    source: Any
    name: str
    shape: tuple[int, ...]
    dtype: DType
    chunks: tuple[int, ...] | None = None
    library: str = ""  # empty for an object that is known only to slice
    filename: str | None = None  # the real path of its file or folder, if that is local
    identity: Any = None  # equal for two handles of one array, if the library can tell
    read_only: bool = False
    convert: Callable[[Array], Array] | None = None  # gives each slice the type `dtype`

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def slices_are_sparse(self) -> bool:
        """As those of a backed AnnData's `X` may be."""
        if self.library:
            return False
        with suppress(Exception):  # not every reader takes an empty slice
            return getattr(self.source, "format", None) in ("csr", "csc") or _is_sparse(
                self.source[0:0]
            )
        return False

    @property
    def slices_are_new(self) -> bool:
        """Any other source might fill one buffer again and again."""
        return bool(self.library) or is_a(self.source, "xarray", "Variable")

    def __getitem__(self, key: Any) -> Array:
        block = self.source[key]
        if _is_sparse(block):
            block = block.toarray()
        block = unmasked(block, self.name, "{name}[...].filled(value)")
        return block if self.convert is None else self.convert(block)

    def cut(self, start: int, stop: int) -> "Stored":
        """Some of its rows, still unread. For a `library` that is `IN_THIS_PROCESS`."""
        return replace(self, source=self.source[start:stop], shape=(stop - start, *self.shape[1:]))

    def __setitem__(self, key: Any, values: Array) -> None:
        self.source[key] = values


def recognise(value: Any, name: str) -> Stored | None:
    if is_a(value, "h5py", "Dataset"):
        array = _of_h5py(value, name)
    elif is_a(value, "zarr", "Array"):
        array = _of_zarr(value, name)
    elif is_a(value, "netCDF4", "Variable"):
        array = _of_netcdf(value, name)
    elif _slices(value):
        array = Stored(value, name, tuple(value.shape), value.dtype, _regular_chunks(value))
    else:
        return None
    check_type(array.dtype, name, f"pass {name}[...]")
    return array


def _slices(value: Any) -> bool:
    return (
        isinstance(getattr(value, "dtype", None), np.dtype)
        and hasattr(value, "shape")
        and hasattr(value, "__getitem__")
        and not any(hasattr(type(value), name) for name in ("__array_interface__", "iloc", "nnz"))
    )


def _regular_chunks(value: Any) -> tuple[int, ...] | None:
    """They are only a hint, and Zarr raises if they are irregular."""
    with suppress(Exception):
        chunks = tuple(value.chunks)
        if len(chunks) == len(value.shape) and all(isinstance(size, int) for size in chunks):
            return chunks
    return None


def _of_h5py(dataset: Any, name: str) -> Stored:
    file = dataset.file
    array = Stored(dataset, name, dataset.shape or (), dataset.dtype, dataset.chunks, "h5py")
    array.read_only = file.mode == "r"
    if not (dataset.is_virtual or dataset.external):  # those keep their data somewhere else
        array.identity = dataset.id
        array.filename = os.path.realpath(file.filename) if os.path.exists(file.filename) else None
    return array


def _of_zarr(source: Any, name: str) -> Stored:
    array = Stored(source, name, source.shape, source.dtype, _regular_chunks(source), "zarr")
    array.read_only = source.read_only
    if is_a(source.store, "zarr.storage", "LocalStore"):
        array.filename = os.path.realpath(source.store.root / source.path)
        array.identity = array.filename
    return array


def _of_netcdf(variable: Any, name: str) -> Stored:
    # A packed variable gives slices of another type than it declares.
    dtype = np.asarray(variable[(slice(0, 1),) * variable.ndim]).dtype
    chunks = variable.chunking()
    chunks = tuple(chunks) if isinstance(chunks, list) else None
    array = Stored(variable, name, variable.shape, dtype, chunks, "netCDF4")
    group = variable.group()
    with suppress(ValueError):
        if os.path.exists(group.filepath()):
            array.filename = os.path.realpath(group.filepath())
            array.identity = array.filename, group.path, variable.name
    return array
