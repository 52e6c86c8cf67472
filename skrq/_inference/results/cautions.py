"""The warnings that come with an interval or test: what cannot be trusted, and what to do.

Masks are ``(q, r)``, over levels and targets. Each result gets the first warning that fits it.
"""

import numpy as np

from ..._utils.messages import listing, warn
from ..._utils.typing import Floats, Mask
from ..core.dependence import Dependence, Lags
from ..core.law import Law
from ..core.sample import Sample
from ..core.support import effective_counts, influences
from ..core.targets import Targets
from ..core.ties import Ties
from ..methods.table import Request

# The limits below are measured by benchmarks/hard_cases.py.
FEW_ROWS = 5  # expected beyond a level, in the sample
THIN = 4.0  # and among the rows that one target rests on
FEW_CLUSTERS, FEW_BLOCKS = 20, 10
FEW_OWN_CLUSTERS = 6.0  # that one target rests on
COARSE = 2.0  # an atom's share of the rows, in standard errors of the share below the fit
LEAST_GAP = 0.25  # in the log ratio of two standard errors, however many the rows


def warn_wide_alpha(alpha: float) -> None:
    if alpha > 0.5:
        warn(
            f"alpha={alpha:g} is the error rate, so these are {100 * (1 - alpha):g}% intervals. "
            f"For {100 * alpha:g}%, pass alpha={1 - alpha:g}; a level goes in quantiles=."
        )


def warn_no_spread(levels: Floats) -> None:
    if len(levels):
        warn(
            f"At level {listing(levels)} there is no spread to estimate the sparsity from, so "
            "the result is NaN: ties in y, an exact fit or too few rows leave the fit the same "
            "at nearby levels. Try a larger bandwidth_constant, or jitter a discrete response."
        )


def _beyond(levels: Floats) -> Floats:
    return np.minimum(levels, 1 - levels)


def is_far_tail(sample: Sample, levels: Floats) -> Mask:
    """Mark levels with so few rows beyond them that the fit's law is an extreme-value one."""
    return sample.n * _beyond(levels) < max(FEW_ROWS, sample.rank) * (1 - 1e-9)


def warn_far_tail(sample: Sample, levels: Floats) -> None:
    far, needed = levels[is_far_tail(sample, levels)], max(FEW_ROWS, sample.rank)
    if not len(far):
        return
    if _beyond(far).max() >= 0.25 or sample.n < 2 * needed:
        warn(
            f"{sample.n:.0f} rows are too few for the normal approximation with {sample.rank} "
            f"coefficient(s): at level {listing(far)} it needs {needed} on each side of the fit. "
            "Do not trust the interval; use more rows or fewer columns."
        )
    else:
        warn(
            f"Level {listing(far)} is too far in the tail for the normal approximation: "
            f"of {sample.n:.0f} rows, fewer than {needed} are expected beyond it. "
            "Do not trust the interval; use a level nearer 0.5."
        )


def _subject(sample: Sample, levels: Floats, targets: Targets, marked: Mask) -> str:
    names = targets.describe(sample, marked)
    return f"At level {listing(levels[marked.any(axis=1)])}, do not trust inference on {names}"


def _few_units(sample: Sample, targets: Targets, dependence: Dependence, wanted: Mask) -> Mask:
    count = dependence.count
    if isinstance(dependence, Lags):
        if count >= FEW_BLOCKS:
            return np.zeros_like(wanted)
        warn(
            f"With {dependence}, the rows make only {count:.0f} independent blocks, so intervals "
            "are likely to be too short. Use a longer series, or model its persistence."
        )
        return wanted
    if count < FEW_CLUSTERS:
        warn(f"With only {count} clusters, clustered intervals are likely to be too short.")
        return wanted
    whitened = targets.matrix @ sample.geometry.mixing
    own = effective_counts(sample, whitened, FEW_OWN_CLUSTERS, dependence)
    marked = wanted & (own < FEW_OWN_CLUSTERS)
    if marked.any():
        crowded = f"There are {sample.rank} coefficients for {count} clusters. "
        warn(
            f"{crowded if sample.rank >= count else ''}Do not trust clustered inference on "
            f"{targets.describe(sample, marked)}: each rests on fewer than "
            f"{FEW_OWN_CLUSTERS:g} of the clusters, as a cluster's own dummy does. Ask for the "
            "other coefficients alone, with contrast=."
        )
    return marked


