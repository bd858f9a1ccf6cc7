"""The C interface in stages, with every summary and product sent as bytes."""

from ctypes import byref, c_int64, c_size_t, create_string_buffer

import c_api
import numpy as np
import pytest
from c_api import DOUBLE, DOUBLE_DOUBLE, PREDICT, Product, Status, Summary, options, status_of
from checks import REAL, ROOT, TYPES, centred_reference, gaussian, rational, rounded
from numpy.testing import assert_allclose, assert_array_equal

from gramsvd import testing

CUTS = [0, 3, 40]  # one owner has no rows, and one has fewer than the columns


def graded(rng, shape, cond, dtype):
    left, right = (np.linalg.qr(gaussian(rng, (side, min(shape)), dtype))[0] for side in shape)
    return (left * np.geomspace(1, 1 / cond, min(shape)) @ right.conj().T).astype(dtype)


def check_factors(a, u, right, weights=None):
    """`a` has been centred and scaled, in more precision than the factors have."""
    weights = np.ones(len(a)) if weights is None else weights
    kept, roots = weights > 0, np.sqrt(weights[weights > 0, None])
    limits, unit = testing.contract(u.dtype, a.shape[1], 1), testing.roundoff(u.dtype)
    weighted = u[kept] * roots
    defect = weighted.conj().T @ weighted - np.eye(u.shape[1])
    assert np.linalg.norm(defect, 2) <= limits.u * unit
    errors = np.linalg.norm(a[kept] * roots - weighted @ right, axis=0)
    assert (errors <= limits.columns * unit * np.linalg.norm(a[kept] * roots, axis=0)).all()


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("precision", [DOUBLE, DOUBLE_DOUBLE, PREDICT])
@pytest.mark.parametrize("cond", [1, 1e5, 1e13])
def test_svd_and_qr_meet_the_contract(dtype, precision, cond, rng):
    a = graded(rng, (150, 6), cond, dtype)
    a[:, 0] += np.sqrt(2) * a[:, 1]
    directions = testing.exact_singular_values(a, unit_columns=True)
    limits = testing.contract(dtype, 6, float(directions[0] / directions[-1]))
    out = c_api.in_stages("svd", a, CUTS, precision=precision)
    errors = testing.svd_errors(a, out.u, out.s, out.vh, testing.exact_singular_values(a))
    assert np.less_equal(errors, limits).all()
    out = c_api.in_stages("qr", a, CUTS, precision=precision)
    assert not np.tril(out.vh, -1).any()
    check_factors(a, out.u, out.vh)


def test_a_nearly_singular_u_is_polished_under_its_weights(rng):
    a, weights = graded(rng, (150, 6), 5e13, float), np.resize([1, 0, 2.5], 150)
    out = c_api.in_stages("svd", a, CUTS, weights=weights)
    assert out.polished
    check_factors(a, out.u, out.s[:, None] * out.vh, weights)


def test_the_polish_of_a_singular_u_needs_its_head():
    u, polish = np.eye(9, 3) * [1, 1, 0], Product()
    summary = c_api.gram(u)
    assert status_of("make_polish", summary, None, None, byref(polish)) == Status.NO_CONVERGENCE
    c_api.call("make_polish", summary, u, None, byref(polish))
    c_api.call("multiply", polish.sent(), u, None, c_int64(0), u)
    assert_allclose(u.T @ u, np.eye(3), rtol=0, atol=1e-15)


@pytest.mark.parametrize("precision", [DOUBLE, DOUBLE_DOUBLE, PREDICT])
@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_a_centred_u_gets_one_shift_for_all_its_owners(precision, dtype, rng):
    a = graded(rng, (150, 6), 1e9, dtype) + 0.01 * gaussian(rng, 6, dtype)
    out = c_api.in_stages("svd", a, CUTS, precision=precision, center=True)
    assert (out.rounds, out.shifted) == (2, True)
    precise = a.astype(np.clongdouble)
    check_factors((precise - precise.mean(axis=0)).astype(complex), out.u, out.s[:, None] * out.vh)
    assert_allclose(out.s, centred_reference(a).values.astype(float), rtol=2.0**-50 * 1e9)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("shape", [(90, 7), (45, 60)])
