"""What an estimator remembers of its rows, so that it can take more."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse

from gramsvd import _rows
from gramsvd._core.job import Found, Job
from gramsvd._core.passes import Summary
from gramsvd._core.runtime import copied
from gramsvd._gram import Gram
from gramsvd._input import Names, describe, open_matrix
from gramsvd._matrix import Matrix
from gramsvd._rows import wide
from gramsvd._rows.part import PairwiseSum
from gramsvd._rows.problem import Problem, fit_k, nonzero_rows
from gramsvd._rows.serve import factor
from gramsvd._rows.sparse import densified
from gramsvd._types import Array

NAMES = Names("X", "y", "sample_weight")
# With more columns than this and than rows, the rows are cheaper to keep than their summary.
MAX_SUMMARY_COLUMNS = {"svd": 256, "lstsq": wide.MAX_SUMMARY_COLUMNS}

Batch = tuple[Any, Array | None, Array | None]  # our own copies of X, y and the weights


@dataclass(frozen=True)
class History:
    """Either summaries or, while the rows are fewer than the columns, the rows themselves."""

    summaries: PairwiseSum[Summary] = field(default_factory=PairwiseSum)
    batches: tuple[Batch, ...] = ()

    @classmethod
    def of(cls, summary: Summary) -> "History":
        return cls(PairwiseSum[Summary]().plus(summary))

    @classmethod
    def start(cls, problem: Problem) -> tuple["History", Found]:
        """Solves a problem whose job asks for `rest`, and remembers its rows."""
        if cls().keeps_rows(problem.job, problem.a):
            seen = cls(batches=(_own_copy(problem),))
            if problem.a.labels is not None:  # the copy has none to name a bad entry by
                _check_finite(seen.batches[0], problem)
            return seen, seen.factor(problem.job)
        found = _rows.solve_by_rows(problem).found
        return cls.of(found.summary), found

    @property
    def rows(self) -> int:
        """Those of nonzero weight."""
        kept = (x.shape[0] if w is None else np.count_nonzero(w) for x, _, w in self.batches)
        return int(sum(kept)) + sum(summary.rows for _, summary in self.summaries.levels)

    def keeps_rows(self, job: Job, x: Matrix) -> bool:
        """Whether it would, after these."""
        rows = x.rows + sum(batch[0].shape[0] for batch in self.batches)
        return not self.summaries.levels and x.columns > max(MAX_SUMMARY_COLUMNS[job.goal], rows)

    def plus(self, problem: Problem) -> "History":
        if self.keeps_rows(problem.job, problem.a):
            batch = _own_copy(problem)
            _check_finite(batch, problem)
            return History(batches=(*self.batches, batch))
        total = self.summaries
        if self.batches:
            total = total.plus(_rows.summarize(self.problem(problem.job, "batch")))
        return History(total.plus(_rows.summarize(problem)))

    def problem(self, job: Job, part: str = "") -> Problem:
        """Of the rows that it keeps."""
        x, y, weights = self.batches[0]
        if len(self.batches) > 1:
            xs, ys, each = zip(*self.batches, strict=True)
            if any(map(scipy.sparse.issparse, xs)):
                x = scipy.sparse.vstack([scipy.sparse.csr_array(x) for x in xs], "csr")
            else:
                x = np.concatenate(xs)
            y = None if y is None else np.concatenate(ys)
            if any(w is not None for w in each):
                ones = [np.ones(rows.shape[0]) if w is None else w for rows, _, w in self.batches]
                weights = np.concatenate(ones)
        return describe(
            replace(job), x, b=y, weights=weights, at_most_k=True, names=NAMES, part=part
        )

    def factor(self, job: Job) -> Found:
        """`job.k` is an upper limit."""
        if self.batches:
            return _rows.solve(self.problem(job)).found
        summary = self.summaries.total()
        return factor(fit_k(job, summary.rows, summary.columns, at_most=True), summary)

    def variances(self) -> Array:
        """Of each column, as `numpy.var` has them."""
        if self.batches:
            job = Job(k=1, vectors=False, center=True, scale=True)
            scale, problem = self.factor(job).scale, self.problem(job)
            x = _with_weight(problem.a.read(), problem.weights)
            assert scale is not None
            varies = densified(x.max(axis=0)).ravel() != densified(x.min(axis=0)).ravel()
            return scale**2 * varies
        summary = self.summaries.total()
        return summary.sums_of_squares() / summary.weight[0]

    def largest(self) -> float:
        """About the largest magnitude among the latest rows."""
        if self.batches:
            x = _with_weight(*self.batches[-1][::2])
            return float(abs(x).max()) if x.size else 0.0
        summary = self.summaries.levels[-1][1]
        sizes = np.sqrt(abs(summary.gram[0].diagonal())) + abs(summary.means[0, : summary.columns])
        with np.errstate(over="ignore"):
            return float(np.ldexp(sizes, summary.exponent[: summary.columns]).max())

    def stored(self) -> Any:
        """What a pickle holds: nothing that depends on private classes or on the core's layout."""
        if not self.summaries.levels:
            return list(self.batches)
        summary = self.summaries.total()
        if summary.sides:
            return _fields(summary)
        gram = Gram(summary.centered)
        gram._absorb(summary)
        return gram

    @classmethod
    def restored(cls, stored: Any) -> "History":
        if isinstance(stored, Gram):
            return cls.of(stored._total())
        if isinstance(stored, dict):
            return cls.of(_summary(stored))
        return cls(
            batches=((stored, None, None),) if isinstance(stored, np.ndarray) else (*stored,)
        )


def _with_weight(x: Any, weights: Any) -> Any:
    if (kept := nonzero_rows(weights)) is None:
        return x
    return (x if isinstance(x, np.ndarray) else x.tocsr())[kept]


def _own_copy(problem: Problem) -> Batch:
    y, weights = None, None if problem.weights is None else np.array(problem.weights)
    if problem.b is not None:
        problem.b.check_finite(weights)  # here it still has the shape that the user gave it
        y = problem.b.read().astype(problem.dtype)
    x = problem.a.loaded().read()
    if isinstance(x, np.ndarray):
        return copied(x, problem.dtype, problem.threads), y, weights
    return x.astype(problem.dtype, copy=True), y, weights


def _check_finite(batch: Batch, problem: Problem) -> None:
    open_matrix(batch[0], NAMES).labelled(problem.a.labels).check_finite(batch[2])


def _arrays(summary: Summary) -> dict[str, Array]:
    return {name: getattr(summary, name) for name in ("exponent", "gram", "means", "squares")}


def _fields(summary: Summary) -> dict[str, Any]:
    """Of a real summary with right-hand sides."""
    sizes = summary.columns, summary.columns + summary.sides
    rest = summary.centered, summary.rows, summary.noise, summary.given_weight
    arrays = {name: array.copy() for name, array in _arrays(summary).items()}
    return {"arguments": (*sizes, summary.dtype, *rest), **arrays, "gram": np.tril(summary.gram)}


def _summary(fields: dict[str, Any]) -> Summary:
    summary = Summary(*fields["arguments"])
    for name, array in _arrays(summary).items():
        array[...] = fields[name]
    return summary
