"""A known quantile model on a fixed design: its responses, densities and distribution functions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from .._utils.blocks import row_slices
from .._utils.typing import ArrayLike, Floats, Mask

# The normal scores at which quantiles are tabulated. Against them a quantile function is
# nearly straight, so that linear interpolation inverts it well.
SCORES = np.linspace(-4.5, 4.5, 289)


@dataclass(frozen=True)
class Truth:
    """``rows`` is the ``(n, k)`` design, and ``function`` maps (q,) levels to (q, k)."""

    rows: Floats
    function: Callable[[Floats], ArrayLike]

    def beta(self, levels: Floats) -> Floats:
        beta = np.asarray(self.function(levels.copy()), dtype=float)
        shape = (len(levels), self.rows.shape[1])
        if beta.shape != shape:
            raise ValueError(
                f"true_beta must map {shape[0]} levels to an array of shape {shape}, with a column "
                f"for each coefficient and any intercept first, got shape {beta.shape}."
            )
        if not np.isfinite(beta).all():
            level = levels[np.isfinite(beta).all(axis=1).argmin()]
            raise ValueError(f"true_beta is not finite at level {level:g}.")
        return beta

    def reduced(self, beta: Floats, aliased: Mask) -> Floats:
        """Rewrite ``(q, k)`` coefficients without the aliased columns, as a fit does."""
        if not aliased.any():
            return beta
        kept = self.rows[:, ~aliased]
        unit = np.abs(kept).max(axis=0)
        shares = np.linalg.lstsq(kept / unit, self.rows[:, aliased], rcond=None)[0].T / unit
        result = np.zeros_like(beta)
        result[:, ~aliased] = beta[:, ~aliased] + beta[:, aliased] @ shares
        return result

    def check_increasing(self) -> None:
        levels = ndtr(SCORES)
        rises = np.diff(self.beta(levels), axis=0)
        for block in row_slices(len(self.rows), len(levels)):
            row, knot = np.nonzero(self.rows[block] @ rises.T <= 0)
            if len(row):
                raise ValueError(
                    f"The quantiles of true_beta cross on the design: at row "
                    f"{block.start + row[0]}, they do not rise from level {levels[knot[0]]:.6g} "
                    f"to {levels[knot[0] + 1]:.6g}. They must increase strictly at every row."
                )

    def respond(self, uniform: Floats) -> Floats:
        """Return Y = x'β(U)."""
        inside = np.clip(uniform, 2.0**-53, 1 - 2.0**-53)
        return np.einsum("ij,ij->i", self.rows, self.beta(inside))

    def slopes(self, levels: Floats) -> Floats:
        """Return β'(τ), whose product with x is the true sparsity."""
        step = 1e-4 * np.minimum(levels, 1 - levels)
        return (self.beta(levels + step) - self.beta(levels - step)) / (2 * step[:, None])

    @cached_property
    def _table(self) -> Floats:
        return self.beta(ndtr(SCORES))

    def cdf(self, block: slice, values: Floats, levels: Floats) -> Floats:
        """Return F_i at the ``(rows, q)`` values, each of which lies near its level's quantile."""
        table = (self.rows[block] @ self._table.T).ravel()
        first = len(SCORES) * np.arange(len(values))[:, None]
        last = first + len(SCORES) - 2
        place = first + np.clip(np.searchsorted(SCORES, ndtri(levels)) - 1, 0, len(SCORES) - 2)
        # Two Newton steps on the table find nearly every cell; a bisection finds the rest.
        for _ in range(2):
            cells = (values - table[place]) / (table[place + 1] - table[place])
            place = np.clip(place + np.floor(np.clip(cells, -99, 99)).astype(np.int64), first, last)
        row, column = np.nonzero((values < table[place]) | (values > table[place + 1]))
        found, wanted = first[row, 0], values[row, column]
        for step in 2 ** np.arange(len(SCORES).bit_length())[::-1]:
            trial = np.minimum(found + step, last[row, 0])
            found = np.where(table[trial] <= wanted, trial, found)
        place[row, column] = found
        cells = np.clip((values - table[place]) / (table[place + 1] - table[place]), 0, 1)
        return ndtr(SCORES[0] + (place - first + cells) * (SCORES[1] - SCORES[0]))

    def exact_cdf(self, values: Floats) -> Floats:
        """Return the first row's F at ``values``, by bisection to full precision."""
        low, width = np.zeros(len(values)), 1.0
        for _ in range(52):
            width /= 2
            low += width * (self.beta(low + width) @ self.rows[0] <= values)
        return low + width / 2
