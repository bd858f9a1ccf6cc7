"""The benchmark's kinds of prepared data have the structure that their names promise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gramsvd.bench.prepared import KINDS, LEVELS


def make(kind, m=2000, n=100, seed=0):
    return KINDS[kind](np.random.default_rng(seed), m, n)


def most_copies(x):
    """For each column, the share of its entries that hold its commonest number."""
    return np.array([np.unique(column, return_counts=True)[1].max() for column in x.T]) / len(x)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (7, 1), (2, 2), (5, 131), (200, 23)])
def test_any_shape_gives_finite_float64_in_c_order(kind, shape):
    x = make(kind, *shape)
    assert (x.shape, x.dtype, x.flags.c_contiguous) == (shape, np.float64, True)
    assert np.isfinite(x).all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_seed_decides_the_entries(kind):
    assert_array_equal(make(kind, 50, 30), make(kind, 50, 30))
    assert (make(kind, 50, 30) != make(kind, 50, 30, seed=1)).any()


def test_pixels_are_mostly_blank_grey_levels_that_resemble_their_neighbours():
    x = make("pixels / 255")
    assert_array_equal(x, np.round(x * 255) / 255)
    assert 0.7 < np.mean(x == 0) < 0.9
    assert np.count_nonzero(~x.any(axis=0)) == 36
    assert np.corrcoef(x[:, 44], x[:, 45])[0, 1] > 0.7


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind.startswith("standardised")])
def test_standardised_columns_have_unit_variance_or_none(kind):
    x = make(kind)
    assert_allclose(x.mean(axis=0), 0, atol=1e-12)
    assert_allclose(x.std(axis=0), x.any(axis=0), atol=1e-12)
    assert np.median(most_copies(x)) > 0.3


def test_each_categorical_variable_and_the_shares_lose_one_direction():
    assert np.linalg.matrix_rank(make("standardised one-hot codes")) == 100 - 100 // LEVELS
    dummies = make("unlike units and dummies")[:, 50:]
    assert_array_equal(dummies.reshape(2000, -1, LEVELS).sum(axis=2), 1)
    assert_allclose(make("shares that sum to 1").sum(axis=1), 1, rtol=1e-14)


@pytest.mark.parametrize("kind", ["mean-imputed", "clipped"])
def test_imputing_and_clipping_repeat_a_number_in_every_column(kind):
    assert most_copies(make(kind)).min() >= 0.049
