"""Fits that wait for their certificate, whose sums the next pass takes on every partition."""

from typing import NamedTuple

import numpy as np

from ..._utils.blocks import row_slices
from ..._utils.typing import Floats, Ints
from ..bits import no_bits, pack, unpack
from ..dense.design import Design
from ..dense.preprocessing import jittered_residuals
from ..dense.rows import EXTRA_FIELDS, JITTER_SIZE, WEIGHT
from ..dense.walk import Walk
from ..problem import Units
from ..sweep import Sides, sweep
from .survey import Gathered


class Claim(NamedTuple):
    """A fit, and its dual solution in short.

    A row has the side that it has at ``point``, or in a ``tail`` the inner one. The exceptions are
    the rows with these increasing ``numbers``, whose ψ are the ``values``.
    """

    level: float
    beta: Floats
    point: Floats
    tail: int
    numbers: Ints
    values: Floats


def claims_of(
    walk: Walk, beta: Floats, design: Design, numbers: Ints, point: Floats, tail: int
) -> list[Claim]:
    """Return a claim for each level of a walk on the subproblem that was cut at ``point``."""
    gaps, claims = jittered_residuals(design.rows[:, : design.n], point), []
    usual = np.full(design.n, tail < 0) if tail else gaps > 0
    # A worker may round these to the other side.
    is_near = (np.abs(gaps) < 1e-3 * JITTER_SIZE * (1 + np.abs(point).sum())) & (not tail)
    for j, level in enumerate(walk.levels):
        is_above, is_data = unpack(walk.above[j], np.arange(design.n)), walk.bases[j] < design.n
        values, is_listed = level - 1.0 + is_above, is_near | (is_above != usual)
        basis = walk.bases[j, is_data]
        values[basis], is_listed[basis] = -walk.duals[j, is_data] / design.rows[WEIGHT, basis], True
        rows = np.flatnonzero(is_listed)
        rows = rows[np.argsort(numbers[rows])]
        claims.append(Claim(level, beta[j], point, tail, numbers[rows], values[rows]))
    return claims


def sum_claims(rows: Gathered, design: Design, unit: float, claims: list[Claim]) -> Floats:
    """Return the lines of sums on some rows, whose table is ``design``, in a ``unit`` of weight."""
    table, above = design.rows, no_bits(len(claims), design.n)
    tails = np.array([claim.tail for claim in claims])
    above[tails < 0] = ~np.uint64(0)
    if len(inner := np.flatnonzero(tails == 0)):
        coef = np.ones((len(inner), design.rank + EXTRA_FIELDS - 1))
        coef[:, : design.rank] = [-claims[j].point for j in inner]
        for block in row_slices(above.shape[1], 128 * len(inner)):
            part = table[:WEIGHT, 64 * block.start : 64 * block.stop]
            above[inner, block] = pack(coef @ part > 0)
    if not table[WEIGHT].all():  # No fit moves a row of zeros.
        is_zero = table[WEIGHT][None] == 0
        above = above & ~pack(is_zero) | pack(is_zero & (rows.y > 0))

    places, values = [], []
    for line, claim in zip(above, claims, strict=True):
        here = slice(*np.searchsorted(claim.numbers, [rows.numbers[0], rows.numbers[-1] + 1]))
        places.append(np.searchsorted(rows.numbers, claim.numbers[here]))
        values.append(claim.values[here])
        moved = places[-1][unpack(line, places[-1]) != (values[-1] > claim.level - 0.5)]
        np.bitwise_xor.at(line, moved >> 6, np.uint64(1) << (moved & 63).astype(np.uint64))
    lines = np.arange(len(claims)).repeat([len(each) for each in places])
    sides = Sides(above, lines, np.concatenate(places), np.concatenate(values))
    units = Units(design.centre, design.scale)
    levels, beta = np.array([c.level for c in claims]), np.array([c.beta for c in claims])
    return sweep(rows.X, rows.y, rows.weight / unit, units, design.y_scale, levels, beta, sides)
