"""The exact quantile regression process, and inference on it, for scikit-learn."""

from . import datasets, diagnostics, hypotheses, metrics, plot
from ._coupling import GaussianCoupling
from ._messages import InferenceWarning
from ._regressor import QuantileProcessRegressor
from ._summary import summary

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
