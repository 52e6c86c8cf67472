"""Solve a design at many levels: share them out, walk them, and return the user's coefficients."""

from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from ..._utils.blocks import row_slices
from ..._utils.parallel import serial_blas, show_progress
from ..._utils.typing import Floats, Ints
from .design import Design
from .preprocessing import Table, whole_table
from .rows import EPSILON, WEIGHT
from .simplex import UNBOUNDED
from .tail import walk_with_tail
from .walk import PILOT_ROWS, Walk, pilot

# Nearer 0 or 1 than this, τ is lost in the rounding of the score.
EXTREME = 2.0**-40

# Rows × columns × levels below which a thread costs more than it saves, and above which
# the work leaves the main thread, so that this stays free to take Ctrl-C.
WORTH_THREADS, WORTH_INTERRUPTING = 1e6, 2e7

# Coefficients this many times the response's spread drown ordinary residuals in rounding.
ENORMOUS = 1e5


@dataclass(frozen=True)
class Guess:
    """``(q, k)`` coefficients near the answer, and the ``(q,)`` spread of their error."""

    beta: Floats
    spread: Floats


@dataclass(frozen=True)
class Vertex:
    """One solution: the coefficients, the basis rows, and minus their dual values."""

    beta: Floats
    basis: Ints
    duals: Floats


def solve(
    design: Design,
    levels: Floats,
    guess: Guess | None = None,
    n_threads: int = 1,
    verbose: bool = False,
) -> Floats:
    """Return the exact ``(q, k)`` coefficients at ``levels``, which may come in any order."""
    if design.rank == 0:
        return np.zeros((len(levels), len(design.kept)))
    distinct, first, place = np.unique(reachable(levels), return_index=True, return_inverse=True)
    work = design.rank * (design.n + design.rank**2) * len(distinct)
    n_threads = n_threads if work > WORTH_THREADS else 1
    is_small = work < WORTH_THREADS and design.n < PILOT_ROWS
    chains = [np.arange(len(distinct))] if is_small else share_out(distinct, n_threads)
    table, stop = _table(design), np.zeros(1, dtype=np.int64)
    walks: dict[int, Walk] = {}

    def follow(index: int) -> None:
        chain = chains[index]
        if guess is None:
            walk = _cold_walk(design, table, distinct[chain], stop)
        else:
            starts, spread = design.to_points(guess.beta[first[chain]]), guess.spread[first[chain]]
            walk = Walk(distinct[chain], starts, spread, design.tiebreaks, design.n, stop)
        walks[index] = walk
        _require(walk, walk.run(table, 0, len(chain)) if is_small else walk_with_tail(walk, table))

    with serial_blas(work):
        if n_threads == 1 and work < WORTH_INTERRUPTING and not verbose:
            for index in range(len(chains)):
                follow(index)
        else:
            with ThreadPoolExecutor(n_threads) as pool:
                try:
                    futures = [pool.submit(follow, index) for index in range(len(chains))]
                    while wait(futures, timeout=0.2).not_done:
                        done = sum(int((w.tolerances > 0).sum()) for w in list(walks.values()))
                        if verbose and done < len(distinct):
                            show_progress("levels", done, len(distinct))
                finally:
                    stop[0] = 1
            for future in futures:
                future.result()

        bases, vertices = (
            np.empty((len(distinct), design.rank), np.int64),
            np.empty((len(distinct), design.rank)),
        )
        for index, walk in walks.items():
            bases[chains[index]], vertices[chains[index]] = walk.bases, walk.vertices
        beta = design.vertices(bases)
        for level in imprecise(design, vertices):
            beta[level] = _polish(design, distinct[level], beta[level])
    if verbose:
        show_progress("levels", len(distinct), len(distinct))
    return beta[place]


def walk_levels(design: Design, levels: Floats) -> Floats:
    """Return the jittered solutions at increasing levels, in the solver's coordinates."""
    table, points = whole_table(design.rows), np.zeros((len(levels), design.rank))
    for chain in share_out(levels, 1):
        walk = _cold_walk(design, table, levels[chain], np.zeros(1, np.int64))
        _require(walk, walk_with_tail(walk, table))
        points[chain] = walk.path.points
    return points


