"""What a PCA remembers of its rows, and the SVD of those rows minus their mean."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gramsvd._core.passes import Product, Summary
from gramsvd._dispatch import open_rows
from gramsvd._driver import run
from gramsvd._gram import Gram, column_means
from gramsvd._input import Request, working_type
from gramsvd._jobs import Factors, SvdJob
from gramsvd._matrix import Matrix
from gramsvd._results import Info
from gramsvd._svd import svd
from gramsvd._types import Array

# With more columns than this and than rows, the rows are cheaper to keep than their summary.
MAX_WIDE_SUMMARY = 256


@dataclass(frozen=True)
class Scatter:
    seen: Gram | Array
    rows: int
    mean: Array  # in float64
    s: Array
    vh: Array
    info: Info


@dataclass(slots=True)
class _KeepingJob(SvdJob):
    """Also hands back the summary that turned out to be precise enough."""

    def factor(self, summary: Summary, head: Array | None, threads: int | None) -> Factors:
        found = SvdJob.factor(self, summary, head, threads)
        found.small += (summary,)
        return found


def _is_wide(rows: int, columns: int) -> bool:
    return columns > MAX_WIDE_SUMMARY and rows < columns


def _own_copy(x: Any) -> Array:
    rows = np.array(x, working_type(x.dtype))
    Matrix(rows, "X").check_finite()
    return rows


def _of_rows(rows: Array) -> Scatter:
    # Taking a row away first is exact where the mean is large, so the rest does not cancel.
    centred = np.subtract(rows, rows[0], dtype=np.float64)
    rest = centred.mean(axis=0)
    centred -= rest
    _, s, vh = result = svd(centred)
    with np.errstate(over="ignore"):  # the estimator checks the range of all its attributes
        s, vh = s.astype(rows.dtype), vh.astype(rows.dtype, copy=False)
    result.info.error_bound += np.finfo(rows.dtype).eps / 2
    return Scatter(rows, len(rows), rows[0] + rest, s, vh, result.info)


def start(x: Any) -> Scatter:
    """Reads the rows a second time if a float64 summary is not enough."""
    if _is_wide(*x.shape):
        return _of_rows(_own_copy(x))
    found = run(_KeepingJob(centered=True), open_rows(Request(x), "X"))
    s, vh, summary = found.small
    gram = Gram(center=True)
    gram._absorb(summary)
    return Scatter(gram, summary.rows, column_means(summary), s, vh, found.info)


def extend(seen: Gram | Array | None, x: Any) -> Scatter:
    """Leaves `seen` as it was."""
    gram = Gram(center=True)
    if isinstance(seen, Gram):
        gram += seen
    elif _is_wide(x.shape[0] + (0 if seen is None else len(seen)), x.shape[1]):
        return _of_rows(_own_copy(x) if seen is None else np.concatenate([seen, _own_copy(x)]))
    elif seen is not None:
        gram.update(seen)
    gram._update(Request(x), "X")
    _, s, vh = result = gram.svd()
    return Scatter(gram, gram.n_rows, column_means(gram._total()), s, vh, result.info)


def project(x: Any, product: Product) -> Array:
    rows = open_rows(Request(x), "X")
    result = rows.multiply(product).result()
    # A bad entry spoils its whole row of the result, so the input needs no pass of its own.
    if not (result.size and np.isfinite([result.min(), result.max()]).all()):
        rows.a.check_finite()
        if result.size:
            raise OverflowError(f"a projection is too large for {result.dtype}; scale X down")
    return result
