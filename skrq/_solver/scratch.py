"""The arrays that the kernels work in, which allocate nothing themselves."""

from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from .rows import EXTRA_FIELDS


class Scratch(NamedTuple):
    """For a table of m rows with k columns, and a band of at most ``room`` of those rows."""

    # The table: each row's signed residual, a spare line, and the places of the band's rows.
    sides: Floats
    fresh: Floats
    kept: Ints
    # The band: its rows, their residuals, how those change along an edge, and a ranking of them.
    band: Floats
    residual: Floats
    rate: Floats
    speed: Floats
    order: Ints
    # The vertex: the inverse of the basis, the pull, the coefficients, and two spare vectors.
    edges: Floats
    pull: Floats
    point: Floats
    z: Floats
    along: Floats
    # From earlier work: the radius for each row in a band, the longest step, and whether
    # ``edges`` is freshly inverted.
    hints: Floats

    @classmethod
    def sized(cls, m: int, k: int, room: int) -> "Scratch":
        (sides, fresh), (kept, order) = np.zeros((2, m)), np.empty((2, m + k), dtype=np.int64)
        (residual, rate, speed), (point, z, along) = np.empty((3, room)), np.zeros((3, k + 3))
        band, edges, pull = np.empty((k + EXTRA_FIELDS, room)), np.empty((k, k)), np.zeros(k + 1)
        hints = np.array([1 / m, np.inf, 0.0])
        return cls(
            sides,
            fresh,
            kept,
            band,
            residual,
            rate,
            speed,
            order,
            edges,
            pull,
            point,
            z,
            along,
            hints,
        )


RADIUS, CAP, INVERTED = 0, 1, 2  # places in ``hints``
