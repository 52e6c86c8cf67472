"""Solve a sparse design at many levels."""

import numpy as np

from ..._utils.parallel import map_threads, serial_blas, show_progress
from ..._utils.typing import Floats, Ints
from ..active_set.one_hot import suits_vertices, walk_vertices
from ..dense.driver import reachable, uncertified
from .design import SparseDesign
from .level import solve_level, user_coefficients

TAIL = 1 / 32  # from here outward, the fit may have stopped changing
THREADED_BLAS = 1000  # columns beside the largest factor, from which BLAS needs the cores
THREADED_ENTRIES = 200_000  # with fewer, threads mostly wait for the interpreter


def _runs(levels: Floats) -> list[Ints]:
    """Split increasing levels: one run outward through each tail, and the others one by one."""
    places, is_low, is_high = np.arange(len(levels)), levels <= TAIL, levels >= 1 - TAIL
    runs = [places[is_low][::-1], places[is_high], *places[~is_low & ~is_high, None]]
    return [run for run in runs if len(run)]


def solve_sparse(
    design: SparseDesign,
    levels: Floats,
    n_threads: int = 1,
    verbose: bool = False,
    guess: Floats | None = None,
) -> Floats:
    """Return certified ``(q, k)`` coefficients at ``levels``, which may come in any order."""
    blocks = design.blocks
    distinct, first, place = np.unique(reachable(levels), return_index=True, return_inverse=True)
    beta = np.zeros((len(distinct), len(design.scale)))
    done: list[int] = []
    if not blocks.matrix.shape[1]:
        return beta[place]

    def record(j: int, coefficients: Floats) -> None:
        beta[j] = coefficients
        done.append(j)
        if verbose:
            show_progress("levels", len(done), len(distinct))

    left = np.arange(len(distinct))
    if suits_vertices(design):
        with serial_blas():
            left = walk_vertices(
                design, distinct, None if guess is None else guess[first], n_threads, record
            )
        if not len(left):
            return beta[place]

    def follow(run: Ints) -> None:
        is_final = False
        for previous, j in zip([-1, *run], run, strict=False):
            if is_final:
                record(j, beta[previous])
            elif (found := solve_level(design, distinct[j], start)) is None:
                raise uncertified(distinct[j])
            else:
                point, on_fit = found
                record(j, user_coefficients(design, point, on_fit))
                # With no row beyond the fit, the loss only scales as τ goes on.
                inward = (design.y - blocks.matrix @ point) * (0.5 - distinct[j]) > 0
                is_final = (on_fit | inward & design.is_data).all()

    is_wide = blocks.rest.shape[1] >= THREADED_BLAS and not blocks.is_sparse
    is_small = blocks.matrix.nnz < THREADED_ENTRIES
    with serial_blas(0 if is_wide and n_threads > 1 else np.inf):
        weight = np.ones(len(design.y))
        start = blocks.factor(weight).solve(blocks.transposed @ np.clip(design.y, -1e3, 1e3))
        map_threads(
            follow,
            [left[run] for run in _runs(distinct[left])],
            1 if is_wide or is_small else n_threads,
        )
    return beta[place]