def solve_shifted(design: Design, level: float, guess: Guess, shift: Floats) -> Vertex | None:
    """Minimise the loss minus ``shift`` times the whitened coefficients; None if unbounded.

    The loss is in the units of the response and of the weights, the largest of which is 1.
    """
    table = whole_table(design.rows)
    table.globs[:, :-1] = shift
    table.globs[:, -1] = np.abs(shift).sum()
    walk = _walk_one(design, table, level, design.to_points(guess.beta), guess.spread)
    if walk.tolerances[0] == UNBOUNDED:
        return None
    _require(walk, int(walk.tolerances[0] > 0))
    return Vertex(design.vertices(walk.bases)[0], walk.bases[0], walk.duals[0])


def reachable(levels: Floats) -> Floats:
    return np.minimum(np.maximum(levels, EXTREME), 1 - EXTREME)


def _table(design: Design) -> Table:
    """A fixed score moves that of each inequality's row from [τ - 1, τ] to [0, 1]."""
    table, rows = whole_table(design.rows), design.rows[:, design.first_inequality :]
    if design.inequalities:
        table.globs[1] = np.append(rows[: design.rank] @ rows[WEIGHT], rows[WEIGHT].sum())
    return table


def _cold_walk(design: Design, table: Table, levels: Floats, stop: Ints) -> Walk:
    starts, spread, _ = pilot(table, levels[:2], design.tiebreaks, stop, np.zeros(design.rank))
    return Walk(levels, starts, spread, design.tiebreaks, design.n, stop)


def _walk_one(design: Design, table: Table, level: float, start: Floats, spread: Floats) -> Walk:
    walk = Walk(
        reachable(np.array([level])),
        start,
        spread,
        design.tiebreaks,
        design.n,
        np.zeros(1, np.int64),
    )
    walk.run(table, 0, 1)
    return walk


def uncertified(level: float) -> RuntimeError:
    return RuntimeError(
        f"The solver could not certify an optimum at level {level:g}. The columns, the response "
        "or the weights may span more orders of magnitude than float64 resolves: look for "
        "extreme values, and rescale or drop them."
    )


def _require(walk: Walk, solved: int) -> None:
    if solved < len(walk.levels):
        raise uncertified(walk.levels[solved])


def share_out(levels: Floats, n_threads: int) -> list[Ints]:
    """Split increasing levels into runs that lead away from the median."""
    middle = int(np.searchsorted(levels, 0.5))
    halves = np.arange(middle, len(levels)), np.arange(middle - 1, -1, -1)
    pieces = max(1, min(n_threads // 2, len(levels) // 16))
    runs = halves if pieces == 1 else [run for h in halves for run in np.array_split(h, pieces)]
    return [run for run in runs if len(run)]


def imprecise(design: Design, vertices: Floats) -> Ints:
    """List the enormous fits that also come near ordinary rows. One in a heavy tail does not."""
    sizes = np.abs(vertices).max(axis=1)
    if not len(large := np.flatnonzero(sizes > ENORMOUS)):
        return large
    coef, near = np.column_stack([-vertices[large], np.ones(len(large))]), np.zeros(len(large))
    for block in row_slices(len(design.length), 4 * len(large)):
        residuals = np.abs(coef @ design.rows[: design.rank + 1, block])
        near += np.count_nonzero(residuals < 1e-4 * sizes[large, None] / ENORMOUS, axis=1)
    return large[(near > design.rank) | (design.n < PILOT_ROWS)]


def _polish(design: Design, level: float, beta: Floats) -> Floats:
    """Refine a fit that passes through an enormous response, by solving for its correction.

    Whitening spreads that value over every coordinate. In the original columns it may
    belong to one dummy, and there the other rows' residuals keep their digits.
    """
    first = int(design.intercept)
    for _ in range(40):
        with np.errstate(over="ignore", invalid="ignore"):
            residual = design.y - design.X @ beta[first:] - beta[:first].sum()
            terms = np.abs(design.y) + np.abs(beta[:first]).sum()
            for column, slope in zip(design.X.T, beta[first:], strict=True):
                terms += np.abs(column * slope)
            if not np.isfinite(terms).all():
                return beta
            residual[np.abs(residual) <= 4 * EPSILON * terms] = 0.0
            rest = design.with_response(residual, offset=beta)
        start = np.zeros((1, design.rank))
        walk = _walk_one(rest, _table(rest), level, start, np.zeros(1))
        _require(walk, int(walk.tolerances[0] > 0))
        correction = rest.vertices(walk.bases)[0]
        beta = beta + correction
        if np.abs(walk.vertices).max() <= ENORMOUS:
            break
    return beta
