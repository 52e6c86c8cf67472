"""A fitted regressor's predictions: at once for rows in memory, and lazily for Dask's."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.metrics import r2_score

from .._input import validation as check
from .._input.frames import check_row_order, is_collection
from .._input.partitions import example_rows, lazily
from .._process.process import Process
from .._utils.typing import ArrayLike, Floats, Matrix
from .fitted import Fitted
from .holder import Holder


def _linear(model: Holder, X: ArrayLike) -> Floats:
    return np.asarray(Fitted(model).features(X) @ model.coef_ + model.intercept_)


def _quantiles(
    process: Process, levels: Floats, is_scalar: bool, monotone: bool, model: Holder, X: ArrayLike
) -> Floats:
    predictions = process.quantiles(Fitted(model).features(X), levels, monotone)
    return predictions[:, 0] if is_scalar else predictions


def _cdf(model: Holder, X: ArrayLike, y: ArrayLike) -> Floats:
    check_row_order(X=X, y=y)
    fitted = Fitted(model)
    X = fitted.features(X)
    n = X.shape[0]
    return fitted.process.cdf(X, check.check_response(np.full(n, y) if np.isscalar(y) else y, n))


def _apply(
    function: Callable[..., Floats], shape: tuple[int, ...], model: Holder, *data: Any
) -> Any:
    """Return ``function(model, *data)``, in which each row has a result of this ``shape``."""
    if not is_collection(data[0]):
        return function(model, *data)
    if formula := (fitted := Fitted(model)).formula:  # The workers' warnings may reach nobody.
        formula.right.warn_of(formula.right.dependent)
    else:
        fitted.features(example_rows(data[0]))
    return lazily(partial(function, copy.copy(model).remove_data()), shape, *data)


def predict(
    model: Holder, X: ArrayLike, quantiles: ArrayLike, monotone: bool, exact: bool
) -> Floats:
    if quantiles is None:
        return _apply(_linear, (), model, X)
    fitted = Fitted(model)
    levels, is_scalar = fitted.levels(quantiles)
    process = fitted.exact_process(levels) if exact else fitted.process
    compute = partial(_quantiles, process, process.known(levels), is_scalar, monotone)
    return _apply(compute, () if is_scalar else levels.shape, model, X)


def cdf(model: Holder, X: ArrayLike, y: ArrayLike) -> Floats:
    Fitted(model).process.require_grid("cdf")
    return _apply(_cdf, (), model, X, y)


def _moments(fitted: Fitted, X: Matrix, y: Floats) -> Floats:
    model, centred = fitted.estimator, y - fitted.record.y_core.mean()
    return np.column_stack([centred, centred**2, (y - X @ model.coef_ - model.intercept_) ** 2])


def r_squared(model: Holder, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike) -> float:
    fitted = Fitted(model)
    if is_collection(X):
        mean, square, error = fitted.average(_moments, X, y, sample_weight)[0]
        spread = square - mean**2
        return float(1 - error / spread if spread > 1e-14 * square else error == 0)
    X, y, weight = fitted.observations(X, y, sample_weight)
    return float(r2_score(y, X @ model.coef_ + model.intercept_, sample_weight=weight))
