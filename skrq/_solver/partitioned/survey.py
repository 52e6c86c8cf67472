"""The first pass: totals of every partition, and a sample of rows that stands for them all."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._utils.parallel import generator
from ..._utils.typing import Floats, Ints
from ..columns import invert_upper, shorten, triangle
from ..dense.design import Design, place_jitter
from ..dense.preparation import prepare, second_tiebreak, tabulate
from ..dense.rows import WEIGHT

SAMPLE = 10.0  # rows in the sample, over the root of rows × columns
LEAST = 60  # rows from each partition for each column, so that none is missed


class Rows(NamedTuple):
    """Some rows with positive weight, and their ``numbers``, which tell all rows apart."""

    X: Floats
    y: Floats
    weight: Floats
    numbers: Ints

    def take(self, places: Any) -> "Rows":
        return Rows(*(field[places] for field in self))


def stack(parts: list[Rows]) -> Rows:
    return Rows(*map(np.concatenate, zip(*parts, strict=True)))


class Partitions(Protocol):
    """Rows in parts that can be read again and again."""

    @property
    def count(self) -> int:
        """The number of parts."""

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Make one pass: return ``function(rows, *arguments)`` for each part that has rows."""


class Totals(NamedTuple):
    """``sums`` are of w, w² and w (X - ``low``), where w is a weight over the ``largest``."""

    n: int
    smallest: float
    largest: float
    sums: Floats
    low: Floats
    high: Floats

    def effective_size(self, is_frequency: bool) -> float:
        """Return the total of frequency weights, or Kish's effective size for sampling weights."""
        total, squares = self.sums[:2]
        return total * self.largest if is_frequency else total**2 / squares


def _add(parts: list[Totals]) -> Totals:
    largest, low = max(p.largest for p in parts), np.min([p.low for p in parts], axis=0)
    sums = np.zeros_like(parts[0].sums)
    for part in parts:
        share = part.largest / largest
        moved = part.sums[2:] + part.sums[0] * (part.low - low)[:-1]
        sums += share * np.r_[part.sums[0], share * part.sums[1], moved]
    high = np.max([p.high for p in parts], axis=0)
    return Totals(sum(p.n for p in parts), min(p.smallest for p in parts), largest, sums, low, high)


def _look(rows: Rows, count: int, intercept: bool) -> tuple[Totals, Rows, Floats]:
    """Return a partition's totals, a sample of it, and each sampled row's chance.

    Half the sample goes by leverage, so it holds the few rows of a rare column. Heavy rows are
    likelier too.
    """
    X, y, (n, p) = rows.X, rows.y, rows.X.shape
    share, low, high = rows.weight / rows.weight.max(), X.min(axis=0), X.max(axis=0)
    sums = np.r_[share.sum(), share @ share, np.einsum("i,ij->j", share, X - low)]
    totals = Totals(
        n, rows.weight.min(), rows.weight.max(), sums, np.r_[low, y.min()], np.r_[high, y.max()]
    )

    size = max(SAMPLE * np.sqrt((p + 1) * n / count), LEAST * (p + 1))
    leverage = prepare(X, y, intercept=intercept).length ** 2 if size < n else np.ones(n)
    parts = [np.full(n, 1 / n), leverage / leverage.sum(), share / share.sum()]
    chance = np.minimum(size * np.max(parts, axis=0) / (1 if size >= n else 1.3), 1.0)
    chosen = generator(int(rows.numbers[0]), 1).random(n) < chance
    return totals, rows.take(chosen), chance[chosen]


@dataclass(frozen=True)
class Frame:
    """The solver's coordinates, as a design without rows, and the unit of the weights."""

    design: Design
    unit: float
    penalty: Floats | None

    def tabulate(
        self, rows: Rows, factors: Floats | float = 1.0, penalised: bool = False
    ) -> Design:
        weight, penalty = rows.weight * factors / self.unit, self.penalty if penalised else None
        design = tabulate(self.design, rows.X, rows.y, weight, penalty)
        place_jitter(design.rows, rows.numbers)
        return design


@dataclass(frozen=True)
class PartitionedDesign:
    """Partitions, their totals, and a ``sample`` in which each row has its ``chance``."""

    partitions: Partitions
    totals: Totals
    sample: Rows
    chance: Floats
    frame: Frame

    @property
    def kept(self) -> Any:
        return self.frame.design.kept

    @property
    def y_scale(self) -> float:
        return self.frame.design.y_scale

    def mean_row(self) -> Floats:
        sums, low = self.totals.sums, self.totals.low[:-1]
        return np.append(np.ones(int(self.frame.design.intercept)), low + sums[2:] / sums[0])


def _frame(totals: Totals, sample: Rows, chance: Floats, intercept: bool, penalty: Floats) -> Frame:
    """Standardise and drop columns on the sample, and whiten as for the rows that it stands for."""
    weight = sample.weight / totals.largest / chance
    rough = prepare(sample.X, sample.y, weight, intercept=intercept, penalty=penalty)
    first, (n, rank) = int(intercept), (rough.n, rough.rank)
    penalties = None
    if (
        penalty.any()
    ):  # as the sample's, which are for its own total weight and in units of its largest
        scale = totals.sums[0] / weight.sum() * weight.max()
        penalties = rough.rows[WEIGHT, n:] / rough.length[n:] * scale
    counts = np.ones(len(rough.length))
    counts[:n] = (
        np.maximum(weight * chance, 1e-14) / chance
        if totals.smallest < 1e-6 * totals.largest
        else 1 / chance
    )
    factor = rough.factor
    if rank:
        z = shorten(rough.rows[:rank] * rough.length)
        factor = triangle([z * np.sqrt(counts / counts.sum())], rank) @ factor
    none = np.empty(0)
    design = replace(
        rough, X=none, y=none, rows=none, length=none, factor=factor, tiebreaks=np.empty((2, rank))
    )

    # The tie rule takes the mean row and the ranges of all the rows.
    centre, scale = design.centre[first:], design.scale[first:]
    low, high = (
        np.r_[[1.0] * first, (end[:-1] - centre) / scale] for end in (totals.low, totals.high)
    )
    mean = low + np.r_[[0.0] * first, totals.sums[2:] / totals.sums[0] / scale]
    design.tiebreaks[0] = invert_upper(factor).T @ mean[design.kept] / np.sqrt(max(rank, 1))
    design.tiebreaks[1] = second_tiebreak(design, low, high)
    return Frame(design, totals.largest, penalties)


def survey(partitions: Partitions, intercept: bool, penalty: Floats) -> PartitionedDesign:
    """Read the partitions once, and prepare to solve on them."""
    found = partitions.map(_look, partitions.count, intercept)
    if not found:
        raise ValueError("No partition has a row with a positive weight: there is nothing to fit.")
    each_totals, samples, chances = zip(*found, strict=True)
    totals, sample, chance = _add(list(each_totals)), stack(list(samples)), np.concatenate(chances)
    frame = _frame(totals, sample, chance, intercept, penalty)
    return PartitionedDesign(partitions, totals, sample, chance, frame)
