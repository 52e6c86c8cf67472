"""The rank and direct intervals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import highs, objective, with_intercept
from public_data import load, quantreg
from scipy import stats
from strategies import strained

from skrq import QuantileProcessRegressor
from skrq.datasets import make_location_scale

pytestmark = pytest.mark.filterwarnings("ignore:Level 0.02 is too far")


@strained
@pytest.mark.parametrize("name", ["engel", "barro"])
def test_rank_intervals_are_rs(name):
    model = QuantileProcessRegressor().fit(*load(name))
    for case in quantreg(name)["levels"]:
        ours, theirs = (
            model.conf_int(quantiles=case["tau"], method="rank"),
            np.array(case["rank_95"]),
        )
        if (name, case["tau"]) == ("engel", 0.02):  # the next test checks this end
            ours, theirs = ours.ravel()[1:], theirs.ravel()[1:]
        assert_allclose(ours, theirs, rtol=1e-6)


def test_the_one_end_that_differs_from_rs_is_where_the_test_rejects(engel):
    (X, y), tau = load("engel"), 0.02
    ones = 1 - X[:, 0] * X.sum() / np.sum(X**2)

    def statistic(b):
        losses = [
            objective(X, y - c, highs(X, y - c, tau, intercept=False), tau, intercept=False)
            for c in (b, b + 0.01)
        ]
        return abs(np.diff(losses)[0]) / 0.01 / np.sqrt(tau * (1 - tau) * ones @ ones)

    ours = engel.conf_int(quantiles=tau, method="rank")[0, 0]
    assert statistic(ours) < stats.t.ppf(0.975, 233) < statistic(ours - 0.5)
    assert quantreg("engel")["levels"][0]["rank_95"][0][0] < ours - 10


def test_rank_intervals_have_no_limit_on_n():
    X, y, _ = make_location_scale(100_000, 2, heteroscedasticity=0, random_state=0)
    model = QuantileProcessRegressor(grid_level=2).fit(X, y)
    error = np.sqrt(np.pi / 2 * np.diag(np.linalg.inv(with_intercept(X).T @ with_intercept(X))))
    assert_allclose(np.ptp(model.conf_int(method="rank"), axis=1), 2 * 1.96 * error, rtol=0.25)


def test_a_rank_interval_at_a_row_is_that_of_the_recentred_intercept(model, data):
    X, y = data
    recentred = QuantileProcessRegressor().fit(X - X[0], y)
    assert_allclose(
        model.conf_int(at=X[:1], method="rank")[0], recentred.conf_int(method="rank")[0]
    )


def test_direct_intervals_are_two_more_fits(model, data):
    X, y = data
    D = with_intercept(X)
    offset = stats.norm.ppf(0.975) * np.sqrt(0.21 * D[0] @ np.linalg.solve(D.T @ D, D[0]))
    expected = [D[0] @ highs(X, y, 0.3 + sign * offset) for sign in (-1, 1)]
    assert_allclose(model.conf_int(quantiles=0.3, at=X[:1], method="direct")[0], expected)
    assert_array_equal(model.conf_int(at=[[99, 99, 99]], method="direct"), [[-np.inf, np.inf]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.conf_int(method="direct"), "at=.*'sandwich'"),
        (lambda m: m.covariance(method="rank"), "no covariance.*'sandwich'"),
        (lambda m: m.conf_band(method="direct"), "no covariance"),
        (lambda m: m.covariance([0.2, 0.8], method="mcmb"), "across levels.*'pwy'"),
        (lambda m: m.conf_int(method="rank", groups=np.arange(400) // 5), "clustered.*'xy'"),
    ],
)
def test_a_combination_without_theory_is_refused_with_alternatives(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model)
