"""Passes over the units of a panel, whose rows lie from ``starts[g]`` to ``starts[g + 1]``.

A row's *share* is the part of its weight that counts as below the fit. A unit's shares add up to
the level times its weight. They are best on its lowest residuals, and run out at its *key* row,
whose residual is then the unit's effect.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.typing import Floats, Ints
from ..interior.kernels import Rows
from ..jit import entry

ON_FIT = 1e-13  # of a unit's effect and the spread of y: the rounding of a residual
STRAYED = 1e-14  # of a unit's shares: the loss that they may give away by rounding


class Ranking(NamedTuple):
    """``order`` sorts each unit's rows by residual, and ``keys`` are places in it.

    ``is_wrong`` marks the units whose shares were not the best before the last pass.
    """

    starts: Ints
    weight: Floats
    order: Ints
    keys: Ints
    shares: Floats
    is_wrong: Ints


@entry
def settle(units: Ranking, residual: Floats, level: float) -> float:
    """Give every unit its best shares, and return the loss. The last order is a start."""
    order, weight, shares, loss = units.order, units.weight, units.shares, 0.0
    for g in range(len(units.keys)):
        first, last, gap, left = units.starts[g], units.starts[g + 1], 1, 0.0
        while 24 * gap < last - first:
            gap = 3 * gap + 1
        while gap:  # Shell's sort
            for a in range(first + gap, last):
                row, b = order[a], a
                while b >= first + gap and residual[order[b - gap]] > residual[row]:
                    order[b], b = order[b - gap], b - gap
                order[b] = row
            gap //= 3
        for row in range(first, last):
            left += level * weight[row]
        total, key = left, first
        while key < last - 1 and weight[order[key]] < left:
            left, key = left - weight[order[key]], key + 1
        effect, lost = residual[order[key]], 0.0
        for a in range(first, last):
            row = order[a]
            share, error = weight[row] if a < key else left * (a == key), residual[row] - effect
            if abs(error) > ON_FIT * (1.0 + abs(effect)):
                lost += (shares[row] - share) * min(max(error, -1.0), 1.0)
            shares[row] = share
            loss += (level * weight[row] - share) * min(max(error, -1e6), 1e6)
        units.keys[g], units.is_wrong[g] = key, lost > STRAYED * total
    return loss


@entry
def pair_up(
    units: Ranking, residual: Floats, rows: Floats, depth: Ints, pairs: Ints, sizes: Floats
) -> int:
    """List up to each unit's ``depth`` of ways to pass shares upward, and return their number.

    The lines of ``pairs`` are the giver and the taker. Those of ``sizes`` are the most that can
    pass, and how far the slopes must move before it should. Any mix of them is feasible. The lines
    of ``rows`` are their leverages and their marks.
    """
    order, weight, leverage, marks, count = units.order, units.weight, rows[0], rows[1], 0
    for g, key in enumerate(units.keys):
        first, last, own = units.starts[g], units.starts[g + 1], order[key]
        takes, gives = weight[own] - units.shares[own], units.shares[own]
        low, high, held, room = key, key, 0.0, 0.0
        for step in range(depth[g]):
            if held <= 0.0 and low > first:
                low, held = low - 1, weight[order[low - 1]]
            if room <= 0.0 and high < last - 1:
                high, room = high + 1, weight[order[high + 1]]
            if takes > 0.0 and held > 0.0 and (step % 2 == 0 or gives <= 0.0 or room <= 0.0):
                giver, taker, size = order[low], own, min(held, takes)
                held, takes = held - size, takes - size
            elif gives > 0.0 and room > 0.0:
                giver, taker, size = own, order[high], min(gives, room)
                gives, room = gives - size, room - size
            elif held > 0.0 and room > 0.0:
                giver, taker, size = order[low], order[high], min(held, room)
                held, room = held - size, room - size
            else:
                break
            if marks[giver] == marks[taker]:  # No slope can part rows with the same columns.
                continue
            length = np.sqrt(leverage[giver] + leverage[taker]) + 1e-100
            pairs[0, count], pairs[1, count], sizes[0, count] = giver, taker, size
            sizes[1, count] = (residual[taker] - residual[giver]) / length
            count += 1
    return count


@entry
def differences(rest: Rows, pairs: Ints, out: Floats) -> None:
    """Add to the rows of ``out`` each taker's columns less its giver's."""
    pointers, places, values = rest
    for a in range(len(out)):
        for end in range(2):
            row = pairs[end, a]
            for b in range(pointers[row], pointers[row + 1]):
                out[a, places[b]] += (2 * end - 1) * values[b]