def _coarse(sample: Sample, level: float, ties: Ties, whitened: Floats) -> Mask:
    """Mark the targets for which the atom is large beside the sampling error of a level."""
    if ties.atom is None:
        return np.zeros(len(whitened), dtype=bool)
    directions, n = influences(sample, whitened), sample.copies.sum()
    share = np.sum(directions @ ties.atom * directions, axis=1)
    deviation = np.sqrt(level * (1 - level))
    is_general = (ties.excess > COARSE * deviation * np.sqrt(n)) & (share > ties.excess / n / 4)
    # A target's own rows may be tied although the rest are not. A few are on the fit anyway.
    counts = effective_counts(sample, whitened, np.where(share > 0.1, np.inf, 0.0))
    is_own = share > np.maximum(3 / counts + COARSE * deviation / np.sqrt(counts), 0.1)
    return is_general | is_own & (ties.excess > sample.rank)


def _discrete(
    sample: Sample, levels: Floats, ties: list[Ties], targets: Targets, wanted: Mask
) -> Mask:
    if not any(each.excess for each in ties):
        return np.zeros_like(wanted)
    whitened = targets.matrix @ sample.geometry.mixing
    marked = wanted & [_coarse(sample, *pair, whitened) for pair in zip(levels, ties, strict=True)]
    if marked.any():
        most = max(each.excess for each, row in zip(ties, marked, strict=True) if row.any())
        warn(
            f"{_subject(sample, levels, targets, marked)}: y has ties, with up to "
            f"{most + sample.rank:.0f} rows on one fit, so the estimate moves in jumps and is not "
            "near normal. For counts or ratings, add uniform noise as wide as their step to y."
        )
    return marked


def _thin(sample: Sample, levels: Floats, targets: Targets, wanted: Mask) -> Mask:
    needed = np.max(wanted * (THIN / np.maximum(_beyond(levels), 1e-100))[:, None], axis=0)
    counts = effective_counts(sample, targets.matrix @ sample.geometry.mixing, needed)
    marked = wanted & (np.outer(_beyond(levels), counts) < THIN)
    if marked.any():
        fewest = counts[marked.any(axis=0)].min()
        warn(
            f"{_subject(sample, levels, targets, marked)}: each rests on so few rows (in effect "
            f"{fewest:.0f} at the least) that under {THIN:g} are expected beyond the level. Merge "
            "small groups, use fewer terms or a level nearer 0.5, or ask for other targets."
        )
    return marked


def has_rows_for(sample: Sample, level: float, targets: Targets) -> bool:
    """Say whether a level is neither far in the tail, nor thin for any target."""
    needed, sample = THIN / min(level, 1 - level), sample.focused(targets.matrix)
    counts = effective_counts(sample, targets.matrix @ sample.geometry.mixing, needed)
    is_thin = (counts < needed) & ~targets.is_empty(sample)
    return not (is_far_tail(sample, np.array([level])).any() or is_thin.any())


def caution(
    sample: Sample,
    levels: Floats,
    ties: list[Ties],
    targets: Targets,
    request: Request,
    wanted: Mask,
) -> Mask:
    """Warn about the ``wanted`` results, and return those that drew no warning.

    Levels in the far tail are left to `warn_far_tail`, which holds for undefined results too.
    """
    wanted = wanted & ~is_far_tail(sample, levels)[:, None] & ~targets.is_empty(sample)
    wanted &= ~_discrete(sample, levels, ties, targets, wanted)
    if request.dependence:
        wanted &= ~_few_units(sample, targets, request.dependence, wanted)
    return wanted & ~_thin(sample, levels, targets, wanted)


def _contradicted(
    sample: Sample, law: Law, targets: Targets, request: Request, wanted: Mask
) -> None:
    own, other = law.errors(targets.matrix), law.errors(targets.matrix, law.second_opinion)
    ratio = np.divide(own, other, out=np.ones_like(own), where=wanted & (own > 0) & (other > 0))
    gap, window = np.abs(np.log(ratio)), 2 * sample.bandwidth.capped(law.levels, sample.n)
    needed = (request.method.tolerance / np.maximum(gap, LEAST_GAP)) ** 2 / np.maximum(
        window, 1e-100
    )[:, None]
    marked = (gap > LEAST_GAP) & (needed < sample.n)
    if marked.any():
        most = np.max(needed * marked, axis=0)
        marked &= effective_counts(sample, targets.matrix @ law.mixing, most) >= needed
    if marked.any():
        warn(
            f"{_subject(sample, law.levels, targets, marked)} from method={request.name!r}. It "
            f"assumes {request.method.assumes}, and the data contradict that: its standard error "
            f"is {ratio[marked][gap[marked].argmax()]:.2g} times that of method='robust'. Use that."
        )


def caution_law(sample: Sample, law: Law, targets: Targets, request: Request, wanted: Mask) -> None:
    """Give the warnings of `caution`, and one if the data contradict the method."""
    wanted = caution(sample, law.levels, law.ties, targets, request, wanted)
    if law.second_opinion is not None:
        _contradicted(sample, law, targets, request, wanted)
