from gramsvd._results import Info
from gramsvd._types import Array, DType

LEAST_DEFINITE: float
MOST_SKEW: float
EXACT_FIT: float
LEAST_VARIANCE_SHARE: float

def hermitian_slack(dtype: DType) -> float: ...
def inner_qr_bound(dtype: DType, n: int, of_product: float, first: Info) -> float: ...
def inner_svd_bound(
    dtype: DType, n: int, of_product: float, first: Info, second: Info, s: Array
) -> float: ...
