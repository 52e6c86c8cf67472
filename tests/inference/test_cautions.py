"""An interval that cannot be trusted says so, and one that can does not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

from skrq import InferenceWarning, QuantileProcessRegressor, plot
from skrq.datasets import make_location_scale
from skrq.diagnostics import diagnose
from skrq.hypotheses import equal_slopes_test, process_test, wald_test


def fit(X, y, **options):
    return QuantileProcessRegressor(grid_level=2, **options).fit(X, y)


def messages(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InferenceWarning)
        call(*arguments, **options)
    return [str(warning.message) for warning in caught]


@pytest.fixture
def rare(data):
    return pd.DataFrame({"size": data[0][:, 0], "twin": np.arange(400) < 5}), data[1]


@pytest.mark.parametrize(
    "call",
    [
        lambda m: m.conf_int(),
        lambda m: m.conf_int(method="rank"),
        lambda m: m.conf_int(method="xy", n_resamples=9),
        lambda m: m.conf_band(),
        lambda m: m.covariance(),
        lambda m: m.summary(),
        lambda m: wald_test(m, [0, 0.1, 1]),
        equal_slopes_test,
        process_test,
    ],
)
def test_a_small_group_is_named_by_every_call(rare, call):
    (message,) = messages(call, fit(*rare))
    assert "'twin'" in message
    assert "Merge small groups" in message


def test_only_what_is_asked_for_is_judged(rare):
    model = fit(*rare)
    assert messages(model.conf_int, contrast=[0, 1, 0]) == []
    assert messages(wald_test, model, [0, 1, 0]) == []
    assert "on contrast 1:" in messages(model.conf_int, contrast=[[1, 1, 0], [1, 0, 1]])[0]
    assert "on row 0, 1 of at=:" in messages(model.conf_int, at=rare[0][3:9])[0]


def test_a_pipelines_names_reach_the_warning(rare):
    pipe = make_pipeline(StandardScaler(), QuantileProcessRegressor()).fit(*rare)
    for call in (equal_slopes_test, process_test, plot.coefficients):
        assert "'twin'" in messages(call, pipe)[0]


def test_a_groups_effective_count_is_its_size():
    model = fit(np.eye(2)[1 * (np.arange(300) < 12)], np.sin(np.arange(300)), fit_intercept=False)
    assert messages(model.conf_int, quantiles=0.34) == []
    (message,) = messages(model.conf_int, quantiles=0.33)
    assert "on 'x1': each rests on so few rows (in effect 12 " in message


def test_a_centile_that_is_thin_for_a_row_but_not_for_the_sample():
    X, y, _ = make_location_scale(198, 1, random_state=0)
    basis = SplineTransformer(n_knots=2, include_bias=False).fit_transform(X)
    model, ends = fit(basis, y), basis[[X.argmin(), X.argmax()]]
    assert messages(model.conf_int, at=ends) == []
    assert "row 0, 1 of at=" in messages(model.conf_int, quantiles=0.97, at=ends)[0]


@pytest.mark.parametrize("is_dummy", [True, False])
def test_counts_seldom_miss_in_silence(is_dummy):
    rng, silent = np.random.default_rng(0), 0
    for _ in range(100):
        X = (np.arange(500) % 2)[:, None] if is_dummy else rng.normal(size=(500, 1))
        summary = fit(X, rng.poisson(rng.uniform(2, 10), 500)).summary
        with warnings.catch_warnings(action="ignore"):
            table = summary()
        silent += table.pvalue[0, 1] < 0.05 and not any("ties" in note for note in table.notes)
    assert silent <= 5


def test_ties_in_a_small_part_of_the_data_are_named():
    rng, group = np.random.default_rng(0), np.arange(20_000) < 60
    y = np.where(group, rng.integers(3, size=20_000), rng.normal(size=20_000))
    (message,) = messages(fit(group[:, None], y).conf_int)
    assert "on 'x0': y has ties" in message


@pytest.mark.parametrize("method", ["sandwich", "nid", "iid"])
def test_a_method_whose_assumption_fails_says_so(method):
    rng = np.random.default_rng(0)
    x = rng.exponential(size=(3000, 1))
    model = fit(x, x[:, 0] ** 2 + 0.3 * rng.normal(size=3000))
    (message,) = messages(model.conf_int, quantiles=0.25, method=method)
    assert f"'x0' from method='{method}'. It assumes" in message
    assert messages(model.conf_int) == []


@pytest.mark.parametrize("method", ["robust", "sandwich", "nid", "iid"])
def test_easy_data_seldom_warns(method):
    samples = (
        make_location_scale(500, 3, heteroscedasticity=0, random_state=s) for s in range(100)
    )
    options = {"quantiles": [0.1, 0.5, 0.9], "method": method}
    assert sum(bool(messages(fit(X, y).conf_int, **options)) for X, y, _ in samples) < 5


def test_person_dummies_are_the_trouble_and_not_the_number_of_clusters():
    rng, person = np.random.default_rng(0), np.repeat(range(60), 12)
    model = fit(np.c_[rng.normal(size=720), np.eye(60)[person, 1:]], rng.normal(size=720))
    (message,) = messages(model.conf_int, groups=person)
    assert "61 coefficients for 60 clusters" in message
    assert "'x1'" in message
    assert messages(model.conf_int, groups=person, contrast=np.eye(61)[1]) == []


def test_a_median_is_not_called_a_tail():
    (message, *_) = messages(fit([[0], [1], [2], [4]], [1, 3, 2, 7]).conf_int)
    assert message.startswith("4 rows are too few")


@pytest.mark.parametrize(
    ("column", "advice"),
    [
        (lambda X: np.full(400, 3.0), "constant column repeats the intercept"),
        (lambda X: np.zeros(400), "zero in every training row"),
        (lambda X: 2 * X[:, 0], "repeat what others hold"),
        (lambda X: X[:, 1] < 0.5, "OneHotEncoder"),
    ],
)
def test_advice_on_an_aliased_column_fits_its_kind(data, column, advice):
    X, y = data
    model = fit(np.c_[X[:, 0], X[:, 1] >= 0.5, column(X)], y)
    for text in (*messages(model.conf_int), diagnose(model).findings[0].advice):
        assert advice in text
        assert ("OneHotEncoder" in text) == (advice == "OneHotEncoder")


def test_an_alpha_that_looks_like_a_confidence_warns(model, data):
    for call in (model.conf_int, model.conf_band, model.summary):
        assert "these are 10% intervals" in messages(call, 0.9)[0]
    assert "alpha=0.1" in messages(model.predict_interval, data[0], 0.9)[0]
    assert messages(model.conf_int, 0.5) == []
