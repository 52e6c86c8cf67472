"""The map between the units of y and those that the regressor was fitted in."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._utils.typing import Floats


@dataclass(frozen=True)
class OneOutput:
    """A transformer of ``count`` outputs, as one of the output at ``place`` alone."""

    transformer: Any
    place: int
    count: int

    def _through(self, method: str, column: Floats) -> Floats:
        function, table = getattr(self.transformer, method), column.repeat(self.count, axis=1)
        values = np.asarray(function(table))[:, self.place]
        # Other rows' values in the other columns must change nothing.
        mixed = np.where(np.arange(self.count) == self.place, table, table[::-1])
        if not np.allclose(np.asarray(function(mixed))[:, self.place], values, equal_nan=True):
            raise ValueError(
                "The target's transformation mixes the outputs, so quantiles cannot follow it."
            )
        return values

    def transform(self, column: Floats) -> Floats:
        return self._through("transform", column)

    def inverse_transform(self, column: Floats) -> Floats:
        return self._through("inverse_transform", column)


@dataclass(frozen=True)
class ResponseMap:
    """The fitted ``transformers`` of a target, outermost first.

    ``core`` is an interval within the range of the transformed training responses.
    """

    transformers: list[Any]
    core: Floats

    def forward(self, y: Floats) -> Floats:
        with np.errstate(all="ignore"):
            for transformer in self.transformers:
                y = np.asarray(transformer.transform(y.reshape(-1, 1)), dtype=float).ravel()
        return y

    def _inverse(self, values: Floats) -> Floats:
        flat = values.ravel()
        with np.errstate(all="ignore"):
            for transformer in self.transformers[::-1]:
                is_finite, flat = np.isfinite(flat), flat.copy()
                if is_finite.any():
                    mapped = transformer.inverse_transform(flat[is_finite, None])
                    flat[is_finite] = np.asarray(mapped, dtype=float).ravel()
        return flat.reshape(values.shape)

    @cached_property
    def sign(self) -> float:
        """1 for an increasing map, and -1 for a decreasing one, which turns τ into 1 - τ."""
        steps = np.diff(self._inverse(np.linspace(self.core[0], self.core[1], 65)))
        if not ((steps >= 0).all() or (steps <= 0).all()):
            raise ValueError(
                "The target's transformation is not monotone over the training responses, so "
                "quantiles do not pass through it."
            )
        return -1.0 if steps.sum() < 0 else 1.0

    def back(self, values: Floats) -> Floats:
        """Return fitted values in the units of y.

        An extreme quantile can leave the map's domain, as one below zero does for a square root.
        It then stops at the edge of ``core``.
        """
        inside = np.clip(values, self.core[0], self.core[1])
        edge = self._inverse(self.core)[1 * (values > inside)]
        mapped = self._inverse(values)
        moves = self.sign * np.sign(values - inside) * (mapped - edge)
        is_outward = (values == inside) | (moves >= 0)
        return np.where(np.isfinite(mapped) & is_outward, mapped, edge)
