"""Standard errors, covariances and pointwise intervals, with NaN where they are undefined."""

import numpy as np
from scipy.special import ndtri

from ..._utils import memory
from ..._utils.typing import Floats, Mask
from ..core.law import Law
from ..core.sample import ROUNDING, Sample
from ..core.targets import Targets
from ..methods.estimation import estimate_law, fit_levels
from ..methods.table import Request
from .cautions import caution, caution_law, warn_far_tail, warn_no_spread, warn_wide_alpha


def _mark_undefined(
    sample: Sample, levels: Floats, beta: Floats, targets: Targets, widths: Floats
) -> Mask:
    """Mark, with warnings, the ``(q, r)`` results that are aliased or have no real width."""
    warn_far_tail(sample, levels)
    rounding = 0.01 * ROUNDING * (np.abs(beta) @ np.abs(targets.matrix).T)
    flat = ~(widths > rounding) & ~targets.is_empty(sample)
    warn_no_spread(levels[flat.any(axis=1)])
    return flat | targets.dropped(sample)


def _defined_errors(sample: Sample, law: Law, targets: Targets) -> Floats:
    errors = np.where(law.held(targets.matrix), np.nan, law.errors(targets.matrix))
    errors[_mark_undefined(sample, law.levels, law.beta, targets, errors)] = np.nan
    return errors


def standard_errors(sample: Sample, law: Law, targets: Targets, request: Request) -> Floats:
    """Return ``(q, r)`` standard errors, or NaN, and give the warnings that go with them."""
    errors = _defined_errors(sample, law, targets)
    caution_law(sample, law, targets, request, ~np.isnan(errors))
    return errors


def covariance(sample: Sample, levels: Floats, request: Request) -> Floats:
    """Return the ``(q, k, q, k)`` covariance of the coefficients."""
    size = len(levels) * len(sample.names)
    advice = "Use conf_int or a test with contrast=, or fewer levels."
    memory.require(5.0 * size**2, f"The covariance of {size:,} estimates", advice)
    law = estimate_law(sample, levels, request)
    is_undefined = np.isnan(
        standard_errors(sample, law, Targets(np.eye(law.beta.shape[1])), request)
    )
    result = law.covariance()
    result[is_undefined] = result[:, :, is_undefined] = np.nan
    return result


def process_roots(sample: Sample, levels: Floats) -> Floats:
    """Return the paper's ``(q, k, rank)`` maps from a Brownian bridge to the error of the fits."""
    law = estimate_law(sample, levels, Request("sandwich"), joint=False, compare=False)
    kept = Targets(np.eye(len(sample.aliased))[~sample.aliased])
    loadings = law.weights(kept.matrix) @ law.meat / np.sqrt(levels * (1 - levels))[:, None, None]
    loadings[np.isnan(_defined_errors(sample, law, kept))] = np.nan
    roots = np.zeros((len(levels), len(sample.aliased), sample.rank))
    roots[:, ~sample.aliased] = loadings
    return roots


def symmetric(centre: Floats, half_width: Floats) -> Floats:
    return np.stack([centre - half_width, centre + half_width], axis=-1)


def intervals(
    sample: Sample, levels: Floats, targets: Targets, alpha: float, request: Request
) -> tuple[Floats, Floats, Floats]:
    """Return the fits, standard errors (NaN if the method has none) and ``(q, r, 2)`` ends."""
    if not targets.are_rows:
        request.require(lambda method: not method.needs_rows, "is for conditional quantiles (at=)")
    warn_wide_alpha(alpha)
    sample, invert = request.sample_for(sample, targets.matrix), request.method.interval
    if invert is None:
        law = estimate_law(sample, levels, request, joint=False)
        centre, errors = law.beta @ targets.matrix.T, standard_errors(sample, law, targets, request)
        return law.beta, errors, symmetric(centre, -ndtri(alpha / 2) * errors)

    beta, ties = fit_levels(sample, levels, request)
    ends = np.stack(
        [invert(sample, t, b, targets.matrix, alpha) for t, b in zip(levels, beta, strict=True)]
    )
    widths, whitened = ends[..., 1] - ends[..., 0], targets.matrix @ sample.geometry.mixing
    widths[np.array([each.holds(whitened) for each in ties])] = np.nan
    is_undefined = _mark_undefined(sample, levels, beta, targets, widths)
    ends[is_undefined] = np.nan
    caution(sample, levels, ties, targets, request, ~is_undefined)
    return beta, np.full_like(widths, np.nan), ends
