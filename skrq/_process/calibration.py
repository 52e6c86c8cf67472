"""A process whose levels are corrected by where held-out responses fell.

A row's *position* scale runs through its sorted fits at a few central levels, at 0, 1, 2 and so on,
and goes on in a straight line beyond them: the fits further out are too noisy to follow. The
calibrated quantile at τ is at the position below which that share of held-out responses fell.
One increasing map serves all rows, so quantiles cannot cross.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._utils.blocks import linear_values, row_slices
from .._utils.typing import Floats, Matrix
from .process import Process

# These two were chosen on the tuning tables of ``benchmarks/coverage/calibration.py``.
ROWS_BEYOND = 1.5  # for each coefficient, beyond the outermost level that is followed
INNERMOST = 1 / 16  # that level, however few the rows

SPREAD_ROUNDING = 1e-12  # of the summed sizes of a fitted value's terms
MOST_KNOTS = 257  # in the map
ATOM = 5.0  # rows, from which tied positions are a flat stretch of the map and not one point


def central_knots(process: Process, n: float) -> Floats:
    """Return the levels to follow for a fit on n rows: halving from the median outward."""
    if not process.on_grid.any():
        return process.knots
    size = int(np.count_nonzero(process.coefficients(np.array([0.5]))))
    outermost = np.clip(ROWS_BEYOND * max(size, 1) / n, 2.0**-10, INNERMOST)
    lower = 2.0 ** np.arange(np.ceil(np.log2(outermost)), 0)
    return np.union1d(lower, 1 - lower)


@dataclass(frozen=True)
class Ruler:
    """The position scale of one fit: its ``(k, m)`` central fits, and the ``unit`` beyond them."""

    beta: Floats
    intercept: bool
    unit: float

    def marks(self, X: Matrix) -> tuple[Floats, Floats]:
        """Return each row's values at the positions -1, 0, 1, ... m, and their rounding."""
        values = np.sort(linear_values(X, self.beta, self.intercept), axis=1)
        terms = linear_values(abs(X), np.abs(self.beta).max(axis=1), self.intercept)
        marks = np.column_stack([values[:, 0] - self.unit, values, values[:, -1] + self.unit])
        return marks, SPREAD_ROUNDING * terms

    def at(self, X: Matrix, positions: Floats, outward: Floats) -> Floats:
        """Return the values at ``positions``, moved ``outward`` so that rounding loses no atom."""
        marks, rounding = self.marks(X)
        left = np.clip(np.floor(positions) + 1, 0, marks.shape[1] - 2).astype(int)
        start, end, share = marks[:, left], marks[:, left + 1], positions + 1 - left
        values = start + share * (end - start)
        # Rounding must not carry a value past the next mark.
        np.minimum(values, end, out=values, where=share <= 1)
        return values + np.outer(rounding / 2, outward)

    def positions(self, X: Matrix, y: Floats, side: float) -> Floats:
        """Return where each y falls. On a flat stretch, a ``side`` of 1 takes its upper end."""
        marks, rounding = self.marks(X)
        is_below = marks[:, 1:-1] <= np.nextafter(y + side * rounding, side * np.inf)[:, None]
        left, rows = np.count_nonzero(is_below, axis=1), np.arange(len(y))
        start, end = marks[rows, left], marks[rows, left + 1]
        share = (y - start) / np.where(end > start, end - start, np.inf)
        share = np.where(np.abs(y - end) <= rounding, 1.0, share * (np.abs(y - start) > rounding))
        low, high = np.where(left == 0, -np.inf, 0), np.where(left == is_below.shape[1], np.inf, 1)
        return left - 1 + np.clip(share, low, high)


def position_map(positions: Floats, weight: Floats, n: float) -> Floats:
    """Return the ``(2, m)`` levels and positions of the map, from n held-out rows in effect.

    A new row falls below the i-th of n with probability i / (n + 1), so that is its level.
    """
    order = np.argsort(positions)
    positions, share = positions[order], weight[order] / weight.sum()
    starts = np.flatnonzero(np.diff(positions, prepend=-np.inf) > 1e-9 * (1 + np.abs(positions)))
    positions, share = positions[starts], np.add.reduceat(share, starts)
    inset, above = np.minimum(share, ATOM / n) / 2, np.cumsum(share)
    levels = np.column_stack([above - share + inset, above - inset]).ravel()
    is_new = np.diff(levels, prepend=-1) > 1e-12
    levels, positions = 0.5 + (levels[is_new] - 0.5) * n / (n + 1), positions.repeat(2)[is_new]
    if len(levels) > MOST_KNOTS:  # Keep points evenly in the log odds, and the ends of each atom.
        odds = np.log(levels / (1 - levels))
        kept = np.searchsorted(odds, np.linspace(odds[0], odds[-1], MOST_KNOTS))
        flat = np.flatnonzero((np.diff(positions) == 0) & (np.diff(levels) > 1 / MOST_KNOTS))
        kept = np.unique(np.r_[kept.clip(max=len(levels) - 1), flat, flat + 1])
        levels, positions = levels[kept], positions[kept]
    return np.array([levels, positions])


@dataclass(frozen=True)
class CalibratedProcess:
    """Predicts as a `Process` does. ``edge`` is the most extreme level that its rows can place."""

    ruler: Ruler
    points: Floats
    edge: float

    @cached_property
    def knots(self) -> Floats:
        """The levels between which every row's quantiles are straight."""
        levels, positions = self.points
        return np.union1d(levels, np.interp(np.arange(self.ruler.beta.shape[1]), positions, levels))

    @property
    def powers(self) -> Floats:
        return np.ones(len(self.knots) + 1)

    def require_grid(self, what: str, advice: str = "") -> None:
        """Every level is at hand."""

    def values(self, X: Matrix) -> Iterator[tuple[slice, Floats]]:
        for block in row_slices(X.shape[0], len(self.knots)):
            yield block, self.quantiles(X[block], self.knots)

    def quantiles(self, X: Matrix, levels: Floats) -> Floats:
        positions, result = np.interp(levels, *self.points), np.empty((X.shape[0], len(levels)))
        for block in row_slices(X.shape[0], len(levels) + self.ruler.beta.shape[1]):
            result[block] = self.ruler.at(X[block], positions, np.sign(levels - 0.5))
        return result

    def cdf(self, X: Matrix, y: Floats) -> Floats:
        (levels, known), result = self.points, np.empty(len(y))
        for block in row_slices(len(y), self.ruler.beta.shape[1]):
            found = self.ruler.positions(X[block], y[block], 1)
            result[block] = np.interp(found + 1e-10 * (1 + np.abs(found)), known, levels, 0, 1)
        return result
