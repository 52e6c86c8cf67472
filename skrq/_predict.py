"""Quantiles and prediction intervals from a model inside any wrappers."""

from typing import Any

import numpy as np

from ._input import parameters
from ._model.results.predictions import interval_levels, quantiles_of
from ._model.view.wrappers import unwrap_outputs
from ._utils.typing import ArrayLike, Floats


def predict(model: Any, X: ArrayLike, quantiles: ArrayLike = None) -> Floats:
    """Predict quantiles that never cross, in the units of y, however the model is wrapped.

    Parameters
    ----------
    model : estimator
        A fitted model of skrq, in any nesting of ``Pipeline``, a search, ``FrozenEstimator``,
        ``TransformedTargetRegressor``, ``MultiOutputRegressor`` and `CalibratedQuantileRegressor`.
    X : array-like of shape (n, n_features)
        The rows, as ``model`` takes them.
    quantiles : float or array-like of shape (q,), default=None
        Levels of y, also under a decreasing transformation. None gives ``model.predict(X)``.

    Returns
    -------
    y : ndarray of shape (n, q)
        Or shape (n,) for a float. With ``MultiOutputRegressor`` the outputs are a last axis.

    Examples
    --------
    >>> import numpy as np
    >>> import skrq
    >>> from sklearn.compose import TransformedTargetRegressor
    >>> X, y = skrq.datasets.load_engel(return_X_y=True)
    >>> regressor = skrq.QuantileProcessRegressor()
    >>> model = TransformedTargetRegressor(regressor, func=np.log, inverse_func=np.exp).fit(X, y)
    >>> skrq.predict(model, X[:5], [0.1, 0.5, 0.9]).shape
    (5, 3)
    """
    outputs = unwrap_outputs(model)
    if quantiles is None:
        return model.predict(X)
    values = [quantiles_of(fitted, X, quantiles) for fitted in outputs]
    return values[0] if outputs[0].output is None else np.stack(values, axis=-1)


@parameters.takes_numpy_numbers
def predict_interval(model: Any, X: ArrayLike, alpha: float = 0.05) -> Floats:
    """Return the central interval for a new observation, however the model is wrapped.

    Parameters
    ----------
    model, X
        As in `predict`. Unless the model is calibrated, the interval is short in small samples.
    alpha : float, default=0.05
        The share of observations expected outside the interval.

    Returns
    -------
    interval : ndarray of shape (n, 2)
        The lower and upper ends. With ``MultiOutputRegressor`` the outputs are a last axis.
    """
    return predict(model, X, interval_levels(alpha))