@pytest.mark.parametrize("center", [False, True, "rows"])
def test_masked_and_dependent_rows_are_factored_as_a_whole(dtype, shape, center, rng):
    a, weights = 5 + gaussian(rng, shape, dtype), np.resize([0, 1.5, 4, 0.25], shape[0])
    a[weights > 0, -1] = a[weights > 0, 0]
    out = c_api.in_stages("svd", a, CUTS, weights=weights, center=center, scale=True)
    wide, by = (
        a.astype(complex),
        {"axis": 1} if center == "rows" else {"axis": 0, "weights": weights},
    )
    wide -= bool(center) * np.average(wide, **by, keepdims=True)
    wide /= np.sqrt(np.average(abs(wide) ** 2, **by, keepdims=True))
    check_factors(wide, out.u, out.s[:, None] * out.vh, weights)
    rank = np.count_nonzero(out.s > 1e-4)
    projected = wide[weights == 0] @ out.vh[:rank].conj().T
    atol = 4096 * testing.roundoff(dtype)
    assert out.report.rank == rank < shape[1]
    assert_allclose((out.u * out.s)[weights == 0, :rank], projected, rtol=0, atol=atol)


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({"k": 2}, 2),
        ({"k": 0}, 0),
        ({"rtol": 0.05}, 2),
        ({"atol": 9}, 0),
        ({"max_error": 0.005}, 3),
    ],
    ids=str,
)
def test_k_and_the_tolerances_cut_the_product(settings, count, rng):
    a = graded(rng, (150, 6), 1e5, float)
    out = c_api.in_stages("svd", a, CUTS, **settings)
    assert_allclose(out.s, 0.1 ** np.arange(count), rtol=1e-12)
    assert_allclose(out.u * out.s, a @ out.vh.T, rtol=0, atol=1e-15)


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("precision", [DOUBLE, PREDICT])
def test_least_squares_matches_the_exact_solution(dtype, precision, rng):
    a, b = graded(rng, (90, 4), 100, dtype), gaussian(rng, (90, 2), dtype)
    counts = np.resize([2, 0, 1], 90)
    out = c_api.in_stages("lstsq", a, CUTS, b, 1.0 * counts, precision, center=True)
    design = rational(np.repeat(np.column_stack([a, np.ones(90)]), counts, axis=0))
    sides = rational(np.repeat(b, counts, axis=0))
    exact = (design.transpose() * design).solve(design.transpose() * sides)
    error = 64 * testing.roundoff(dtype)
    assert_allclose(np.vstack([out.x, out.intercept]), rounded(exact), rtol=error)
    assert_allclose(out.residuals, (rounded(design * exact - sides) ** 2).sum(axis=0), rtol=error)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_complex_least_squares_finds_a_planted_solution(dtype, rng):
    a, x = (np.round(8 * gaussian(rng, shape, dtype)) for shape in [(90, 4), (4, 2)])
    out = c_api.in_stages("lstsq", a, CUTS, a @ x)
    assert_allclose(out.x, x, rtol=0, atol=64 * testing.roundoff(dtype))


def test_a_large_summary_can_be_factored_twice(rng):
    summary = c_api.gram(gaussian(rng, (3000, 760), np.float32), precision=DOUBLE)
    before, s = summary.pack(), np.empty(760, np.float32)
    c_api.call("factor_svd", summary, None, None, s, None, None, None, None, None)
    assert summary.pack() == before


def test_a_summary_can_be_added_to_itself():
    summary, s = c_api.gram(np.array([[4.0], [2.0]]), center=True), np.empty(1)
    c_api.call("summary_add", summary, summary)
    c_api.call("factor_svd", summary, None, options(center=True), s, None, None, None, None, None)
    c_api.call("summary_describe", summary, facts := c_api.SummaryFacts())
    assert (s[0], facts.rows, facts.weight, facts.center) == (2, 4, 4, 1)


def test_stages_that_do_not_belong_together_are_refused(rng):
    a = graded(rng, (50, 3), 1e9, float) + 0.01
    plain, centred, product, shift = c_api.gram(a), c_api.gram(a, center=True), Product(), Product()
    s, vh, u, spare = np.empty(3), np.empty((3, 3)), np.empty((50, 3)), Summary()

    def factor(summary, head, made, **settings):
        wanted = options(**settings)
        return status_of("factor_svd", summary, head, wanted, s, vh, None, None, byref(made), None)

    def multiply(product, a=a, first=0, u=u):
        return status_of("multiply", product, a, None, c_int64(first), u)

    def gram(precision, shift, **settings):
        return status_of("gram", a, None, options(**settings), precision, shift, byref(spare))

    assert factor(centred, a, shift, center=True) == Status.NEEDS_PRECISION
    assert (
        factor(centred, a, product) == factor(plain, a, product, center=True) == Status.BAD_OPTIONS
    )
    assert factor(plain, None, product) == factor(shift, a, product) == Status.BAD_POINTER
    assert factor(plain, a[:2], product) == factor(plain, a[:, :2], product) == Status.BAD_SHAPE
    assert factor(c_api.gram(a, a), a, product) == Status.BAD_SHAPE
    assert factor(plain, np.float32(a), product) == Status.BAD_TYPE
    assert factor(plain, a[:3], product) == Status.OK
    assert multiply(plain) == multiply(None) == multiply(product, u=None) == Status.BAD_POINTER
    assert multiply(product, first=-1) == multiply(product, u=u[:, :2]) == Status.BAD_SHAPE
    assert gram(3, None) == gram(DOUBLE_DOUBLE, shift) == Status.BAD_OPTIONS
    assert gram(DOUBLE_DOUBLE, product, center=True) == Status.BAD_SHAPE
    assert status_of("make_polish", centred, None, None, byref(spare)) == Status.BAD_OPTIONS
    assert status_of("summary_mean", plain, s) == Status.BAD_OPTIONS
    assert status_of("summary_free", product) == Status.BAD_POINTER
    assert status_of("product_free", plain) == Status.BAD_POINTER
    before = centred.pack()
    for other, status in [
        (plain, Status.BAD_OPTIONS),
        (c_api.gram(a, shift=shift, center=True), Status.BAD_OPTIONS),
        (c_api.gram(a[:, :2], center=True), Status.BAD_SHAPE),
        (c_api.gram(1j * a, center=True), Status.BAD_TYPE),
    ]:
        assert status_of("summary_add", centred, other) == status
    assert centred.pack() == before


