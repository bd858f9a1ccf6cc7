"""Rows that hide the others from a sample: weights of 0, rows of zeros, and a late start.

Every matrix here repeats numbers that are too long to be summed exactly, or has terms that are lost
in a sum. Its rank is known from how it is made, and the hunt's judge has the exact answers.
"""

from functools import cache
from itertools import product

import judge
import numpy as np
import pytest
from checks import REAL, TYPES
from layouts import FILLERS, ORDERS, PATTERNS, Mask, merged
from prepared import standardised
from problem import Problem
from scipy.linalg import block_diag
from sources import SOURCES
from structured import absorbed, hot

import gramsvd
from gramsvd import testing
from gramsvd.sklearn import LinearRegression

WIDTHS = [2, 5, 12, 24, 64]
STRETCHES = [("single", 60), ("leading", 100), ("leading", 600), ("periodic", 4), ("random", 900)]


def typed(a, dtype):
    """A complex type gets a common phase, which leaves each column with as few values."""
    return (a * (0.6 + 0.8j) if np.dtype(dtype).kind == "c" else a).astype(dtype)


def smoothed(m, n, dtype=float):
    """Smoothed labels. Every row has the same sum, so centring leaves the rank n - 1."""
    return typed(0.9 * hot(m, n) + 0.1 / n, dtype)


def beside_ones(m, levels, dtype=float):
    """Standardised dummies add up to a multiple of the first column, so the rank is `levels`."""
    return typed(np.column_stack([np.ones(m), standardised(hot(m, levels))]), dtype)


@cache
def singular(kind, n, dtype):
    """A problem of n columns and rank n - 1. It is kept for the sake of its exact answers."""
    if kind == "centred":
        return Problem(smoothed(1000, n, dtype), center=True)
    return Problem(beside_ones(1000, n - 1, dtype))


def masked(problem, rng, pattern, filler, source="memory"):
    name, number = pattern
    added = PATTERNS[name](rng, len(problem.a), number)
    return problem.shown(Mask.filled(rng, problem.a, added, filler), source)


def padded(a, rng, pattern):
    name, number = pattern
    return merged(PATTERNS[name](rng, len(a), number), a, 0)


def check(problem, *calls):
    """Every call that applies to the problem is within its limits, and at least one applies."""
    found = {call.__name__: call(problem, np.random.default_rng(1)) for call in calls}
    shares = {(name, what): x for name in found for what, x in (found[name] or {}).items()}
    assert shares
    assert {key: share for key, share in shares.items() if not share <= 1} == {}


def rank_of(problem):
    with problem.opened() as a:
        return gramsvd.svd(a, **problem.options).info.rank


@pytest.mark.parametrize("dtype", TYPES)
def test_one_weight_of_zero_acts_as_deleting_the_row(dtype):
    problem = Problem(smoothed(1000, 64, dtype), 1.0 * (np.arange(1000) != 60), center=True)
    assert rank_of(problem) == 63
    check(problem, judge.svd, judge.sparse, judge.lstsq)


@pytest.mark.parametrize(("n", "source"), [(5, "memory"), (12, "sparse"), (64, "memory")])
def test_a_weight_of_zero_at_any_place_in_a_panel_keeps_the_rank(kernels, n, source):
    a, places = smoothed(400, n), np.arange(400)
    ranks = [rank_of(Problem(a, 1.0 * (places != i), True, source=source)) for i in range(128)]
    assert ranks == [n - 1] * 128


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(("kind", "n"), [*product(["centred"], WIDTHS), ("beside ones", 11)])
def test_no_mask_changes_the_rank(kind, n, source, rng):
    ranks = {
        (pattern, filler): rank_of(masked(singular(kind, n, float), rng, pattern, filler, source))
        for pattern in STRETCHES
        for filler in ["zeros", "generic", "nan"]
    }
    assert ranks == dict.fromkeys(ranks, n - 1)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize(("kind", "n"), [("centred", 24), ("beside ones", 11)])
def test_every_call_meets_the_contract_below_masked_rows(kind, n, dtype, source, rng):
    check(masked(singular(kind, n, dtype), rng, ("leading", 100), "copies", source), *judge.CALLS)


@pytest.mark.parametrize("filler", FILLERS)
@pytest.mark.parametrize("pattern", [("single", 60), ("periodic", 4)], ids=str)
def test_what_a_masked_row_holds_does_not_matter(pattern, filler, rng):
    problem = masked(singular("centred", 24, float), rng, pattern, filler)
    check(problem, judge.svd, judge.sparse, judge.batches, judge.lstsq, judge.pca)


