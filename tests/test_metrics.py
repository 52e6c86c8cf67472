"""The scorers, and the bandwidth search."""

import numpy as np
import pandas as pd
import pytest
from oracle import problem
from public_data import load
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skrq import QuantileProcessRegressor
from skrq.datasets import make_location_scale
from skrq.metrics import crps_scorer, sparsity_scorer


def test_the_search_has_an_inner_optimum_that_the_default_score_misses():
    X, y, _ = make_location_scale(1500, 2, random_state=0)
    frame = pd.DataFrame({"size": X[:, 0], "kind": pd.cut(X[:, 1], 3, labels=list("abc"))})
    columns = make_column_transformer((OneHotEncoder(), ["kind"]), remainder="passthrough")
    search = GridSearchCV(
        make_pipeline(columns, QuantileProcessRegressor()),
        {"quantileprocessregressor__bandwidth_constant": [1 / 16, 1 / 4, 1, 2, 16]},
        scoring={"sparsity": sparsity_scorer, "r2": "r2"},
        refit="sparsity",
        n_jobs=2,
    ).fit(frame, y)
    assert 0 < search.best_index_ < 4
    assert np.ptp(search.cv_results_["mean_test_r2"]) == 0
    assert sparsity_scorer(search, frame, y) == sparsity_scorer(search.best_estimator_, frame, y)


@pytest.mark.parametrize("name", ["cps1988", "flights", "mostly zero", "constant"])
def test_scores_stay_finite_with_ties(name):
    X, y = (
        problem(0, 3000, 2, response=name)[:2] if " " in name or name == "constant" else load(name)
    )
    grid = {"bandwidth_constant": [0.05, 1, 8]}
    scoring = {"sparsity": sparsity_scorer, "crps": crps_scorer}
    search = GridSearchCV(
        QuantileProcessRegressor(), grid, scoring=scoring, refit=False, cv=KFold(2)
    )
    results = search.fit(X[:3000], y[:3000]).cv_results_
    assert np.isfinite([results["mean_test_sparsity"], results["mean_test_crps"]]).all()


def test_the_sparsity_score_of_a_uniform_density():
    y, zeros = 5 * np.arange(1, 16_001) / 16_000, np.zeros((16_000, 1))
    model = QuantileProcessRegressor(grid_level=4, bandwidth=1 / 32).fit(zeros, y)
    assert sparsity_scorer(model, [[0]], [2.0]) == pytest.approx(np.log(1 / 5) - 14 / 16)
    assert sparsity_scorer(model, [[0]], [0.1]) == pytest.approx(-14 / 16)


def test_crps_is_the_integrated_pinball_loss(model, data):
    X, y = data[0][:30], np.r_[-50, 50, data[1][2:30]]
    levels, weight = (np.arange(100_000) + 0.5) / 100_000, np.arange(30.0)
    errors = y[:, None] - model.predict(X, levels)
    expected = np.average(2 * np.mean(errors * (levels - (errors < 0)), axis=1), weights=weight)
    assert crps_scorer(model, X, y, weight) == pytest.approx(-expected, rel=1e-6)


def test_other_estimators_are_refused(data):
    with pytest.raises(TypeError, match="got LinearRegression"):
        crps_scorer(LinearRegression().fit(*data), *data)
