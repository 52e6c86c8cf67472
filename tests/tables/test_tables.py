"""The table for a paper, and how results print."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose
from public_data import quantreg

from skrq import QuantileProcessRegressor
from skrq.hypotheses import equal_slopes_test, process_test, wald_test

NAMES = [r"100% a_b & \input{x}", "[a|b] <i> $x$ ~^#", "*stars*"]


def test_the_wide_table_holds_rs_figures(engel):
    cases = [quantreg("engel")["levels"][j] for j in (2, 3)]
    summary = engel.summary(quantiles=[case["tau"] for case in cases], method="nid")
    frame = summary.wide(stars=True).to_frame()
    assert list(frame.index) == ["intercept", "", "x0", "", "n", "pseudo-R1"]
    assert list(frame.columns) == [0.25, 0.5]
    assert frame.iloc[2:5, 1].tolist() == ["0.560***", f"({cases[1]['se_nid'][1]:.3f})", "235"]
    assert_allclose(frame.iloc[5].astype(float), summary.pseudo_r1, atol=5e-4)
    assert "*" not in str(summary.wide())


def test_an_inversion_shows_its_intervals(engel):
    low, high = engel.conf_int(method="rank")[1]
    assert f"({low:.3f}, {high:.3f})" in str(engel.summary(method="rank").wide())


@pytest.mark.parametrize("unit", [1e-12, 1e-3, 1, 1e4, 1e20])
def test_digits_line_up_within_a_row(data, unit):
    model = QuantileProcessRegressor().fit(data[0] * [1, 1e3, 1e-2], unit * data[1])
    summary = model.summary(quantiles=[0.1, 0.5, 0.9])
    rows = [line.split()[1:5] for line in str(summary).splitlines() if line.startswith("  x")]
    assert_allclose(np.array(rows, float)[:3, 1], summary.std_error[0, 1:], rtol=0.05)
    frame = summary.wide().to_frame()
    for row in rows + [frame.iloc[j : j + 2].to_numpy().ravel() for j in (0, 2, 4, 6)]:
        assert len({len(cell.strip("()").partition(".")[2]) for cell in row}) == 1


def test_names_stay_text_in_every_format(model):
    table = model.summary(quantiles=[0.25, 0.75], feature_names=NAMES).wide(stars=True)
    body = ElementTree.fromstring(table._repr_html_()).find("tbody")
    assert ["".join(row[0].itertext()) for row in body][2::2] == NAMES

    rows = [re.split(r"(?<!\\)\|", line) for line in table.to_markdown().splitlines()[:12]]
    assert {len(row) for row in rows} == {5}
    assert [re.sub(r"\\(.)", r"\1", row[1].strip()) for row in rows[4:10:2]] == NAMES

    latex = table.to_latex()
    assert r"100\% a\_b \& \textbackslash{}input\{x\} & " in latex
    assert r"{[}a\textbar{}b] \textless{}i\textgreater{} \$x\$ " in latex
    rows = [line for line in latex.splitlines() if line.endswith(r"\\")]
    assert {len(re.split(r"(?<!\\)&", line)) for line in rows} == {3}


def test_a_summary_stands_in_a_maketables_table(engel):
    maketables = pytest.importorskip("maketables")
    text = maketables.ETable([engel.summary(quantiles=tau) for tau in (0.5, 0.9)]).make(type="tex")
    for words in ("Intercept", "0.560", "0.686", "235", "Quantile"):
        assert words in text
    assert not hasattr(engel.summary(quantiles=[0.1, 0.5]), "__maketables_coef_table__")


def test_test_results_print_as_labelled_tables(model):
    wald, slopes = wald_test(model, "x1 = 1"), equal_slopes_test(model)
    process = process_test(model, "constant", random_state=0)
    assert str(wald).split("\n")[0] == "Wald test of x1 = 1, at level 0.5"
    assert str(wald).split()[-4:] == [
        "chi-squared",
        f"{wald.statistic:.3f}",
        "1",
        f"{wald.pvalue:.3f}",
    ]
    assert "6, 1194" in str(slopes)
    assert "13 levels from 0.125 to 0.875" in str(process)
    rows = ElementTree.fromstring(process._repr_html_()).find("tbody")
    assert [row[0].text for row in rows] == ["x0", "x1", "x2", "all jointly"]
    assert rows[2][2].text == f"{process.pvalues[2]:.3f}"
