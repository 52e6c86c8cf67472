"""Data frames: Arrow tables, dates, and rows whose labels are in another order."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from skrq import QuantileProcessRegressor, plot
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
