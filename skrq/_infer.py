"""`summary` for a model inside a pipeline, a search or another wrapper."""

from dataclasses import fields
from typing import Any

from ._input import parameters
from ._model.results.tables import Style, Wanted, coefficient_table
from ._model.view.options import Options
from ._model.view.wrappers import unwrap
from ._tables.summary import Summary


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
    if unknown := sorted(set(options) - {each.name for each in fields(Options)}):
        raise TypeError(f"summary() got an unexpected keyword argument {unknown[0]!r}")
    return coefficient_table(unwrap(model), rows, quantiles, Options(**options), style)
