"""Build a `Design` from data, in two passes over blocks of rows.

The first standardises the columns into the table and sums their products. The second whitens
the table in place. No temporary is as large as X.
"""

from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from ..._utils.blocks import BLOCK_VALUES, densify
from ..._utils.parallel import map_threads, serial_blas
from ..._utils.typing import Floats, Mask
from ..columns import (
    LONG_ROW,
    factor_blocks,
    factor_gram,
    invert_upper,
    locate,
    row_lengths,
    shorten,
    triangle,
)
from ..inequalities import Inequalities
from .design import FARTHEST, Design, store_response
from .rows import EXTRA_FIELDS, WEIGHT


@dataclass(frozen=True)
class _Columns:
    """The ``(k, m)`` standardised columns, a view of the table.

    The data is followed by the penalty's rows, and then by those of the ``inequalities``.
    """

    values: Floats
    blocks: list[slice]
    centre: Floats
    scale: Floats
    is_penalised: Mask
    inequalities: Inequalities | None

    def is_last(self, block: slice) -> bool:
        return bool(self.inequalities) and block == self.blocks[-1]


def _fill(X: Floats, columns: _Columns, block: slice) -> Floats:
    """Put a block of the standardised data, or of the rows after it, into the table."""
    values, k, (n, p) = columns.values[:, block], len(columns.values), X.shape
    if columns.inequalities and columns.is_last(block):
        values[:] = columns.inequalities.matrix.T
        return values
    if block.start >= n:
        values[:] = np.eye(k)[:, k - p :].repeat(2, axis=1) * np.tile([1.0, -1.0], p)
        values *= columns.is_penalised.repeat(2)  # A free slope's rows must not hide its aliasing.
        return values
    values[: k - p] = 1.0
    with np.errstate(over="ignore"):
        np.subtract(X[block].T, columns.centre[k - p :, None], out=values[k - p :])
        values[k - p :] /= columns.scale[k - p :, None]
    return values


def _standardise(
    X: Floats, columns: _Columns, block: slice
) -> tuple[Floats | float, Floats, Floats]:
    """Fill a block. Return its Gram matrix, and the least and greatest data in each column."""
    values, (k, m), (n, p) = _fill(X, columns, block), columns.values.shape, X.shape
    low, high, short = np.full(k, np.inf), np.full(k, -np.inf), values
    if block.start < n:
        low, high = values.min(axis=1), values.max(axis=1)
        largest = np.maximum(high, -low)
        _check_range(largest[k - p :])
        short = values if largest.max() <= LONG_ROW else shorten(values)
    return short @ short.T if k <= m else 0.0, low, high


def _check_range(largest: Floats) -> None:
    if not largest.max(initial=0.0) < FARTHEST:
        raise ValueError(
            f"Column {np.argmin(largest < FARTHEST)} of X has a value over {FARTHEST:g} times its "
            "typical spread. If that marks missing data, drop the row; otherwise take logarithms."
        )


def _factor(columns: _Columns, gram: Floats, weight: Floats | None) -> tuple[Floats, Mask]:
    """Return the factor R that whitens the columns to unit variance, and which are kept."""
    (k, m), offset = columns.values.shape, columns.centre / columns.scale
    blocks = [columns.values[:, block] for block in columns.blocks]
    factor, kept = factor_gram(gram, offset) if k <= m else None, np.ones(k, dtype=bool)
    if factor is None:
        factor, kept = factor_blocks(blocks, offset)
    if weight is None or weight.min() >= 1e-6 or not kept.any():
        return factor / np.sqrt(m), kept
    # A column that only light rows have would drown in the heavy rows' rounding.
    roots = np.ones(m)
    roots[: len(weight)] = np.sqrt(np.maximum(weight, 1e-14))
    weighted = (shorten(v)[kept] * roots[b] for v, b in zip(blocks, columns.blocks, strict=True))
    return triangle(weighted, len(factor)) / np.linalg.norm(roots), kept


def _all_weights(columns: _Columns, weight: Floats, penalty: Floats) -> Floats:
    """Append the weights of the later rows. Any above the data's largest score holds a slope."""
    limits, first = columns.inequalities, len(columns.scale) - len(penalty)
    is_needed = np.append([False] * first, columns.is_penalised).astype(bool)
    is_needed |= limits.matrix.any(axis=0) if limits else False
    largest, slopes = np.zeros((2, len(is_needed)))
    for j in np.flatnonzero(is_needed):
        largest[j] = weight @ np.abs(columns.values[j, : len(weight)]) + 0.5
    with np.errstate(over="ignore"):
        slopes[first:] = penalty * weight.sum() / columns.scale[first:]
    # An inequality may hold a slope away from zero, and a cap would then change which one.
    slopes = np.minimum(slopes, 1e100 if limits else 2 * largest)
    parts = [weight, slopes[first:].repeat(2 * columns.is_penalised.any())]
    prices = [limits.price * np.abs(limits.matrix) @ (largest + slopes)] if limits else []
    return np.concatenate(parts + prices)


