"""Linear inequalities under which a formula's fit never falls along one raw column.

The column's range is cut into cells, on each of which every term is a polynomial to within
rounding. A polynomial never falls if its Bernstein coefficients do not, and those are linear in the
fit's coefficients. So the result holds between the training values too.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull
from scipy.stats import binom

from ..._utils import memory
from ..._utils.blocks import column_ends, row_slices, within
from ..._utils.typing import Floats, Ints, Matrix
from ..formula.columns import pandas_frame
from ..formula.formula import Formula

DEGREE = 5
# Rising Bernstein coefficients ask a little more than a rising curve, and less on shorter cells. So
# each stretch between knots has this many.
CELLS = 4
SPLIT, ROUNDS, MOST_CELLS = 8, 13, 5000  # A kink or a jump is so located to 1e-12 of the range.
POLYNOMIAL = 1e-11  # of a term's range: the error up to which it counts as a polynomial
# A step in which no term moves by this share of its range is mostly rounding. It lies beside a kink
# or at a point of zero slope, and its neighbours decide it.
SLIGHT = 1e-6
FEW_PROFILES, MOST_DIMENSIONS = 16, 4  # from and up to which their convex hull is worth finding
PROBED_VALUES = 20_000  # training values times profiles

Curves = Callable[[Floats], Floats]


def _design(formula: Formula, profiles: Any, name: str, x: Floats) -> Matrix:
    """Return the design with a row for each value of x and each profile."""
    rows = profiles.iloc[np.tile(np.arange(len(profiles)), len(x))].copy()
    rows[name] = x.repeat(len(profiles))
    return formula.design(rows)


def _curves(formula: Formula, profiles: Any, name: str, places: Ints, x: Floats) -> Floats:
    """Return the ``(len(x), profiles, places)`` values of the terms."""
    advice = "Let it interact with fewer columns."
    memory.require(8.0 * len(x) * len(profiles) * len(places), f"Making {name!r} monotone", advice)
    values = _design(formula, profiles, name, x)[:, places]
    values = values.toarray() if sparse.issparse(values) else values
    return values.reshape(len(x), len(profiles), -1)


def _extreme(probes: Floats) -> Ints:
    """Return the profiles of which the others are mixtures. What holds for those holds for all."""
    points = (probes[1:] - probes[0]).transpose(1, 0, 2).reshape(probes.shape[1], -1)
    points = points / np.abs(points).max(axis=0, initial=1e-300)
    left, sizes, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    points = left[:, : max(np.count_nonzero(sizes > 1e-10 * np.sqrt(points.size)), 1)]
    if points.shape[1] == 1:
        return np.unique([points.argmin(), points.argmax()])
    if points.shape[1] > MOST_DIMENSIONS:
        return np.arange(len(points))
    return ConvexHull(points, qhull_options="QJ").vertices


def _known(values: Any) -> Any:
    """Return a column's distinct values, without the missing ones that a term may fill in."""
    return np.unique(values[values == values])


def _spaced(values: Any, count: int) -> Any:
    return values[np.linspace(0, len(values) - 1, min(count, len(values))).astype(int)]


def _split(cells: Floats, count: int) -> Floats:
    edges = np.linspace(cells[:, 0], cells[:, 1], count + 1, axis=1)
    return np.column_stack([edges[:, :-1].ravel(), edges[:, 1:].ravel()])


def _bernstein(shares: Floats) -> Floats:
    return binom.pmf(np.arange(DEGREE + 1), DEGREE, shares[:, None])


def _missed(cells: Floats, control: Floats, probes: Floats, seen: Floats, allowed: Floats) -> Any:
    """Return the ``probes`` at which the terms are not their cell's polynomial, and those cells."""
    is_inside, places = within(probes, *cells.T)
    probes, (low, high) = probes[is_inside], cells[places].T
    weights = _bernstein((probes - low) / np.where(high > low, high - low, 1))
    misfit = sum(w[:, None, None] * c[places] for w, c in zip(weights.T, control, strict=True))
    is_missed = (np.abs(misfit - seen[is_inside]) > 100 * allowed).any(axis=(1, 2))
    return probes[is_missed], places[is_missed]


