"""Choose between the dense, the sparse, the lasso and the partitioned solver."""

import numpy as np
from scipy import sparse

from .._utils.blocks import densify
from .._utils.typing import Floats, Matrix
from .active_set.design import LassoDesign, prepare_lasso
from .active_set.driver import solve_lasso
from .costs import dense_cost, interior_cost, simplex_cost
from .dense import driver
from .dense.design import Design
from .dense.preparation import prepare
from .inequalities import Inequalities
from .interior.design import SparseDesign, prepare_sparse
from .interior.driver import solve_sparse
from .partitioned.driver import solve_partitioned
from .partitioned.survey import PartitionedDesign
from .penalty import Penalty

Problem = Design | SparseDesign | LassoDesign | PartitionedDesign

FEWEST_COLUMNS = 16  # With fewer, no count of the non-zeros could change the choice.
LARGEST_DENSE = 10**8  # values, from which memory counts for more than time
# With a penalty, the dense solver still wins on this many columns, or on up to the most with this
# many rows for each: the lasso's simplex reads more rows in a pivot.
FEW_PENALISED, MOST_PENALISED, ROWS_PER_PENALISED = 24, 70, 1500


def _is_mostly_zeros(X: Matrix) -> bool:
    """Say whether X costs less in the sparse solver."""
    n, p = X.shape
    if p < FEWEST_COLUMNS:
        return False

    def is_cheaper(filled: float) -> bool:
        cost = min(simplex_cost(n, p, filled), interior_cost(n, filled))
        return filled <= min(np.sqrt(10 * p), p / 4) and (
            cost < dense_cost(n, p) or n * p > LARGEST_DENSE
        )

    if sparse.issparse(X):
        return is_cheaper(np.count_nonzero(X.data) / n)
    glance = X[:: n // 256 + 1]
    return is_cheaper(np.count_nonzero(glance) / len(glance) / 3) and is_cheaper(
        np.count_nonzero(X) / n
    )


def for_solver(X: Matrix, is_penalised: bool = False) -> Matrix:
    """Return X sparse or dense, as suits it. Without a penalty, it does not matter how X came."""
    is_for_lasso = is_penalised and sparse.issparse(X) and X.shape[1] > FEW_PENALISED
    if not (is_for_lasso or _is_mostly_zeros(X)):
        return densify(X, "It has too many non-zeros for the sparse solver: use fewer columns.")
    return X if sparse.issparse(X) else sparse.csr_array(X)


def pose(
    X: Matrix,
    y: Floats,
    weight: Floats | None,
    intercept: bool,
    penalty: Penalty,
    n_threads: int,
    inequalities: Inequalities | None = None,
) -> Design | SparseDesign | LassoDesign:
    """Prepare the problem for the solver that takes X as it is stored."""
    (n, p), is_sparse = X.shape, sparse.issparse(X)
    is_narrow = p <= np.clip(n / ROWS_PER_PENALISED, FEW_PENALISED, MOST_PENALISED)
    is_for_lasso = (penalty.by_level or is_sparse) if penalty else False
    # Only that simplex keeps the price of an inequality that holds out of its scores' rounding.
    is_for_lasso |= bool(inequalities and inequalities.price > Inequalities.price)
    if is_for_lasso or (not is_narrow and (penalty or (inequalities and p >= n))):
        return prepare_lasso(X, y, weight, intercept, penalty, inequalities)
    if is_sparse:
        return prepare_sparse(
            X, y, weight, intercept=intercept, penalty=0.0, inequalities=inequalities
        )
    slopes = penalty.at(0.5) if penalty else 0.0
    return prepare(
        X,
        y,
        weight,
        intercept=intercept,
        penalty=slopes,
        n_threads=n_threads,
        inequalities=inequalities,
    )


def solve(
    design: Problem,
    levels: Floats,
    guess: driver.Guess | None = None,
    n_threads: int = 1,
    verbose: bool = False,
) -> Floats:
    """Return the exact ``(q, k)`` coefficients at ``levels``, which may come in any order."""
    if isinstance(design, SparseDesign):
        beta = solve_sparse(design, levels, n_threads, verbose, guess.beta if guess else None)
    elif isinstance(design, LassoDesign):
        beta = solve_lasso(design, levels, n_threads, verbose)
    elif isinstance(design, PartitionedDesign):
        beta = solve_partitioned(design, levels, n_threads, verbose)
    else:
        beta = driver.solve(design, levels, guess, n_threads, verbose)
    if not np.isfinite(beta).all():
        raise ValueError("The coefficients overflow float64. Rescale X or y.")
    return beta
