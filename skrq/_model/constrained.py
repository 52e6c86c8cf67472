"""Fits under constraints.

Equalities are eliminated, and the free fit is kept at each level where it meets the inequalities.
The other levels are solved again with those as rows. With a penalty, which elimination would spread
over the other slopes, an equality is two inequalities instead.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from .._input.constraints import Constraints
from .._input.training import TrainingRows
from .._solver import Inequalities, Penalty, for_solver, pose, prepare_lasso, solve
from .._utils.blocks import scale_rows
from .._utils.messages import listing
from .._utils.typing import Floats, Ints, Mask
from .subspace import Subspace

SLACK = 1e-11  # of the size of a constraint's terms: the rounding by which it may fail
NOTHING = 1e-12  # of the spread of y: a move of the fit that is only rounding
MOST_AT_ONCE = 600  # inequalities. Of more, only those that a fit breaks become rows.
# The price of breaking an inequality rises by this factor until none is broken. The first price is
# enough unless inequalities nearly oppose each other.
DEARER, DEAREST = 32.0, 1e8


def _named(constraints: Constraints, rows: Ints) -> str:
    return listing(list(dict.fromkeys(constraints.texts[j] for j in rows)))


def _conflict(limits: Inequalities, unit: Floats) -> Ints:
    """Return rows of which a positive combination reads 0 ≥ 1, if there are any (Farkas's lemma).

    A vertex among such combinations involves no row that it could do without.
    """
    matrix = scale_rows(sparse.csr_array(limits.matrix).T, unit).T
    factors = 1 / np.maximum(abs(matrix) @ np.ones(matrix.shape[1]), 1e-300)
    bound = np.clip(limits.bound * factors, -1e100, 1e100)
    if not bound.any():
        return np.empty(0, dtype=np.int64)
    lines = scale_rows(matrix, factors).T
    found = linprog(
        np.ones(len(limits)),
        A_eq=sparse.vstack([lines, sparse.csr_array(bound[None] / np.abs(bound).max())]),
        b_eq=np.append(np.zeros(lines.shape[0]), 1.0),
        method="highs-ds",
    )
    return np.flatnonzero(found.x > 1e-9 * found.x.max() if found.success else [])


def _unmet(constraints: Constraints, rows: Ints) -> ValueError:
    return ValueError(
        f"No coefficients meet these constraints together: {_named(constraints, np.unique(rows))}. "
        "Drop or loosen one of them."
    )


@dataclass(frozen=True)
class ConstrainedProblem:
    """Training rows with their constraints. The *free* model has only the equalities."""

    rows: TrainingRows
    intercept: bool
    penalty: Penalty
    constraints: Constraints

    @cached_property
    def subspace(self) -> Subspace | None:
        return None if self.penalty else Subspace.of(self.constraints, self.intercept)

    @cached_property
    def free_rows(self) -> TrainingRows:
        return self.subspace.rows(self.rows) if self.subspace else self.rows

    @property
    def free_intercept(self) -> bool:
        return self.subspace.keeps_intercept if self.subspace else self.intercept

    def lift(self, free: Floats) -> Floats:
        return self.subspace.lift(free) if self.subspace else free.copy()

    @cached_property
    def _sources(self) -> Ints:
        is_equality = self.constraints.is_equality
        return np.append(np.arange(len(is_equality)), np.flatnonzero(is_equality))

    @cached_property
    def inequalities(self) -> Inequalities:
        """Every constraint on all the coefficients, with an equality as two."""
        given, rows = self.constraints, self._sources
        signs = np.where(np.arange(len(rows)) < len(given.bound), 1.0, -1.0)
        return Inequalities(scale_rows(given.matrix[rows], signs), given.bound[rows] * signs)

    def shortfalls(self, beta: Floats) -> Floats:
        """Return by how much ``(q, k)`` fits miss each inequality, in units of its rounding."""
        matrix, bound = self.inequalities.matrix, self.inequalities.bound[:, None]
        # A large slope leaves some of its rounding in every other coefficient.
        unit, first = self.constraints.unit, int(self.intercept)
        largest = np.abs(beta / unit)[:, first:].max(axis=1, initial=0.0, keepdims=True)
        sizes = abs(matrix) @ (np.abs(beta) + unit * (1 + largest / 100)).T + np.abs(bound)
        return ((bound - matrix @ beta.T) / (SLACK * sizes + 1e-300)).T

    def binding(self, levels: Floats, free: Floats) -> tuple[Mask, str]:
        """Mark the levels where the free fit is not allowed, and name what holds the fit there."""
        beta = self.lift(free)
        is_bound = np.count_nonzero(self.shortfalls(beta) > 1, axis=1) > 0
        held = self.repair(levels[is_bound], beta[is_bound])
        is_tight = (self.shortfalls(held) > -100).any(axis=0)
        is_tight &= ~self.constraints.is_equality[self._sources] | bool(self.penalty)
        return is_bound, _named(self.constraints, self._sources[is_tight])

    def _solve(
        self, levels: Floats, limits: Inequalities | None, n_threads: int, verbose: bool
    ) -> tuple[Floats, Mask]:
        rows, intercept = self.free_rows, self.free_intercept
        if not (rows.X.shape[1] or intercept):
            return np.empty((len(levels), 0)), np.empty(0, dtype=bool)
        penalty = self.penalty or Penalty(0.0, np.ones(rows.X.shape[1]))
        X = for_solver(rows.X, bool(penalty))
        design = pose(X, rows.y, rows.weight, intercept, penalty, n_threads, limits)
        try:
            return solve(design, levels, n_threads=n_threads, verbose=verbose), ~design.kept
        except RuntimeError:
            if limits is None:
                raise
        # The dense solver's scores hold the prices, whose rounding can hide a very light row.
        design = prepare_lasso(X, rows.y, rows.weight, intercept, penalty, limits)
        return solve(design, levels, n_threads=n_threads), ~design.kept

    def solve_free(self, levels: Floats, n_threads: int, verbose: bool) -> tuple[Floats, Mask]:
        """Return the free model's fits, and its aliased columns."""
        return self._solve(levels, None, n_threads, verbose)

    def _free_inequalities(self) -> tuple[Inequalities, Mask]:
        """Return the inequalities in the free model, and mark those that involve it."""
        limits, space = self.inequalities, self.subspace
        if space:
            bound = limits.bound - limits.matrix @ space.origin
            limits = Inequalities(space.combinations(limits.matrix), bound)
        is_open = abs(limits.matrix) @ np.ones(limits.matrix.shape[1]) > 0
        return limits, is_open & ~(self.constraints.is_equality[self._sources] & bool(space))

    def repair(self, levels: Floats, beta: Floats, n_threads: int = 1) -> Floats:
        """Return the ``(q, k)`` optima under all the constraints, given those under some."""
        (limits, is_open), beta = self._free_inequalities(), beta.copy()
        is_chosen, left = is_open & (is_open.sum() <= MOST_AT_ONCE), np.arange(len(levels))
        is_priced = np.zeros_like(is_chosen)
        while (missed := self.shortfalls(beta[left])).max(initial=0.0) > 1:
            is_left = missed.max(axis=1) > 1
            left, missed, is_broken = left[is_left], missed[is_left], missed.max(axis=0) > 1
            if (is_broken & (is_priced | ~is_open)).any():
                if len(culprits := _conflict(self.inequalities, self.constraints.unit)):
                    raise _unmet(self.constraints, self._sources[culprits])
                if (is_broken & ~is_open).any() or limits.price > DEAREST:
                    raise _unmet(self.constraints, self._sources[(missed > -100).any(axis=0)])
                limits = replace(limits, price=DEARER * limits.price)
            # Signs cost the solvers little. Of the other rows, each level adds its worst.
            worst = np.argsort(-missed, axis=1)[:, : 1 + MOST_AT_ONCE // 4 // len(left)]
            is_chosen[worst] |= is_broken[worst]
            is_chosen |= is_open & limits.single()[0]
            rows, is_priced = limits.take(np.flatnonzero(is_chosen)), is_chosen.copy()
            beta[left] = self.lift(self._solve(levels[left], rows, n_threads, False)[0])
        return self._clipped(beta)

    def _clipped(self, beta: Floats) -> Floats:
        """Put a coefficient that is within rounding of a limit of its own exactly on that limit.

        A penalty's zeros, which a binding inequality leaves with some rounding, are restored too.
        """
        if self.penalty:
            slopes, unit = beta[:, self.intercept :], self.constraints.unit[self.intercept :]
            for j in np.flatnonzero(((slopes != 0) & (abs(slopes) < NOTHING * unit)).any(axis=0)):
                column = abs(self.rows.X[:, [j]])  # whose outliers the unit may have missed
                slopes[abs(slopes[:, j]) * column.max() < NOTHING * unit[j] * column.mean(), j] = 0
        is_single, places, factors = self.inequalities.single()
        level, row = np.nonzero(self.shortfalls(beta)[:, is_single] > -1e-3)
        beta[level, places[row]] = (self.inequalities.bound[is_single] / factors)[row] + 0.0
        return beta

    def solve(self, levels: Floats, n_threads: int) -> Floats:
        return self.repair(
            levels, self.lift(self.solve_free(levels, n_threads, False)[0]), n_threads
        )
