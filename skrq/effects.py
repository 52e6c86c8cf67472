"""Effects that are no single coefficient of the fitted model, as tables with intervals."""

import copy
from dataclasses import replace
from typing import Any

from ._input import validation as check
from ._input.numbers import takes_numpy_numbers
from ._model.fitted import Fitted
from ._model.options import Options
from ._model.selection import refit_after_selection
from ._model.wrappers import unwrap
from ._tables.summary import Summary, summarise
from ._utils.typing import ArrayLike, Seed

__all__ = ["double_selection"]


@takes_numpy_numbers
def double_selection(
    model: Any,
    features: ArrayLike,
    *,
    quantiles: ArrayLike = None,
    alpha: float = 0.05,
    method: str = "robust",
    groups: ArrayLike = None,
    lags: int | str | None = None,
    time: ArrayLike = None,
    n_resamples: int = 999,
    random_state: Seed = None,
) -> Summary:
    """Estimate a few effects among many controls, with intervals that hold after selection.

    A lasso drops a control that matters little for y, even if it matters much for the feature, and
    that biases the effect. So this keeps the controls that either of two lassos selects, one for y
    and one for each feature, and refits on those with no penalty (Belloni, Chernozhukov and Kato
    2019). It assumes that few controls matter for either.

    Both penalties come from rules, and not from the model's ``alpha``. The rules take the rows to
    be independent. Columns with a ``penalty_factor`` of 0 are always kept.

    Parameters
    ----------
    model : QuantileProcessRegressor, QuantileProcessRegressorCV or Pipeline
        The fitted model, with its training rows.
    features : str, int or list of them
        The slopes to estimate, by name or by place in ``beta_names_``.
    quantiles : float or array-like of shape (q,), default=None
        The levels, which share their controls. None means the model's ``quantile``.
    alpha, method, groups, lags, time, n_resamples, random_state
        As in `QuantileProcessRegressor.summary`.

    Returns
    -------
    summary : Summary
        The effects. Its ``controls`` names the other columns that were kept.

    Examples
    --------
    >>> import numpy as np
    >>> from skrq import QuantileProcessRegressor
    >>> from skrq.effects import double_selection
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 400))
    >>> X[:, 0] += X[:, 1]
    >>> y = X[:, 0] + 2 * X[:, 2] + rng.normal(size=200)
    >>> model = QuantileProcessRegressor(alpha="auto").fit(X, y)
    >>> double_selection(model, "x0").controls
    ['x1', 'x2']
    """
    check.ERROR_RATE.check("alpha", alpha)
    fitted = unwrap(model)
    fitted.sample.require_local("double_selection")
    if features is None:
        raise ValueError("Name the features whose effects you want: the others are the controls.")
    (levels, _), first = fitted.levels(quantiles), int(fitted.intercept)
    if (targets := fitted.places(features) - first).min() < 0:
        raise ValueError("double_selection estimates slopes, and not the intercept.")
    record, kept = refit_after_selection(fitted.record, fitted.names, targets, levels)
    refit = Fitted(copy.copy(fitted.estimator)._hold(record))
    request = refit.request(Options(method, groups, lags, time, n_resamples, random_state))
    places = refit.places([first + list(kept).index(j) for j in targets])
    table = summarise(refit.sample, levels, places, alpha, request, record.response_name)
    controls = record.names[first : first + len(kept) - len(set(targets))]
    offered = len(fitted.names) - first - len(set(targets))
    chosen = f"double selection kept {len(controls)} of {offered} controls"
    return replace(table, controls=controls, _details=[*table._details, chosen])
