"""The certificate's sums for many levels of dense rows, without a product for each row and level.

The levels come in groups. Each group's fits lie near the segment between its two ends, so a row
whose residuals at both ends are far enough on its side is on that side throughout. Only the others
are looked at level by level. The score changes only by the rows that change side.
"""

from functools import reduce
from math import isqrt
from typing import NamedTuple

import numpy as np

from .._utils.parallel import map_threads
from .._utils.typing import Floats, Ints
from .bits import ONE, Bits, lowest_bit
from .columns import EPSILON
from .flat import Flat, read_only, standardise
from .jit import entry, inlined, leaf
from .problem import Units

# A line of sums holds the score Σ w ψ x, with a constant column's first, and then these: the loss,
# the slack, Σ w times how far ψ is out of bounds, Σ w |ψ| and Σ w.
LOSS, SLACK, OUTSIDE, MASS, TOTAL = range(-5, 0)

# A residual is zero up to this share of its own y, and this share of the spread of y.
OWN_ROUNDING, TIED = 32 * EPSILON, 1e-12

CACHED_VALUES = 2**14  # of X, which stay in the cache for all the levels
WORTH_SHARING = 10**6  # products

# A block has lines for the constant, the standardised columns and y, then zeros, and then these.
_OWN_WEIGHT, _SIGNED, _LENGTH, _START, _END = range(-5, 0)


class Sides(NamedTuple):
    """ψ in short. Bit i of a line of ``above`` says that row i has τ, and otherwise it has τ - 1.

    The exceptions are listed: on ``lines``, which are in order, the ``rows`` have ``values``.
    """

    above: Bits
    lines: Ints
    rows: Ints
    values: Floats

    @classmethod
    def joined(cls, parts: list["Sides"], order: Ints) -> "Sides":
        """Return the lines of all the ``parts``, in this ``order``."""
        above, lines, rows, values = map(np.concatenate, zip(*parts, strict=True))
        before = np.cumsum([0] + [len(part.above) for part in parts[:-1]])
        lines = order.argsort()[lines + before.repeat([len(part.lines) for part in parts])]
        items = lines.argsort(kind="stable")
        return cls(above[order], lines[items], rows[items], values[items])

    def in_full(self, levels: Floats, n: int) -> Floats:
        is_above = np.unpackbits(self.above.view(np.uint8), axis=1, count=n, bitorder="little")
        duals = is_above + (levels[:, None] - 1)
        duals[self.lines, self.rows] = self.values
        return duals


class _Data(NamedTuple):
    """Dense rows, with their ``weight`` unless that is empty. ``spread`` is that of y.

    The ``units`` have a first entry for the constant.
    """

    X: Flat
    y: Floats
    weight: Floats
    units: Units
    spread: float


class _Buffers(NamedTuple):
    """A ``block``, and a copy of its rows ``near`` a group's fits, from these ``places``."""

    block: Floats
    near: Floats
    places: Ints
    slots: Ints  # where each of the block's rows is among those
    total: Floats  # Σ w x, with y last
    upper: Floats  # the same, with each row's sign


@inlined
def beyond_rounding(residual: float, y: float, spread: float) -> float:
    size = abs(residual) - (TIED * spread + OWN_ROUNDING * abs(y))
    return 0.0 if size < 0.0 else size


@inlined
def _add_row(block: Floats, i: int, factor: float, sums: Floats, count: int) -> None:
    for j in range(count):
        sums[j] += factor * block[j, i]


@leaf
def _residuals(block: Floats, coef: Floats, m: int, out: Floats) -> None:
    """``coef`` is minus the fit, 1 for y, and zeros. Four lines at once keep the processor busy."""
    for i in range(m):
        out[i] = coef[0]
    for j in range(1, len(coef), 4):
        a, b, c, d = coef[j], coef[j + 1], coef[j + 2], coef[j + 3]
        for i in range(m):
            out[i] += (
                a * block[j, i] + b * block[j + 1, i] + c * block[j + 2, i] + d * block[j + 3, i]
            )


