"""Inequalities on the coefficients, as more rows that have a loss on one side only.

The row of a'β ≥ b has the response b. It costs nothing where it holds, and a high price for each
unit by which it fails. An optimum that pays no such price is the optimum under the inequalities.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._utils.blocks import scale_rows
from .._utils.typing import Floats, Ints, Mask, Matrix


@dataclass(frozen=True)
class Inequalities:
    """``matrix @ β >= bound``. The ``price`` is in units of the data's largest score.

    Each row is the caller's times its ``unit``.
    """

    matrix: Matrix
    bound: Floats
    price: float = 2.0
    unit: Floats | float = 1.0

    def __len__(self) -> int:
        return len(self.bound)

    def take(self, rows: Ints) -> "Inequalities":
        unit = np.broadcast_to(self.unit, len(self))[rows]
        return replace(self, matrix=self.matrix[rows], bound=self.bound[rows], unit=unit)

    @cached_property
    def single(self) -> tuple[Mask, Ints, Floats]:
        """Mark the rows on one coefficient, and return its place and its factor in each."""
        pattern, k = (self.matrix != 0) * 1.0, self.matrix.shape[1]
        is_single = pattern @ np.ones(k) == 1
        places = (pattern @ np.arange(k, dtype=float))[is_single].astype(np.int64)
        return is_single, places, (self.matrix @ np.ones(k))[is_single]

    def signs(self, intercept: bool) -> tuple[Mask, Ints, Floats]:
        """As `single`, for the rows that only give a slope its sign."""
        is_single, places, factors = self.single
        is_sign = is_single & (self.bound == 0)
        is_sign[is_single] &= places >= intercept
        return is_sign, places[is_sign[is_single]], np.sign(factors[is_sign[is_single]])

    def prices(self, scores: Floats) -> Floats:
        """Return the rows' weights, given a bound on each coefficient's score and penalty."""
        return self.price * (abs(self.matrix) @ scores)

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
        return replace(self, matrix=scale_rows(matrix, unit), bound=bound * unit, unit=unit)


def later_weights(
    largest: Floats, penalties: Floats, limits: Inequalities | None
) -> tuple[Floats, Floats]:
    """Return the weights of the penalty's rows for each coefficient, and those of the ``limits``.

    Any weight above the data's ``largest`` score holds a slope at zero, so that caps it. But an
    inequality may hold a slope away from zero, and a cap would then change which one.
    """
    penalties = np.minimum(penalties, 1e100 if limits else 2 * largest)
    return penalties, limits.prices(largest + penalties) if limits else np.empty(0)


def score_bounds(weight: Floats, is_inequality: Mask | bool, tau: float) -> tuple[Floats, Floats]:
    """Return each row's score below the fit and above it."""
    high = weight * np.where(is_inequality, 1.0, tau)
    return weight * np.where(is_inequality, 0.0, tau - 1), high
