"""A constant column, or a full set of dummies, counts as the intercept."""

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from skrq import QuantileProcessRegressor, plot
from skrq.diagnostics import diagnose
from skrq.hypotheses import equal_slopes_test, process_test

rng = np.random.default_rng(0)
X = np.c_[100 + rng.random((401, 2)), np.eye(3)[np.arange(401) % 3, 1:]]
y = 1000 + rng.normal(size=401)
DESIGNS = {
    "first": np.c_[np.ones(401), X],
    "last and scaled": np.c_[X, np.full(401, -2.5)],
    "dummies": np.c_[X[:, :2], np.arange(401) % 3 == 0, X[:, 2:]],
}


@pytest.mark.parametrize("kind", DESIGNS)
def test_results_are_those_with_an_intercept(kind):
    own = QuantileProcessRegressor(fit_intercept=False).fit(DESIGNS[kind], y)
    usual = QuantileProcessRegressor().fit(X, y)
    assert_allclose(own.summary().pseudo_r1, usual.summary().pseudo_r1)
    assert usual.summary().pseudo_r1 < 0.02
    assert_allclose(own.conf_int(at=DESIGNS[kind][:5]), usual.conf_int(at=X[:5]))
    assert equal_slopes_test(own).statistic == pytest.approx(equal_slopes_test(usual).statistic)
    for null in ("no_effect", "constant"):
        ours, expected = (process_test(m, null, quantiles=[0.3, 0.7]) for m in (own, usual))
        assert_allclose(ours.statistics, expected.statistics)
    assert diagnose(own).topics == diagnose(usual).topics == []


def test_differences_of_dummies_are_named():
    own = QuantileProcessRegressor(fit_intercept=False).fit(DESIGNS["dummies"], y)
    assert process_test(own).names == ["x0", "x1", "x3 - x2", "x4 - x2"]


def test_a_crowded_plot_leaves_out_the_constant():
    own = QuantileProcessRegressor(fit_intercept=False).fit(DESIGNS["last and scaled"], y)
    axes = plot.coefficients(own, band=False, ax=pyplot.subplots(1, 4)[1])
    assert [ax.get_title() for ax in axes] == ["x0", "x1", "x2", "x3"]


def test_a_model_through_the_origin_is_compared_with_zero():
    summary = QuantileProcessRegressor(fit_intercept=False).fit(X, y).summary()
    assert summary.pseudo_r1 > 0.99
