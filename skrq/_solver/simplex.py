"""The compiled walk: an exact vertex at each of several levels, on one table of rows.

Its three loops, over levels, rounds and pivots, are one function. Each further level of calls
would have the compiler optimise every step beneath it once more.
"""

from math import fabs, inf, sqrt
from typing import Any

from numba import int64

from .._typing import Floats, Ints
from .jit import entry, leaf
from .pivot import (
    FLAT,
    FREE,
    LEVEL,
    advance,
    aim_along_pull,
    choose_edge,
    exchange,
    long_step,
    pass_rows,
    rescore,
    shortlist,
)
from .rows import EPSILON, JITTER_SIZE, WEIGHT
from .scan import add_pull, gather, residuals, scatter, select, take_sides

# What a level reports in place of the positive tolerance of a certified answer.
STALLED, UNBOUNDED, CROWDED = 0.0, -1.0, -2.0

MAX_ROUNDS = 200
LOOSEST = 1e-10  # no residual above this share of the fit's size counts as tied

# Whitening makes the Hessian nearly round, so a line search along the pull is nearly a Newton
# step. A level begins with this many, which cost less than the pivots that they save.
SLIDES = 4


@leaf
def empty_basis(basis: Ints, edges: Floats, former: Ints) -> None:
    for j in range(len(basis)):
        former[j], basis[j] = basis[j], FREE
        for i in range(len(basis)):
            edges[j, i] = i == j


@leaf
def tie_tolerance(point: Floats, share: float) -> float:
    size = JITTER_SIZE
    for j in range(len(point)):
        size += fabs(point[j])
    return size * (share if share < LOOSEST else LOOSEST)


@entry
def simplex(
    rows: Floats,
    plan: Floats,
    fixed: Floats,
    tilts: Floats,
    points: Floats,
    results: Floats,
    bases: Ints,
    band: Floats,
    band_work: Floats,
    work: Floats,
    small: Floats,
    edges: Floats,
    places: Ints,
    stop: Ints,
) -> None:
    """Minimise the loss of ``rows`` at each level, under the ``fixed`` pull of all other rows.

    A line of ``plan`` holds τ, the size of the band, and the momentum with which the start is
    extrapolated from the two ``points`` before it. A negative momentum keeps the given start.

    A round inverts the basis afresh, finds every row's side and pivots among the rows nearest
    the fit. The first round solves the jittered problem, whose solution goes to ``points``.
    Later rounds solve the true one, and the first that needs no pivot is the certificate.

    A line of ``results`` gets the vertex, the pull along each edge, and the size below which
    a residual counted as tied. The walk ends at a level that is ``UNBOUNDED``, or too
    ``CROWDED`` for ``band``, and when ``stop[0]`` is set. The other arguments are scratch.
    """
    k, m = len(edges), rows.shape[1]
    sides, fresh, kept, order = work[0], work[1], places[0], places[1]
    pull, z, point, along = small[0, : k + 1], small[1], small[2], small[3]
    any_slot: Any = int64(FREE)  # as a literal, it would compile `exchange` a second time
    guess, boost, reach = 1.0 / m, 1.0, 3.0 * sqrt(k)

    for level in range(len(plan)):
        tau, size, momentum = plan[level, 0], boost * plan[level, 1], plan[level, 2]
        basis, force = bases[level], results[level, k:]
        for j in range(k):
            last = points[level + 1, j]
            ahead = last + momentum * (last - points[level, j])
            point[j] = ahead if momentum >= 0.0 else points[level + 2, j]
        cap, slack, longest, jitter, tilt = inf, 4.0 * EPSILON, 0.0, 1.0, LEVEL

        for round_ in range(MAX_ROUNDS):
            # Start afresh from the basis, and stop if it is optimal.
            empty_basis(basis, edges, order)
            for j in range(k):
                if order[j] != FREE:
                    exchange(rows, order[j], any_slot, jitter, basis, edges, point, z, along)
            tolerance = tie_tolerance(point, slack * (1.0 + longest))
            residuals(rows, point, 1.0, jitter, fresh)
            take_sides(rows, fresh, tolerance, basis, sides)
            for j in range(k + 1):
                pull[j] = fixed[level, j]
            add_pull(rows, sides, tau, fresh, pull)
            slot, unit, need, longest = choose_edge(
                rows, tau, pull, tilts, basis, edges, force, tilt
            )
            if (slot == FREE) & (jitter == 0.0):
                for j in range(k):
                    results[level, j] = point[j]
                results[level, -1] = tolerance
                boost = 1.0 + 0.8 * (boost - 1.0) if round_ < 2 else 1.25 * boost
                break

            radius, count = select(sides, size, guess * size if 1.5 * size < m else inf, kept)
            guess = radius / size if 1e-20 < radius < inf else guess
            if count > band.shape[1]:
                results[level, -1] = CROWDED
                return
            residual, rate, speed = band_work[0, :count], band_work[1, :count], band_work[2, :count]
            gather(rows, sides, kept, band, residual, basis, order)

            left_band = False
            for pivots in range(100 + 30 * k):
                if (slot == FREE) | (stop[0] != 0):
                    break
                leaving = basis[slot]
                held = band[WEIGHT, leaving] if leaving != FREE else inf
                if (need == 0.0) & (pivots > 0) & (held < 1e6 * FLAT * pull[-1]):
                    break  # Flat, perhaps, only in the rounding that a heavy row left in the pull.
                for j in range(k):
                    z[j] = unit * edges[slot, j]
                slides = (round_ == 0) & (pivots < SLIDES) & (need > 0.0)
                if slides:
                    need = aim_along_pull(pull, z)

                residuals(band, z, 0.0, 0.0, rate)
                listed = shortlist(band, residual, rate, speed, order, need, cap)
                place = long_step(band, rate, speed, order, listed, need)
                step = 1.0 / speed[order[place]] if listed > 0 else inf
                left_band = (listed == 0) | (step > reach * radius) & (count < m)
                if left_band:
                    break  # So far out, the band no longer stands for the table.
                pass_rows(band, order, place + slides, step, residual, rate, pull)
                advance(band, residual, rate, step)

                if slides:
                    for j in range(k):
                        point[j] += step * z[j]
                else:
                    entering = order[place]
                    rescore(band, entering, (residual[entering] < 0.0) - tau, pull)
                    residual[entering] = 0.0
                    if leaving != FREE:
                        residual[leaving] = -unit * step
                        rescore(band, leaving, tau - (unit > 0.0), pull)
                    exchange(band, entering, slot, jitter, basis, edges, point, z, along)
                slot, unit, need, longest = choose_edge(
                    band, tau, pull, tilts, basis, edges, force, tilt
                )
                cap = 4.0 * step if cap == inf else 0.7 * cap + 1.2 * step

            scatter(sides, kept, residual, basis)
            for j in range(k):
                points[level + 2, j] = point[j]
            is_ray = left_band & (count == m)
            if is_ray & ((need > 0.0) | (tilt == inf)) | (stop[0] != 0):
                results[level, -1] = UNBOUNDED
                return
            jitter *= slot != FREE
            size *= 2.0 if left_band else 1.3
            if (round_ > 12) & (slot == FREE) & (slack < 1e-12):
                slack *= 2.0  # Rounding keeps moving tied rows across: it is larger than assumed.
            if is_ray | (round_ > 40):
                tilt = inf  # Flat edges are at the limit of rounding, so any optimum will do.
