"""Stored estimators. Those in ``data/stored`` must load in every later release: never remake them.

Each file holds a fitted estimator. The ``.npz`` beside them holds what they answered when stored.
For a new format version, run this file to add its fixtures.
"""

import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator

from skrq import GaussianCoupling, QuantileProcessRegressor
from skrq._state import FORMAT_VERSION
from skrq.datasets import make_location_scale

STORED = Path(__file__).parent / "data" / "stored"
X, y, true_beta = make_location_scale(120, 2, random_state=0)


def fitted():
    weight = np.arange(120) % 3
    return {
        "regressor": QuantileProcessRegressor(0.3).fit(X, y),
        "weighted": QuantileProcessRegressor(weight_type="frequency").fit(X, y, weight),
        "drawn": GaussianCoupling(quantiles=[0.25, 0.6], random_state=0).fit(X, y),
        "coupled": GaussianCoupling(true_beta=true_beta, n_simulations=50, random_state=0).fit(
            X, y
        ),
    }


def answers(estimator):
    if isinstance(estimator, QuantileProcessRegressor):
        results = estimator.predict(X, [0.1, 0.7]), estimator.conf_int(method="nid")
    else:
        results = estimator.transform(X), estimator.covariance(0.4)
        results += estimator.couple(y) if estimator.is_coupled_ else ()
    return np.concatenate([np.ravel(result) for result in results])


def assert_plain(value):
    if isinstance(value, BaseEstimator):
        assert_plain({k: v for k, v in vars(value).items() if k not in value.get_params()})
    elif isinstance(value, dict):
        for item in value.values():
            assert_plain(item)
    else:
        assert type(value) in (np.ndarray, bool, int, float, str, type(None))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("name", ["regressor", "weighted", "drawn", "coupled"])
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
