"""Sandwich covariances G⁻¹ H G⁻¹. The methods differ in the densities that make up G."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..._parallel import map_threads, serial_blas
from ..._solver import prepare, solve
from ..._typing import Floats, Ints
from ..core.sample import Sample, gram, square_root
from ..core.sparsity import (
    Quotient,
    estimate_floor,
    normal_bias,
    raw_sparsity,
    relative_variance,
)

R_TOLERANCE = 2.0**-26

# A row counts in H for 1 plus this times its quotient's relative variance; see docs/intervals.md.
INFLATION = 3.0


@dataclass(frozen=True)
class Sandwich:
    """Functions of one level: each row's density, or None without spread, and its share in H."""

    densities: Callable[[Sample, Quotient], Floats | None]
    inflation: Callable[[Sample, Quotient], Floats] | None = None


def floored_densities(sample: Sample, quotient: Quotient) -> Floats | None:
    """Hall and Sheather's quotient at each row, floored, and freed of its bias at the normal."""
    raw = raw_sparsity(sample, quotient)
    floor = estimate_floor(sample, quotient, raw).floor(sample.geometry.z)
    if np.isnan(floor).any():
        return None
    sparsity = np.maximum(raw, floor)
    return np.divide(normal_bias(quotient), sparsity, out=np.zeros_like(raw), where=sparsity > 0)


def noise_inflation(sample: Sample, quotient: Quotient) -> Floats:
    """Allow for the noise in the sparsities, as Student's t does for that in a variance."""
    return 1 + INFLATION * relative_variance(sample, quotient)


def nid_densities(sample: Sample, quotient: Quotient) -> Floats | None:
    """Hendricks and Koenker's (1992): the bare quotient, and zero where the fits cross."""
    rise = 2 * quotient.h * sample.snap(sample.fitted(quotient.delta), quotient.sizes)
    # R's tolerance is absolute. It would swamp a response in small units, so there it goes.
    if rise.mean() > 1e5 * R_TOLERANCE:
        rise -= R_TOLERANCE
    return np.divide(2 * quotient.h, rise, out=np.zeros_like(rise), where=rise > 0)


def _order_statistics(values: Floats, weight: Floats, order: Ints, ranks: Floats) -> Floats:
    """Return the values at ``ranks``, from 1, as if each row were repeated by its weight."""
    places = np.searchsorted(np.cumsum(weight[order]), ranks - 1e-6)
    return values[order[np.minimum(places, len(order) - 1)]]


def kernel_densities(sample: Sample, quotient: Quotient) -> Floats | None:
    """Powell's (1991): a normal kernel on the residuals, with h carried to their scale."""
    residual, weight, n = sample.residuals(quotient.beta), sample.weight, sample.n
    order = np.argsort(residual)
    place = 1 + (n - 1) * np.array([0.25, 0.75])
    below = _order_statistics(residual, weight, order, np.floor(place))
    above = _order_statistics(residual, weight, order, np.floor(place) + 1)
    lower, upper = below + place % 1 * (above - below)
    if not upper > lower or n <= 1:
        return None
    scaled = np.clip(residual / (upper - lower), -1e100, 1e100)
    deviation = math.sqrt(weight @ (scaled - weight @ scaled / n) ** 2 / (n - 1))
    span = ndtri(quotient.level + quotient.h) - ndtri(quotient.level - quotient.h)
    width = span * min(deviation, 1 / 1.34)
    if not width > 0:
        return None
    return np.exp(-0.5 * (scaled / width) ** 2) / (math.sqrt(2 * np.pi) * width * (upper - lower))


def iid_densities(sample: Sample, quotient: Quotient) -> Floats | None:
    """One density for all rows, from the slope of the sorted residuals nearest zero.

    The slope is a median regression, which leaves out the residuals that the fit makes zero.
    """
    residual, weight, n = sample.residuals(quotient.beta), sample.weight, sample.n
    count = max(sample.rank + 1, math.ceil(n * quotient.h)) + 1
    ranks = weight[residual == 0].sum() + np.linspace(1, count, min(count, 100_000))
    ranks = ranks[ranks <= n + 1e-6]
    if len(ranks) < 2 or n <= sample.rank:
        return None
    nearest = np.sort(_order_statistics(residual, weight, np.argsort(np.abs(residual)), ranks))
    slope = solve(prepare(ranks[:, None] / (n - sample.rank), nearest), np.array([0.5]))[0, 1]
    return np.full(len(residual), 1 / slope) if slope > 1e-9 * np.abs(nearest).max() else None


def _scores(sample: Sample, quotient: Quotient) -> Floats:
    """Return τ - 1{r < 0}. Rows on the fit have no side, and take the score that balances."""
    residual, weight, level = sample.residuals(quotient.beta), sample.weight, quotient.level
    score, on_fit = level - (residual < 0), residual == 0
    if on_fit.any():
        balance = -(weight[~on_fit] @ score[~on_fit]) / weight[on_fit].sum()
        score[on_fit] = np.clip(balance, level - 1, level)
    return score


def _meat(sandwich: Sandwich, sample: Sample, quotient: Quotient, groups: Ints | None) -> Floats:
    """Return a root of H, or of the summed cluster scores (Parente and Santos Silva 2016)."""
    z, root = sample.geometry.z, sample.geometry.meat
    shares = sandwich.inflation(sample, quotient) if sandwich.inflation else None
    if groups is not None:
        score = sample.weight * _scores(sample, quotient) * (1 if shares is None else shares**0.5)
        sums = np.array([np.bincount(groups, score * column) for column in z.T])
        return sums * math.sqrt(sums.shape[1] / (sums.shape[1] - 1))
    if shares is None:
        return root
    # Among the roots, this one makes covariances across levels independent of the coordinates.
    inverse = np.linalg.pinv(root, hermitian=True)
    return root @ square_root(inverse @ gram(z, sample.meat_weight * shares) @ inverse)


def sandwich_roots(
    sandwich: Sandwich, sample: Sample, quotients: list[Quotient], groups: Ints | None
) -> Floats:
    """Return G⁻¹ times a root of the middle matrix at each level, NaN where G is singular."""

    def root(quotient: Quotient) -> Floats:
        meat = _meat(sandwich, sample, quotient, groups)
        density = sandwich.densities(sample, quotient)
        if density is not None and density.any():
            unit = density.max()
            bread = gram(sample.geometry.z, sample.weight * (density / unit))
            size = np.sqrt(bread.diagonal())
            if size.all() and np.linalg.eigvalsh(bread / np.outer(size, size))[0] > 1e-14:
                return np.linalg.solve(bread, meat) / unit
        return np.full_like(meat, np.nan)

    with serial_blas():
        return np.stack(map_threads(root, quotients, sample.busy_threads()))
