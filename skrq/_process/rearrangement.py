"""Conditional quantiles at the knots that never cross."""

import numpy as np

from .._utils.typing import Floats, Mask
from .grid import even_part


def _make_grid_monotone(grid: Floats, values: Floats) -> Floats:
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


def make_monotone(knots: Floats, on_grid: Mask, values: Floats) -> Floats:
    """Make each row non-decreasing, in place. Knots off the grid yield to those on it."""
    if on_grid.all():
        return _make_grid_monotone(knots, values)
    extra = np.sort(values[:, ~on_grid], axis=1)
    if on_grid.any():
        grid = values[:, on_grid] = _make_grid_monotone(knots[on_grid], values[:, on_grid])
        above, last = np.searchsorted(knots[on_grid], knots[~on_grid]), grid.shape[1] - 1
        low = np.where(above > 0, grid[:, above - 1], -np.inf)
        high = np.where(above <= last, grid[:, np.minimum(above, last)], np.inf)
        extra = np.sort(np.clip(values[:, ~on_grid], low, high), axis=1)
    values[:, ~on_grid] = extra
    return values
