"""method="auto" on hard matrices, against arbitrary precision."""

import numpy as np
import pytest
import scipy.linalg
from checks import REAL, TYPES, Reference, assert_same_bits, check_qr, check_svd, gaussian
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets

import gramsvd
from gramsvd import testing


def check_both(a, reference=None):
    check_qr(a)
    return check_svd(a, reference=reference)


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("cond_d", [1, 1e8, 1e16])
@pytest.mark.parametrize("cond_b", [1e1, 1e3, 1e5, 1e7, 1e10, 1e13, 1e15, 1e18])
def test_the_papers_family_far_past_its_range(dtype, cond_b, cond_d):
    for case in testing.paper_family(dtype, 120, 14, [cond_b], [cond_d]):
        check_both(case.a)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("cond_b", [1, 1e2, 1e7, 1e12, 1e18])
def test_every_kernel_set_takes_every_course(kernels, dtype, cond_b):
    check_both(testing.paper_matrix(500, 19, cond_b, 1e9, (5, 3), dtype))


@pytest.mark.parametrize(("dtype", "cond_b"), [("f", 1e6), ("d", 1.5), ("d", 1e5), ("d", 1e12)])
@pytest.mark.parametrize("n", [64, 128])
def test_the_widest_matrices_that_the_limits_hold_for(dtype, cond_b, n):
    check_both(testing.paper_matrix(4 * n, n, cond_b, 1e8, (5, 4), dtype))


@pytest.mark.parametrize(("dtype", "n"), [("f", 128), ("d", 128), ("D", 128), ("d", 260)])
@pytest.mark.parametrize(("cond", "mode"), [(1, 2), (1 + 1e-13, 3), (1e3, 1), (1e3, 2), (1e6, 1)])
def test_many_equal_singular_values(dtype, n, cond, mode):
    a = testing.paper_matrix(2 * n, n, cond, modes=(1, mode), dtype=dtype)
    u, s, vh = gramsvd.svd(a)
    errors, limits = testing.svd_errors(a, u, s, vh, s), testing.contract(dtype, n, cond)
    assert np.less_equal(errors[1:], limits[1:]).all()


@pytest.mark.parametrize(("cond", "mode"), [(1, 2), (1e3, 1)])
def test_equal_singular_values_against_arbitrary_precision(cond, mode):
    check_both(testing.paper_matrix(200, 100, cond, modes=(1, mode), dtype=float))


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("n", [24, 60, 128])
def test_equal_terms_that_all_round_the_same_way(dtype, n):
    for offset in np.logspace(-17, -2, 31):
        a = (np.eye(2 * n, n) + offset).astype(dtype)
        assert testing.orthogonality(gramsvd.svd(a).U) <= testing.contract(dtype, n, 1).u


def test_an_eigensolver_large_enough_to_use_threads():
    weights = np.arange(1023, 511, -1)
    a = np.float32(scipy.linalg.hadamard(2048)[:, :512] * weights) @ scipy.linalg.hadamard(512, "f")
    result = gramsvd.svd(a, threads=3)
    check_svd(a, result, Reference(1024.0 * weights, np.float64(weights)))
    assert_same_bits(result, gramsvd.svd(a, threads=1))


def test_several_hundred_columns():
    a = testing.paper_matrix(900, 300, 1e3, 1e4)
    check_both(a, Reference.in_float64(a))


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("mode", [1, 2, 3])
def test_a_fine_sweep_of_the_condition_crosses_every_threshold(dtype, mode):
    top = 8 if testing.roundoff(dtype) > 1e-10 else 17
    conds = np.concatenate([np.linspace(1, 6, 21), np.logspace(0.8, top, 8 * top)])
    courses = set()
    for seed, cond in enumerate(conds):
        a = testing.paper_matrix(80, 8, cond, 1e4 if seed % 2 else 1, (5, mode), dtype, seed)
        info = check_both(a).info
        courses.add((info.gram_precision, info.passes))
    assert {("float64", 2), ("double-double", 3)} <= courses


@pytest.mark.parametrize("dtype", REAL)
def test_nearly_equal_columns_sweep_past_what_rounding_allows(dtype, rng):
    """One tiny entry alone tells two columns apart, so even float32 reaches any κ(B)."""
    courses = set()
    for gap in np.logspace(-5, -19, 113):
        a = gaussian(rng, (60, 6), dtype)
        a[:, 4] = a[:, 1]
        a[17, [1, 4]] = 0, gap
        info = check_both(a).info
        courses.add((info.rank, info.passes))
    assert courses == {(6, 3), (6, 5), (5, 3)}


