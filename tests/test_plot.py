"""What the plots draw, and that any name renders."""

import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from oracle import with_intercept
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer, StandardScaler

from skrq import GaussianCoupling, QuantileProcessRegressor, plot
from skrq.datasets import make_location_scale

NAMES = ["<b>", r"$\oops$ per $", "âge"]


def test_coefficients_show_the_fit_both_intervals_and_least_squares(model, data):
    ax, levels = pyplot.subplots()[1], [0.2, 0.5, 0.8]
    assert plot.coefficients(model, "x1", quantiles=levels, ax=ax) is ax
    assert_allclose(ax.lines[0].get_ydata(), model.beta(levels, exact=True)[:, 2])
    assert_allclose(
        ax.lines[1].get_ydata(), np.linalg.lstsq(with_intercept(data[0]), data[1], rcond=None)[0][2]
    )
    expected = model.conf_int(quantiles=levels), model.conf_band(quantiles=levels, random_state=0)
    for shade, ends in zip(ax.collections, expected, strict=True):
        assert_allclose(np.unique(shade.get_paths()[0].vertices[:, 1]), np.unique(ends[:, 2]))


def test_names_come_from_the_pipeline_and_stay_text(data):
    frame = pd.DataFrame(data[0], columns=NAMES)
    pipe = make_pipeline(StandardScaler(), QuantileProcessRegressor()).fit(frame, data[1])
    axes = plot.coefficients(pipe)
    fan = plot.quantiles(pipe, frame, pd.Series(data[1], name=NAMES[1]), feature=NAMES[1])
    assert [ax.get_title() for ax in axes] == ["intercept", *NAMES]
    assert fan.get_xlabel() == NAMES[1]
    for ax in (axes[0], fan):
        ax.figure.canvas.draw()  # as mathematics, the name would not parse


def test_many_features_get_a_panel_each():
    model = QuantileProcessRegressor().fit(*make_location_scale(1000, 25, random_state=0)[:2])
    assert len(plot.coefficients(model, band=False)) == 26
    with pytest.raises(ValueError, match="needs 25 axes"):
        plot.coefficients(model, ax=pyplot.subplots()[1])
    with pytest.raises(ValueError, match="no feature 'age'"):
        plot.coefficients(model, "age")


def test_the_fan_follows_a_pipeline_with_other_columns_typical(data):
    frame = pd.DataFrame({"kind": np.where(data[0][:, 1] < 0.7, "b", "a"), "size": data[0][:, 0]})
    columns = make_column_transformer((OneHotEncoder(), ["kind"]), (SplineTransformer(), ["size"]))
    pipe = make_pipeline(columns, QuantileProcessRegressor()).fit(frame, data[1])
    size, curve = plot.quantiles(pipe, frame, feature="size", quantiles=0.3).lines[0].get_data()
    assert_allclose(curve, pipe.predict(pd.DataFrame({"kind": "b", "size": size}), quantiles=0.3))


def test_the_fan_defaults_to_the_training_data(engel):
    assert len(plot.quantiles(engel).collections[0].get_offsets()) == 235


def test_the_coupling_shows_both_paths_only_when_it_has_both():
    X, y, true_beta = make_location_scale(200, 1, random_state=0)
    coupling = GaussianCoupling(true_beta=true_beta, n_simulations=50).fit(X, y)
    drawn = [line.get_ydata() for line in plot.coupling(coupling)[1].lines[:2]]
    assert_array_equal(drawn, [coupling.empirical_path_[:, 1], coupling.path_[:, 1]])
    labels = plot.coupling(GaussianCoupling().fit(X, y))[0].get_legend_handles_labels()[1]
    assert labels == ["$Z^*$, a random draw"]


def test_without_matplotlib_the_error_names_the_install_command(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"pip install matplotlib.*\[plot\]"):
        plot.coefficients(model)
