"""A basis to start from, for wide tables.

The simplex needs some 3k pivots a level, and each reads its whole working set. A dozen interior
point steps on the working set cost less, since BLAS runs them near the processor's peak, and they
end so near the optimum that its basis can be read off. The simplex then only has to certify that.
"""

from math import sqrt

import numpy as np
from scipy.linalg import lapack

from ..._utils.typing import Floats, Ints
from ..interior.steps import FORCE, HIGH, LOW, W, begin, correct, push, take_step
from ..jit import entry, leaf
from .preprocessing import Reduced
from .rows import EXTRA_FIELDS, RESPONSE, WEIGHT
from .scan import select

WIDE, WORTH_CRASHING = 72, 3e9  # columns, and rows × columns³, from which to crash a basis
CRASH_ROWS = 7.0  # rows in the working set, over those expected to change side
CRASH_STEPS = 60  # five times the usual dozen: by then the working set is unbounded
HEAVY_ROWS = 1.5  # rows for each column that enter a step with their own weight
START_ERROR = 0.5  # the uncertainty of a start, over the median residual in the working set
CLOSE = 0.003  # the gap at which to stop, in those units
ATTEMPTS = 4  # working sets, each wider than the last, before the simplex starts cold


@entry
def scale_heavy(
    z: Floats, weight: Floats, gap: Floats, heavy: Ints, scaled: Floats
) -> tuple[int, float]:
    """Write Z'WZ nearly as S'S + w Z'Z, where the light rows share one weight w.

    Returns how many of the rows of ``scaled`` make up S, and w.
    """
    (m, k), size, light = z.shape, HEAVY_ROWS * z.shape[1] + 100.0, 0.0
    for i in range(m):
        gap[i] = 1.0 / weight[i]
    radius, count = select(gap, size, 1.0 if 1.5 * size < m else np.inf, heavy)
    for i in range(m):
        light += weight[i] / (m - count) if gap[i] > radius else 0.0
    for i in range(count):
        root = sqrt(max(weight[heavy[i]] - light, 0.0))
        for j in range(k):
            scaled[i, j] = root * z[heavy[i], j]
    return count, light


@leaf
def newton_move(
    z: Floats, lower: Floats, fixed: Floats, at: Floats, move: Floats, image: Floats
) -> None:
    """Solve the normal equations for ``move``. Its ``image`` is that of the fitted values."""
    m, k = z.shape
    for j in range(k):
        move[j] = fixed[j]
    for i in range(m):
        force = at[FORCE, i]
        for j in range(k):
            move[j] += force * z[i, j]
    for i in range(k):
        total = move[i]
        for j in range(i):
            total -= lower[i, j] * move[j]
        move[i] = total / lower[i, i]
    for i in range(k - 1, -1, -1):
        last = move[i] = move[i] / lower[i, i]
        for j in range(i):
            move[j] -= last * lower[i, j]
    for i in range(m):
        total = 0.0
        for j in range(k):
            total += z[i, j] * move[j]
        image[i] = total


@entry
def step(
    z: Floats, lower: Floats, fixed: Floats, at: Floats, move: Floats, image: Floats
) -> tuple[float, float]:
    """Take a step in one call: with one for each product, threads would queue for the GIL."""
    push(at)
    newton_move(z, lower, fixed, at, move, image)
    correct(at, image)
    newton_move(z, lower, fixed, at, move, image)
    return take_step(at, image)


def _converge(z: Floats, fixed: Floats, at: Floats, point: Floats, enough: float) -> bool:
    """Take steps from ``point`` until the gap is small ``enough``, and say if it became so.

    Each step balances the scores anew, so the error of its Z'WZ does not build up.
    """
    (m, k), plain = z.shape, z.T @ z
    scaled, heavy = np.empty((m, k)), np.empty(m + 1, np.int64)
    work, move = np.empty(m), np.empty(k)
    for _ in range(CRASH_STEPS):
        count, light = scale_heavy(z, at[W], work, heavy, scaled)
        total = scaled[:count].T @ scaled[:count]
        total += light * plain
        total.flat[:: k + 1] *= 1.0 + 1e-12
        share, gap = step(z, np.linalg.cholesky(total), fixed, at, move, work)
        point += share * move
        if not enough < gap < 1e12 * enough:
            return gap <= enough
    return False


