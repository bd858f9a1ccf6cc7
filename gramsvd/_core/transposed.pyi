from typing import Any

from gramsvd._core.passes import Product, Sparse
from gramsvd._types import Array, DType

def standardized(
    features: Array | Sparse,
    weights: Array | None,
    center: bool,
    scale: bool,
    threads: int | None,
    only_moments: bool = False,
) -> tuple[Any, Array | None, Array | None]: ...
def rank(s: Array, dtype: DType, columns: int) -> int: ...
def solving(
    product: Product,
    s: Array,
    vh: Array,
    count: int,
    ridge: Array,
    sides: Array,
    threads: int | None,
) -> Product: ...
