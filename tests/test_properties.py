"""Seeded searches over shape, type, layout, scale and rank."""

import numpy as np
from checks import TYPES, Reference, check_qr, check_svd, check_values, gaussian
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import gramsvd
from gramsvd import testing

LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "reversed": lambda a: a[::-1, ::-1].copy()[::-1, ::-1],
    "strided": lambda a: np.repeat(np.repeat(a, 2, axis=0), 3, axis=1)[::2, ::3],
    "swapped": lambda a: a.astype(a.dtype.newbyteorder()),
}


@st.composite
def matrices(draw):
    dtype, rng = draw(st.sampled_from(TYPES)), np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(1, 13))
    m = n + draw(st.sampled_from([0, 1, 5, 90]))
    kind = draw(st.sampled_from(["conditioned", "low rank", "sparse", "copies"]))
    if kind == "low rank":
        rank = draw(st.integers(0, n))
        left, right = (np.round(2 * gaussian(rng, size, dtype)) for size in [(m, rank), (rank, n)])
        a = left @ right
    elif kind == "sparse":
        a = gaussian(rng, (m, n), dtype) * (rng.random((m, n)) < 2 / n)
    else:
        cond, mode = 10 ** draw(st.floats(0, 18)), draw(st.integers(1, 5))
        a = testing.paper_matrix(m, n, cond, 1, (1, mode), dtype, rng)
        a = a[:, rng.integers(n, size=n)] if kind == "copies" else a
    spread, shift = (44, 10) if testing.roundoff(dtype) > 1e-10 else (225, 600)
    exponents = rng.uniform(-1, 1, n) * draw(st.sampled_from([0, 3, spread // 4, spread]))
    scales = 2.0 ** (np.round(exponents) + draw(st.integers(-shift, shift)))
    return LAYOUTS[draw(st.sampled_from(sorted(LAYOUTS)))]((a * scales).astype(dtype))


@settings(max_examples=600)
@given(matrices())
def test_svd_meets_the_contract(a):
    check_svd(a)


@settings(max_examples=400)
@given(matrices())
def test_qr_meets_the_contract_tall_or_wide(a):
    check_qr(a)
    check_qr(a.T)


@settings(max_examples=200)
@given(matrices(), st.lists(st.integers(0, 100), max_size=4))
def test_any_split_into_batches_meets_the_contract(a, cuts):
    gram = gramsvd.Gram()
    for batch in np.split(a, sorted(cuts)):
        gram.update(batch)
    result = gram.svd()
    check_values(result.S, result.info, Reference.exact(a))


def any_finite(dtype):
    shapes = st.tuples(st.integers(0, 7), st.integers(0, 7))
    return arrays(dtype, shapes, elements={"allow_nan": False, "allow_infinity": False})


@settings(max_examples=600)
@given(st.sampled_from(TYPES).flatmap(any_finite))
def test_any_finite_entries_give_orthonormal_factors_or_an_honest_overflow(a):
    size = np.sqrt((abs(a.astype(np.clongdouble)) ** 2).sum())
    limits, kind = testing.contract(a.dtype, 7, 1), np.finfo(a.dtype)
    try:
        u, s, vh = gramsvd.svd(a)
    except OverflowError:
        assert size >= kind.max * (1 - np.longdouble(kind.eps))
        return
    assert max(testing.orthogonality(u), testing.orthogonality(vh.conj().T)) <= limits.u
    error = abs(u.astype(np.clongdouble) * s @ vh - a).max(initial=0)
    assert error <= limits.columns * kind.eps / 2 * size + 7 * np.longdouble(
        kind.smallest_subnormal
    )
