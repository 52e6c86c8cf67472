"""The Hungarian construction of Portnoy's Theorem 2: Z as a function of the sample's own Bₙ."""

from dataclasses import dataclass

import numpy as np

from .._solver import Dense, Design, Guess, solve
from .._utils.blocks import row_slices
from .._utils.typing import Floats
from .bridge import assemble
from .quantile_transform import order_statistic_scores, simulated_scores
from .truth import SCORES, Truth


@dataclass(frozen=True)
class Construction:
    """A design with a known truth. Its whitened rows ``z`` have z'z = n I, so Hₙ = I."""

    solver: Dense
    truth: Truth
    levels: Floats
    z: Floats
    mixing: Floats
    beta: Floats

    @classmethod
    def build(cls, solver: Dense, truth: Truth, levels: Floats) -> "Construction":
        truth.check_increasing()
        design = solver.design
        z, factor = np.linalg.qr(design.whitened() / np.sqrt(design.n))
        signs = np.sign(factor.diagonal()) * np.sqrt(design.n)
        mixing = design.unwhitening() @ np.linalg.inv(factor) * np.sign(signs)
        beta = truth.reduced(truth.beta(levels), ~design.kept)
        return cls(solver, truth, levels, z * signs, mixing, beta)

    @property
    def design(self) -> Design:
        return self.solver.design

    @property
    def is_exact(self) -> bool:
        """Whether the design is a single constant column, where the laws are known."""
        return bool((self.truth.rows == self.truth.rows[0]).all())

    def roots(self) -> Floats:
        """Return the ``(m, k, rank)`` maps Gₙ⁻¹ Hₙ^(1/2) from the bridge to Z, by the true G."""
        roots = []
        for slope in self.truth.slopes(self.levels):
            density = 1 / (self.truth.rows @ slope)
            roots.append(self.mixing @ np.linalg.inv((self.z.T * density) @ self.z / len(self.z)))
        return np.array(roots)

    def refit(self, y: Floats) -> Floats:
        guess = Guess(self.beta, self.levels * (1 - self.levels))
        return solve(self.solver.with_response(y), self.levels, guess).beta

    def uniform_scale(self, fits: Floats) -> Floats:
        """Return n^(-1/2) Σ z (F(x'β̂(τ)) - τ), which is much nearer a bridge than Bₙ is."""
        total = np.zeros((len(self.levels), self.z.shape[1]))
        for block in row_slices(len(self.z), len(SCORES)):
            shares = self.truth.cdf(block, self.truth.rows[block] @ fits.T, self.levels)
            total += (shares - self.levels).T @ self.z[block]
        return total / np.sqrt(len(self.z))

    def simulate(self, rng: np.random.Generator) -> Floats:
        return self.uniform_scale(self.refit(self.truth.respond(rng.random(len(self.z)))))

    def bridge(self, fits: Floats, tables: dict[str, Floats]) -> Floats:
        """Return the ``(m, rank)`` Brownian bridge that is coupled to ``fits``."""
        if self.is_exact:
            uniform = self.truth.exact_cdf(fits @ self.truth.rows[0])
            scores = order_statistic_scores(self.levels, uniform, len(self.z))[:, None] * self.z[0]
        else:
            scores = simulated_scores(self.levels, self.uniform_scale(fits), tables)
        return assemble(self.levels, scores)
