"""One walk along a sequence of levels, each started from the ones before it.

Large tables are cut into slabs that serve a few levels, and those again, until the compiled
simplex is cheaper than another cut. The choices made here affect only the cost.

The error of a start is stated as its *spread*: the distance in τ over which the fitted
process, which is locally a Brownian motion, wanders as far. With n rows and k columns, about
√(k n spread) rows then change side, and every one of the nearest k √(n spread) might.
"""

import numpy as np
from scipy.special import ndtri

from .._typing import Floats, Ints
from .jit import plain
from .pivot import FREE
from .scratch import Scratch
from .simplex import CROWDED, STALLED, simplex
from .slab import Slab, Table, cut_slab

BAND = 4.0  # rows in the simplex's band, over those expected to change side
MARGIN = 3.0  # rows in a slab's margin, over those that might
LARGEST_SLAB = 0.2  # as a share of its table
CUT_COST = 0.7  # a cut's pass over a row, against the simplex's passes at one level
CALL_COST = 5e4  # Python's part in a cut, in values read
GROUPS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])
SAMPLE = 2048


class Walk:
    """Monotone levels and their results, which fill in from the first.

    ``starts`` are guesses for the first levels, with their ``spread``. Later starts are
    extrapolated. Setting ``stop[0]`` from another thread ends the walk.
    """

    def __init__(
        self, levels: Floats, starts: Floats, spread: Floats, tilts: Floats, n: int, stop: Ints
    ) -> None:
        q, k, given = len(levels), tilts.shape[1], len(starts)
        self.levels, self.tilts, self.stop = levels, plain(tilts), stop
        self.n, self.k, self.n_given = n, k, given
        self.points = np.zeros((q + 2, k))  # two lines of padding come first
        self.points[2 : 2 + given] = starts
        self.results = np.zeros((q, 2 * k + 1))
        self.bases = np.empty((q, k), dtype=np.int64)
        self.widening: dict[int, float] = {}

        self.plan = np.full((q, 3), -1.0)
        self.spread = spread
        if q > given:
            # The path is nearly straight against normal scores, except where few rows are left.
            self.scores = ndtri(levels)
            self.is_smooth = n * np.minimum(levels, 1 - levels) > 2 * k
            strides = np.abs(self.scores[1:] - self.scores[:-1])
            momentum = np.append([0.0, 0.0], strides[1:] / (strides[:-1] + 1e-300))
            self.plan[given:, 2] = np.where(self.is_smooth & (momentum < 4), momentum, 0.0)[given:]
            self.spread = np.append(spread, 1.5 * np.abs(levels[given:] - levels[given - 1 : -1]))
        self.plan[:, 0] = levels
        self.plan[:, 1] = BAND * np.sqrt(k * n * self.spread) + (6 * k + 16)

    @property
    def vertices(self) -> Floats:
        return self.results[:, : self.k]

    @property
    def forces(self) -> Floats:
        return self.results[:, self.k : -1]

    @property
    def tolerances(self) -> Floats:
        """Positive at each level that is certified, and otherwise the reason why not."""
        return self.results[:, -1]

    def run(self, table: Table, level: int, last: int, depth: int = 0) -> int:
        """Solve the levels from ``level`` up to ``last``; return the first one that failed."""
        m = table.rows.shape[1]
        is_small = m * (self.k + 8) < 2 * CALL_COST
        if is_small or not self._choose_group(m, (level + last) // 2, last, 1.0)[0]:
            return self._pivot(table, level, last)
        sample = table.rows[:, :: m // SAMPLE | 1].copy()
        while level < last and not self.stop[0]:
            widening = self.widening.get(depth, 1.0)
            count, margin = self._choose_group(m, level, last, widening)
            slab = None
            while count and not slab:
                slab = cut_slab(table, sample, self._predict(level, count), margin)
                count = count if slab else count // 2
            end = level + max(count, 1)
            if slab:
                level = self._certify(slab, level, self.run(slab, level, end, depth + 1), end)
            elif self._pivot(table, level, end) == end:
                level = end
            else:
                break
            self.widening[depth] = max(1.0, widening * (0.7 if level == end else 2.0))
        return level

    def _choose_group(self, m: int, level: int, last: int, widening: float) -> tuple[int, float]:
        """Return how many levels should share the next slab (0 for no slab), and its margin."""
        is_given = level < self.n_given
        most = min(last - level, self.n_given - level if is_given else 2 * level)
        counts = np.minimum(GROUPS, most)
        width = np.abs(self.levels[level + counts - 1] - self.levels[level])
        spread = self.spread[level] + (0.0 if is_given else 1.5) * width
        margin = widening * (self.k * (MARGIN * np.sqrt(self.n * spread) + 20) + m / 200)
        size = self.n * width + margin
        cost = (CUT_COST * m + CALL_COST / (self.k + 8)) / counts + size
        cost[size > LARGEST_SLAB * m] = np.inf
        best = cost.argmin()
        return (int(counts[best]), float(margin[best])) if cost[best] < m else (0, 0.0)

    def _predict(self, level: int, count: int) -> Floats:
        """Return the expected solutions at the first and last of ``count`` levels."""
        ends = [level, level + count - 1]
        if level < self.n_given:
            return self.points[2:][ends]
        back = max(level - 1 - max(count, 2), 0)
        stride = self.scores[level - 1] - self.scores[back]
        trend = self.points[level + 1] - self.points[back + 2]
        trend *= 1 / stride if stride and self.is_smooth[level] else 0.0
        is_retry = self.plan[level, 2] < 0
        anchor = level if is_retry else level - 1
        return self.points[anchor + 2] + np.outer(self.scores[ends] - self.scores[anchor], trend)

    def _certify(self, slab: Slab, level: int, solved: int, end: int) -> int:
        """Accept the levels that hold beyond the slab, and give the next a better start."""
        crossed = slab.count_crossed(self.vertices[level:solved], self.tolerances[level:solved])
        reached = level + int(np.argmax(crossed > 0)) if crossed.any() else solved
        self.bases[level:reached] = slab.kept[self.bases[level:reached]]
        if reached < end:
            self.tolerances[reached:end] = STALLED
            self.plan[reached, 2] = -1.0
            if reached == solved or crossed[reached - level] > len(slab.kept) / 8:
                # The slab misjudged the move. Trust its direction, as far as the slab reaches.
                share = (reached - level) / max(end - level - 1, 1)
                expected = slab.ends[0] + share * (slab.ends[1] - slab.ends[0])
                move = self.points[reached + 2] - expected
                reach = np.sqrt(self.k) * slab.radius + 1e-300
                self.points[reached + 2] = expected + move * (
                    reach / max(np.abs(move).sum(), reach)
                )
        return reached

    def _pivot(self, table: Table, level: int, last: int, roomy: bool = False) -> int:
        k, m = self.k, table.rows.shape[1]
        room = m if roomy else min(m, 2048 + int(1.4 * self.plan[level:last, 1].max()))
        self.bases[level:last], self.tolerances[level:last] = FREE, STALLED
        simplex(
            table.rows,
            self.plan[level:last],
            table.fixed_pull(self.levels[level:last]),
            self.tilts,
            self.points[level : last + 2],
            self.results[level:last],
            self.bases[level:last],
            Scratch.sized(m, k, room),
            self.stop,
        )
        failed = ~(self.tolerances[level:last] > 0)
        if not failed.any():
            return last
        level += int(failed.argmax())
        return self._pivot(table, level, last, True) if self.tolerances[level] == CROWDED else level
