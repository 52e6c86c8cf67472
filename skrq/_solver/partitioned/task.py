"""The client's work on one level, or on the far levels of a tail, between the passes.

A subproblem too large to gather is thinned: solving on that gives a much nearer point, and so a
smaller subproblem. Once a subproblem is whole, its vertex is exact if no row left out has crossed,
which its radius shows, or else the next pass checks. The subproblem of a tail grows by the rows
that it crosses. That next pass also takes the sums for the certificate.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._utils.typing import Floats, Ints
from ..contract import Answer
from ..dense.design import Design
from ..dense.preprocessing import (
    Reduced,
    jittered_residuals,
    reach,
    take,
    whole_table,
    without_rows,
)
from ..dense.rows import WEIGHT
from ..dense.tail import walk_with_tail
from ..dense.walk import Walk
from ..problem import Problem
from ..sums import Sums
from ..twins import first_twins
from .claims import Claim, claims_of
from .passes import Cut, Found, tied_gap
from .survey import Frame, Gathered, Survey, stack

SPREAD = 9.0  # rows in a subproblem, over the root of the columns times the variance of a count
GATHER = 1.5  # rows gathered for a level, over the root of rows × columns,
MOST_PER_COLUMN = 2200  # and at most
BOUNDING_VALUES = 4_000_000  # of the sample, that join the subproblem of a tail


class Weighed(NamedTuple):
    """Rows of a table, and the number of the data's rows that each ``counts`` for."""

    rows: Floats
    counts: Floats

    def holding(self, gaps: Floats, size: float) -> float:
        """Return the gap within which lie ``size`` of the data's rows.

        It lies between two gaps, since two passes might round a row on it to different sides.
        """
        most = min(int(size / self.counts.min()) + 2, len(gaps) - 1)
        nearest = np.argpartition(gaps, most)[: most + 1]
        nearest = nearest[np.argsort(gaps[nearest])]
        place = np.searchsorted(np.cumsum(self.counts[nearest]), size)
        return float(gaps[nearest[place : place + 2]].mean()) if place < len(nearest) else np.inf

    def untied_radius(self, point: Floats, size: float) -> float:
        gaps = np.abs(jittered_residuals(self.rows, point))
        return self.holding(np.where(gaps > tied_gap(point), gaps, np.inf), size)


class Board:
    """What all tasks share: the survey, the frame, and the sample as a problem and as a table."""

    def __init__(self, survey: Survey, frame: Frame, problem: Problem, levels: Floats) -> None:
        self.survey, self.frame, self.problem = survey, frame, problem
        self.levels, self.n = levels, survey.totals.n
        self.pilot = frame.tabulate(survey.sample, 1 / survey.chance, penalised=True)
        self.sample = Weighed(self.pilot.rows[:, : self.pilot.n], 1 / survey.chance)
        self.k, self.mass = self.pilot.rank, self.sample.rows[WEIGHT].sum() / self.n
        budget = min(GATHER * np.sqrt(self.k * self.n), MOST_PER_COLUMN * self.k)
        self.budget = max(budget, 100.0 * self.k)
        rare = np.flatnonzero(survey.chance > 0.5)
        self.rare = rare[np.argsort(-self.pilot.length[rare])[: int(self.budget / 4)]]
        stride = 1 + self.pilot.rows.size // BOUNDING_VALUES
        self.bounding = np.union1d(self.rare, np.arange(0, self.pilot.n, stride))