@pytest.mark.parametrize("seed", range(20))
def test_several_nearly_dependent_columns_in_an_unlucky_order(seed):
    rng = np.random.default_rng(seed)
    a = np.round(rng.standard_normal((30, 4))) @ np.round(rng.standard_normal((4, 10)))
    check_both(a + rng.standard_normal(a.shape) * 10 ** rng.uniform(-12, -6, 10))


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("size", [2.0**10, 2.0**40])
def test_small_rows_survive_a_large_dependent_column(dtype, size, rng):
    x, y = rng.integers(1, 4, (2, 200)) * rng.integers(1, 999, 200)
    check_both(np.column_stack([x, y, size * (x - y), rng.random(200)]).astype(dtype))


def kahan(n, angle):
    triangle = np.eye(n) - np.cos(angle) * np.triu(np.ones((n, n)), 1)
    return np.sin(angle) ** np.arange(n)[:, None] * triangle


def lauchli(n, mu):
    return np.vstack([np.ones(n), mu * np.eye(n)])


CLASSICS = {
    **{f"kahan {n}": kahan(n, 1.2) for n in (20, 50, 90)},
    **{f"steep kahan {n}": kahan(n, 0.7) for n in (20, 32, 40)},
    "transposed kahan": kahan(40, 1.0).T,
    **{f"vandermonde {n}": np.vander(np.linspace(0, 1, 200), n) for n in (6, 12, 18, 30)},
    "vandermonde of counts": np.vander(np.arange(1.0, 101), 12),
    **{f"hilbert {n}": scipy.linalg.hilbert(60)[:, :n] for n in (5, 10, 14, 30)},
    "square hilbert": scipy.linalg.hilbert(11),
    **{f"lauchli {mu}": lauchli(20, mu) for mu in (1e-4, 1e-8, 1e-12, 1e-14, 1e-20)},
    "identity": np.eye(30, 17),
}


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("name", CLASSICS)
def test_classic_hard_matrices(name, dtype):
    check_both(CLASSICS[name].astype(dtype))


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("m", [12, 40, 400])
@pytest.mark.parametrize("decades", [3, 6, 12, 25])
def test_graded_rows(dtype, m, decades, rng):
    a = gaussian(rng, (m, 10), dtype) * np.logspace(0, -decades, m)[:, None]
    check_both(rng.permutation(a).astype(dtype))


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("size", [1e3, 1e6, 1e9, 1e13, 1e20])
@pytest.mark.parametrize("row", [0, 4321, 8999])
def test_one_huge_outlier_row(dtype, size, row, rng):
    a = gaussian(rng, (9000, 6), dtype)
    a[row] *= size
    check_both(a)


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize(("distinct", "cond"), [(1, 1), (3, 1), (8, 1.7), (8, 1.5e3), (8, 1e7)])
@pytest.mark.parametrize("arrange", [np.repeat, np.tile])
def test_a_million_repeated_rows(dtype, distinct, cond, arrange):
    rows = testing.paper_matrix(8, 6, cond, dtype=dtype)[:distinct]
    repeats = 1_000_000 // distinct
    a = np.tile(rows, (repeats, 1)) if arrange is np.tile else np.repeat(rows, repeats, axis=0)
    check_svd(a, reference=Reference.exact(rows, repeats))


@pytest.mark.parametrize("dtype", REAL)
def test_digits_have_rank_61(dtype):
    assert check_both(datasets.load_digits().data.astype(dtype)).info.rank == 61


@pytest.mark.parametrize("dtype", REAL)
def test_breast_cancer(dtype):
    assert check_both(datasets.load_breast_cancer().data.astype(dtype)).info.rank == 30


@pytest.mark.parametrize("dtype", TYPES)
def test_a_zero_and_a_copied_column(kernels, dtype, rng):
    a = gaussian(rng, (500, 12), dtype)
    a[:, 3], a[:, 9] = 0, a[:, 5]
    result = check_both(a)
    assert result.info.rank == 10
    assert_array_equal(result.S[10:], 0)


@pytest.mark.parametrize("dtype", REAL)
def test_one_hot_columns_beside_a_constant(dtype, rng):
    groups = [np.eye(size)[rng.integers(size, size=3000)] for size in (2, 5, 9)]
    a = np.hstack([np.full((3000, 1), 1e6), *groups, 1e-6 * rng.random((3000, 2))]).astype(dtype)
    assert check_both(a).info.rank == 19 - 3


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("rank", [1, 2, 7, 15])
def test_exactly_low_rank_with_graded_columns(dtype, rank, rng):
    left, right = (np.round(4 * gaussian(rng, shape, dtype)) for shape in [(90, rank), (rank, 16)])
    a = (left @ right * 2.0 ** rng.integers(-40, 40, 16)).astype(dtype)
    assert check_both(a).info.rank == rank


