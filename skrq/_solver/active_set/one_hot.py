"""Many rows and few sparse columns, as from one-hot factors: the simplex on the rows near the fit.

This is the active-set simplex with no penalty. Its inverse is as wide as the columns, but it starts
each level from the one before, and a pivot reads only the non-zeros of a few thousand rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._utils.parallel import serial_blas
from ..._utils.typing import Floats, Ints
from ..contract import Answer, Guess, Runs, Watch, share_out
from ..interior.driver import SparseSolver
from ..interior.level import user_coefficients
from .design import LassoDesign, unpenalised
from .simplex import Corner

# A start comes from every fifth row, if that leaves this many rows for each column.
START_STRIDE, START_ROWS = 5, 15


def _error(design: LassoDesign) -> float:
    """Return the standard error in τ of a pilot's fitted value, at the median."""
    k, n = design.lines.shape
    return float(np.sqrt(k * (START_STRIDE - 1) / n) / 2)


def _pilot(design: LassoDesign, level: float) -> Floats | None:
    """Return a start from a sample of the rows that has all those of rare columns."""
    k, n = design.lines.shape
    if n < START_STRIDE * START_ROWS * k:
        return None
    assert design.lengths is not None
    # A group keeps every fifth row, but no fewer than the rows that a column needs.
    strides = np.clip(n / (2 * START_ROWS * design.lengths**2), 1, START_STRIDE).astype(int)
    is_inequality = np.broadcast_to(design.is_inequality, n)
    strides[is_inequality] = 1
    rows = np.flatnonzero(np.arange(n) % strides == 0)
    if len(rows) > n / 2:
        return None
    weight = design.weight[rows] * strides[rows]
    sample = unpenalised(design.X[rows], design.response[rows], weight, is_inequality[rows])
    found = Corner(sample, start=_pilot(sample, level)).solve(level, np.zeros(k), _error(sample))
    return found.beta if found else None


@dataclass(frozen=True, eq=False)
class OneHot(SparseSolver):
    """The simplex on sparse rows."""

    name = "active_set"

    def _follow(self, vertex: Corner, levels: Floats, run: Ints) -> Iterator[Answer]:
        design, free = self.design, np.zeros(len(vertex.origin))
        for place in run:
            if not (found := vertex.solve(levels[place], free, _error(vertex.design))):
                return
            on_fit = np.zeros(len(design.y), dtype=bool)
            on_fit[vertex.rows] = True
            beta = user_coefficients(design, found.beta, on_fit)
            yield Answer(place[None], beta[None], *design.duals(found.duals))

    def runs(self, levels: Floats, guess: Guess | None, n_threads: int, watch: Watch) -> Runs:
        """Both halves of the levels go on from the middle one, which so is solved first."""
        design, middle = self.design, np.abs(levels - 0.5).argmin()
        lines = unpenalised(design.blocks.matrix, design.y, design.weight, design.is_inequality)
        with serial_blas():
            start = self.point(guess.beta[middle]) if guess else _pilot(lines, levels[middle])
            first = Corner(lines, start=start)
            if not (answers := list(self._follow(first, levels, middle[None]))):
                return Runs([])
        runs = [run[run != middle] for run in share_out(levels, 1)]
        each = [self._follow(first.copy(), levels, run) for run in runs if len(run)]
        return Runs([*each, iter(answers)], n_threads)
