"""The exact quantile regression process, and inference on it, for scikit-learn."""

from . import datasets, diagnostics, hypotheses, metrics, plot
from ._coupling import GaussianCoupling
from ._model.summary import summary
from ._regressor import QuantileProcessRegressor
from ._utils.messages import InferenceWarning

__version__ = "0.1.0"
__all__ = [
    "GaussianCoupling",
    "InferenceWarning",
    "QuantileProcessRegressor",
    "datasets",
    "diagnostics",
    "hypotheses",
    "metrics",
    "plot",
    "summary",
]
