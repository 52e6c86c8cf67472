"""What cannot be trusted, and what to do: the one source of warnings, table marks and findings.

Masks are ``(q, r)``, over levels and targets. Each result gets the first caution on its error that
fits. The limits are measured by ``benchmarks/coverage/yardstick.py`` and
``coverage/hard_cases.py``.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.stats import skew

from ..._utils.messages import listing, warn
from ..._utils.typing import Floats, Mask
from ..core.dependence import Clusters, Dependence, Lags
from ..core.law import Law
from ..core.sample import Sample
from ..core.support import effective_counts, influences
from ..core.targets import Targets, aliasing_advice
from ..core.ties import Ties
from ..methods.robust import SHARP_BEND
from ..methods.table import Request
from .least_squares import panel_bias, unit_dummies

FEW_ROWS = 5  # expected beyond a level, in the sample
THIN = 4.0  # and among the rows that one target rests on
# The further out the level, the heavier the tail that a sandwich must allow for. It needs this
# many rows over the root of the share beyond the level, up to the most.
TAIL_ROWS, MOST_TAIL_ROWS = 1.25, 20.0
FEW_CLUSTERS, FEW_BLOCKS = 20, 10
FEW_OWN_CLUSTERS = 6.0  # that one target rests on
COARSE = 2.0  # an atom's share of the rows, in standard errors of the share below the fit
SKEWED = 2.0  # the skewness of an exponential column
RIVAL_BIAS = 0.5  # standard errors
LEAST_GAP = 0.25  # in the log ratio of two standard errors, however many the rows

_FEW_CLUSTERS_REASON = "The estimate rests on few clusters, so the error may be too small."
_USE_SHORT_PANEL = "For slopes beside fixed effects with few periods, use skrq.effects.short_panel."
_BLUR = "Jitter counts or ratings: add uniform noise as wide as their step to y."


@dataclass(frozen=True)
class Caution:
    """One reason to distrust the ``marked`` results.

    ``reason`` is a footnote for a reader of the table. ``problem`` and ``advice`` are for the
    programmer, and make up the warning.
    """

    topic: str
    marked: Mask
    reason: str
    problem: str
    advice: str

    def __str__(self) -> str:
        return f"{self.problem} {self.advice}"


def issued(cautions: Iterable[Caution]) -> list[Caution]:
    """Warn of those that mark any result, and return them."""
    found = [each for each in cautions if each.marked.any()]
    for each in found:
        warn(str(each))
    return found


def warn_wide_alpha(alpha: float) -> None:
    if alpha > 0.5:
        warn(
            f"alpha={alpha:g} is the error rate, so these are {100 * (1 - alpha):g}% intervals. "
            f"For {100 * alpha:g}%, pass alpha={1 - alpha:g}; a level goes in quantiles=."
        )


def no_spread(levels: Floats, marked: Mask) -> Caution:
    return Caution(
        "ties",
        marked,
        "Ties, an exact fit or too few rows leave no spread to estimate the error from.",
        f"At level {listing(levels[marked.any(axis=1)])} there is no spread to estimate the "
        "sparsity from, so the result is NaN: ties in y, an exact fit or too few rows leave the "
        "fit the same at nearby levels.",
        f"Look for a column that y is computed from, or try a larger bandwidth_constant. {_BLUR}",
    )


def few_units(dependence: Dependence | None, marked: Mask) -> Iterator[Caution]:
    if isinstance(dependence, Lags):
        if dependence.count < FEW_BLOCKS:
            yield Caution(
                "dependence",
                marked,
                "The series is short beside its memory, so the error may be too small.",
                f"With {dependence}, the rows make only {dependence.count:.0f} independent "
                "blocks, so intervals are likely to be too short.",
                "Use a longer series, or model its persistence.",
            )
    elif dependence and (
        count := next((w.count for w in dependence.ways if w.count < FEW_CLUSTERS), 0)
    ):
        problem = f"With only {count} clusters, clustered intervals are likely to be too short."
        yield Caution(
            "dependence", marked, _FEW_CLUSTERS_REASON, problem, f"They need {FEW_CLUSTERS}."
        )


def skew_advice(sample: Sample, is_involved: Mask) -> str:
    """Suggest logarithms, if some columns are positive and have a long upper tail."""
    places = np.flatnonzero(is_involved[sample.intercept :])[:50] + sample.intercept
    columns = {sample.names[j]: sample.column(j) for j in places}
    skewed = [name for name, x in columns.items() if 0 < x.min() < x.max() and skew(x) > SKEWED]
    return f" Try the logarithm of {listing(skewed)}." if skewed else ""


def _beyond(levels: Floats) -> Floats:
    return np.minimum(levels, 1 - levels)


def _is_far_tail(sample: Sample, levels: Floats) -> Mask:
    """Mark levels with so few rows beyond them that the fit's law is an extreme-value one."""
    return sample.n * _beyond(levels) < max(FEW_ROWS, sample.rank) * (1 - 1e-9)


