"""Coefficients by name, and restrictions as text."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skrq import QuantileProcessRegressor
from skrq.hypotheses import process_test, wald_test

NAMES = ["education", "education squared", "C(region)[T.north-west]"]


@pytest.fixture
def named(data):
    return QuantileProcessRegressor().fit(pd.DataFrame(data[0], columns=NAMES), data[1])


@pytest.mark.parametrize(
    ("contrast", "matrix"),
    [
        ("education", [0, 1, 0, 0]),
        ([NAMES[2], "intercept"], [[0, 0, 0, 1], [1, 0, 0, 0]]),
        ({"education": 1, NAMES[1]: -2.5}, [0, 1, -2.5, 0]),
        (["education", {NAMES[2]: 3}], [[0, 1, 0, 0], [0, 0, 0, 3]]),
        (pd.Index(NAMES[:2]), np.eye(4)[1:3]),
    ],
)
def test_contrasts_by_name(named, contrast, matrix):
    assert_array_equal(named.conf_int(contrast=contrast), named.conf_int(contrast=matrix))


def test_a_process_test_labels_its_contrasts(named):
    result = process_test(named, contrast=["education", {"education": 1, NAMES[1]: -2}])
    assert result.names == ["education", "education - 2 * education squared"]


@pytest.mark.parametrize(
    ("text", "matrix", "value"),
    [
        ("education = 0.1", [[0, 1, 0, 0]], [0.1]),
        ("education squared", [[0, 0, 1, 0]], [0]),
        ("2*(education - 1e-1) == -education squared / 4", [[0, 2, 0.25, 0]], [0.2]),
        (f"{NAMES[2]}-education=1", [[0, -1, 0, 1]], [1]),
        ("education = `education squared` = 1", [[0, 1, -1, 0], [0, 0, 1, 0]], [0, 1]),
        (["intercept = 1, education * 2 = 3", {NAMES[1]: 1}], np.eye(4)[:3], [1, 1.5, 0]),
    ],
)
def test_restrictions_as_text_hold_at_each_level(named, text, matrix, value):
    ours = wald_test(named, text, quantiles=[0.3, 0.6])
    expected = wald_test(named, np.kron(np.eye(2), matrix), value * 2, quantiles=[0.3, 0.6])
    assert (ours.statistic, ours.df) == (pytest.approx(expected.statistic), expected.df)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("educaton = 0", "no feature 'educaton'. Did you mean 'education'"),
        ("educations = 0", "no feature 'educations'"),
        ("education * education = 0", "not linear"),
        ("1 / education", "not linear"),
        ("education / 0", "divides by zero"),
        ("education =", "lacks a name"),
        ("(education = 0", "unclosed"),
        ("2 education", "left over"),
        ("1 = 2", "all zeros"),
        ("education = print('evaluated')", "no feature"),
    ],
)
def test_bad_restrictions(named, text, message, capsys):
    with pytest.raises(ValueError, match=message):
        wald_test(named, text)
    assert not capsys.readouterr().out


def test_bad_names(named):
    with pytest.raises(ValueError, match="Did you mean 'education'"):
        named.conf_int(contrast={"Education": 1})
    with pytest.raises(ValueError, match="not in both"):
        wald_test(named, "education = 1", 2)
