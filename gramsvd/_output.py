"""Where U or Q goes: into `out`, over `a`, or into new memory."""

import mmap
import os
from typing import Any

import numpy as np

from gramsvd._input import is_dask, is_sliceable
from gramsvd._types import Array, DType


def destination(a: Any, columns: int, dtype: DType, out: Any, overwrite_a: bool) -> Any:
    shape = (*a.shape[:-1], columns)
    if out is not None:
        check_out(out, shape, dtype)
        _check_apart(out, a, overwrite_a)
        return out
    if overwrite_a and isinstance(a, np.ndarray) and a.dtype == dtype and _can_hold_result(a):
        return a[..., :columns]
    return np.empty(shape, dtype)


def check_out(out: Any, shape: tuple[int, ...], dtype: DType) -> None:
    stored = is_sliceable(out) and hasattr(out, "__setitem__") and not is_dask(out)
    if not stored and (not isinstance(out, np.ndarray) or np.ma.isMaskedArray(out)):
        raise TypeError(
            "out must be a NumPy array, a memory map, an h5py dataset or a Zarr array, not "
            f"{type(out).__name__}"
        )
    if tuple(out.shape) != shape:
        raise ValueError(f"out has shape {tuple(out.shape)}, and the result has shape {shape}")
    if out.dtype.name != dtype.name:
        raise TypeError(f"out is of type {out.dtype}, and the result is of type {dtype}")
    if _is_read_only(out):
        raise ValueError("out is read-only; pass an array that can be written")
    if not stored and _overlaps_itself(out):
        raise ValueError("entries of out share memory with each other; pass a plain array")


def _can_hold_result(a: Array) -> bool:
    return a.flags.writeable and a.flags.aligned and not _overlaps_itself(a)


def _is_read_only(out: Any) -> bool:
    if isinstance(out, np.ndarray):
        return not out.flags.writeable
    h5py_mode = getattr(getattr(out, "file", None), "mode", None)
    return h5py_mode == "r" or bool(getattr(out, "read_only", False))


def _overlaps_itself(array: Array) -> bool:
    extent = array.itemsize
    for stride, length in sorted(zip(map(abs, array.strides), array.shape, strict=True)):
        if length > 1 and stride < extent:
            return array.size > 0
        extent += stride * (length - 1)
    return False


def _check_apart(out: Any, a: Any, overwrite_a: bool) -> None:
    if isinstance(out, np.ndarray) and isinstance(a, np.ndarray):
        gap = _gap_if_overlapping(out, a)
        if gap is None:
            return
        # Each row of the result may replace the row of a that it is made from, and no other.
        in_step = gap == 0 and (out.strides, out.dtype) == (a.strides, a.dtype)
    elif out is a or (_location(out) is not None and _location(out) == _location(a)):
        in_step = True
    else:
        return
    if not (in_step and overwrite_a):
        raise ValueError(
            "out overlaps a; pass separate memory, or a itself together with overwrite_a=True"
        )


def _location(array: Any) -> Any:
    """What two handles to one Zarr array or one h5py dataset have in common."""
    return str(array.store_path) if hasattr(array, "store_path") else getattr(array, "id", None)


def _gap_if_overlapping(x: Array, y: Array) -> int | None:
    """The bytes from y's first entry to x's, if the two may share memory or a part of a file."""
    try:
        if np.shares_memory(x, y, max_work=100_000):  # type: ignore[arg-type]
            return x.ctypes.data - y.ctypes.data
    except np.exceptions.TooHardError:
        return x.ctypes.data - y.ctypes.data
    x_map, y_map = _mapping(x), _mapping(y)
    if x_map is None or y_map is None or x_map is y_map or not _same_file(x_map, y_map):
        return None
    x_at = x.ctypes.data - x_map.ctypes.data + x_map.offset
    y_at = y.ctypes.data - y_map.ctypes.data + y_map.offset
    (x_low, x_high), (y_low, y_high) = _reach(x, x_at), _reach(y, y_at)
    return x_at - y_at if x_low < y_high and y_low < x_high else None


def _mapping(array: Any) -> Any:
    """The memory map that this array is a view of, if any."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array if isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap) else None


def _same_file(x: Any, y: Any) -> bool:
    try:
        return bool(x.filename and y.filename) and os.path.samefile(x.filename, y.filename)
    except OSError:
        return x.filename == y.filename


def _reach(array: Array, first: int) -> tuple[int, int]:
    spans = [stride * (n - 1) for stride, n in zip(array.strides, array.shape, strict=True)]
    low = first + sum(span for span in spans if span < 0)
    return low, low + sum(map(abs, spans)) + array.itemsize
