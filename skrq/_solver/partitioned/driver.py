"""Solve many levels on partitions, in a few passes.

The sample gives a rough path. Each level then has a slab around its point, which a pass gathers.
A slab too large to gather is thinned: solving on that gives a much nearer point, and so a smaller
slab. Once a slab is whole, its vertex is exact if no row left out has crossed, which its radius
shows, or else the next pass checks. The far levels of each tail share one slab, which grows.
"""

from dataclasses import replace

import numpy as np

from ..._parallel import map_threads, serial_blas, show_progress
from ..._typing import Floats, Ints
from ..design import Design
from ..driver import drowning, reachable, uncertified, walk_levels
from ..rows import EXTRA_FIELDS, WEIGHT
from ..slab import Table, jittered_residuals, less_pull, reach
from ..tail import walk_with_tail
from ..walk import Walk
from .passes import GROUP, Cut, Found, combine, scan
from .survey import PartitionedDesign, Rows, stack

MAX_PASSES = 40
SPREAD = 9.0  # rows in a slab, over the root of the columns times the variance of a count
GATHER = 1.5  # rows gathered for a level, over the root of rows × columns,
MOST_PER_COLUMN = 2200  # and at most
CLIENT_VALUES = 4e7  # that the slabs of one pass may hold together
HOPELESS = 1e10  # times the response's spread: a fit that drowns the rows beside it


def _gaps(design: Design, point: Floats) -> Floats:
    """Return the jittered residuals of the data's rows."""
    return jittered_residuals(design.rows[:, : design.n], point)


def _holding(gaps: Floats, counts: Floats | float, size: float) -> float:
    """Return the gap within which lie ``size`` rows, where each of these stands for ``counts``.

    It is not a row's own gap, since two passes might then round that row to different sides.
    """
    counts = np.broadcast_to(counts, gaps.shape)
    most = min(int(size / counts.min()) + 1, len(gaps) - 1)
    nearest = np.argpartition(gaps, most)[: most + 1]
    nearest = nearest[np.argsort(gaps[nearest])]
    place = np.searchsorted(np.cumsum(counts[nearest]), size)
    return 1.001 * float(gaps[nearest[place]]) if place < len(nearest) else np.inf


