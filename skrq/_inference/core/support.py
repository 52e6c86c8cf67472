"""How many observations, or clusters, an estimate really rests on.

Each observation has a share p of the variance of a target's least-squares estimate. The
effective count is exp(-Σ p log p): the size of the group for a group's own quantile, and about
half the sample for the slope of a normal column.
"""

import numpy as np
from scipy.special import entr

from ..._solver import gram, squared_lengths
from ..._utils.blocks import row_slices
from ..._utils.typing import Floats
from .dependence import Clusters
from .law import norms
from .sample import Sample

# Rows × targets that are counted exactly, so that the cost stays linear in the rows with at=X.
EXACT_VALUES = 2 * 10**7


def _largest_shares(sample: Sample, clusters: Clusters | None) -> Floats:
    """Bound each observation's, or its cluster's, share of any target: by its hat value."""
    geometry, hat = sample.geometry, sample.geometry.leverage
    if sample.meat_weight is not sample.weight:
        hat = (
            sample.meat_weight / sample.copies * squared_lengths(geometry.z, geometry.inverse_meat)
        )
    if clusters:
        hat = clusters.sums(hat * sample.copies)[clusters.codes]
    return np.clip(hat, 1e-300, 1.0)


def influences(sample: Sample, whitened: Floats) -> Floats:
    """Return ``(r, rank)`` vectors u, such that w (z'u)² is a row's share of each target."""
    directions = whitened @ sample.geometry.bread
    return directions / np.maximum(norms(directions @ sample.geometry.meat), 1e-300)[:, None]


def effective_counts(
    sample: Sample, whitened: Floats, needed: float | Floats, clusters: Clusters | None = None
) -> Floats:
    """Return each whitened target's count, or a lower bound if that is at least ``needed``."""
    largest = _largest_shares(sample, clusters)
    counts = np.full(len(whitened), 1 / largest.max())
    if (counts >= needed).all():
        return counts
    z, weight, directions = sample.geometry.z, sample.meat_weight, influences(sample, whitened)
    entropy = np.sum(directions @ gram(z, -weight * np.log(largest)) * directions, axis=1)
    counts = np.exp(np.minimum(entropy, 700))

    doubtful = np.flatnonzero(counts < needed)[: max(2 * sample.rank, EXACT_VALUES // len(z))]
    for block in row_slices(len(doubtful), len(z)):
        shares = weight[:, None] * (z @ directions[doubtful[block]].T) ** 2
        if clusters:
            entropy = entr(clusters.sums(shares)).sum(axis=0)
        else:
            entropy = sample.copies @ entr(shares / sample.copies[:, None])
        counts[doubtful[block]] = np.exp(entropy)
    return counts
