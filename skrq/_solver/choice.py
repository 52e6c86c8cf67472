"""Choose between the dense, the sparse and the partitioned solver."""

import numpy as np
from scipy import sparse

from .._utils.blocks import densify
from .._utils.typing import Floats, Matrix
from .dense import driver
from .dense.design import Design
from .dense.preparation import prepare
from .partitioned.driver import solve_partitioned
from .partitioned.survey import PartitionedDesign
from .sparse.design import SparseDesign, prepare_sparse
from .sparse.driver import solve_sparse

Problem = Design | SparseDesign | PartitionedDesign

FEWEST_COLUMNS = 200  # below this the dense solver is the faster,
LARGEST_DENSE = 10**8  # unless it would need more values than this


def _is_mostly_zeros(X: Matrix) -> bool:
    """Say whether X is for the sparse solver, whose work is the square of a row's non-zeros."""
    n, p = X.shape
    if p < FEWEST_COLUMNS and n * p < LARGEST_DENSE:
        return False
    most = min(np.sqrt(10 * p), p / 8)
    if sparse.issparse(X):
        return bool(X.count_nonzero() <= most * n)
    glance = X[:: n // 256 + 1]
    return bool(
        np.count_nonzero(glance) <= 3 * most * len(glance) and np.count_nonzero(X) <= most * n
    )


def for_solver(X: Matrix) -> Matrix:
    """Return X sparse or dense, as suits it. The choice does not depend on how it came."""
    if not _is_mostly_zeros(X):
        return densify(X, "It has too many non-zeros for the sparse solver: use fewer columns.")
    X = sparse.csr_array(X, copy=True)
    X.sum_duplicates()
    return X


def pose(
    X: Matrix, y: Floats, weight: Floats | None, intercept: bool, penalty: float, n_threads: int
) -> Design | SparseDesign:
    """Prepare the problem for the solver that takes X as it is stored."""
    if sparse.issparse(X):
        return prepare_sparse(X, y, weight, intercept=intercept, penalty=penalty)
    return prepare(X, y, weight, intercept=intercept, penalty=penalty, n_threads=n_threads)


def solve(
    design: Problem,
    levels: Floats,
    guess: driver.Guess | None = None,
    n_threads: int = 1,
    verbose: bool = False,
) -> Floats:
    """Return the exact ``(q, k)`` coefficients at ``levels``, which may come in any order."""
    if isinstance(design, SparseDesign):  # An interior point gains nothing from a guess.
        beta = solve_sparse(design, levels, n_threads, verbose)
    elif isinstance(design, PartitionedDesign):
        beta = solve_partitioned(design, levels, n_threads, verbose)
    else:
        beta = driver.solve(design, levels, guess, n_threads, verbose)
    if not np.isfinite(beta).all():
        raise ValueError("The coefficients overflow float64. Rescale X or y.")
    return beta
