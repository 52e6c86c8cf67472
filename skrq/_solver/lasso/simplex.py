"""One vertex, carried from problem to problem: any vertex is a start for any level and penalty.

A round computes the residuals and scores afresh on all the data, chooses the columns and rows that
matter, and pivots among those. The pivots see a jittered response, which has no ties. The duality
gap on the true response is the certificate.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._utils.parallel import generator
from ..._utils.typing import Floats, Ints, Matrix
from ..dense.rows import EPSILON
from .design import LassoDesign
from .pivots import CRAMPED, OPTIMAL, PIVOTS, SIZE, Basis, Columns, Rows, Work, descend, gather

JITTERS = (1e-7, 1e-9, 1e-11, 1e-13)  # each is tried where the one before changed the optimum
GAP = 1e-11  # of the objective
FLAT = 3e-14  # a slope below this share of the scores' total size is rounding
# Solving this much below τ, as a share of the tail, takes the lower end of a flat optimum.
LEAN = 2e-11
WORN = 1e-7  # the relative error of the updated inverse at which it is computed anew
MAX_ROUNDS = 400  # Ten is many. The bound only turns a cycle into a failure.

# The working set has this many inactive columns, and more as the active ones grow. Each costs as
# much in a pivot as a row of the inverse, and each one missed costs another round.
SPARE_COLUMNS, SPARE_SHARE = 24, 0.3
# Its rows are the basis and those nearest the fit, in units of √(rows × active columns). It grows
# when they prove too few, and is not worth copying beyond a share of all rows.
NEAR_ROWS, LARGEST_SHARE, FEWEST_VALUES = 0.6, 0.7, 50_000


class State(NamedTuple):
    """A round's start. ``duals`` are all the rows' scores, and ``noise`` their rounding."""

    residual: Floats
    duals: Floats
    score: Floats
    noise: float


class Vertex:
    """``most`` is the number of active columns beyond which another solver would be faster."""

    beta: Floats
    sign: Floats
    squares: Floats
    edges: Floats

    def __init__(self, design: LassoDesign, most: float = np.inf) -> None:
        self.design, self.most, n = design, most, len(design.y)
        self.active, self.rows = np.empty((2, 0), dtype=np.int64)
        self.beta, self.sign, self.squares = np.empty((3, 0))
        self.edges, self.side, self.widening = np.empty((0, 0)), np.ones(n), 1.0
        self.jitter = generator(0, 0).uniform(0.01, 1, n) * (1 + np.abs(design.response))
        self.is_sparse = sparse.issparse(design.lines)

    def _active_lines(self) -> tuple[Matrix, Ints | slice]:
        """Return lines that include the active ones, and where those are among them."""
        lines = self.design.lines
        is_many = len(self.active) > lines.shape[0] / 5  # so that a copy would cost more
        return (lines, self.active) if is_many else (lines[self.active], slice(None))

    def _invert(self) -> None:
        lines = self.design.lines
        block = (
            lines[self.active][:, self.rows].toarray()
            if self.is_sparse
            else lines[np.ix_(self.active, self.rows)]
        )
        self.edges = np.linalg.inv(block)
        self.squares = np.einsum("ba,ba->b", self.edges, self.edges)

    def _refit(self, y: Floats, beta: Floats) -> tuple[Floats, Floats, float]:
        """Return the coefficients through the basis rows, all residuals, and their rounding."""
        (lines, places), s = self._active_lines(), len(beta)
        full, before = np.zeros(lines.shape[0]), np.inf
        for attempt in range(6):
            full[places] = beta
            residual = y - full @ lines
            rounding = 8 * EPSILON * (1 + np.abs(beta).sum())
            misfit = np.abs(residual[self.rows]).max(initial=0.0)
            if misfit <= rounding or attempt == 5 or (attempt > 2 and misfit > before / 2):
                break
            if misfit > WORN * before and misfit > 100 * rounding and attempt == 1:
                self._invert()
            beta, before = beta + residual[self.rows] @ self.edges[:s, :s], misfit
        residual[self.rows] = 0.0
        return beta, residual, max(rounding, 2 * misfit)

    def _survey(self, y: Floats, low: Floats, high: Floats, penalty: Floats) -> State:
        self.beta, residual, rounding = self._refit(y, self.beta)
        np.copyto(self.side, np.sign(residual), where=np.abs(residual) > rounding)
        np.copyto(self.sign, np.sign(self.beta), where=np.abs(self.beta) > rounding)
        duals = np.where(self.side > 0, high, low)
        duals[self.rows] = 0.0
        (lines, places), s = self._active_lines(), len(self.beta)
        cost, before = penalty[self.active] * self.sign, np.inf
        for attempt in range(5):
            imbalance = cost - (lines @ duals)[places]
            size, noise = (
                np.abs(imbalance).max(initial=0.0),
                FLAT * (np.abs(duals).sum() + np.abs(cost).sum()),
            )
            if size <= noise / 4 or attempt == 4:
                break
            if size > WORN * before and attempt == 1:
                self._invert()
            duals[self.rows] += self.edges[:s, :s] @ imbalance
            before = size
        return State(residual, duals, self.design.lines @ duals, max(noise, 2 * size))

    def _working_rows(self, residual: Floats, width: int) -> tuple[Ints | None, float]:
        """Return the rows to pivot among, or None for all, and how far residuals may drift."""
        n, s = len(residual), len(self.active)
        count = s + int(self.widening * (NEAR_ROWS * np.sqrt(n * s) + 100))
        if self.is_sparse or count > LARGEST_SHARE * n or n * width < FEWEST_VALUES:
            return None, np.inf
        gaps = np.abs(residual)
        gaps[self.rows] = -1.0
        nearest = np.argpartition(gaps, count)
        return np.sort(nearest[:count]), float(gaps[nearest[count]])

    def _columns(self, working: Ints, kept: Ints | None, penalty: Floats, score: Floats) -> Columns:
        lines, none = self.design.lines, np.empty(0, dtype=np.int64)
        if self.is_sparse:
            starts, ends = lines.indptr[working], lines.indptr[working + 1]
            return Columns(lines.data, starts, ends, lines.indices, penalty, score)
        if kept is not None:
            part = np.empty((len(working), len(kept)))
            gather(lines, working, kept, part)
            lines, working = part, np.arange(len(working))
        starts = working * lines.shape[1]
        return Columns(lines.ravel(), starts, starts + lines.shape[1], none, penalty, score)

    def _pivot(
        self, state: State, low: Floats, high: Floats, penalty: Floats, excess: Floats
    ) -> bool:
        """Pivot among the active columns and the worst others. Say if that changed nothing."""
        s, k = len(self.active), len(penalty)
        spare = min(SPARE_COLUMNS + int(SPARE_SHARE * s), k - s)
        if not s and (excess[penalty == 0] > state.noise).any():  # The free columns come first.
            excess = np.where(penalty == 0, excess, -np.inf)
        others = np.argpartition(-excess, spare - 1)[:spare]
        working = np.append(self.active, np.sort(others[excess[others] > -np.inf]))
        kept, reach = self._working_rows(state.residual, len(working))
        chosen = slice(None) if kept is None else kept
        rows = Rows(state.residual[chosen], self.side[chosen], low[chosen], high[chosen])
        m, room = len(rows.side), min(len(working), len(rows.side) + 1)
        places = self.rows if kept is None else np.searchsorted(kept, self.rows)
        if room > len(self.edges):
            self.edges = np.pad(
                self.edges[:s, :s], (0, min(room + SPARE_COLUMNS, k, len(low) + 1) - s)
            )

        def padded(values: Any) -> Any:
            return np.concatenate([values, np.zeros(room - s, values.dtype)])

        counts, duals = np.array([s, 0]), np.zeros(room)
        vertex = padded(np.arange(s)), padded(places), padded(self.beta), padded(self.sign)
        basis = Basis(counts, *vertex, self.edges, duals, np.zeros(room))
        columns = self._columns(working, kept, penalty[working], state.score[working])
        work = Work.sized(s, len(working), m, room)
        work.change[places] = -state.duals[self.rows]
        outcome = descend(columns, rows, basis, work, state.noise, reach, 200 + 4 * room)

        s, self.side[chosen] = counts[SIZE], rows.side
        self.active = working[basis.active[:s]]
        self.rows = basis.rows[:s] if kept is None else kept[basis.rows[:s]]
        self.beta, self.sign, self.squares = basis.beta[:s], basis.sign[:s], basis.squares[:s]
        if kept is not None:
            is_stuck = outcome == CRAMPED and counts[PIVOTS] < 5
            self.widening *= 4 if is_stuck else 1.5 if outcome == CRAMPED else 1.1
        elif outcome == CRAMPED:  # Only rounding can make the whole problem seem unbounded.
            self._invert()
            return not counts[PIVOTS]
        return outcome == OPTIMAL and not counts[PIVOTS]

    def _optimise(self, y: Floats, low: Floats, high: Floats, penalty: Floats) -> State | None:
        for _ in range(MAX_ROUNDS):
            state = self._survey(y, low, high, penalty)
            excess = np.abs(state.score) - penalty
            excess[self.active] = -np.inf
            duals = state.duals[self.rows]
            beyond = np.maximum(low[self.rows] - duals, duals - high[self.rows])
            is_optimal = (beyond <= state.noise * np.sqrt(self.squares)).all()
            if is_optimal and excess.max() <= state.noise:
                return state
            if len(self.active) > self.most:
                return None
            if self._pivot(state, low, high, penalty, excess):
                return state
        return None

    def solve(self, level: float, penalty: Floats) -> tuple[Floats, Floats] | None:
        """Return the ``(k,)`` optimum and its lines' scores, or None without a certificate."""
        design, tau = self.design, level - LEAN * min(level, 1 - level)
        low, high = design.weight * (tau - 1), design.weight * tau
        self.widening = min(max(0.8 * self.widening, 1.0), 4.0)
        for size in JITTERS:
            try:
                state = self._optimise(design.response + size * self.jitter, low, high, penalty)
            except np.linalg.LinAlgError:
                return None
            if state is None:
                return None
            beta, residual, rounding = self._refit(design.response, self.beta)
            # The dual values still hold. Only what has changed side adds to the gap.
            wrong = np.maximum(-self.side * residual - rounding, 0)
            is_zero = np.abs(beta) <= rounding * np.sqrt(1 + self.squares.max(initial=0.0)).clip(
                max=100
            )
            beta = np.where(is_zero, 0.0, beta)
            costs = penalty[self.active] * np.abs(beta)
            gap = wrong @ design.weight + 2 * costs[beta * self.sign < 0].sum()
            if gap <= GAP * (np.abs(np.clip(residual, -1, 1) * state.duals).sum() + costs.sum()):
                return design.coefficients(self.active, beta), state.score
        return None
