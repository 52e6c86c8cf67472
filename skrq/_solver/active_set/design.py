"""A penalised problem with standardised columns, stored a column at a time."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._utils.typing import Floats, Mask, Matrix
from ..columns import locate
from ..inequalities import Inequalities
from ..penalty import NO_PENALTY, Penalty

CENTRE_ROWS = 7  # A centre only has to be near the column's values, and to resist an outlier.


@dataclass(frozen=True)
class LassoDesign:
    """``lines`` is the ``(k, n)`` transposed design, dense or CSR, with any intercept first.

    A line is ``(x - centre) / scale``, and has a root mean square near 1. So has ``response``.
    A tall sparse design is also held ``by_row``, with the ``lengths`` of its rows.

    Of the user's ``inequalities``, most are more rows, which ``is_inequality`` marks. A limit on a
    slope's sign needs none: it adds m |β| - m β to the loss, of which m is in ``barrier`` and the
    signed m in ``tilt``.
    """

    X: Matrix
    y: Floats
    weight: Floats
    intercept: bool
    penalty: Penalty
    lines: Matrix
    centre: Floats
    scale: Floats
    response: Floats
    y_centre: float
    y_scale: float
    by_row: Matrix | None = None
    lengths: Floats | None = None
    is_inequality: Mask | bool = False
    inequalities: Inequalities | None = None
    barrier: Floats | float = 0.0
    tilt: Floats | None = None

    @property
    def data_weight(self) -> Floats:
        return self.weight[: len(self.y)]

    @property
    def kept(self) -> Mask:
        return np.ones(len(self.scale), dtype=bool)

    def mean_row(self) -> Floats:
        weight = self.data_weight
        return np.append(np.ones(int(self.intercept)), weight @ self.X / weight.sum())

    def penalties(self, penalty: Penalty, level: float) -> Floats:
        """Return each line's penalty. No score can reach the cap, which keeps it finite."""
        slopes = np.append(np.zeros(int(self.intercept)), penalty.at(level))
        with np.errstate(over="ignore"):
            return np.minimum(slopes * self.data_weight.sum() / self.scale, 1e100) + self.barrier

    def coefficients(self, point: Floats) -> Floats:
        beta = point * self.y_scale / self.scale
        if self.intercept:
            beta[0] += self.y_centre - beta @ self.centre
        return beta + 0.0  # no negative zeros


def _powers_of_two(sizes: Floats) -> Floats:
    return np.ldexp(1.0, np.frexp(np.where(sizes > 0, sizes, 0.5) / np.sqrt(2))[1])


