"""The checks behind `diagnose`: one function for each way in which data strains the theory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._utils.blocks import linear_values
from ..._utils.messages import listing
from ..._utils.typing import Floats
from ..core.geometry import lengths, square_root
from ..core.law import norms
from ..core.sample import Sample
from ..core.sparsity import raw_sparsity, sparsities
from ..core.targets import aliasing_advice
from .cautions import is_far_tail


@dataclass(frozen=True)
class Finding:
    """One strain on the conditions.

    Attributes
    ----------
    topic : str
        "penalty", "aliasing", "conditioning", "leverage", "rare dummy", "ties", "tails",
        "crossings" or "floored sparsities".
    problem : str
        What was found, with figures.
    advice : str
        What to do or to use instead.
    """

    topic: str
    problem: str
    advice: str


def _penalty(sample: Sample, levels: Floats) -> Iterator[Finding]:
    if sample.penalty:
        yield Finding(
            "penalty",
            f"The fit is penalised (alpha={sample.penalty:g}), so its coefficients are biased.",
            "No interval method applies. Refit with alpha=0 for inference.",
        )


def _aliasing(sample: Sample, levels: Floats) -> Iterator[Finding]:
    if len(places := np.flatnonzero(sample.aliased)):
        names = listing([sample.names[j] for j in places])
        yield Finding(
            "aliasing",
            f"These columns are combinations of earlier ones, and were dropped: {names}.",
            f"Predictions are unaffected. {aliasing_advice(sample, places)}",
        )


def _conditioning(sample: Sample, levels: Floats) -> Iterator[Finding]:
    geometry, constant = sample.geometry, sample.constant
    is_slope = geometry.mixing.any(axis=1) & (True if constant is None else constant == 0)
    if len(kept := np.flatnonzero(is_slope)) < 2:
        return
    errors, inflation = (
        norms(geometry.mixing[kept] @ square_root(geometry.bread)),
        np.empty(len(kept)),
    )
    for place, j in enumerate(kept):
        column = sample.column(int(j)) * errors[place]
        inflation[place] = (
            sample.weight @ (column - sample.mean(column) * (constant is not None)) ** 2
        )
    if inflation.max() > 100:
        names = listing([sample.names[j] for j in kept[inflation > 100]])
        yield Finding(
            "conditioning",
            f"These columns are nearly collinear, with variance inflation factors up to "
            f"{inflation.max():,.0f}: {names}.",
            "Their separate intervals are valid but wide. Use contrast= or at= for what the data "
            "does determine, or drop a column.",
        )


def _leverage(sample: Sample, levels: Floats) -> Iterator[Finding]:
    geometry = sample.geometry
    hat = lengths(geometry.z, square_root(geometry.bread)) ** 2
    hat = hat if sample.is_frequency else hat * sample.weight
    mean = len(geometry.bread) / (sample.n if sample.is_frequency else len(hat))
    high = hat > min(max(0.1, 5 * mean), 0.5)
    if high.any():
        yield Finding(
            "leverage",
            f"{high.sum()} row(s) have high leverage, up to {hat.max():.2f} against a mean of "
            f"{mean:.2g}. The theory assumes that no row matters by itself.",
            "Take logarithms of skewed columns, or compare with method='xy'.",
        )


def _dummies(sample: Sample) -> Iterator[tuple[int, float]]:
    """Yield the place of each column that has two values, and the weight of the rows with one."""
    if sparse.issparse(sample.X):
        columns = sample.X.tocsc()
        marked = (columns != 0).T @ sample.weight
        for j, values in enumerate(np.split(columns.data, columns.indptr[1:-1])):
            if 0 < len(values) < len(sample.y) and (values == values[0]).all():
                yield j + sample.intercept, marked[j]
        return
    for j, column in enumerate(sample.X.T, start=int(sample.intercept)):
        is_top = column == column.max()
        if not is_top.all() and (is_top | (column == column.min())).all():
            yield j, sample.weight[is_top].sum()


def _rare_dummies(sample: Sample, levels: Floats) -> Iterator[Finding]:
    share, counts = np.minimum(levels, 1 - levels), {}
    for j, marked in _dummies(sample):
        rare = min(marked, sample.n - marked)
        if rare * share.min() < 10 and rare < sample.n / 4:
            counts[sample.names[j]] = rare
    if counts:
        fewest = min(counts.values())
        yield Finding(
            "rare dummy",
            f"These dummies mark so few rows that under 10 are expected beyond level "
            f"{listing(levels[fewest * share < 10])}: {listing(list(counts))} (the rarest has "
            f"{fewest:.0f} rows). If those rows are noisier than the rest, its interval is short.",
            "Merge rare categories or stay nearer the median. No other method does better.",
        )


def _ties(sample: Sample, levels: Floats) -> Iterator[Finding]:
    _, place = np.unique(sample.y, return_inverse=True)
    totals = np.bincount(place, sample.weight)[np.bincount(place) > 1]
    on_fit = np.array([sample.weight[sample.residuals(b) == 0].sum() for b in sample.fit(levels)])
    largest = max(totals.max(initial=0.0), on_fit.max() - sample.rank)
    if largest > max(0.05 * sample.n, 5):
        yield Finding(
            "ties",
            f"Up to {largest / sample.n:.0%} of the rows share one value of y or lie on one fit. "
            "The theory needs a continuous response, and near such an atom no method is valid.",
            "Jitter a discrete response with uniform noise as wide as its step, or use levels "
            "away from the atom.",
        )


def _tails(sample: Sample, levels: Floats) -> Iterator[Finding]:
    far = levels[is_far_tail(sample, levels)]
    if len(far):
        yield Finding(
            "tails",
            f"At level {listing(far)}, as few as {sample.n * np.minimum(far, 1 - far).min():.1f} "
            f"rows are expected beyond the fit, for {sample.rank} coefficients. Its law is not "
            "near normal.",
            "Use a level nearer 0.5. method='rank' at least shows when an end is unbounded.",
        )


def _crossings(sample: Sample, levels: Floats) -> Iterator[Finding]:
    # Neighbouring grid levels cross by chance. Quartiles should not.
    fits = sample.fit(np.array([0.125, 0.25, 0.5, 0.75, 0.875]))
    rounding = linear_values(abs(sample.X), 1e-12 * np.abs(fits).max(axis=0), sample.intercept)
    falls = [sample.fitted(rise) < -rounding for rise in np.diff(fits, axis=0)]
    crossed = sample.weight @ np.any(falls, axis=0)
    if crossed > 0.01 * sample.n + 2 * sample.rank**2 / np.sqrt(sample.n):
        yield Finding(
            "crossings",
            f"The fits at 1/8, 1/4, 1/2, 3/4 and 7/8 cross at {crossed / sample.n:.1%} of the "
            "rows. The quantiles may not be linear in these columns, or rows are too few.",
            "predict repairs crossings. Add splines or interactions. The default interval holds "
            "for the best line anyway; method='sandwich', 'nid' and 'iid' do not.",
        )


def _floored(sample: Sample, levels: Floats) -> Iterator[Finding]:
    if sample.focus is not None:  # This floor needs every coefficient; the default does not.
        return
    shares = np.zeros(len(levels))
    for j, estimate in enumerate(sparsities(sample, levels)):
        raw = raw_sparsity(sample, estimate.quotient)
        shares[j] = sample.weight @ ~(raw > estimate.floor(sample.geometry.z)) / sample.n
    if shares.max() > 0.1:
        yield Finding(
            "floored sparsities",
            f"At level {listing(levels[shares > 0.1])}, the sparsity is within half its standard "
            f"error of zero for up to {shares.max():.0%} of the rows, so the floor decides it.",
            "Raise bandwidth_constant, or keep to the default method, which leans on it less.",
        )


CHECKS: list[Callable[[Sample, Floats], Iterator[Finding]]] = [
    _penalty,
    _aliasing,
    _conditioning,
    _leverage,
    _rare_dummies,
    _ties,
    _tails,
    _crossings,
    _floored,
]
