"""Centred Gaussian processes over the levels, of which the error of the fits is made.

Each gives a ``rank``-vector e_j at each of q levels. ``weights`` are ``(q, r, rank)``, and stand
for the r totals Σ_j weights[j] @ e_j. None forms the covariance of all levels with all others.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from ..._gaussian.bridge import bridge_kernel, draw_bridges
from ..._utils.blocks import row_slices
from ..._utils.typing import Floats, Ints
from .dependence import Lags
from .geometry import short_root, square_root


class Noise(Protocol):
    @property
    def size(self) -> int:
        """The number of standard normals behind one path."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return ``(q, count, rank)`` paths."""

    def root(self, weights: Floats) -> Floats:
        """Return an ``(r, any)`` root of the covariance of the totals."""

    def cross(self, weights: Floats) -> Floats:
        """Return the ``(q, rank, r)`` covariance of each e_j with the totals."""


@dataclass(frozen=True)
class Bridge:
    """``roots[j] @ W(levels[j])``, where W is a vector of independent Brownian bridges."""

    levels: Floats
    roots: Floats

    @property
    def size(self) -> int:
        return len(self.levels) * self.roots.shape[2]

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        bridges = draw_bridges(self.levels, count, self.roots.shape[2], rng)
        return bridges @ self.roots.swapaxes(1, 2)

    def root(self, weights: Floats) -> Floats:
        across = square_root(bridge_kernel(self.levels))
        return np.tensordot(weights @ self.roots, across, (0, 0)).reshape(weights.shape[1], -1)

    def cross(self, weights: Floats) -> Floats:
        mixed = np.tensordot(bridge_kernel(self.levels), weights @ self.roots, 1)
        return self.roots @ mixed.swapaxes(1, 2)


@dataclass(frozen=True)
class Shared:
    """``roots[j] @ ξ`` for one standard normal vector ξ, with an entry a replicate or cluster."""

    roots: Floats

    @property
    def size(self) -> int:
        return self.roots.shape[2]

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((count, self.size)) @ self.roots.swapaxes(1, 2)

    def root(self, weights: Floats) -> Floats:
        return np.tensordot(weights, self.roots, ([0, 2], [0, 1]))

    def cross(self, weights: Floats) -> Floats:
        return self.roots @ self.root(weights).T


@dataclass(frozen=True)
class Scores:
    """The rows' scores (τ - 1{r < 0}) z, each row times its own normal multiplier.

    A row changes side at only one or two of the increasing ``levels``, so ``steps`` is sparse.
    Its line for a row holds z, and then at each level z times the change in 1{r < 0}. ``place``
    finds the levels as they were asked for. With ``lags``, neighbours' multipliers are correlated.
    """

    levels: Floats
    place: Ints
    steps: sparse.csr_array
    lags: Lags | None

    @property
    def size(self) -> int:
        return self.lags.span + self.lags.lags if self.lags else self.steps.shape[0]

    def _paths(self, normals: Floats) -> Floats:
        totals = self.steps.T @ (self.lags.spread(normals) if self.lags else normals)
        totals = totals.reshape(len(self.levels) + 1, -1, normals.shape[1])
        return (self.levels[:, None, None] * totals[0] - totals[1:].cumsum(axis=0))[self.place]

    def _loadings(self, weights: Floats) -> Floats:
        """Return the ``(size, r)`` coefficients of the normals: the transpose of `_paths`."""
        ordered = np.zeros((len(self.levels), *weights.shape[:0:-1]))
        np.add.at(ordered, self.place, weights.swapaxes(1, 2))
        first, later = np.tensordot(self.levels, ordered, 1), ordered[::-1].cumsum(axis=0)[::-1]
        loadings = self.steps @ np.vstack([first, *-later])
        return self.lags.sums(loadings) if self.lags else loadings

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self._paths(rng.standard_normal((self.size, count))).swapaxes(1, 2)

    def root(self, weights: Floats) -> Floats:
        return short_root(self._loadings(weights).T)

    def cross(self, weights: Floats) -> Floats:
        blocks = row_slices(weights.shape[1], self.size)
        return np.dstack([self._paths(self._loadings(weights[:, block])) for block in blocks])
