"""Suprema of the studentised Gaussian process, for bands that hold at all levels at once."""

import numpy as np
from scipy.special import ndtri

from ..._blocks import row_slices
from ..._typing import Floats
from ..core.sample import Sample
from ..core.support import effective_counts
from ..core.targets import Targets
from ..methods.estimation import estimate_law
from ..methods.table import ROBUST, Request
from .cautions import warn_wide_alpha
from .intervals import standard_errors, symmetric

# A target counts as concentrated if it rests on under this share of the rows. Its band's margin
# over the pointwise interval is then doubled at FEW_EFFECTIVE rows, and less with more.
CONCENTRATED, FEW_EFFECTIVE = 1 / 3, 40


def _concentration(sample: Sample, whitened: Floats) -> Floats:
    """Allow for a target that leans on a few extreme rows: its fit jumps from one to the next."""
    ordinary = min(CONCENTRATED * sample.n, 100 * FEW_EFFECTIVE)
    counts = effective_counts(sample, whitened, ordinary)
    return np.clip(FEW_EFFECTIVE * (1 / counts - 1 / ordinary), 0.0, 1.0)


def bands(
    sample: Sample,
    levels: Floats,
    targets: Targets,
    alpha: float,
    request: Request,
    n_draws: int,
    seed: int,
) -> Floats:
    """Return ``(q, r, 2)`` ends. Each target's band holds at all its defined levels at once."""
    if alpha * n_draws < 5:
        raise ValueError(
            f"n_draws={n_draws} is too few for alpha={alpha:g}: use at least {5 / alpha:.0f}."
        )
    warn_wide_alpha(alpha)
    sample = request.sample_for(sample, targets.matrix)
    law = estimate_law(sample, levels, request)
    errors = standard_errors(sample, law, targets, request)
    critical = np.empty(len(targets.matrix))
    for block in row_slices(len(critical), n_draws // 16):
        scale = np.where(errors[:, block] > 0, errors[:, block], np.inf)
        weights, suprema = law.weights(targets.matrix[block]) / scale[..., None], []
        for paths in law.draws(n_draws, seed):
            largest = 0.0
            for path, weight in zip(paths, weights, strict=True):
                largest = np.maximum(largest, np.abs(path @ weight.T))
            suprema.append(largest)
        critical[block] = np.quantile(np.concatenate(suprema), 1 - alpha, axis=0)
    # A supremum is at least its first term, whatever the simulation's error says.
    pointwise = -ndtri(alpha / 2)
    critical = np.maximum(critical if np.ptp(levels) > 0 else 0.0, pointwise)
    if request.method.sandwich is ROBUST:
        critical += (critical - pointwise) * _concentration(sample, targets.matrix @ law.mixing)
    return symmetric(law.beta @ targets.matrix.T, critical * errors)
