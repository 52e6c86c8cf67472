"""The bundled and simulated data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import with_intercept
from public_data import load

from skrq.datasets import load_engel, make_location_scale


def test_engel_is_rs():
    engel = load_engel(as_frame=True)
    assert_array_equal(engel.frame, np.c_[load("engel")])
    assert "Koenker and Bassett" in engel.DESCR


@pytest.mark.parametrize("noise", ["normal", "t", "chi2", "exponential"])
def test_true_beta_is_the_quantile_function(noise):
    X, y, true_beta = make_location_scale(100_000, 2, noise=noise, random_state=0)
    below = y[:, None] < with_intercept(X) @ true_beta([0.1, 0.7]).T
    for half in (X[:, 0] < 0.5, X[:, 0] > 0.5):
        assert_allclose(below[half].mean(axis=0), [0.1, 0.7], atol=0.008)
