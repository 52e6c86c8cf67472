"""Pictures of a fitted process. They need Matplotlib, which is the ``plot`` extra.

Each function takes a fitted estimator, however it is wrapped, and returns the axes.
"""

from ._calibration import calibration
from ._coupling import coupling
from ._curves import coefficients, effects
from ._fan import quantiles
from ._path import path

__all__ = ["calibration", "coefficients", "coupling", "effects", "path", "quantiles"]
