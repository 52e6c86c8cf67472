"""The half-width h, in τ, of the difference quotient."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..._utils.typing import Floats

# Multiplies a named rule under fourth-order differences; see docs/guide/bandwidth.md.
FOURTH_ORDER_CONSTANT = 0.25


def _shape(levels: Floats) -> tuple[Floats, Floats]:
    """Return φ(q)² and 2q² + 1 at q = Φ⁻¹(τ): the rules take a normal as their reference."""
    square = ndtri(levels) ** 2
    return np.exp(-square) / (2 * np.pi), 2 * square + 1


def _hall_sheather(levels: Floats, n: float, rate: float) -> Floats:
    density, curvature = _shape(levels)
    return n**-rate * np.cbrt(ndtri(0.975) ** 2 * 1.5 * density / curvature)


def _portnoy(levels: Floats, n: float, rate: float) -> Floats:
    return _hall_sheather(levels, n, rate) * np.sqrt(np.log(max(n, 2.0)))


def _bofinger(levels: Floats, n: float, rate: float) -> Floats:
    density, curvature = _shape(levels)
    return (4.5 * (density / curvature) ** 2 / n) ** 0.2


RULES: dict[str, Callable[[Floats, float, float], Floats]] = {
    "hall-sheather": _hall_sheather,
    "portnoy": _portnoy,
    "bofinger": _bofinger,
}


@dataclass(frozen=True)
class Bandwidth:
    """A named rule or a number, its constant, and the order of the differences."""

    rule: str | float
    constant: float
    order: int

    def unlimited(self, levels: Floats, n: float) -> Floats:
        if not isinstance(self.rule, str):
            return np.full(len(levels), self.constant * self.rule)
        if self.order == 2:
            return self.constant * RULES[self.rule](levels, n, 1 / 3)
        return self.constant * FOURTH_ORDER_CONSTANT * RULES[self.rule](levels, n, 1 / 5)

    def _room(self, levels: Floats) -> Floats:
        return np.minimum(levels, 1 - levels) / (self.order // 2)

    def capped(self, levels: Floats, n: float) -> Floats:
        """Return h with the widest offset inside (0, 1). It never falls as the constant rises."""
        return np.minimum(self.unlimited(levels, n), 0.9 * self._room(levels))

    def halved(self, levels: Floats, n: float) -> Floats:
        """Return h halved until the widest offset is inside (0, 1), as R's quantreg has it."""
        h = self.unlimited(levels, n)
        excess = np.maximum(h / self._room(levels), 0.5)
        return h / 2 ** (np.floor(np.log2(excess)) + 1)
