"""One matrix with its options, its exact answers, and the form in which gramsvd is given it."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import exact
import layouts
import numpy as np
import sources

from gramsvd import testing


@dataclass
class Problem:
    """The answers follow from the first four fields. The mask and the source must change none."""

    a: np.ndarray
    weights: np.ndarray | None = None
    center: bool = False
    scale: bool = False
    mask: layouts.Mask | None = None
    source: str = "memory"
    shortcut: Callable[[], exact.Exact] | None = None  # a quicker way to the exact answers
    original: "Problem | None" = None  # before any rows were masked, padded or reordered

    def shown(self, mask=None, source="memory"):
        """The same problem in another form, which shares the answers that are already known."""
        other = copy.copy(self)
        other.mask, other.source, other.shortcut = mask, source, lambda: self.exact
        return other

    @property
    def given(self):
        """The matrix that gramsvd is given."""
        return layouts.merged(self.mask.added, self.a, self.mask.rows) if self.mask else self.a

    @property
    def given_weights(self):
        if self.mask is None:
            return self.weights
        return layouts.merged(
            self.mask.added, np.ones(len(self.a)) if self.weights is None else self.weights, 0
        )

    def opened(self):
        """A context that yields the given matrix from its source."""
        return sources.SOURCES[self.source](self.given)

    def own(self, rows):
        """Of a result with a row for each given row, those that are not masked."""
        return rows[~self.mask.added] if self.mask else rows

    @cached_property
    def exact(self):
        whole = partial(exact.Exact.of, self.a, self.weights, self.center, self.scale)
        return (self.shortcut or whole)()

    @cached_property
    def roots(self):
        return np.sqrt(np.ones(len(self.a)) if self.weights is None else self.weights)[:, None]

    @cached_property
    def moments(self):
        """The mean as a row and a small rest, and the scales, all in extended precision."""
        a = self.a.astype(np.result_type(self.a, np.longdouble))
        shares = self.roots.astype(np.longdouble) ** 2
        shares /= shares.sum()
        row = rest = np.zeros(a.shape[1], a.dtype)
        if self.center:
            row = a[shares.argmax()].copy()
            rest = (shares * (a - row)).sum(axis=0)
        if not self.scale:
            return row, rest, 1
        spreads = np.sqrt((shares * abs(a - row - rest) ** 2).sum(axis=0))
        return row, rest, np.where(spreads > 0, spreads, 1)

    def adjust(self, rows):
        row, rest, scales = self.moments
        return ((rows - row - rest) / scales).astype(np.result_type(self.a, float))

    @cached_property
    def adjusted(self):
        """The centred and scaled matrix, without its weights."""
        return self.adjust(self.a)

    @cached_property
    def regression(self):
        """A right-hand side, which fits exactly or not at all, and its solution."""
        a, misfit = self.a, (len(self.a) + self.a.shape[1]) % 2
        b = (a.sum(axis=1) + misfit * abs(a).max() * (np.arange(len(a)) % 3)).astype(a.dtype)
        return b, exact.least_squares(a.astype(float), b.astype(float), self.weights, self.center)

    @property
    def is_in_range(self):
        """Beyond the contract's range of column norms, errors are relative to the whole matrix."""
        sizes = abs(self.a).max(axis=0).astype(float)
        return sizes[sizes > 0].min(initial=1) >= sizes.max() * (1e-30 if self.u > 1e-9 else 1e-140)

    @property
    def is_plain(self):
        return self.given_weights is None and not (self.center or self.scale)

    @property
    def options(self):
        return {"weights": self.given_weights, "center": self.center, "scale": self.scale}

    @property
    def u(self):
        return testing.roundoff(self.a.dtype)

    def cond(self, rank):
        kept = self.exact.directions[:rank]
        return kept[0] / kept[-1] if rank and kept[-1] else 1.0 if not rank else math.inf

    def limits(self, rank):
        """The rows have no limit unless the matrix has exactly that rank."""
        limits = testing.contract(self.a.dtype, self.a.shape[1], self.cond(rank))
        more = 0 if self.is_plain else 2.0**-50 * self.cond(rank) / self.u
        # The manual has a further limit on singular matrices.
        if 0 < rank < self.a.shape[1] and self.exact.values[rank - 1]:
            hidden = 0 if self.is_plain else 2.0**-50
            more += float(hidden * self.exact.values[0] / self.exact.values[rank - 1]) ** 2 / self.u
        limits = limits._replace(values=limits.values + more)
        return limits._replace(rows=math.inf) if self.exact.directions[rank:].any() else limits