class _Task:
    """One level, or the far levels of a tail, on the way from a rough point to a certificate."""

    def __init__(
        self, solver: "_Solver", places: Ints, point: Floats, size: float, tail: int
    ) -> None:
        self.solver, self.places, self.tail = solver, places, tail
        self.budget, self.floor = solver.budget, 0.0  # rows to gather, and the least slab
        self.starts: Floats | None = None
        self.held: Found | None = None
        self.added = np.empty(0, np.int64)
        self.counts = np.empty(0)  # how many rows each gathered one stands for
        self.aim(point, size, solver.pilot, 1 / solver.design.chance)

    def aim(self, point: Floats, size: float, near: Design, counts: Floats | float) -> None:
        """Order a slab of ``size`` rows, whose radius is estimated on the rows ``near``."""
        gaps, budget = _gaps(near, point), self.budget
        if self.tail:
            inner = max(_holding(-self.tail * gaps, counts, size), 0.0)
            radii, rate = np.array([np.inf, inner])[:: self.tail].copy(), 1.0
        else:
            size = max(size, budget / 2, self.floor)
            radii = np.full(2, _holding(np.abs(gaps), counts, size))
            rate = 1.0 if size <= 1.5 * budget else budget / min(size, self.solver.n)
        self.size, self.order, self.held = size, Cut(point, radii, rate, self.solver.mass), None

    def widen(self, point: Floats) -> None:
        """Try again with more rows. The budget grows too, so that this cannot go on for ever."""
        self.budget, self.floor, self.starts = 2 * self.budget, 2 * self.size, None
        self.aim(point, 4 * self.size, self.solver.pilot, 1 / self.solver.design.chance)

    def _including(self, rows: Rows) -> Found:
        """Return the slab that is held, with more rows. They were left out on their own side."""
        assert self.held is not None
        _, first = np.unique(rows.numbers, return_index=True)
        rows = rows.take(first[~np.isin(rows.numbers[first], self.held.rows.numbers)])
        added = self.solver.design.frame.tabulate(rows)
        # A tail's slab may end at its point, where rounding would decide the sign of a gap.
        side = -self.tail * np.ones(added.n) if self.tail else _gaps(added, self.order.point)
        outside = less_pull(self.held.outside, added.rows, np.sign(side))
        self.added = np.sort(np.append(self.added, rows.numbers))
        return Found(stack([self.held.rows, rows]), outside, self.held.counts)

    def _walk(self, found: Found) -> tuple[Design, Walk | None]:
        solver, order, levels = self.solver, self.order, self.solver.levels[self.places]
        design = solver.design.frame.tabulate(found.rows, penalised=True)
        self.counts = 1 / order.chances(design.rows[:, : design.n])
        design.rows[WEIGHT, : design.n] *= self.counts
        if design.rows.shape[1] < design.rank or not design.n:
            return design, None
        starts = order.point[None] if self.starts is None else self.starts
        table = Table(design.rows, found.outside, is_part=order.rate == 1 and design.n < solver.n)
        spread = np.full(len(starts), 0.05)
        n = solver.n if self.tail else design.n
        walk = Walk(levels, starts, spread * design.n / n, design.tilts, n, np.zeros(1, np.int64))
        solved = walk_with_tail(walk, table, is_far=True) if self.tail else walk.pivot(table, 0, 1)
        return design, walk if solved == len(levels) else None

    def advance(self, found: Found) -> bool:
        """Take what a pass found, and make the next order. Say if all is certified."""
        order, solver = self.order, self.solver
        if order.vertices is not None:
            self.places, self.starts = self.places[found.counts > 0], self.points[found.counts > 0]
            if not len(self.places):
                return True
            if not self.tail and found.counts.max() > self.budget:
                self.widen(order.point)
                return False
            found = self._including(found.rows)
        else:
            self.held, self.added = found, np.empty(0, np.int64)
            if order.rate == 1:  # The sample has the rows of rare columns, and bounds a tail.
                sample = solver.design.sample
                found = self._including(sample if self.tail else sample.take(solver.rare))
        design, walk = self._walk(found)
        if walk is None:
            self.widen(order.point)
        elif order.rate < 1:
            self._narrow(design, walk.path.points[0])
        else:
            return self._propose(found, design, walk)
        return False

    def _narrow(self, design: Design, point: Floats) -> None:
        order = self.order
        before, after = _gaps(design, order.point), _gaps(design, point)
        if np.quantile(np.abs(after - before), 0.95) > order.radii[0]:  # It has left the slab.
            self.widen(
                order.point + (point - order.point) * order.radii[0] / np.abs(after - before).max()
            )
            return
        variance = np.sum(self.counts[before * after < 0] ** 2) + design.rank / order.rate**2
        size = min(SPREAD * np.sqrt(design.rank * variance), self.size / 2)
        self.floor /= 2
        self.aim(point, size, design, self.counts)

    def _propose(self, found: Found, design: Design, walk: Walk) -> bool:
        order, vertices = self.order, walk.vertices
        for place in drowning(design, vertices):
            if np.abs(vertices[place]).max() > HOPELESS:
                raise uncertified(walk.levels[place])
        self.solver.beta[self.places], self.points = design.vertices(walk.bases), walk.path.points
        radius = order.radii.min()
        if np.isinf(radius) or (reach(order.ends, vertices, radius) < radius).all():
            return True
        self.held = found
        self.order = replace(
            order, vertices=vertices.copy(), tolerances=walk.tolerances.copy(), known=self.added
        )
        return False


