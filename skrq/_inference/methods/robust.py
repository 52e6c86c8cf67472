"""The default sandwich, which does not assume that the quantiles are linear.

The fit estimates the population's best line, and the difference quotient is then no longer
1 / density. So the density comes from the residuals in a window around each row's fit, and a pilot
estimate sizes that window until it holds the bandwidth's share of the rows like this one. A noisy
group so gets a wide window, and a quiet one a narrow window. docs/methods.md has the formula.

The constants were chosen on the tuning half of ``benchmarks/coverage/yardstick.py``.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._utils.typing import Floats
from ..core.sparsity import Local, Quotient, mean_sparsity, relative_variance

PILOT_SHARE = 0.75  # the pilot's power in a row's scale; the rest is the row's own quotient
BEND_NOISE, BEND_WEIGHT = 4.0, 5.0  # a bend counts beyond this many variances, and this much
SHARP_BEND = 1.6  # An error that the bend widens by more is a guess, and draws a caution.
FAINTEST = 1e-9  # density of a row far from the fit, which keeps G invertible


class Pilot(NamedTuple):
    """What all partitions share: the mean of the quotients, and the pilot's G in that unit."""

    mean: float
    total: Floats | None = None


class Windows(NamedTuple):
    """Each row's density, and what that would be without the allowance for a bend."""

    density: Floats
    unbent: Floats

    @property
    def is_bent(self) -> bool:
        return bool((self.unbent > SHARP_BEND * self.density).any())


def _kernel(local: Local, scale: Floats) -> Floats:
    """Return a normal kernel of each residual, given a guess at the row's sparsity."""
    level, residual = local.quotient.level, local.residual
    # In units of τ, a window spans the bandwidth and the error of the row's own fitted value.
    square = (local.quotient.h**2 + level * (1 - level) * local.sample.geometry.leverage) / 4
    distance = np.clip(residual / scale, -1e100, 1e100)
    density = np.exp(-0.5 * distance**2 / square) / np.sqrt(2 * math.pi * square)
    # A row on the fit is there by construction, and is no evidence against the guess.
    density[residual == 0] = 1.0
    return np.maximum(density, FAINTEST) / scale


def _guess(local: Local, mean: float) -> Floats:
    """Return the size of each row's quotient, or its standard error if that is larger."""
    noise = relative_variance(local.sample, local.quotient)
    return np.maximum(np.abs(local.raw), mean * np.sqrt(np.maximum(noise, 1e-30)))


def pilot_weights(local: Local, mean: float) -> Floats:
    """Return each row's weight in the pilot's G, in units of one over the ``mean`` quotient."""
    return local.sample.weight * _kernel(local, _guess(local, mean)) * mean


def _bend(quotient: Quotient) -> Floats:
    """Return half the gap between the two one-sided quotients, less what a normal has."""
    low, middle, high = ndtri(quotient.level + quotient.h * np.array([-1, 0, 1]))
    normal = (high + low - 2 * middle) / (high - low)
    up, down = quotient.above - quotient.beta, quotient.beta - quotient.below
    return (up - down - normal * (up + down)) / (2 * quotient.h)


def windows(local: Local, pilot: Pilot | None = None) -> Windows | None:
    """Estimate each row's density at the fit, or return None without spread."""
    sample, geometry = local.sample, local.sample.geometry
    mean, total = pilot or Pilot(mean_sparsity(sample, local.raw))
    if not mean > 0:
        return None
    if total is None:
        ratio = geometry.leverage_ratio(pilot_weights(local, mean))
    else:
        ratio = geometry.leverage_ratio_of(total)
    scale = (mean * ratio) ** PILOT_SHARE * _guess(local, mean) ** (1 - PILOT_SHARE)
    # In a heavy tail, or beside a gap between two modes, the fit moves more freely to one side
    # than the rows in its window suggest.
    bend = np.clip(sample.fitted(_bend(local.quotient)) / scale, -1e3, 1e3)
    excess = np.maximum(bend**2 - BEND_NOISE * relative_variance(sample, local.quotient), 0)
    kernel = _kernel(local, scale)
    return Windows(kernel / np.sqrt(1 + BEND_WEIGHT * excess), kernel)


def windowed_densities(local: Local) -> Floats | None:
    return found.density if (found := windows(local)) else None


def leverage_inflation(local: Local) -> Floats:
    """Allow for the noise in the densities of rows with more than the mean leverage."""
    excess = local.sample.geometry.leverage - local.sample.mean_leverage
    return np.clip(excess / local.quotient.window, 0.0, 1.0)