@pytest.mark.parametrize("dtype", TYPES)
def test_all_zeros(dtype):
    assert check_both(np.zeros((40, 7), dtype)).info.rank == 0


@pytest.mark.parametrize("dtype", TYPES)
def test_all_ones(dtype):
    assert_array_equal(check_both(np.ones((400, 9), dtype)).S, [60] + [0] * 8)


@pytest.mark.parametrize(
    ("dtype", "exponent"), [("f", 100), ("f", -100), *[("d", e) for e in (100, -100, 900, -900)]]
)
def test_scaled_hadamard_columns_give_exact_powers_of_two(kernels, dtype, exponent):
    exact = np.ldexp(1.0, exponent - np.arange(16))
    a = (scipy.linalg.hadamard(1024)[:, :16] / 32 * exact).astype(dtype)
    check_both(a, Reference(exact, np.ones(16)))


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("cond", [1, 1e4])
def test_entries_near_overflow(dtype, cond):
    a = testing.paper_matrix(200, 7, cond, dtype=dtype)
    check_both(a * (np.finfo(dtype).max / 4))


@pytest.mark.parametrize("dtype", REAL)
def test_subnormal_entries_are_as_accurate_as_their_spacing_allows(kernels, dtype, rng):
    counts = rng.integers(-99, 100, (300, 5))
    spacing = np.finfo(dtype).smallest_subnormal
    u, s, vh = gramsvd.svd(counts.astype(dtype) * spacing)
    exact = testing.exact_singular_values(counts)
    assert_array_equal(s / spacing, np.round(exact))
    errors = testing.svd_errors(counts, u, exact.astype(dtype), vh, exact)
    assert np.less_equal(errors, testing.contract(dtype, 5, 1)).all()


@pytest.mark.parametrize(("dtype", "decades"), [("f", 30), ("F", 30), ("d", 140), ("D", 140)])
@pytest.mark.parametrize("cond", [1.2, 1e3, 1e9])
def test_column_norms_span_the_whole_promised_range(dtype, decades, cond, rng):
    scales = rng.permutation(np.logspace(decades / 2, -decades / 2, 9))
    check_both((testing.paper_matrix(100, 9, cond, dtype=dtype) * scales).astype(dtype))


@pytest.mark.parametrize(("dtype", "decades"), [("f", 36), ("d", 100), ("d", 300)])
def test_beyond_the_range_the_factors_stay_orthonormal_and_the_bound_holds(dtype, decades, rng):
    a = (rng.standard_normal((100, 6)) * np.logspace(decades, -decades, 6)).astype(dtype)
    u, s, vh = result = gramsvd.svd(a)
    limits, unit = testing.contract(dtype, 6, 1), testing.roundoff(dtype)
    assert testing.orthogonality(u) <= limits.u
    assert testing.orthogonality(vh.T) <= limits.v
    assert_allclose(u * (s / s[0]) @ vh, a / s[0], rtol=0, atol=limits.columns * unit)
    error = testing.value_error(s, testing.exact_singular_values(a))
    assert error * unit <= result.info.error_bound


def test_blocks_of_rows_may_differ_wildly_in_scale(rng):
    a = rng.standard_normal((40_000, 3))
    a[:25_000] *= 1e-250
    a[25_000:, 1] *= 1e100
    u, s, vh = gramsvd.svd(a)
    errors, limits = testing.svd_errors(a, u, s, vh), testing.contract(float, 3, 1)
    assert np.less_equal(errors[:4], limits[:4]).all()  # the small rows of U underflow


@pytest.mark.parametrize("order", "CF")
def test_qr_at_a_condition_of_1e12(order):
    check_qr(np.asarray(testing.paper_matrix(2000, 20, 1e12, dtype=float), order=order))


@pytest.mark.parametrize("dtype", REAL)
def test_well_conditioned_input_does_not_pay_for_double_double(dtype, rng):
    info = gramsvd.svd(gaussian(rng, (50_000, 24), dtype) * np.logspace(0, 9, 24, dtype=dtype)).info
    assert (info.gram_precision, info.passes) == ("float64", 2)


def test_a_sample_spares_a_wasted_pass():
    info = gramsvd.svd(testing.paper_matrix(50_000, 8, 1e6), k=7).info
    assert (info.gram_precision, info.passes) == ("double-double", 2)
