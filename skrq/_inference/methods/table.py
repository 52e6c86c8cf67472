"""The table of interval methods, and what they all share: refusals, warnings and NaN."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..._blocks import row_slices
from ..._messages import listing, warn
from ..._parallel import entropy, replicate
from ..._typing import Floats, Ints, Mask, Seed
from ..core.bandwidth import Bandwidth
from ..core.law import Law, is_held
from ..core.sample import ROUNDING, Sample
from ..core.sparsity import Quotient, free_directions, quotients
from ..core.targets import Targets
from . import direct, mcmb, rank, resampling
from .sandwich import (
    Sandwich,
    floored_densities,
    iid_densities,
    kernel_densities,
    nid_densities,
    noise_inflation,
    sandwich_roots,
)


@dataclass(frozen=True)
class Method:
    """A method is given by one of ``sandwich``, ``resampler`` and ``interval``."""

    sandwich: Sandwich | None = None
    resampler: Callable[[Sample, Floats, Floats, Ints | None], resampling.Draw] | None = None
    interval: Callable[[Sample, float, Floats, Floats, float], Floats] | None = None
    takes_groups: bool = False
    is_joint: bool = True  # it has a covariance across levels
    limit: Callable[[Bandwidth, Floats, float], Floats] = Bandwidth.capped
    needs_rows: bool = False
    per_draw: int = 1


METHODS = {
    "sandwich": Method(Sandwich(floored_densities, noise_inflation), takes_groups=True),
    "nid": Method(Sandwich(nid_densities), limit=Bandwidth.halved),
    "iid": Method(Sandwich(iid_densities), limit=Bandwidth.unlimited),
    "kernel": Method(Sandwich(kernel_densities), takes_groups=True, limit=Bandwidth.halved),
    "rank": Method(interval=rank.rank_interval, is_joint=False),
    "direct": Method(interval=direct.direct_interval, is_joint=False, needs_rows=True),
    "xy": Method(resampler=resampling.pairs, takes_groups=True),
    "weighted": Method(resampler=resampling.weighted, takes_groups=True),
    "pwy": Method(resampler=resampling.pivotal),
    "mcmb": Method(resampler=mcmb.marginal_chain, is_joint=False, per_draw=mcmb.CHAIN_LENGTH),
}

FEW_CLUSTERS = 20


@dataclass(frozen=True)
class Request:
    """A method by name, with its options."""

    name: str = "sandwich"
    groups: Ints | None = None
    n_resamples: int = 999
    random_state: Seed = None

    @property
    def method(self) -> Method:
        return METHODS[self.name]

    def require(self, has: Callable[[Method], bool], what: str) -> None:
        if not has(self.method):
            others = [name for name, method in METHODS.items() if has(method)]
            raise ValueError(f"method={self.name!r} {what}. Use one of {listing(others, 10)}.")


def is_far_tail(sample: Sample, levels: Floats) -> Mask:
    """Mark levels with so few rows beyond them that the fit's law is an extreme-value one."""
    return sample.n * np.minimum(levels, 1 - levels) < max(5, sample.rank) * (1 - 1e-9)


def require_unpenalised(penalty: float) -> None:
    if penalty:
        raise ValueError(
            f"This fit is penalised (alpha={penalty:g}), and no interval or test here is valid "
            "after an L1 penalty. Refit with alpha=0, on other rows if the penalty chose the "
            "columns. predict_interval works with any alpha."
        )


def _begin(
    sample: Sample, levels: Floats, request: Request
) -> tuple[list[Quotient], list[Floats | None]]:
    """Refuse and warn, fit the levels, and find where ties hold the fit."""
    require_unpenalised(sample.penalty)
    if request.groups is not None:
        request.require(lambda method: method.takes_groups, "has no clustered form for groups")
        if (count := request.groups.max() + 1) < max(FEW_CLUSTERS, sample.rank + 1):
            warn(f"With only {count} clusters, clustered intervals are likely to be too short.")
    if sample.rank == 0:
        raise ValueError("Every column of X is zero and there is no intercept: nothing was fitted.")
    if (far := is_far_tail(sample, levels)).any():
        warn(
            f"Level {listing(levels[far])} is too far in the tail for the normal approximation: "
            f"of {sample.n:.0f} rows, fewer than {max(5, sample.rank)} are expected beyond it. "
            "Do not trust the interval; use a level nearer 0.5."
        )
    found = quotients(sample, levels, request.method.limit(sample.bandwidth, levels, sample.n))
    return found, [free_directions(sample, q) for q in found]


