"""The far levels of a walk, where a heavy tail makes the path too wild to predict.

There nearly every row stays on the inner side of the fit. So a subproblem keeps the rows beyond an
earlier level, and grows by the rows that its solutions cross until they cross none (Clarkson 1995).
One such subproblem serves the whole tail, and within it each level has a smaller one.
"""

import numpy as np

from ..._utils.typing import Ints
from .preprocessing import Reduced, Subproblem, cut_tail, sample_rows
from .walk import Walk

TAIL = 1 / 48  # between the grid's 1/32 and 1/64: nearer the median, predictions still hold
WORTH_CUTTING = 2e5  # values, up to which a table is not worth cutting
MAX_GROWTHS = 30  # Clarkson's method needs a few. After this many, the whole table is solved.
INSIDE_ROWS = 10.0  # rows inside the start, over the root of those beyond it times the columns


def _cut(walk: Walk, table: Reduced, level: int, sample_size: float) -> Subproblem | None:
    """Keep the rows beyond the level's start, a margin, and a sample that bounds the solution."""
    point, tau, k = walk.path.nearest(level), walk.levels[level], walk.k
    margin = INSIDE_ROWS * np.sqrt(k * walk.n * min(tau, 1 - tau)) + sample_size
    part = cut_tail(table, sample_rows(table.rows), point, 1 if tau > 0.5 else -1, margin)
    return part and part.including(np.arange(0, table.size, int(table.size / sample_size) | 1))


def _grow(walk: Walk, table: Reduced, levels: Ints, is_outer: bool) -> bool:
    """Solve ``levels`` on a growing subproblem, or else on the table. Say if all are certified."""
    part, sample_size = None, max(10 * walk.k, np.sqrt(walk.k * table.size) * is_outer)
    if table.rows.size > WORTH_CUTTING and table.size > 100 * walk.k:
        part = _cut(walk, table, levels[0], sample_size)
    for _ in range(MAX_GROWTHS):
        if part is None or part.size > table.size / 2 or walk.stop[0]:
            break
        if _each(walk, part, levels, is_outer):
            levels, _, places = walk.accept(part, levels)
            if not len(levels):
                return True
        else:  # The rows kept do not bound some level.
            sample_size *= 4
            places = np.arange(0, table.size, int(table.size / sample_size) | 1)
        part = part.including(places)
    return _each(walk, table, levels, False)


def _each(walk: Walk, table: Reduced, levels: Ints, may_cut: bool) -> bool:
    if may_cut and table.rows.size > WORTH_CUTTING:
        return all(_grow(walk, table, level, False) for level in levels[:, None])
    runs = np.split(levels, np.flatnonzero(np.diff(levels) > 1) + 1)
    return all(walk.pivot(table, run[0], run[-1] + 1) > run[-1] for run in runs)


def walk_with_tail(walk: Walk, table: Reduced, is_far: bool = False) -> int:
    """Solve all of a walk's levels, which lead away from the median. Return how many it could.

    If ``is_far``, the table is already the subproblem of a tail.
    """
    q = len(walk.levels)
    if is_far:
        return q if _each(walk, table, np.arange(q), True) else 0
    first = int(np.count_nonzero(np.minimum(walk.levels, 1 - walk.levels) >= TAIL))
    if table.rows.size < 3 * WORTH_CUTTING or table.size < 1000 * walk.k or first == q:
        return walk.run(table, 0, q)
    solved = walk.run(table, 0, first) if first else 0
    if solved < first:
        return solved
    is_done = _grow(walk, table, np.arange(first, q), True)
    return q if is_done else int(np.argmin(walk.tolerances > 0))
