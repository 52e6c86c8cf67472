"""The continuous ranked probability score of interpolated quantile functions."""

import numpy as np

from .._utils.typing import Floats
from .interpolation import level_at, share_of

# Gauss and Legendre's rule on (0, 1): exact in a linear cell, and good to 1e-9 in a tail's.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


def _end_weights(
    cell: tuple[Floats, Floats], part: tuple[Floats, Floats], is_below: bool, power: Floats
) -> tuple[Floats, Floats]:
    """Return what the errors at a cell's two ends count for, over a ``part`` of it."""
    width = (part[1] - part[0])[:, None]
    levels = part[0][:, None] + width * _NODES
    share = share_of(cell[0][:, None], cell[1][:, None], levels, power[:, None])
    mass = width * _WEIGHTS * (levels - is_below)
    return np.sum(mass * (1 - share), axis=1), np.sum(mass * share, axis=1)


def crps(knots: Floats, quantiles: Floats, y: Floats, powers: Floats) -> Floats:
    """Integrate twice the pinball loss e (τ - 1{e < 0}) over τ, for each monotone row."""
    levels = np.r_[0.0, knots, 1.0]
    cells = levels[:-1], levels[1:]
    errors = y[:, None] - np.pad(quantiles, ((0, 0), (1, 1)), mode="edge")
    start, end, total = errors[:, :-1], errors[:, 1:], np.zeros(len(y))
    # e falls with τ, so a cell is on one side of y, but for one in which it crosses.
    row, place = np.nonzero((start > 0) & (end < 0))
    first, last = start[row, place], end[row, place]
    low, high = levels[place], levels[place + 1]
    crossing = level_at(low, high, first / (first - last), powers[place])
    for is_below, whole, part in [
        (False, end >= 0, (low, crossing)),
        (True, (start <= 0) & (end < 0), (crossing, high)),
    ]:
        left, right = _end_weights(cells, cells, is_below, powers)
        total += (start * whole) @ left + (end * whole) @ right
        left, right = _end_weights((low, high), part, is_below, powers[place])
        total[row] += first * left + last * right
    return 2 * total
