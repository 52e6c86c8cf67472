"""Quantile slopes by moments (Machado and Santos Silva 2019), with a split-panel jackknife.

The model is y = a + x'β + (d + x'γ) u, in which each unit has its own a and d. The slope at a level
is then β + q γ, where q is that quantile of u. Least squares gives β, and then γ from the sizes of
its residuals. Twice each of the three, less its mean on two halves of each unit's periods, has no
bias of the order 1 / periods (Dhaene and Jochmans 2015).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._inference.core.dependence import Clusters
from ..._inference.core.geometry import short_root
from ..._inference.core.sample import Sample
from ..._inference.results.cautions import FEW_ROWS, Caution, few_units
from ..._solver import Problem, choose, prepare_sparse, solve
from ..._utils.blocks import linear_values, unit_rows
from ..._utils.messages import listing
from ..._utils.parallel import generator
from ..._utils.typing import Floats, Ints, Mask

FEWEST_ROWS = 4  # of a unit, so that each half has a residual
ENOUGH_PERIODS = 7.5  # on average. With fewer, the jackknife can leave much of the bias.
NOT_POSITIVE = 0.01  # of the fitted scales, which chance alone seldom reaches


class Moments(NamedTuple):
    """The slopes β and γ and the quantiles of u, each followed by the units' parts in it."""

    location: Floats
    of_location: Floats
    spread: Floats
    of_spread: Floats
    quantile: Floats
    of_quantile: Floats

    def corrected(self, *halves: "Moments") -> "Moments":
        return Moments(*(2 * own - (a + b) / 2 for own, a, b in zip(self, *halves, strict=True)))

    def slopes(self) -> tuple[Floats, Floats]:
        """Return the ``(q, r)`` slopes, and each unit's ``(q, r, units)`` part in their error."""
        parts = self.of_location + self.quantile[:, None, None] * self.of_spread
        parts += self.spread[:, None] * self.of_quantile[:, None]
        return self.location + np.outer(self.quantile, self.spread), parts


def _moments(
    sample: Sample, rows: Mask, units: Ints, places: Ints, levels: Floats
) -> tuple[Moments, Floats]:
    """Also return the rows' scales. A slope is NaN if these rows cannot tell it from the others."""
    X, y, weight = sparse.csr_array(sample.X[rows]), sample.y[rows], sample.weight[rows]
    design = prepare_sparse(Problem(X, y, weight, sample.intercept))

    def regress(values: Floats) -> tuple[Floats, Floats]:
        beta = design.least_squares(values)
        return beta, linear_values(X, beta, sample.intercept)

    rng, codes = generator(0, 8), units[rows]
    effects = rng.uniform(1, 2, units.max() + 1)[codes]
    if np.abs(regress(effects)[1] - effects).max() > 1e-6:
        raise ValueError(
            "short_panel needs a model with a dummy for each unit of groups, as C(unit) gives in a "
            "formula. This model lacks some."
        )
    location, fitted = regress(y := y - np.median(y))
    residual = y - fitted
    if np.abs(residual).max() <= 1e-10 * np.abs(y).max():
        raise ValueError(
            "The columns fit y exactly, at least in a half of the rows: it has no spread."
        )
    is_above = residual >= 0
    sizes = 2 * residual * (is_above - np.average(is_above, weights=weight))
    spread, scales = regress(sizes)

    h = sample.bandwidth.capped(levels, len(y))
    ratios = choose(Problem(scales[:, None], residual, weight, intercept=False))
    below, q, above = solve(ratios, np.r_[levels - h, levels, levels + h]).beta.reshape(3, -1)
    functionals = design.functionals(unit_rows(places, len(location)).T)
    influence = weight[:, None] * design.influences(weight, functionals)
    totals = sparse.csr_array(
        (np.ones(len(y)), (codes, np.arange(len(y)))), (units.max() + 1, len(y))
    )
    of_location, of_spread = (totals @ (influence * e[:, None]) for e in (residual, sizes - scales))
    scores = (weight * scales)[:, None] * (levels - (residual[:, None] < np.outer(scales, q)))
    of_q = totals @ scores * (above - below) / (2 * h) / (weight @ np.abs(scales))

    null = rng.uniform(1, 2, len(location)) * ~design.kept / design.scale
    null -= regress(linear_values(X, null, sample.intercept))[0]
    is_open = np.abs(null * design.scale)[places] > 1e-7
    location = np.where(is_open, np.nan, location[places])
    return Moments(location, of_location.T, spread[places], of_spread.T, q, of_q.T), scales


