"""The default sandwich, which does not assume that the quantiles are linear.

The fit estimates the population's best line, and the difference quotient is then no longer
1 / density. So the quotient only sets a window for each row, and the density comes from the
residuals that fall in it. The formula is in docs/methods.md, and the study that chose the
constants in docs/intervals.md.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._utils.typing import Floats
from ..core.sparsity import Local, Quotient, mean_sparsity, normal_bias, relative_variance

FLOOR = 0.75  # of a row's quotient, in its standard errors
OWN_SHARE = 1 / 3  # the power of a row's own quotient in its scale; the rest is pooled
BEND_NOISE, BEND_WEIGHT = 4.0, 3.0  # a bend counts beyond this many variances, and this much
INFLATION = 1.25


class Pooled(NamedTuple):
    """The mean of the rows' quotients, and the mean log of the floored ones over that."""

    mean: float
    log: float


def _logs(local: Local, mean: float, noise: Floats) -> Floats:
    return np.log(np.maximum(local.raw / mean, FLOOR * np.sqrt(np.maximum(noise, 1e-30))))


def pool(local: Local) -> Pooled | None:
    """Return what all rows' windows share, or None without spread."""
    if not (mean := mean_sparsity(local.sample, local.raw)) > 0:
        return None
    noise = relative_variance(local.sample, local.quotient)
    return Pooled(mean, local.sample.mean(_logs(local, mean, noise)))


def _bend(quotient: Quotient) -> Floats:
    """Return half the gap between the two one-sided quotients, less what a normal has."""
    low, middle, high = ndtri(quotient.level + quotient.h * np.array([-1, 0, 1]))
    normal = (high + low - 2 * middle) / (high - low)
    up, down = quotient.above - quotient.beta, quotient.beta - quotient.below
    return (up - down - normal * (up + down)) / (2 * quotient.h)


def windowed_densities(local: Local, pooled: Pooled | None = None) -> Floats | None:
    """Return a normal kernel of each residual, in a window of the row's own."""
    sample, quotient, level = local.sample, local.quotient, local.quotient.level
    noise = relative_variance(sample, quotient)
    if (pooled := pooled or pool(local)) is None:
        return None
    logs = OWN_SHARE * _logs(local, pooled.mean, noise) + (1 - OWN_SHARE) * pooled.log
    scale = np.exp(logs) * (pooled.mean / normal_bias(quotient))
    # In units of τ, a window spans the bandwidth and the error of the row's own fitted value.
    square = (quotient.h**2 + level * (1 - level) * sample.geometry.leverage) / 2
    distance = np.clip(local.residual / scale, -1e100, 1e100)
    # The kernel is divided by its bias at the normal, whose variance it raises by this share.
    score = ndtri(level) ** 2
    blur = np.minimum(square * (2 * math.pi * math.exp(min(score, 500))), 1.0)
    density = np.exp(-0.5 * (distance**2 / square + score * blur / (1 + blur)))
    density *= np.sqrt((1 + blur) / (2 * math.pi * square))
    # A row on the fit is there by construction, and is no evidence of a high density.
    np.minimum(density, 1.0, out=density, where=local.residual == 0)
    # Beside a gap between two modes, the fit moves more freely than its own neighbours suggest.
    bend = np.clip(sample.fitted(_bend(quotient)) / scale, -1e3, 1e3)
    return density / (scale * (1 + BEND_WEIGHT * np.maximum(bend**2 - BEND_NOISE * noise, 0)))


def leverage_inflation(local: Local) -> Floats:
    """Allow for the noise in the densities of rows with more than the mean leverage."""
    leverage = local.sample.geometry.leverage
    excess = (leverage - local.sample.mean_leverage) / local.quotient.window
    return INFLATION * np.clip(excess, 0.0, 1.0)
