"""Suprema of the studentised Gaussian process, for bands that hold at all levels at once."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ..._blocks import row_slices
from ..._gaussian.bridge import draw_bridges
from ..._parallel import generator
from ..._typing import Floats
from ..core.law import Law
from ..core.sample import Sample
from ..core.targets import Targets
from ..methods.table import Request, estimate_law, standard_errors, symmetric

BATCH_VALUES = 2**20


def simulate_noise(law: Law, n_draws: int, seed: int) -> Iterator[Floats]:
    """Yield batches of the W of ``law``, ``(q or 1, draws, d)``."""
    rng, q, d = generator(seed, 0, 0), len(law.levels), law.roots.shape[2]
    step = max(BATCH_VALUES // (q * max(law.roots.shape[1:])), 16)
    for start in range(0, n_draws, step):
        count = min(step, n_draws - start)
        if law.is_bridge:
            yield draw_bridges(law.levels, count, d, rng)
        else:
            yield rng.standard_normal((1, count, d))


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
    law = estimate_law(sample, levels, request)
    errors = standard_errors(sample, law, targets)
    weight = 1 / np.where(errors > 0, errors, np.inf)
    whitened, roots = targets.matrix @ law.mixing, np.nan_to_num(law.roots).transpose(0, 2, 1)
    critical = np.empty(len(whitened))
    for block in row_slices(len(whitened), n_draws // 16):
        suprema = []
        for noise in simulate_noise(law, n_draws, seed):
            largest = 0.0
            for path, scale in zip(noise @ roots, weight[:, block], strict=True):
                largest = np.maximum(largest, np.abs(path @ (whitened[block].T * scale)))
            suprema.append(largest)
        critical[block] = np.quantile(np.concatenate(suprema), 1 - alpha, axis=0)
    # A supremum is at least its first term, whatever the simulation's error says.
    pointwise = -ndtri(alpha / 2)
    critical = np.maximum(critical if np.ptp(levels) > 0 else 0.0, pointwise)
    return symmetric(law.beta @ targets.matrix.T, critical * errors)
