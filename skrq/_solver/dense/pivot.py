"""The steps of one pivot of the long-step simplex (Barrodale and Roberts 1973).

The basis is k rows with zero residual. ``edges[j]`` is the direction that releases the
j-th of them and holds the others, so ``edges`` is the inverse of the basis. A slot
that holds no row yet is marked ``FREE``.

Every other row has a side, which is the sign of its residual. A tied row keeps a
random residual of size ``TINY`` in place of zero. Steps among tied rows are then of that
size too: they vanish beside real residuals, yet each lowers the loss of a problem that
has no ties, so the simplex cannot cycle (Wolfe 1963).
"""

from math import copysign, fabs, inf, sqrt

from ..._utils.typing import Floats, Ints
from ..jit import leaf
from .rows import JITTER, RESPONSE, WEIGHT

FREE = -1
TINY = 1e-90
FLAT = 2e-14  # a slope below this share of the score's mass is rounding error
PARALLEL = 1e-13  # so is a row's rate of change along a unit direction below this
LEAST_LEAN = 1e-12  # and a tie-break's change along a unit edge below this

# An edge's slot, its signed reciprocal length, how steep it is, and the length of the longest edge.
Edge = tuple[int, float, float, float]


@leaf
def choose_edge(
    rows: Floats,
    tau: float,
    score: Floats,
    tiebreaks: Floats,
    basis: Ints,
    edges: Floats,
    duals: Floats,
    least_lean: float,
) -> Edge:
    """Return the steepest edge.

    Where no edge descends, a flat one is taken if it lowers ``tiebreaks[0]``, or leaves that
    and lowers ``tiebreaks[1]``, by ``least_lean``. That optimum is unique, and its slot ``FREE``.
    ``duals`` gets the score along each edge, which is minus its row's dual value.
    """
    slot, unit, steepest, longest = FREE, 0.0, -1.0, 0.0
    noise = FLAT * score[-1]
    for j in range(len(basis)):
        along = square = 0.0
        for i in range(len(basis)):
            along += edges[j, i] * score[i]
            square += edges[j, i] * edges[j, i]
        duals[j], length = along, sqrt(square)
        longest = length if length > longest else longest
        weight = rows[WEIGHT, basis[j]] if basis[j] != FREE else 0.0
        up, down = (along - weight * (1.0 - tau)) / length, (-along - weight * tau) / length
        gain = max(up, down)
        if gain > noise:
            if gain - noise > steepest:
                slot, unit, steepest = j, copysign(1.0, up - down) / length, gain - noise
        elif (gain >= -noise) & (steepest < 0.0):
            first = second = 0.0
            for i in range(len(basis)):
                first += edges[j, i] * tiebreaks[0, i]
                second += edges[j, i] * tiebreaks[1, i]
            lean = (first if fabs(first) > LEAST_LEAN * length else second) / length
            side = copysign(1.0, -lean)
            is_flat = (up if side > 0.0 else down) >= -noise
            if is_flat & ((fabs(lean) > least_lean) | (basis[j] == FREE)):
                slot, unit, steepest = j, side / length, 0.0
    return slot, unit, steepest, longest


@leaf
def aim_along_score(score: Floats, z: Floats) -> float:
    """Point ``z`` along the score, and return the slope to use up: nearly all of it."""
    length = 0.0
    for j in range(len(score) - 1):
        length += score[j] * score[j]
    length = sqrt(length)
    for j in range(len(score) - 1):
        z[j] = score[j] / length
    return 0.9 * length


@leaf
def shortlist(
    rows: Floats,
    residual: Floats,
    rate: Floats,
    speed: Floats,
    order: Ints,
    need: float,
    cap: float,
) -> int:
    """List in ``order`` the rows crossed within the step ``cap``, and return their number.

    Crossing a row raises the slope by w |rate|. The cap widens until those rises exceed
    ``need``. If all of them together do not, the edge is unbounded and the result is 0.
    """
    for i in range(len(residual)):
        is_moving = (fabs(rate[i]) > PARALLEL) & (residual[i] != 0.0)
        rate[i] = rate[i] if is_moving else 0.0
        speed[i] = -rate[i] / residual[i]  # NaN in the basis, which no test below accepts
    slowest = 1.0 / cap
    for attempt in range(3):
        count, rise = 0, 0.0
        for i in range(len(residual)):
            order[count] = i
            count += speed[i] > slowest
        for place in range(count):
            rise += rows[WEIGHT, order[place]] * fabs(rate[order[place]])
        if rise > need:
            return count
        slowest = slowest / 8.0 if attempt == 0 else 0.0
    return 0


