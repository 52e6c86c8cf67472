"""The fitted process: exact fits at its knots, and what lies between them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.blocks import linear_values, row_slices
from .._utils.messages import listing
from .._utils.typing import Floats, Mask, Matrix
from .interpolation import interpolate, invert
from .rearrangement import make_monotone

SAME_LEVEL = 1e-15  # as 1 - 0.07 is to 0.93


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

    def values(self, X: Matrix, monotone: bool = True) -> Iterator[tuple[slice, Floats]]:
        """Yield blocks of rows, and their quantiles at the knots."""
        beta = np.ascontiguousarray(self.beta.T)
        for block in row_slices(X.shape[0], len(self.knots)):
            values = linear_values(X[block], beta, self.intercept)
            yield block, make_monotone(self.knots, self.on_grid, values) if monotone else values

    def quantiles(self, X: Matrix, levels: Floats, monotone: bool = True) -> Floats:
        levels, result = self.known(levels), np.empty((X.shape[0], len(levels)))
        for block, values in self.values(X, monotone):
            result[block] = interpolate(self.knots, values, levels, 1, self.powers)
        return result

    def cdf(self, X: Matrix, y: Floats) -> Floats:
        sizes, levels = np.median(np.abs(self.beta), axis=0), np.empty(len(y))
        for block, values in self.values(X):
            terms = linear_values(abs(X[block]), sizes, self.intercept) + np.abs(y[block])
            levels[block] = invert(self.knots, values, y[block], 1e-14 * terms, self.powers)
        return levels
