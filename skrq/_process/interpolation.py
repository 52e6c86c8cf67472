"""Piecewise-linear functions of τ, constant beyond their last knots."""

import numpy as np

from .._typing import Floats, Ints


def bracket(knots: Floats, levels: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the knots on either side of each level, and its share of the way between them."""
    place = np.searchsorted(knots, levels, side="right")
    left = np.maximum(place - 1, 0)
    right = np.where(knots[left] < levels, np.minimum(place, len(knots) - 1), left)
    width = np.where(right > left, knots[right] - knots[left], np.inf)
    return left, right, np.abs(levels - knots[left]) / width


def interpolate(knots: Floats, values: Floats, levels: Floats, axis: int = 0) -> Floats:
    """Interpolate ``values``, which run over the knots along ``axis``."""
    left, right, share = bracket(knots, levels)
    start, end = values.take(left, axis), values.take(right, axis)
    share = share.reshape(-1, *[1] * (values.ndim - 1 - axis))
    # Rounding must not carry a value past the next knot, or monotone knots could cross.
    return np.clip(start + share * (end - start), np.minimum(start, end), np.maximum(start, end))


def invert(knots: Floats, values: Floats, y: Floats, rounding: Floats) -> Floats:
    """Return, for each non-decreasing row of ``values``, the last level at or below its y.

    Knots within ``rounding`` of y count as equal to it, so that a flat stretch stays flat.
    """
    place = np.count_nonzero(values <= (y + rounding)[:, None], axis=1)
    levels = (place == len(knots)).astype(float)
    inside = np.flatnonzero((place > 0) & (place < len(knots)))
    right = place[inside]
    start, end = values[inside, right - 1], values[inside, right]
    share = np.maximum(y[inside] - start, 0) / (end - start)
    levels[inside] = knots[right - 1] + share * (knots[right] - knots[right - 1])
    return levels
