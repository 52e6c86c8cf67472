"""A fitted process with its data: what every method of inference starts from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..._blocks import design_rows, row_slices
from ..._parallel import thread_count
from ..._process.interpolation import bracket, interpolate
from ..._solver import Design, Guess, prepare, solve
from ..._typing import Floats, Mask
from .bandwidth import Bandwidth

# A fitted value is uncertain by this share of the summed sizes of its terms.
ROUNDING = 1e-13


def effective_size(weight: Floats | None, n: int, is_frequency: bool) -> float:
    """Return the total of frequency weights, or Kish's effective size for sampling weights."""
    if weight is None:
        return n
    if is_frequency:
        return float(weight.sum())
    share = weight / weight.max()
    return float(share.sum() ** 2 / (share @ share))


def gram(z: Floats, weight: Floats) -> Floats:
    """Return the sum of w z z' over the rows of ``z``."""
    total = np.zeros((z.shape[1], z.shape[1]))
    for block in row_slices(*z.shape):
        total += (z[block].T * weight[block]) @ z[block]
    return total


def lengths(z: Floats, matrix: Floats) -> Floats:
    """Return the length of each row of ``z @ matrix``."""
    squares = np.empty(len(z))
    for block in row_slices(*z.shape):
        image = matrix.T @ z[block].T
        squares[block] = np.einsum("ji,ji->i", image, image)
    return np.sqrt(squares)


def square_root(matrix: Floats) -> Floats:
    """Return the symmetric root of a positive semi-definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def short_root(root: Floats) -> Floats:
    """Return a root of ``root @ root.T`` with no more columns than rows, without squaring."""
    return root if root.shape[1] <= len(root) else np.asarray(np.linalg.qr(root.T, "r")).T


@dataclass(frozen=True)
class Geometry:
    """The design in coordinates where it is well conditioned: z = x' ``mixing``.

    Under the weights w of G, and those of H, ``bread`` is (Σ w z z')⁻¹ and ``meat`` is H^(1/2).
    ``leverage`` is the variance of each least-squares fitted value, x'H⁻¹x without weights.
    """

    z: Floats
    mixing: Floats
    bread: Floats
    meat: Floats
    leverage: Floats

    @cached_property
    def inverse_meat(self) -> Floats:
        return np.linalg.pinv(self.meat, hermitian=True)

    def root_near_meat(self, matrix: Floats) -> Floats:
        """Return the root that makes covariances across levels independent of the coordinates."""
        return self.meat @ square_root(self.inverse_meat @ matrix @ self.inverse_meat)


@dataclass(frozen=True)
class Sample:
    """The training rows that have weight, the fits on the grid, and the user's settings."""

    X: Floats
    y: Floats
    given_weight: Floats | None
    is_frequency: bool
    intercept: bool
    penalty: float
    grid: Floats
    beta_grid: Floats
    names: list[str]
    aliased: Mask
    bandwidth: Bandwidth
    n_jobs: int | None
    verbose: bool

    @cached_property
    def n(self) -> float:
        return effective_size(self.given_weight, len(self.y), self.is_frequency)

    @cached_property
    def weight(self) -> Floats:
        """The weights in G, which sum to ``n``."""
        if self.given_weight is None:
            return np.ones(len(self.y))
        if self.is_frequency:
            return self.given_weight
        share = self.given_weight / self.given_weight.max()
        return share * (self.n / share.sum())

    @cached_property
    def meat_weight(self) -> Floats:
        """The weights in H."""
        return self.weight if self.given_weight is None or self.is_frequency else self.weight**2

    @cached_property
    def copies(self) -> Floats:
        """How many observations each row stands for."""
        return self.weight if self.is_frequency else np.ones(len(self.y))

    def mean(self, values: Floats) -> float:
        return float(self.weight @ values / self.n)

    @property
    def rank(self) -> int:
        return self.geometry.z.shape[1]

    @property
    def n_threads(self) -> int:
        return thread_count(self.n_jobs)

    def busy_threads(self) -> int:
        """Return the threads for a job that passes over the rows at each level."""
        is_large = self.geometry.z.size > 20_000  # also builds the geometry before threads race to
        return self.n_threads if is_large else 1

    def _prepare(self, penalty: float) -> Design:
        return prepare(
            self.X,
            self.y,
            self.given_weight,
            intercept=self.intercept,
            penalty=penalty,
            n_threads=self.n_threads,
        )

    @cached_property
    def design(self) -> Design:
        return self._prepare(self.penalty)

    @cached_property
    def geometry(self) -> Geometry:
        design = self._prepare(0.0) if self.penalty else self.design
        z, mixing = design.whitened(), design.unwhitening()
        total = gram(z, self.weight)
        if design.rank and np.linalg.cond(total) > 1e6:
            # An outlier in X or a dominant weight: whiten again, without squaring.
            root = np.sqrt(self.weight)[:, None]
            heaviest_first = np.argsort(-np.abs(z * root).max(axis=1))
            z[heaviest_first], factor, order = qr(
                (z * root)[heaviest_first], mode="economic", pivoting=True
            )
            z /= root
            mixing = solve_triangular(factor, mixing.T[order], trans="T").T
            total = gram(z, self.weight)
        meat = square_root(total if self.meat_weight is self.weight else gram(z, self.meat_weight))
        bread = np.linalg.inv(total)
        return Geometry(z, mixing, bread, meat, lengths(z, bread @ meat) ** 2)

    def fit(self, levels: Floats) -> Floats:
        """Return exact ``(q, k)`` fits, started from the grid or read from it."""
        beta = interpolate(self.grid, self.beta_grid, levels)
        left, right, _ = bracket(self.grid, levels)
        new = self.grid[left] != levels
        if new.any():
            guess = Guess(beta[new], (self.grid[right] - self.grid[left])[new] / 3)
            beta[new] = solve(self.design, levels[new], guess, self.n_threads)
        return beta

    @cached_property
    def _extent(self) -> Floats:
        largest = np.maximum(self.X.max(axis=0), -self.X.min(axis=0))
        return design_rows(largest[None], self.intercept)[0]

    def fitted(self, beta: Floats) -> Floats:
        return self.X @ beta[1:] + beta[0] if self.intercept else self.X @ beta

    def snap(self, values: Floats, sizes: Floats) -> Floats:
        """Zero, in place, the row ``values`` within the rounding of coefficients of ``sizes``."""
        typical = self.design.y_scale  # solving a basis leaves this rounding even in a zero fit
        near = np.flatnonzero(np.abs(values) <= ROUNDING * (self._extent @ sizes + typical))
        terms = np.abs(design_rows(self.X[near], self.intercept)) @ sizes
        values[near[np.abs(values[near]) <= ROUNDING * (terms + typical)]] = 0.0
        return values

    def residuals(self, beta: Floats) -> Floats:
        """Return the residuals, exactly zero where the fit passes through a row."""
        return self.snap(self.y - self.fitted(beta), np.abs(beta))
