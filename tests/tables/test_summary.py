"""The summary as text, HTML and a data frame, and the command that prints one."""

import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import pinball
from public_data import load, quantreg
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skrq import InferenceWarning, QuantileProcessRegressor
from skrq.datasets import load_engel

NAMES = ["<b>bold</b>", "$ per $", "âge & größe"]


def test_the_frame_holds_rs_figures(engel):
    case, y = quantreg("engel")["levels"][2], load("engel")[1]
    summary = engel.summary(0.1, quantiles=[0.9, 0.25], method="nid", feature_names=["income"])
    frame = summary.to_frame().loc[0.25]
    assert list(frame.index) == ["intercept", "income"]
    assert_allclose(frame[["estimate", "std_error"]].T, [case["beta"], case["se_nid"]], rtol=1e-6)
    assert_allclose(
        frame["pvalue"], 2 * stats.norm.sf(np.divide(case["beta"], case["se_nid"])), 1e-4
    )
    assert_array_equal(frame[["lower", "upper"]], engel.conf_int(0.1, quantiles=0.25, method="nid"))
    null = pinball(y - np.quantile(y, 0.25, method="inverted_cdf"), 0.25)
    assert summary.pseudo_r1[1] == pytest.approx(1 - case["loss"] / null)


def test_the_text_is_aligned_and_states_its_setting(model):
    text = str(model.summary(quantiles=[0.1, 0.5], feature_names=NAMES))
    assert len({len(line) for line in text.splitlines() if line.startswith("  ")}) == 1
    for words in [*NAMES, "n = 400", "robust", "hall-sheather", "pseudo-R1", "h = 0.132"]:
        assert words in text


def test_names_stay_text_in_html(model):
    table = ElementTree.fromstring(model.summary(feature_names=NAMES)._repr_html_())
    assert ["".join(row[0].itertext()) for row in table.find("tbody")][2:] == NAMES
    assert all(text.count("$") < 2 for text in table.itertext())


def test_names_survive_a_pipeline(data):
    pipe = make_pipeline(StandardScaler(), QuantileProcessRegressor()).set_output(
        transform="pandas"
    )
    pipe.fit(pd.DataFrame(data[0], columns=NAMES), data[1])
    assert pipe[-1].summary().names == ["intercept", *NAMES]
    with pytest.raises(ValueError, match="name the 3 columns"):
        pipe[-1].summary(feature_names=["a"])


def test_rank_has_intervals_only(engel):
    frame = engel.summary(method="rank").to_frame()
    assert_array_equal(frame[["lower", "upper"]], engel.conf_int(method="rank"))
    assert frame[["std_error", "pvalue"]].isna().all(axis=None)


def test_the_command_prints_five_levels():
    output = subprocess.check_output([sys.executable, "-m", "skrq"], text=True, timeout=300)
    slopes = [float(line.split()[1]) for line in output.splitlines() if line.startswith("  income")]
    assert_allclose(
        slopes, [case["beta"][1] for case in quantreg("engel")["levels"][1:]], atol=1e-5
    )


def test_a_missing_extra_names_its_install_command(engel, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    for call in (engel.summary().to_frame, lambda: load_engel(as_frame=True)):
        with pytest.raises(ImportError, match="pip install pandas"):
            call()


@pytest.mark.filterwarnings("ignore::skrq.InferenceWarning")
def test_warnings_stay_in_the_table_under_a_filter(data, model):
    rare = QuantileProcessRegressor().fit(np.c_[data[0][:, :2], np.arange(400) < 3], data[1])
    summary = rare.summary(feature_names=NAMES[::-1])
    with pytest.warns(InferenceWarning) as caught:
        rare.summary(feature_names=NAMES[::-1])
    (note,) = summary.notes
    assert note == str(caught[0].message)
    assert caught[0].filename == __file__
    assert NAMES[0] in note
    assert note in " ".join(str(summary).split())
    assert note in "".join(ElementTree.fromstring(summary._repr_html_()).find("tfoot").itertext())
    assert "Note" not in str(model.summary())
