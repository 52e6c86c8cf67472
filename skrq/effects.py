"""Effects that are no single coefficient of the fitted model, as tables with intervals."""

import copy
from dataclasses import replace
from typing import Any

from ._input import parameters
from ._model.effects.marginal import average_effects
from ._model.effects.selection import refit_after_selection
from ._model.results.tables import Style, tabulate
from ._model.view.fitted import Fitted
from ._model.view.options import Options
from ._model.view.targets import coefficient_targets
from ._model.view.wrappers import unwrap
from ._tables.summary import Summary
from ._utils.typing import ArrayLike, Seed

__all__ = ["double_selection", "marginal_effects"]


@parameters.takes_numpy_numbers
def marginal_effects(
    model: Any,
    X: ArrayLike,
    features: ArrayLike = None,
    *,
    quantiles: ArrayLike = None,
    by: ArrayLike = None,
    sample_weight: ArrayLike = None,
    alpha: float = 0.05,
    labels: ArrayLike = None,
    digits: int | None = None,
    method: str = "robust",
    groups: ArrayLike = None,
    lags: int | str | None = None,
    time: ArrayLike = None,
    n_resamples: int = 999,
    random_state: Seed = None,
) -> Summary:
    """Tabulate the effects of raw columns on the conditional quantiles, averaged over some rows.

    The effect of a number is the slope of the fitted quantile along it, through every square,
    spline and interaction that a formula or a pipeline makes from it. The effect of a category is
    the difference from the first category. A number that enters in steps, as by binning, has no
    slope, so its effect is the difference between its upper and its lower quartile in X. A dummy
    whose slope the data leave open, as beside its own square, has its difference too.

    Each average is a contrast of the coefficients, and the rows of X count as fixed. For a band or
    a test across levels, pass the table as ``contrast`` to ``conf_band`` or to a test in
    `skrq.hypotheses`. With a transformed response, the effects are on the transformed scale, which
    the table names.

    Parameters
    ----------
    model : QuantileProcessRegressor or Pipeline
        The fitted model.
    X : array-like or sparse matrix of shape (n, n_features)
        The rows to average over, as ``predict`` takes them. A row in which a number is missing
        does not count for that number's slope.
    features : str, int or list of them, default=None
        Columns of X, by name or by number. None means all that the model uses.
    quantiles : float or array-like of shape (q,), default=None
        The levels. None means the model's ``quantile``.
    by : str, int or list of them, default=None
        A column of X, or several. The average is then taken within each of their values.
    sample_weight : array-like of shape (n,), default=None
        The weights of the rows of X in the average. None weighs them alike, even if the model was
        fitted with weights.
    alpha, labels, digits, method, groups, lags, time, n_resamples, random_state
        As in `QuantileProcessRegressor.summary`. ``groups`` and ``time`` label the training rows.

    Returns
    -------
    summary : Summary
        The effects, in rows named like ``age``, ``region: south - north`` and ``age | sex = f``.
        An effect that aliased columns leave undetermined is NaN, with a warning.

    Examples
    --------
    >>> from skrq import QuantileProcessRegressor
    >>> from skrq.datasets import load_engel
    >>> from skrq.effects import marginal_effects
    >>> X, y = load_engel(return_X_y=True, as_frame=True)
    >>> model = QuantileProcessRegressor(formula="income + I(income**2)").fit(X, y)
    >>> marginal_effects(model, X).estimate.round(2)
    array([[0.58]])
    """
    style, fitted = Style(alpha, labels, digits), unwrap(model)
    found = average_effects(fitted, X, features, by, sample_weight)
    options = Options(method, groups, lags, time, n_resamples, random_state)
    table = tabulate(fitted, found.targets, fitted.levels(quantiles)[0], options, style)
    remarks = (*found.remarks, *table._remarks)
    return replace(table, _subject="Average marginal effects on quantiles of", _remarks=remarks)


@parameters.takes_numpy_numbers
def double_selection(
    model: Any,
    features: ArrayLike,
    *,
    quantiles: ArrayLike = None,
    alpha: float = 0.05,
    labels: ArrayLike = None,
    digits: int | None = None,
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
    alpha, labels, digits, method, groups, lags, time, n_resamples, random_state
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
    style, fitted = Style(alpha, labels, digits), unwrap(model)
    fitted.inference.sample.require_local("double_selection")
    if fitted.record.constraints:
        raise ValueError(
            "double_selection refits on some of the columns, and so cannot keep constraints, "
            "positive or monotonic_cst. Fit without them."
        )
    if features is None:
        raise ValueError("Name the features whose effects you want: the others are the controls.")
    (levels, _), first = fitted.levels(quantiles), int(fitted.intercept)
    if (targets := fitted.places(features) - first).min() < 0:
        raise ValueError("double_selection estimates slopes, and not the intercept.")
    record, kept = refit_after_selection(fitted.record, fitted.names, targets, levels)
    estimator = copy.copy(fitted.estimator)._hold(record)
    refit = Fitted(estimator, target_transformers=fitted.target_transformers)
    rows = coefficient_targets(refit, [first + list(kept).index(j) for j in targets])
    options = Options(method, groups, lags, time, n_resamples, random_state)
    table = tabulate(refit, rows, levels, options, style)
    controls = record.names[first : first + len(kept) - len(set(targets))]
    offered = len(fitted.names) - first - len(set(targets))
    chosen = f"double selection kept {len(controls)} of {offered} controls"
    return replace(table, controls=controls, _details=[*table._details, chosen])
