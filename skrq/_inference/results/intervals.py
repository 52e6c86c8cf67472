"""Standard errors, covariances and pointwise intervals, with NaN where they are undefined."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..._utils import memory
from ..._utils.typing import Floats, Mask
from ..core.law import Law
from ..core.sample import ROUNDING, Sample
from ..core.targets import Targets
from ..methods.estimation import estimate_law, fit_levels, sandwich_law
from ..methods.score import score_intervals
from ..methods.table import Request
from .cautions import Caution, Review, warn_wide_alpha


class Intervals(NamedTuple):
    """The ``(q, k)`` fits, ``(q, r)`` errors (NaN if the method has none) and their ends."""

    beta: Floats
    errors: Floats
    ends: Floats
    cautions: list[Caution]
    pvalues: Floats


def _is_flat(beta: Floats, targets: Targets, widths: Floats) -> Mask:
    """Mark the ``(q, r)`` results that have no real width."""
    return ~(widths > 0.01 * ROUNDING * (np.abs(beta) @ np.abs(targets.matrix).T))


def _undefined(sample: Sample, targets: Targets, is_flat: Mask) -> Mask:
    """A row of zeros, or what constraints fix, is exact. An aliased coefficient has no estimate."""
    is_aliased = targets.matrix.any(axis=1) & (not targets.are_rows) | np.isnan(targets.offset)
    return np.where(targets.is_empty(sample), is_aliased, is_flat)


def _errors(law: Law, targets: Targets) -> tuple[Floats, Mask]:
    errors = law.errors(targets.matrix)
    return errors, law.held(targets.matrix) | _is_flat(law.beta, targets, errors)


def standard_errors(
    sample: Sample, law: Law, targets: Targets, request: Request
) -> tuple[Floats, list[Caution]]:
    """Return ``(q, r)`` standard errors, or NaN, and give the warnings that go with them."""
    errors, is_flat = _errors(law, targets)
    errors[_undefined(sample, targets, is_flat)] = np.nan
    return errors, Review(sample, law.levels, targets, request)(law.ties, is_flat, law=law)


def covariance(sample: Sample, levels: Floats, targets: Targets, request: Request) -> Floats:
    """Return the ``(q, r, q, r)`` covariance of the targets."""
    size = len(levels) * len(targets.matrix)
    advice = "Use conf_int or a test with contrast=, or fewer levels."
    memory.require(5.0 * size**2, f"The covariance of {size:,} estimates", advice)
    law = estimate_law(sample, levels, request)
    errors, _ = standard_errors(sample, law, targets, request)
    is_undefined = np.isnan(errors)
    result = law.covariance(targets.matrix)
    result[is_undefined] = result[:, :, is_undefined] = np.nan
    return result


def process_roots(sample: Sample, levels: Floats) -> Floats:
    """Return the paper's ``(q, k, rank)`` maps from a Brownian bridge to the error of the fits."""
    law = estimate_law(sample, levels, Request("sandwich"), joint=False, compare=False)
    kept = Targets(np.eye(len(sample.aliased))[~sample.aliased])
    loadings = law.weights(kept.matrix) @ law.meat / np.sqrt(levels * (1 - levels))[:, None, None]
    is_flat = _errors(law, kept)[1]
    loadings[is_flat] = np.nan
    Review(sample, levels, kept, Request("sandwich")).undefined(is_flat)
    roots = np.zeros((len(levels), len(sample.aliased), sample.rank))
    roots[:, ~sample.aliased] = loadings
    return roots


def symmetric(centre: Floats, half_width: Floats) -> Floats:
    return np.stack([centre - half_width, centre + half_width], axis=-1)


def normal_pvalues(values: Floats, errors: Floats) -> Floats:
    return 2 * ndtr(-np.abs(values / np.where(errors > 0, errors, np.nan)))


def intervals(
    sample: Sample,
    levels: Floats,
    targets: Targets,
    alpha: float,
    request: Request,
    has_tests: bool = False,
) -> Intervals:
    """A method whose p-values take further fits finds them only if it ``has_tests``."""
    if not targets.are_rows:
        request.require(lambda method: not method.needs_rows, "is for conditional quantiles (at=)")
    warn_wide_alpha(alpha)
    sample, invert = request.sample_for(sample, targets.matrix), request.method.interval
    if request.method.inverts:
        law = sandwich_law(sample, levels, request, False, False)
        errors, cautions = standard_errors(sample, law, targets, request)
        asked = alpha, request.dependence, errors > 0, has_tests
        ends, pvalues = score_intervals(sample, law, targets, *asked)
        ends[np.isnan(errors)] = np.nan
        return Intervals(law.beta, errors * np.nan, ends, cautions, pvalues)
    if invert is None:
        law = estimate_law(sample, levels, request, joint=False)
        errors, cautions = standard_errors(sample, law, targets, request)
        values = targets.values(law.beta)
        ends = symmetric(values, -ndtri(alpha / 2) * errors)
        return Intervals(law.beta, errors, ends, cautions, normal_pvalues(values, errors))

    beta, ties = fit_levels(sample, levels, request)
    fits = zip(levels, beta, strict=True)
    ends = np.stack([invert(sample, level, fit, targets.matrix, alpha) for level, fit in fits])
    widths, whitened = ends[..., 1] - ends[..., 0], targets.matrix @ sample.geometry.mixing
    widths[np.array([each.holds(whitened) for each in ties])] = np.nan
    is_flat = _is_flat(beta, targets, widths)
    ends += targets.offsets[:, None]
    ends[_undefined(sample, targets, is_flat)] = np.nan
    cautions = Review(sample, levels, targets, request)(ties, is_flat)
    return Intervals(
        beta, np.full_like(widths, np.nan), ends, cautions, np.full_like(widths, np.nan)
    )