@pytest.mark.parametrize("source", ["memory", "sparse", "blocks"])
@pytest.mark.parametrize("n", [100, 200, 330])
def test_leading_triplets_of_many_columns_under_a_mask(n, source, rng):
    """Each label comes four times, so all the values but the last are twice the entries' step."""
    a = smoothed(4 * n, n)
    problem = masked(Problem(a, center=True), rng, ("leading", 100), "copies", source)
    with problem.opened() as rows:
        u, s, _ = result = gramsvd.svd(rows, k=5, **problem.options)
    limits, step = testing.contract(float, n, 1), np.longdouble(a[0, 0]) - a[0, 1]
    assert result.info.rank == n - 1
    assert testing.value_error(s, np.full(5, 2 * step)) <= limits.values
    assert testing.orthogonality(problem.own(u)) <= limits.u


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("n", [5, 10, 64])
@pytest.mark.parametrize("fold", [("leading", 100), ("middle", 100), ("periodic", 4)], ids=str)
def test_a_fold_of_weight_zero_leaves_the_regression_of_the_other_rows(fold, n, dtype, source, rng):
    """The solution of least norm is each level's mean less the mean of them all."""
    y = rng.integers(100, size=10 * n).astype(dtype)
    means = y.astype(np.longdouble).reshape(10, n).mean(axis=0)
    problem = masked(Problem(hot(10 * n, n).astype(dtype)), rng, fold, "copies", source)
    with problem.opened() as x:
        fit = LinearRegression().fit(x, merged(problem.mask.added, y, 1e3), problem.given_weights)
    limit = judge.SOLUTION_LIMIT * problem.u * np.linalg.norm(means)
    assert fit.rank_ == n - 1
    assert np.linalg.norm(fit.coef_ - (means - means.mean())) <= limit
    assert abs(fit.intercept_ - means.mean()) <= limit


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("dtype", TYPES)
def test_zeros_above_standardised_dummies_add_no_rank(dtype, source, rng):
    problem = Problem(padded(beside_ones(1000, 10, dtype), rng, ("leading", 100)), source=source)
    assert rank_of(problem) == 10
    check(problem, *judge.CALLS)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("n", WIDTHS)
def test_no_padding_or_order_changes_the_rank(n, source, rng):
    a = beside_ones(1000, n - 1)
    forms = {pattern: padded(a, rng, pattern) for pattern in [*STRETCHES, ("trailing", 100)]}
    with_zeros = forms["leading", 100]
    forms |= {name: with_zeros[order(rng, with_zeros)] for name, order in ORDERS.items()}
    ranks = {name: rank_of(Problem(form, source=source)) for name, form in forms.items()}
    assert ranks == dict.fromkeys(forms, n - 1)


@pytest.mark.parametrize(("levels", "source"), [(10, "memory"), (10, "sparse"), (40, "memory")])
def test_any_number_of_zero_rows_on_top_keeps_the_rank(kernels, levels, source, rng):
    a, counts = beside_ones(1000, levels), [*range(1, 130, 10), 511, 512, 1536]
    problems = [Problem(padded(a, rng, ("leading", count)), source=source) for count in counts]
    assert [rank_of(problem) for problem in problems] == [levels] * len(counts)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("n", [2, 4, 16])
def test_tiny_rows_that_start_late_are_not_lost(n, dtype, source, rng):
    a = typed(np.vstack([1e-3 * rng.standard_normal((512, n)), absorbed(n)]), dtype)
    check(Problem(a, source=source), judge.svd, judge.values, judge.qr, judge.batches)


@pytest.mark.parametrize("first", [32, 100, 256, 1024, 4096])
def test_tiny_rows_are_not_lost_wherever_they_start(kernels, first, rng):
    a = np.vstack([1e-3 * rng.standard_normal((first, 16)), absorbed(16)])
    assert testing.orthogonality(gramsvd.svd(a).U) <= testing.contract(float, 16, 1).u


@pytest.mark.parametrize("source", ["sparse", "sparse_blocks"])
@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize(("size", "count"), [(4, 16), (8, 16), (16, 8)])
def test_tiny_rows_in_sparse_blocks_are_not_lost(size, count, dtype, source):
    block = typed(absorbed(size), dtype)
    with SOURCES[source](block_diag(*[block] * count)) as a:
        u, s, _ = gramsvd.svd(a)
    limits = testing.contract(dtype, size * count, 1)
    assert testing.orthogonality(u) <= limits.u
    assert testing.value_error(s, np.repeat(Problem(block).exact.values, count)) <= limits.values
