"""Tables, confidence intervals and bands of a model inside any wrappers."""

from typing import Any

from ._input import parameters
from ._model.results import intervals
from ._model.results.tables import Style, Wanted, coefficient_table
from ._model.view.options import Options
from ._model.view.wrappers import by_output, unwrap
from ._tables.summary import Summary
from ._utils.typing import Floats


@parameters.takes_numpy_numbers
def summary(model: Any, alpha: float = 0.05, **options: Any) -> Summary:
    """Tabulate a fitted model however it is wrapped, under the names of its real columns.

    With a transformed target, the coefficients are those on the transformed scale, which the table
    names. The rows of ``at`` are raw ones, as ``predict`` takes them.

    Parameters
    ----------
    model : QuantileProcessRegressor or Pipeline
        The fitted model.
    alpha, **options
        As in `QuantileProcessRegressor.summary`.

    Returns
    -------
    summary : Summary
        The table.

    Examples
    --------
    >>> import skrq
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> X, y = skrq.datasets.load_engel(return_X_y=True, as_frame=True)
    >>> pipe = make_pipeline(StandardScaler(), skrq.QuantileProcessRegressor()).fit(X, y)
    >>> skrq.summary(pipe).names
    ['intercept', 'income']
    """
    style = Style(alpha, options.pop("labels", None), options.pop("digits", None))
    rows = Wanted(*(options.pop(name, None) for name in Wanted._fields))
    quantiles = options.pop("quantiles", None)
    return coefficient_table(unwrap(model), rows, quantiles, Options.of("summary", options), style)


@parameters.takes_numpy_numbers
def conf_int(model: Any, alpha: float = 0.05, **options: Any) -> Floats:
    """Return pointwise confidence intervals, however the model is wrapped.

    The intervals of coefficients are those of the last step, on the scale of any transformed
    target. With ``at``, they are for quantiles of y in its own units. Calibration changes neither.

    Parameters
    ----------
    model : estimator
        As in `predict`.
    alpha, **options
        As in `QuantileProcessRegressor.conf_int`. ``at`` takes rows as ``model`` does.

    Returns
    -------
    intervals : ndarray of shape (q, r, 2)
        Lower and upper ends. With ``MultiOutputRegressor`` the outputs are a last axis.

    Examples
    --------
    >>> import numpy as np
    >>> import skrq
    >>> from sklearn.compose import TransformedTargetRegressor
    >>> X, y = skrq.datasets.load_engel(return_X_y=True, as_frame=True)
    >>> regressor = skrq.QuantileProcessRegressor(formula="np.log(income)")
    >>> model = TransformedTargetRegressor(regressor, func=np.log, inverse_func=np.exp).fit(X, y)
    >>> skrq.conf_int(model, at=X[:1]).round(-1)  # the first household's median
    array([[290., 320.]])
    """
    asked = [options.pop(name, None) for name in ("quantiles", "contrast", "at")]
    return by_output(model, intervals.conf_int, alpha, *asked, Options.of("conf_int", options))


@parameters.takes_numpy_numbers
def conf_band(
    model: Any, alpha: float = 0.05, *, n_draws: int = 4999, over: str = "levels", **options: Any
) -> Floats:
    """Return bands that hold at all levels or rows at once, however the model is wrapped.

    Parameters
    ----------
    model : estimator or Summary
        As in `predict`. Or a table of `skrq.effects.counterfactual`, ``decomposition`` or
        ``short_panel``, whose rows then get bands over its levels. ``contrast`` may name some.
    alpha, n_draws, over, **options
        As in `QuantileProcessRegressor.conf_band`.

    Returns
    -------
    bands : ndarray of shape (q, r, 2)
        Lower and upper ends, on the scales that `conf_int` has.
    """
    asked = [options.pop(name, None) for name in ("quantiles", "contrast", "at")]
    given = Options.of("conf_band", options)
    if table := intervals.own_law(model):
        return intervals.conf_band(table, alpha, asked[0], asked[1], asked[2], given, n_draws, over)
    return by_output(model, intervals.conf_band, alpha, *asked, given, n_draws, over)
