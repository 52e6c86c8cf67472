"""The estimated normal law of the fits at several levels."""

from dataclasses import dataclass

import numpy as np

from ..._gaussian.bridge import bridge_kernel
from ..._typing import Floats, Mask


def is_held(whitened: Floats, free: Floats | None) -> Mask:
    """Mark the whitened targets that have no part in the ``free`` directions."""
    if free is None:
        return np.zeros(len(whitened), dtype=bool)
    size = np.abs(whitened).max(axis=1, initial=0.0)
    return (np.abs(whitened @ free).max(axis=1, initial=0.0) <= 1e-8 * size) & (size > 0)


@dataclass(frozen=True)
class Law:
    """The fits ``beta``, whose errors are ``mixing @ roots[j] @ W(levels[j])``.

    W is a vector of independent Brownian bridges if ``is_bridge``, and otherwise one standard
    normal vector shared by all levels. ``roots`` is ``(q, rank, d)``: a covariance built from
    it is positive semi-definite, and loses no digits to badly scaled columns. ``free`` holds,
    for each level, the directions that ties leave free.
    """

    levels: Floats
    beta: Floats
    mixing: Floats
    roots: Floats
    is_bridge: bool
    free: list[Floats | None]

    @property
    def kernel(self) -> Floats:
        q = len(self.levels)
        return bridge_kernel(self.levels) if self.is_bridge else np.ones((q, q))

    def loadings(self, matrix: Floats) -> Floats:
        """Return the ``(q, r, d)`` roots of ``(r, k)`` or ``(q, r, k)`` combinations.

        They are NaN where ties hold the combination.
        """
        whitened = matrix @ self.mixing
        loadings = whitened @ self.roots
        by_level = np.broadcast_to(whitened, (len(loadings), *whitened.shape[-2:]))
        for loading, targets, free in zip(loadings, by_level, self.free, strict=True):
            loading[is_held(targets, free)] = np.nan
        return loadings

    def errors(self, loadings: Floats) -> Floats:
        """Return the ``(q, r)`` standard errors that go with ``loadings``."""
        unit = np.abs(loadings).max(axis=2, initial=1e-300)  # so that squares cannot overflow
        length = unit * np.linalg.norm(loadings / unit[..., None], axis=2)
        variance = self.levels * (1 - self.levels) if self.is_bridge else np.ones(len(length))
        return np.sqrt(variance)[:, None] * length
