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
from ..core.sparsity import Local, Quotient, mean_sparsity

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


def _reach(local: Local) -> Floats:
    """Return each row's window in units of τ: the bandwidth, and the error of its fitted value."""
    level = local.quotient.level
    square = level * (1 - level) / 4 * local.sample.geometry.leverage
    square += local.quotient.h**2 / 4
    return np.sqrt(square, out=square)


def _kernel(local: Local, reach: Floats, scale: Floats) -> Floats:
    """Return a normal kernel of each residual, given a guess at the row's sparsity."""
    density = local.residual / scale  # The rest is in place, which halves the time on many rows.
    density /= reach
    np.square(density.clip(-30, 30, out=density), out=density)
    density *= -0.5
    np.exp(density, out=density)
    density /= reach
    density /= math.sqrt(2 * math.pi)
    # A row on the fit is there by construction, and is no evidence against the guess.
    density[local.on_fit] = 1.0
    return np.divide(density.clip(FAINTEST, out=density), scale, out=density)


def _guess(local: Local, mean: float) -> Floats:
    """Return the size of each row's quotient, or its standard error if that is larger."""
    error = np.sqrt(local.noise)
    error *= mean
    return np.maximum(np.abs(local.raw), error.clip(1e-15 * mean, out=error), out=error)


def pilot_weights(local: Local, mean: float) -> Floats:
    """Return each row's weight in the pilot's G, in units of one over the ``mean`` quotient."""
    return local.sample.weight * _kernel(local, _reach(local), _guess(local, mean)) * mean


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
    reach, guess = _reach(local), _guess(local, mean)
    if total is None:
        ratio = geometry.leverage_ratio(_kernel(local, reach, guess) * mean * sample.weight)
    else:
        ratio = geometry.leverage_ratio_of(total)
    scale = (mean / guess * ratio) ** PILOT_SHARE * guess
    # In a heavy tail, or beside a gap between two modes, the fit moves more freely to one side
    # than the rows in its window suggest.
    bend = sample.fitted(_bend(local.quotient)) / scale
    excess = np.square(bend.clip(-1e3, 1e3, out=bend), out=bend) - BEND_NOISE * local.noise
    kernel = _kernel(local, reach, scale)
    return Windows(kernel / np.sqrt(excess.clip(0, out=excess) * BEND_WEIGHT + 1), kernel)


def windowed_densities(local: Local) -> Floats | None:
    return found.density if (found := windows(local)) else None


def leverage_inflation(local: Local) -> Floats:
    """Allow for the noise in the densities of rows with more than the mean leverage."""
    excess = local.sample.geometry.leverage - local.sample.mean_leverage
    excess /= local.quotient.window
    return excess.clip(0.0, 1.0, out=excess)
