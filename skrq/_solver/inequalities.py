"""Inequalities on the coefficients, as more rows that have a loss on one side only.

The row of a'β ≥ b has the response b. It costs nothing where it holds, and a high price for each
unit by which it fails. An optimum that pays no such price is the optimum under the inequalities.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._utils.blocks import scale_rows
from .._utils.typing import Floats, Ints, Mask, Matrix


@dataclass(frozen=True)
class Inequalities:
    """``matrix @ β >= bound``. The ``price`` is in units of the data's largest score."""

    matrix: Matrix
    bound: Floats
    price: float = 2.0

    def __len__(self) -> int:
        return len(self.bound)

    def take(self, rows: Ints) -> "Inequalities":
        return replace(self, matrix=self.matrix[rows], bound=self.bound[rows])

    def single(self) -> tuple[Mask, Ints, Floats]:
        """Mark the rows on one coefficient, and return its place and its factor in each."""
        pattern, k = (self.matrix != 0) * 1.0, self.matrix.shape[1]
        is_single = pattern @ np.ones(k) == 1
        places = (pattern @ np.arange(k, dtype=float))[is_single].astype(np.int64)
        return is_single, places, (self.matrix @ np.ones(k))[is_single]

    def standardised(
        self, centre: Floats, scale: Floats, y_centre: float, intercept: bool
    ) -> "Inequalities":
        """Return rows of unit size, for ``(x - centre) / scale`` and ``y - y_centre``."""
        matrix, bound, k = self.matrix, self.bound, len(scale)
        if intercept and (first := matrix @ np.eye(1, k)[0]).any():
            moved = sparse.csr_array(first[:, None]) @ sparse.csr_array(centre[None])
            matrix, bound = matrix - moved, bound - first * y_centre
        matrix = scale_rows(matrix.T, 1 / scale).T
        unit = 1 / np.maximum(abs(matrix) @ np.ones(k), 1e-300)
        return replace(self, matrix=scale_rows(matrix, unit), bound=bound * unit)


def score_bounds(weight: Floats, is_inequality: Mask | bool, tau: float) -> tuple[Floats, Floats]:
    """Return each row's score below the fit and above it."""
    high = weight * np.where(is_inequality, 1.0, tau)
    return weight * np.where(is_inequality, 0.0, tau - 1), high
