"""A slow and careful simplex, for the few levels that the fast solvers cannot certify.

Those work in coordinates of their own and update an inverse, which loses the digits of nearly
collinear columns. This one factorises its basis anew from the caller's columns at every pivot, so
each step is exact for data within rounding of the true ones.

Every row has a score below the fit and one above it. After the data come the inequalities, and a
row for each coefficient that bears its penalty. Those last rows are the first basis.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import lsq_linear

from .._utils.blocks import densify, design_rows
from .._utils.parallel import generator
from .._utils.typing import Floats, Ints, Mask
from .columns import EPSILON
from .contract import Answer, Guess, Runs, Solver, Watch, share_out
from .inequalities import later_weights

CAREFUL_JITTERS = 1e-7, 0.0  # of the spread of y: one that separates tied rows, and then the truth
MOST_PIVOTS = 60  # for each coefficient: ten times the usual number


class _ExactBasis:
    """``rows`` are scaled by powers of two, which changes no digit."""

    def __init__(self, rows: Floats) -> None:
        m, k = rows.shape
        self.rows, self.sizes = rows, np.abs(rows)
        self.basis, self.side = np.arange(m - k, m), np.ones(m)
        self.beta: Floats = np.zeros(k)
        self.scores: Floats = np.zeros(m)

    def _solve(self, right: Floats, is_dual: bool = False) -> Floats:
        """Solve with the basis or its transpose. One refinement makes each equation accurate."""
        block = self.rows[self.basis].T if is_dual else self.rows[self.basis]
        solution = lapack.dgetrs(self.lu, self.swaps, right, trans=is_dual)[0]
        misfit = right - block @ solution
        return solution + lapack.dgetrs(self.lu, self.swaps, misfit, trans=is_dual)[0]

    def _survey(self, y: Floats, low: Floats, high: Floats) -> Floats:
        """Find the fit, every row's side and score, and return the residuals."""
        self.lu, self.swaps, is_singular = lapack.dgetrf(self.rows[self.basis])
        if is_singular:
            raise np.linalg.LinAlgError("Singular basis")
        self.beta = self._solve(y[self.basis])
        residual = y - self.rows @ self.beta
        rounding = 8 * EPSILON * (np.abs(y) + self.sizes @ (np.abs(self.beta) + 1))
        np.copyto(self.side, np.sign(residual), where=np.abs(residual) > rounding)
        self.scores = np.where(self.side > 0, high, low)
        self.scores[self.basis] = 0.0
        self.scores[self.basis] = self._solve(-self.scores @ self.rows, is_dual=True)
        return residual

    def _pivot(self, residual: Floats, low: Floats, high: Floats) -> bool:
        """Take a long step along the steepest edge, and say if there was one."""
        own, basis = self.scores[self.basis], self.basis
        gains = np.maximum(low[basis] - own, 0) - np.maximum(own - high[basis], 0)
        edges = lapack.dgetri(self.lu, self.swaps)[0]
        noise = 4 * EPSILON * (np.abs(self.scores) @ self.sizes) @ np.abs(edges)
        steep = np.flatnonzero(np.abs(gains) > noise)
        slopes = np.abs(gains[steep]) / np.linalg.norm(self.rows @ edges[:, steep], axis=0)
        for slot in steep[np.argsort(-slopes)]:
            edge = self._solve(np.sign(gains[slot]) * (np.arange(len(basis)) == slot))
            speed = self.side * (self.rows @ edge)
            speed[basis] = 0.0
            met = np.flatnonzero(speed > 16 * EPSILON * (self.sizes @ np.abs(edge)))
            met = met[np.argsort(np.maximum(self.side * residual, 0)[met] / speed[met])]
            rises = np.cumsum(((high - low) * speed)[met])
            place = np.searchsorted(rises, abs(gains[slot]) - noise[slot])
            if place < len(met):
                self.side[met[:place]] *= -1
                self.side[basis[slot]], basis[slot] = -np.sign(gains[slot]), met[place]
                return True
        return False

    def optimise(self, y: Floats, low: Floats, high: Floats, stop: Ints) -> None:
        for _ in range(MOST_PIVOTS * (len(self.basis) + 2)):
            if stop[0] or not self._pivot(self._survey(y, low, high), low, high):
                break
        self._survey(y, low, high)

    def bounded_scores(self, low: Floats, high: Floats) -> Floats:
        """Return the scores, of which rounding may have left some of the basis out of bounds."""
        scores, free = np.clip(self.scores, low, high), self.basis[(low < high)[self.basis]]
        if len(free) and (scores != self.scores).any():
            size = np.abs(scores - self.scores).max()
            bounds = (low - scores)[free] / size, (high - scores)[free] / size
            imbalance = ((scores - self.scores) / size) @ self.rows
            moves = lsq_linear(self.rows[free].T, -imbalance, bounds, "bvls", 1e-30).x
            scores[free] += size * moves
        return scores


@dataclass(frozen=True, eq=False)
class Careful(Solver):
    """Its ``design`` marks the coefficients that are kept."""

    design: Mask

    name = "dense"

    @property
    def kept(self) -> Mask:
        return self.design

    def _follow(self, levels: Floats, run: Ints, stop: Ints) -> Iterator[Answer]:
        problem, kept, share = self.problem, self.kept, self.problem.share
        n, k, limits = len(share), int(kept.sum()), problem.inequalities
        scale, spread = np.ldexp(1.0, np.frexp(problem.units.scale)[1]), problem.y_units[1]
        X = design_rows(problem.X, problem.intercept) / scale
        if limits:
            limits = replace(limits, matrix=densify(limits.matrix, "Use fewer constraints."))
            limits = limits.standardised(0 * scale, scale, 0.0, False)
        rows = np.vstack([np.vstack([X, limits.matrix] if limits else [X])[:, kept], np.eye(k)])
        y = np.concatenate([problem.y, limits.bound if limits else [], np.zeros(k)]) / spread
        vertex, noise = _ExactBasis(rows), generator(0, 0).uniform(0.01, 1, len(y))
        for place in run:
            tau, penalties = levels[place], np.zeros(problem.k)
            penalties[problem.intercept :] = problem.slope_penalties(tau) * share.sum()
            costs, prices = later_weights(share @ np.abs(X) + 0.5, penalties / scale, limits)
            high = np.concatenate([tau * share, prices, costs[kept]])
            low = np.concatenate([(tau - 1) * share, 0 * prices, -costs[kept]])
            for jitter in CAREFUL_JITTERS:
                vertex.optimise(y + jitter * noise, low, high, stop)
            beta = np.zeros((1, problem.k))
            beta[0, kept] = vertex.beta * ~np.isin(np.arange(len(y) - k, len(y)), vertex.basis)
            scores = vertex.bounded_scores(low, high)[None]
            duals, multipliers = scores[:, :n] / share, scores[:, n : len(y) - k]
            multipliers = multipliers * (limits.unit if limits else 1)
            yield Answer(place[None], beta * spread / scale, duals, multipliers)

    def runs(self, levels: Floats, guess: Guess | None, n_threads: int, watch: Watch) -> Runs:
        runs = share_out(levels, 1)
        return Runs([self._follow(levels, run, watch.stop) for run in runs], n_threads)
