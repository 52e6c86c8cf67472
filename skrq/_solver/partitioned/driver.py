"""Solve many levels on partitions, in a few passes that they all share.

The sample gives a rough path. Each level then has a task, which orders subproblems around its point
until it has a certificate. The far levels of each tail share one task.
"""

import numpy as np

from ..._utils.parallel import map_threads, serial_blas, show_progress
from ..._utils.typing import Floats, Ints
from ..dense.driver import reachable, uncertified, walk_levels
from ..dense.preprocessing import jittered_residuals
from ..dense.rows import EXTRA_FIELDS, WEIGHT
from .passes import GROUP, combine, scan
from .survey import PartitionedDesign
from .task import SPREAD, Board, Task

MAX_PASSES = 40  # Hard data takes about ten. The bound only turns a stall into an error.
CLIENT_VALUES = 4e7  # that the subproblems of one pass may hold together


def _level_tasks(board: Board, places: Ints, variances: Floats) -> list[Task]:
    """Return a task for each level. ``variances`` are those of one row's side there."""
    points = walk_levels(board.pilot, board.levels[places])
    sizes = SPREAD * np.sqrt(board.k * np.sum(board.sample.counts**2) * variances)
    return [Task(board, *each, 0) for each in zip(places[:, None], points, sizes, strict=True)]


def _tasks(board: Board) -> list[Task]:
    """Return the tasks of single levels, and then those of tails."""
    levels, sample, tails = board.levels, board.sample, []
    # The tails start where a few budgets of rows lie beyond, and enough of the sample's.
    edge = min(max(2 * board.budget / board.n, 20 * board.k / board.pilot.n), 1 / 64)
    is_single, variances = np.ones(len(levels), dtype=bool), levels * (1 - levels)
    for sign, is_far in (-1, levels < edge), (1, levels > 1 - edge):
        if not is_far.any():
            continue
        point = walk_levels(board.pilot, np.array([0.5 + sign * (0.5 - edge)]))[0]
        is_beyond = (sign * jittered_residuals(sample.rows, point) > 0) & (sample.rows[WEIGHT] > 0)
        if sample.counts @ is_beyond < 8 * edge * board.n:
            places, is_single[is_far] = np.flatnonzero(is_far)[::sign], False
            tails.append(Task(board, places, point, 2 * edge * board.n, sign))
        else:  # Without an intercept, even the last fit can lie among the rows.
            variances[is_far] = 0.25
    return _level_tasks(board, np.flatnonzero(is_single), variances[is_single]) + tails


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
