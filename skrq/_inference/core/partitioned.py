"""A sample that is held in partitions, and each of those as a sample of its own."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ..._solver import Partitioned, Rows
from ..._utils.blocks import design_rows
from ..._utils.typing import Floats
from .geometry import Geometry, lengths
from .sample import Sample


@dataclass(frozen=True, kw_only=True)
class PartitionedSample(Sample):
    """Its own rows are the design's sample, each standing for 1 / chance of the others.

    Those serve for what only steers an estimate or a warning: leverages, the windows' common scale
    and effective counts. Fits, and the sums of a sandwich, take passes over all the rows.
    """

    source: Partitioned

    @property
    def is_local(self) -> bool:
        return False

    @cached_property
    def n(self) -> float:
        return self.source.survey.totals.effective_size(self.is_frequency)

    @property
    def observations(self) -> float:
        return self.n if self.is_frequency else self.source.survey.totals.n

    @property
    def weight_unit(self) -> float:
        """What a given weight is divided by, for the weights to sum to ``n``."""
        return self.source.survey.totals.sums[0] * self.source.survey.totals.largest / self.n

    @cached_property
    def weight(self) -> Floats:
        return self.source.survey.sample.weight / self.weight_unit / self.source.survey.chance

    @cached_property
    def meat_weight(self) -> Floats:
        return self.weight if self.is_frequency else self.weight**2 * self.source.survey.chance

    @cached_property
    def copies(self) -> Floats:
        return self.weight if self.is_frequency else 1 / self.source.survey.chance

    def mean(self, values: Floats) -> float:
        return float(self.weight @ values / self.weight.sum())

    @cached_property
    def solver(self) -> Partitioned:
        return self.source

    @cached_property
    def mean_row(self) -> Floats:
        return self.source.mean_row()

    def sum_over_rows(self, function: Any, *arguments: Any) -> Any:
        return np.sum(self.each_partition(function, *arguments), axis=0)

    def each_partition(self, function: Any, *arguments: Any) -> list[Any]:
        """Return ``function(piece, *arguments)`` for each partition as a `Piece`, in one pass."""
        settings = {each.name: getattr(self, each.name) for each in fields(Sample)[3:]}
        settings["process"] = None  # like the rows, it stays here
        geometry = self.geometry
        settings["whole"] = _Whole(
            self.n,
            self.weight_unit,
            self.y_scale,
            self.mean_leverage,
            geometry.mixing,
            geometry.bread,
            geometry.meat,
        )
        return self.source.survey.partitions.map(_on_piece, settings, function, arguments)


@dataclass(frozen=True)
class _Whole:
    n: float
    weight_unit: float
    y_scale: float
    mean_leverage: float
    mixing: Floats
    bread: Floats
    meat: Floats


@dataclass(frozen=True, kw_only=True)
class Piece(Sample):
    """One partition's rows, with the size and the coordinates of the ``whole`` sample."""

    whole: _Whole

    @cached_property
    def n(self) -> float:
        return self.whole.n

    @cached_property
    def weight(self) -> Floats:
        assert self.given_weight is not None
        return self.given_weight / self.whole.weight_unit

    @property
    def y_scale(self) -> float:
        return self.whole.y_scale

    @cached_property
    def mean_leverage(self) -> float:
        return self.whole.mean_leverage

    @cached_property
    def geometry(self) -> Geometry:
        whole = self.whole
        z = design_rows(self.X, self.intercept) @ whole.mixing
        return Geometry(
            z, whole.mixing, whole.bread, whole.meat, lengths(z, whole.bread @ whole.meat) ** 2
        )


def _on_piece(rows: Rows, settings: dict[str, Any], function: Any, arguments: Any) -> Any:
    return function(Piece(rows.X, rows.y, rows.weight, **settings), *arguments)
