"""Seeded mixes of small shapes and options, each beside the textbook's formula in NumPy."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import gramsvd
from gramsvd.sklearn import RidgeCV

TYPES = ["float64", "float64", "float32", "complex128", "complex64"]
TRIALS = 40


def drawn(rng, shape, dtype):
    a = rng.standard_normal(shape) + rng.choice([0, 3])
    return (a + 1j * rng.standard_normal(shape) if "complex" in dtype else a).astype(dtype)


def held(rng, a):
    return [np.asarray, np.asfortranarray, scipy.sparse.csr_array][rng.integers(3)](a)


def adjusted(a, mass, center, scale):
    a, shares = a.astype(np.result_type(a, float)), mass.sum(axis=0) / mass.sum()
    if center:
        a = a - (a.mean(axis=1, keepdims=True) if center == "rows" else shares @ a)
    if scale and center == "rows":
        return a / np.sqrt((abs(a) ** 2).mean(axis=1, keepdims=True))
    return a / np.sqrt((a.conj() * (mass @ a)).sum(axis=0).real / mass.sum()) if scale else a


@pytest.mark.parametrize("seed", range(10))
def test_modes(seed):
    for trial in range(TRIALS):
        rng = np.random.default_rng([seed, trial])
        m, n = rng.choice([2, 3, 7, 20, 70, 300]), rng.choice([2, 3, 5, 11, 14, 40])
        a, options = drawn(rng, (m, n), rng.choice(TYPES)), {}
        mass, center = np.eye(m), [False, True, "rows"][rng.integers(3)]
        if (form := rng.integers(4)) == 1:
            options["weights"] = rng.uniform(0.2, 2, m)
            mass = np.diag(options["weights"])
        elif form:
            mass = np.diag(rng.uniform(3, 5, m)) + np.eye(m, k=1) + np.eye(m, k=-1)
            options["inner_product"] = mass if form == 2 else scipy.sparse.csr_array(mass)
        scale, root = bool(rng.random() < 0.3), np.linalg.cholesky(mass).T
        whole = adjusted(a, mass, center, scale)
        values = np.linalg.svd(root @ whole, compute_uv=False)
        count = int(rng.integers(1, len(values) + 1))
        rtol = (values[count - 1] + [*values, 0][count]) / 2 / values[0]
        cuts = [{}, {"k": count}, {"rtol": rtol}]
        cut = cuts[rng.integers(3 if values[count - 1] > 1.01 * rtol * values[0] > 1e-3 else 2)]
        count, slack = count if cut else len(values), 500 * np.finfo(a.dtype).eps
        near = {"rtol": 0, "atol": slack * values[0], "err_msg": f"trial {trial}"}

        more = {"center": center, "scale": scale, **cut}
        u, s, vh = result = gramsvd.svd(held(rng, a), **options, **more)
        assert_allclose(s, values[:count], **near)
        assert_allclose(gramsvd.svdvals(held(rng, a), **options, **more), s, **near)
        assert_allclose(u.conj().T @ mass @ u, np.eye(count), 0, slack)
        assert_allclose(vh @ vh.conj().T, np.eye(count), 0, slack)
        assert_allclose(whole @ vh.conj().T, u * s, **near)
        assert_allclose(result.norm, np.linalg.norm(values), **near)
        assert_allclose(result.discarded, np.linalg.norm(values[count:]), 0.01, near["atol"])
        if not (center or scale):
            q, r = gramsvd.qr(held(rng, a), **options)
            assert_allclose(q.conj().T @ mass @ q, np.eye(min(m, n)), 0, slack)
            assert_allclose(q @ np.triu(r), a, **near)


@pytest.mark.parametrize("seed", range(5))
def test_covariances_and_errors_of_rows_left_out(seed):
    for trial in range(TRIALS):
        rng = np.random.default_rng([seed, trial])
        n, intercept = int(rng.choice([1, 2, 5, 13, 50])), bool(rng.integers(2))
        m, dtype = n + int(rng.choice([4, 30, 400])), rng.choice(["float64", "complex128"])
        a, b = drawn(rng, (m, n), dtype), drawn(rng, m, dtype)
        weights = rng.uniform(0.2, 2, m) if rng.integers(2) else None
        roots = np.ones(m) if weights is None else np.sqrt(weights)
        design = np.column_stack([a, np.ones((m, int(intercept)))]) * roots[:, None]
        inverse, dof = np.linalg.pinv(design), m - n - intercept
        hat = design @ inverse
        squares, rest = abs(b * roots - hat @ (b * roots)) ** 2, 1 - hat.diagonal().real
        variances = {
            "classical": squares.sum() / dof,
            "HC0": squares,
            "HC1": squares * m / dof,
            "HC2": squares / rest,
            "HC3": squares / rest**2,
        }
        errors = str(rng.choice([*variances]))
        fit = gramsvd.lstsq(held(rng, a), b, weights=weights, intercept=intercept, errors=errors)
        expected = inverse * variances[errors] @ inverse.conj().T
        assert_allclose(fit.covariance, expected, 0, 1e-9 * abs(expected).max())
        assert_allclose(fit.standard_errors, np.sqrt(expected.diagonal().real[:n]), 1e-9)
        if dtype == "float64":
            penalty = np.diag([2.0] * n + [0] * intercept)
            hat = design @ np.linalg.solve(design.T @ design + penalty, design.T)
            left_out = (b * roots - hat @ (b * roots)) / (1 - hat.diagonal())
            model = RidgeCV([2.0], fit_intercept=intercept).fit(held(rng, a), b, weights)
            assert_allclose(model.best_score_, -np.mean(left_out**2), 1e-9)
