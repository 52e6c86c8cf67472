"""Stored estimators. Those in ``data/stored`` must load in every later release: never remake them.

Each file holds a fitted estimator. The ``.npz`` beside them holds what they answered when stored.
For a new format version, run this file from its folder to add the fixtures.
"""

import pickle
import struct
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import panel
from sklearn.base import BaseEstimator

from skrq import GaussianCoupling, QuantileProcessRegressor
from skrq._model.storage import FORMAT_VERSION
from skrq.datasets import make_location_scale
from skrq.metrics import crps_scorer

STORED = Path(__file__).parent.parent / "data" / "stored"
X, y, true_beta = make_location_scale(120, 2, random_state=0)
FRAME = pd.DataFrame({"a": X[:, 0], "kind": np.where(X[:, 1] < 0.5, "low", "high"), "y": y})
PANEL = panel(0, 200, 3, columns=1)
NAMES = {1: ["regressor", "weighted", "drawn", "coupled"]}
NAMES[2] = [*NAMES[1], "formula", "sparse", "shipped"]


def fitted():
    weight = np.arange(120) % 3
    return {
        "regressor": QuantileProcessRegressor(0.3).fit(X, y),
        "weighted": QuantileProcessRegressor(weight_type="frequency").fit(X, y, weight),
        "formula": QuantileProcessRegressor(formula="y ~ bs(a, df=4) + kind").fit(FRAME),
        "sparse": QuantileProcessRegressor(grid_level=None, extra_quantiles=[0.1, 0.7]).fit(*PANEL),
        "shipped": QuantileProcessRegressor(0.3).fit(X, y).remove_data(),
        "drawn": GaussianCoupling(quantiles=[0.25, 0.6], random_state=0).fit(X, y),
        "coupled": GaussianCoupling(true_beta=true_beta, n_simulations=50, random_state=0).fit(
            X, y
        ),
    }


def answers(estimator):
    if isinstance(estimator, QuantileProcessRegressor):
        rows = FRAME if estimator.formula else X if len(estimator.coef_) == 2 else PANEL[0]
        results = (estimator.predict(rows, [0.1, 0.7]),)
        if rows is X and estimator._X is not None:
            results += (estimator.conf_int(method="nid"),)
    else:
        results = estimator.transform(X), estimator.covariance(0.4)
        results += estimator.couple(y) if estimator.is_coupled_ else ()
    return np.concatenate([np.ravel(result) for result in results])


def assert_plain(value):
    if isinstance(value, BaseEstimator):
        assert_plain({k: v for k, v in vars(value).items() if k not in value.get_params()})
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            assert_plain(item)
    else:
        assert type(value) in (np.ndarray, bool, int, float, str, type(None))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(("version", "name"), [(v, name) for v in NAMES for name in NAMES[v]])
def test_stored_estimators_give_their_stored_answers(version, name):
    expected = np.load(STORED / f"format{version}.npz")[name]
    from_pickle = pickle.loads((STORED / f"format{version}-{name}.pickle").read_bytes())
    for estimator in (from_pickle, joblib.load(STORED / f"format{version}-{name}.joblib")):
        assert_allclose(answers(estimator), expected, rtol=1e-7, atol=1e-9)


def test_fitted_state_is_plain_and_that_of_the_current_format(tmp_path):
    for name, estimator in fitted().items():
        expected = answers(estimator)
        assert_plain(estimator)
        stored = pickle.loads((STORED / f"format{FORMAT_VERSION}-{name}.pickle").read_bytes())
        assert vars(estimator).keys() == vars(stored).keys()
        joblib.dump(estimator, tmp_path / name)
        assert_allclose(answers(joblib.load(tmp_path / name, mmap_mode="r")), expected)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_model_of_format_1_gains_the_new_parameters_and_methods():
    old, new = (
        pickle.loads((STORED / "format1-regressor.pickle").read_bytes()),
        fitted()["regressor"],
    )
    assert old.get_params() == new.get_params()
    assert vars(old).keys() == vars(new).keys()
    assert_allclose(old.summary().std_error, new.summary().std_error)
    assert_allclose(pickle.loads(pickle.dumps(old.remove_data())).predict(X), new.predict(X))


@pytest.mark.parametrize("formula", [None, "a + b + kind"])
def test_no_row_survives_remove_data(formula):
    frame = FRAME.assign(b=X[:, 1])[["a", "b", "kind"][: 3 if formula else 2]]
    weight = np.random.default_rng(0).uniform(1, 2, 120)
    model = QuantileProcessRegressor(formula=formula).fit(frame, y, weight)

    def survivors():
        stored = pickle.dumps(model)
        values = np.r_[X.ravel(), y, weight]
        return sum(struct.pack("<d", v) in stored or struct.pack(">d", v) in stored for v in values)

    expected = model.predict(frame, [0.2, 0.9]), model.cdf(frame, y), crps_scorer(model, frame, y)
    assert survivors() == 480
    assert model.remove_data() is model
    assert survivors() == 0
    assert not any(np.shape(v)[:1] == (120,) for v in vars(model).values())
    found = model.predict(frame, [0.2, 0.9]), model.cdf(frame, y), crps_scorer(model, frame, y)
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs)
    for call in (model.conf_int, model.summary, lambda: model.beta(0.123, exact=True)):
        with pytest.raises(ValueError, match="remove_data"):
            call()


def test_a_newer_format_is_refused(model):
    model._format_version = FORMAT_VERSION + 1
    with pytest.raises(ValueError, match="Upgrade skrq"):
        pickle.loads(pickle.dumps(model))


if __name__ == "__main__":
    stem, estimators = STORED / f"format{FORMAT_VERSION}", fitted()
    with open(f"{stem}.npz", "xb") as file:
        np.savez(file, **{name: answers(estimator) for name, estimator in estimators.items()})
    for name, estimator in estimators.items():
        Path(f"{stem}-{name}.pickle").write_bytes(pickle.dumps(estimator, protocol=4))
        joblib.dump(estimator, f"{stem}-{name}.joblib")
