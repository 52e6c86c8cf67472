"""Frames and series of every library: their dates, categories and labels."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skrq import QuantileProcessRegressor, plot
from skrq.effects import marginal_effects
from skrq.metrics import crps_scorer

NAMES = ["a", "b", "c"]
DAYS = np.datetime64("2020-01-01") + np.arange(400)


def test_an_arrow_table_is_a_frame_like_any_other(data, model):
    table = pa.table(dict(zip(NAMES, data[0].T, strict=True)))
    fitted = QuantileProcessRegressor().fit(table, pa.array(data[1]))
    assert list(fitted.beta_names_) == ["intercept", *NAMES]
    assert_array_equal(fitted.conf_int(at=table[:3]), model.conf_int(at=data[0][:3]))
    assert plot.quantiles(fitted, table, data[1], feature="b").get_xlabel() == "b"
    with pytest.raises(ValueError, match="same order"):
        fitted.predict(table.select(NAMES[::-1]))


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (DAYS, "holds dates"),
        (DAYS.astype("datetime64[ms]"), "holds dates"),
        (np.arange(400).astype("timedelta64[ms]"), "holds dates"),
        (["tall"] * 400, "holds text"),
        ([1.0] * 399 + [None], "contains NaN"),
    ],
)
def test_a_bad_column_is_named_in_every_library(data, library, column, message):
    frame = library({"good": data[0][:, 0], "odd": column})
    with pytest.raises(ValueError, match=f"Column 'odd' of X {message}"):
        QuantileProcessRegressor().fit(frame, data[1])


@pytest.mark.parametrize("dates", [pa.array(DAYS), pd.Series(DAYS, dtype="category")])
def test_dates_are_no_response(data, dates):
    with pytest.raises(ValueError, match="y holds dates"):
        QuantileProcessRegressor().fit(data[0], dates)


def test_the_same_labels_in_another_order_warn(data):
    X, y = pd.DataFrame(data[0]), pd.Series(data[1])
    model, groups = QuantileProcessRegressor().fit(X, y), pd.Series(np.arange(400) // 4)
    for name, call in [
        ("y", lambda order: QuantileProcessRegressor().fit(X, order(y))),
        ("sample_weight", lambda order: QuantileProcessRegressor().fit(X, y, order(y**2))),
        ("groups", lambda order: model.conf_int(groups=order(groups))),
        ("y", lambda order: model.score(X, order(y))),
        ("y", lambda order: model.cdf(X, order(y))),
        ("y", lambda order: crps_scorer(model, X, order(y))),
    ]:
        with pytest.warns(UserWarning, match=f"^{name} has the same index.*by position"):
            call(lambda series: series[::-1])
        with warnings.catch_warnings(action="error"):
            call(lambda series: series)
            call(lambda series: series.set_axis(series.index + 7))


ORDER = ["low", "mid", "high", "top"]
GRADES = [ORDER[j % 4] for j in range(400)]


def arrow_ordered(labels):
    return pa.array(pd.Categorical(labels, ORDER, ordered=True))


ORDERED = {
    "categorical": (pd.DataFrame, lambda labels: pd.Categorical(labels, ORDER, ordered=True)),
    "pandas on arrow": (
        pd.DataFrame,
        lambda labels: arrow_ordered(labels).to_pandas(types_mapper=pd.ArrowDtype),
    ),
    "enum": (pl.DataFrame, lambda labels: pl.Series(labels, dtype=pl.Enum(ORDER))),
    "table": (pa.table, lambda labels: pa.chunked_array([arrow_ordered(labels)])),
    "batch": (pa.RecordBatch.from_pydict, arrow_ordered),
}


@pytest.mark.filterwarnings("ignore::skrq.InferenceWarning")
@pytest.mark.parametrize(("library", "column"), ORDERED.values(), ids=ORDERED)
def test_ordered_categories_keep_their_order_in_every_library(data, model, library, column):
    codes = np.arange(400) % 4
    ours, expected = (model.covariance(time=time, lags=1) for time in (column(GRADES), codes))
    assert_array_equal(ours, expected)

    frame = library({"a": data[0][:, 0], "g": column(GRADES), "y": data[1]})
    fitted = QuantileProcessRegressor(formula="y ~ a * g").fit(frame)
    assert list(fitted.beta_names_[2:5]) == ["g[T.mid]", "g[T.high]", "g[T.top]"]
    effects = marginal_effects(fitted, frame, "a", by="g")
    assert effects.names == [f"a | g = {grade}" for grade in ORDER]
    assert_allclose(effects.estimate[0], fitted.coef_[0] + np.r_[0, fitted.coef_[4:]], atol=1e-7)
    assert marginal_effects(fitted, frame, "g").names[0] == "g: mid - low"
    assert plot.quantiles(fitted, frame).get_xlabel() == "a"


@pytest.mark.parametrize(("library", "column"), ORDERED.values(), ids=ORDERED)
def test_a_missing_category_is_missing_in_every_library(data, model, library, column):
    labels = column([None, *GRADES[1:]])
    with pytest.raises(ValueError, match="groups has missing labels"):
        model.conf_int(groups=labels)
    with pytest.raises(ValueError, match="'g' has 1 missing value"):
        QuantileProcessRegressor(formula="g").fit(library({"g": labels}), data[1])


def test_a_missing_entry_of_an_unordered_arrow_dictionary_is_not_taken_for_another(data, model):
    numbers = pa.chunked_array(
        [pa.array([None, *(np.arange(399) % 40).tolist()]).dictionary_encode()]
    )
    for call in [
        lambda: QuantileProcessRegressor().fit(pa.table({"g": numbers}), data[1]),
        lambda: QuantileProcessRegressor().fit(data[0], numbers),
        lambda: QuantileProcessRegressor(formula="C(g)").fit(pa.table({"g": numbers}), data[1]),
        lambda: model.conf_int(groups=numbers),
    ]:
        with pytest.raises(ValueError, match="missing"):
            call()


@pytest.mark.parametrize(
    "name", ["column_names", "chunks", "with_columns", "schema", "cat", "expr"]
)
def test_a_column_may_be_named_like_an_attribute(data, model, name):
    frame = pd.DataFrame(data[0], columns=["a", name, "c"])
    for X in frame, dd.from_pandas(frame, npartitions=2):
        if X.ndim != 2:  # Such a name breaks an older Dask's own frame.
            continue
        fitted = QuantileProcessRegressor().fit(X, data[1])
        assert_allclose(np.asarray(fitted.predict(X)), model.predict(data[0]))
    pipe = make_pipeline(StandardScaler(), QuantileProcessRegressor()).fit(frame, data[1])
    assert_allclose(marginal_effects(pipe, frame).estimate[0], model.coef_, rtol=1e-6)


@pytest.mark.parametrize("formula", [None, "a"])
def test_a_lazy_frame_is_told_to_collect(data, formula):
    with pytest.raises(TypeError, match=r"LazyFrame is lazy.*collect\(\)"):
        QuantileProcessRegressor(formula=formula).fit(pl.LazyFrame({"a": data[0][:, 0]}), data[1])


@pytest.mark.parametrize("library", [pd.DataFrame, pa.table])
def test_a_formula_passes_over_columns_with_repeated_or_odd_labels(data, library):
    frame = library(dict(zip(NAMES, data[0].T, strict=True)))
    model = QuantileProcessRegressor(formula="a").fit(frame, data[1])
    expected = marginal_effects(model, frame).estimate
    for labels in [["a", "b", "b"]] if library is pa.table else [["a", "b", "b"], ["a", 0, 1]]:
        frame = (
            frame.rename_columns(labels) if library is pa.table else frame.set_axis(labels, axis=1)
        )
        assert_allclose(marginal_effects(model.fit(frame, data[1]), frame).estimate, expected)
        assert hasattr(model, "feature_names_in_") == (0 not in labels)
