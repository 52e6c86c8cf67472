"""Scorers for the whole process. Pass them as ``scoring=``; greater is better.

Both take a fitted regressor, or a pipeline that ends in one.
"""

from typing import Any

import numpy as np

from . import _validation as check
from ._inference.core.sparsity import evaluate, sparsities
from ._pipeline import unwrap
from ._process.grid import even_part
from ._typing import ArrayLike, Floats

__all__ = ["crps_scorer", "sparsity_scorer"]


def _checked(estimator: Any, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike) -> Any:
    model, X = unwrap(estimator, X)
    X = model._features(X)
    n = X.shape[0]
    return model, X, check.check_response(y, n), check.check_weights(sample_weight, n)


def _log_score(levels: Floats, quantiles: Floats, sparsity: Floats, y: Floats) -> Floats:
    widths = np.diff(quantiles, axis=1)
    pieces = (sparsity[:, 1:] + sparsity[:, :-1]) / 2
    # Where ties leave no estimate, a piece takes its own slope, which no bandwidth changes.
    pieces = np.where(pieces > 0, pieces, widths / np.diff(levels))
    density = np.divide(1, pieces, out=np.zeros_like(pieces), where=widths > 0)
    is_inside = (quantiles[:, :-1] <= y[:, None]) & (y[:, None] < quantiles[:, 1:])
    at_y = np.where(is_inside.any(axis=1), np.sum(density, axis=1, where=is_inside), 1.0)
    return np.log(at_y) - np.einsum("ij,ij->i", density, widths)


def sparsity_scorer(
    estimator: Any, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike = None
) -> float:
    """Score the estimated density 1 / sparsity on held-out rows. Use it to search the bandwidth.

    Each row's line is cut at its predicted quantiles on the even grid. On a piece, f is the
    reciprocal of the mean of the sparsities at its ends. The row scores log f(y), or 0 outside
    the pieces, minus the integral of f, which keeps the score proper though f is not normalised.

    Compare only models that differ in their bandwidth: the pieces depend on the rest.

    Parameters
    ----------
    estimator : QuantileProcessRegressor or Pipeline
        The fitted model.
    X : array-like of shape (n, n_features)
        The held-out rows.
    y : array-like of shape (n,)
        Their responses.
    sample_weight : array-like of shape (n,), default=None
        Their weights.

    Returns
    -------
    score : float
        The mean over rows.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skrq import QuantileProcessRegressor
    >>> from skrq.datasets import make_location_scale
    >>> from skrq.metrics import sparsity_scorer
    >>> X, y, _ = make_location_scale(2000, random_state=0)
    >>> constants = {"bandwidth_constant": [0.05, 1, 20]}
    >>> search = GridSearchCV(QuantileProcessRegressor(), constants, scoring=sparsity_scorer)
    >>> search.fit(X, y).best_params_
    {'bandwidth_constant': 1}
    """
    model, X, y, weight = _checked(estimator, X, y, sample_weight)
    even, sample = even_part(model.grid_), model._sample()
    levels = model.grid_[even]
    if len(levels) < 2:
        raise ValueError("sparsity_scorer needs a grid_level of at least 2.")
    estimates, scores = sparsities(sample, levels), np.empty(len(y))
    for block, rows, quantiles in model._knots(X):
        sparsity = evaluate(sample, estimates, rows)
        scores[block] = _log_score(levels, quantiles[:, even], sparsity, y[block])
    return float(np.average(scores, weights=weight))


def _crps(grid: Floats, quantiles: Floats, y: Floats) -> Floats:
    """Integrate twice the pinball loss e (τ - 1{e < 0}) exactly; e is linear on each piece."""
    levels = np.r_[0.0, grid, 1.0]
    errors = y[:, None] - np.pad(quantiles, ((0, 0), (1, 1)), mode="edge")
    start, end, low, width = errors[:, :-1], errors[:, 1:], levels[:-1], np.diff(levels)
    # e falls along a piece. It is positive over the first share of it, and negative after.
    share = np.divide(start, start - end, out=(start > 0) * 1.0, where=(start > 0) & (end < 0))
    first, last = share * width, (1 - share) * width
    above = first * (
        np.maximum(start, 0) * (low / 2 + first / 6) + np.maximum(end, 0) * (low / 2 + first / 3)
    )
    rest = 1 - levels[1:]
    below = last * (
        np.minimum(end, 0) * (rest / 2 + last / 6) + np.minimum(start, 0) * (rest / 2 + last / 3)
    )
    return 2 * np.sum(above - below, axis=1)


def crps_scorer(
    estimator: Any, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike = None
) -> float:
    """Return minus the mean continuous ranked probability score of the predicted process.

    That is twice the pinball loss, integrated over all levels, in the units of y. Use it to
    choose features or the penalty; it does not depend on the bandwidth.

    Parameters
    ----------
    estimator, X, y, sample_weight
        As in `sparsity_scorer`.

    Returns
    -------
    score : float
        At most 0.

    Examples
    --------
    >>> from skrq import QuantileProcessRegressor
    >>> from skrq.datasets import load_engel
    >>> from skrq.metrics import crps_scorer
    >>> X, y = load_engel(return_X_y=True)
    >>> round(crps_scorer(QuantileProcessRegressor().fit(X, y), X, y))
    -52
    """
    model, X, y, weight = _checked(estimator, X, y, sample_weight)
    scores = [_crps(model.grid_, values, y[block]) for block, _, values in model._knots(X)]
    return -float(np.average(np.concatenate(scores), weights=weight))
