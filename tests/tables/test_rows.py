"""Contrasts and predictions as rows of a table, its labels and digits, and its footnotes."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skrq
from skrq import InferenceWarning, QuantileProcessRegressor

LEVELS = [0.25, 0.5]


def test_contrasts_and_predictions_are_combinations_of_the_fit_and_its_covariance(model, data):
    table = model.summary(quantiles=0.25, features="x2", contrast="x0 - 2 * x1", at=data[0][:2])
    matrix = np.vstack([[0, 0, 0, 1], [0, 1, -2, 0], np.c_[np.ones(2), data[0][:2]]])
    assert_allclose(table.contrast, matrix)
    assert_allclose(table.estimate[0], matrix @ model.beta(0.25))
    assert_allclose(table.std_error[0] ** 2, np.diag(matrix @ model.covariance(0.25) @ matrix.T))
    assert table.names[:2] == ["x2", "x0 - 2 * x1"]


def test_predictions_through_a_pipeline_take_raw_rows_and_their_names(data):
    frame = pd.DataFrame(data[0][:, :2], columns=["age", "size"])
    pipe = make_pipeline(StandardScaler(), QuantileProcessRegressor()).fit(frame, data[1])
    plain = QuantileProcessRegressor().fit(frame, data[1])
    at = pd.DataFrame({"age": [0.25, 0.5], "size": [0.5, 1]})
    table = skrq.summary(pipe, at=at, quantiles=LEVELS)
    assert table.names == ["age = 0.25, size = 0.5", "age = 0.5, size = 1"]
    assert_allclose(np.dstack([table.lower, table.upper]), plain.conf_int(at=at, quantiles=LEVELS))
    assert skrq.summary(pipe, at=at.set_axis(["young", "old"])).names == ["young", "old"]


def test_labels_rename_some_rows_and_stay_text(model):
    text = r"<b>$5 & 10%</b> a_b | \x"
    table = model.summary(quantiles=LEVELS, labels={"x1": text})
    assert table.names == ["intercept", "x0", text, "x2"]
    for result in table, table.wide():
        cells = ElementTree.fromstring(result._repr_html_()).iter("td")
        assert text in ["".join(cell.itertext()) for cell in cells]
    assert r"\<b\>\$5 \& 10%\</b\> a\_b \| \\x" in table.wide().to_markdown()
    assert r"\$5 \& 10\%\textless{}/b\textgreater{} a\_b" in table.wide().to_latex()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"labels": {"x9": "a"}}, "x9"), ({"labels": ["a"]}, "dict"), ({"digits": -1}, "digits")],
)
def test_bad_labels_and_digits_are_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.summary(**options)


def test_digits_set_the_decimals_of_both_tables(engel):
    table = engel.summary(digits=2)
    assert re.search(r"x0 +0\.56 +0\.0\d +0\.\d\d +0\.\d\d +<0\.001", str(table))
    assert table.wide().to_frame().iloc[[0, 2], 0].tolist() == ["81.48", "0.56"]
    assert table.wide(digits=0).to_frame().iloc[0, 0] == "81"


def test_a_papers_table_gives_reasons_and_no_advice_about_code(data):
    X, y = data
    model = QuantileProcessRegressor().fit(np.c_[X, X[:, 0] < 0.5, X[:, 0] >= 0.5], y)
    with pytest.warns(InferenceWarning):
        table = model.summary(quantiles=[0.02, 0.5], alpha=0.9)
    code = r"method='|OneHotEncoder|alpha="
    assert len(set(re.findall(code, str(table)))) == 3
    for text in table.wide().to_latex(), table.wide().to_markdown(), str(table.wide()):
        assert "was left out" in " ".join(text.split())
        assert not re.search(code, text)
