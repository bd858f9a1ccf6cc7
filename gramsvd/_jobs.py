"""What to make of a summary. A job knows nothing of where the rows are, and can travel to them."""

import numbers
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gramsvd import _paper
from gramsvd._core import factor
from gramsvd._core.passes import Product, Summary
from gramsvd._input import positive_count, real_type
from gramsvd._results import Info
from gramsvd._types import Array, DType


@dataclass(slots=True)
class Factors:
    small: tuple[Any, ...]
    product: Product | None
    info: Info
    tall: Any = None  # U or Q, once the product has been applied


@dataclass(slots=True)
class Job:
    METHODS: ClassVar[tuple[str, ...]] = ("auto",)

    method: str = "auto"
    tall: bool = False  # whether U or Q is wanted
    precise: bool | None = None  # double-double; with None, the method or a sample decides
    centered: bool = False

    def check(self) -> None:
        if not isinstance(self.method, str) or self.method not in self.METHODS:
            choices = ", ".join(map(repr, self.METHODS))
            raise ValueError(f"method must be one of {choices}, not {self.method!r}")

    def precision(self, dtype: DType) -> bool | None:
        if self.method == "auto":
            return self.precise
        if dtype.kind == "c":
            raise ValueError(
                f'method="{self.method}" is for real matrices, and a is complex; use method="auto"'
            )
        return factor.paper_is_precise(self.method, dtype)

    def tall_columns(self, m: int, n: int) -> int:
        return min(m, n)

    def allocate(
        self, m: int, n: int, dtype: DType, stack: tuple[int, ...] = ()
    ) -> tuple[Any, ...]:
        """Arrays for the small results."""
        return ()

    def factor(self, summary: Summary, head: Array | None, threads: int | None) -> Factors:
        """`head` is the first min(m, n) rows, if U or Q is wanted."""
        raise NotImplementedError


@dataclass(slots=True)
class SvdJob(Job):
    METHODS: ClassVar[tuple[str, ...]] = ("auto", *factor.METHODS)

    vectors: bool = True  # whether Vh is wanted
    k: int | None = None
    full_matrices: bool = False
    final: bool = False  # the rows cannot be read again

    def check(self) -> None:
        Job.check(self)
        self.k = positive_count(self.k, "k")

    def tall_columns(self, m: int, n: int) -> int:
        if self.full_matrices and self.vectors and m != n:
            raise ValueError(
                f"full_matrices=True needs a {max(m, n)} x {max(m, n)} factor, and gramsvd "
                "computes only the thin SVD; pass full_matrices=False, or use scipy.linalg.svd"
            )
        if self.k is not None and self.k > min(m, n):
            raise ValueError(
                f"k is {self.k}, and a {m} x {n} matrix has {min(m, n)} singular values"
            )
        return self.k or min(m, n)

    def allocate(
        self, m: int, n: int, dtype: DType, stack: tuple[int, ...] = ()
    ) -> tuple[Any, ...]:
        k = self.tall_columns(m, n)
        vh = np.empty((*stack, k, n), dtype) if self.vectors else None
        return np.empty((*stack, k), real_type(dtype)), vh

    def factor(self, summary: Summary, head: Array | None, threads: int | None) -> Factors:
        s, vh = small = self.allocate(summary.rows, summary.columns, summary.dtype)
        if self.method == "auto" or not s.size:
            return Factors(small, *factor.svd(summary, self.final, head, s, vh, threads))
        if vh is None:
            vh = np.empty((s.size, summary.columns), summary.dtype)
        return Factors(small, *_paper.svd(summary, self.method, self.tall, s, vh, threads))


@dataclass(slots=True)
class QrJob(Job):
    METHODS: ClassVar[tuple[str, ...]] = ("auto", "cholesky")

    mode: str = "reduced"

    def check(self) -> None:
        Job.check(self)
        if self.mode not in ("reduced", "r"):
            raise ValueError(
                f"mode must be 'reduced' or 'r', not {self.mode!r}; gramsvd computes only the thin "
                "factorisation, and has no Householder reflectors to return"
            )

    def allocate(
        self, m: int, n: int, dtype: DType, stack: tuple[int, ...] = ()
    ) -> tuple[Any, ...]:
        return (np.empty((*stack, min(m, n), n), dtype),)

    def factor(self, summary: Summary, head: Array | None, threads: int | None) -> Factors:
        (r,) = small = self.allocate(summary.rows, summary.columns, summary.dtype)
        if self.method == "auto" or not r.size:
            return Factors(small, *factor.qr(summary, head, r, threads))
        return Factors(small, *_paper.qr(summary, self.tall, r, threads))


@dataclass(slots=True)
class LstsqJob(Job):
    rcond: Any = None

    def check(self) -> None:
        if self.rcond is None:
            return
        if not isinstance(self.rcond, numbers.Real):
            raise TypeError(f"rcond must be a real number or None, not {self.rcond!r}")
        if np.isnan(float(self.rcond)):
            raise ValueError("rcond is nan; pass a number or None")
        # NumPy always calls the float64 xGELSD, which puts its roundoff in place of these.
        self.rcond = float(self.rcond) if 0 < float(self.rcond) < 1 else 2.0**-53

    def factor(self, summary: Summary, head: Array | None, threads: int | None) -> Factors:
        m, n, real = summary.rows, summary.columns, real_type(summary.dtype)
        x = np.empty((n, summary.sides), summary.dtype)
        residuals, s = np.empty(summary.sides, real), np.empty(min(m, n), real)
        rank, info = factor.lstsq(summary, self.rcond, x, residuals, s, threads)
        return Factors((x, residuals if rank == n < m else residuals[:0], rank, s), None, info)


@dataclass(slots=True)
class PolishJob(Job):
    """Its product makes a nearly orthonormal U orthonormal."""

    precise: bool | None = True

    def factor(self, summary: Summary, head: Array | None, threads: int | None) -> Factors:
        return Factors((), *factor.polish(summary, threads))
