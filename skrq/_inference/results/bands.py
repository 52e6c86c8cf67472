"""Suprema of the studentised Gaussian process, for bands that hold everywhere at once."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..._utils.blocks import row_slices
from ..._utils.typing import Floats
from ..core.law import Law
from ..core.noise import Shared
from ..core.sample import Sample
from ..core.support import effective_counts
from ..core.targets import Targets
from ..methods.estimation import estimate_law
from ..methods.table import ROBUST, Request
from .cautions import warn_wide_alpha
from .intervals import standard_errors, symmetric

# A target counts as concentrated if it rests on under this share of the rows. Its band's margin
# over the pointwise interval is then doubled at FEW_EFFECTIVE rows, and less with more.
CONCENTRATED, FEW_EFFECTIVE = 1 / 3, 80
FAR_ROWS = 18  # rows beyond a far level, at which a band along rows has its margin doubled


def allowance(sample: Sample, law: Law, matrix: Floats, over: str = "levels") -> Floats:
    """Return the share by which a default band's margin over the pointwise interval grows.

    A fit that leans on a few extreme rows jumps from one to the next. And the fit at a tail's
    level is skewed, so that somewhere along the rows its error is likely to be understated.
    """
    ordinary = min(CONCENTRATED * sample.n, 100 * FEW_EFFECTIVE)
    needed = ordinary if over == "levels" else sample.n
    counts = effective_counts(sample, matrix @ law.mixing, needed)
    share = FEW_EFFECTIVE * np.maximum(1 / counts - 1 / ordinary, 0.0)
    if over != "levels":
        beyond = np.minimum(law.levels, 1 - law.levels)[:, None]
        share = np.maximum(share, FAR_ROWS * (1 - 2 * beyond) ** 2 / (beyond * counts + 1e-100))
    return np.minimum(share, 1.0)


def _suprema(
    law: Law, matrix: Floats, errors: Floats, over: str, alpha: float, n_draws: int, seed: int
) -> Floats:
    """Return quantiles of the supremum, in a shape that broadcasts to ``(q, r)``."""
    each_target, across_targets = np.empty(len(matrix)), np.zeros((len(errors), n_draws))
    for block in row_slices(len(matrix), n_draws // 16):
        scale = np.where(errors[:, block] > 0, errors[:, block], np.inf)
        weights, start = law.weights(matrix[block]) / scale[..., None], 0
        across_levels = np.zeros((n_draws, weights.shape[1]))
        for paths in law.draws(n_draws, seed):
            batch = slice(start, start := start + paths.shape[1])
            for path, weight, largest in zip(paths, weights, across_targets[:, batch], strict=True):
                sizes = np.abs(path @ weight.T)
                if over == "levels":
                    np.maximum(across_levels[batch], sizes, out=across_levels[batch])
                else:
                    np.maximum(largest, sizes.max(axis=1), out=largest)
        each_target[block] = np.quantile(across_levels, 1 - alpha, axis=0)
    if over == "levels":
        return each_target
    suprema = across_targets if over == "rows" else across_targets.max(axis=0, keepdims=True)
    return np.quantile(suprema, 1 - alpha, axis=1, keepdims=True)


def check_draws(alpha: float, n_draws: int) -> None:
    if alpha * n_draws < 5:
        raise ValueError(
            f"n_draws={n_draws} is too few for alpha={alpha:g}: use at least {5 / alpha:.0f}."
        )
    warn_wide_alpha(alpha)


def critical_values(
    law: Law, matrix: Floats, errors: Floats, over: str, alpha: float, n_draws: int, seed: int
) -> Floats:
    critical = _suprema(law, matrix, errors, over, alpha, n_draws, seed)
    # A supremum is at least its first term, whatever the simulation's error says.
    has_many = (over != "rows" and np.ptp(law.levels) > 0) or (over != "levels" and len(matrix) > 1)
    return np.maximum(critical * has_many, -ndtri(alpha / 2))


def bands(
    sample: Sample,
    levels: Floats,
    targets: Targets,
    alpha: float,
    request: Request,
    n_draws: int,
    seed: int,
    over: str = "levels",
) -> Floats:
    """Return ``(q, r, 2)`` ends that hold at once ``over`` "levels", "rows" or "both"."""
    check_draws(alpha, n_draws)
    sample = request.sample_for(sample, targets.matrix)
    law = estimate_law(sample, levels, request, joint=over != "rows")
    if over == "rows":  # Each level stands alone.
        law = replace(law, noises=[Shared(law.meat)])
    errors, _ = standard_errors(sample, law, targets, request)
    critical = critical_values(law, targets.matrix, errors, over, alpha, n_draws, seed)
    if request.method.sandwich is ROBUST:
        margin = critical + ndtri(alpha / 2)
        critical = critical + margin * allowance(sample, law, targets.matrix, over)
    return symmetric(targets.values(law.beta), critical * errors)
