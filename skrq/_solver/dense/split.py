"""The compiled passes of a cut: give every row a side, and copy out the rows that have none."""

from math import log2

import numpy as np
from numpy.typing import NDArray

from ..._utils.typing import Floats, Ints
from ..bits import ONE, Bits, lowest_bit
from ..jit import entry, leaf
from .rows import EXTRA_FIELDS, JITTER, RESPONSE, WEIGHT

BLOCK = 512  # rows, which stay in the cache between their two readings


@leaf
def two_residuals(
    rows: Floats, start: int, ends: Floats, share: float, first: Floats, last: Floats
) -> None:
    """Set a block's residuals, with a ``share`` of the jitter, at both ``ends``."""
    y, jitter = rows[RESPONSE, start:], rows[JITTER, start:]
    for i in range(len(first)):
        first[i] = last[i] = y[i] + share * jitter[i]
    for j in range(0, len(rows) - EXTRA_FIELDS, 4):  # Four fields at once keep memory busy.
        p, q, r, s = rows[j, start:], rows[j + 1, start:], rows[j + 2, start:], rows[j + 3, start:]
        a, b, c, d = ends[0, j], ends[0, j + 1], ends[0, j + 2], ends[0, j + 3]
        e, f, g, h = ends[1, j], ends[1, j + 1], ends[1, j + 2], ends[1, j + 3]
        for i in range(len(first)):
            at_first = a * p[i] + b * q[i] + c * r[i] + d * s[i]
            at_last = e * p[i] + f * q[i] + g * r[i] + h * s[i]
            first[i] -= at_first
            last[i] -= at_last


@entry
def split(
    rows: Floats, ends: Floats, radii: Floats, side: NDArray[np.int8], sums: Floats, work: Floats
) -> None:
    """Give each row a side, or 0 if it comes near the segment between ``ends``.

    Both ends close with three zeros. ``radii`` say how near, from above and from below. The lines
    of ``sums`` gain the totals of w z over the rows above and below, and then of w.
    """
    k, over, under = len(rows) - EXTRA_FIELDS, radii[0], radii[1]
    for start in range(0, len(side), BLOCK):
        sign, weight = side[start : start + BLOCK], rows[WEIGHT, start:]
        first, last = work[0, : len(sign)], work[1, : len(sign)]
        two_residuals(rows, start, ends, 1.0, first, last)
        above = below = 0.0
        for i in range(len(sign)):
            is_above = (first[i] > over) & (last[i] > over)
            is_below = (first[i] < -under) & (last[i] < -under)
            sign[i] = 1 * is_above - 1 * is_below
            first[i], last[i] = weight[i] * is_above, weight[i] * is_below
            above += first[i]
            below += last[i]
        sums[0, k] += above
        sums[1, k] += below
        for j in range(k):
            z, above, below = rows[j, start:], 0.0, 0.0
            for i in range(len(sign)):
                above += first[i] * z[i]
                below += last[i] * z[i]
            sums[0, j] += above
            sums[1, j] -= below


@entry
def find_crossed(
    rows: Floats,
    vertices: Floats,
    tolerances: Floats,
    side: NDArray[np.int8],
    counts: Ints,
    depths: NDArray[np.uint8],
    work: Floats,
) -> None:
    """Count the rows that are not on their ``side`` of each of an even number of ``vertices``.

    Those close with three zeros. Such a row's depth grows as the logarithm of how far it is across.
    """
    for start in range(0, len(side), BLOCK):
        sign = side[start : start + BLOCK]
        for v in range(len(vertices)):
            if v % 2 == 0:
                first, last = work[0, : len(sign)], work[1, : len(sign)]
                two_residuals(rows, start, vertices[v:], 0.0, first, last)
            residual, least, count = work[v % 2], -tolerances[v], 0
            for i in range(len(sign)):
                count += residual[i] * sign[i] < least
            counts[v] += count
            for i in range(len(sign) if count else 0):
                if residual[i] * sign[i] < least:
                    depth = min(max(4.0 * log2(abs(residual[i])) + 200.0, 1.0), 255.0)
                    depths[start + i] = max(depths[start + i], int(depth))


@entry
def copy_rows(rows: Floats, places: Ints, out: Floats) -> None:
    """Do as ``take`` does, in less than half its time."""
    for j in range(len(rows)):
        for i in range(len(places)):
            out[j, i] = rows[j, np.uint64(places[i])]


@entry
def lift_sides(above: Bits, levels: Ints, kept: Ints, outer: Bits) -> None:
    """Turn the lines of ``above`` at some ``levels`` from a subproblem's sides into its table's.

    The first line of ``outer`` has the sides of the rows left out, and the second is zero. They go
    on to hold the last level's two lines, so that only the rows that change side are moved.
    """
    for level in levels:
        for word in range((len(kept) + 63) >> 6):
            changed, outer[1, word] = above[level, word] ^ outer[1, word], above[level, word]
            while changed:
                row = kept[64 * word + lowest_bit(changed)]
                outer[0, row >> 6] ^= ONE << np.uint64(row & 63)
                changed &= changed - ONE
        for word in range(outer.shape[1]):
            above[level, word] = outer[0, word]
