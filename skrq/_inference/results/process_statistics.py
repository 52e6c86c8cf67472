"""Kolmogorov-Smirnov and Cramér-von Mises statistics of the process, and their null laws."""

from collections.abc import Callable

import numpy as np

from ..._typing import Floats
from ..core.geometry import short_root, square_root
from ..core.law import Law
from ..core.sample import Sample
from ..core.targets import Targets
from ..methods.table import Request
from .intervals import standard_errors
from .wald import independent_rows, whitener

# The sign that departures from each null have; 0 if either.
NULLS = {"no_effect": 0, "constant": 0, "positive": -1, "negative": 1}

# From squared departures, levels first.
STATISTICS: dict[str, Callable[[Floats], Floats]] = {
    "ks": lambda squares: np.sqrt(squares.max(axis=0)),
    "cvm": lambda squares: squares.mean(axis=0),
}


def _roots(law: Law, weights: Floats, is_centred: bool) -> Floats:
    """Return a root of the covariance at each level: of the process less its mean, if centred."""
    roots = weights @ law.meat
    if not is_centred:
        return roots
    # Work where the levels' mean covariance is the identity, so that squaring loses nothing.
    frame = short_root(np.hstack(list(roots)))
    if frame.shape[1] < len(frame):
        return roots  # singular either way
    inverse = np.linalg.pinv(frame, 1e-15)
    weights, roots = inverse @ weights, inverse @ roots
    with_mean = weights @ law.cross(weights / len(weights))
    own = roots @ roots.swapaxes(1, 2)
    covariance = own - with_mean - with_mean.swapaxes(1, 2) + with_mean.mean(axis=0)
    return np.array([frame @ square_root(block) for block in covariance])


def _errors(law: Law, weights: Floats, is_centred: bool) -> Floats:
    """Return the ``(q, r)`` standard errors that go with `_roots`."""
    variance = np.sum((weights @ law.meat) ** 2, axis=2)
    if is_centred:
        with_mean = np.einsum("qrk,qkr->qr", weights, law.cross(weights / len(weights)))
        variance += with_mean.mean(axis=0) - 2 * with_mean
    return np.sqrt(np.maximum(variance, 1e-30))


def simulate(
    sample: Sample,
    law: Law,
    targets: Targets,
    request: Request,
    null: str,
    statistic: str,
    n_draws: int,
    seed: int,
) -> tuple[Floats, Floats]:
    """Return the statistic and p-value of each target, and last those of all jointly."""
    sizes = standard_errors(sample, law, targets, request)
    is_defined = ~np.isnan(sizes).any(axis=0)
    values, pvalues = np.full((2, len(targets.matrix) + 1), np.nan)
    if not is_defined.any():
        return values, pvalues
    matrix = targets.matrix[is_defined] / sizes[:, is_defined].max(axis=0)[:, None]
    weights = law.weights(matrix)
    is_new = independent_rows(matrix * ~sample.aliased)
    sign, is_centred = NULLS[null], null == "constant"

    errors = _errors(law, weights, is_centred)
    if not sign:
        roots = _roots(law, weights[:, is_new], is_centred)
        whiteners = np.array([whitener(root).T for root in roots])

    def measure(paths: Floats) -> Floats:
        """Reduce ``(q, draws, r)`` paths to ``(draws, r + 1)`` statistics."""
        paths = paths - paths.mean(axis=0) if is_centred else paths
        each = paths / errors[:, None]
        each = np.maximum(sign * each, 0) if sign else each
        together = each if sign else paths[..., is_new] @ whiteners
        squares = np.concatenate([each**2, np.sum(together**2, axis=2, keepdims=True)], axis=2)
        return STATISTICS[statistic](squares)

    observed = measure((law.beta @ matrix.T)[:, None])[0]
    larger = sum(
        (measure(paths @ weights.swapaxes(1, 2)) >= observed).sum(axis=0)
        for paths in law.draws(n_draws, seed)
    )
    # An aliased column is dropped from the joint test, but a tied one leaves it undefined.
    is_tied = ~is_defined & ~targets.is_empty(sample)
    is_shown = np.append(is_defined, True)
    values[is_shown], pvalues[is_shown] = observed, (1 + larger) / (1 + n_draws)
    values[-1] = np.nan if is_tied.any() else values[-1]
    return values, np.where(np.isnan(values), np.nan, pvalues)