def _approach(
    table: Reduced, tau: float, residual: Floats, kept: Ints
) -> tuple[Floats, Ints | None] | None:
    """Return the move to near the optimum, and its basis, if the other rows keep their sides."""
    score = table.rows[WEIGHT] * (tau - (residual < 0))
    score[kept] = 0.0
    fixed = table.rows[:-EXTRA_FIELDS] @ score + table.glob_scores(np.array([tau]))[0, :-1]
    z, weight = table.rows[:-EXTRA_FIELDS].take(kept, axis=1).T.copy(), table.rows[WEIGHT, kept]
    scale, move = np.median(np.abs(residual[kept])), np.zeros(len(fixed))
    if not (scale > 0 and weight.all()):
        return None
    margin = START_ERROR if len(kept) < table.size else 2.0
    y = np.clip(residual[kept], -1e6 * scale, 1e6 * scale) / scale
    at = begin(y, (tau - 1) * weight, tau * weight, margin)
    enough = CLOSE * weight.mean() * min(4 * tau * (1 - tau), 1)
    try:
        with np.errstate(all="ignore"):  # An unbounded working set sends the steps to infinity.
            if not _converge(z, fixed, at, move, enough):
                return None
    except np.linalg.LinAlgError:  # The working set lacks a column.
        return None
    basis = _basis(z, at[W] / (at[HIGH] - at[LOW]))
    return scale * move, None if basis is None else kept[basis]


def _basis(z: Floats, nearness: Floats) -> Ints | None:
    """Pick independent rows among the nearest, unless ties put too many on the fit."""
    k = z.shape[1]
    nearest = np.argsort(-nearness)[: k + k // 8]
    if np.count_nonzero(nearness > 1e3) > len(nearest):
        return None
    factors, swaps, _ = lapack.dgetrf(z[nearest] * np.sqrt(nearness[nearest, None]))
    order = nearest.tolist()
    for j, other in enumerate(swaps.tolist()):
        order[j], order[other] = order[other], order[j]
    basis = np.array(order[:k])
    return basis if (np.abs(factors.diagonal()) > 1e-5 * np.sqrt(nearness[basis])).all() else None


def suits_crash(table: Reduced) -> bool:
    """Say whether a table is wide, and its rows weigh about alike: else the pivots are few."""
    k = len(table.rows) - EXTRA_FIELDS
    if k < WIDE or table.size * k**3 <= WORTH_CRASHING:
        return False
    weight = table.rows[WEIGHT] / table.rows[WEIGHT].max()
    return bool(weight.sum() ** 2 > 0.1 * table.size * (weight @ weight))


def crash(table: Reduced, tau: float, start: Floats, variance: float) -> tuple[Floats, Ints | None]:
    """Return a better start, and its basis unless ties hide it. ``variance`` is rows × spread."""
    size = CRASH_ROWS * np.sqrt(len(start) * variance) + 3 * len(start)
    z, y = table.rows[:-EXTRA_FIELDS], table.rows[RESPONSE]
    residual, is_kept = y - start @ z, np.zeros(table.size, dtype=bool)
    for _ in range(ATTEMPTS):
        count = int(size) if 2.2 * size < table.size else table.size
        is_kept[np.argpartition(np.abs(residual), count - 1)[:count]] = True
        if found := _approach(table, tau, residual, np.flatnonzero(is_kept)):
            move, basis = found
            is_crossed = ~is_kept & ((residual - move @ z) * residual < 0)
            if np.count_nonzero(is_crossed) <= len(z) / 50:
                return start + move, basis
            is_kept |= is_crossed & (np.count_nonzero(is_crossed) < count)
        if count == table.size:
            break
        size *= 1.5 if found else 3
    return start, None
