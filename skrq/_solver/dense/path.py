"""Where a walk expects its solutions, from those that it has found. This affects only the cost.

The error of a start is stated as its *spread*: the distance in τ over which the fitted
process, which is locally a Brownian motion, wanders as far. With n rows and k columns, about
√(k n spread) rows then change side, and every one of the nearest k √(n spread) might.
"""

import numpy as np
from scipy.special import ndtri

from ..._utils.typing import Floats

WORKING_ROWS = 4.0  # rows in the simplex's working set, over those expected to change side
BEND_ROWS = 5000  # for each column, below which the path is too noisy to show its bend
GIVEN = -1.0  # in place of the momentum of a level that has its own start


class Path:
    """The jittered solution at each of some monotone levels, or until then a start for it.

    ``starts`` are given for the first levels, with their ``spread``. Later ones are extrapolated.
    ``plan`` and ``padded`` are as `simplex` takes them.
    """

    def __init__(self, levels: Floats, starts: Floats, spread: Floats, n: int) -> None:
        q, (given, k) = len(levels), starts.shape
        self.levels, self.n, self.k, self.n_given = levels, n, k, given
        self.turn = 0  # the level at which the path last turned sharply
        self.padded, self.plan = np.zeros((q + 2, k)), np.full((q, 3), GIVEN)
        self.points, self.momentum, self.spread = self.padded[2:], self.plan[:, 2], np.array(spread)
        self.points[:given] = starts
        if q > given:
            # The path is nearly straight against normal scores, except where few rows are left.
            self.scores = self.normal = ndtri(levels)
            self.is_smooth = n * np.minimum(levels, 1 - levels) > 2 * k
            self.momentum[given:] = 0.0
            self._set_momentum(given)
            self.spread = np.append(spread, 1.5 * np.abs(levels[given:] - levels[given - 1 : -1]))
        self.plan[:, 0], self.plan[:, 1] = levels, self._working_size(self.spread)

    def is_given(self, level: int) -> bool:
        return bool(self.momentum[level] == GIVEN)

    def nearest(self, level: int) -> Floats:
        """Return the level's own start, or else the solution before it."""
        return self.points[level if self.is_given(level) else level - 1].copy()

    def give(self, level: int, start: Floats, spread: float | None = None) -> None:
        self.points[level], self.momentum[level] = start, GIVEN
        if spread is not None:
            self.spread[level], self.plan[level, 1] = spread, self._working_size(spread)

    def predict(self, level: int, count: int, baseline: int = 2) -> Floats:
        """Return the expected solutions at the first and last of ``count`` levels."""
        ends = [level, level + count - 1]
        if level < self.n_given:
            return self.points[ends]
        back = max(level - 1 - max(count, baseline), min(self.turn, level - 2), 0)
        if self.n > BEND_ROWS * self.k:
            self._bend(level, back)
        stride = self.scores[level - 1] - self.scores[back]
        trend = self.points[level - 1] - self.points[back]
        trend *= 1 / stride if stride and self.is_smooth[level] else 0.0
        anchor = level if self.is_given(level) else level - 1
        return self.points[anchor] + np.outer(self.scores[ends] - self.scores[anchor], trend)

    def _working_size(self, spread: Floats | float) -> Floats:
        return WORKING_ROWS * np.sqrt(self.k * self.n * spread) + (6 * self.k + 16)

    def _bend(self, level: int, back: int) -> None:
        """Bend the scores so that the path goes on gaining speed as it has: a heavy tail does."""
        places = np.array([max(2 * back - level + 1, min(self.turn, back)), back, level - 1])
        strides, moves = np.diff(self.normal[places]), np.diff(self.points[places], axis=0)
        with np.errstate(all="ignore"):
            speeds = np.sqrt(np.einsum("ij,ij->i", moves, moves)) / strides
            gain = np.clip(2 * np.log(speeds[1] / speeds[0]) / strides.sum(), -5, 5)
        ahead = self.normal - self.normal[level - 1]
        self.scores = np.expm1(gain * ahead) if abs(gain) > 1e-3 else ahead
        self._set_momentum(level)

    def _set_momentum(self, first: int) -> None:
        strides = np.abs(self.scores[1:] - self.scores[:-1])
        momentum = np.append([0.0, 0.0], strides[1:] / (strides[:-1] + 1e-300))
        momentum = np.where(self.is_smooth & (momentum < 4), momentum, 0.0)
        self.momentum[first:] = np.where(self.momentum == GIVEN, GIVEN, momentum)[first:]
