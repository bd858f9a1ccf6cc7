"""The SVD of columns that arrive one after another. docs/analysis.md has the argument.

The columns so far are A = Y V^H + E, where V is orthonormal, E V = 0, and Y is U S. New columns B
wait beside Y. A merge takes the SVD of X = [Y B], and with its leading right vectors W makes

    Y' = X W,    V' = diag(V, I) W.

What it leaves out is orthogonal to E, so the squares of the discarded singular values add up to
the square of the error. All of this is in double precision, and a result is rounded once.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gramsvd._core import passes, policy
from gramsvd._core.job import AnyJob, QrJob, SvdJob, Tolerances
from gramsvd._core.plan import fix_signs
from gramsvd._core.results import Svd
from gramsvd._core.runtime import MAX_COLUMNS
from gramsvd._drivers import helmert
from gramsvd._drivers.inner_product import solve_in_product
from gramsvd._drivers.solve import solve
from gramsvd._matrix import Matrix
from gramsvd._rows.source import Source
from gramsvd._types import Array, DType, narrowed, real_type, working_type

DOUBLE = np.dtype(np.float64)
# Speed only. Merging b columns into r modes costs (r + b)^2, which for each column is least at
# b = r. With few modes, this many columns wait, to share the fixed cost of a merge.
LEAST_WAITING = 32


@dataclass
class SnapshotsJob(AnyJob[Svd]):
    """Under MPI, the ranks must agree on every field."""

    goal = "Snapshots"
    max_error: float | None = None
    k: int | None = None
    center: bool = False
    call: str = ""  # the name of the method that is running


@dataclass(frozen=True)
class Stream:
    """All that is kept of the snapshots so far.

    A step makes a new stream, and writes only into the spare columns of the old one. So the old one
    is still good if the step fails.
    """

    dtype: DType  # of the results
    columns: Array  # Y, then B, then spare columns, in Fortran order
    filled: int  # how many columns Y and B have
    count: int  # of the snapshots
    values: Array  # S
    rotations: tuple[Array, ...]  # W^H of each merge, from which V is multiplied out when wanted
    discarded: float  # the Frobenius norm of E
    mean: helmert.Mean | None

    @classmethod
    def empty(cls, points: int, dtype: DType, center: bool) -> "Stream":
        columns = with_room(points, 0, dtype)
        mean = helmert.Mean(*np.zeros((2, points), columns.dtype)) if center else None
        return cls(dtype, columns, 0, 0, np.empty(0), (), 0.0, mean)

    @property
    def modes(self) -> Array:
        return self.columns[:, : len(self.values)]

    @property
    def held(self) -> Array:
        return self.columns[:, : self.filled]


def with_room(points: int, modes: int, dtype: DType, waiting: int = 0) -> Array:
    """New memory for so many modes, and for the snapshots of the next merge."""
    if modes + waiting >= MAX_COLUMNS:
        raise ValueError(
            f"the snapshots need {modes} modes, and a merge can hold only {MAX_COLUMNS} columns; "
            "pass a larger max_error, or a k"
        )
    width = min(modes + max(modes, LEAST_WAITING, waiting + 1), MAX_COLUMNS)
    return np.empty((points, width), working_type(dtype, DOUBLE), order="F")


def factor(job: SvdJob, rows: Source, columns: Array) -> Svd:
    """The SVD of some columns, with the weights or the inner product of `rows`."""
    driver = solve if rows.inner_product is None else solve_in_product
    return driver(job, replace(rows, a=Matrix(columns, rows.a.name), dtype=columns.dtype))


def append(job: SnapshotsJob, stream: Stream, rows: Source) -> Stream:
    """The stream with the columns of `rows` too. Merges fall at the same places in any batches."""
    stream, batch = _widened(stream, rows.dtype), rows.a.read()
    while size := min(batch.shape[1], stream.columns.shape[1] - stream.filled):
        new, mean = stream.columns[:, stream.filled : stream.filled + size], stream.mean
        new[...], batch = batch[:, :size], batch[:, size:]
        if Matrix(new).find_bad_entry(weights=rows.weights):
            raise rows.first_bad_entry(centered=False).error()
        if mean is not None:
            mean = helmert.to_contrasts(new, mean, stream.count)
        stream = replace(stream, filled=stream.filled + size, count=stream.count + size, mean=mean)
        if stream.filled == stream.columns.shape[1]:
            stream = _merged(job, stream, rows, last=False)[0]
    return stream


def _widened(stream: Stream, dtype: DType) -> Stream:
    if dtype == stream.dtype:
        return stream
    dtype = working_type(stream.dtype, dtype)
    if dtype.kind == stream.dtype.kind:
        return replace(stream, dtype=dtype)
    columns = np.empty_like(stream.columns, np.complex128)
    columns[:, : stream.filled] = stream.held
    return replace(stream, dtype=dtype, columns=columns)


class _Cut(NamedTuple):
    """Where a merge cuts its singular values, and the norms that follow."""

    modes: int
    norm: float  # of all the snapshots
    discarded: float  # by this merge and the earlier ones


def _cut(job: SnapshotsJob, stream: Stream, values: Array, last: bool) -> _Cut:
    # Entry i is the norm of the values from i on. No square is formed, since it might overflow.
    with np.errstate(over="ignore", under="ignore"):
        tails = np.append(np.hypot.accumulate(values[::-1])[::-1], 0.0)
    modes, norm = len(values), math.hypot(tails[0], stream.discarded)
    if math.isinf(norm):
        raise OverflowError("the norm of the snapshots is too large for float64; scale them down")
    if job.max_error is not None and norm:
        fresh = (stream.filled - len(stream.values)) / stream.count
        share = policy.merge_allowance(job.max_error, stream.discarded / norm, fresh, last=last)
        modes = int(np.count_nonzero(tails / norm > share))
    if job.k is not None and job.k < modes:
        modes = min(modes, job.k if last else policy.merge_modes(job.k))
    return _Cut(modes, norm, math.hypot(tails[modes], stream.discarded))


def _merged(job: SnapshotsJob, stream: Stream, rows: Source, last: bool) -> tuple[Stream, Svd]:
    """The stream with no column waiting, and the SVD of X with the norm of all the snapshots."""
    # With k alone, as in `svd`, a value of zero has its vectors too.
    nonzero = None if job.max_error is None else Tolerances(rtol=0.0)
    found = factor(SvdJob(tolerances=nonzero), rows, stream.held)
    modes, found.norm, discarded = rows.once(partial(_cut, job, stream, found.s, last))
    rotation, columns = found.vh[:modes].copy(), with_room(rows.a.rows, modes, stream.dtype)
    passes.project(stream.held, rotation, None, None, None, columns[:, :modes], rows.threads)
    merged = replace(
        stream,
        columns=columns,
        filled=modes,
        values=found.s[:modes],
        rotations=(*stream.rotations, rotation),
        discarded=discarded,
        mean=stream.mean and stream.mean.settled(),
    )
    return merged, found


def finish(job: SnapshotsJob, stream: Stream, rows: Source) -> Svd:
    """The SVD of the snapshots so far. The stream does not change."""
    merged, of_all = _merged(job, stream, rows, last=True)
    # The columns of Y are orthogonal only to within rounding errors of the size of the first.
    result = factor(SvdJob(tall=True), rows, merged.modes)
    vh = rows.once(partial(_right_vectors, merged, result.vh, rows.threads))
    u = narrowed(result.tall, stream.dtype)
    fix_signs(vh, u, rows.threads)
    bound = 0.0
    if len(nonzero := result.s[result.s > 0]):
        least, spent = nonzero[-1] / of_all.norm, stream.discarded / of_all.norm
        bound = policy.merged_value_bound(stream.dtype, len(merged.rotations), least, spent)
    return replace(
        result,
        info=replace(of_all.info, error_bound=bound + result.info.error_bound, passes=1),
        tall=u,
        s=narrowed(result.s, real_type(stream.dtype)),
        vh=vh,
        mean=merged.mean.high.astype(merged.columns.dtype) if merged.mean else result.mean,
        norm=of_all.norm,
        discarded=merged.discarded,
    )


def _right_vectors(stream: Stream, left: Array, threads: int | None) -> Array:
    """`left` times V^H, multiplied out from the last merge back to the first."""
    pieces = []
    for j in reversed(range(len(stream.rotations))):
        earlier_modes = len(stream.rotations[j - 1]) if j else 0
        left, piece = np.hsplit(left @ stream.rotations[j], [earlier_modes])
        pieces.append(piece)
    vh = np.hstack(pieces[::-1])
    if stream.mean is not None:
        vh = helmert.from_contrasts(vh)
    # The roundings of many merges have left the rows a little short of orthonormal.
    q = solve(QrJob(tall=True), Source(Matrix(vh.T), vh.dtype, threads)).tall
    return narrowed(q.T, stream.dtype)


def has_same_product(stream: Stream, rows: Source) -> bool:
    """Whether the inner product of `rows` gives the modes the singular values that they had."""
    if rows.inner_product is None or not len(stream.values):
        return True
    values = factor(SvdJob(vectors=False), rows, _widened(stream, rows.dtype).modes).s
    return bool(abs(values - stream.values).max() <= rows.inner_product.slack * stream.values[0])