def _whiten(
    columns: _Columns, mixing: Floats, design: Design, weight: Floats | None, block: slice
) -> tuple[Floats, float]:
    """Turn a block into the solver's rows. Return the data's totals of w z and of w."""
    values, rows, is_data = columns.values[:, block], design.rows[:, block], block.start < design.n
    z = mixing @ (values if design.kept.all() else values[design.kept])
    length = row_lengths(z)
    np.multiply(length, 1.0 if weight is None else weight[block], out=rows[WEIGHT])
    length[length == 0] = 1.0  # a row of zeros only adds a constant to the loss
    design.length[block] = length
    np.multiply(z, 1 / length, out=rows[: design.rank])
    with np.errstate(over="ignore"):
        y = (design.y[block] - design.y_centre) / design.y_scale if is_data else 0 * length
        if columns.inequalities and columns.is_last(block):
            y = columns.inequalities.bound / design.y_scale
        store_response(rows, y, length)
    mass = rows[WEIGHT] * is_data
    return rows[: design.rank] @ mass, mass.sum()


def _table(
    n: int, centre: Floats, scale: Floats, is_penalised: Mask, limits: Inequalities | None = None
) -> tuple[Floats, _Columns]:
    k, m = len(centre), n + 2 * len(is_penalised) * bool(is_penalised.any())
    rows = np.empty((k + EXTRA_FIELDS, end := m + len(limits or ())))
    step = max(min(BLOCK_VALUES // k, n // 20), BLOCK_VALUES // 4 // k, 4 * k)
    blocks = [slice(start, min(start + step, n)) for start in range(0, n, step)]
    blocks += [slice(start, stop) for start, stop in [(n, m), (m, end)] if stop > start]
    return rows, _Columns(rows[:k], blocks, centre, scale, is_penalised, limits)


def second_tiebreak(design: Design, low: Floats, high: Floats) -> Floats:
    """Return the direction that breaks the last ties, from the standardised columns' ranges.

    Among equally good fits, take the limit from below in τ, which has the lowest mean fitted
    value. Then take the lowest fixed combination of slopes, each times its column's range.
    Neither depends on the order of rows or on whether repeats are given as weights.
    """
    extent = high - low if design.intercept else np.maximum(high, -low)
    combination = extent * np.exp(-np.sqrt(np.arange(len(extent)) + 2.0) / np.pi)
    lean = invert_upper(design.factor).T @ combination[design.kept]
    return lean / (np.linalg.norm(lean) or 1.0)


def tabulate(
    frame: Design, X: Floats, y: Floats, weight: Floats, penalty: Floats | None = None
) -> Design:
    """Return the design of other rows, in the coordinates of ``frame``.

    The weights are taken as they are, and ``penalty`` holds those of the penalty's rows.
    """
    is_penalised = np.empty(0, dtype=bool) if penalty is None else penalty[::2] > 0
    rows, columns = _table(len(y), frame.centre, frame.scale, is_penalised)
    table, length = rows[: frame.rank + EXTRA_FIELDS], np.empty(rows.shape[1])
    design, mixing = (
        replace(frame, X=X, y=y, rows=table, length=length),
        invert_upper(frame.factor).T,
    )
    weight = weight if penalty is None else np.append(weight, penalty)
    for block in columns.blocks:
        _fill(X, columns, block)
        _whiten(columns, mixing, design, weight, block)
    return design


def prepare(
    X: Floats,
    y: Floats,
    weight: Floats | None = None,
    *,
    intercept: bool = True,
    penalty: Floats | float = 0.0,
    n_threads: int = 1,
    inequalities: Inequalities | None = None,
) -> Design:
    """Prepare to minimise the mean pinball loss, by positive weights, plus an L1 ``penalty``."""
    (n, p), first = X.shape, int(intercept)
    k, penalties = p + first, np.full(p, penalty)
    centre, scale = np.zeros(k), np.ones(k)
    centres, scales = locate(X, y[:, None], centred=intercept)
    centre[first:], scale[first:] = centres[:p], scales[:p]
    y_centre, y_scale = float(centres[p]), float(scales[p])
    weight = None if weight is None else weight / weight.max()

    if inequalities:
        dense = replace(inequalities, matrix=densify(inequalities.matrix, "Use fewer constraints."))
        inequalities = dense.standardised(centre, scale, y_centre, intercept)
    rows, columns = _table(n, centre, scale, penalties > 0, inequalities)
    m = rows.shape[1]
    each_block = partial(
        map_threads, items=columns.blocks, n_threads=n_threads if len(columns.blocks) > 8 else 1
    )

    with serial_blas(n * k * k):
        grams, lows, highs = zip(*each_block(partial(_standardise, X, columns)), strict=True)
        factor, kept = _factor(columns, np.asarray(sum(grams)), weight)
        if m > n:
            weight = _all_weights(columns, np.ones(n) if weight is None else weight, penalties)
        rank, mixing = len(factor), invert_upper(factor).T
        table, length, tiebreaks = rows[: rank + EXTRA_FIELDS], np.empty(m), np.empty((2, rank))
        design = Design(
            X,
            y,
            intercept,
            centre,
            scale,
            kept,
            factor,
            y_centre,
            y_scale,
            table,
            length,
            tiebreaks,
            inequalities,
        )
        whiten = partial(_whiten, columns, mixing, design, weight)
        totals, masses = zip(*each_block(whiten), strict=True)

    tiebreaks[0] = sum(totals) / (sum(masses) or 1.0)
    tiebreaks[1] = second_tiebreak(design, reduce(np.minimum, lows), reduce(np.maximum, highs))
    return design
