"""The caller's dense X as the kernels read it: in either order, without a copy, as one type."""

from typing import NamedTuple

import numpy as np

from .._utils.typing import Floats
from .jit import leaf
from .problem import Units

TILE = 128  # rows, which stay in the nearest cache for all their columns


class Flat(NamedTuple):
    """Column j of row i is ``values[i * down + j * along]``."""

    values: Floats
    down: int
    along: int

    @classmethod
    def of(cls, X: Floats) -> "Flat":
        if X.flags.f_contiguous:
            return cls(read_only(X.T), 1, len(X))
        return cls(read_only(X), X.shape[1], 1)


def read_only(values: Floats) -> Floats:
    """Return flat values as the one kind of array that every caller's can be viewed as."""
    flat = values.ravel().view()
    flat.flags.writeable = False
    return flat


@leaf
def standardise(
    X: Flat, start: int, stop: int, units: Units, first: int, out: Floats, place: int
) -> None:
    """Put some rows of X into ``out`` from the ``place`` on, a column to a line from the ``first``.

    The ``units`` have an entry for each line.
    """
    for begin in range(start, stop, TILE):
        for j in range(first, len(units.scale)):
            values = X.values[begin * X.down + (j - first) * X.along :]
            centre, scale = units.centre[j], units.scale[j]
            line = out[j, place + begin - start :]
            for i in range(min(TILE, stop - begin)):
                line[i] = values[np.uint64(i * X.down)]
            for i in range(min(TILE, stop - begin)):
                line[i] = (line[i] - centre) / scale
