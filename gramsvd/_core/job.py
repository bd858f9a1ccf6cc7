"""What is asked of the plan, what it asks in turn, and what it finds. All of it pickles."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from gramsvd._core.passes import Product, Request
from gramsvd._results import Info
from gramsvd._types import Array

METHODS = ("auto", "jacobi", "gejsv", "cholesky", "eigh")
# The rows of `Found.figures`.
SPREAD, INTERCEPT_ERROR, R_SQUARED = range(3)
REAL_MEAN, IMAGINARY_MEAN, FIT_FIGURES = slice(3, 5), slice(5, 7), 7  # each mean has two words


class Tolerances(NamedTuple):
    """Each is None, or a number that is not negative."""

    rtol: float | None = None
    atol: float | None = None
    max_error: float | None = None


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
    center_rows: bool = False  # each by its own mean; `scale` is then of the rows too
    column_factors: Array | None = None  # they multiply the columns, after all else
    tolerances: Tolerances | None = None
    fraction: float = 0.0  # keep the fewest triplets whose squares exceed this share
    rest: bool = False  # whether Found.summary is wanted, and Found.rest in full precision
    rcond: float | None = None  # None, or between 0 and 1
    ridge: Any = 0.0  # a float, or a tuple with one for each right-hand side
    errors: str = "classical"  # the core does not read it, but ranks must agree on it
    inference: bool = False  # whether Found.factor is wanted
    basis: bool = False  # whether Found.basis and Found.c are
    residuals: bool = True  # whether lstsq reports them, which it cannot if they overflow
    tall_if_free: bool = False  # whether U is wanted if the check of the triplets makes it anyway
    targets: int = 0  # for the lstsq of a Gram: how many of the last columns are b

    @property
    def row_change(self) -> int:
        """What the passes do to each row: 0 for nothing, 1 to centre it, 2 to scale it too."""
        return 1 + self.scale if self.center_rows else 0

    @property
    def counts_late(self) -> bool:
        """Whether only the values themselves say how many triplets there are."""
        return bool(self.fraction or self.tolerances)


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
    norm: Any = 0.0  # the 2-norm of all the singular values
    rest: Any = 0.0  # and of those that are not in s
    x: Array | None = None  # (n, p)
    residuals: Array | None = None  # (p,), or empty where NumPy's is
    rank: Any = 0  # of the least-squares solution
    intercept: Array | None = None  # (p,)
    standard_errors: Array | None = None  # (n, p), NaN where undefined
    figures: Array | None = None  # (FIT_FIGURES, p)
    # Q = (A - mean) factor^H is an orthonormal basis for the fit, which is Q c before any ridge.
    factor: Array | None = None  # its last column is for the intercept
    basis: Product | None = None  # it makes Q, which with a ridge is U
    c: Array | None = None
    weak_columns: tuple[int, ...] = ()  # those of a direction that may be only rounding
    weak_rcond: float = 0.0  # the rcond that would drop it
    free_u: Array | None = None  # see Job.tall_if_free
    summary: Any = None  # the most precise Summary of one matrix, with Job.rest
