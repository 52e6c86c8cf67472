"""The exact quantile regression process, and inference on it, for scikit-learn."""

from . import datasets
from ._messages import InferenceWarning
from ._regressor import QuantileProcessRegressor

__version__ = "0.1.0"
__all__ = ["InferenceWarning", "QuantileProcessRegressor", "datasets"]
