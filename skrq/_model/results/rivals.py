"""The pinball loss of scikit-learn's own quantile models, however they are wrapped."""

from typing import Any

import numpy as np
from sklearn.metrics import mean_pinball_loss
from sklearn.multioutput import MultiOutputRegressor

from ..._utils.typing import ArrayLike
from ..record import holds_record
from ..view.wrappers import Peeled, peel

WANTED = "quantile model of skrq or scikit-learn"


def _level(model: Any) -> float | None:
    """Return the level that one of scikit-learn's models predicts, or None for any other."""
    from sklearn import dummy, ensemble, linear_model  # which would slow the import of skrq

    if isinstance(model, linear_model.QuantileRegressor):
        return float(model.quantile)
    if isinstance(model, ensemble.GradientBoostingRegressor):
        return {"quantile": model.alpha, "absolute_error": 0.5}.get(model.loss)
    if isinstance(model, ensemble.HistGradientBoostingRegressor):
        return {"quantile": model.quantile, "absolute_error": 0.5}.get(model.loss)
    if isinstance(model, dummy.DummyRegressor):
        return {"quantile": model.quantile, "median": 0.5}.get(model.strategy)
    return None


def _is_final(model: Any) -> bool:
    return holds_record(model) or isinstance(model, MultiOutputRegressor) or bool(_level(model))


def _levels(peeled: Peeled, predicted: Any) -> Any:
    """Return each output's level of y, given one row of predictions."""
    final, signs = peeled.final, np.ones(predicted.shape[1])
    for target in peeled.targets:  # A decreasing map makes τ into 1 - τ.
        mapped = np.asarray(target.transform(predicted))
        moved = np.asarray(target.inverse_transform(mapped + 1e-4 * (1 + np.abs(mapped))))
        signs, predicted = np.where(moved[0] < predicted[0], -signs, signs), mapped
    if isinstance(final, MultiOutputRegressor):
        inner = [peel(each, _is_final, WANTED) for each in final.estimators_]
        levels = np.hstack([_levels(each, predicted[:, [j]]) for j, each in enumerate(inner)])
    else:
        levels = np.array(_level(final))
    return np.where(signs < 0, 1 - levels, levels)


def rival_loss(model: Any, X: ArrayLike, y: ArrayLike, weight: ArrayLike) -> float | None:
    """Return the mean loss at the model's own level, or None if it is a model of ours."""
    first = outer = peel(model, _is_final, WANTED)
    if isinstance(outer.final, MultiOutputRegressor):
        first = peel(outer.final.estimators_[0], _is_final, WANTED)
    if holds_record(first.final):
        return None
    predicted = np.asarray(model.predict(X))
    predicted = predicted.reshape(len(predicted), -1)
    losses = [
        mean_pinball_loss(y, predicted, alpha=level, sample_weight=weight, multioutput="raw_values")
        for level in _levels(outer, predicted[:1])
    ]
    return float(np.diagonal(losses).mean())
