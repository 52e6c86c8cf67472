"""Solve a penalised design at many levels, or along a path of penalties.

The limits below are where ``benchmarks/lasso.py`` shows another solver to be the faster.
"""

import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from ..._utils.parallel import map_threads, serial_blas, show_progress
from ..._utils.typing import Floats, Ints
from ..dense import driver as dense
from ..dense.preparation import prepare
from ..highs import solve_by_highs
from ..interior.design import prepare_sparse
from ..interior.driver import solve_sparse
from ..penalty import Penalty
from .design import LassoDesign
from .simplex import Vertex

# A pivot costs the square of the active columns, and their number grows with them too.
MOST_SPARSE = 450  # active columns, beyond which an interior point method wins on sparse data
MOST_INTERIOR = 1200  # columns in all, up to which that is our own and not HiGHS's
TALL, DENSE_SHARE = 4, 0.6  # With so many rows a column, and this share active, the dense one wins.


def _otherwise(design: LassoDesign, levels: Floats, penalty: Penalty) -> Floats:
    """Solve levels that share their penalty, where the active set is too large for the simplex."""
    X, y, weight, (n, p) = design.X, design.y, design.data_weight, design.X.shape
    terms: dict[str, Any] = {"penalty": penalty.at(levels[0]), "inequalities": design.inequalities}
    with suppress(*[RuntimeError] * bool(design.inequalities)):
        if sparse.issparse(X) and p <= MOST_INTERIOR:
            problem = prepare_sparse(X, y, weight, intercept=design.intercept, **terms)
            return solve_sparse(problem, levels)
        if not sparse.issparse(X) and (n >= p or p <= MOST_SPARSE):
            return dense.solve(prepare(X, y, weight, intercept=design.intercept, **terms), levels)
    beta = np.empty((len(levels), len(design.scale)))
    for line, level in zip(beta, levels, strict=True):
        if (found := solve_by_highs(design, level, design.penalties(penalty, level))) is None:
            raise dense.uncertified(level)
        line[:] = found
    return beta


def _follow(
    design: LassoDesign, problems: list[tuple[float, Penalty]], most: float
) -> Iterator[Floats | None]:
    """Yield each optimum from the one before it, or None where the simplex gives way."""
    vertex = Vertex(design, most)
    for level, penalty in problems:
        found = vertex.solve(level, design.penalties(penalty, level))
        vertex = vertex if found else Vertex(design, most)
        yield found[0] if found else None


def solve_lasso(
    design: LassoDesign, levels: Floats, n_threads: int = 1, verbose: bool = False
) -> Floats:
    """Return the exact ``(q, k)`` coefficients at ``levels``, which may come in any order."""
    distinct, place = np.unique(dense.reachable(levels), return_inverse=True)
    (n, p), penalty, is_sparse = design.X.shape, design.penalty, sparse.issparse(design.X)
    most = MOST_SPARSE if is_sparse else max(DENSE_SHARE * p, 100) if n >= TALL * p else np.inf
    beta, done, stop = np.empty((len(distinct), len(design.scale))), list[int](), threading.Event()

    def follow(run: Ints) -> None:
        problems = [(level, penalty) for level in distinct[run]]
        for step, found in enumerate(_follow(design, problems, most)):
            # The dense solver walks on from level to level, if they share their penalty.
            takes_all = found is None and not (is_sparse or penalty.by_level)
            solved = run[step:] if takes_all else run[step : step + 1]
            beta[solved] = _otherwise(design, distinct[solved], penalty) if found is None else found
            done.extend(solved)
            if verbose:
                show_progress("levels", len(done), len(distinct))
            if takes_all or stop.is_set():
                return

    with serial_blas():
        map_threads(follow, dense.share_out(distinct, n_threads), n_threads, stop)
    return beta[place]


def solve_path(design: LassoDesign, level: float, alphas: Floats) -> Iterator[Floats]:
    """Yield the exact ``(k,)`` coefficients at each of some decreasing values of ``alpha``."""
    levels, is_large = dense.reachable(np.array([level])), False
    problems = [(levels[0], design.penalty.with_alpha(alpha)) for alpha in alphas]
    # On dense data a warm start outweighs the other solver's speed.
    path = _follow(design, problems, MOST_SPARSE if sparse.issparse(design.X) else np.inf)
    for _, penalty in problems:
        with serial_blas():
            found = None if is_large else next(path)
            is_large = found is None and sparse.issparse(design.X)
            beta = _otherwise(design, levels, penalty)[0] if found is None else found
        yield beta


def largest_alpha(design: LassoDesign, level: float) -> float:
    """Return an ``alpha`` that holds every penalised slope at zero: the least, but for ties."""
    unit = design.penalties(design.penalty.with_alpha(1), level)
    is_penalised, weight = unit > 0, design.weight
    if not (found := Vertex(design).solve(level, 1e100 * is_penalised)):
        raise dense.uncertified(level)
    beta, score = found
    if design.intercept and not beta[1:].any() and is_penalised[1:].all():
        # Rows tied at the quantile share their score evenly, whatever their order.
        duals, is_tied = (
            weight * (level - (design.y < beta[0])),
            np.isclose(design.y, beta[0], 1e-13, 1e-13 * design.y_scale),
        )
        duals[is_tied] = 0.0
        duals[is_tied] = -duals.sum() * weight[is_tied] / weight[is_tied].sum()
        score = design.lines @ duals
    return float(np.max(np.abs(score[is_penalised]) / unit[is_penalised], initial=0.0))