def _check_units(sample: Sample, units: Ints, is_early: Mask, places: Ints) -> None:
    """Refuse the columns that the halves or the clusters cannot serve, since one unit has them."""
    X = sparse.csc_array(sample.X)
    counts = np.diff(X.indptr)

    def is_within(labels: Ints | Mask) -> Mask:
        values, starts = np.append(labels[X.indices], 0), X.indptr[:-1]
        steps = np.append(0, np.cumsum(np.diff(values) != 0))
        return (counts > 0) & (steps[starts] == steps[np.maximum(X.indptr[1:] - 1, 0)])

    is_own = is_within(units)
    if len(asked := places[is_own[places - sample.intercept]]):
        raise ValueError(
            f"{listing([sample.names[j] for j in asked])} is zero in all units but one, so "
            "short_panel can give it no error. Ask for slopes that the units share."
        )
    if counts[is_own & is_within(is_early) & (counts >= FEWEST_ROWS)].sum() > len(units) / 4:
        raise ValueError(
            "The model's dummies are finer than groups, so the halves of a group do not split "
            "their rows. Pass the dummies' own units as groups, or the periods as time."
        )


def _cautions(marked: Mask, periods: float, share: float, beyond: Floats) -> list[Caution]:
    problems: list[tuple[Mask | bool, str, str, str]] = [
        (
            beyond[:, None] < FEW_ROWS,
            "Too few rows lie beyond this level.",
            f"As few as {beyond.min():.1f} rows are expected beyond a level, so do not trust it.",
            "Ask for a level nearer 0.5.",
        ),
        (
            periods < ENOUGH_PERIODS,
            "The panel is too short for the jackknife, so some bias is left.",
            f"The units have {periods:.1f} rows on average, which is too few periods: the "
            "jackknife removes the bias from about eight on.",
            "Do not trust the slopes away from the median.",
        ),
        (
            share > NOT_POSITIVE,
            "Some fitted scales are not positive, so the model of the spread does not hold.",
            f"{share:.1%} of the fitted scales are not positive, so the spread of y is not linear "
            "in the columns, or the units have too few rows.",
            "Try the logarithm of y, or of skewed columns.",
        ),
    ]
    return [Caution("short panel", marked & applies, *texts) for applies, *texts in problems]


class PanelSlopes(NamedTuple):
    slopes: Floats
    root: Floats
    cautions: list[Caution]
    remarks: list[str]
    clusters: Clusters


def panel_slopes(
    sample: Sample, units: Ints, times: Ints, places: Ints, levels: Floats
) -> PanelSlopes:
    counts, order = np.bincount(units), np.lexsort([times, units])
    ranks = np.empty(len(units), dtype=np.int64)
    ranks[order] = np.arange(len(units)) - (np.cumsum(counts) - counts).repeat(counts)
    is_used, remarks = counts[units] >= FEWEST_ROWS, []
    if np.count_nonzero(counts >= FEWEST_ROWS) < 2:
        raise ValueError(
            f"There are too few periods: short_panel needs units with at least {FEWEST_ROWS} rows, "
            "and holds from about eight."
        )
    if short := np.count_nonzero(counts < FEWEST_ROWS):
        remarks.append(f"{short:,} unit(s) with under {FEWEST_ROWS} rows are left out.")
    # With an odd number of rows, every other unit gives its middle one to the first half.
    is_early = 2 * ranks + units % 2 < counts[units]
    _check_units(sample, units, is_early, places)
    whole, scales = _moments(sample, is_used, units, places, levels)
    slopes, parts = whole.slopes()
    slopes[:] = np.nan
    for is_first in is_early, (ranks + units) % 2 == 0:
        if not (is_open := np.isnan(slopes[0]) & ~np.isnan(whole.location)).any():
            break
        halves = (
            _moments(sample, is_used & h, units, places, levels) for h in (is_first, ~is_first)
        )
        found = whole.corrected(*(half for half, _ in halves)).slopes()
        slopes[:, is_open], parts[:, is_open] = (each[:, is_open] for each in found)
        if np.isnan(slopes[0, is_open]).any():
            remarks.append(
                "A slope that the early or the late periods alone cannot fix is corrected on odd "
                "and even periods, which assumes no serial dependence."
            )
    clusters = Clusters(np.unique(units[is_used], return_inverse=True)[1])
    root = short_root(parts.reshape(slopes.size, -1) * np.sqrt(clusters.allowance))
    is_known, share = ~np.isnan(slopes), float(np.mean(scales < -1e-9 * scales.max()))
    beyond = sample.n * np.minimum(levels, 1 - levels)
    cautions = _cautions(is_known, is_used.sum() / clusters.count, share, beyond)
    cautions += few_units(clusters, is_known)
    remarks += [f"{share:.2%} of the fitted scales are not positive."] * (0 < share <= NOT_POSITIVE)
    unknown = Caution(
        "aliasing",
        ~is_known,
        "The data cannot tell this slope from the effects.",
        "A slope is NaN, since the effects or other columns absorb it, at least in half the rows.",
        "Ask for columns that vary within units.",
    )
    root = root.reshape(*slopes.shape, -1)
    return PanelSlopes(slopes, root, [*cautions, unknown], list(dict.fromkeys(remarks)), clusters)