def _control_steps(curves: Curves, edges: Floats, probes: Floats) -> Floats:
    """Return the steps between Bernstein coefficients, along the first axis.

    A narrow term can pass between a cell's nodes. The cell is then cut at the training values,
    among the ``probes``, that show it.
    """
    nodes = (1 - np.cos(np.linspace(0, np.pi, 2 * DEGREE + 1))) / 2
    basis, seen = _bernstein(nodes), curves(probes)
    inverse, steps = np.linalg.pinv(basis), []
    cells = _split(np.column_stack([edges[:-1], edges[1:]]), CELLS)
    rounding = 1e-14 * np.abs(edges).max() / np.ptp(edges)  # of x itself, as with timestamps
    for attempt in range(ROUNDS):
        x = np.clip(np.outer(1 - nodes, cells[:, 0]) + np.outer(nodes, cells[:, 1]), *cells.T)
        values = curves(x.ravel())
        if not attempt:
            both = np.concatenate([values, seen])
            span, size = np.ptp(both, axis=0), np.abs(both).max(axis=0)
            allowed = (POLYNOMIAL + rounding) * span + 1e-14 * size
        values = values.reshape(*x.shape, *span.shape)
        first, values = values[0], values - values[0]
        control = np.tensordot(inverse, values, 1)
        misfit = np.abs(np.tensordot(basis, control, 1) - values).max(axis=0)
        is_rough = (misfit > allowed).any(axis=(1, 2))
        missed, places = _missed(cells, control + first, probes, seen, allowed)
        missed, cut = missed[~is_rough[places]], np.unique(places[~is_rough[places]])
        is_done = ~is_rough & ~np.isin(np.arange(len(cells)), cut)
        steps.append(np.diff(control[:, is_done], axis=0).reshape(-1, *span.shape))
        if is_done.all():
            break
        if is_rough.sum() * SPLIT >= MOST_CELLS or attempt == ROUNDS - 1:
            steps.append(np.diff(values[:, ~is_done], axis=0).reshape(-1, *span.shape))
            is_left, places = within(probes, *cells[~is_done].T)
            steps.append(np.diff(seen, axis=0)[is_left[1:] | is_left[:-1]])
            break
        points = np.unique(
            np.r_[_split(cells[is_rough], SPLIT).ravel(), cells[cut].ravel(), missed]
        )
        pieces = np.column_stack([points[:-1], points[1:]])
        cells = pieces[within(pieces.mean(axis=1), *cells[~is_done].T)[0]]
    found = np.concatenate(steps)
    return found * (np.abs(found) > SLIGHT * span).any(axis=2, keepdims=True)


def _distinct(rows: Floats) -> Floats:
    """Drop the rows that are zero, or a positive multiple of another."""
    rows = rows[rows.any(axis=1)]
    scaled = rows / np.abs(rows).max(axis=0, initial=1e-300)
    sizes = np.abs(scaled).max(axis=1, keepdims=True, initial=0.0)
    rows = np.where(np.abs(scaled) > 1e-12 * sizes, rows, 0.0) / sizes
    return rows[np.unique((scaled / sizes).round(8) + 0.0, axis=0, return_index=True)[1]]


def rising_rows(formula: Formula, columns: dict[str, Any], name: str) -> Matrix:
    """Return rows a on the slopes, such that a'β ≥ 0 makes the fit rise with a raw column.

    It does so for each *profile*: the values in a training row of the columns that interact with
    it.
    """
    if name not in formula.right.numeric:
        raise ValueError(
            f"monotonic_cst needs a numeric column, and {name!r} holds categories. Code them as "
            "numbers in their order, and put C() around that column in the formula."
        )
    terms = [term for term in formula.term_list(columns) if name in term.columns]
    factors = {factor for term in terms for factor in term.factors}
    if dependent := factors.intersection(formula.right.dependent or ()):
        raise ValueError(
            f"The fit cannot be monotone in {name!r}: the term {min(dependent)!r} depends on the "
            "other rows of the frame. Use a transform that remembers, such as center(x)."
        )
    frame, values = pandas_frame(columns), _known(columns[name])
    others = sorted({column for term in terms for column in term.columns} - {name})
    profiles = frame.drop_duplicates(others) if others else frame[:1]
    places = np.concatenate([term.places for term in terms]) - formula.intercept
    design = formula.design(frame)[:, places]
    peaks = _known(columns[name][np.ravel([design.argmin(axis=0), design.argmax(axis=0)])])
    if len(profiles) > FEW_PROFILES:
        probes = np.union1d(_spaced(values, 8), peaks)
        profiles = profiles.iloc[_extreme(_curves(formula, profiles, name, places, probes))]
    curves = partial(_curves, formula, profiles, name, places)
    if len(values) <= 2 or formula.categories_of(name):
        steps = np.diff(curves(values), axis=0)
    else:
        knots = [k for state in formula.right.transforms.values() for k in state.get("knots", ())]
        ends = values[[0, -1]]
        edges = np.unique(np.clip(np.r_[knots, ends], *ends)).astype(float)
        probes = np.union1d(_spaced(values, PROBED_VALUES // len(profiles) + 2), peaks)
        steps = _control_steps(curves, edges, probes.astype(float))
    rows = sparse.coo_array(_distinct(steps.reshape(-1, len(places))))
    layout = rows.data, (rows.row, places[rows.col])
    return sparse.csr_array(layout, shape=(rows.shape[0], len(formula.names)))


def largest_fall(formula: Formula, columns: dict[str, Any], name: str, slopes: Floats) -> float:
    """Return how far any of the ``(q, p)`` fits falls if a training row takes the next value."""
    values, frame = _known(columns[name]), pandas_frame(columns)
    frame = frame[frame[name] < values[-1]]
    if frame.empty:
        return 0.0
    before = formula.design(frame)
    frame = frame.assign(**{name: values[values.searchsorted(frame[name], side="right")]})
    steps, fall = formula.design(frame) - before, 0.0
    low, high = column_ends(before)
    rounding = np.abs(slopes) @ (SLIGHT * (high - low) + 1e-12 * np.maximum(high, -low))
    for block in row_slices(len(frame), len(slopes)):
        falls = -(steps[block] @ slopes.T).min(axis=0)
        fall = max(fall, falls[falls > rounding].max(initial=0.0))
    return fall
