"""The arrays that the kernels work in, which allocate nothing themselves."""

from typing import NamedTuple

import numpy as np

from ..._utils.typing import Floats, Ints
from .rows import EXTRA_FIELDS

RADIUS, CAP, INVERTED, MAY_GIVE_UP, PART = range(5)  # places in ``hints``


class Scratch(NamedTuple):
    """For a table of m rows with k columns, and a working set of at most ``room`` of those rows."""

    # The table: each row's signed residual, a spare line, how soon it crosses, and a ranking.
    sides: Floats
    fresh: Floats
    speed: Floats
    order: Ints
    # The working set: the places of its rows, those rows, and their residuals.
    kept: Ints
    working: Floats
    residual: Floats
    # The vertex: the inverse of the basis, the score, the coefficients, and two spare vectors.
    edges: Floats
    score: Floats
    point: Floats
    z: Floats
    along: Floats
    # The radius for each row in a working set, the longest step, whether ``edges`` is freshly
    # inverted, whether to give up rather than pivot on the whole table, and whether that is
    # only a part of the rows.
    hints: Floats

    @classmethod
    def sized(cls, m: int, k: int, room: int, may_give_up: bool, is_part: bool) -> "Scratch":
        (sides, fresh), (point, z, along) = np.zeros((2, m)), np.zeros((3, k + 3))
        return cls(
            sides=sides,
            fresh=fresh,
            speed=np.empty(m),
            order=np.empty(m + k, dtype=np.int64),
            kept=np.empty(room + 1, dtype=np.int64),
            working=np.empty((k + EXTRA_FIELDS, room)),
            residual=np.empty(room),
            edges=np.empty((k, k)),
            score=np.zeros(k + 1),
            point=point,
            z=z,
            along=along,
            hints=np.array([1 / m, np.inf, 0.0, may_give_up, is_part]),
        )
