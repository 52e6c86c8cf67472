"""Kolmogorov-Smirnov and Cramér-von Mises statistics of the process, and their null laws."""

from collections.abc import Callable

import numpy as np

from ..._typing import Floats
from ..core.law import Law
from ..core.sample import Sample, square_root
from ..core.targets import Targets
from ..methods.table import checked_loadings
from .bands import simulate_noise
from .wald import independent_rows, whitener

# The sign that departures from each null have; 0 if either.
NULLS = {"no_effect": 0, "constant": 0, "positive": -1, "negative": 1}

# From squared departures, levels first.
STATISTICS: dict[str, Callable[[Floats], Floats]] = {
    "ks": lambda squares: np.sqrt(squares.max(axis=0)),
    "cvm": lambda squares: squares.mean(axis=0),
}


def _centred_roots(law: Law, loadings: Floats) -> list[Floats]:
    """Return a root of the covariance at each level of the process less its mean over levels."""
    if not law.is_bridge:
        return list(loadings - loadings.mean(axis=0))
    # Work where the mean loading is orthonormal, so that squaring loses nothing.
    frame = np.linalg.qr(loadings.mean(axis=0).T)[1].T
    unit = np.linalg.solve(frame, loadings)
    own = law.kernel.diagonal()[:, None, None] * (unit @ unit.transpose(0, 2, 1))
    with_mean = unit @ np.tensordot(law.kernel / len(unit), unit, 1).transpose(0, 2, 1)
    covariance = own - with_mean - with_mean.transpose(0, 2, 1) + with_mean.mean(axis=0)
    return [frame @ square_root(block) for block in covariance]


def _roots(law: Law, loadings: Floats, is_centred: bool) -> Floats:
    if is_centred:
        return np.array(_centred_roots(law, loadings))
    return np.sqrt(law.kernel.diagonal())[:, None, None] * loadings


def simulate(
    sample: Sample, law: Law, targets: Targets, null: str, statistic: str, n_draws: int, seed: int
) -> tuple[Floats, Floats]:
    """Return the statistic and p-value of each target, and last those of all jointly."""
    loadings = checked_loadings(sample, law, targets)
    is_defined = ~np.isnan(loadings).any(axis=(0, 2))
    values, pvalues = np.full((2, len(targets.matrix) + 1), np.nan)
    if not is_defined.any():
        return values, pvalues
    unit = np.abs(loadings[:, is_defined]).max(axis=(0, 2))[:, None]
    matrix, loadings = targets.matrix[is_defined] / unit, loadings[:, is_defined] / unit
    is_new = independent_rows(matrix * ~sample.aliased)
    sign, is_centred = NULLS[null], null == "constant"

    errors = np.column_stack(
        [
            np.linalg.norm(_roots(law, loadings[:, [j]], is_centred)[:, 0], axis=1)
            for j in range(len(matrix))
        ]
    )
    if not sign:
        roots = _roots(law, loadings[:, is_new], is_centred)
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
        (measure(noise @ loadings.transpose(0, 2, 1)) >= observed).sum(axis=0)
        for noise in simulate_noise(law, n_draws, seed)
    )
    # An aliased column is dropped from the joint test, but a tied one leaves it undefined.
    is_tied = ~is_defined & ~targets.is_empty(sample)
    is_shown = np.append(is_defined, True)
    values[is_shown], pvalues[is_shown] = observed, (1 + larger) / (1 + n_draws)
    values[-1] = np.nan if is_tied.any() else values[-1]
    return values, np.where(np.isnan(values), np.nan, pvalues)
