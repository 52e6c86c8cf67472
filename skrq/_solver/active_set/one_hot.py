"""Many rows and few sparse columns, as from one-hot factors: the simplex on the rows near the fit.

This is the lasso's simplex with no penalty. Its inverse is as wide as the columns, but it starts
each level from the one before, and a pivot reads only the non-zeros of a few thousand rows.
"""

import threading
from collections.abc import Callable

import numpy as np

from ..._utils.blocks import linear_values
from ..._utils.parallel import map_threads
from ..._utils.typing import Floats, Ints
from ..costs import interior_cost, simplex_cost
from ..dense.driver import share_out
from ..interior.design import SparseDesign
from ..interior.level import user_coefficients
from .design import LassoDesign, unpenalised
from .simplex import Vertex

# A start comes from every fifth row, if that leaves this many rows for each column.
PILOT_STRIDE, PILOT_ROWS = 5, 15


def suits_vertices(design: SparseDesign) -> bool:
    """Say whether a level costs less this way than by interior point steps, which start afresh."""
    (n, k), values = design.blocks.matrix.shape, design.blocks.matrix.nnz
    return not design.is_penalty.any() and simplex_cost(n, k, values / n) < interior_cost(
        n, values / n
    )


def _error(design: LassoDesign) -> float:
    """Return the standard error in τ of a pilot's fitted value, at the median."""
    k, n = design.lines.shape
    return float(np.sqrt(k * (PILOT_STRIDE - 1) / n) / 2)


def _pilot(design: LassoDesign, level: float) -> Floats | None:
    """Return a start from a sample of the rows that has all those of rare columns."""
    k, n = design.lines.shape
    if n < PILOT_STRIDE * PILOT_ROWS * k:
        return None
    assert design.lengths is not None
    # A group keeps every fifth row, but no fewer than the rows that a column needs.
    strides = np.clip(n / (2 * PILOT_ROWS * design.lengths**2), 1, PILOT_STRIDE).astype(int)
    is_inequality = np.broadcast_to(design.is_inequality, n)
    strides[is_inequality] = 1
    rows = np.flatnonzero(np.arange(n) % strides == 0)
    if len(rows) > n / 2:
        return None
    weight = design.weight[rows] * strides[rows]
    sample = unpenalised(design.X[rows], design.response[rows], weight, is_inequality[rows])
    found = Vertex(sample, start=_pilot(sample, level)).solve(level, np.zeros(k), _error(sample))
    return found[0] if found else None


def walk_vertices(
    design: SparseDesign,
    levels: Floats,
    guess: Floats | None,
    n_threads: int,
    record: Callable[[int, Floats], None],
) -> Ints:
    """Solve increasing levels, and ``record`` each place with its fit. Return the places left."""
    blocks, stop = design.blocks, threading.Event()
    problem, left = (
        unpenalised(blocks.matrix, design.y, design.weight, design.is_inequality),
        np.ones(len(levels), dtype=bool),
    )
    middle, free = int(np.abs(levels - 0.5).argmin()), np.zeros(blocks.matrix.shape[1])
    if guess is None:
        start = _pilot(problem, levels[middle])
    else:
        fitted = (
            linear_values(design.X, guess[middle], design.intercept) - design.y_centre
        ) / design.y_scale
        ones = np.ones(len(fitted))
        start = blocks.factor(ones).solve(blocks.transposed @ fitted[design.order])

    def solve(vertex: Vertex, place: int) -> bool:
        if found := vertex.solve(levels[place], free, _error(problem)):
            on_fit = np.zeros(len(design.y), dtype=bool)
            on_fit[vertex.rows] = True
            record(place, user_coefficients(design, found[0], on_fit))
            left[place] = False
        return bool(found)

    def follow(run: Ints) -> None:
        vertex = first.copy()
        for place in run[left[run]]:
            if stop.is_set() or not solve(vertex, place):
                return

    first = Vertex(problem, start=start)
    if solve(first, middle):
        map_threads(follow, share_out(levels, 1), n_threads, stop)
    return np.flatnonzero(left)
