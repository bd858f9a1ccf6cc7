"""One matrix with its options, through every call. Each error is given as a share of its limit."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property

import exact
import numpy as np
import scipy.sparse
from checks import SURELY_DROPPED, SURELY_KEPT

import gramsvd
from gramsvd import testing

# What the manual promises of D x, in units of u, beside the terms in the condition.
SOLUTION_LIMIT = 16


@dataclass
class Problem:
    a: np.ndarray
    weights: np.ndarray | None = None
    center: bool = False
    scale: bool = False

    @cached_property
    def exact(self):
        return exact.Exact.of(self.a, self.weights, self.center, self.scale)

    @cached_property
    def roots(self):
        return np.sqrt(np.ones(len(self.a)) if self.weights is None else self.weights)[:, None]

    @cached_property
    def adjusted(self):
        """The centred and scaled matrix, without its weights."""
        a = self.a.astype(np.result_type(self.a, np.longdouble))
        shares = self.roots.astype(np.longdouble) ** 2
        shares /= shares.sum()
        if self.center:
            a -= a[shares.argmax()].copy()
            a -= (shares * a).sum(axis=0)
        if self.scale:
            spreads = np.sqrt((shares * abs(a) ** 2).sum(axis=0))
            a /= np.where(spreads > 0, spreads, 1)
        return a.astype(np.result_type(self.a, float))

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
        return self.weights is None and not (self.center or self.scale)

    @property
    def options(self):
        return {"weights": self.weights, "center": self.center, "scale": self.scale}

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
        if 0 < rank < self.a.shape[1]:  # the manual's limit on singular matrices
            hidden = 0 if self.is_plain else 2.0**-50
            more += float(hidden * self.exact.values[0] / self.exact.values[rank - 1]) ** 2 / self.u
        limits = limits._replace(values=limits.values + more)
        return limits._replace(rows=math.inf) if self.exact.directions[rank:].any() else limits


def _values(problem, s, info):
    directions, rank = problem.exact.directions, int(info.rank)
    # Each column that is dropped may move by the tolerance, and all in one direction.
    kept = SURELY_KEPT * max(len(directions) - rank, 1) ** 0.5
    if not (directions > kept).sum() <= rank <= (directions > SURELY_DROPPED).sum():
        return {"rank": math.inf}
    # Where a direction was dropped that was not zero, the contract is about a nearby matrix.
    if directions[rank:].any():
        return {"rank": 0.0}
    error = testing.value_error(s, problem.exact.values)
    return {
        "values": error / problem.limits(rank).values,
        "error_bound": error * problem.u / info.error_bound,
    }


def _orthogonality(problem, u):
    wide = (problem.roots * u).astype(np.result_type(u, float))
    return testing.orthogonality(wide) * testing.roundoff(float) / problem.u


def _residuals(problem, left, right):
    """The worst column, and the worst row of nonzero weight."""
    a, used = problem.adjusted, problem.roots[:, 0] > 0
    error = abs(a - left.astype(a.dtype) @ right)[used]
    a, roots = abs(a[used]), problem.roots[used]
    columns = np.linalg.norm(roots * a, axis=0)
    largest = a.max() or 1.0
    rows = np.linalg.norm(a / largest, axis=1)
    if problem.center:
        rows = np.maximum(rows, np.linalg.norm(columns / largest) / np.linalg.norm(roots))
    # No limit asks for a row of U that underflows.
    rows[rows < np.finfo(problem.a.dtype).tiny ** 0.5] = 1
    by_column = np.linalg.norm(roots * error, axis=0) / np.where(columns > 0, columns, largest)
    return by_column.max() / problem.u, (
        np.linalg.norm(error / largest, axis=1) / rows
    ).max() / problem.u


def judge_svd(problem, result):
    u, s, vh = result
    shares, limits = _values(problem, s, result.info), problem.limits(result.info.rank)
    shares["V"] = testing.orthogonality(vh.conj().T) / limits.v
    if u is None:
        return shares
    shares["U"] = _orthogonality(problem, u) / limits.u
    if len(s) == min(np.count_nonzero(problem.roots), problem.a.shape[1]):
        columns, rows = _residuals(problem, u, s.astype(float)[:, None] * vh)
        return shares | {"columns": columns / limits.columns, "rows": rows / limits.rows}
    a, u = problem.roots * problem.adjusted, problem.roots * u
    # In one long sum, equal rows would round alike here too.
    long = np.result_type(a, np.longdouble)
    back = sum((a[i : i + 32].conj().T @ u[i : i + 32]).astype(long) for i in range(0, len(a), 32))
    misses = a @ vh.conj().T - u * s, back - vh.conj().T.astype(a.dtype) * s
    worst = max(np.linalg.norm(miss, axis=0).max() for miss in misses)
    return shares | {"triplets": worst / (float(s[0]) or 1) / problem.u / limits.columns}


def svd(problem, rng):
    a = np.asfortranarray(problem.a) if rng.random() < 0.3 else problem.a
    return judge_svd(problem, gramsvd.svd(a, **problem.options))


def sparse(problem, rng):
    return judge_svd(problem, gramsvd.svd(scipy.sparse.csr_array(problem.a), **problem.options))


def leading(problem, rng):
    most = min(np.count_nonzero(problem.roots), problem.a.shape[1])
    k = int(rng.integers(1, max(most // 3, 1) + 1))
    a = scipy.sparse.csr_array(problem.a) if rng.random() < 0.3 else problem.a
    return judge_svd(problem, gramsvd.svd(a, k=k, **problem.options))


def values(problem, rng):
    s = gramsvd.svdvals(problem.a, **problem.options)
    info = gramsvd.Info(np.count_nonzero(s), 0, math.inf, "", 0, {})
    return _values(problem, s, info)


def batches(problem, rng):
    gram = gramsvd.Gram(problem.center)
    for rows in np.array_split(np.arange(len(problem.a)), rng.choice([1, 3, 20])):
        weights = None if problem.weights is None else problem.weights[rows]
        if weights is None or weights.any():
            gram.update(problem.a[rows], weights)
    return judge_svd(problem, gram.svd(scale=problem.scale))


def qr(problem, rng):
    if problem.center or problem.scale:
        return None
    q, r = result = gramsvd.qr(problem.a, weights=problem.weights)
    limits = problem.limits(result.info.rank)
    return {
        "U": _orthogonality(problem, q) / limits.u,
        "columns": _residuals(problem, q, r)[0] / limits.columns,
    }


def lstsq(problem, rng):
    a, n = problem.a, problem.a.shape[1]
    cond = problem.cond(n) if problem.exact.directions.all() else math.inf
    if problem.scale or a.dtype.kind == "c" or cond > 1e-5 / problem.u:
        return None
    b, x = problem.regression
    with warnings.catch_warnings(action="ignore", category=gramsvd.AccuracyWarning):
        result = gramsvd.lstsq(a, b, weights=problem.weights, intercept=problem.center)
    if result.rank < n:  # it is judged on the columns as stored, whose means may be large
        return None if problem.center else {"rank": math.inf}
    sizes = np.linalg.norm(problem.roots * problem.adjusted, axis=0)
    size = float(np.linalg.norm(sizes * x)) + np.linalg.norm(problem.roots[:, 0] * b) * 1e-3
    error = float(np.linalg.norm(sizes * (result.x - x))) / (size or 1) / problem.u
    limit = SOLUTION_LIMIT * max(n / 128, 1) ** 0.5 + 1e-28 * cond**2 / problem.u
    if problem.weights is not None:  # the weighted rows are rounded
        residual = problem.roots[:, 0] * (b - a @ x - (result.intercept if problem.center else 0))
        limit += 4 * cond * (1 + cond * float(np.linalg.norm(residual)) / (size or 1))
    return _values(problem, result.s, result.info) | {"x": error / limit}


def centred_rows(problem, rng):
    """Or the centred columns of the wide transpose. The factors are judged, and not the values."""
    if problem.center or problem.scale or problem.a.shape[1] < 2:
        return None
    a = problem.a.astype(np.result_type(problem.a, np.longdouble))
    a -= a[:, :1].copy()
    a = problem.roots * (a - a.mean(axis=1, keepdims=True))
    if problem.weights is None and rng.random() < 0.5:
        vh, s, u = (part.T for part in gramsvd.svd(problem.a.T, center=True))
    else:
        u, s, vh = gramsvd.svd(problem.a, center="rows", weights=problem.weights)
    limits, sizes = testing.contract(problem.a.dtype, a.shape[1], 1), np.linalg.norm(a, axis=0)
    sizes = np.maximum(sizes, np.sqrt(np.mean(sizes**2)) or 1)
    error = a - (problem.roots * u * s).astype(np.result_type(u, float)) @ vh
    return {
        "U": _orthogonality(problem, u) / limits.u,
        "V": testing.orthogonality(vh.conj().T) / limits.v,
        "columns": float((np.linalg.norm(error, axis=0) / sizes).max())
        / problem.u
        / limits.columns,
    }


CALLS = [svd, sparse, leading, values, batches, qr, lstsq, centred_rows]
