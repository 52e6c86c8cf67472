"""How many levels share one subproblem, and how many rows it keeps. This affects only the cost.

The constants were set by the times of ``benchmarks/speed/fits.py`` and ``targets.py scaling``.
"""

from dataclasses import dataclass

import numpy as np

from .path import Path

# The margin is the rows kept beyond those that the path is expected to cross. A failed subproblem
# costs a whole new cut, so it holds three times the rows that the start's error might move.
HEADROOM = 3.0
SPARE_ROWS = 20  # for each column, so that a small margin still holds a basis
SPARE_SHARE = 1 / 200  # of the table: the radius comes from a sample, which resolves no less
DRIFT = 1.5  # an extrapolation's spread, over the distance in τ that it covers
LARGEST_SHARE = 0.18  # of its table, which bounds the memory that a subproblem takes
CUT_COST = 0.7  # a cut's pass over a row, against the simplex's passes at one level
CALL_COST = 5e4  # Python's part in a cut, in values read
ROW_OVERHEAD = 8  # values read for a row beside its columns: the response, weight and scratch
COUNTS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])  # The cost is flat between these.


def is_small(m: int, k: int) -> bool:
    """Say whether a table of m rows takes less time to read than to cut."""
    return m * (k + ROW_OVERHEAD) < 2 * CALL_COST


@dataclass
class Pace:
    """How the subproblems at one depth have fared: a factor on their margin, and their levels."""

    widening: float = 1.0
    most: int = int(COUNTS[-1])

    def learn(self, tried: int, solved: int) -> None:
        """Grow bolder slowly after a success, and cautious at once after a failure."""
        if solved == tried:
            self.widening = max(1.0, 0.7 * self.widening)
            self.most = min(max(2 * self.most, 3), int(COUNTS[-1]))
        else:
            self.widening, self.most = 2 * self.widening, max(solved, tried // 3, 1)

    def start_afresh(self) -> None:
        self.widening, self.most = 1.0, 1

    def choose(self, path: Path, m: int, level: int, last: int) -> tuple[int, float]:
        """Return how many levels should share the next cut of m rows (0: none), and its margin."""
        n, k, levels, is_given = path.n, path.k, path.levels, level < path.n_given
        # An extrapolation reaches at most twice as far as the path that it is drawn from.
        most = min(last - level, self.most, path.n_given - level if is_given else 2 * level)
        counts = np.minimum(COUNTS, most)
        width = np.abs(levels[level + counts - 1] - levels[level])
        spread = path.spread[level] + (0.0 if is_given else DRIFT) * width
        margin = self.widening * (
            k * (HEADROOM * np.sqrt(n * spread) + SPARE_ROWS) + SPARE_SHARE * m
        )
        size = n * width + margin
        cost = (CUT_COST * m + CALL_COST / (k + ROW_OVERHEAD)) / counts + size  # rows a level
        cost[size > LARGEST_SHARE * m] = np.inf
        best = cost.argmin()
        return (int(counts[best]), float(margin[best])) if cost[best] < m else (0, 0.0)
