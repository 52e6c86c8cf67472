"""What the plots draw, and that any name renders."""

import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch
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


def curves(ax):
    return np.array([line.get_data() for line in ax.lines])


@pytest.mark.parametrize("is_given", [False, True])
def test_a_square_and_an_interaction_follow_the_swept_column(is_given):
    rng = np.random.default_rng(0)
    x, male, other = 40 * rng.random(501), rng.random(501) < 0.7, rng.normal(size=501)

    def columns(x, male, other):
        return np.column_stack(np.broadcast_arrays(x, (x - 20) ** 2, male, x * male, other))

    X = columns(x, male, other)
    model = QuantileProcessRegressor().fit(X, X @ [1, -0.1, 1, 1, 1] + rng.normal(size=501))
    ((along, curve),) = curves(plot.quantiles(model, X if is_given else None, quantiles=0.5))
    assert_allclose(curve, model.predict(columns(along, 1, np.median(other))))
    assert (along.min(), along.max()) == (x.min(), x.max())


def test_rows_that_cannot_occur_warn():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 400))
    model = QuantileProcessRegressor().fit(
        np.c_[a, b, a + b + 0.01 * np.sin(a * b)], rng.random(400)
    )
    with pytest.warns(UserWarning, match="Moving 'x0'.*may mislead"):
        plot.quantiles(model)


def test_a_formula_sweeps_the_raw_column_and_shades_intervals(data):
    frame = pd.DataFrame({"kind": np.where(data[0][:, 1] < 0.7, "b", "a"), "x": data[0][:, 0]})
    model = QuantileProcessRegressor(formula="kind + x + I(x**2)").fit(frame, data[1])
    ax = plot.quantiles(model, quantiles=0.4, alpha=0.1)
    ((x, curve),) = curves(ax)
    rows = pd.DataFrame({"kind": "b", "x": x})
    assert_allclose(curve, model.predict(rows, 0.4, exact=True))
    ends = model.conf_int(0.1, quantiles=0.4, at=rows)
    assert_allclose(np.unique(ax.collections[1].get_paths()[0].vertices[:, 1]), np.unique(ends))
    ax.figure.canvas.draw()
    assert ax.get_legend().get_window_extent().x0 >= ax.get_window_extent().x1


def test_calibration_shows_the_shares_and_a_binomial_band(model):
    X, y, _ = make_location_scale(500, 3, random_state=1)
    ax, levels = plot.calibration(model, X, y), np.arange(1, 20) / 20
    assert_allclose(
        ax.lines[0].get_data(), [levels, np.mean(y[:, None] <= model.predict(X, levels), 0)]
    )
    band = ax.collections[0].get_paths()[0].vertices
    assert_allclose(
        np.unique(band[band[:, 0] == 0.5, 1]), 0.5 + np.r_[-1, 1] * 0.98 / 500**0.5, 0.01
    )


def test_least_squares_has_whites_interval_and_no_place_in_a_penalised_fit(model, data):
    D, y = with_intercept(data[0]), data[1]
    influence = np.linalg.pinv(D)[1]
    error = np.linalg.norm(influence * (y - D @ np.linalg.pinv(D) @ y)) * np.sqrt(400 / 396)
    ax = plot.coefficients(model, "x0")[0]
    heights = [line.get_ydata()[0] for line in ax.lines if line.get_linestyle() == ":"]
    assert_allclose(heights, influence @ y + np.r_[-1, 1] * 1.959964 * error, 1e-6)
    penalised = QuantileProcessRegressor(alpha=0.01).fit(*data)
    assert plot.coefficients(penalised)[0].get_legend_handles_labels()[1] == ["estimate"]


def test_the_default_range_titles_and_an_inversion(model, data):
    few = QuantileProcessRegressor().fit(data[0][:49, :1], data[1][:49])
    with warnings.catch_warnings(action="ignore"):
        for fitted, ends in [(model, [0.1, 0.9]), (few, [0.125, 0.875])]:
            assert_array_equal(plot.coefficients(fitted)[0].lines[0].get_xdata()[[0, -1]], ends)
    word = "a_name_much_longer_than-any_line_of_a_title"
    axes = plot.coefficients(model, ["x0", "x1"], titles={"x1": f"the {word}"}, method="rank")
    assert [ax.get_title() for ax in axes] == ["x0", f"the\n{word}"]
    assert len(axes[0].collections) == 1


@pytest.mark.filterwarnings("ignore::skrq.InferenceWarning")
def test_a_model_of_a_far_level_shows_that_level(data):
    model = QuantileProcessRegressor(0.01).fit(*data)
    ax = plot.calibration(model, data[0], data[1] + 100)
    assert ax.lines[0].get_xydata()[0].tolist() == [0.01, 0]
    corner, level = ax.transAxes.inverted().transform(
        ax.transData.transform([[0, 0], [0.01, 0.01]])
    )
    assert_allclose(corner, 0, atol=1e-9)
    assert (level > 0.1).all()
    (panel,) = plot.coefficients(model, "x0")
    assert_allclose(panel.lines[0].get_xydata()[0], [0.01, model.coef_[0]])
    assert "the model's level" in panel.get_legend_handles_labels()[1]


@pytest.mark.parametrize(
    "draw",
    [
        lambda model, X, y: plot.coefficients(model),
        lambda model, X, y: plot.effects(model, X),
        lambda model, X, y: plot.quantiles(model, X, y, alpha=0.1),
        lambda model, X, y: plot.calibration(model, X, y),
    ],
)
def test_every_band_has_a_legend_entry(model, data, draw):
    ax = np.ravel(draw(model, *data))[0]
    legend = ax.get_legend() or ax.figure.legends[0]
    bands = [*ax.patches, *(c for c in ax.collections if isinstance(c, PolyCollection))]
    entries = [h for h in legend.legend_handles if isinstance(h, Patch)]
    shades = [{tuple(np.ravel(x.get_facecolor())) for x in each} for each in (bands, entries)]
    assert shades[0] == shades[1] != set()


def test_a_category_that_is_coded_as_a_number_is_held_at_its_commonest(data):
    frame = pd.DataFrame({"x": data[0][:, 0], "kind": np.arange(400) % 5 % 4})  # whose median is 1
    model = QuantileProcessRegressor(formula="x + C(kind)").fit(frame, data[1] + 9 * frame["kind"])
    ((along, curve),) = curves(plot.quantiles(model, quantiles=0.5))
    assert_allclose(curve, model.predict(pd.DataFrame({"x": along, "kind": 0}), 0.5))