@leaf
def long_step(
    rows: Floats, rate: Floats, speed: Floats, order: Ints, count: int, need: float
) -> int:
    """Return the place in ``order`` of the row at which the loss stops falling.

    This is a weighted quickselect, which leaves the rows passed on the way before that place.
    """
    low, high = 0, count
    while high - low > 1:
        middle = (low + high) >> 1
        pivot, order[middle] = order[middle], order[high - 1]
        split, passed = low, 0.0
        for place in range(low, high - 1):
            row = order[place]
            is_faster = speed[row] > speed[pivot]
            order[place], order[split] = order[split], row
            passed += rows[WEIGHT, row] * fabs(rate[row]) * is_faster
            split += is_faster
        order[high - 1], order[split] = order[split], pivot
        rise = passed + rows[WEIGHT, pivot] * fabs(rate[pivot])
        if passed > need:
            high = split
        elif (rise > need) | (split + 1 == high):
            return split
        else:
            low, need = split + 1, need - rise
    return low


@leaf
def advance(rows: Floats, residual: Floats, rate: Floats, step: float) -> None:
    """Move the residuals by ``step``. One that rounding would carry across stays on its side."""
    for i in range(len(residual)):
        old = residual[i]
        new = old + step * rate[i]
        tied = copysign(TINY * rows[JITTER, i], old) * (old != 0.0)
        residual[i] = new if new * old > 0.0 else tied


@leaf
def rescore(rows: Floats, row: int, change: float, score: Floats) -> None:
    """Update the score for a ``change`` in one row's τ - 1{r < 0}."""
    change *= rows[WEIGHT, row]
    for j in range(len(score) - 1):
        score[j] += change * rows[j, row]
    score[-1] += fabs(change)


@leaf
def pass_rows(
    rows: Floats,
    order: Ints,
    count: int,
    step: float,
    residual: Floats,
    rate: Floats,
    score: Floats,
) -> None:
    """Carry the first ``count`` rows of ``order`` to their other side."""
    for place in range(count):
        row = order[place]
        side = copysign(1.0, -residual[row])
        gap = fabs(residual[row] + step * rate[row])
        residual[row], rate[row] = side * (gap if gap > 0.0 else TINY * rows[JITTER, row]), 0.0
        rescore(rows, row, side, score)


@leaf
def exchange(
    rows: Floats,
    row: int,
    slot: int,
    jitter: float,
    basis: Ints,
    edges: Floats,
    point: Floats,
    z: Floats,
    along: Floats,
) -> None:
    """Put ``row`` into ``slot`` by a rank-one update, and move ``point`` so as to fit it.

    If ``slot`` is ``FREE``, the free slot with the largest pivot is taken.
    """
    k = len(basis)
    residual = rows[RESPONSE, row] + jitter * rows[JITTER, row]
    for j in range(k):
        z[j] = rows[j, row]
        residual -= z[j] * point[j]
    largest = -1.0 if slot == FREE else inf
    for j in range(k):
        total = 0.0
        for i in range(k):
            total += edges[j, i] * z[i]
        along[j] = total
        if (basis[j] == FREE) & (fabs(total) > largest):
            slot, largest = j, fabs(total)
    basis[slot] = row
    for j in range(k):
        z[j] = edges[slot, j] / along[slot]
        point[j] += residual * z[j]
        edges[slot, j] = 0.0
    along[slot] = -1.0
    for j in range(k):
        factor = along[j]
        for i in range(k):
            edges[j, i] -= factor * z[i]


@leaf
def invert_basis(
    rows: Floats,
    jitter: float,
    basis: Ints,
    edges: Floats,
    point: Floats,
    z: Floats,
    along: Floats,
    former: Ints,
) -> None:
    """Compute ``edges`` and ``point`` anew, by putting the rows back into an empty basis."""
    for j in range(len(basis)):
        former[j], basis[j] = basis[j], FREE
        for i in range(len(basis)):
            edges[j, i] = i == j
    for j in range(len(basis)):
        if former[j] != FREE:
            exchange(rows, former[j], FREE, jitter, basis, edges, point, z, along)


@leaf
def refit_point(
    rows: Floats, jitter: float, basis: Ints, edges: Floats, point: Floats, misfit: Floats
) -> None:
    """Move ``point`` onto a basis whose ``edges`` are fresh, and refine that once.

    Otherwise the rounding of a larger point before it would pass for the residuals of tied rows.
    """
    for _ in range(2):
        for j, row in enumerate(basis):
            misfit[j] = rows[RESPONSE, row] + jitter * rows[JITTER, row]
            for i in range(len(basis)):
                misfit[j] -= rows[i, row] * point[i]
            # Stopping at TINY keeps a point of zeros from sinking into slow, subnormal numbers.
            misfit[j] = misfit[j] if (row != FREE) & (fabs(misfit[j]) > TINY) else 0.0
        for j in range(len(basis)):
            for i in range(len(basis)):
                point[i] += misfit[j] * edges[j, i]
