"""Functions of τ that are interpolated between knots, and constant beyond the last ones.

Within a cell they are linear in the distance to the nearer end of (0, 1), raised to the cell's
power. ``powers`` has one for each of the m + 1 cells that m knots make, and 1 is a straight line.
"""

import numpy as np

from .._utils.typing import Floats, Ints

CURVED = 0.125  # nearer the median, cells are straight
HEAVIEST = -1.5  # a uniform tail has the power 1, an exponential one 0, and a Cauchy one -1


def tail_powers(grid: Floats, beta: Floats, mean_row: Floats) -> Floats:
    """Bend each cell in the tails as the quantiles of the mean row bend across its neighbours.

    Out there a cell halves the distance to the end, and a chord would miss by several percent.
    """
    powers = np.ones(len(grid) + 1)
    if len(grid) < 4:
        return powers
    logs = np.log(np.minimum(grid, 1 - grid))
    with np.errstate(all="ignore"):
        rises, rounding = (beta[1:] - beta[:-1]) @ mean_row, np.abs(beta[1:]) @ np.abs(mean_row)
        slopes = np.log(rises * (rises > 1e-10 * rounding) / (grid[1:] - grid[:-1]))
        # Each cell's log slope and log distance, with the end cells as their own neighbours.
        cells = np.array([slopes, (logs[1:] + logs[:-1]) / 2])
        cells = cells.take(range(-1, len(grid)), 1, mode="clip")
        rise, run = cells[:, 2:] - cells[:, :-2]
        bent = 1 + rise / run
    is_bent = np.isfinite(bent) & (np.maximum(logs[1:], logs[:-1]) < np.log(CURVED) + 1e-9)
    bent = np.maximum(np.minimum(bent[is_bent], 1.0), HEAVIEST)
    powers[1:-1][is_bent] = np.where(np.abs(bent) < 0.01, 0.01, bent)
    return powers


def share_of(low: Floats, high: Floats, levels: Floats, power: Floats) -> Floats:
    """Return how far each level is from ``low`` to ``high``; 0 where those are equal."""
    end = (low > 0.5) & (power != 1)
    low, high, levels = (np.abs(x - end) ** power for x in (low, high, levels))
    return (levels - low) / np.where(high != low, high - low, np.inf)


def level_at(low: Floats, high: Floats, share: Floats, power: Floats) -> Floats:
    """Invert `share_of`."""
    end = (low > 0.5) & (power != 1)
    first, last = np.abs(low - end) ** power, np.abs(high - end) ** power
    return np.clip(np.abs(end - (first + share * (last - first)) ** (1 / power)), low, high)


def bracket(knots: Floats, levels: Floats) -> tuple[Ints, Ints]:
    """Return the knots on either side of each level: the same one if it is on or beyond it."""
    place = np.searchsorted(knots, levels, side="right")
    left = np.maximum(place - 1, 0)
    return left, np.where(knots[left] < levels, np.minimum(place, len(knots) - 1), left)


def interpolate(
    knots: Floats, values: Floats, levels: Floats, axis: int = 0, powers: Floats | None = None
) -> Floats:
    """Interpolate ``values``, which run over the knots along ``axis``."""
    left, right = bracket(knots, levels)
    if (left == right).all():
        return values.take(left, axis)
    start, end = values.take(left, axis), values.take(right, axis)
    power = np.ones(1) if powers is None else np.where(right > left, powers[right], 1.0)
    share = share_of(knots[left], knots[right], levels, power)
    share = share.reshape(-1, *[1] * (values.ndim - 1 - axis))
    # Rounding must not carry a value past the next knot, or monotone knots could cross.
    return np.clip(start + share * (end - start), np.minimum(start, end), np.maximum(start, end))


def invert(knots: Floats, values: Floats, y: Floats, rounding: Floats, powers: Floats) -> Floats:
    """Return, for each non-decreasing row of ``values``, the last level at or below its y.

    Knots within ``rounding`` of y count as equal to it, so that a flat stretch stays flat.
    """
    is_above = values > (y + rounding)[:, None]
    place = np.where(is_above[:, -1], is_above.argmax(axis=1), len(knots))
    levels = (place == len(knots)).astype(float)
    inside = np.flatnonzero((place > 0) & (place < len(knots)))
    right = place[inside]
    start, end = values[inside, right - 1], values[inside, right]
    share = np.maximum(y[inside] - start, 0) / (end - start)
    levels[inside] = level_at(knots[right - 1], knots[right], share, powers[right])
    return levels