class Task:
    """The levels at ``places``, from a rough point to an answer. ``tail`` is -1, 0 or 1.

    The next pass sums its ``claims``, and carries out its ``order`` unless that is ``settled``.
    """

    def __init__(self, board: Board, places: Ints, point: Floats, size: float, tail: int) -> None:
        self.board, self.places, self.tail = board, places, tail
        self.budget, self.spread = board.budget, SPREAD  # both grow with each failure
        self._aim(point, size, board.sample)

    def _aim(self, point: Floats, size: float, near: Weighed) -> None:
        """Order a subproblem of ``size`` rows, whose radius is estimated on the rows ``near``."""
        gaps, rate, untied = jittered_residuals(near.rows, point), 1.0, 0.0
        if self.tail:
            inner = max(near.holding(-self.tail * gaps, size), 0.0)
            radii = np.array([np.inf, inner])[:: self.tail].copy()
        else:
            size = max(size, self.budget / 2)
            radii = np.full(2, near.holding(np.abs(gaps), size))
            if radii[0] < tied_gap(point):
                untied = near.untied_radius(point, size / 2)
                if untied == np.inf:
                    untied = self.board.sample.untied_radius(point, size / 2)
            if size > 1.5 * self.budget:
                rate = min(self.budget / min(size, self.board.n), 1.0)
        self.size, self.order = size, Cut(point, radii, rate, self.board.mass, untied)
        self.claims: list[Claim] = []
        self.is_settled = False
        self.starts, self.added = point[None], np.empty(0, np.int64)
        self.held = Found(self.board.survey.sample.take(slice(0)), np.empty(0), self.added)

    def confirmed(self, found: Found | None, lines: Floats) -> Answer:
        """Return the claims that no row has crossed, with their sums. The other levels remain."""
        is_done = np.ones(len(self.claims), dtype=bool) if found is None else found.counts == 0
        places, beta = self.places[is_done], np.array([c.beta for c in self.claims])[is_done]
        self.places, self.starts, self.claims = self.places[~is_done], self.starts[~is_done], []
        return Answer(places, beta, Sums(beta.copy(), lines[is_done]))

    def advance(self, found: Found) -> None:
        """Take what a pass found, and make the next order."""
        order, board = self.order, self.board
        if order.vertices is None:
            self.held = found
            if order.rate == 1:  # The sample has the rows of rare columns, and bounds a tail.
                self._include(board.survey.sample.take(board.bounding if self.tail else board.rare))
        elif not self.tail and found.counts.max() > self.budget:
            return self._retry(*self._tabulate())
        else:
            self._include(found.rows)

        design, near = self._tabulate()
        is_part = order.rate == 1 and design.n < board.n
        walk = self._walk(Reduced(design.rows, self.held.globs, is_part=is_part))
        if walk is None or (order.rate < 1 and self._has_left(near, walk.path.points[0])):
            return self._retry(design, near)
        if order.rate == 1:
            return self._propose(design, walk)
        return self._narrow(near, walk.path.points[0], self.size / 2)

    def _include(self, rows: Gathered) -> None:
        """Add to the subproblem that is held some rows that were left out on their own side."""
        _, first = np.unique(rows.numbers, return_index=True)
        rows = rows.take(first[~np.isin(rows.numbers[first], self.held.rows.numbers)])
        added = self.board.frame.tabulate(rows).rows
        side = np.sign(jittered_residuals(added, self.order.point))
        if self.tail:  # Its subproblem may end at the point, where rounding would decide that sign.
            side[:] = -self.tail
        globs = without_rows(self.held.globs, added, side)
        self.added = np.sort(np.append(self.added, rows.numbers))
        self.held = self.held._replace(rows=stack([self.held.rows, rows]), globs=globs)

    def _tabulate(self) -> tuple[Design, Weighed]:
        design = self.board.frame.tabulate(self.held.rows, penalised=True)
        rows = design.rows[:, : design.n]
        counts = 1 / self.order.chances(rows)
        rows[WEIGHT] *= counts
        return design, Weighed(rows, counts)

    def _walk(self, table: Reduced) -> Walk | None:
        if table.size < self.board.k or not len(self.held.rows.y):
            return None
        levels, n = self.board.levels[self.places], self.board.n if self.tail else table.size
        spread = np.full(len(self.starts), 0.05 * table.size / n)
        tiebreaks = self.board.pilot.tiebreaks
        walk = Walk(levels, self.starts, spread, tiebreaks, n, table.size, np.zeros(1, np.int64))
        solved = walk_with_tail(walk, table, is_far=True) if self.tail else walk.pivot(table, 0, 1)
        return walk if solved == len(levels) else None

    def _has_left(self, near: Weighed, point: Floats) -> bool:
        """Say whether a solution on a thinned subproblem lies outside of that subproblem."""
        radius, untied = self.order.radii[0], self.order.untied
        before, after = jittered_residuals(near.rows, np.array([self.order.point, point]))
        radii = np.where(np.abs(before) > radius, max(untied, radius), radius)
        return bool(np.mean(np.abs(after - before) > radii) > 0.05)

    def _narrow(self, near: Weighed, point: Floats, most: float) -> None:
        """Aim at a solution, which errs by how well ``near`` stood for the rows that it crossed."""
        before, after = jittered_residuals(near.rows, np.array([self.order.point, point]))
        k = self.board.k
        variance = np.sum(near.counts[before * after < 0] ** 2) + k / self.order.rate**2
        self._aim(point, min(self.spread * np.sqrt(k * variance), most), near)

    def _retry(self, design: Design, near: Weighed) -> None:
        """Look for a solution beyond the subproblem, where the sample stands for the rows left out.

        The budget grows, so that this cannot go on for ever.
        """
        order, sample, walk = self.order, self.board.sample, None
        self.budget, self.spread = 2 * self.budget, 1.4 * self.spread
        if not self.tail:
            side = order.sides(whole_table(self.board.pilot.rows))[: len(sample.counts)]
            left_out = np.flatnonzero(side)
            far, self.starts = take(self.board.pilot.rows, left_out), order.point[None]
            globs = without_rows(self.held.globs, far, side[left_out])
            rows = np.hstack([far, design.rows])
            counts = np.append(sample.counts[left_out], near.counts)
            near, walk = Weighed(rows[:, : len(counts)], counts), self._walk(Reduced(rows, globs))
        if walk is None:
            self._aim(order.point, 4 * self.size, sample)
        else:
            self._narrow(near, walk.path.points[0], np.inf)

    def _propose(self, design: Design, walk: Walk) -> None:
        order, vertices = self.order, walk.vertices
        beta = first_twins(self.board.problem, design.vertices(walk.bases))
        self.claims = claims_of(walk, beta, design, self.held.rows.numbers, order.point, self.tail)
        self.starts, radius = walk.path.points, order.radii.min()
        self.is_settled = np.isinf(radius) or (reach(order.ends, vertices, radius) < radius).all()
        # Each check may return more than the last, since one partition may hold all that cross.
        share = self.budget / self.board.survey.partitions.count
        most = int(max(share, 4 * order.most, 4 * design.rank))
        order = replace(order, vertices=vertices.copy(), tolerances=walk.tolerances.copy())
        self.order = replace(order, most=most, known=self.added)
