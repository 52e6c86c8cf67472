"""Conditional quantiles at the knots that never cross."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from .._utils.typing import Floats, Mask

STRETCHES = 12  # of the grid, in each of which the fits rise nearly alike
DISTANCE_ROWS = 1000  # rows, from which to measure distances


def _make_grid_monotone(is_even: Mask, values: Floats, doubtful: Mask | None) -> Floats:
    """Make each row of ``values`` non-decreasing over the grid, in place.

    The even part is sorted (Chernozhukov, Fernández-Val and Galichon 2010). The extreme fits
    are noisy and must not disturb it, so they only follow it outward.
    """
    first, last = np.flatnonzero(is_even)[[0, -1]]
    even = values[:, first : last + 1]
    if doubtful is None or doubtful.mean() > 0.7:
        even.sort(axis=1)
    elif doubtful.any():
        even[doubtful] = np.sort(even[doubtful], axis=1)
    for j in range(last + 1, len(is_even)):
        np.maximum(values[:, j], values[:, j - 1], out=values[:, j])
    for j in range(first - 1, -1, -1):
        np.minimum(values[:, j], values[:, j + 1], out=values[:, j])
    return values


def make_monotone(
    on_grid: Mask, is_even: Mask, values: Floats, doubtful: Mask | None = None
) -> Floats:
    """Make each row non-decreasing, in place. Knots off the grid yield to those on it.

    If some rows are marked ``doubtful``, the others are known to rise over the even part.
    """
    if on_grid.all():
        return _make_grid_monotone(is_even, values, doubtful)
    extra = np.sort(values[:, ~on_grid], axis=1)
    if on_grid.any():
        grid = _make_grid_monotone(is_even[on_grid], values[:, on_grid], doubtful)
        values[:, on_grid] = grid
        above, last = np.cumsum(on_grid)[~on_grid], grid.shape[1] - 1
        low = np.where(above > 0, grid[:, above - 1], -np.inf)
        high = np.where(above <= last, grid[:, np.minimum(above, last)], np.inf)
        extra = np.sort(np.clip(values[:, ~on_grid], low, high), axis=1)
    values[:, ~on_grid] = extra
    return values


@dataclass(frozen=True)
class RisingRows:
    """A quick proof, for most rows, that each fit lies above the one before.

    Scaled to rise by 1 at a central row, the steps in one stretch of the grid lie within a ball.
    A row rises at all of them if it does so at the ball's centre by more than the radius allows.
    """

    centre: Floats
    maps: Floats  # from a centred row to its whitened values, and then to its rise in each stretch
    radii: Floats

    @classmethod
    def of(cls, beta: Floats, intercept: bool, X: Floats) -> "RisingRows | None":
        """Prepare for rows like X, or return None if even a central row does not rise."""
        some, steps = X[:: len(X) // DISTANCE_ROWS + 1], np.diff(beta, axis=0)
        centre, scale = some.mean(axis=0), some.std(axis=0)
        slopes, scale = steps[:, int(intercept) :], np.where(scale > 0, scale, 1.0)
        rises = slopes @ centre + steps[:, 0] * intercept
        if not (len(steps) and X.shape[1] and (rises > 0).all() and np.isfinite(scale).all()):
            return None
        standard = (some - centre) / scale
        root = cholesky(standard.T @ standard / len(some) + 1e-6 * np.eye(len(scale))) * scale
        parts = np.array_split(slopes / rises[:, None], min(STRETCHES, len(steps)))
        radii = [np.linalg.norm((p - p.mean(axis=0)) @ root.T, axis=1).max() for p in parts]
        inverse = solve_triangular(root, np.eye(len(root)))
        maps = np.column_stack([inverse, *(part.mean(axis=0) for part in parts)])
        return cls(centre, maps.T.copy(), np.array(radii)[:, None])

    def doubtful(self, X: Floats) -> Mask:
        """Mark the rows for which the proof fails."""
        whitened, rises = np.split(self.maps @ (X - self.centre).T, [len(self.centre)])
        rises -= self.radii * np.sqrt(np.einsum("ji,ji->i", whitened, whitened))
        return ~(rises.min(axis=0) > -0.999)