@pytest.mark.parametrize("correlation", [0, 30])
def test_a_float64_summary_of_float32_rows_packs_to_one_triangle(correlation, rng):
    n = 200
    a = gaussian(rng, (5000, n), np.float32) + correlation * gaussian(rng, (5000, 1), np.float32)
    triangle = 8 * n * (n + 1) // 2
    assert len(c_api.gram(a, precision=DOUBLE).pack()) <= triangle + 10 * n + 96
    assert triangle < len(c_api.gram(a.astype(float) / 3).pack()) / 2 <= triangle + n + 48


def test_dropped_low_words_are_charged_to_the_error_bound(rng):
    summary = c_api.gram(rng.standard_normal((20_000, 4)), precision=DOUBLE)
    reports, s = [c_api.Report(), c_api.Report()], np.empty(4)
    for each, report in zip([summary, summary.sent()], reports, strict=True):
        c_api.call("factor_svd", each, None, None, s, None, None, None, None, report)
    assert 1 < reports[1].error_bound / reports[0].error_bound < 9 / 8


@pytest.mark.parametrize("dtype", TYPES)
def test_a_product_that_was_sent_multiplies_to_the_same_bits(dtype, rng):
    for cond in (1, 1e6):
        a, product = graded(rng, (60, 5), cond, dtype), Product()
        c_api.call("factor_qr", c_api.gram(a), a, None, a[:5].copy(), byref(product), None)
        results = [np.empty_like(a), np.empty_like(a)]
        for each, q in zip([product, product.sent()], results, strict=True):
            c_api.call("multiply", each, a, None, c_int64(0), q)
        assert_array_equal(*results)


STORED = {kind: ROOT / "tests" / "stored" / f"{kind.kind}-1.packed" for kind in (Summary, Product)}


def test_the_first_packed_format_stays_readable():
    """The summary is of these rows, centred and under these weights, and the product makes U."""
    a, weights = np.array([[4.0, 1], [-2, 1], [1, 3], [1, -1], [7, 7]]), np.array([2.0, 2, 2, 2, 0])
    summary, product = (kind.unpack(path.read_bytes()) for kind, path in STORED.items())
    s, mean, u = np.empty(2), np.empty(2), np.empty((5, 2))
    c_api.call("factor_svd", summary, None, options(center=True), s, None, mean, None, None, None)
    c_api.call("multiply", product, a, options(weights), c_int64(0), u)
    assert_allclose([s, mean], [[6, 4], [1, 1]], rtol=1e-15)
    assert_allclose(u, (a - 1) / [6, 4], rtol=0, atol=1e-15)


def test_the_first_packed_format_of_complex_matrices_stays_readable():
    """These rows have the right vectors (1, i) / sqrt 2 and (1, -i) / sqrt 2."""
    a = np.array([[3, 3j], [3j, -3], [1, -1j], [-1j, -1]])
    summary, product = (
        kind.unpack(path.with_stem(path.stem + "-complex").read_bytes())
        for kind, path in STORED.items()
    )
    s, vh, u = np.empty(2), np.empty((2, 2), complex), np.empty_like(a)
    c_api.call("factor_svd", summary, None, None, s, vh, None, None, None, None)
    c_api.call("multiply", product, a, None, c_int64(0), u)
    assert_allclose(s, [6, 2], rtol=1e-15)
    assert_allclose(abs(vh @ a[::2].conj().T), np.diag([3, 1]) * 2**0.5, rtol=0, atol=4e-15)
    assert_allclose(abs(u), np.repeat(np.eye(2), 2, 0) / 2**0.5, rtol=0, atol=1e-15)


@pytest.mark.parametrize("kind", STORED, ids=lambda kind: kind.kind)
def test_short_damaged_and_newer_bytes_are_refused(kind):
    packed, made = STORED[kind].read_bytes(), kind()
    assert {made.read(packed[:size]) for size in range(len(packed))} == {Status.TOO_FEW_BYTES}
    for at in [*range(4), *range(16, len(packed))]:
        damaged = packed[:at] + bytes([packed[at] ^ 16]) + packed[at + 1 :]
        assert made.read(damaged) == Status.DAMAGED_BYTES
    assert made.read(packed[:4] + b"\xff" + packed[5:]) == Status.NEWER_FORMAT
    (other,) = set(STORED) - {kind}
    assert made.read(STORED[other].read_bytes()) == Status.DAMAGED_BYTES
    assert not made
    assert made.read(packed + b"more") == Status.OK

    size, room = c_size_t(), create_string_buffer(24)
    status = status_of(f"{kind.kind}_pack", made, room, c_size_t(24), byref(size))
    assert (status, size.value, room.raw) == (Status.TOO_FEW_BYTES, len(made.pack()), bytes(24))
