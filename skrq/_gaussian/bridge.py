"""The Brownian bridge at given levels, built by midpoint refinement down the dyadic tree."""

from bisect import bisect
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._utils.typing import Floats


class Node(NamedTuple):
    """A level and its nearest coarser neighbours, as places in a `padded` path.

    Given those, the bridge there has mean ``share`` of the way between them, and ``deviation``.
    """

    place: int
    left: int
    right: int
    share: float
    deviation: float

    def expected(self, path: Floats) -> Floats:
        return path[self.left] + self.share * (path[self.right] - path[self.left])


def bridge_kernel(levels: Floats) -> Floats:
    """Return the bridge's covariance, min(s, t) - st."""
    return np.minimum.outer(levels, levels) * (1 - np.maximum.outer(levels, levels))


def joint_covariance(roots: Floats, kernel: Floats) -> Floats:
    """Return the ``(q, r, q, r)`` covariance of ``roots[j] @ W[j]``, where W has ``kernel``."""
    q, r, d = roots.shape
    flat = roots.reshape(q * r, d)
    return (flat @ flat.T).reshape(q, r, q, r) * kernel[:, None, :, None]


def padded(values: Floats, last: float = 0.0) -> Floats:
    """Add the values at τ = 0 and τ = 1 along the first axis."""
    zero = np.zeros((1, *values.shape[1:]))
    return np.concatenate([zero, values, zero + last])


def tree(levels: Floats) -> Iterator[Node]:
    """Visit distinct, increasing levels from coarse to fine: by their denominators."""
    taus = padded(levels, 1.0).tolist()
    visited = [0, len(taus) - 1]
    for place in sorted(range(1, len(taus) - 1), key=lambda j: taus[j].as_integer_ratio()[1]):
        slot = bisect(visited, place)
        left, right = visited[slot - 1], visited[slot]
        visited.insert(slot, place)
        share = (taus[place] - taus[left]) / (taus[right] - taus[left])
        yield Node(place, left, right, share, (share * (taus[right] - taus[place])) ** 0.5)


def assemble(levels: Floats, innovations: Floats) -> Floats:
    """Turn independent standard normals, levels first, into a bridge. The cost is linear."""
    path = padded(innovations)
    for node in tree(levels):
        path[node.place] = node.expected(path) + node.deviation * path[node.place]
    return path[1:-1]


def draw_bridges(levels: Floats, count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Return ``(q, count, dimension)`` independent bridges at levels in any order."""
    distinct, place = np.unique(levels, return_inverse=True)
    innovations = rng.standard_normal((count, len(distinct), dimension))
    return assemble(distinct, innovations.transpose(1, 0, 2))[place]