@leaf
def _load(data: _Data, start: int, m: int, words: Bits, work: _Buffers) -> None:
    """Fill a block, with the signs of the first level, and take its sums."""
    block, k = work.block, len(data.units.scale)
    weight, signed, length = block[_OWN_WEIGHT], block[_SIGNED], block[_LENGTH]
    for i in range(m):
        weight[i] = data.weight[start + i] if len(data.weight) else 1.0
        signed[i] = weight[i] if (words[i >> 6] >> np.uint64(i & 63)) & ONE else -weight[i]
        block[0, i], block[k, i], length[i] = 1.0, data.y[start + i], 0.0
    standardise(data.X, start, start + m, data.units, 1, block, 0)
    for j in range(k + 1):
        every, some, is_column = 0.0, 0.0, 1.0 * (j < k)
        for i in range(m):
            x = block[j, i]
            every, some = every + weight[i] * x, some + signed[i] * x
            length[i] += (is_column * x) * (is_column * x)
        work.total[j], work.upper[j] = every, some


@leaf
def _gather(m: int, words: Bits, bend: float, least: float, work: _Buffers) -> int:
    """Copy the rows that may be off their side within a group, whose ``words`` are given."""
    block, count = work.block, 0
    for word in range((m + 63) >> 6):
        doubtful, first = np.uint64(0), np.uint64(64 * word)
        for bit in range(np.uint64(min(64, m - 64 * word))):
            row = first + bit
            sign = 1.0 if block[_SIGNED, row] > 0.0 else -1.0
            one, two = sign * block[_START, row] + least, sign * block[_END, row] + least
            reach = bend * bend * block[_LENGTH, row]
            is_safe = (one * abs(one) >= reach) & (two * abs(two) >= reach)
            doubtful |= np.uint64(not is_safe) << bit
        for q in range(1, len(words)):
            doubtful |= words[q, word] ^ words[0, word]
        while doubtful:
            work.places[count] = 64 * word + lowest_bit(doubtful)
            count += work.places[count] < m
            doubtful &= doubtful - ONE
    for j in range(1, len(work.total)):
        for i in range(count):
            work.near[j, i] = block[j, np.uint64(work.places[i])]
    for i in range(count):
        work.near[_SIGNED, i], work.slots[work.places[i]] = block[_SIGNED, work.places[i]], i
    return count


