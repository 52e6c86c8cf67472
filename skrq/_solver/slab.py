"""Slabs: the rows near a stretch of the path, with the fixed pull of all others.

This is the preprocessing of Portnoy and Koenker (1997), made to serve several levels. A
vertex that is optimal on a slab is optimal on the whole table if every row left out is
still on the side that it was given.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._typing import Floats, Ints
from .jit import entry
from .rows import EXTRA_FIELDS, JITTER, JITTER_SIZE, RESPONSE, WEIGHT

SCAN_BLOCK = 2048
CHECK_VALUES = 2**16


@entry
def split(
    rows: Floats, ends: Floats, radius: float, side: NDArray[np.int8], sums: Floats, work: Floats
) -> None:
    """Give each row a side, or 0 if it comes within ``radius`` of the segment between ``ends``.

    The lines of ``sums`` gain the totals of w z over the rows above and below, and then of w.
    The table is read once, in blocks that stay in the cache.
    """
    k = ends.shape[1]
    for block in range((len(side) + SCAN_BLOCK - 1) // SCAN_BLOCK):
        start = block * SCAN_BLOCK
        sign = side[start : start + SCAN_BLOCK]
        y, jitter, weight = rows[RESPONSE, start:], rows[JITTER, start:], rows[WEIGHT, start:]
        for i in range(len(sign)):
            work[0, i] = work[1, i] = y[i] + jitter[i]
        for j in range(k):
            z, first, last = rows[j, start:], ends[0, j], ends[1, j]
            for i in range(len(sign)):
                work[0, i] -= first * z[i]
                work[1, i] -= last * z[i]
        above = below = 0.0
        for i in range(len(sign)):
            is_above = (work[0, i] > radius) & (work[1, i] > radius)
            is_below = (work[0, i] < -radius) & (work[1, i] < -radius)
            sign[i] = 1 * is_above - 1 * is_below
            work[0, i], work[1, i] = weight[i] * is_above, weight[i] * is_below
            above += work[0, i]
            below += work[1, i]
        sums[0, k] += above
        sums[1, k] += below
        for j in range(k):
            z, above, below = rows[j, start:], 0.0, 0.0
            for i in range(len(sign)):
                above += work[0, i] * z[i]
                below += work[1, i] * z[i]
            sums[0, j] += above
            sums[1, j] -= below


@dataclass(frozen=True)
class Table:
    """Rows, and the pull of the rows left out at τ = 1 and at τ = 0. Between, it is linear."""

    rows: Floats
    outside: Floats

    def fixed_pull(self, levels: Floats) -> Floats:
        return levels[:, None] * self.outside[0] + (1 - levels)[:, None] * self.outside[1]


@dataclass(frozen=True)
class Slab(Table):
    """The rows of ``parent``, at places ``kept``, within ``radius`` of a segment."""

    parent: Floats
    kept: Ints
    side: NDArray[np.int8]
    ends: Floats
    radius: float

    def count_crossed(self, vertices: Floats, tolerances: Floats) -> Ints:
        """Count, for each vertex, the rows left out that are not on their side."""
        span, offsets = self.ends[1] - self.ends[0], vertices - self.ends[0]
        along = np.minimum(np.maximum(offsets @ span / (span @ span or 1.0), 0), 1)
        offsets -= along[:, None] * span
        # Rows have unit length, so no residual has moved by more than the distance.
        distance = np.sqrt(np.einsum("qk,qk->q", offsets, offsets))
        jitter = 2 * JITTER_SIZE * (1 + np.abs(self.ends).sum() + self.radius)
        doubtful = np.flatnonzero(~(distance + jitter < self.radius))

        crossed = np.zeros(len(vertices), dtype=np.int64)
        if len(doubtful):
            coef = np.column_stack([-vertices[doubtful], np.ones(len(doubtful))])
            step = max(CHECK_VALUES // len(doubtful), 256)
            for start in range(0, len(self.side), step):
                residual = coef @ self.parent[: coef.shape[1], start : start + step]
                residual *= self.side[start : start + step].astype(np.float64)
                wrong = residual < -tolerances[doubtful, None]
                if wrong.any():
                    crossed[doubtful] += wrong.sum(axis=1)
        return crossed


def cut_slab(table: Table, sample: Floats, ends: Floats, margin: float) -> Slab | None:
    """Cut out the rows that cross the segment between ``ends``, and about ``margin`` more.

    The radius is estimated on a ``sample`` of the rows. Returns None if too many would be kept.
    """
    k, m = len(table.rows) - EXTRA_FIELDS, table.rows.shape[1]
    first, last = sample[RESPONSE] + sample[JITTER] - ends @ sample[:k]
    gap = np.maximum(np.minimum(first, last), -np.maximum(first, last))
    place = np.count_nonzero(gap <= 0) + int(margin / m * len(gap)) + 1
    if place > 0.3 * len(gap):
        return None
    radius = float(np.partition(gap, place)[place])

    side, outside = np.empty(m, dtype=np.int8), table.outside.copy()
    split(table.rows, ends, radius, side, outside, np.empty((2, SCAN_BLOCK)))
    kept = np.flatnonzero(side == 0)
    if not k < len(kept) < 0.5 * m:
        return None
    rows = table.rows.take(kept, axis=1, mode="clip")
    return Slab(rows, outside, table.rows, kept, side, ends, radius)