def has_rows_for(sample: Sample, level: float, targets: Targets) -> bool:
    """Say whether a level is neither far in the tail, nor thin for any target."""
    needed, sample = THIN / min(level, 1 - level), sample.focused(targets.matrix)
    counts = effective_counts(sample, targets.matrix @ sample.geometry.mixing, needed)
    is_thin = (counts < needed) & ~targets.is_empty(sample)
    return not (_is_far_tail(sample, np.array([level])).any() or is_thin.any())


@dataclass(frozen=True)
class Review:
    """The checks of one method's results for some targets at some levels."""

    sample: Sample
    levels: Floats
    targets: Targets
    request: Request

    def undefined(self, is_flat: Mask, wanted: Mask | bool = True) -> list[Caution]:
        """Warn where the ``wanted`` results have no normal law: all that needs no estimate."""
        wanted = np.broadcast_to(wanted, is_flat.shape)
        fitted = wanted & ~self.targets.is_empty(self.sample)
        flat = no_spread(self.levels, fitted & is_flat)
        return issued([*self._far_tail(fitted), flat, *self._aliased(wanted)])

    def __call__(
        self, ties: list[Ties], is_flat: Mask, wanted: Mask | bool = True, law: Law | None = None
    ) -> list[Caution]:
        """Warn about the ``wanted`` results, of which some have no spread. Return the cautions."""
        found = self.undefined(is_flat, wanted)
        checks: list[Callable[[Mask], Iterator[Caution]]]
        checks = [partial(self._discrete, ties), self._few_units, self._thin]
        if law and law.second_opinion is not None:
            compare = self._contradicted if self.request.method.assumes else self._bent
            checks.append(partial(compare, law))
        for check in checks:
            taken = np.any([np.zeros_like(is_flat), *(each.marked for each in found)], axis=0)
            left = wanted & ~taken & ~self.targets.is_empty(self.sample)
            found += issued(check(left)) if left.any() else []
        # A bias is no fault of the error, and so comes beside any other caution.
        return found + (issued(self._short_panel(law, wanted & ~is_flat)) if law else [])

    @property
    def _whitened(self) -> Floats:
        return self.targets.matrix @ self.sample.geometry.mixing

    def _subject(self, marked: Mask) -> str:
        names, levels = self.targets.describe(self.sample, marked), self.levels[marked.any(axis=1)]
        return f"At level {listing(levels)}, do not trust inference on {names}"

    def _aliased(self, wanted: Mask) -> Iterator[Caution]:
        sample, targets = self.sample, self.targets
        is_dropped = targets.is_empty(sample) & targets.matrix.any(axis=1)
        marked = wanted & is_dropped & (not targets.are_rows)
        if (is_unknown := wanted & np.isnan(targets.offset)).any():
            yield Caution(
                "aliasing",
                is_unknown,
                "The data cannot tell this effect from those of other columns.",
                f"The effect of {targets.describe(sample, is_unknown)} is NaN: it involves aliased "
                "columns, so the data cannot tell it from the effects of others.",
                "Look for a column that fixed effects absorb, or categories that never meet.",
            )
        if marked.any():
            involved = np.flatnonzero(targets.matrix[marked.any(axis=0)].any(axis=0))
            yield Caution(
                "aliasing",
                marked,
                "The column is a combination of earlier ones, and was left out.",
                f"Aliased columns: {listing([sample.names[j] for j in involved], 20)}. Each is a "
                "linear combination of earlier columns, so its coefficient is 0 and inference "
                "on it is NaN.",
                aliasing_advice(sample, involved),
            )

    def _tail_advice(self, has_some: bool) -> str:
        """Name what held in the benchmarks' tails, with `THIN` rows beyond a level or without."""
        request = self.request
        if request.method.inverts:
            return "Here it errs on the wide side, and an end may be infinite. Use more rows."
        if not self.sample.is_local:
            return "Only more rows, or a level nearer 0.5, can mend that."
        if not has_some:
            return "For intervals use method='score', which still covers, but may be unbounded."
        other = "'xy'" if request.dependence or self.sample.focus is not None else "'pwy'"
        rest = "" if request.method.resampler else f" For bands and tests use method={other}."
        return f"For intervals use method='score', which holds in a tail.{rest}"

    def _far_tail(self, wanted: Mask) -> Iterator[Caution]:
        sample, marked = self.sample, wanted & _is_far_tail(self.sample, self.levels)[:, None]
        if not len(far := self.levels[marked.any(axis=1)]):
            return
        needed, reason = max(FEW_ROWS, sample.rank), "Too few rows lie beyond this level."
        is_weighted = sample.n < 0.999 * sample.observations
        rows = f"{sample.n:.0f} rows" + " (in effect, given the weights)" * is_weighted
        if _beyond(far).max() >= 0.25 or sample.n < 2 * needed:
            problem = (
                f"{rows} are too few for the normal approximation with {sample.rank} "
                f"coefficient(s): at level {listing(far)} it needs {needed} on each side of the "
                "fit. Do not trust the interval."
            )
            yield Caution("tails", marked, reason, problem, "Use more rows or fewer columns.")
        else:
            problem = (
                f"Level {listing(far)} is too far in the tail for the normal approximation: of "
                f"{rows}, as few as {sample.n * _beyond(far).min():.1f} rows are "
                f"expected beyond it, and it needs {needed}. Do not trust the interval."
            )
            is_panel = sample.n * _beyond(far).min() > MOST_TAIL_ROWS and unit_dummies(sample).any()
            advice = _USE_SHORT_PANEL if is_panel else self._tail_advice(False)
            yield Caution("tails", marked, reason, problem, advice)

    def _is_coarse(self, level: float, ties: Ties) -> Mask:
        """Mark the targets for which the atom is large beside the sampling error of a level."""
        sample, whitened = self.sample, self._whitened
        if ties.atom is None or ties.is_lattice:
            return np.full(len(whitened), ties.is_lattice)
        directions, n = influences(sample, whitened), sample.copies.sum()
        share = np.sum(directions @ ties.atom * directions, axis=1)
        deviation = np.sqrt(level * (1 - level))
        is_general = (ties.excess > COARSE * deviation * np.sqrt(n)) & (share > ties.excess / n / 4)
        # A target's own rows may be tied although the rest are not. A few are on the fit anyway.
        counts = effective_counts(sample, whitened, np.where(share > 0.1, np.inf, 0.0))
        is_own = share > np.maximum(3 / counts + COARSE * deviation / np.sqrt(counts), 0.1)
        return is_general | is_own & (ties.excess > sample.rank)

    def _discrete(self, ties: list[Ties], wanted: Mask) -> Iterator[Caution]:
        if not any(each.excess or each.is_lattice for each in ties):
            return
        marked = wanted & [self._is_coarse(*pair) for pair in zip(self.levels, ties, strict=True)]
        if marked.any():
            yield Caution(
                "ties",
                marked,
                "The response has ties near this fit, so the estimate is not near normal.",
                f"{self._subject(marked)}: y has ties, with many rows at one value near the fit, "
                "so the estimate moves in jumps and is not near normal.",
                _BLUR,
            )

    def _few_units(self, wanted: Mask) -> Iterator[Caution]:
        dependence = self.request.dependence
        if found := list(few_units(dependence, wanted)):
            yield from found
        elif dependence and not isinstance(dependence, Lags):
            for clusters in dependence.ways:
                if caution := self._few_clusters(clusters, wanted):
                    yield caution
                    wanted = wanted & ~caution.marked

    def _few_clusters(self, clusters: Clusters, wanted: Mask) -> Caution | None:
        sample, count = self.sample, clusters.count
        if count >= sample.observations:
            return Caution(
                "dependence",
                wanted,
                "Each cluster is a single row, so the error allows for no dependence.",
                f"Each of the {count} clusters is a single row, so they allow for no dependence.",
                "Pass as groups the label that rows share."
                + " For two-way clusters pass a frame of two columns, such as index.to_frame()."
                * (clusters is self.request.dependence),
            )
        own = effective_counts(sample, self._whitened, FEW_OWN_CLUSTERS, clusters)
        if not (marked := wanted & (own < FEW_OWN_CLUSTERS)).any():
            return None
        crowded = f"There are {sample.rank} coefficients for {count} clusters. "
        return Caution(
            "dependence",
            marked,
            _FEW_CLUSTERS_REASON,
            f"{crowded if sample.rank >= count else ''}Do not trust clustered inference on "
            f"{self.targets.describe(sample, marked)}: each rests on fewer than "
            f"{FEW_OWN_CLUSTERS:g} of the clusters, as a cluster's own dummy does.",
            "Report only the other coefficients, which contrast= or features= can pick."
            if len(self.targets.matrix) == len(sample.names)
            else "Leave those out of what you report.",
        )

    def _thin(self, wanted: Mask) -> Iterator[Caution]:
        sample, beyond = self.sample, np.maximum(_beyond(self.levels), 1e-100)
        least = np.full(len(beyond), THIN)
        if self.request.method.sandwich and self.request.method.has_errors:
            least = np.clip(TAIL_ROWS / np.sqrt(beyond), THIN, MOST_TAIL_ROWS)
        needed = (least / beyond)[:, None]
        counts = effective_counts(sample, self._whitened, np.max(wanted * needed, axis=0))
        if not (marked := wanted & (counts < needed * (1 - 1e-9))).any():
            return
        is_thin, at_level = marked.any(axis=0), marked.any(axis=1)
        involved = self.targets.matrix[is_thin & (counts < sample.n / 4)].any(axis=0)
        is_group = any(sample.is_dummy(j) for j in np.flatnonzero(involved)[:50])
        advice = ["Merge small groups."] * is_group
        if beyond[at_level].min() < 0.25:
            advice.append(self._tail_advice(bool((beyond[:, None] * counts)[marked].max() >= THIN)))
        yield Caution(
            "rare dummy" if is_group else "tails",
            marked,
            "Few of the rows behind this estimate lie beyond the level, so its error is uncertain.",
            f"{self._subject(marked)}: each rests on so few rows (in effect "
            f"{counts[is_thin].min():.0f} rows at the least) that under "
            f"{least[at_level].max():.3g} are expected beyond the level.",
            " ".join(advice) or f"Use more rows or fewer terms.{skew_advice(sample, involved)}",
        )

    def _bent(self, law: Law, wanted: Mask) -> Iterator[Caution]:
        own, other = (law.errors(self.targets.matrix, r) for r in (None, law.second_opinion))
        if (marked := wanted & (own > SHARP_BEND * other) & (other > 0)).any():
            yield Caution(
                "gap",
                marked,
                "The response is far thinner on one side of this fit, so the error is rough.",
                f"{self._subject(marked)}: y is far thinner on one side of the fit than on the "
                "other, as beside a gap between two modes. The interval allows for that by being "
                f"up to {(own[marked] / other[marked]).max():.2g} times as wide, which is rough.",
                "For intervals use method='score'."
                if self.sample.is_local
                else "More rows would help.",
            )

    def _short_panel(self, law: Law, wanted: Mask) -> Iterator[Caution]:
        bias, periods = panel_bias(self.sample, law, self.targets, self.request.dependence)
        if (marked := wanted & (bias > RIVAL_BIAS * law.errors(self.targets.matrix))).any():
            yield Caution(
                "short panel",
                marked,
                "The panel is short, so this slope may be biased by as much as its error.",
                f"{self._subject(marked)}: with a dummy for each unit and only {periods:.0f} rows "
                f"a unit, it is drawn toward the least-squares slope, by perhaps "
                f"{bias[marked].max():.2g}.",
                _USE_SHORT_PANEL,
            )

    def _contradicted(self, law: Law, wanted: Mask) -> Iterator[Caution]:
        sample, matrix, request = self.sample, self.targets.matrix, self.request
        own, other = law.errors(matrix), law.errors(matrix, law.second_opinion)
        ratio = np.divide(own, other, out=np.ones_like(own), where=wanted & (own > 0) & (other > 0))
        gap, window = np.abs(np.log(ratio)), 2 * sample.bandwidth.capped(law.levels, sample.n)
        needed = (request.method.tolerance / np.maximum(gap, LEAST_GAP)) ** 2
        needed /= np.maximum(window, 1e-100)[:, None]
        marked = (gap > LEAST_GAP) & (needed < sample.n)
        if marked.any():
            most = np.max(needed * marked, axis=0)
            marked &= effective_counts(sample, self._whitened, most) >= needed
        if marked.any():
            yield Caution(
                "assumption",
                marked,
                f"The data contradict the method's assumption {request.method.assumes}.",
                f"{self._subject(marked)} from method={request.name!r}. It assumes "
                f"{request.method.assumes}, and the data contradict that: its standard error is "
                f"{ratio[marked][gap[marked].argmax()]:.2g} times that of method='robust'.",
                "Use that.",
            )
