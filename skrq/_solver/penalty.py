"""An L1 penalty, which may differ between slopes and between levels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._utils.typing import Floats


@dataclass(frozen=True, eq=False)
class Penalty:
    """``alpha`` times each slope's factor, and if ``by_level`` also times 2√(τ(1 - τ))."""

    alpha: float
    factors: Floats
    by_level: bool = False

    def __bool__(self) -> bool:
        return self._is_felt

    @cached_property
    def _is_felt(self) -> bool:
        return bool(self.alpha and self.factors.any())

    def at(self, level: float) -> Floats:
        """Return each slope's penalty, beside the mean loss."""
        with np.errstate(over="ignore"):
            return self.factors * self._size(level, self.alpha)

    def _size(self, level: Any, alpha: Any) -> Any:
        return alpha * (2 * np.sqrt(level * (1 - level))) if self.by_level else alpha + 0 * level

    def along(self, levels: Floats, alphas: Floats | None = None) -> Floats:
        """Return the ``(q, p)`` penalties at several levels, perhaps each with its own alpha."""
        with np.errstate(over="ignore"):
            sizes = self._size(levels, self.alpha if alphas is None else alphas)
            return sizes[:, None] * self.factors

    def with_alpha(self, alpha: float) -> "Penalty":
        return replace(self, alpha=float(alpha))


NO_PENALTY = Penalty(0.0, np.empty(0))
