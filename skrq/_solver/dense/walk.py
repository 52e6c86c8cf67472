"""One walk along a sequence of levels, each started from the ones before it.

Large tables are cut into slabs that serve a few levels, and those again, until the compiled
simplex is cheaper than another cut. The choices made here affect only the cost.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._utils.typing import Floats, Ints
from ..jit import plain
from .crash import Crasher, is_outermost, suits_crash
from .path import GIVEN, Path
from .pivot import FREE
from .scratch import INVERTED, Scratch
from .simplex import CROWDED, STALLED, simplex
from .slab import Slab, Table, cut_slab, jittered_residuals, sample_rows, thin

MARGIN = 3.0  # rows in a slab's margin, over those that might change side
KINKED_MARGIN = 0.06  # as a share of all rows
LARGEST_SLAB, LARGEST_BAND = 0.18, 0.4  # as shares of their tables
CUT_COST = 0.7  # a cut's pass over a row, against the simplex's passes at one level
CALL_COST = 5e4  # Python's part in a cut, in values read
GROUPS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])
PILOT_ROWS, PILOT_STRIDE = 4000, 7
LARGE = 60_000  # rows, from which repairs and a new sample cost less than a new cut or pivots
ROOM = 1.5  # for a band to grow in, over its planned size
REPAIRS = 3  # of a slab, by the few rows that its solutions cross


@dataclass
class _Pace:
    """How the slabs at one depth have fared: a factor on their margin, and their most levels."""

    widening: float = 1.0
    most: int = int(GROUPS[-1])

    def learn(self, tried: int, solved: int) -> None:
        if solved == tried:
            self.widening = max(1.0, 0.7 * self.widening)
            self.most = min(max(2 * self.most, 3), int(GROUPS[-1]))
        else:
            self.widening, self.most = 2 * self.widening, max(solved, tried // 3, 1)


class Walk:
    """Monotone levels and their results, which fill in from the first.

    ``starts`` and their ``spread`` are as for `Path`. Setting ``stop[0]`` from another thread
    ends the walk.
    """

    def __init__(
        self, levels: Floats, starts: Floats, spread: Floats, tilts: Floats, n: int, stop: Ints
    ) -> None:
        self.levels, self.tilts, self.stop = levels, plain(tilts), stop
        self.n, self.k, self.path = n, tilts.shape[1], Path(levels, starts, spread, n)
        self.results = np.zeros((len(levels), 2 * self.k + 1))
        self.bases = np.empty((len(levels), self.k), dtype=np.int64)
        self.paces: dict[int, _Pace] = {}
        self.crasher = Crasher()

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
        m = table.size
        is_small = m * (self.k + 8) < 2 * CALL_COST
        if is_small or not self._choose_group(m, (level + last) // 2, last, _Pace())[0]:
            return self.pivot(table, level, last)
        sample, restarted, pace = sample_rows(table.rows), -1, self.paces.setdefault(depth, _Pace())
        while level < last and not self.stop[0]:
            (count, margin), slab = self._choose_group(m, level, last, pace), None
            while count and not slab:
                slab = cut_slab(table, sample, self.path.predict(level, count), margin)
                count = count if slab else count // 2
            first, end, is_lost = level, level + max(count, 1), True
            if slab:
                level, is_lost = self._certify(slab, level, end, depth + 1)
            elif level == restarted or m < LARGE:
                if self.pivot(table, level, end, level == restarted) < end:
                    break
                level, is_lost = end, False
            pace.learn(end - first, level - first)
            if is_lost and level != restarted and m >= LARGE:
                if not self._restart(table, level) and depth:
                    break  # The answer lies outside this slab.
                restarted, pace.widening, pace.most = level, 1.0, 1
                self.path.turn = self.path.turn if depth else level
        return level

    def _restart(self, table: Table, level: int) -> bool:
        """Where the path has turned too sharply to predict, ask a sample of the rows."""
        anchor = self.path.nearest(level)
        found = pilot(table, self.levels[level : level + 1], self.tilts, self.stop, anchor, True)
        # The sample errs only over the rows that change side on the way from the anchor.
        before, after = jittered_residuals(
            sample_rows(table.rows), np.array([anchor, found.starts[0]])
        )
        share = min(np.mean((before < 0) != (after < 0)) + 0.01, 0.25)
        self.path.give(level, found.starts[0], PILOT_STRIDE * share * table.size / self.n)
        return found.is_solved

    def _choose_group(self, m: int, level: int, last: int, pace: _Pace) -> tuple[int, float]:
        """Return how many levels should share the next slab (0 for no slab), and its margin."""
        is_given = level < self.path.n_given
        most = min(last - level, pace.most, self.path.n_given - level if is_given else 2 * level)
        counts = np.minimum(GROUPS, most)
        width = np.abs(self.levels[level + counts - 1] - self.levels[level])
        spread = self.path.spread[level] + (0.0 if is_given else 1.5) * width
        margin = pace.widening * (self.k * (MARGIN * np.sqrt(self.n * spread) + 20) + m / 200)
        if self.path.turn and m == self.n:
            # More rows shrink a prediction's noise, but not its error at the kinks after a turn.
            margin = np.maximum(margin, KINKED_MARGIN * m)
        size = self.n * width + margin
        cost = (CUT_COST * m + CALL_COST / (self.k + 8)) / counts + size
        cost[size > LARGEST_SLAB * m] = np.inf
        best = cost.argmin()
        return (int(counts[best]), float(margin[best])) if cost[best] < m else (0, 0.0)

    def accept(self, slab: Slab, levels: Ints) -> tuple[Ints, Ints, Ints]:
        """Accept those of the solved ``levels`` that hold beyond the slab.

        Returns the others, how many rows each has crossed, and the places of such rows.
        """
        counts, places = slab.crossed(self.vertices[levels], self.tolerances[levels])
        done, failed = levels[counts == 0], levels[counts > 0]
        self.bases[done] = slab.kept[self.bases[done]]
        self.tolerances[failed], self.path.momentum[failed] = STALLED, GIVEN
        return failed, counts[counts > 0], places

    def _certify(self, slab: Slab, level: int, end: int, depth: int) -> tuple[int, bool]:
        """Solve levels on a slab. Return the first that failed, and whether it did so by far."""
        path = self.path
        starts, momentum = path.points[level:end].copy(), path.momentum[level:end].copy()
        solved = self.run(slab, level, end, depth)
        failed, counts, places = self.accept(slab, np.arange(level, solved))
        is_repairable = max(LARGE, 8 * slab.size) <= len(slab.side)  # a repair copies the slab
        for _ in range(REPAIRS * is_repairable):
            if not len(failed) or counts.max() > slab.size / 8:
                break
            slab = slab.including(places)
            if not all(self.run(slab, j, j + 1, depth) > j for j in failed):
                break
            failed, counts, places = self.accept(slab, failed)
        reached = int(failed[0]) if len(failed) else solved
        if reached == end:
            return end, False

        # A solution is the next try's start, unless it ran wild where the slab had no rows.
        self.tolerances[reached:end], path.momentum[reached:end] = STALLED, GIVEN
        wild = np.append(failed[counts > slab.size / 100], np.arange(solved, end))
        wild = wild[wild > level]
        path.points[wild], path.momentum[wild] = starts[wild - level], momentum[wild - level]
        is_lost = reached == level and (solved == level or counts[0] > slab.size / 8)
        if is_lost:  # Trust its direction, as far as the slab reaches.
            move, reach = path.points[level] - slab.ends[0], np.sqrt(self.k) * slab.radius + 1e-300
            path.give(level, slab.ends[0] + move * (reach / max(np.abs(move).sum(), reach)))
        return reached, bool(is_lost)

    def pivot(self, table: Table, level: int, last: int, is_restarted: bool = False) -> int:
        """Solve levels as `run` does, but on this table as it is."""
        if suits_crash(table):
            return self._pivot_wide(table, level, last)
        self.bases[level:last] = FREE
        reached = self._simplex(table, level, last, table.size >= LARGE and not is_restarted)
        if reached == last or self.tolerances[reached] != CROWDED:
            return reached
        if not self._restart(table, reached) and table.size < self.n:
            return reached  # The answer lies outside this slab.
        return self.pivot(table, reached, last, is_restarted=True)

    def _pivot_wide(self, table: Table, level: int, last: int) -> int:
        path = self.path
        for j in range(level, last):
            tau, self.bases[j] = self.levels[j], FREE
            if j > level and is_outermost(table, tau, self.vertices[j - 1], self.tolerances[j - 1]):
                self.bases[j] = self.bases[j - 1]
            elif self.crasher.credit > 0 and not self.stop[0]:
                start = path.points[j] if path.is_given(j) else path.predict(j, 1, 4)[0]
                start, self.bases[j] = self.crasher(table, tau, start, self.n * path.spread[j])
                path.give(j, start)
            if self._simplex(table, j, j + 1, False) == j:
                return j
        return last

    def _simplex(self, table: Table, level: int, last: int, bands_only: bool) -> int:
        k, m, plan = self.k, table.size, self.path.plan[level:last]
        room = int(min(LARGEST_BAND * m, 2048 + ROOM * plan[:, 1].max()))
        work = Scratch.sized(m, k, room, bands_only, table.is_part)
        if self.bases[level, 0] != FREE:  # LAPACK inverts a wide basis ten times as fast
            work.edges[:] = np.linalg.inv(table.rows[:k, self.bases[level]])
            work.hints[INVERTED] = 1.0
        self.tolerances[level:last] = STALLED
        simplex(
            table.rows,
            plan,
            table.fixed_pull(self.levels[level:last]),
            self.tilts,
            self.path.padded[level : last + 2],
            self.results[level:last],
            self.bases[level:last],
            work,
            self.stop,
        )
        return level + int(np.count_nonzero(self.tolerances[level:last] > 0))


class Starts(NamedTuple):
    starts: Floats
    spread: Floats
    is_solved: bool


def pilot(
    table: Table, levels: Floats, tilts: Floats, stop: Ints, start: Floats, is_near: bool = False
) -> Starts:
    """Return starts for a walk, and their spread, from a sample of the rows.

    If ``start`` ``is_near``, the sample is anchored there. It may miss a rare column, so its walk
    may fail. Wherever it got to will do.
    """
    if table.size < max(PILOT_ROWS, 200 * len(start)):
        return Starts(start[None], np.ones(1), True)
    sample = thin(table, PILOT_STRIDE, start if is_near else None)
    rough = pilot(sample, levels, tilts, stop, start, is_near)
    walk = Walk(levels, rough.starts, rough.spread, tilts, sample.size, stop)
    solved = walk.run(sample, 0, len(levels))
    spread = PILOT_STRIDE * levels * (1 - levels)
    return Starts(walk.path.points[: max(solved, 1)], spread[: max(solved, 1)], solved > 0)
