"""Conditional quantiles on the grid that never cross."""

import numpy as np

from .._typing import Floats
from .grid import even_part


def make_monotone(grid: Floats, values: Floats) -> Floats:
    """Make each row of ``values`` non-decreasing over the grid, in place.

    The even part is sorted (Chernozhukov, Fernández-Val and Galichon 2010). The extreme fits
    are noisy and must not disturb it, so they only follow it outward.
    """
    even = even_part(grid)
    values[:, even].sort(axis=1)
    upper, lower = values[:, even.stop - 1 :], values[:, even.start :: -1]
    np.maximum.accumulate(upper, axis=1, out=upper)
    np.minimum.accumulate(lower, axis=1, out=lower)
    return values
