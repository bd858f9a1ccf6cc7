from collections.abc import Callable

from gramsvd._core.passes import Product, Summary
from gramsvd._results import Info
from gramsvd._types import Array, DType

METHODS: dict[str, int]

def whole_svd(
    a: Array,
    dtype: DType,
    u: Array | None,
    u_is_new: bool,
    s: Array,
    vh: Array | None,
    threads: int | None,
) -> Info: ...
def svd(
    summary: Summary,
    final: bool,
    head: Array | None,
    s: Array,
    vh: Array | None,
    threads: int | None,
) -> tuple[Product | None, Info]: ...
def qr(
    summary: Summary, head: Array | None, r: Array, threads: int | None
) -> tuple[Product | None, Info]: ...
def lstsq(
    summary: Summary, rcond: float | None, x: Array, residuals: Array, s: Array, threads: int | None
) -> tuple[int, Info]: ...
def polish(summary: Summary, threads: int | None) -> tuple[Product, Info]: ...
def paper_is_precise(method: str, dtype: DType) -> bool: ...
def paper_svd(
    summary: Summary,
    method: str,
    solve: Callable[[Array, Array], tuple[Array, Array]],
    with_product: bool,
    s: Array,
    vh: Array,
    threads: int | None,
) -> tuple[Product | None, Info]: ...
def paper_qr(
    summary: Summary, with_product: bool, r: Array, threads: int | None
) -> tuple[Product | None, Info]: ...
def two_sided_jacobi(gram: Array) -> tuple[Array, Array]: ...
def fix_signs(vh: Array, u: Array | None) -> None: ...
