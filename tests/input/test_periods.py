"""Periods that come as text."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

PERIOD = np.random.default_rng(0).permutation(400) % 40
MONTHS = pd.date_range("2010", periods=40, freq="MS")
DAYS = pd.date_range("2010-01-20", periods=40, freq="5D")


@pytest.mark.parametrize(
    "labels",
    [
        *(MONTHS.strftime(f) for f in ("%m/%d/%Y", "%Y-%m", "%b %Y", "%B %d, %Y", "%Y%m%d")),
        *(DAYS.strftime(f) for f in ("%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%Y-%m-%dT%H:%M")),
        [f"{day.year}-{day.month}-{day.day}" for day in DAYS],
        [f"Q{j % 4 + 1} {2000 + j // 4}" for j in range(40)],
        [f"wave {j}" for j in range(40)],
        [str(j - 20) for j in range(40)],
        [(2000 + j // 10, f"week {j % 10 + 5}") for j in range(40)],
    ],
)
def test_text_is_taken_in_its_true_order(model, labels):
    time = [labels[j] for j in PERIOD]
    assert_allclose(model.conf_int(time=time, lags=2), model.conf_int(time=PERIOD, lags=2))


@pytest.mark.parametrize(
    "labels",
    [
        MONTHS.strftime("%m/%d/%y"),
        MONTHS.strftime("%m%Y"),
        MONTHS.strftime("%d%m%Y"),
        [f"{j % 8 + 1}/{j // 8 + 1}/2010" for j in range(40)],
        [f"{a}{b}" for a in "abcdefgh" for b in "vwxyz"],
    ],
)
def test_text_whose_order_is_in_doubt_is_refused_unless_no_order_is_needed(model, labels):
    time = np.array(labels)[PERIOD]
    with pytest.raises(ValueError, match="order in time cannot be known"):
        model.conf_int(time=time, lags=2)
    assert_allclose(model.conf_int(time=time, lags=0), model.conf_int(time=PERIOD, lags=0))
