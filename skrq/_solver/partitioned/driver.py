"""Solve many levels on partitions, in a few passes that they all share.

The sample gives a rough path. Each level then has a task, which orders slabs around its point
until it has a certificate. The far levels of each tail share one task.
"""

import numpy as np

from ..._parallel import map_threads, serial_blas, show_progress
from ..._typing import Floats
from ..driver import reachable, uncertified, walk_levels
from ..rows import EXTRA_FIELDS
from .passes import GROUP, combine, scan
from .survey import PartitionedDesign
from .task import SPREAD, Board, Task

MAX_PASSES = 40
CLIENT_VALUES = 4e7  # that the slabs of one pass may hold together


def _tasks(board: Board) -> list[Task]:
    """Return a task for each middle level, and then for each tail."""
    levels, n, k = board.levels, board.n, board.k
    # The tails start where a few budgets of rows lie beyond, and enough of the sample's.
    edge = min(max(2 * board.budget / n, 20 * k / board.pilot.n), 1 / 64)
    low, high = np.flatnonzero(levels < edge)[::-1], np.flatnonzero(levels > 1 - edge)
    middle = np.flatnonzero((levels >= edge) & (levels <= 1 - edge))
    rough = np.union1d(levels[middle], [edge] * bool(len(low)) + [1 - edge] * bool(len(high)))
    points = walk_levels(board.pilot, rough)
    variance = np.sum(board.sample.counts**2)
    tasks = [
        Task(board, np.array([j]), point, SPREAD * np.sqrt(k * variance * tau * (1 - tau)), 0)
        for j, tau, point in zip(
            middle, levels[middle], points[np.isin(rough, levels[middle])], strict=True
        )
    ]
    for places, point, sign in [(low, points[0], -1), (high, points[-1], 1)]:
        tasks += [Task(board, places, point, 2 * edge * n, sign)] if len(places) else []
    return tasks


def _make_pass(board: Board, tasks: list[Task], number: int, n_threads: int) -> list[Task]:
    """Carry out the tasks' orders, and return those that are not done."""
    orders = [task.order for task in tasks if not task.tail]
    groups = [orders[start : start + GROUP] for start in range(0, len(orders), GROUP)]
    groups += [[task.order] for task in tasks if task.tail]
    partitions, frame = board.design.partitions, board.design.frame
    each = list(map(list, zip(*partitions.map(scan, frame, groups, number), strict=True)))

    def advance(place: int) -> bool:
        found = combine(each[place])
        each[place].clear()
        return tasks[place].advance(found)

    with serial_blas():
        done = map_threads(advance, range(len(tasks)), n_threads)
    return [task for task, is_done in zip(tasks, done, strict=True) if not is_done]


def solve_partitioned(
    design: PartitionedDesign, levels: Floats, n_threads: int = 1, verbose: bool = False
) -> Floats:
    """Return the exact ``(q, k)`` coefficients at ``levels``, which may come in any order."""
    if not design.kept.any():
        return np.zeros((len(levels), len(design.kept)))
    distinct, place = np.unique(reachable(levels), return_inverse=True)
    with serial_blas():
        board = Board(design, distinct)
        waiting = _tasks(board)
    width = max(int(CLIENT_VALUES / (board.budget * (len(design.kept) + EXTRA_FIELDS))), GROUP)
    for batches_left in range(-(-len(waiting) // width), 0, -1):
        size = len(waiting) // batches_left
        pending, waiting = waiting[:size], waiting[size:]
        for number in range(MAX_PASSES):
            if verbose:
                left = sum(len(task.places) for task in pending + waiting)
                show_progress("levels", len(distinct) - left, len(distinct))
            if not (pending := _make_pass(board, pending, number, n_threads)):
                break
        else:
            raise uncertified(distinct[pending[0].places[0]])
    if verbose:
        show_progress("levels", len(distinct), len(distinct))
    return board.beta[place]
