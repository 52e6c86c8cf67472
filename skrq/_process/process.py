"""The fitted process: exact fits at its knots, and what lies between them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._utils.blocks import design_rows, linear_values, row_slices
from .._utils.messages import listing
from .._utils.typing import Floats, Ints, Mask, Matrix
from .grid import even_part
from .interpolation import bracket, interpolate, invert
from .rearrangement import RisingRows, make_monotone

SAME_LEVEL = 1e-15  # as 1 - 0.07 is to 0.93
WORTH_SCREENING = 10_000  # from which it pays to find the rows that need no sorting


@dataclass(frozen=True)
class Process:
    """The ``(m, k)`` fits ``beta`` at increasing ``knots``, of which some are ``on_grid``."""

    knots: Floats
    beta: Floats
    on_grid: Mask
    intercept: bool
    powers: Floats

    @classmethod
    def joined(
        cls, levels: Floats, beta: Floats, n_grid: int, intercept: bool, powers: Floats
    ) -> "Process":
        """Join fits on a grid, whose cells have ``powers``, and the fits that follow them."""
        order = levels.argsort()
        cells = levels[:n_grid].searchsorted(np.append(levels[order], 1.0))
        return cls(levels[order], beta[order], order < n_grid, intercept, powers[cells])

    @property
    def grid(self) -> Floats:
        return self.knots[self.on_grid]

    def require_grid(self, what: str, advice: str = "") -> None:
        if not self.on_grid.any():
            raise ValueError(
                f"{what} needs the whole process, but with grid_level=None the fit solved only "
                f"level {listing(self.knots)}. Refit with grid_level='auto'{advice}."
            )

    def nearest(self, levels: Floats) -> Floats:
        return self.knots[np.searchsorted((self.knots[1:] + self.knots[:-1]) / 2, levels)]

    def known(self, levels: Floats) -> Floats:
        """Return levels that need no solving. Without a grid, they must be knots."""
        if self.on_grid.any():
            return levels
        nearest = self.nearest(levels)
        if len(missing := levels[np.abs(nearest - levels) > SAME_LEVEL]):
            advice = " or with these extra_quantiles, or pass exact=True to predict or beta"
            self.require_grid(f"Interpolating level {listing(missing)}", advice)
        return nearest

    def coefficients(self, levels: Floats) -> Floats:
        return interpolate(self.knots, self.beta, levels, powers=self.powers)

    @cached_property
    def is_even(self) -> Mask:
        is_even = np.zeros(len(self.knots), dtype=bool)
        if self.on_grid.any():
            is_even[np.flatnonzero(self.on_grid)[even_part(self.grid)]] = True
        return is_even

    def _rising(self, X: Matrix) -> RisingRows | None:
        is_tall = isinstance(X, np.ndarray) and len(X) > WORTH_SCREENING
        is_worth = is_tall and 4 * X.shape[1] < self.is_even.sum()
        return RisingRows.of(self.beta[self.is_even], self.intercept, X) if is_worth else None

    def values(self, X: Matrix, monotone: bool = True) -> Iterator[tuple[slice, Floats]]:
        """Yield blocks of rows, and their quantiles at the knots."""
        beta, rising = np.ascontiguousarray(self.beta.T), self._rising(X) if monotone else None
        for block in row_slices(X.shape[0], len(self.knots) // 2):
            values: Floats
            if rising:  # With few columns, the intercept costs less as one more of them.
                values = design_rows(X[block], self.intercept) @ beta
                doubtful = rising.doubtful(X[block])
            else:
                values, doubtful = linear_values(X[block], beta, self.intercept), None
            if monotone:
                values = make_monotone(self.on_grid, self.is_even, values, doubtful)
            yield block, values

    def _at_every_knot(self, X: Matrix, levels: Floats, monotone: bool) -> Floats:
        result = np.empty((X.shape[0], len(levels)))
        for block, values in self.values(X, monotone):
            result[block] = interpolate(self.knots, values, levels, 1, self.powers)
        return result

    def _needed(self, levels: Floats) -> Ints:
        """Return the knots that decide these levels, for a row that rises over the even part."""
        needed = np.union1d(*bracket(self.knots, levels))
        if self.is_even[needed].all():
            return needed
        others = np.flatnonzero(~self.is_even)
        around = np.r_[others - 1, others, others + 1]
        return np.union1d(needed, around.clip(0, len(self.knots) - 1))

    def quantiles(self, X: Matrix, levels: Floats, monotone: bool = True) -> Floats:
        levels, rising = self.known(levels), self._rising(X) if monotone else None
        if rising is None:
            return self._at_every_knot(X, levels, monotone)
        needed, result = self._needed(levels), np.empty((X.shape[0], len(levels)))
        beta, powers = self.beta[needed].T.copy(), self.powers[np.append(needed, -1)]
        for block in row_slices(len(X), len(needed) + X.shape[1]):
            rows, part = X[block], result[block]
            values, doubtful = linear_values(rows, beta, self.intercept), rising.doubtful(rows)
            none = np.zeros_like(doubtful)
            make_monotone(self.on_grid[needed], self.is_even[needed], values, none)
            part[:] = interpolate(self.knots[needed], values, levels, 1, powers)
            part[doubtful] = self._at_every_knot(rows[doubtful], levels, True)
        return result

    def cdf(self, X: Matrix, y: Floats) -> Floats:
        sizes, levels = np.median(np.abs(self.beta), axis=0), np.empty(len(y))
        for block, values in self.values(X):
            terms = linear_values(abs(X[block]), sizes, self.intercept) + np.abs(y[block])
            levels[block] = invert(self.knots, values, y[block], 1e-14 * terms, self.powers)
        return levels
