"""Atoms of the response near a fit: what they leave undefined, and what they make coarse."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats, Mask
from .geometry import Profile, gram
from .sparsity import Local


@dataclass(frozen=True)
class Ties:
    """The ties at one level.

    ``free`` is a basis of the directions that still have spread, or None if all do. ``excess``
    counts the observations on one fit beyond those that define it, and ``atom`` is their H.
    """

    free: Floats | None = None
    excess: float = 0.0
    atom: Floats | None = None

    def holds(self, whitened: Floats) -> Mask:
        """Mark the whitened targets that have no part in the free directions."""
        if self.free is None:
            return np.zeros(len(whitened), dtype=bool)
        size = np.abs(whitened).max(axis=1, initial=0.0)
        return (np.abs(whitened @ self.free).max(axis=1, initial=0.0) <= 1e-8 * size) & (size > 0)


def _free_directions(local: Local) -> Floats | None:
    """Rows hold a direction when the fit stays on them from τ - h to τ + h.

    A few always may, as members of both bases; it takes an atom that fills the window.
    """
    sample, still = local.sample, local.plain == 0
    if sample.weight[still].sum() <= sample.rank:
        return None
    held = still & (local.residual == 0)
    geometry, weight = sample.geometry, sample.weight[held]
    if weight.sum() <= sample.rank:
        return None
    if isinstance(geometry, Profile):
        # With those rows made immovable, what they hold has no variance left.
        influences = geometry.influences(sample.weight * np.where(held, 1e11, 1.0))
        values, vectors = np.linalg.eigh(gram(influences, sample.weight))
        return vectors[:, values > 1e-12]
    total = gram(geometry.z[held], weight)
    if np.sum(total * geometry.bread) < 2 * local.quotient.h:
        return None
    values, vectors = np.linalg.eigh(total)
    return vectors[:, values <= 1e-12 * values[-1]]


def find_ties(local: Local) -> Ties:
    """Look on the fit and on its neighbours, since the fit itself may run between two atoms."""
    sample, quotient = local.sample, local.quotient
    residuals = (local.residual, *map(sample.residuals, (quotient.below, quotient.above)))
    on_fit = max((np.flatnonzero(r == 0) for r in residuals), key=lambda i: sample.copies[i].sum())
    excess = max(sample.copies[on_fit].sum() - sample.rank, 0.0)
    atom = gram(sample.geometry.z[on_fit], sample.meat_weight[on_fit]) if excess else None
    return Ties(_free_directions(local), excess, atom)
