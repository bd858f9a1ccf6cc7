"""Least squares, against exact rational solutions and NIST's certified values."""

import os
import re
import tracemalloc
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from checks import REAL, TYPES, gaussian, rational, rounded
from numpy.linalg import LinAlgError
from numpy.testing import assert_allclose, assert_array_equal

import gramsvd
from gramsvd import testing

NIST = os.environ.get("GRAMSVD_NIST")


def as_real(a, *columns):
    """A complex matrix, and what it multiplies or makes, with twice the rows."""
    real = np.block([[a.real, -a.imag], [a.imag, a.real]])
    return real, *(np.vstack([x.real, x.imag]) for x in columns)


def exact_squares(a, x, b):
    """Of each column of b - A x."""
    a, x, b = map(rational, as_real(a, x, b) if a.dtype.kind == "c" else (a, x, b))
    residual = b - a * x
    return np.diag(rounded(residual.transpose() * residual))


def exact_solution(a, b):
    """Of a problem with full column rank, and a matrix b."""
    if a.dtype.kind == "c":
        x = exact_solution(*as_real(a, b))
        return x[: a.shape[1]] + 1j * x[a.shape[1] :]
    a = rational(a)
    return rounded((a.transpose() * a).solve(a.transpose() * rational(b)))


def digits(x, certified):
    return -np.log10(max(abs(x / certified - 1).max(), 1e-16))


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("cond", [1, 30, 1e3, 3e3, 1e5, 1e6])
@pytest.mark.parametrize("residual", [0, 1e-4, 1])
def test_the_solution_is_exact_to_a_few_roundoffs(dtype, cond, residual, rng):
    a = testing.paper_matrix(150, 7, cond, 1e7, (5, 3), dtype)
    scales = np.linalg.norm(a, axis=0)[:, None]
    b = a @ (gaussian(rng, (7, 3), dtype) / scales)
    noise = gaussian(rng, b.shape, dtype)
    basis = np.linalg.qr((a / scales.T).astype(complex if a.dtype.kind == "c" else float))[0]
    noise = noise - basis @ (basis.conj().T @ noise)
    b = (b + residual * noise * np.linalg.norm(b) / np.linalg.norm(noise)).astype(dtype)
    near_rounding = cond * testing.roundoff(dtype) > 1 / 32
    with pytest.warns(gramsvd.AccuracyWarning) if near_rounding else nullcontext():
        x, squares, rank, s = result = gramsvd.lstsq(a, b)
    exact, u = exact_solution(a, b), testing.roundoff(dtype)
    error = np.linalg.norm(scales * (x - exact), axis=0) / np.linalg.norm(scales * exact, axis=0)
    assert error.max() <= 4 * u
    assert (rank, x.dtype) == (7, dtype)
    assert result.info.passes <= 2
    limit = testing.contract(dtype, 7, cond).values
    assert testing.value_error(s, testing.exact_singular_values(a)) <= limit
    if residual:
        assert_allclose(squares, exact_squares(a, exact, b), rtol=64 * u)


@pytest.mark.parametrize("shape", [(30, 4), (4, 4), (4, 30), (0, 3), (3, 0), (1, 1), (6, 1100)])
@pytest.mark.parametrize("sides", [(), (1,), (3,), (0,), (40,)])
@pytest.mark.parametrize(("a_type", "b_type"), ["dd", "ff", "fd", "DD", "dD", "Ff", "ii"])
def test_results_are_numpys(shape, sides, a_type, b_type, rng):
    a = (9 * gaussian(rng, shape, np.result_type(a_type, "f"))).astype(a_type)
    b = (9 * gaussian(rng, (shape[0], *sides), np.result_type(b_type, "f"))).astype(b_type)
    for ours, theirs in zip(gramsvd.lstsq(a, b), np.linalg.lstsq(a, b, None), strict=True):
        if isinstance(ours, int):
            assert ours == theirs
            continue
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        if shape[1]:  # with no columns, NumPy reports a residual of zero
            scale = abs(theirs).max(initial=0)
            assert_allclose(ours, theirs, atol=512 * testing.roundoff(ours.dtype) * scale, rtol=0)


def test_a_small_column_among_many_rows_keeps_its_rank(rng):
    a = gaussian(rng, (500_000, 2), np.float32) * np.float32([1, 0.01])
    x, _, rank, _ = gramsvd.lstsq(a, a @ np.float32([1, 100]))
    assert rank == 2
    assert_allclose(x, [1, 100], rtol=1e-6)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("m", [20, 50_000])
