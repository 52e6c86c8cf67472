"""Labelled arguments are read by their labels, and NumPy's numbers serve as Python's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skrq import QuantileProcessRegressor, plot
from skrq.datasets import make_location_scale
from skrq.diagnostics import coverage
from skrq.hypotheses import process_test, wald_test

WEIGHTS = pd.DataFrame({"x2": [1, 0], "x0": [-2, 1]}, index=["gap", "first"])
MATRIX = [[0, -2, 0, 1], [0, 1, 0, 0]]


def test_a_series_or_frame_is_read_by_its_names(model):
    expected = model.conf_int(contrast=MATRIX)
    assert_allclose(model.conf_int(contrast=WEIGHTS), expected)
    assert_allclose(model.conf_int(contrast=WEIGHTS.iloc[0]), expected[:1])
    assert_allclose(model.conf_int(contrast=[WEIGHTS.iloc[0], "x0"]), expected)
    assert_allclose(model.conf_int(contrast=pd.Series(MATRIX[0])), expected[:1])
    assert_allclose(model.conf_int(contrast=pd.Series(["x0"])), expected[1:])
    assert process_test(model, contrast=WEIGHTS, n_draws=19).names == ["gap", "first"]
    ours = wald_test(model, WEIGHTS, pd.Series({"first": 1, "gap": 3}))
    assert ours.statistic == pytest.approx(wald_test(model, MATRIX, [3, 1]).statistic)
    titles = pd.Series({"x1": "second", "x0": "first"})
    assert plot.coefficients(model, ["x0", "x1"], titles=titles)[0].get_title() == "first"


def test_a_true_beta_with_named_columns():
    X, _, true_beta = make_location_scale(200, 1, random_state=0)

    def named(levels):
        return pd.DataFrame(true_beta(levels), columns=["intercept", "x0"])[["x0", "intercept"]]

    options = {"n_simulations": 3, "random_state": 0}
    ours, expected = (
        coverage(QuantileProcessRegressor(), X, f, **options) for f in (named, true_beta)
    )
    assert_allclose(ours.width, expected.width)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.conf_int(contrast=pd.Series({"x9": 1.0})), "no feature 'x9'"),
        (lambda m: m.conf_int(contrast=pd.Series([1, 2], ["x0", "x0"])), "repeat a name"),
        (lambda m: m.summary(features=[True, False, True, True]), "mask"),
        (lambda m: m.summary(feature_names={"x2": "c", "x0": "a", "x1": "b"}), "in the order"),
        (lambda m: wald_test(m, WEIGHTS, pd.Series({"a": 1, "b": 3})), "labels of value"),
    ],
)
def test_labels_that_cannot_be_read(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model)


def test_numpy_numbers_work_wherever_pythons_do(data):
    def results(whole, real, flag):
        settings = {"grid_level": whole(7), "n_jobs": whole(1), "difference_order": whole(4)}
        settings |= {"bandwidth_constant": real(0.75), "fit_intercept": flag(True)}
        model = QuantileProcessRegressor(real(0.25), **settings).fit(*data, real(2))
        options = {"n_resamples": whole(120), "random_state": whole(3), "lags": whole(2)}
        contrast = {"x0": whole(1), "x1": real(2)}
        table = model.summary(real(0.125), features=whole(1), method="xy", **options)
        return [
            str(table.wide(flag(True))),
            model.conf_band(real(0.125), contrast=contrast, n_draws=whole(127), **options).tolist(),
            str(wald_test(model, contrast, real(0.5))),
            model.predict_interval(data[0][:2], real(0.125)).tolist(),
            model.cdf(data[0][:2], np.array(2.0)).tolist(),
        ]

    assert results(np.int8, np.float16, np.bool_) == results(int, float, bool)
