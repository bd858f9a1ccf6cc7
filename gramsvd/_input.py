"""Anything a user passes becomes an array that the core can read, or a clear error."""

import operator
import sys
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from gramsvd._core.runtime import MAX_COLUMNS
from gramsvd._types import Array, DType


@dataclass(slots=True)
class Request:
    """The arguments of a call that say where its rows are and how to go through them."""

    a: Any
    b: Any = None
    out: Any = None
    overwrite_a: bool = False
    threads: int | None = None
    comm: Any = None
    progress: bool = False

    def check(self, makes_tall_factor: bool) -> None:
        self.threads = positive_count(self.threads, "threads")
        if self.threads is not None:
            self.threads = min(self.threads, 2**16)
        if self.out is not None and not makes_tall_factor:
            raise ValueError("out receives U or Q, and this call computes neither; leave it out")


def positive_count(value: Any, name: str) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer or None, not {value!r}")
    if value < 1:
        raise ValueError(f"{name} must be at least 1, not {value}")
    return operator.index(value)


def is_dask(value: Any) -> bool:
    return hasattr(type(value), "__dask_graph__") and value.__dask_graph__() is not None


def is_sliceable(value: Any) -> bool:
    """Whether this array stays where it is until it is sliced, as h5py's and Zarr's do."""
    return (
        isinstance(getattr(value, "dtype", None), np.dtype)
        and hasattr(value, "shape")
        and hasattr(value, "__getitem__")
        and not any(hasattr(type(value), name) for name in ("__array_interface__", "iloc", "nnz"))
    )


def is_on_disk(array: Any) -> bool:
    return not isinstance(array, np.ndarray) or getattr(array, "filename", None) is not None


def as_array(value: Any, name: str) -> Any:
    """A NumPy array of numbers, or a sliceable one. Neither is copied."""
    if type(value) not in (np.ndarray, np.memmap) and not is_sliceable(value):
        value = _convert(value, name)
    if value.dtype.kind == "O":
        value = _from_objects(np.asarray(value), name)
    check_type(value.dtype, name)
    return value


def _convert(value: Any, name: str) -> Array:
    sparse = sys.modules.get("scipy.sparse")
    if sparse and sparse.issparse(value):
        raise TypeError(
            f"{name} is a sparse matrix, and gramsvd needs a dense one; pass {name}.toarray(), or "
            "give dense blocks of its rows to Gram.update"
        )
    if np.ma.isMaskedArray(value) and np.ma.is_masked(value):
        raise ValueError(
            f"{name} has masked entries; fill them with {name}.filled(value), or drop their rows "
            "with numpy.ma.compress_rows"
        )
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from None


def _from_objects(array: Array, name: str) -> Array:
    """A table whose columns differ in type arrives as Python objects."""
    kinds = set(map(type, array.flat))
    if not any(issubclass(kind, str | bytes) for kind in kinds):
        is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
        try:
            return array.astype(complex if is_complex else float)
        except (TypeError, ValueError):
            pass
    found = ", ".join(sorted(kind.__name__ for kind in kinds))
    raise TypeError(
        f"{name} holds objects that are not all numbers ({found}); convert strings and fill "
        "missing entries first"
    )


def check_type(dtype: DType, name: str) -> None:
    if dtype.kind not in "biufc":
        found = "strings" if dtype.kind in "SUT" else f"entries of type {dtype}"
        raise TypeError(f"{name} holds {found}, not numbers; convert it with astype(float) first")
    if dtype.itemsize > (16 if dtype.kind == "c" else 8):
        raise TypeError(
            f"{name} is of type {dtype}, which is wider than gramsvd computes in; convert it to "
            "float64 or complex128 first"
        )


@cache
def working_type(*dtypes: DType) -> DType:
    each = (np.float64 if dtype.kind in "biu" else dtype for dtype in dtypes)
    return np.dtype(np.result_type(np.float32, *each).name)


@cache
def real_type(dtype: DType) -> DType:
    return np.finfo(dtype).dtype


def check_dimensions(shape: tuple[int, ...], name: str, stacks: bool = False) -> None:
    if len(shape) < 2:
        raise np.linalg.LinAlgError(
            f"{name} is {len(shape)}-dimensional, and must be two-dimensional; reshape a single "
            "column to (-1, 1), or a single row to (1, -1)"
        )
    if len(shape) > 2 and not stacks:
        raise np.linalg.LinAlgError(
            f"{name} is {len(shape)}-dimensional, and must be two-dimensional here; pass the "
            "matrices of a stack one at a time"
        )


def check_columns(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"the short side of the matrix is {columns}, and gramsvd's limit is {MAX_COLUMNS}; "
            "use scipy.linalg for a matrix this far from thin"
        )


def check_right_side(shape: tuple[int, ...], rows: int | None) -> None:
    """`rows` is how many a has, if that is known."""
    if len(shape) not in (1, 2):
        raise np.linalg.LinAlgError(f"b is {len(shape)}-dimensional; pass a vector or a matrix")
    if rows is not None and shape[0] != rows:
        raise np.linalg.LinAlgError(f"a has {rows} rows and b has {shape[0]}; they must agree")
