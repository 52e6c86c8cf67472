"""Bands and tests for estimates that come with a root of their own joint covariance."""

import numpy as np

from ..._utils.typing import Floats
from ..core.geometry import short_root
from ..core.law import Law, norms
from ..core.noise import Shared
from .bands import check_draws, critical_values
from .intervals import symmetric
from .process_statistics import Test, free_curves, judge
from .wald import independent_rows


def _law(levels: Floats, values: Floats, root: Floats) -> Law:
    """Let the ``(q, r)`` values stand where the coefficients would. NaN has no error."""
    identity, root = np.eye(values.shape[1]), np.nan_to_num(root)
    meat = np.array([short_root(each) for each in root])
    return Law(
        levels, values, identity, np.tile(identity, (len(root), 1, 1)), meat, [Shared(root)], []
    )


def joint_band(
    levels: Floats, values: Floats, root: Floats, alpha: float, n_draws: int, seed: int, over: str
) -> Floats:
    check_draws(alpha, n_draws)
    law, errors = _law(levels, values, root), norms(root)
    return symmetric(
        values, errors * critical_values(law, law.mixing, errors, over, alpha, n_draws, seed)
    )


def joint_test(levels: Floats, values: Floats, root: Floats, test: Test) -> tuple[Floats, Floats]:
    """Return the statistic and p-value of each row, and last those of all jointly."""
    if test.null == "location_scale":
        raise ValueError("null='location_scale' is about a model's coefficients, and not a table.")
    is_defined, found = (norms(root) > 0).all(axis=0), np.full((2, values.shape[1] + 1), np.nan)
    if is_defined.any():
        unit = norms(root[:, is_defined]).max(axis=0)
        law = _law(levels, values[:, is_defined] / unit, root[:, is_defined] / unit[:, None])
        is_new = independent_rows(np.hstack(list(root[:, is_defined] / unit[:, None])))
        found[:, np.append(is_defined, True)] = judge(
            law, law.mixing, 0.0, is_new, free_curves(levels, test.null), test
        )
    found[:, -1] = found[:, -1] if is_defined.all() else np.nan
    return found[0], found[1]
