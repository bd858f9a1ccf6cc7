"""The paper's methods as written, on its own 400 matrices."""

import warnings
from contextlib import nullcontext

import numpy as np
import pytest
from checks import REAL, Reference, check_signs, check_svd, gaussian
from numpy.linalg import LinAlgError
from numpy.testing import assert_allclose

import gramsvd
from gramsvd import testing

NAMED = ["jacobi", "gejsv", "cholesky", "eigh"]
U, U_H = 2.0**-24, 2.0**-53


@pytest.fixture(scope="module", params=[1e1, 1e2, 1e3, 1e4, 1e5])
def fifth(request):
    """The 80 matrices of one κ(B), each with its reference."""
    cases = list(testing.paper_family(conds_b=[request.param]))
    assert len(cases) == 80
    return [(case, Reference.in_float64(case.a)) for case in cases]


@pytest.mark.parametrize("method", ["jacobi", "gejsv", "cholesky"])
def test_named_methods_keep_to_their_limits(fifth, method):
    for case, reference in fifth:
        result = gramsvd.svd(case.a, method=method)
        errors, cond = testing.svd_errors(case.a, *result, reference.values), reference.cond()
        if method == "cholesky":
            limits = 64 + cond, 128 * cond, 128
        else:
            limits = 4 + 16 * U_H / U * cond**2, 4 * cond, 64
        assert np.less_equal((errors.values, errors.u, errors.rows), limits).all(), case[1:]
        assert errors.values * U <= result.info.error_bound
        assert result.info.passes == 2
        check_signs(result.Vh)


def test_eigh_is_within_its_bound_or_says_that_it_broke_down(fifth):
    outcomes = set()
    for case, reference in fifth:
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                result = gramsvd.svd(case.a, method="eigh")
            except LinAlgError as error:
                outcomes.add(str(error).rpartition("; ")[2])
                continue
        assert testing.value_error(result.S, reference.values) * U <= result.info.error_bound
        assert bool(caught) == (result.info.error_bound > 0.01)
        outcomes.add("warned" if caught else "answered")
    assert {"answered", "warned"} <= outcomes <= {"answered", "warned", 'use method="auto"'}


def test_auto_meets_the_contract(fifth):
    for case, reference in fifth:
        check_svd(case.a, reference=reference)


@pytest.mark.filterwarnings("ignore::gramsvd.AccuracyWarning")
def test_cholesky_qr_loses_orthogonality_with_cond_b_whatever_cond_d_is(fifth):
    worst = {}
    for case, reference in fifth:
        q, r = gramsvd.qr(case.a, method="cholesky")
        loss = testing.orthogonality(q) / reference.cond()
        worst[case.cond_d] = max(worst.get(case.cond_d, 0), loss)
        assert testing.residuals(case.a, q, r)[0] <= 32
    assert 0.1 <= min(worst.values()) <= max(worst.values()) <= 4


@pytest.mark.parametrize("cond", [1e2, 1e6, 1e11])
def test_float64_cholesky_methods_use_double_double(cond):
    a = testing.paper_matrix(400, 24, cond, 1e8, dtype=float)
    result = gramsvd.svd(a, method="cholesky")
    errors = testing.svd_errors(a, *result)
    assert result.info.gram_precision == "double-double"
    assert errors.values <= 64 + cond
    assert errors.values * U_H <= result.info.error_bound
    assert testing.orthogonality(gramsvd.qr(a, method="cholesky").Q) <= 4 * cond


@pytest.mark.parametrize("method", ["jacobi", "gejsv", "eigh"])
@pytest.mark.parametrize("cond", [1, 1e2, 1e5])
def test_the_other_float64_methods_stay_in_float64(method, cond):
    a = testing.paper_matrix(400, 24, cond, 3, dtype=float)
    result = gramsvd.svd(a, method=method)
    assert result.info.gram_precision == "float64"
    assert testing.svd_errors(a, *result).values * U_H <= result.info.error_bound < 0.01


@pytest.mark.parametrize("method", NAMED)
@pytest.mark.parametrize(("dtype", "scale"), [("f", 2.0**100), ("f", 2.0**-120), ("d", 2.0**-900)])
def test_named_methods_do_not_mind_the_overall_scale(kernels, method, dtype, scale, rng):
    a = gaussian(rng, (300, 9), dtype) * np.array(scale, dtype)
    assert max(testing.svd_errors(a, *gramsvd.svd(a, method=method))) <= 128
    q, r = gramsvd.qr(a, method="cholesky")
    assert max(testing.orthogonality(q), *testing.residuals(a, q, r)) <= 32


@pytest.mark.parametrize("method", NAMED)
@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("factor", [0, 1])
def test_missing_rank_names_the_column_and_points_to_auto(method, dtype, factor, rng):
    a = gaussian(rng, (200, 15), dtype)
    a[:, 12] = factor * a[:, 3]
    with pytest.raises(LinAlgError, match=rf'method="{method}".*column 12.*method="auto"'):
        gramsvd.svd(a, method=method)
    with pytest.raises(LinAlgError, match="column 12"):
        gramsvd.qr(a, method="cholesky")


@pytest.mark.parametrize("call", [gramsvd.svd, gramsvd.svdvals, gramsvd.qr])
@pytest.mark.parametrize("cond", [1e2, 1e6])
def test_a_large_bound_warns_at_the_callers_line(call, cond):
    with pytest.warns(gramsvd.AccuracyWarning) if cond > 1e3 else nullcontext([]) as caught:
        call(testing.paper_matrix(300, 8, cond), method="cholesky")
    assert [warning.filename for warning in caught] == [__file__] * (cond > 1e3)


@pytest.mark.parametrize("method", NAMED)
@pytest.mark.parametrize("shape", [(50, 6), (6, 50), (9, 1), (1, 1), (0, 4), (2, 30, 5)])
def test_named_methods_take_every_shape(method, shape, rng):
    a = rng.standard_normal(shape)
    u, s, vh = gramsvd.svd(a, method=method)
    assert_allclose(s, np.linalg.svd(a, compute_uv=False), rtol=1e-13)
    assert_allclose(u * s[..., None, :] @ vh, a, atol=1e-13)


def test_named_methods_refuse_complex_matrices():
    with pytest.raises(ValueError, match=r'real matrices.*method="auto"'):
        gramsvd.svd(np.eye(4, 2, dtype=complex), method="jacobi")
