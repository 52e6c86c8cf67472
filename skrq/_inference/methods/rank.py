"""Intervals that invert the regression rank test (Koenker 1994).

The rank statistic for a'β = b is the slope in b of the least loss under that restriction.
The value at which it reaches λ is therefore found by one fit, of the loss minus λ a'β. No
path is followed, so the cost is a few fits at any n.
"""

import math

import numpy as np
from scipy.special import stdtrit

from ..._solver import WEIGHT, Guess, Vertex
from ..._utils.typing import Floats
from ..core.sample import Sample

MAX_TIED_BASES = 50


class _Tilts:
    """The solutions as the multiple λ of one linear term varies: a step function of λ."""

    def __init__(self, sample: Sample, level: float, beta: Floats, target: Floats) -> None:
        self.solver, self.design = sample.dense, sample.dense.design
        self.level, self.target = level, target
        self.direction = target @ self.design.unwhitening()
        self.guess = Guess(beta[None], np.array([4 * level * (1 - level) / self.design.rank]))
        self.estimate = float(target @ beta)
        self.rounding = 1e-12 * np.abs(target) @ np.abs(beta)

    def solve(self, shift: float) -> Vertex | None:
        return self.solver.shifted(self.level, self.guess, shift * self.direction)

    def holds_until(self, vertex: Vertex, shift: float, side: float) -> float:
        """Return how far λ can go to one ``side`` before a dual value leaves its bounds."""
        basis = self.design.rows[:, vertex.basis]
        rate = side * np.linalg.solve(basis[: self.design.rank], self.direction)
        limit = basis[WEIGHT] * np.where(rate > 0, 1 - self.level, -self.level)
        moving = np.abs(rate) > 1e-12 * np.abs(rate).max()
        return shift + side * max(((limit - vertex.duals)[moving] / rate[moving]).min(), 0.0)

    def next_step(self, vertex: Vertex, shift: float, side: float) -> tuple[float, float]:
        """Return the λ on one ``side`` at which a'β next changes, and what it changes to."""
        value = float(self.target @ vertex.beta)
        for _ in range(MAX_TIED_BASES):
            step = self.holds_until(vertex, shift, side)
            shift = step + side * 1e-8 * max(abs(step), abs(shift))
            found = self.solve(shift)
            if found is None:
                return step, side * math.inf
            if abs(self.target @ found.beta - value) > self.rounding:
                return step, float(self.target @ found.beta)
            vertex = found
        return step, value

    def end(self, critical: float) -> float:
        """Return the end at λ = ``critical``, interpolated between two vertices."""
        vertex = self.solve(critical)
        if vertex is None:
            return math.inf
        value = float(self.target @ vertex.beta)
        outer, _ = self.next_step(vertex, critical, 1.0)
        inner, before = self.next_step(vertex, critical, -1.0)
        # An interval always holds the estimate.
        before = max(before, min(value, self.estimate))
        share = (critical - inner) / (outer - inner) if outer > inner else 1.0
        return before + share * (value - before)


def rank_interval(sample: Sample, level: float, beta: Floats, rows: Floats, alpha: float) -> Floats:
    """Return ``(r, 2)`` ends, infinite where the test never rejects."""
    geometry = sample.geometry
    cutoff = -stdtrit(max(sample.n - sample.rank, 1), alpha / 2) * math.sqrt(level * (1 - level))
    ends = np.zeros((len(rows), 2))
    for target, interval in zip(rows, ends, strict=True):
        whitened = target @ geometry.mixing
        if not whitened.any():
            continue
        unit = np.abs(whitened).max()
        target, whitened = target / unit, whitened / unit
        influence = whitened @ geometry.bread
        deviation = np.linalg.norm(influence @ geometry.meat) / (influence @ whitened)
        critical = cutoff * deviation / sample.weight.max()
        for end, sign in enumerate((-1, 1)):
            interval[end] = sign * unit * _Tilts(sample, level, beta, sign * target).end(critical)
    return ends
