"""What is asked of the plan, what it asks in turn, and what it finds. All of it pickles."""

from dataclasses import dataclass
from typing import Any, Literal

from gramsvd._core.passes import Product, Request
from gramsvd._results import Info
from gramsvd._types import Array

METHODS = ("auto", "jacobi", "gejsv", "cholesky", "eigh")


@dataclass(slots=True)
class Job:
    """The core does not validate it; `gramsvd._input` has done so."""

    goal: Literal["svd", "qr", "lstsq"] = "svd"
    method: str = "auto"
    k: int | None = None  # the leading triplets; None is all
    vectors: bool = True  # whether Vh is wanted
    tall: bool = False  # whether U or Q is wanted
    center: bool = False  # also the intercept of lstsq
    scale: bool = False
    fraction: float = 0.0  # keep the fewest triplets whose squares exceed this share
    rest: bool = False  # whether Found.rest and Found.summary are wanted
    rcond: float | None = None  # None, or between 0 and 1
    ridge: float = 0.0
    residuals: bool = True  # whether lstsq reports them, which it cannot if they overflow
    targets: int = 0  # for the lstsq of a Gram: how many of the last columns are b


@dataclass(slots=True)
class Step:
    """First apply the product, if any. Then, if there is a request, make that pass and advance."""

    product: Product | None  # it turns the current rows into U's, which are current from then on
    request: Request | None
    centered: bool = False
    with_head: bool = False
    weightless: Product | None = None  # takes the place of the product, for rows of weight 0


@dataclass(slots=True)
class Found:
    """For a stack, every array has the stack's leading axes."""

    info: Info
    rows: int = 0  # those of nonzero weight
    weight: float = 0.0  # their total
    s: Array | None = None
    vh: Array | None = None
    r: Array | None = None
    mean: Array | None = None  # in double precision, as is scale
    scale: Array | None = None
    rest: float = 0.0  # the 2-norm of the singular values that are not in s
    x: Array | None = None  # (n, p)
    residuals: Array | None = None  # (p,), or empty where NumPy's is
    rank: int = 0  # of the least-squares solution
    intercept: Array | None = None  # (p,)
    standard_errors: Array | None = None  # (n, p), NaN where undefined
    weak_columns: tuple[int, ...] = ()  # those of a direction that may be only rounding
    weak_rcond: float = 0.0  # the rcond that would drop it
    summary: Any = None  # the most precise Summary of one matrix, with Job.rest
