"""Independent answers to test against, and generators of awkward problems."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def with_intercept(X):
    ones = np.ones((X.shape[0], 1))
    return (
        sparse.csr_array(sparse.hstack([ones, X])) if sparse.issparse(X) else np.hstack([ones, X])
    )


def pinball(residual, tau, weight=1.0):
    return float(np.sum(weight * residual * (tau - (residual < 0))))


def objective(X, y, beta, tau, weight=None, alpha=0.0, intercept=True):
    weight = np.ones(len(y)) if weight is None else weight
    design = with_intercept(X) if intercept else X
    penalty = weight.sum() * np.sum(alpha * np.abs(beta[int(intercept) :]))
    return pinball(y - design @ beta, tau, weight) + penalty


def highs(X, y, tau, weight=None, alpha=0.0, intercept=True, at_least=None, seconds=120):
    """Return HiGHS's coefficients for the primal linear program, under A β ≥ b if ``at_least``."""
    n = len(y)
    weight = np.ones(n) if weight is None else weight
    design = sparse.csr_array(with_intercept(X) if intercept else X)
    k = design.shape[1]
    penalty = weight.sum() * np.r_[[0.0] * intercept, np.full(k - intercept, alpha)]
    limits = {}
    if at_least:
        A, b = sparse.csr_array(at_least[0]), np.asarray(at_least[1])
        limits = {"A_ub": sparse.hstack([-A, A, sparse.csr_array((len(b), 2 * n))]), "b_ub": -b}
    result = linprog(
        np.concatenate([penalty, penalty, tau * weight, (1 - tau) * weight]),
        A_eq=sparse.hstack([design, -design, sparse.eye(n), -sparse.eye(n)]),
        b_eq=y,
        options={"time_limit": seconds},
        **limits,
    )
    if not result.success:
        raise TimeoutError(f"HiGHS has no answer: {result.message}")
    return result.x[:k] - result.x[k : 2 * k]


def optimality_gap(X, y, beta, tau, weight=None):
    """Return how far zero is from the subgradient at ``beta``, per unit of weight."""
    design = with_intercept(X)
    weight = np.ones(len(y)) if weight is None else weight
    residual = y - design @ beta
    tied = np.abs(residual) <= 1e-11 * (np.abs(design) @ np.abs(beta) + np.abs(y).mean())
    score = design[~tied].T @ (weight * (tau - (residual < 0)))[~tied]
    # Tied rows may take any score in [τ - 1, τ]. Minimise what they leave unbalanced.
    k, free = design.shape[1], (design[tied] * weight[tied, None]).T
    result = linprog(
        np.r_[np.zeros(tied.sum()), np.ones(2 * k)],
        A_eq=np.hstack([free, np.eye(k), -np.eye(k)]),
        b_eq=-score,
        bounds=[(tau - 1, tau)] * tied.sum() + [(0, None)] * (2 * k),
        options={"time_limit": 120},
    )
    return result.fun / weight.mean()


COLUMNS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "lognormal": lambda rng, shape: rng.lognormal(sigma=1.5, size=shape),
    "integers": lambda rng, shape: rng.integers(0, 4, shape).astype(float),
    "dummies": lambda rng, shape: (rng.random(shape) < 0.15).astype(float),
    "one-hot": lambda rng, shape: np.eye(shape[1])[rng.integers(shape[1], size=shape[0])],
}
RESPONSES = {
    "normal": lambda rng, mean: mean + rng.normal(size=len(mean)),
    "cauchy": lambda rng, mean: mean + rng.standard_cauchy(len(mean)),
    "rounded": lambda rng, mean: np.round(mean + rng.normal(size=len(mean))),
    "mostly zero": lambda rng, mean: rng.poisson(0.3, len(mean)).astype(float),
    "censored": lambda rng, mean: np.minimum(mean + rng.normal(size=len(mean)), 0.7),
    "constant": lambda rng, mean: np.full(len(mean), 0.1),
    "exact": lambda rng, mean: mean + 1.0,
}
WEIGHTS = {
    "none": lambda rng, n: None,
    "counts": lambda rng, n: rng.integers(1, 4, n).astype(float),
    "uneven": lambda rng, n: rng.lognormal(sigma=3.0, size=n),
}


def problem(seed, n, p, columns="normal", response="normal", weights="none"):
    rng = np.random.default_rng(seed)
    X = COLUMNS[columns](rng, (n, p))
    return X, RESPONSES[response](rng, X @ rng.normal(size=p)), WEIGHTS[weights](rng, n)


def true_covariance(X, true_beta, levels):
    """Return the (q, k, q, k) limit covariance of √n (β̂ - β), as the paper writes it."""
    D = with_intercept(X)
    slopes = (true_beta(levels + 1e-6) - true_beta(levels - 1e-6)) / 2e-6
    inverses = np.array([np.linalg.inv(D.T / (D @ slope) @ D / len(D)) for slope in slopes])
    kernel = np.minimum.outer(levels, levels) - np.outer(levels, levels)
    return np.einsum("st,sab,bc,tcd->satd", kernel, inverses, D.T @ D / len(D), inverses)


def bahadur(design, y, true_beta, levels):
    """Return the (q, k) linear term of the Bahadur representation of √n (β̂ - β)."""
    slopes = (true_beta(levels + 1e-6) - true_beta(levels - 1e-6)) / 2e-6
    scores = design.T @ (levels - (y[:, None] < design @ true_beta(levels).T))
    terms = zip(slopes, scores.T, strict=True)
    return np.sqrt(len(y)) * np.array(
        [np.linalg.solve(design.T / (design @ slope) @ design, score) for slope, score in terms]
    )


def panel(seed, persons, periods, columns=3, firms=0):
    """Return sparse X and y. X has dense columns, then dummies but the first for each factor."""
    rng, n = np.random.default_rng(seed), persons * periods
    factors = [np.arange(n) % periods, np.arange(n) // periods]
    factors += [rng.permutation(n) % firms] if firms else []
    effects = sum(rng.normal(size=labels.max() + 1)[labels] for labels in factors)
    dense = rng.normal(size=(n, columns)) + effects[:, None] / 2
    dummies = [sparse.csc_array((np.ones(n), (np.arange(n), labels)))[:, 1:] for labels in factors]
    X = sparse.csr_array(sparse.hstack([sparse.csc_array(dense), *dummies]))
    return X, dense.sum(axis=1) + effects + rng.standard_t(5, n)
