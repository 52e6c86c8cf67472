"""Designs with known truth for the coverage studies: y = (scale'x) e, so β(τ) = scale Q(τ)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats


@dataclass(frozen=True)
class Design:
    """``scale`` lists the leading coefficients of the error's scale, intercept first."""

    columns: Callable
    scale: tuple
    cluster_size: int = 0
    is_weighted: bool = False

    def draw(self, rng, law):
        """Return X, y, the weights, the groups and the coefficients of the scale."""
        X = self.columns(rng)
        n = len(X)
        scale = np.pad(self.scale, (0, X.shape[1] + 1 - len(self.scale)))
        score, groups = rng.standard_normal(n), None
        if self.cluster_size:
            groups = np.arange(n) // self.cluster_size
            score = np.sqrt(0.5) * (score + rng.standard_normal(groups[-1] + 1)[groups])
            X[:, -1] = X[groups * self.cluster_size, -1]  # one column varies between clusters only
        weight = rng.lognormal(sigma=0.7, size=n) if self.is_weighted else None
        return X, (scale[0] + X @ scale[1:]) * law.ppf(stats.norm.cdf(score)), weight, groups, scale


def uniform(n, p):
    return lambda rng: rng.random((n, p))


def lognormal(n, p):
    return lambda rng: rng.lognormal(size=(n, p))


def dummy(n, p, share):
    return lambda rng: np.c_[np.arange(n) < share * n, rng.random((n, p - 1))]


def factor(n, shares):
    labels = np.searchsorted(np.cumsum(shares), (np.arange(n) + 0.5) / n)
    return lambda rng: np.c_[np.eye(len(shares))[labels, 1:], rng.standard_normal(n)]


def correlated(n, p):
    return lambda rng: rng.standard_normal((n, p)) + rng.standard_normal((n, 1))


def skewed(n, p):
    return lambda rng: rng.standard_exponential((n, p))


# The floor and the inflation of "sandwich" were chosen on these.
TUNING = {
    "uniform 100x2": Design(uniform(100, 2), (1, 2)),
    "uniform 200x5": Design(uniform(200, 5), (1, 2)),
    "uniform 500x10": Design(uniform(500, 10), (1, 2)),
    "uniform 2000x5": Design(uniform(2000, 5), (1, 2)),
    "constant scale 500x10": Design(uniform(500, 10), (1,)),
    "lognormal 300x3": Design(lognormal(300, 3), (0.2, 1)),
    "lognormal constant 300x3": Design(lognormal(300, 3), (1,)),
    "quiet dummy 400x2": Design(dummy(400, 2, 0.08), (1, -0.8)),
    "noisy dummy 400x2": Design(dummy(400, 2, 0.08), (1, 3)),
    "vanishing scale 300x3": Design(uniform(300, 3), (0.02, 1)),
}
TUNING_LAWS = {"normal": stats.norm(), "t3": stats.t(3), "chi2": stats.chi2(3)}

# No constant was chosen on these.
HELD_OUT = {
    "correlated 150x4": Design(correlated(150, 4), (1,)),
    "correlated 1000x20": Design(correlated(1000, 20), (1,)),
    "exponential 250x2": Design(skewed(250, 2), (1, 0.5, 0.5)),
    "factor 600x5": Design(factor(600, [0.4, 0.3, 0.15, 0.1, 0.05]), (1, 1, -0.5, 0, 2)),
    "noisy dummy 1000x4": Design(dummy(1000, 4, 0.05), (1, 2, 1)),
    "balanced dummy 80x1": Design(dummy(80, 1, 0.5), (1, 1)),
    "uniform 5000x3": Design(uniform(5000, 3), (0.5, 1, 1)),
}
HELD_OUT_LAWS = {
    "logistic": stats.logistic(),
    "laplace": stats.laplace(),
    "gumbel": stats.gumbel_r(),
}

SURVEY = {
    "clustered 1000x3": Design(uniform(1000, 3), (1, 2), cluster_size=10),
    "weighted 500x3": Design(uniform(500, 3), (1, 2), is_weighted=True),
}
