"""One walk along a sequence of levels, each started from the ones before it.

Large tables are cut into slabs that serve a few levels, and those again, until the compiled
simplex is cheaper than another cut. The choices made here affect only the cost.

The error of a start is stated as its *spread*: the distance in τ over which the fitted
process, which is locally a Brownian motion, wanders as far. With n rows and k columns, about
√(k n spread) rows then change side, and every one of the nearest k √(n spread) might.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._typing import Floats, Ints
from .crash import crash, suits_crash
from .jit import plain
from .pivot import FREE
from .rows import EXTRA_FIELDS, RESPONSE
from .scratch import INVERTED, Scratch
from .simplex import CROWDED, STALLED, simplex
from .slab import Slab, Table, cut_slab, sample_rows

BAND = 4.0  # rows in the simplex's band, over those expected to change side
MARGIN = 3.0  # rows in a slab's margin, over those that might
LARGEST_SLAB = 0.2  # as a share of its table
CUT_COST = 0.7  # a cut's pass over a row, against the simplex's passes at one level
CALL_COST = 5e4  # Python's part in a cut, in values read
GROUPS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])
PILOT_ROWS, PILOT_STRIDE = 4000, 7
LARGE = 60_000  # rows, from which repairs and a new sample cost less than a new cut or pivots
WIDE, WORTH_CRASHING = 72, 3e9  # columns, and rows × columns³, from which to crash a basis
CRASH_BAND = 7.0  # as BAND
BEND_ROWS = 5000  # for each column, below which the path is too noisy to show its bend
REPAIRS = 3  # of a slab, by the few rows that its solutions cross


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
        self.crash_widening, self.crash_credit = 1.0, 1.0  # ties can make crashing a waste

        self.plan = np.full((q, 3), -1.0)
        self.spread = np.array(spread)
        if q > given:
            # The path is nearly straight against normal scores, except where few rows are left.
            self.scores = self.normal = ndtri(levels)
            self.is_smooth = n * np.minimum(levels, 1 - levels) > 2 * k
            self.plan[given:, 2] = 0.0
            self._set_momentum(given)
            self.spread = np.append(spread, 1.5 * np.abs(levels[given:] - levels[given - 1 : -1]))
        self.plan[:, 0] = levels
        self.plan[:, 1] = self._band(self.spread)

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
        if is_small or not self._choose_group(m, (level + last) // 2, last, 1.0)[0]:
            return self.pivot(table, level, last)
        sample, restarted = sample_rows(table.rows), -1
        while level < last and not self.stop[0]:
            widening = self.widening.get(depth, 1.0)
            count, margin = self._choose_group(
                m, level, level + 1 if level == restarted else last, widening
            )
            slab = None
            while count and not slab:
                slab = cut_slab(table, sample, self._predict(level, count), margin)
                count = count if slab else count // 2
            end = level + max(count, 1)
            if slab:
                level, is_lost = self._certify(slab, level, end, depth + 1)
            elif level == restarted or m < LARGE:
                if not depth and level >= self.n_given and m < LARGE and self.plan[level, 2] < 0:
                    # A slab's failed guess can be wild in a rare column. The last vertex is safe.
                    self.points[level + 2] = self.points[level + 1]
                if self.pivot(table, level, end) < end:
                    break
                level, is_lost = end, False
            else:
                is_lost = True
            widening *= 0.7 if level == end else 2.0
            if is_lost and level != restarted and m >= LARGE:
                if not self._restart(table, level) and depth:
                    break  # The answer lies outside this slab.
                restarted, widening = level, 1.0
            self.widening[depth] = max(1.0, widening)
        return level

    def _restart(self, table: Table, level: int) -> bool:
        """Where the path has turned too sharply to predict, ask a sample of the rows."""
        found = pilot(
            table, self.levels[level : level + 1], self.tilts, self.stop, self.points[level + 1]
        )
        self.points[level + 2] = found.starts[0]
        self.spread[level] = found.spread[0] * table.size / self.n
        self.plan[level, 1:] = self._band(self.spread[level]), -1.0
        return found.is_solved

    def _band(self, spread: Floats) -> Floats:
        return BAND * np.sqrt(self.k * self.n * spread) + (6 * self.k + 16)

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

    def _predict(self, level: int, count: int, baseline: int = 2) -> Floats:
        """Return the expected solutions at the first and last of ``count`` levels."""
        ends = [level, level + count - 1]
        if level < self.n_given:
            return self.points[2:][ends]
        back = max(level - 1 - max(count, baseline), 0)
        if self.n > BEND_ROWS * self.k:
            self._bend(level, back)
        stride = self.scores[level - 1] - self.scores[back]
        trend = self.points[level + 1] - self.points[back + 2]
        trend *= 1 / stride if stride and self.is_smooth[level] else 0.0
        is_retry = self.plan[level, 2] < 0
        anchor = level if is_retry else level - 1
        return self.points[anchor + 2] + np.outer(self.scores[ends] - self.scores[anchor], trend)

    def _bend(self, level: int, back: int) -> None:
        """Bend the scores so that the path goes on gaining speed as it has: a heavy tail does."""
        places = np.array([max(2 * back - level + 1, 0), back, level - 1])
        strides, moves = np.diff(self.normal[places]), np.diff(self.points[places + 2], axis=0)
        with np.errstate(all="ignore"):
            speeds = np.sqrt(np.einsum("ij,ij->i", moves, moves)) / strides
            gain = np.clip(2 * np.log(speeds[1] / speeds[0]) / strides.sum(), -5, 5)
        if abs(gain) > 1e-3:
            self.scores = np.expm1(gain * (self.normal - self.normal[level - 1]))
            self._set_momentum(level)

    def _set_momentum(self, first: int) -> None:
        strides = np.abs(self.scores[1:] - self.scores[:-1])
        momentum = np.append([0.0, 0.0], strides[1:] / (strides[:-1] + 1e-300))
        momentum = np.where(self.is_smooth & (momentum < 4), momentum, 0.0)[first:]
        self.plan[first:, 2] = np.where(self.plan[first:, 2] < 0, -1.0, momentum)

    def accept(self, slab: Slab, levels: Ints) -> tuple[Ints, Ints, Ints]:
        """Accept those of the solved ``levels`` that hold beyond the slab.

        Returns the others, how many rows each has crossed, and the places of such rows.
        """
        counts, places = slab.crossed(self.vertices[levels], self.tolerances[levels])
        done, failed = levels[counts == 0], levels[counts > 0]
        self.bases[done] = slab.kept[self.bases[done]]
        self.tolerances[failed], self.plan[failed, 2] = STALLED, -1.0
        return failed, counts[counts > 0], places

    def _certify(self, slab: Slab, level: int, end: int, depth: int) -> tuple[int, bool]:
        """Solve levels on a slab. Return the first that failed, and whether it did so by far."""
        reached = self.run(slab, level, end, depth)
        failed, counts, places = self.accept(slab, np.arange(level, reached))
        is_repairable = max(LARGE, 8 * slab.size) <= len(slab.side)  # a repair copies the slab
        for _ in range(REPAIRS * is_repairable):
            if not len(failed) or counts.max() > slab.size / 8:
                break
            slab = slab.including(places)
            if not all(self.run(slab, j, j + 1, depth) > j for j in failed):
                break
            failed, counts, places = self.accept(slab, failed)
        reached, is_far = (failed[0], counts[0] > slab.size / 8) if len(failed) else (reached, True)
        if reached == end:
            return end, False
        self.tolerances[reached:end], self.plan[reached, 2] = STALLED, -1.0
        if is_far:  # The slab misjudged the move. Trust its direction, as far as the slab reaches.
            share = (reached - level) / max(end - level - 1, 1)
            expected = slab.ends[0] + share * (slab.ends[1] - slab.ends[0])
            move = self.points[reached + 2] - expected
            reach = np.sqrt(self.k) * slab.radius + 1e-300
            self.points[reached + 2] = expected + move * (reach / max(np.abs(move).sum(), reach))
        return int(reached), bool(is_far and reached == level)

    def pivot(
        self, table: Table, level: int, last: int, roomy: bool = False, is_restarted: bool = False
    ) -> int:
        k, m = self.k, table.size
        if k >= WIDE and m * k**3 > WORTH_CRASHING and not roomy and suits_crash(table):
            return self._pivot_wide(table, level, last)
        self.bases[level:last] = FREE
        return self._simplex(table, level, last, roomy, is_restarted)

    def _pivot_wide(self, table: Table, level: int, last: int) -> int:
        for j in range(level, last):
            tau = self.levels[j]
            if j > level and _is_outermost(
                table, tau, self.vertices[j - 1], self.tolerances[j - 1]
            ):
                self.bases[j] = self.bases[j - 1]
            elif self.stop[0] or self.crash_credit <= 0:
                self.bases[j] = FREE
            else:
                start = self.points[j + 2] if self.plan[j, 2] < 0 else self._predict(j, 1, 4)[0]
                size = self.crash_widening * CRASH_BAND * np.sqrt(self.k * self.n * self.spread[j])
                self.points[j + 2], basis, attempts = crash(table, tau, start, size + 3 * self.k)
                self.crash_widening = max(
                    1.0, self.crash_widening * (1.4 if attempts > 1 else 0.97)
                )
                self.crash_credit += 0.25 if basis is not None else -1.0
                self.bases[j], self.plan[j, 2] = FREE if basis is None else basis, -1.0
            if self._simplex(table, j, j + 1, True, True) == j:
                return j
        return last

    def _simplex(self, table: Table, level: int, last: int, roomy: bool, is_restarted: bool) -> int:
        k, m = self.k, table.size
        room = m if roomy else min(m, 2048 + int(1.4 * self.plan[level:last, 1].max()))
        self.tolerances[level:last] = STALLED
        work = Scratch.sized(m, k, room)
        if self.bases[level, 0] != FREE:  # LAPACK inverts a wide basis ten times as fast
            work.edges[:], work.hints[INVERTED] = (
                np.linalg.inv(table.rows[:k, self.bases[level]]),
                1.0,
            )
        simplex(
            table.rows,
            self.plan[level:last],
            table.fixed_pull(self.levels[level:last]),
            self.tilts,
            self.points[level : last + 2],
            self.results[level:last],
            self.bases[level:last],
            work,
            self.stop,
        )
        failed = ~(self.tolerances[level:last] > 0)
        if not failed.any():
            return last
        level += int(failed.argmax())
        if self.tolerances[level] != CROWDED:
            return level
        if m >= LARGE and not is_restarted:
            if not self._restart(table, level) and m < self.n:
                return level  # The answer lies outside this slab.
            return self.pivot(table, level, last, is_restarted=True)
        return self.pivot(table, level, last, True, True)


def _is_outermost(table: Table, tau: float, vertex: Floats, tolerance: float) -> bool:
    """Say whether no row lies beyond a fit, whose basis then likely serves all later levels."""
    residual = table.rows[RESPONSE] - vertex @ table.rows[:-EXTRA_FIELDS]
    return not (residual * np.sign(tau - 0.5) > tolerance).any()


class Starts(NamedTuple):
    starts: Floats
    spread: Floats
    is_solved: bool


def pilot(table: Table, levels: Floats, tilts: Floats, stop: Ints, start: Floats) -> Starts:
    """Return starts for a cold walk, and their spread, from a sample of the rows.

    The sample may miss a rare column, so its walk may fail. Wherever it got to will do.
    """
    if table.size < max(PILOT_ROWS, 200 * len(start)):
        return Starts(start[None], np.ones(1), True)
    sample = Table(table.rows[:, ::PILOT_STRIDE].copy(), table.outside / PILOT_STRIDE)
    walk = Walk(levels, *pilot(sample, levels, tilts, stop, start)[:2], tilts, sample.size, stop)
    solved = walk.run(sample, 0, len(levels))
    spread = PILOT_STRIDE * levels * (1 - levels)
    return Starts(walk.points[2 : 2 + max(solved, 1)], spread[: max(solved, 1)], solved > 0)
