"""The first pass: totals of every partition, and a sample of rows that stands for them all."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._utils.parallel import generator
from ..._utils.typing import Floats, Ints, Mask
from ..columns import invert_upper, shorten, triangle
from ..dense.design import Design, place_jitter
from ..dense.preparation import build_table, prepare, second_tiebreak
from ..dense.rows import WEIGHT
from ..penalty import Penalty
from ..problem import Problem

SURVEY_ROWS = 10.0  # rows in the sample, over the root of rows × columns
PARTITION_ROWS = 60  # rows from each partition for each column, so that none is missed


class Gathered(NamedTuple):
    """Some rows with positive weight, and their ``numbers``, which tell all rows apart."""

    X: Floats
    y: Floats
    weight: Floats
    numbers: Ints

    def take(self, places: Any) -> "Gathered":
        return Gathered(*(field[places] for field in self))


def stack(parts: list[Gathered]) -> Gathered:
    return Gathered(*map(np.concatenate, zip(*parts, strict=True)))


class Partitions(Protocol):
    """Rows in parts that can be read again and again."""

    @property
    def count(self) -> int:
        """The number of parts."""

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Make one pass: return ``function(rows, *arguments)`` for each part that has rows."""


class Totals(NamedTuple):
    """``sums`` are of w, w² and w (X - ``low``), where w is a weight over the ``largest``.

    ``sizes`` are the sums of w |X|.
    """

    n: int
    smallest: float
    largest: float
    sums: Floats
    low: Floats
    high: Floats
    sizes: Floats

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
    n, smallest = sum(p.n for p in parts), min(p.smallest for p in parts)
    sizes = np.sum([p.sizes * (p.largest / largest) for p in parts], axis=0)
    return Totals(n, smallest, largest, sums, low, high, sizes)


def _look(rows: Gathered, count: int, intercept: bool) -> tuple[Totals, Gathered, Floats]:
    """Return a partition's totals, a sample of it, and each sampled row's chance.

    Half the sample goes by leverage, so it holds the few rows of a rare column. Heavy rows are
    likelier too.
    """
    X, y, (n, p) = rows.X, rows.y, rows.X.shape
    share, low, high = rows.weight / rows.weight.max(), X.min(axis=0), X.max(axis=0)
    sums = np.r_[share.sum(), share @ share, np.einsum("i,ij->j", share, X - low)]
    sizes = Problem(X, y, share, False).sizes
    ends = np.r_[low, y.min()], np.r_[high, y.max()]
    totals = Totals(n, rows.weight.min(), rows.weight.max(), sums, *ends, sizes)

    size = max(SURVEY_ROWS * np.sqrt((p + 1) * n / count), PARTITION_ROWS * (p + 1))
    leverage = prepare(Problem(X, y, None, intercept)).length ** 2 if size < n else np.ones(n)
    leverage = np.minimum(leverage, n)  # or one outlier would crowd out all the lesser ones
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
        self, rows: Gathered, factors: Floats | float = 1.0, penalised: bool = False
    ) -> Design:
        weight, penalty = rows.weight * factors / self.unit, self.penalty if penalised else None
        design = build_table(self.design, rows.X, rows.y, weight, penalty)
        place_jitter(design.rows, rows.numbers)
        return design


@dataclass(frozen=True, eq=False, kw_only=True)
class _Sampled(Problem):
    """A sample may miss an outlier, whose rounding is in the scores all the same."""

    all_sizes: Floats

    @cached_property
    def sizes(self) -> Floats:
        return self.all_sizes


@dataclass(frozen=True)
class Survey:
    """Partitions, their totals, and a ``sample`` in which each row has its ``chance``."""

    partitions: Partitions
    totals: Totals
    sample: Gathered
    chance: Floats

    def problem(self, intercept: bool, penalty: Penalty) -> Problem:
        """Return the problem on the sample, in which each row weighs for all that it stands for."""
        weight = self.sample.weight / self.totals.largest / self.chance
        sizes = np.append(self.totals.sums[: int(intercept)], self.totals.sizes) / weight.max()
        return _Sampled(self.sample.X, self.sample.y, weight, intercept, penalty, all_sizes=sizes)


def frame_of(
    survey: Survey, problem: Problem, kept: Mask | None = None, by_largest: bool = False
) -> Frame:
    """Standardise and drop columns on the sample, and whiten as for the rows that it stands for."""
    totals, chance, weight = survey.totals, survey.chance, problem.weight
    assert weight is not None
    rough = prepare(problem, 1, kept, by_largest)
    first, (n, rank) = int(problem.intercept), (rough.n, rough.rank)
    penalties = None
    if problem.penalty:  # The sample's are for its own total weight, and in units of its largest.
        scale = totals.sums[0] / weight.sum() * weight.max()
        penalties = rough.rows[WEIGHT, n:] / rough.length[n:] * scale
    counts = np.ones(len(rough.length))
    is_uneven = totals.smallest < 1e-6 * totals.largest
    counts[:n] = (np.maximum(weight * chance, 1e-14) if is_uneven else 1) / chance
    factor = rough.factor
    if rank:
        z = shorten(rough.rows[:rank] * rough.length)
        factor = triangle([z * np.sqrt(counts / counts.sum())], rank) @ factor
    none = np.empty(0)
    design = replace(rough, X=none, y=none, rows=none, length=none)
    design = replace(design, factor=factor, tiebreaks=np.empty((2, rank)))

    # The tie rule takes the mean row and the ranges of all the rows.
    centre, scale = design.centre[first:], design.scale[first:]
    ends = totals.low[:-1], totals.high[:-1]
    low, high = (np.r_[[1.0] * first, (end - centre) / scale] for end in ends)
    mean = low + np.r_[[0.0] * first, totals.sums[2:] / totals.sums[0] / scale]
    design.tiebreaks[0] = invert_upper(factor).T @ mean[design.kept] / np.sqrt(max(rank, 1))
    design.tiebreaks[1] = second_tiebreak(design, low, high)
    return Frame(design, totals.largest, penalties)


def survey(partitions: Partitions, intercept: bool) -> Survey:
    """Read the partitions once."""
    found = partitions.map(_look, partitions.count, intercept)
    if not found:
        raise ValueError("No partition has a row with a positive weight: there is nothing to fit.")
    each_totals, samples, chances = zip(*found, strict=True)
    totals = _add(list(each_totals))
    return Survey(partitions, totals, stack(list(samples)), np.concatenate(chances))