class _Solver:
    def __init__(self, design: PartitionedDesign, levels: Floats) -> None:
        self.design, self.levels, self.n = design, levels, design.totals.n
        self.beta = np.empty((len(levels), len(design.kept)))
        self.pilot = design.frame.tabulate(design.sample, 1 / design.chance, penalised=True)
        k, self.mass = self.pilot.rank, self.pilot.rows[WEIGHT, : self.pilot.n].sum() / self.n
        self.budget = max(min(GATHER * np.sqrt(k * self.n), MOST_PER_COLUMN * k), 100.0 * k)
        self.rare = np.flatnonzero(design.chance > 0.5)
        self.rare = self.rare[np.argsort(-self.pilot.length[self.rare])[: int(self.budget / 4)]]

    def tasks(self) -> list[_Task]:
        levels, n, k = self.levels, self.n, self.pilot.rank
        # The tails start where a few budgets of rows lie beyond, and enough of the sample's.
        edge = min(max(2 * self.budget / n, 20 * k / self.pilot.n), 1 / 64)
        low, high = np.flatnonzero(levels < edge)[::-1], np.flatnonzero(levels > 1 - edge)
        middle = np.flatnonzero((levels >= edge) & (levels <= 1 - edge))
        rough = np.union1d(levels[middle], [edge] * bool(len(low)) + [1 - edge] * bool(len(high)))
        points = walk_levels(self.pilot, rough)
        variance = np.sum(1 / self.design.chance**2)
        tasks = [
            _Task(self, np.array([j]), point, SPREAD * np.sqrt(k * variance * tau * (1 - tau)), 0)
            for j, tau, point in zip(
                middle, levels[middle], points[np.isin(rough, levels[middle])], strict=True
            )
        ]
        for places, point, sign in [(low, points[0], -1), (high, points[-1], 1)]:
            tasks += [_Task(self, places, point, 2 * edge * n, sign)] if len(places) else []
        return tasks

    def make_pass(self, tasks: list[_Task], number: int, n_threads: int) -> list[_Task]:
        """Carry out the tasks' orders, and return those that are not done."""
        orders = [task.order for task in tasks if not task.tail]
        groups = [orders[start : start + GROUP] for start in range(0, len(orders), GROUP)]
        groups += [[task.order] for task in tasks if task.tail]
        partitions = self.design.partitions
        most = max(int(self.budget / partitions.count), 4 * self.pilot.rank)
        each = [
            list(parts)
            for parts in zip(
                *partitions.map(scan, self.design.frame, groups, most, number), strict=True
            )
        ]
        order = sorted(tasks, key=lambda task: bool(task.tail))

        def advance(place: int) -> bool:
            found = combine(each[place])
            each[place].clear()
            return order[place].advance(found)

        done = map_threads(advance, range(len(order)), n_threads)
        return [task for task, is_done in zip(order, done, strict=True) if not is_done]


def solve_partitioned(
    design: PartitionedDesign, levels: Floats, n_threads: int = 1, verbose: bool = False
) -> Floats:
    """Return the exact ``(q, k)`` coefficients at ``levels``, which may come in any order."""
    if not design.kept.any():
        return np.zeros((len(levels), len(design.kept)))
    distinct, place = np.unique(reachable(levels), return_inverse=True)
    with serial_blas():
        solver = _Solver(design, distinct)
        tasks = solver.tasks()
    width = max(int(CLIENT_VALUES / (solver.budget * (len(design.kept) + EXTRA_FIELDS))), GROUP)
    for batch in np.array_split(np.array(tasks, dtype=object), -(-len(tasks) // width)):
        pending = batch.tolist()
        for number in range(MAX_PASSES):
            waiting = [task for task in tasks if task not in batch or task in pending]
            if verbose:
                show_progress(
                    "levels", len(distinct) - sum(len(t.places) for t in waiting), len(distinct)
                )
            if not pending:
                break
            pending = solver.make_pass(pending, number, n_threads)
        if pending:
            raise uncertified(distinct[pending[0].places[0]])
        tasks = tasks[len(batch) :]
    return solver.beta[place]
