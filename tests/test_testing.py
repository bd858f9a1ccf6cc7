"""The measuring tools themselves, on inputs whose errors are known."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

from gramsvd import testing


@pytest.mark.parametrize(
    ("mode", "expected"),
    [(1, [1, 0.01, 0.01]), (2, [1, 1, 0.01]), (3, [1, 0.1, 0.01]), (4, [1, 0.505, 0.01])],
)
def test_modes(mode, expected):
    assert_allclose(testing.diagonal(3, 100, mode), expected)


def test_the_random_mode_has_uniform_logarithms():
    logs = np.log10(testing.diagonal(20_000, 1e4, 5))
    assert_allclose(np.quantile(logs, [0, 0.25, 0.5, 1]), [-4, -3, -2, 0], atol=0.05)


def test_the_family_has_400_matrices():
    assert len(set(testing.MODE_PAIRS)) == 16
    assert len({case[1:] for case in testing.paper_family(m=4, n=2)}) == 400


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("mode", [1, 2, 3, 4])
def test_b_has_unit_columns_and_the_asked_spectrum(dtype, mode):
    a = testing.paper_matrix(100, 12, 1e4, 1e6, (3, mode), dtype)
    scales = np.logspace(0, -6, 12)
    assert_allclose(np.linalg.norm(a, axis=0), scales, rtol=1e-12)
    values = np.linalg.svd(a / scales, compute_uv=False)
    assert_allclose(values / values[0], testing.diagonal(12, 1e4, mode), rtol=1e-10)


def test_exact_values_of_a_lauchli_matrix():
    a = np.vstack([np.ones(4), 2.0**-80 * np.eye(4)])
    assert_array_equal(testing.exact_singular_values(a), [2, *[2.0**-80] * 3])
    assert_array_equal(testing.exact_singular_values(1j * np.ones((4, 4))), [4, 0, 0, 0])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_each_measure_sees_a_planted_error(dtype):
    u, s = (scipy.linalg.hadamard(16)[:, :4] / 4).astype(dtype), np.array([8, 4, 2, 1], dtype)
    a, vh, nudge = u * s, np.eye(4, dtype=dtype), 1 + 8 * testing.roundoff(dtype)
    assert testing.svd_errors(a, u, s, vh) == (0, 0, 0, 0, 0)
    assert_allclose(testing.svd_errors(a, u, s * nudge, vh), (8, 0, 0, 8, 8), rtol=1e-5)
    assert_allclose(testing.svd_errors(a, u * nudge, s, vh), (0, 16, 0, 8, 8), rtol=1e-5)
    assert_allclose(testing.svd_errors(a, u, s, vh * nudge), (0, 0, 16, 8, 8), rtol=1e-5)


def test_nan_and_a_missed_zero_never_pass():
    spoilt = np.full((3, 3), np.nan)
    assert testing.orthogonality(spoilt) == np.inf
    assert testing.residuals(np.eye(3), spoilt, np.eye(3)) == (np.inf, np.inf)
    assert not testing.value_error(spoilt[0], [1, 1, 1]) <= 1e300
    assert testing.value_error(np.array([1, 1e-320]), [1, 0]) == np.inf