def test_a_rounded_sum_of_columns_is_dependent(dtype, m, rng):
    a = gaussian(rng, (m, 4), dtype)
    a[:, 3] = a[:, 0] + a[:, 1]
    x, residuals, rank, _ = gramsvd.lstsq(a, a[:, :3] @ np.array([3, 6, 1], dtype))
    assert (rank, residuals.shape) == (3, (0,))
    assert_allclose(x, [0, 3, 1, 3], atol=32 * testing.roundoff(dtype))


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("shape", [(40, 9), (9, 40), (9, 1100)])
def test_missing_rank_gives_the_shortest_solution(dtype, shape, rng):
    left, right = rng.integers(-5, 6, (shape[0], 5)), rng.integers(-5, 6, (5, shape[1]))
    right, b = right * 2.0 ** rng.integers(-6, 7, shape[1]), rng.integers(-9, 10, (shape[0], 1))
    f, g = rational(left), rational(right)
    inner = (f.transpose() * f).solve(f.transpose() * rational(b))
    exact = rounded(g.transpose() * (g * g.transpose()).solve(inner))
    x, _, rank, _ = gramsvd.lstsq((left @ right).astype(dtype), b.astype(dtype))
    assert rank == 5
    assert np.linalg.norm(x - exact) <= 64 * testing.roundoff(dtype) * np.linalg.norm(exact)


def test_a_unit_of_measure_changes_only_its_coefficient(rng):
    a, b = rng.standard_normal((60, 4)), rng.standard_normal(60)
    units = 2.0 ** np.array([0, 200, -200, 7])
    result = gramsvd.lstsq(a * units, b * 2.0**300)
    assert result.rank == 4
    assert_allclose(result.x * units / 2.0**300, exact_solution(a, b[:, None])[:, 0], rtol=1e-15)


@pytest.mark.parametrize("rcond", [-1, 0, 1e-9, 1e-5, 1e-3, 0.5, 2])
@pytest.mark.parametrize("shape", [(50, 4), (4, 50), (4, 1100)])
def test_a_number_means_what_it_means_in_numpy(rcond, shape, rng):
    left, right = (np.linalg.qr(rng.standard_normal((size, 4)))[0] for size in shape)
    a, b = left * [1, 1e-2, 1e-4, 1e-6] @ right.T, rng.standard_normal(shape[0])
    ours, theirs = gramsvd.lstsq(a, b, rcond), np.linalg.lstsq(a, b, rcond)
    assert ours.rank == theirs[2]
    assert_allclose(ours.x, theirs[0], atol=1e-8 * abs(theirs[0]).max(), rtol=0)


def test_wampler_1_constructed_exactly():
    a = np.vander(np.arange(21.0), 6, increasing=True)
    assert_array_equal(gramsvd.lstsq(a, a.sum(axis=1)).x, 1)


@pytest.mark.skipif(not NIST, reason="GRAMSVD_NIST does not name the folder of NIST's data sets")
@pytest.mark.parametrize(
    ("name", "least"),
    [
        *[(f"Wampler{i}", 14.5) for i in (1, 3, 4, 5)],
        ("Pontius", 13),
        ("Wampler2", 13),
        ("Filip", 7.5),
    ],
)
def test_nist_certified_values(name, least):
    lines = next(Path(NIST).glob(f"{name}.*")).read_text().splitlines()
    certified = np.array(re.findall(r"^\s*B\d+\s+(\S+)", "\n".join(lines[30:60]), re.M), float)
    y, t = np.loadtxt(lines[60:], unpack=True)
    result = gramsvd.lstsq(np.vander(t, len(certified), increasing=True), y)
    assert result.rank == len(certified)
    assert digits(result.x, certified) >= least


def test_a_and_b_are_neither_joined_nor_written(rng):
    a, b = rng.standard_normal((100_000, 8)), rng.standard_normal((100_000, 2))
    a.flags.writeable = b.flags.writeable = False
    tracemalloc.start()
    gramsvd.lstsq(a, b)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < b.nbytes / 10


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"b": [1, np.nan, 1]}, ValueError, r"b\[1\] is nan"),
        ({"b": [[1, 1], [1, 1], [1, np.inf]]}, ValueError, r"b\[2, 1\] is inf"),
        ({"a": [[1.0], [np.inf], [1]]}, ValueError, r"a\[1, 0\] is inf"),
        ({"b": np.ones(4)}, LinAlgError, "a has 3 rows and b has 4"),
        ({"b": None}, LinAlgError, "b is 0-dimensional"),
        ({"a": np.ones(3)}, LinAlgError, "two-dimensional"),
        ({"rcond": "tight"}, TypeError, "rcond"),
        ({"rcond": np.nan}, ValueError, "rcond"),
        ({"a": np.eye(3) * 1e-300, "b": np.full(3, 1e300)}, OverflowError, "too large"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        gramsvd.lstsq(**{"a": np.eye(3, 2), "b": np.ones(3), **change})
