"""Sandwich covariances and intervals, against R, closed forms and known truth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracle import highs, problem, true_covariance, with_intercept
from public_data import load, quantreg
from scipy import stats
from strategies import smooth_problems, strained

from skrq import InferenceWarning, QuantileProcessRegressor
from skrq._inference.core.bandwidth import Bandwidth
from skrq.datasets import make_location_scale

SANDWICHES = ["robust", "sandwich", "nid", "iid", "kernel"]


def errors(model, tau, **options):
    return np.sqrt(np.diag(model.covariance(tau, **options)))


@strained
@pytest.mark.filterwarnings("ignore:Level 0.02 is too far")
@pytest.mark.parametrize("name", ["engel", "barro"])
@pytest.mark.parametrize(
    ("method", "key"), [("nid", "se_nid"), ("kernel", "se_ker"), ("iid", "se_iid")]
)
def test_standard_errors_are_rs(name, method, key):
    model = QuantileProcessRegressor().fit(*load(name))
    cases = [case for case in quantreg(name)["levels"] if key in case]
    assert len(cases) >= 5
    for case in cases:
        assert_allclose(errors(model, case["tau"], method=method), case[key], rtol=1e-5)


def test_the_sandwich_is_the_formula_in_the_manual():
    X, y, _ = make_location_scale(151, 3, noise="t", random_state=0)
    D, tau, h = with_intercept(X), 0.2, 0.03
    s = D @ (highs(X, y, tau + h) - highs(X, y, tau - h)) / (2 * h)

    def inverse(weight):
        return np.linalg.inv(D.T * weight @ D)

    def variance(matrix):
        return np.einsum("ij,jk,ik->i", D, matrix, D) / (2 * h)

    noise = np.minimum(variance(inverse(1)), 1)
    first = inverse(1 / np.maximum(s, 0.5 * np.sqrt(noise) * s.mean()))
    floored = np.maximum(s, 0.5 * np.sqrt(variance(first @ D.T @ D @ first)))
    z = stats.norm.ppf([tau - h, tau, tau + h])
    bread = inverse((z[2] - z[0]) / (2 * h) * stats.norm.pdf(z[1]) / floored)
    expected = tau * (1 - tau) * bread @ (D.T * (1 + 3 * noise) @ D) @ bread

    model = QuantileProcessRegressor(bandwidth=h).fit(X, y)
    assert (floored > s).any()
    assert_allclose(model.sparsity(X, tau), floored, rtol=1e-7)
    assert_allclose(model.covariance(tau, method="sandwich"), expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({}, "robust"),
        ({"difference_order": 4}, "robust"),
        ({}, "sandwich"),
        ({"bandwidth": "portnoy"}, "sandwich"),
        ({"bandwidth": "bofinger"}, "nid"),
        ({"difference_order": 4}, "sandwich"),
        ({}, "kernel"),
    ],
)
def test_a_large_sample_gives_the_papers_covariance(options, method):
    X, y, true_beta = make_location_scale(200_000, 1, noise="chi2", random_state=0)
    model = QuantileProcessRegressor(grid_level=3, **options).fit(X, y)
    levels = np.array([0.7, 0.3])
    expected = true_covariance(X, true_beta, levels) / len(y)
    assert_allclose(model.covariance(levels, method=method), expected, rtol=0.12)


@pytest.mark.parametrize(("order", "error"), [(2, 0.01), (4, 0.0)])
def test_fourth_order_differences_are_exact_for_a_cubic(order, error):
    y = (np.arange(1, 100_001) / 100_000) ** 3
    model = QuantileProcessRegressor(bandwidth=0.1, difference_order=order)
    sparsity = model.fit(np.zeros((len(y), 1)), y).sparsity([[0.0]], 0.5)
    assert sparsity[0] == pytest.approx(3 * 0.5**2 + error, abs=1e-4)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        # R: bandwidth.rq(c(0.1, 0.5), 1000, hs = TRUE), and hs = FALSE
        ("hall-sheather", [0.03459946, 0.09715590]),
        ("portnoy", np.sqrt(np.log(1000)) * np.array([0.03459946, 0.09715590])),
        ("bofinger", [0.04712927, 0.16269363]),
    ],
)
def test_bandwidth_rules(rule, expected):
    assert_allclose(
        Bandwidth(rule, 1, 2).unlimited(np.array([0.1, 0.5]), 1000), expected, rtol=1e-6
    )


@pytest.mark.parametrize("order", [2, 4])
def test_the_bandwidth_never_falls_as_its_constant_rises(order):
    levels = np.array([0.02, 0.5, 0.9])
    h = [Bandwidth("portnoy", c, order).capped(levels, 100) for c in np.geomspace(0.01, 99, 50)]
    assert (np.diff(h, axis=0) >= 0).all()
    assert_allclose(h[-1] * order / 2, [0.018, 0.45, 0.09])


@strained
@given(
    smooth_problems,
    st.lists(st.floats(0.15, 0.85), min_size=1, max_size=4),
    st.sampled_from(SANDWICHES),
)
def test_covariances_are_positive_semi_definite(data, taus, method):
    covariance = QuantileProcessRegressor().fit(*data).covariance(taus, method=method)
    flat = covariance.reshape(len(taus) * covariance.shape[1], -1)
    assert_allclose(flat, flat.T, rtol=1e-10)
    values = np.linalg.eigvalsh(flat)
    assert values[0] > -1e-12 * values[-1]


@strained
@given(
    smooth_problems,
    st.floats(0.15, 0.85),
    st.floats(1e-4, 0.5),
    st.sampled_from([*SANDWICHES, "rank"]),
)
def test_intervals_nest_as_alpha_falls(data, tau, alpha, method):
    model = QuantileProcessRegressor(tau).fit(*data)
    narrow, wide = (model.conf_int(a, method=method) for a in (alpha, alpha / 2))
    centre = np.r_[model.intercept_, model.coef_]
    ordered = np.column_stack([wide[:, 0], narrow[:, 0], centre, narrow[:, 1], wide[:, 1]])
    assert (ordered[:, :-1] <= ordered[:, 1:] + 1e-10).all()


def test_contrasts_and_conditional_quantiles_use_the_covariance(model, data):
    rows = with_intercept(data[0][:3])
    half = 1.6448536269514722 * np.sqrt(np.diag(rows @ model.covariance(0.3) @ rows.T))
    centre = rows @ highs(*data, 0.3)
    expected = np.c_[centre - half, centre + half]
    assert_allclose(model.conf_int(0.1, quantiles=0.3, contrast=rows), expected, rtol=1e-8)
    assert_allclose(model.conf_int(0.1, quantiles=0.3, at=data[0][:3]), expected, rtol=1e-8)


@pytest.mark.parametrize("method", [*SANDWICHES, "rank"])
def test_frequency_weights_are_repeated_rows(method):
    X, y, weight = problem(0, 200, 2, weights="counts")
    rows = np.repeat(np.arange(200), weight.astype(int))
    weighted = QuantileProcessRegressor(weight_type="frequency").fit(X, y, weight)
    repeated = QuantileProcessRegressor().fit(X[rows], y[rows])
    options = {"quantiles": [0.3, 0.6], "method": method}
    assert_allclose(weighted.conf_int(**options), repeated.conf_int(**options), rtol=1e-6)
    if method != "rank":
        assert_allclose(weighted.covariance(**options), repeated.covariance(**options), rtol=1e-6)


@pytest.mark.parametrize("method", [*SANDWICHES, "rank", "xy", "pwy", "mcmb"])
def test_rescaling_sampling_weights_changes_nothing(data, method):
    weight = np.random.default_rng(0).uniform(0.2, 3, 400)
    first, second = (
        QuantileProcessRegressor()
        .fit(*data, factor * weight)
        .conf_int(method=method, n_resamples=20, random_state=0)
        for factor in (1e-6, 1e9)
    )
    assert_allclose(first, second, rtol=1e-7)


@pytest.mark.parametrize("method", [*SANDWICHES, "xy", "pwy", "mcmb"])
def test_sampling_weights_give_the_variance_of_a_weighted_median(method):
    rng = np.random.default_rng(0)
    weight, y = rng.lognormal(size=20_000), rng.random(20_000)
    model = QuantileProcessRegressor(fit_intercept=False).fit(np.ones((20_000, 1)), y, weight)
    expected = 0.5 * np.linalg.norm(weight) / weight.sum()
    found = errors(model, 0.5, method=method, n_resamples=200, random_state=0)
    assert found[0] == pytest.approx(expected, rel=0.3)  # frequency weights would give half


@pytest.mark.parametrize("method", [*SANDWICHES, "rank", "xy", "weighted", "pwy", "mcmb"])
@pytest.mark.parametrize("response", ["mostly zero", "constant", "exact"])
def test_no_spread_gives_nan_and_says_so(method, response):
    model = QuantileProcessRegressor(0.3).fit(*problem(0, 400, 2, response=response)[:2])
    with pytest.warns(InferenceWarning, match="no spread.*ties"):
        assert np.isnan(model.conf_int(method=method, n_resamples=20)).all()
    with pytest.warns(InferenceWarning, match="no spread"):
        assert np.isnan(model.sparsity([[0.1, 0.2]])).all()


@strained
def test_ties_in_one_group_leave_the_other_its_interval():
    group = np.arange(600) % 2
    y = group * np.random.default_rng(0).normal(size=600)
    model = QuantileProcessRegressor().fit(group[:, None], y)
    with pytest.warns(InferenceWarning, match="no spread"):
        intercept, slope = model.conf_int()
    assert np.isnan(intercept).all()
    assert np.ptp(slope) == pytest.approx(2 * 1.96 * np.sqrt(np.pi / 2 / 300), rel=0.3)


def test_a_level_too_far_in_the_tail_warns_at_the_callers_line(engel):
    with pytest.warns(InferenceWarning, match="0.99 is too far in the tail") as caught:
        engel.conf_int(quantiles=[0.5, 0.99])
    assert caught[0].filename == __file__


def test_a_penalised_fit_has_a_sparsity_but_no_intervals(data, model):
    penalised = QuantileProcessRegressor(alpha=1e-9).fit(*data)
    assert_allclose(penalised.sparsity(data[0]), model.sparsity(data[0]), rtol=1e-6)
    for method in (penalised.conf_int, penalised.covariance, penalised.conf_band):
        with pytest.raises(ValueError, match=r"penalised.*alpha=0"):
            method()


def test_threads_do_not_change_intervals():
    X, y, _ = problem(0, 20_000, 3)
    one, two = (
        QuantileProcessRegressor(n_jobs=n).fit(X, y).conf_int(quantiles=np.arange(1, 20) / 20)
        for n in (1, 2)
    )
    assert_array_equal(one, two)


def test_frequency_weights_are_repeated_rows_without_an_intercept():
    X, y, weight = problem(0, 200, 2, weights="counts")
    rows = np.repeat(np.arange(200), weight.astype(int))
    model = QuantileProcessRegressor(fit_intercept=False, weight_type="frequency")
    assert_allclose(model.fit(X, y, weight).sparsity(X), model.fit(X[rows], y[rows]).sparsity(X))


@strained
def test_rs_weighted_errors_are_those_of_the_rescaled_rows():
    # R: summary(rq(foodexp ~ income, data = engel, weights = 1 / income), se = "iid")
    X, y = load("engel")
    rescaled = QuantileProcessRegressor(fit_intercept=False).fit(with_intercept(X) / X, y / X[:, 0])
    assert_allclose(errors(rescaled, 0.5, method="iid"), [12.8703120640, 0.0172029564], rtol=1e-5)
