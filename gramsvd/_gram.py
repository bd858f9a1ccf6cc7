"""The one-pass accumulator."""

import os
import threading
from typing import Any, Self

import numpy as np

from gramsvd import _gram_file
from gramsvd._core.passes import Summary
from gramsvd._dispatch import open_rows
from gramsvd._input import Request, positive_count
from gramsvd._jobs import Job, SvdJob
from gramsvd._results import SVDResult, with_info
from gramsvd._rows.part import PairwiseSum, Part
from gramsvd._types import Array


def _as_complex(real: Summary) -> Summary:
    """The same rows with zero imaginary parts, which lie between the real columns."""
    n, dtype = 2 * real.columns, np.result_type(real.dtype, np.complex64)
    summary = Summary(n, n, dtype, real.centered, real.rows, real.noise)
    summary.gram[:, ::2, ::2] = real.gram
    summary.means[:, ::2] = real.means
    summary.exponent[::2] = real.exponent
    return summary


def column_means(summary: Summary) -> Array:
    """Of a centred summary, in double precision."""
    means = np.ldexp(summary.means[0], summary.exponent)
    return means.view(np.complex128) if summary.dtype.kind == "c" else means


class Gram:
    """Accumulates batches of rows, reading each once, for the S and Vh of them all.

    It keeps a double-double Gram matrix, so its results meet the contract of `svd`. They have the
    widest type among the batches. ``g + other`` is an accumulator that has seen the rows of both.
    It can be saved and pickled, and several threads may update it.

    Parameters
    ----------
    center : bool
        Factor the rows minus their mean, however large that is.

    Examples
    --------
    >>> g = gramsvd.Gram()
    >>> g.update([[3.0, 0.0]]).update([[4.0, 0.0], [0.0, 2.0]]).n_rows
    3
    >>> g.svd().S
    array([5., 2.])
    """

    def __init__(self, center: bool = False) -> None:
        self._center = bool(center)
        self._sum: PairwiseSum[Summary] = PairwiseSum()
        self._lock = threading.Lock()

    @property
    def center(self) -> bool:
        """Whether the mean is removed."""
        return self._center

    @property
    def n_rows(self) -> int:
        """How many rows it has seen."""
        return sum(summary.rows for _, summary in self._sum.levels)

    @property
    def mean(self) -> Array:
        """The mean of the rows. Only ``Gram(center=True)`` keeps it."""
        if not self._center:
            raise AttributeError("this Gram keeps no mean; make it with Gram(center=True)")
        summary = self._total()
        return column_means(summary).astype(summary.dtype)

    def update(self, rows: Any, *, threads: int | None = None, progress: bool = False) -> Self:
        """Adds a batch of any number of rows, and returns the accumulator.

        The batch may be anything that `svd` takes as one matrix. If it is rejected, the
        accumulator stays as it was.
        """
        request = Request(rows, threads=threads, progress=progress)
        request.check(makes_tall_factor=False)
        if not (isinstance(rows, list | tuple) and not rows):
            self._update(request, "rows")
        return self

    def svd(self, k: int | None = None, *, threads: int | None = None) -> SVDResult:
        """``None, S, Vh`` with ``.info``: min(rows, columns) triplets, or the leading `k`."""
        job = SvdJob(k=k, final=True)
        job.check()
        found = Part(self._total()).factor(job, positive_count(threads, "threads"))
        found.info.passes = 1
        return with_info(SVDResult(None, *found.small), found.info)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a versioned ``.npz`` file to exactly this path, whole or not at all."""
        _gram_file.write(path, self.__getstate__())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Reads what `save` wrote. A damaged, foreign or newer file is a `ValueError`."""
        gram = cls.__new__(cls)
        gram._restore(_gram_file.read(path), os.fspath(path))
        return gram

    def __add__(self, other: "Gram") -> "Gram":
        if not isinstance(other, Gram):
            return NotImplemented
        if other._center != self._center:
            raise ValueError("one Gram is centred and the other is not, so they cannot be added")
        total = Gram(self._center)
        total._sum = self._sum
        for count, summary in other._sum.levels:
            total._absorb(summary, count)
        return total

    def __radd__(self, other: int) -> "Gram":
        """Lets `sum` start from its 0."""
        return self + Gram(self._center) if type(other) is int and other == 0 else NotImplemented

    def __repr__(self) -> str:
        return f"<Gram(center={self._center}) of {self.n_rows} rows>"

    def __getstate__(self) -> _gram_file.State:
        return _gram_file.to_state(self._center, self._sum.total() if self._sum.levels else None)

    def __setstate__(self, state: _gram_file.State) -> None:
        self._restore(state, "the pickle")

    def _restore(self, state: _gram_file.State, source: str) -> None:
        center, summary = _gram_file.from_state(state, source)
        Gram.__init__(self, center)
        if summary is not None:
            self._absorb(summary)

    def _total(self) -> Summary:
        if not self.n_rows:
            raise ValueError("this Gram has seen no rows; call update first")
        return self._sum.total()

    def _update(self, request: Request, name: str) -> None:
        job = Job(precise=True, centered=self._center)
        self._absorb(open_rows(request, name).summarize(job).summary())

    def _absorb(self, summary: Summary, count: int = 1) -> None:
        with self._lock:
            total = self._sum
            if total.levels:
                first = total.levels[0][1]
                if summary.columns != first.columns:
                    raise ValueError(
                        f"these rows have {summary.columns} columns, and the earlier ones had "
                        f"{first.columns}"
                    )
                if first.dtype.kind == "c" and summary.dtype.kind != "c":
                    summary = _as_complex(summary)
                elif summary.dtype.kind == "c" and first.dtype.kind != "c":
                    total = PairwiseSum(tuple((n, _as_complex(s)) for n, s in total.levels))
            self._sum = total.plus(summary, count)