@entry
def _sweep(
    data: _Data,
    blocks: Ints,
    levels: Floats,
    coef: Floats,
    sides: Sides,
    group: int,
    bends: Floats,
    work: _Buffers,
    lines: Floats,
) -> None:
    """Add to ``lines`` the sums of some ``blocks``, given by their first rows and listed ones."""
    k, block, near = len(data.units.scale), work.block, work.near
    total, upper = work.total, work.upper
    weight, signed, residual, least = (
        block[_OWN_WEIGHT],
        block[_SIGNED],
        near[_END],
        TIED * data.spread,
    )
    for place in range(len(blocks) - 1):
        start, item, count = blocks[place, 0], blocks[place, 1], 0
        m, words = blocks[place + 1, 0] - start, sides.above[:, start >> 6 :]
        _load(data, start, m, words[0], work)
        _residuals(block, coef[0], m, block[_END])
        for q in range(len(levels)):
            for word in range((m + 63) >> 6):
                changed = words[q, word] ^ words[max(q - 1, 0), word]
                while changed:
                    i = 64 * word + lowest_bit(changed)
                    changed &= changed - ONE
                    if i < m:
                        near[_SIGNED, work.slots[i]] = signed[i] = -signed[i]
                        _add_row(block, i, 2.0 * signed[i], upper, k + 1)
            if q % group == 0:
                last = min(q + group, len(levels) - 1)
                for i in range(m):
                    block[_START, i] = block[_END, i]
                _residuals(block, coef[last], m * (last > q), block[_END])
                count = _gather(m, words[q : q + group], bends[q // group], least, work)

            # With the sign s, a row's ψ is s / 2 + τ - 1/2.
            tau, line, slack, loss = levels[q], lines[q], 0.0, 0.0
            _residuals(near, coef[q], count, residual)
            for i in range(count):
                wrong = beyond_rounding(residual[i], near[k, i], data.spread)
                wrong *= abs(near[_SIGNED, i])
                slack += wrong if residual[i] * near[_SIGNED, i] < 0.0 else 0.0
            for j in range(k + 1):
                score = upper[j] / 2 + (tau - 0.5) * total[j]
                line[j] += score * (j < k)
                loss += score * coef[q, j]
            line[LOSS] += loss + slack
            line[SLACK] += slack
            line[MASS] += total[0] / 2 + (tau - 0.5) * upper[0]
            line[TOTAL] += total[0]

            while item < blocks[place + 1, 1] and sides.lines[item] == q:
                i, value, item, own = sides.rows[item] - start, sides.values[item], item + 1, 0.0
                usual, inside = tau - (signed[i] < 0.0), min(max(value, tau - 1.0), tau)
                _add_row(block, i, weight[i] * (value - usual), line, k)
                for j in range(k + 1):
                    own += coef[q, j] * block[j, i]
                # On the wrong side, the whole of its residual has been counted already.
                cost = weight[i] * abs(inside - usual) * (own * usual > 0.0)
                line[SLACK] += cost * beyond_rounding(own, block[k, i], data.spread)
                line[MASS] += weight[i] * (abs(value) - abs(usual))
                line[OUTSIDE] += weight[i] * abs(value - inside)


def _bends(coef: Floats, group: int) -> Floats:
    """Return how far each group's fits lie from the segment between its first and the next's."""
    if len(coef) == 1:
        return np.zeros(1)
    starts = np.arange(0, len(coef), group)
    first = starts.repeat(group)[: len(coef)]
    move, span = coef - coef[first], coef[np.minimum(first + group, len(coef) - 1)] - coef[first]
    along = np.einsum("qk,qk->q", move, span) / (np.einsum("qk,qk->q", span, span) + 1e-300)
    move -= np.minimum(np.maximum(along, 0), 1)[:, None] * span
    return np.sqrt(np.maximum.reduceat(np.einsum("qk,qk->q", move, move), starts))


def sweep(
    X: Floats,
    y: Floats,
    share: Floats | None,
    units: Units,
    spread: float,
    levels: Floats,
    beta: Floats,
    sides: Sides,
    n_threads: int = 1,
) -> Floats:
    """Return the lines of sums at ``(q, k)`` fits, fastest if the levels are in order."""
    (n, p), (q, k) = X.shape, beta.shape
    if k == p:
        units = Units(np.append(0.0, units.centre), np.append(1.0, units.scale))
        beta = np.column_stack([np.zeros(q), beta])
    coef, group = np.zeros((q, 5 + p // 4 * 4)), isqrt(q) + 1
    coef[:, : p + 1], coef[:, p + 1] = -beta * units.scale, 1.0
    coef[:, 0] -= beta @ units.centre
    bends = _bends(coef, group)
    weight = read_only(y[:0] if share is None else share)
    data = _Data(Flat.of(X), read_only(y), weight, units, spread)

    size = min(max(CACHED_VALUES // (p + 6) // 64, 2) * 64, n)
    blocks = np.array([[0, 0], [n, len(sides.rows)]])
    if size < n:
        order = np.argsort(sides.rows // size, kind="stable")
        sides = Sides(sides.above, sides.lines[order], sides.rows[order], sides.values[order])
        count = np.arange(-(-n // size) + 1)
        listed = np.searchsorted(sides.rows // size, count)
        blocks = np.column_stack([np.minimum(count * size, n), listed])

    def sum_blocks(first: int) -> Floats:
        lines, (block, near) = np.zeros((q, p + 6)), np.zeros((2, coef.shape[1] + 5, size + 8))
        (places, slots), (total, upper) = np.zeros((2, size + 1), np.int64), np.empty((2, p + 2))
        work = _Buffers(block, near, places, slots, total, upper)
        own = blocks[first : first + step + 1]
        _sweep(data, own, levels, coef, sides, group, bends, work, lines)
        return lines

    step = max(-(-len(blocks) // n_threads), WORTH_SHARING // (size * (p + 1) * group) + 1)
    lines = reduce(np.add, map_threads(sum_blocks, range(0, len(blocks) - 1, step), n_threads))
    lines[:, :LOSS] = lines[:, :LOSS] * units.scale + lines[:, :1] * units.centre
    return lines
