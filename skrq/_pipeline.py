"""Find the regressor inside a pipeline, a fitted search or a frozen estimator."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ._regressor import QuantileProcessRegressor
from ._typing import ArrayLike


def unwrap(estimator: Any, X: ArrayLike = None, kind: type = QuantileProcessRegressor) -> Any:
    """Return the fitted final estimator, and X (if any) as that estimator sees it."""
    while not isinstance(estimator, kind):
        if isinstance(estimator, Pipeline):
            if X is not None and len(estimator) > 1:
                X = estimator[:-1].transform(X)
            estimator = estimator[-1]
        elif isinstance(estimator, FrozenEstimator):
            estimator = estimator.estimator
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            raise TypeError(
                f"Expected a fitted {kind.__name__}, or a pipeline or search that ends in one, "
                f"got {type(estimator).__name__}."
            )
    check_is_fitted(estimator)
    return estimator, X


def named_regressor(estimator: Any) -> tuple[QuantileProcessRegressor, list[str]]:
    """Return the regressor and its coefficients' names, from the pipeline if it has none."""
    model, _ = unwrap(estimator)
    names = list(model.beta_names_)
    estimator = getattr(estimator, "best_estimator_", estimator)
    if isinstance(estimator, Pipeline) and not hasattr(model, "feature_names_in_"):
        try:
            features = list(estimator[:-1].get_feature_names_out())
        except (AttributeError, TypeError, ValueError):  # some step does not name its output
            features = []
        if len(features) == model.n_features_in_:
            names[-len(features) :] = map(str, features)
    return model, names