def _dense_lines(X: Floats, intercept: bool) -> tuple[Floats, Floats, Floats]:
    (n, p), first = X.shape, int(intercept)
    lines, centre = np.empty((p + first, n)), np.zeros(p + first)
    if intercept:
        some = np.sort(X[np.linspace(0, n - 1, CENTRE_ROWS).astype(int)], axis=0)
        lines[0], centre[1:] = 1.0, some[CENTRE_ROWS // 2]
    np.subtract(X.T, centre[first:, None], out=lines[first:])
    with np.errstate(over="ignore"):
        sizes = np.sqrt(np.einsum("ji,ji->j", lines, lines) / n)
    extreme = np.flatnonzero((sizes < 1e-140) | (sizes > 1e140))  # whose squares are out of range
    sizes[extreme] = np.abs(lines[extreme]).max(axis=1)
    scale = _powers_of_two(sizes)
    lines /= scale[:, None]
    return lines, centre, scale


def _sparse_lines(X: Matrix, intercept: bool) -> tuple[Matrix, Floats, Floats]:
    n, columns = X.shape[0], X.tocsc()
    ones = n * intercept
    values = np.concatenate([np.ones(ones), columns.data])
    places = np.concatenate([np.arange(ones), columns.indices], dtype=np.int64)
    pointers = np.append([0] * intercept, ones + columns.indptr).astype(np.int64)
    del columns
    counts = np.diff(pointers)
    centre, sizes, filled = np.zeros(len(counts)), np.zeros(len(counts)), np.flatnonzero(counts)
    for j in np.flatnonzero(counts == n)[1:] if intercept else []:
        line = values[pointers[j] : pointers[j + 1]]
        centre[j] = np.median(line[:: n // CENTRE_ROWS + 1])
        line -= centre[j]
    sizes[filled] = np.hypot.reduceat(np.abs(values), pointers[filled]) / np.sqrt(n)
    scale = _powers_of_two(sizes)
    values /= scale.repeat(counts)
    lines = sparse.csr_array((len(counts), n))
    lines.data, lines.indices, lines.indptr = values, places, pointers
    return lines, centre, scale


def _restricted(design: LassoDesign, given: Inequalities) -> LassoDesign:
    limits = given.standardised(design.centre, design.scale, design.y_centre, design.intercept)
    k, (is_single, places, signs) = len(design.scale), limits.single()
    prices = given.price * (design.weight.sum() + design.penalties(design.penalty, 0.5))
    is_sign = is_single & (limits.bound == 0)
    places, signs = places[is_sign[is_single]], np.sign(signs[is_sign[is_single]])
    # The penalty never pushes a slope across zero, so a barrier need not exceed it.
    barrier = np.full(k, given.price * design.weight.sum())
    design = replace(
        design,
        inequalities=given,
        barrier=barrier * np.bincount(places, minlength=k),
        tilt=barrier * np.bincount(places, signs, k),
    )
    if not (rows := limits.take(np.flatnonzero(~is_sign))):
        return design
    if sparse.issparse(design.lines):
        lines = sparse.csr_array(sparse.hstack([design.lines, sparse.csr_array(rows.matrix.T)]))
        lines.sort_indices()
    else:
        lines = np.hstack([design.lines, sparse.csr_array(rows.matrix).T.toarray()])
    return replace(
        design,
        lines=lines,
        response=np.append(design.response, rows.bound / design.y_scale),
        weight=np.append(design.weight, abs(rows.matrix) @ prices),
        is_inequality=np.arange(lines.shape[1]) >= len(design.y),
    )


def prepare_lasso(
    X: Matrix,
    y: Floats,
    weight: Floats | None,
    intercept: bool,
    penalty: Penalty,
    inequalities: Inequalities | None = None,
) -> LassoDesign:
    """Prepare to minimise the mean pinball loss, by positive weights, plus the ``penalty``."""
    lines, centre, scale = (_sparse_lines if sparse.issparse(X) else _dense_lines)(X, intercept)
    y_centre, y_scale = (float(value[0]) for value in locate(y[:, None], centred=intercept))
    weight = np.ones(len(y)) if weight is None else weight / weight.max()
    response = (y - y_centre) / y_scale
    design = LassoDesign(
        X, y, weight, intercept, penalty, lines, centre, scale, response, y_centre, y_scale
    )
    return _restricted(design, inequalities) if inequalities else design


def unpenalised(X: Matrix, y: Floats, weight: Floats, is_inequality: Mask) -> LassoDesign:
    """Prepare CSR columns of full rank, with any intercept among them, and a y of unit scale."""
    n, k = X.shape
    scale = _powers_of_two(np.sqrt(np.bincount(X.indices, X.data**2, k) / n))
    by_row = sparse.csr_array((X.data / scale[X.indices], X.indices, X.indptr), X.shape)
    # With nearly orthogonal columns, a row's squared length is n times its leverage.
    squares = sparse.csr_array((by_row.data**2, X.indices, X.indptr), X.shape) @ np.ones(k)
    lengths = np.sqrt(np.maximum(squares, 1e-300))
    marks = is_inequality if is_inequality.any() else False
    return LassoDesign(
        X,
        y,
        weight,
        False,
        NO_PENALTY,
        by_row.T,
        np.zeros(k),
        scale,
        y,
        0.0,
        1.0,
        by_row,
        lengths,
        marks,
    )
