"""A checked call: what `gramsvd._input` hands over, and every source of rows serves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gramsvd._core.job import Found, Job
from gramsvd._matrix import BadEntry, Matrix
from gramsvd._types import Array, DType


def fit_k(job: Job, rows: int, columns: int, at_most: bool = False) -> Job:
    """An empty matrix gives empty factors, whatever `k` is."""
    if job.k is None or job.k <= (most := min(rows, columns)):
        return job
    if at_most or job.tolerances or not most:
        return replace(job, k=None)
    raise ValueError(
        f"k is {job.k}, and a {rows} x {columns} matrix has {most} singular values; pass a smaller "
        "k (rows of weight 0 do not count)"
    )


@dataclass(slots=True)
class InnerProduct:
    apply: Callable[[Array], Any]  # M times some columns
    diagonal: Array | None  # an operator has none
    slack: float  # how far from Hermitian it may be, in proportion


@dataclass(slots=True)
class Problem:
    job: Job
    a: Matrix
    dtype: DType
    threads: int | None = None
    progress: bool = False
    b: Matrix | None = None
    weights: Any = None  # float64; a Dask array only if a is one, and then chunked like it
    out: Matrix | None = None
    out_is_new: bool = False  # it is ours, and holds nothing yet
    overwrite: bool = False  # a may hold U or Q, and is fit to
    staged: bool = False  # out might share storage with the input, so it is written last
    full_matrices: bool = False
    at_most_k: bool = False  # fewer rows than job.k are no error
    is_batch: bool = False  # other calls bring more rows, so these need have no weight
    costly: bool = False  # the rows are dear to read again, even if they are in memory now
    flaw: BadEntry | None = None  # a bad weight, among rows that are only a part of the matrix
    weights_name: str = "weights"
    inner_product: InnerProduct | None = None
    by_columns: bool = False  # a new U is to be the transpose of a contiguous array

    def job_for(self, stored: int, weighted: int) -> Job:
        """The job, once the rows and those of nonzero weight are counted.

        For Dask and MPI that is only after the first pass.
        """
        job, n = self.job, self.a.columns
        if stored and not weighted and not self.is_batch:
            raise ValueError(
                f"every entry of {self.weights_name} is zero; at least one weight must be positive"
            )
        if self.full_matrices and job.vectors and not stored == weighted == n:
            side = max(stored, n)
            raise ValueError(
                f"full_matrices=True needs a {side} x {side} factor, and gramsvd computes only "
                "the thin SVD; pass full_matrices=False, or use scipy.linalg.svd"
            )
        return job if job.k is None else fit_k(job, weighted, n, self.at_most_k)

    def weighted_rows(self) -> int:
        """Of a matrix whose weights are at hand. For a stack, the fewest."""
        if self.weights is None:
            return self.a.rows
        return int(np.count_nonzero(self.weights, axis=-1).min(initial=self.a.rows))

    def tall_columns(self) -> int:
        return self.job.k or min(self.weighted_rows(), self.a.columns)

    def check_out(self, rows: int, columns: int) -> None:
        shape = (*self.a.stack, rows, columns)
        if self.out is not None and (*self.out.stack, self.out.rows, self.out.columns) != shape:
            hint = "; svdvals with the same tolerances counts the columns" * self.job.counts_late
            raise ValueError(
                f"out has shape {self.out.data.shape}, and the result has shape {shape}{hint}"
            )

    def destination(self, columns: int) -> Matrix:
        """Where U or Q goes: into `out`, over `a`, or into new memory."""
        if self.out is not None:
            if self.job.counts_late:
                self.check_out(self.a.rows, columns)
            return self.out
        if self.by_columns:
            shape = (*self.a.stack, columns, self.a.rows)
            return Matrix(np.empty(shape, self.dtype), "out", transposed=True)
        if self.overwrite:
            return Matrix(self.a.data[..., :columns], "out")
        return Matrix(np.empty((*self.a.stack, self.a.rows, columns), self.dtype), "out")

    def first_bad_entry(self, start: int = 0, stop: int | None = None) -> BadEntry:
        """Given that a pass met a number that is not finite in these rows, and none earlier."""
        weights = self.weights if isinstance(self.weights, np.ndarray) else None
        found = [side.find_bad_entry(start, stop, weights) for side in (self.a, self.b) if side]
        if entries := [entry for entry in found if entry]:
            return min(entries, key=lambda entry: (entry.stack_index, entry.row))
        if self.weights is not None or self.job.center or self.job.center_rows:
            raise OverflowError(
                f"{self.a.name} is too large for float64 once it is weighted or centred; scale it "
                "or the weights down"
            )
        raise RuntimeError(f"{self.a.name} changed while it was being read")


@dataclass(slots=True)
class Shared:
    """A problem whose rows are split across ranks.

    Each rank's own part is checked later, where an error can reach the other ranks.
    """

    comm: Any
    open_own: Callable[[], Problem]


@dataclass(slots=True)
class Answer:
    problem: Problem
    found: Found
    tall: Any = None  # U or Q


def nonzero_rows(weights: Array | None) -> Array | None:
    """The indices of the rows that have weight, unless that is all of them."""
    return None if weights is None or weights.all() else np.flatnonzero(weights)
