"""An L1 penalty, which may differ between slopes and between levels."""

from dataclasses import dataclass, replace

import numpy as np

from .._utils.typing import Floats


@dataclass(frozen=True, eq=False)
class Penalty:
    """``alpha`` times each slope's factor, and if ``by_level`` also times 2√(τ(1 - τ))."""

    alpha: float
    factors: Floats
    by_level: bool = False

    def __bool__(self) -> bool:
        return bool(self.alpha and self.factors.any())

    def at(self, level: float) -> Floats:
        """Return each slope's penalty, beside the mean loss."""
        with np.errstate(over="ignore"):
            return self.factors * (self.alpha * (2 * np.sqrt(level * (1 - level))) ** self.by_level)

    def with_alpha(self, alpha: float) -> "Penalty":
        return replace(self, alpha=float(alpha))


NO_PENALTY = Penalty(0.0, np.empty(0))
