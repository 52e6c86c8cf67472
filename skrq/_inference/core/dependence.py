"""How the training rows depend on each other: in clusters, or along time."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._utils.typing import Floats, Ints
from .sample import Sample

# A variance from m independent units is multiplied by 1 + FEW_UNITS / m, which widens a normal
# interval about as Student's t would.
FEW_UNITS = 3.0

# Andrews' (1991) constant for Bartlett's weights, doubled. His rule serves the variance, and an
# interval minds its bias more. The signs of an autoregression also fade slower than their first
# autocorrelation suggests.
ANDREWS = 2 * 1.1447


@dataclass(frozen=True)
class Clusters:
    """A number from 0 for each row."""

    codes: Ints

    @property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def allowance(self) -> float:
        return self.count / (self.count - 1) * (1 + FEW_UNITS / self.count)

    def sums(self, scores: Floats) -> Floats:
        """Total the lines of ``scores``, dense or sparse, within each cluster."""
        n = len(self.codes)
        return sparse.csc_array((np.ones(n), self.codes, np.arange(n + 1))) @ scores

    def resampled(self, rng: np.random.Generator) -> Floats:
        """Return how often each row is drawn, when whole clusters are drawn with replacement."""
        drawn = rng.integers(self.count, size=self.count)
        return 1.0 * np.bincount(drawn, minlength=self.count)[self.codes]

    def reweighted(self, rng: np.random.Generator) -> Floats:
        return rng.standard_exponential(self.count)[self.codes]

    def __str__(self) -> str:
        return f"{self.count} clusters"


@dataclass(frozen=True)
class Lags:
    """Rows at increasing ``times``, from 0. A row without weight leaves a gap."""

    lags: int
    times: Ints

    @property
    def span(self) -> int:
        return int(self.times[-1]) + 1

    @property
    def block(self) -> int:
        return self.lags + 1

    @property
    def count(self) -> float:
        return self.span / self.block

    @property
    def allowance(self) -> float:
        return 1 + FEW_UNITS / self.count

    def _moving_sums(self, values: Floats) -> Floats:
        totals = np.zeros((len(values) + 1, *values.shape[1:]))
        np.cumsum(values, axis=0, out=totals[1:])
        return totals[self.block :] - totals[: -self.block]

    def sums(self, scores: Floats) -> Floats:
        """Total ``scores`` over every block. Their Gram matrix is Newey and West's (1987)."""
        padded = np.zeros((self.span + 2 * self.lags, scores.shape[1]))
        padded[self.lags + self.times] = scores
        return self._moving_sums(padded) / math.sqrt(self.block)

    def spread(self, values: Floats) -> Floats:
        """Carry a line for each block back to the rows: the transpose of `sums`."""
        return self._moving_sums(values)[self.times] / math.sqrt(self.block)

    def resampled(self, rng: np.random.Generator) -> Floats:
        """Return how often each row is drawn by the circular block bootstrap."""
        starts = rng.integers(self.span, size=math.ceil(self.count))
        drawn = (starts[:, None] + np.arange(self.block)).ravel()[: self.span] % self.span
        return 1.0 * np.bincount(drawn, minlength=self.span)[self.times]

    def reweighted(self, rng: np.random.Generator) -> Floats:
        """Give blocks a weight each. A random first boundary correlates rows as in `sums`."""
        blocks = (self.times + rng.integers(self.block)) // self.block
        return rng.standard_exponential(blocks[-1] + 1)[blocks]

    def __str__(self) -> str:
        return f"{self.lags} lags"


Dependence = Clusters | Lags


def automatic_lags(sample: Sample, times: Ints) -> int:
    """Choose lags from the most persistent combination of the scores.

    The levels are fixed, so that an interval does not depend on what else is asked for. They
    include the tails, where a persistent spread shows although the median's signs are independent.
    """
    levels, rho = np.array([0.125, 0.5, 0.875]), 0.0
    is_next = (np.diff(times) == 1)[:, None]
    for level, beta in zip(levels, sample.fit(levels), strict=True):
        scores = sample.geometry.z * (sample.weight * sides(sample.residuals(beta), level))[:, None]
        values, vectors = np.linalg.eigh(scores.T @ scores)
        is_kept = values > 1e-10 * values.max(initial=0.0)
        scores = scores @ (vectors[:, is_kept] / np.sqrt(values[is_kept]))
        lagged = (scores[1:] * is_next).T @ scores[:-1]
        rho = np.abs(np.linalg.eigvalsh(lagged + lagged.T) / 2).max(initial=rho)
    span = int(times[-1]) + 1
    block = ANDREWS * np.cbrt(span * (2 * rho / max(1 - rho**2, 1e-9)) ** 2)
    return int(min(block, span / 4))


def sides(residual: Floats, level: float) -> Floats:
    """Return the scores τ - 1{r < 0}, with 0 for the rows on the fit, which have no side."""
    return level * (residual != 0) - (residual < 0)
