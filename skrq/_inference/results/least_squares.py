"""Least squares and its robust standard errors, to set beside the quantiles."""

import numpy as np
from scipy import sparse

from ..._utils.typing import Floats, Ints
from ..core.dependence import Dependence
from ..core.law import Law, norms
from ..core.sample import Sample
from ..core.targets import Targets
from ..methods.middle import unit_root, unit_sums

# With T rows a unit, a slope loses about this over T of its distance from the least-squares one.
SHRINKAGE = 1.3
FEWEST_UNITS = 20


def least_squares(sample: Sample, matrix: Floats, dependence: Dependence | None) -> Floats:
    """Return the ``(2, r)`` estimates and errors of these combinations: White's, or clustered."""
    beta, geometry = sample.least_squares(sample.y), sample.focused(matrix).geometry
    influences = geometry.z @ (matrix @ geometry.mixing @ geometry.bread).T
    sums = unit_sums(sample, influences, sample.y - sample.fitted(beta), dependence)
    # Each by itself, since two-way clusters would let one's negative part into the others.
    errors = np.array([norms(unit_root(each[:, None], dependence)[:, 0]) for each in sums.T])
    shrinkage = 1.0 if dependence else max(sample.n - sample.rank, 1) / sample.n
    return np.array([matrix @ beta, errors / np.sqrt(shrinkage)])


def unit_sizes(sample: Sample) -> Ints:
    """Return the rows of each unit, if the design has dummies for many units, and else nothing."""
    if not sparse.issparse(sample.X):
        return np.empty(0, np.int64)
    sizes = np.diff(sample.sparse_solver.design.blocks.starts)
    return sizes if len(sizes) >= FEWEST_UNITS and sizes.sum() >= 0.9 * len(sample.y) else sizes[:0]


def panel_bias(
    sample: Sample, law: Law, targets: Targets, dependence: Dependence | None
) -> tuple[Floats, float]:
    """Guess the ``(q, r)`` bias that a dummy for each unit gives slopes, and the periods."""
    bias, n = np.zeros((len(law.levels), len(targets.matrix))), len(sample.y)
    if targets.are_rows or not len(sizes := unit_sizes(sample)):
        return bias, n
    counts = np.bincount(sample.X.indices, minlength=sample.X.shape[1])
    is_effect = np.append([True] * sample.intercept, counts <= sizes.max())
    is_slope = ~targets.matrix[:, is_effect].any(axis=1) & ~targets.is_empty(sample)
    periods, matrix = n / len(sizes), targets.matrix[is_slope]
    if len(matrix):
        mean, error = least_squares(sample, matrix, dependence)
        distance = np.maximum(np.abs(law.beta @ matrix.T - mean) - 2 * error, 0)
        bias[:, is_slope] = SHRINKAGE * distance / max(periods - SHRINKAGE, 1)
    return bias, periods
