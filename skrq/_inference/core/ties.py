"""Atoms of the response near a fit: what they leave undefined, and what they make coarse."""

from dataclasses import dataclass, replace

import numpy as np

from ..._utils.typing import Floats, Mask
from .geometry import Profile, gram
from .sample import Sample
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

    def unless_estimated(self, bread: Floats) -> "Ties":
        """Where the bread is zero there is no estimate, so hold every direction."""
        return self if bread.any() else replace(self, free=np.empty((len(bread), 0)))


def _held(local: Local) -> Mask:
    """Mark the rows that the fit stays on from τ - h to τ + h."""
    return (local.plain == 0) & (local.residual == 0)


def tie_sums(local: Local) -> Floats:
    """Return the count and then the Gram matrix of the held rows, and of those on each fit.

    The fit itself may run between two atoms, so its neighbours are looked at too.
    """
    sample, quotient = local.sample, local.quotient
    residuals = (local.residual, *map(sample.residuals, (quotient.below, quotient.above)))
    sets = [(_held(local), sample.weight, sample.weight)]
    sets += [(residual == 0, sample.copies, sample.meat_weight) for residual in residuals]
    sums = np.empty((len(sets), 1 + sample.geometry.bread.size))
    for line, (is_member, copies, weight) in zip(sums, sets, strict=True):
        rows = np.flatnonzero(is_member)
        line[0], line[1:] = copies[rows].sum(), gram(sample.geometry.z[rows], weight[rows]).ravel()
    return sums


def ties_from(sample: Sample, h: float, sums: Floats) -> Ties:
    """A few rows may always be held, as members of both bases. It takes an atom that fills h."""
    bread, free = sample.geometry.bread, None
    held, fullest = sums[0, 1:].reshape(bread.shape), sums[1 + sums[1:, 0].argmax()]
    if sums[0, 0] > sample.rank and np.sum(held * bread) >= 2 * h:
        values, vectors = np.linalg.eigh(held)
        free = vectors[:, values <= 1e-12 * values[-1]]
    excess = max(fullest[0] - sample.rank, 0.0)
    return Ties(free, excess, fullest[1:].reshape(bread.shape) if excess else None)


def find_ties(local: Local) -> Ties:
    sample, geometry = local.sample, local.sample.geometry
    ties = ties_from(sample, local.quotient.h, tie_sums(local))
    if not isinstance(geometry, Profile) or sample.weight @ _held(local) <= sample.rank:
        return ties
    # With the held rows made immovable, what they hold has no variance left.
    influences = geometry.influences(sample.weight * np.where(_held(local), 1e11, 1.0))
    values, vectors = np.linalg.eigh(gram(influences, sample.weight))
    return replace(ties, free=vectors[:, values > 1e-12])
