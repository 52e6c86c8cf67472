"""Rows that go along one column, with the others typical or following it."""

from itertools import product
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._input.raw import is_missing
from .._utils.typing import Floats

POINTS = 200
GLANCE = 2000  # rows in which to look for columns that follow
# Along the swept column, an unrelated column's ranks have squared steps of twice their variance.
SMOOTH = 0.1


def is_numeric(column: Any) -> bool:
    return column.dtype.kind in "fiub"


def _typical(column: Any, is_coded: bool) -> Any:
    """Return an array of the median, or of the commonest category."""
    distinct, counts = np.unique(column[~is_missing(column)], return_counts=True)
    middle = np.searchsorted(counts.cumsum(), counts.sum() / 2)
    return distinct[[middle if is_numeric(column) and not is_coded else counts.argmax()]]


def _is_function(x: Floats, column: Floats) -> bool:
    ranks = rankdata(column[np.argsort(x, kind="stable")])
    return bool(np.sum(np.diff(ranks) ** 2) < SMOOTH * len(ranks) * ranks.var())


def sweep(columns: list[Any], place: int, coded: list[int]) -> tuple[Floats, list[Any]]:
    """Return values of the column at ``place``, and all the columns there.

    A function of that column, such as its square or a spline, follows it. So does the product of
    one of those with a column that is held. The numbers of ``coded`` columns stand for categories.
    """
    x, rng = columns[place].astype(float), np.random.default_rng(0)
    seen = rng.permutation(len(x))[:GLANCE]
    numbers = {j: c[seen].astype(float) for j, c in enumerate(columns) if is_numeric(c)}
    moving = [j for j, values in numbers.items() if j == place or _is_function(x[seen], values)]

    distinct, rows = np.unique(x, return_index=True)
    is_whole = len(distinct) <= POINTS and not (distinct % 1).any()  # perhaps categories
    if len(moving) > 1 or is_whole:  # Rows of the data show what goes with what.
        even = np.searchsorted(distinct, np.linspace(distinct[0], distinct[-1], POINTS))
        rows = rows if len(distinct) <= POINTS else rows[np.unique(even.clip(max=len(rows) - 1))]
        along, values = x[rows], {j: columns[j][rows] for j in moving}
    else:
        along = np.linspace(distinct[0], distinct[-1], POINTS)
        values = {place: along}
    usual = {j: _typical(c, j in coded) for j, c in enumerate(columns) if j not in values}
    result = [usual[j].repeat(len(along)) if j in usual else values[j] for j in range(len(columns))]

    held = [j for j in numbers if j not in moving]
    if 1 < len(held) <= POINTS:
        table = np.array([numbers[j] for j in held])
        for mover, other in product(moving, held):
            expected = numbers[mover] * numbers[other]
            for j in np.array(held)[np.isclose(table[:, :50], expected[:50], 1e-6, 0).all(axis=1)]:
                if j != other and np.allclose(numbers[j], expected, 1e-6, 0):
                    result[j] = result[mover].astype(float) * result[other]
    return along, result
