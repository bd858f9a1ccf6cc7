"""The user's own matrix, read from a file by the library that owns its format."""

from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from gramsvd._types import Array
from gramsvd.bench import text_table
from gramsvd.bench.text_cells import TableError

CONVERT = "save the matrix with numpy.save"


def _the_matrix(arrays: Mapping[str, Any]) -> Any:
    """MATLAB keeps scalars and vectors in two dimensions, so those come second."""
    flat = [name for name, x in arrays.items() if len(getattr(x, "shape", None) or ()) == 2]
    names = [name for name in flat if min(arrays[name].shape) > 1] or flat
    if len(names) != 1:
        raise ValueError(f"it holds {len(names)} matrices ({', '.join(names) or 'none'}), not one")
    return arrays[names[0]]


def _npy(path: Path) -> Any:
    try:
        return np.lib.format.open_memmap(path, "r")
    except ValueError as error:
        if "mmap length" in str(error) or "EOF" in str(error):
            raise ValueError("it is cut short") from None
        raise


def _npz(path: Path) -> Any:
    with open(path, "rb") as file, np.load(file) as arrays:
        if {"[Content_Types].xml", "mimetype"} & arrays.keys():
            raise TableError("it is a workbook; export the sheet as CSV")
        sparse = {"format", "shape", "data"} <= arrays.keys()
        return scipy.sparse.load_npz(path) if sparse else _the_matrix(dict(arrays))


def _hdf5(path: Path) -> Any:
    if not find_spec("h5py"):
        raise ValueError("h5py is not installed")
    with import_module("h5py").File(path) as file:
        arrays: dict[str, Any] = {}
        file.visititems(arrays.__setitem__)
        return _the_matrix(arrays)[()]


def _mat(path: Path) -> Any:
    if scipy.io.matlab.matfile_version(path)[0] == 2:  # MATLAB 7.3: HDF5, by columns
        return _hdf5(path).T
    return _the_matrix(scipy.io.loadmat(path))


def _reader(path: Path) -> Callable[[Path], Any]:
    with open(path, "rb") as file:
        start = file.read(16)
    marks: dict[bytes, Callable[[Path], Any]] = {
        b"\x93NUMPY": _npy,
        b"PK": _npz,
        b"\x89HDF": _hdf5,
        b"MATLAB": _mat,
        b"%%MatrixMarket": scipy.io.mmread,
    }
    suffixes = {".mat": _mat} | dict.fromkeys([".csv", ".tsv", ".txt"], text_table.read)
    for mark, reader in marks.items():
        if start.startswith(mark):
            return reader
    if path.suffix.lower() not in suffixes:
        known = ".npz, .csv, .tsv, .txt, .mat, .mtx or .h5"
        raise ValueError(f"{path} is not a .npy file, nor {known}; {CONVERT}")
    return suffixes[path.suffix.lower()]


def _first(bad: Array) -> tuple[int, int]:
    return divmod(int(bad.argmax()), bad.shape[1])


def _working_type(stored: np.dtype[Any]) -> np.dtype[Any]:
    return np.result_type(stored, np.float32 if stored.kind in "fc" else np.float64)


def load(path: Path, dtype: str | None, note: Callable[[str], None] | None = None) -> Array:
    """The matrix as a dense, finite and tall array. `note` is told what was read and skipped."""
    reader = _reader(path)
    try:
        a, remarks = reader(path) if reader is text_table.read else (reader(path), [])
        a = a.toarray() if hasattr(a, "toarray") else np.asarray(a)
    except TableError as error:
        raise ValueError(f"{path} cannot be read: {error}, or {CONVERT}") from None
    except Exception as error:  # each reader has its own errors for a damaged file
        reason = " ".join(str(error).split()).rstrip(".")
        raise ValueError(f"{path} cannot be read: {reason}; {CONVERT}") from None
    if a.ndim != 2 or a.dtype.kind not in "biufc":
        raise ValueError(f"{path} holds no matrix of numbers: it is {a.ndim}-D, of type {a.dtype}")
    if not a.size:
        raise ValueError(f"{path} holds an empty matrix")
    if dtype and not np.can_cast(a.dtype, dtype, "same_kind"):
        raise ValueError(f"{path} is of type {a.dtype}, which {dtype} cannot hold")
    if not np.isfinite(a).all():
        i, j = _first(~np.isfinite(a))
        raise ValueError(f"{path}: a[{i}, {j}] is {a[i, j]}; remove or fill such entries first")
    kind = np.dtype(dtype or _working_type(a.dtype))
    if np.finfo(kind).bits > 64:
        raise ValueError(f"{path} is of type {a.dtype}; choose a narrower one with --dtype")
    with np.errstate(over="ignore"):
        cast = np.array(a, kind)
    if not np.isfinite(cast).all():
        i, j = _first(~np.isfinite(cast))
        raise ValueError(
            f"{path}: a[{i}, {j}] is {a[i, j]:.3g}, too large for {kind}; "
            "scale the matrix, or choose a wider --dtype"
        )
    m, n = a.shape
    if note:
        shape = f"read {m} x {n} from {path}" + ("" if m >= n else " and transposed it")
        note("; ".join([shape, *remarks]))
    return cast if m >= n else cast.T
