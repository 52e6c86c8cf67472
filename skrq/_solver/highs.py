"""HiGHS's interior point method on the dual problem, for a large active set of sparse columns.

It never forms a dense matrix as wide as the active set, which both of our methods would.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from .._utils.typing import Floats
from .active_set.design import LassoDesign
from .inequalities import score_bounds

GAP = 1e-10  # of the objective
TIGHTEST = 1e-10  # HiGHS accepts no smaller tolerance


def solve_by_highs(design: LassoDesign, level: float, penalty: Floats) -> Floats | None:
    """Return the ``(k,)`` optimum, or None unless the duality gap certifies it."""
    lines, y, (k, n) = sparse.csr_array(design.lines), design.response, design.lines.shape
    low, high = score_bounds(design.weight, design.is_inequality, level)
    tilt = np.zeros(k) if design.tilt is None else design.tilt
    penalty = np.minimum(penalty, 2 * abs(lines) @ design.weight + 1 + np.abs(tilt))
    for method in "highs-ipm", "highs-ds":
        found = linprog(
            np.append(-y, np.zeros(k)),
            A_eq=sparse.hstack([lines, -sparse.eye(k)]),
            b_eq=-tilt,
            bounds=np.column_stack([np.append(low, -penalty), np.append(high, penalty)]),
            method=method,
            options=dict.fromkeys(
                ["primal_feasibility_tolerance", "dual_feasibility_tolerance"], TIGHTEST
            ),
        )
        if not found.success:
            continue
        duals, beta = np.clip(found.x[:n], low, high), -found.eqlin.marginals
        beta[np.abs(found.x[n:]) < penalty * (1 - 1e-9)] = 0.0
        residual, score = y - beta @ lines, lines @ duals + tilt
        loss = np.maximum(high * residual, low * residual).sum() + penalty @ np.abs(beta)
        gap = loss - duals @ residual - score @ beta
        is_feasible = (np.abs(score) <= penalty + GAP * np.abs(duals).sum()).all()
        if is_feasible and gap <= GAP * (loss - tilt @ beta) + 1e-14 * (design.weight @ np.abs(y)):
            return design.coefficients(beta)
    return None
