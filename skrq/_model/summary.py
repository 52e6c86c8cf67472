"""`summary` for a model inside a pipeline, a search or another wrapper."""

from typing import Any

from .._tables.summary import Summary
from .wrappers import unwrap


def summary(model: Any, alpha: float = 0.05, **options: Any) -> Summary:
    """Tabulate a fitted model however it is wrapped, under the names of its real columns.

    With a transformed target, the coefficients are those on the transformed scale.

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
    fitted = unwrap(model)
    if options.get("feature_names") is None:
        options["feature_names"] = fitted.feature_names
    return fitted.estimator.summary(alpha, **options)
