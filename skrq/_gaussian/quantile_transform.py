"""Conditional quantile transforms down the dyadic tree, which give independent normals.

Each value, coarse to fine and one coordinate at a time, goes through its conditional
distribution function given the earlier ones, and then through Φ⁻¹.
"""

import zlib

import numpy as np
from scipy.special import betainc, ndtr, ndtri

from .._utils.typing import Floats
from .bridge import Node, padded, tree

# The normal scores at which a residual's distribution function is estimated.
KNOTS = np.linspace(-2.5, 2.5, 21)

# A simulated term is kept if it is this many standard errors from the Gaussian limit's zero.
SIGNIFICANT = 2.5


def order_statistic_scores(levels: Floats, uniform: Floats, n: int) -> Floats:
    """Transform the uniform order statistics of ranks ⌈nτ⌉, exactly, by their Beta laws."""
    ranks, values = padded(np.ceil(n * levels), n + 1), padded(uniform, 1.0)
    # Levels that share a rank add nothing of their own, and a bridge needs something. The
    # sample's trailing digits supply it, so that the result still depends on the sample alone.
    scores = np.random.default_rng(zlib.crc32(uniform.tobytes())).standard_normal(len(levels))
    for place, left, right, _, _ in tree(levels):
        below, above = ranks[place] - ranks[left], ranks[right] - ranks[place]
        gaps = values[place] - values[left], values[right] - values[place]
        if below and above and sum(gaps) > 0:
            lower = betainc(below, above, gaps[0] / sum(gaps))
            upper = betainc(above, below, gaps[1] / sum(gaps))
            tail = ndtri(max(min(lower, upper), 1e-300))
            scores[place - 1] = tail if lower < upper else -tail
    return scores


def _local_terms(node: Node, path: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """Return the ``(draws, k)`` innovations at a node, and what they may depend on.

    That is a constant, the path's level and rise across the node's interval, and the
    innovations' own earlier coordinates. In the Gaussian limit they depend on none of it.
    """
    taus, expected = padded(levels, 1.0), node.expected(path)
    innovations = (path[node.place] - expected) / node.deviation
    rise = (path[node.right] - path[node.left]) / np.sqrt(taus[node.right] - taus[node.left])
    is_inner = node.left > 0 and node.right < len(taus) - 1  # otherwise the two are proportional
    constant = np.ones((len(rise), 1))
    return innovations, np.hstack([constant, rise, 2 * expected * is_inner, innovations])


def _sparse_fit(terms: Floats, target: Floats) -> Floats:
    """Regress, and drop the terms that simulation error alone could explain."""
    products = terms.T @ terms + 1e-8 * np.eye(terms.shape[1])
    moments, inverse = terms.T @ target, np.linalg.inv(products)
    coef = inverse @ moments
    errors = np.sqrt(inverse.diagonal()) * np.std(target - terms @ coef)
    kept = np.abs(coef) > SIGNIFICANT * errors
    coef[:] = 0.0
    coef[kept] = np.linalg.solve(products[np.ix_(kept, kept)], moments[kept])
    return coef


def _fit_shape(residual: Floats) -> Floats:
    """Return the residual's quantiles at ``KNOTS``, shrunk to normal as far as they are noise."""
    share = ndtr(KNOTS)
    excess = np.quantile(residual, share) - KNOTS
    noise = share * (1 - share) * 2 * np.pi * np.exp(KNOTS**2) / len(residual)
    trust = np.clip(1 - 2 / (np.mean(excess**2 / noise) + 1e-12), 0.0, 0.999)
    return KNOTS + trust * excess


def _standardise(terms: Floats, value: Floats, mean: Floats, scale: Floats) -> Floats:
    return (value - terms @ mean) * np.exp(-np.clip(terms @ scale, -1.5, 1.5))


def fit_transform_tables(levels: Floats, paths: Floats) -> dict[str, Floats]:
    """Estimate the conditional laws from ``(m, draws, k)`` paths on the uniform scale.

    Each has a linear mean, a log-linear scale and a tabulated shape.
    """
    m, _, k = paths.shape
    mean, scale = np.zeros((2, m, k, 3 * k + 1))
    shape, path = np.empty((m, k, len(KNOTS))), padded(paths)
    for node in tree(levels):
        innovations, terms = _local_terms(node, path, levels)
        for j, value in enumerate(innovations.T):
            cell, known = (node.place - 1, j), slice(2 * k + 1 + j)
            mean[cell][known] = _sparse_fit(terms[:, known], value)
            square = (value - terms @ mean[cell]) ** 2
            scale[cell][known] = _sparse_fit(terms[:, known], square / square.mean() - 1) / 2
            shape[cell] = _fit_shape(_standardise(terms, value, mean[cell], scale[cell]))
    return {"mean": mean, "scale": scale, "shape": shape}


def simulated_scores(levels: Floats, path: Floats, tables: dict[str, Floats]) -> Floats:
    """Transform one ``(m, k)`` path on the uniform scale by the estimated laws."""
    scores, whole = np.empty_like(path), padded(path[:, None])
    for node in tree(levels):
        innovations, terms = _local_terms(node, whole, levels)
        place = node.place - 1
        mean, scale = tables["mean"][place].T, tables["scale"][place].T
        for j, value in enumerate(_standardise(terms, innovations, mean, scale)[0]):
            shape = tables["shape"][place, j]
            beyond = value - np.clip(value, shape[0], shape[-1])
            scores[place, j] = np.interp(value, shape, KNOTS) + beyond
    return scores
