"""Short names for annotations, and the types that results have."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
DType: TypeAlias = np.dtype[Any]


@cache
def working_type(*dtypes: DType) -> DType:
    """The type of the results, for input of these types."""
    each = (np.float64 if dtype.kind in "biu" else dtype for dtype in dtypes)
    return np.dtype(np.result_type(np.float32, *each).name)


@cache
def real_type(dtype: DType) -> DType:
    return np.finfo(dtype).dtype


def narrowed(x: Array, dtype: DType) -> Array:
    """A result that was computed in double precision, in its own type."""
    with np.errstate(over="ignore", under="ignore"):
        narrow = np.ascontiguousarray(x, dtype)
    if np.isinf(narrow).any():
        raise OverflowError(f"a result is too large for {narrow.dtype}; scale the input down")
    return narrow
