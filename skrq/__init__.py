"""The exact quantile regression process, and inference on it, for scikit-learn."""

from . import datasets, diagnostics, effects, hypotheses, metrics, plot
from ._coupling import GaussianCoupling
from ._model.summary import summary
from ._path import quantile_lasso_path
from ._regressor import QuantileProcessRegressor
from ._regressor_cv import QuantileProcessRegressorCV
from ._utils.messages import InferenceWarning

__version__ = "0.1.0"
__all__ = [
    "GaussianCoupling",
    "InferenceWarning",
    "QuantileProcessRegressor",
    "QuantileProcessRegressorCV",
    "datasets",
    "diagnostics",
    "effects",
    "hypotheses",
    "metrics",
    "plot",
    "quantile_lasso_path",
    "summary",
]
