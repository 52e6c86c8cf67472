"""Least squares and its robust standard errors, to draw beside the quantiles."""

import numpy as np

from ..._utils.typing import Floats
from ..core.dependence import Dependence
from ..core.law import norms
from ..core.sample import Sample
from ..methods.middle import unit_root, unit_sums


def least_squares(sample: Sample, matrix: Floats, dependence: Dependence | None) -> Floats:
    """Return the ``(2, r)`` estimates and errors of these combinations: White's, or clustered."""
    beta, geometry = sample.least_squares(sample.y), sample.focused(matrix).geometry
    influences = geometry.z @ (matrix @ geometry.mixing @ geometry.bread).T
    sums = unit_sums(sample, influences, sample.y - sample.fitted(beta), dependence)
    # Each by itself, since two-way clusters would let one's negative part into the others.
    errors = np.array([norms(unit_root(each[:, None], dependence)[:, 0]) for each in sums.T])
    shrinkage = 1.0 if dependence else max(sample.n - sample.rank, 1) / sample.n
    return np.array([matrix @ beta, errors / np.sqrt(shrinkage)])
