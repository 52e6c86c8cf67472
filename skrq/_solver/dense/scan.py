"""The compiled passes over a table: residuals, sides, the score, and the working set."""

from math import copysign, fabs, inf, sqrt

from ..._utils.typing import Floats, Ints
from ..jit import leaf
from .pivot import FREE, TINY
from .rows import JITTER, RESPONSE, WEIGHT


@leaf
def residuals(rows: Floats, point: Floats, response: float, jitter: float, out: Floats) -> None:
    """Set ``out`` to ``response * y + jitter * u - z'point``; ``point`` ends in three zeros."""
    for i in range(len(out)):
        out[i] = response * rows[RESPONSE, i] + jitter * rows[JITTER, i]
    for j in range(0, len(point) - 3, 4):
        a, b, c, d = point[j], point[j + 1], point[j + 2], point[j + 3]
        for i in range(len(out)):
            out[i] -= a * rows[j, i] + b * rows[j + 1, i] + c * rows[j + 2, i] + d * rows[j + 3, i]


@leaf
def take_sides(
    rows: Floats, fresh: Floats, tolerance: float, basis: Ints, residual: Floats
) -> None:
    """Adopt the ``fresh`` residuals, except that a tied row keeps the side that it had."""
    for i in range(len(residual)):
        tied = copysign(TINY * rows[JITTER, i], residual[i])
        residual[i] = fresh[i] if fabs(fresh[i]) > tolerance else tied
    for j in range(len(basis)):
        if basis[j] != FREE:
            residual[basis[j]] = 0.0


@leaf
def sum_scores(
    rows: Floats, residual: Floats, tau: float, fixed: Floats, psi: Floats, score: Floats
) -> None:
    """Set ``score`` to ``fixed`` plus that of all rows outside the basis, two fields at a time."""
    k, mass = len(score) - 1, fixed[-1]
    for i in range(len(residual)):
        psi[i] = rows[WEIGHT, i] * (tau * (residual[i] != 0.0) - (residual[i] < 0.0))
        mass += fabs(psi[i])
    for j in range(0, k, 2):
        first = second = 0.0
        for i in range(len(residual)):
            first += rows[j, i] * psi[i]
            second += rows[j + 1, i] * psi[i]
        score[j], score[j + 1] = fixed[j] + first, fixed[j + 1] + second
    score[k] = mass


@leaf
def select(gap: Floats, size: float, radius: float, kept: Ints) -> tuple[float, int]:
    """List in ``kept`` about ``size`` rows of least ``gap``; return their radius and number.

    ``radius`` is a first guess. Where ties make the count jump, it errs on the large side.
    An infinite guess lists every row. Those that ``kept`` has no room for are only counted.
    """
    low, high, boldness = 0.0, inf, 1.0
    for _ in range(60):
        count = 0
        for i in range(len(gap)):
            count += fabs(gap[i]) <= radius
        if count < 0.85 * size:
            low = radius
        else:
            high = radius
        is_settled = (high < 1.05 * low) | (high < 1e-30) | (radius == inf)
        if (0.85 * size <= count <= 1.25 * size) | is_settled:
            break
        radius *= size / (count + 1.0) * (boldness if count < size else 1.0 / boldness)
        boldness *= 1.0 + boldness * (boldness < 1e3)
        if not low < radius < high:
            radius = sqrt(low * high)
    count, last = 0, len(kept) - 1
    for i in range(len(gap)):
        kept[min(count, last)] = i
        count += fabs(gap[i]) <= high
    return high, count


@leaf
def gather(
    rows: Floats,
    sides: Floats,
    kept: Ints,
    working: Floats,
    residual: Floats,
    basis: Ints,
    place: Ints,
) -> None:
    """Copy the kept rows into the working set. The basis is among them, and is renumbered."""
    for j in range(len(rows)):
        for i in range(len(residual)):
            working[j, i] = rows[j, kept[i]]
    for i in range(len(residual)):
        residual[i], place[kept[i]] = sides[kept[i]], i
    for j in range(len(basis)):
        basis[j] = place[basis[j]] if basis[j] != FREE else FREE


@leaf
def scatter(sides: Floats, kept: Ints, residual: Floats, basis: Ints) -> None:
    """Return the working set's sides and basis to the table."""
    for i in range(len(residual)):
        sides[kept[i]] = residual[i]
    for j in range(len(basis)):
        basis[j] = kept[basis[j]] if basis[j] != FREE else FREE