def _resampled_roots(sample: Sample, levels: Floats, beta: Floats, request: Request) -> Floats:
    method, count = request.method, request.n_resamples
    assert method.resampler is not None
    fits = replicate(
        method.resampler(sample, levels, beta, request.groups),
        -(-count // method.per_draw),
        entropy(request.random_state),
        sample.n_jobs,
        f"{request.name} resamples" if sample.verbose else None,
    ).reshape(-1, *beta.shape)[:count]
    # Offsets from one replicate are exact where all agree, which those from the mean are not.
    kept = ~sample.aliased
    offsets = (fits - fits[0])[..., kept].transpose(1, 2, 0)
    offsets = (offsets - offsets.mean(axis=2, keepdims=True)) / np.sqrt(count - 1)
    return np.linalg.solve(sample.geometry.mixing[kept], offsets)


def estimate_law(sample: Sample, levels: Floats, request: Request, joint: bool = True) -> Law:
    """Estimate the law of the fits; ``joint`` if the covariance across levels will be used."""
    request.require(lambda method: not method.interval, "gives intervals but no covariance")
    if joint and len(levels) > 1:
        request.require(lambda method: method.is_joint, "has no covariance across levels")
    found, free = _begin(sample, levels, request)
    beta = np.array([quotient.beta for quotient in found])
    if sandwich := request.method.sandwich:
        roots = sandwich_roots(sandwich, sample, found, request.groups)
    else:
        roots = _resampled_roots(sample, levels, beta, request)
    is_bridge = sandwich is not None and request.groups is None
    return Law(levels, beta, sample.geometry.mixing, roots, is_bridge, free)


def warn_no_spread(levels: Floats) -> None:
    if len(levels):
        warn(
            f"At level {listing(levels)} there is no spread to estimate the sparsity from, so "
            "the result is NaN: ties in y, an exact fit or too few rows leave the fit the same "
            "at nearby levels. Try a larger bandwidth_constant, or jitter a discrete response."
        )


def _mark_undefined(
    sample: Sample, levels: Floats, beta: Floats, targets: Targets, widths: Floats
) -> Mask:
    """Mark, with warnings, the ``(q, r)`` results that are aliased or have no real width."""
    flat = ~(
        widths > 0.01 * ROUNDING * (np.abs(beta) @ np.abs(targets.matrix).T)
    ) & ~targets.is_empty(sample)
    warn_no_spread(levels[flat.any(axis=1)])
    return flat | targets.dropped(sample)


def standard_errors(sample: Sample, law: Law, targets: Targets) -> Floats:
    """Return ``(q, r)`` standard errors: positive, or NaN with a warning."""
    blocks = row_slices(len(targets.matrix), len(law.levels) * law.roots.shape[2])
    errors = np.hstack([law.errors(law.loadings(targets.matrix[block])) for block in blocks])
    errors[_mark_undefined(sample, law.levels, law.beta, targets, errors)] = np.nan
    return errors


def checked_loadings(sample: Sample, law: Law, targets: Targets) -> Floats:
    """Return the law's loadings, NaN with a warning where `standard_errors` are."""
    loadings = law.loadings(targets.matrix)
    loadings[np.isnan(standard_errors(sample, law, targets))] = np.nan
    return loadings


def symmetric(centre: Floats, half_width: Floats) -> Floats:
    return np.stack([centre - half_width, centre + half_width], axis=-1)


def intervals(
    sample: Sample, levels: Floats, targets: Targets, alpha: float, request: Request
) -> tuple[Floats, Floats, Floats]:
    """Return estimates, standard errors (NaN if the method has none) and ``(q, r, 2)`` ends."""
    if not targets.are_rows:
        request.require(lambda method: not method.needs_rows, "is for conditional quantiles (at=)")
    invert = request.method.interval
    if invert is None:
        law = estimate_law(sample, levels, request, joint=False)
        centre, errors = law.beta @ targets.matrix.T, standard_errors(sample, law, targets)
        return centre, errors, symmetric(centre, -ndtri(alpha / 2) * errors)

    found, free = _begin(sample, levels, request)
    beta = np.array([quotient.beta for quotient in found])
    ends = np.stack([invert(sample, q.level, q.beta, targets.matrix, alpha) for q in found])
    widths = ends[..., 1] - ends[..., 0]
    whitened = targets.matrix @ sample.geometry.mixing
    widths[np.array([is_held(whitened, directions) for directions in free])] = np.nan
    ends[_mark_undefined(sample, levels, beta, targets, widths)] = np.nan
    return beta @ targets.matrix.T, np.full_like(widths, np.nan), ends
