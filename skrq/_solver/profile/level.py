"""One level of a panel, with the units' effects profiled out.

Given the slopes, each effect is a quantile of its unit's residuals. The loss is then a convex
function of the slopes alone, with a kink wherever two of a unit's rows change order at its key.
Those pairs of rows make a small dense problem. Newton steps on it come near the optimum, and the
dense simplex then solves it. That is the answer if no other rows have changed order. A unit in
which some keep doing so is *in doubt*, and enters the next problem with an effect of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky

from ..._utils.parallel import generator
from ..._utils.typing import Floats, Ints
from ..bits import unpack
from ..dense.preprocessing import whole_table
from ..dense.rows import JITTER_SIZE
from ..dense.walk import Walk
from ..interior.normal import Blocks
from .kernels import Ranking, differences, pair_up, settle

UNTIE = 1e-9  # the jitter of y, over its spread
SHY = 2e-11  # Solving this much below τ, as a share of the tail, takes a flat optimum's lower end.
PANEL_ROUNDS = 60  # Five are usual. The bound only turns a cycle into a failure.
# Pairs times squared columns that take as long as interior steps do on one row. Where most rows
# tie, the problems are not small, and the level is left to those steps.
ROW_BUDGET = 3000
ENOUGH_GAIN = 0.2  # of the fall in the loss that its slope promises. A step with less was too long.
POOR_STEPS = 2  # of Newton's, which hardly lower the score, before the simplex takes over
SPARE_PAIRS = 5.0  # in a problem, over those expected to change order


class Metric(NamedTuple):
    """``frame`` whitens the columns within units, where each row has a leverage.

    The lines of ``rows`` are that leverage, and a mark that rows share if their columns are equal.
    ``stakes`` is each unit's expected share of the rows that change order.
    """

    frame: Floats
    rows: Floats
    stakes: Floats
    jitter: Floats

    @classmethod
    def of(cls, blocks: Blocks) -> "Metric":
        n, r = blocks.rest.shape
        inverse = blocks.factor(np.ones(n)).solve_rest(np.eye(r))
        frame = cholesky(n * (inverse + inverse.T) / 2, lower=True) if r else inverse
        leverage = blocks.rest.power(2) @ (n * inverse.diagonal())
        stakes = blocks.members @ np.sqrt(leverage)
        jitter = UNTIE * generator(0, 0).random(n)
        marks = blocks.rest @ (frame @ generator(0, 1).normal(size=r))
        return cls(frame, np.array([leverage, marks]), stakes / (stakes.sum() or 1.0), jitter)


class Kinks(NamedTuple):
    """Rows of the small problem: each has a share from 0 to its ``size``, and now has ``held``."""

    pairs: Ints
    z: Floats
    size: Floats
    held: Floats


class Place(NamedTuple):
    """Where a step began."""

    slopes: Floats
    loss: float
    score: Floats


class Panel:
    """The slopes and the order of each unit's rows, carried from level to level.

    Above the median it works on -y, since shares near their weights would lose digits.
    """

    def __init__(
        self, blocks: Blocks, metric: Metric, y: Floats, weight: Floats, slopes: Floats | None
    ) -> None:
        self.blocks, self.metric, self.y, n = blocks, metric, y, len(y)
        self.columns, self.sign = blocks.rest.T, 1.0
        self.jittered = y + metric.jitter * (1 + np.abs(y))
        keys, is_wrong = np.zeros((2, blocks.n_groups), dtype=np.int64)
        self.units = Ranking(blocks.starts, weight, np.arange(n), keys, np.zeros(n), is_wrong)
        self.slopes = self._least_squares() if slopes is None else slopes

    def _least_squares(self) -> Floats:
        """Fit within units, with the farthest residuals drawn in."""
        counts, frame = np.diff(self.blocks.starts), self.metric.frame
        y = self.y - (self.blocks.members @ self.y / counts).repeat(counts)
        reach = 8 * np.median(np.abs(y[:: len(y) // 1000 | 1]))
        y = np.clip(y, -reach, reach)
        y -= (self.blocks.members @ y / counts).repeat(counts)
        return frame @ (self.columns @ y @ frame) / len(y)

    def _settle(self, slopes: Floats, tilt: Floats | float) -> None:
        """Move to these slopes, and find the loss there and its whitened ``score``."""
        self.slopes, self.residual = slopes, self.sign * (self.jittered - self.blocks.rest @ slopes)
        self.loss = settle(self.units, self.residual, self.level) - float(np.sum(tilt * slopes))
        scores = self.level * self.units.weight - self.units.shares
        self.score = (self.columns @ scores + self.sign * tilt) @ self.metric.frame

    def _shorten(self, start: Place, step: Floats, tilt: Floats | float) -> float:
        """Come back along a ``step`` that went far beyond the least loss. Return the share left."""
        share, fall = 1.0, float(start.score @ step)
        for most in 0.7, 0.5, 0.1, 1e-2, 1e-3:
            gain = (start.loss - self.loss) / max(share * fall, 1e-300)
            if gain > ENOUGH_GAIN * (share == 1):
                break
            share *= np.clip(0.5 / (1 - gain), most / 7, most)  # toward a parabola's least value
            self._settle(start.slopes + self.sign * share * self.metric.frame @ step, tilt)
        return share

    def _near(self, count: int) -> tuple[Ints, Floats]:
        """Return the pairs that are nearest to changing order, and their sizes and distances."""
        depth = 2 + (4 * count * self.metric.stakes).astype(np.int64)
        room = min(depth.sum(), len(self.y))
        pairs, sizes = np.empty((2, room), np.int64), np.empty((2, room))
        found = pair_up(self.units, self.residual, self.metric.rows, depth, pairs, sizes)
        chosen = (
            np.argpartition(sizes[1, :found], count)[:count] if count < found else np.arange(found)
        )
        return pairs.take(chosen, axis=1), sizes.take(chosen, axis=1)

    def _whitened(self, pairs: Ints) -> Floats:
        rows = np.zeros((pairs.shape[1], len(self.slopes)))
        differences(self.blocks.arrays, pairs, rows)
        return rows @ self.metric.frame

    def _newton(self, score: Floats, count: int) -> Floats:
        """Return a step, whose curvature is that of the kinks nearby."""
        pairs, (size, distance) = self._near(count)
        z, reach = self._whitened(pairs), distance[distance < 1e90].max(initial=1e-300)
        weight = size / (np.sqrt(self.metric.rows[0, pairs].sum(axis=0)) + 1e-100)
        curvature = (z.T * weight) @ z / 2
        curvature.flat[:: len(score) + 1] += 0.05 * curvature.trace() / len(score) + 1e-300
        return reach * np.linalg.solve(curvature, score)

    def _kinks(self, count: int, doubtful: Ints) -> Kinks:
        """A unit in doubt has a column of its own, and its rows are paired with its key."""
        units, (pairs, (size, _)) = self.units, self._near(count)
        if not len(doubtful):
            return Kinks(pairs, self._whitened(pairs), size, np.zeros(len(size)))
        is_plain = ~np.isin(units.starts.searchsorted(pairs[0], side="right") - 1, doubtful)
        keys, reach = units.keys[doubtful], 3 + 2 * count // len(units.keys)
        places = keys[:, None] + np.arange(-reach, reach + 1)
        is_inside = (units.starts[doubtful, None] <= places) & (
            places < units.starts[doubtful + 1, None]
        )
        unit, rows = np.nonzero(is_inside)[0], units.order[places[is_inside]]
        pairs = np.hstack([pairs[:, is_plain], [units.order[keys[unit]], rows]])
        own = np.zeros((pairs.shape[1], len(doubtful)))
        own[np.arange(-len(rows), 0), unit] = np.sqrt(len(self.slopes))
        most = 2 * self.level * (self.blocks.members @ units.weight)[doubtful][unit]
        size = np.append(size[is_plain], np.minimum(units.weight[rows], most))
        held = np.append(np.zeros(is_plain.sum()), units.shares[rows])
        return Kinks(pairs, np.hstack([self._whitened(pairs), own]), size, held)

    def _pivot(self, kinks: Kinks, score: Floats, stop: Ints) -> tuple[Floats, Kinks] | None:
        """Solve the small problem, and pass the shares on. Return the step, and the basis."""
        lengths = np.sqrt(np.einsum("ij,ij->i", kinks.z, kinks.z))
        if not (is_real := lengths > 1e-9).all():
            kinks = Kinks(kinks.pairs[:, is_real], *(each[is_real] for each in kinks[1:]))
        (pairs, z, size, held), lengths = kinks, lengths[is_real]
        if (m := len(z)) < (k := z.shape[1]):
            return None
        gaps = (self.residual[pairs[1]] - self.residual[pairs[0]]) / lengths
        unit, heaviest = (
            float(np.partition(np.abs(gaps), m * 3 // 4)[m * 3 // 4]) + 1e-12,
            size.max(),
        )
        rows = np.empty((k + 3, m))
        rows[:k], rows[k], rows[k + 2] = z.T / lengths, gaps / unit, size * lengths / heaviest
        rows[k + 1] = JITTER_SIZE / UNTIE * np.resize(self.metric.jitter, m)
        table, shift = whole_table(rows), (held - size / 2) @ z
        shift[: len(score)] += score
        table.globs[:, :-1], table.globs[:, -1] = shift / heaviest, np.abs(shift).sum() / heaviest
        leans = np.cos(np.outer([1, 2], np.arange(1, k + 1)))
        walk = Walk(np.array([0.5]), np.zeros((1, k)), np.array([m / k / 100]), leans, m, m, stop)
        if not walk.pivot(table, 0, 1) or (basis := walk.bases[0]).min() < 0:
            return None
        shares = size * ~unpack(walk.above, np.arange(m))[0]
        shares[basis] = size[basis] / 2 + walk.duals[0] * heaviest / lengths[basis]
        np.add.at(self.units.shares, pairs, np.outer([-1, 1], shares - held))
        step = np.linalg.solve(z[basis], gaps[basis] * lengths[basis])
        return step[: len(score)], Kinks(pairs[:, basis], z[basis], size, held)

    def _finish(self, basis: Kinks | None, shares: Floats) -> tuple[Floats, Floats]:
        """Take the jitter off. Return the effects and slopes, and each row's weighted score."""
        rest, slopes, units = self.blocks.rest, self.slopes, self.units
        residual = self.y - rest @ slopes
        if basis is not None:
            step = np.linalg.solve(basis.z, residual[basis.pairs[1]] - residual[basis.pairs[0]])
            slopes = slopes + self.metric.frame @ step[: len(slopes)]
            residual = self.y - rest @ slopes
        point = np.append(residual[units.order[units.keys]], slopes)
        return point, self.sign * (self.level * units.weight - shares)

    def solve(
        self, tau: float, stop: Ints, tilt: Floats | float = 0.0
    ) -> tuple[Floats, Floats] | None:
        """Return the optimum and the rows' scores, or None. ``tilt`` adds to the slopes' score."""
        (n, r), units, frame = self.blocks.rest.shape, self.units, self.metric.frame
        if (sign := 1.0 if tau <= 0.5 else -1.0) != self.sign:
            counts = np.diff(units.starts)
            mirror = (units.starts[1:] + units.starts[:-1] - 1).repeat(counts) - np.arange(n)
            units.order[:] = units.order[mirror]
        self.sign, self.level = sign, min(tau, 1 - tau) * (1 - sign * SHY)
        self._settle(self.slopes, tilt)
        if not r:
            return self._finish(None, units.shares)
        doubtful, widening, last, pivoted = np.empty(0, np.int64), 1.0, np.inf, 0
        usual = units.weight.mean() * min(0.5, self.level * n / len(units.keys))  # size of a pair
        enough, budget = 6 * r + 0.3 * np.sqrt(n), (n + 5000) * (ROW_BUDGET + 4 * r * r)
        patience, damping = POOR_STEPS, 1.0
        for _ in range(PANEL_ROUNDS):
            start = Place(self.slopes, self.loss, self.score)
            crossings = np.linalg.norm(self.score) / usual / 1.5
            patience -= not crossings < 0.8 * last
            if enough < crossings and patience > 0:
                count, last = int(min(2 * crossings, 100 * r + 8 * enough)), min(last, crossings)
                step = damping * self._newton(self.score, count)
                self._settle(start.slopes + sign * frame @ step, tilt)
                damping *= max(self._shorten(start, step, tilt), 0.5)
                continue
            count, patience = int(min(widening * (SPARE_PAIRS * crossings + 8 * r + 30), n)), 0
            if stop[0] or (budget := budget - count * (r + len(doubtful)) ** 2) < 0:
                return None
            if not (solved := self._pivot(self._kinks(count, doubtful), self.score, stop)):
                if count == n:
                    return None
                widening *= 4
                continue
            shares, pivoted = units.shares.copy(), pivoted + 1
            self._settle(start.slopes + sign * frame @ solved[0], tilt)
            if not len(wrong := np.flatnonzero(units.is_wrong)):
                return self._finish(solved[1], shares)
            if len(wrong) <= (r + 10) * (pivoted - 0.7):
                doubtful = np.union1d(doubtful, wrong)
            elif count == n:  # Every pair was in it, so the kinks that matter are hidden by ties.
                return None
            elif len(wrong) > r + 10:  # The problem was too small, or its kinks too few.
                widening *= 2 if self._shorten(start, solved[0], tilt) < 0.3 else 1
        return None
