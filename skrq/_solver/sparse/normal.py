"""Solve normal equations Z'WZ b = c, where one block of Z has columns with disjoint supports.

That block of Z'WZ is diagonal, and is eliminated in one pass (Koenker and Ng 2005). What is
left is the Schur complement, as large as the *rest* of the columns: small beside one large
factor, and sparse or dense beside two.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ... import _memory
from ..._typing import Floats, Ints, Matrix
from .kernels import Rows, inverse_lengths, pointers_and_places, schur_complement

ALWAYS_DENSE = 400  # columns in the rest
INVERSE_COLUMNS = 128  # held at a time, of a sparse system
RIDGE = 1e-14  # of the diagonal: the rounding of the elimination, which a singular matrix needs


def _arrays(matrix: Matrix) -> Rows:
    return *pointers_and_places(matrix), matrix.data


def _stays_sparse(rest: Matrix, cross: Matrix) -> bool:
    """Say whether the Schur complement's factor is likely to have few non-zeros."""
    r = rest.shape[1]
    if r <= ALWAYS_DENSE:
        return False
    if np.diff(cross.indptr).max(initial=0) > r / 2:  # one group alone fills it
        return False
    pattern = (abs(rest).T @ abs(rest) + cross.T @ cross).tocsr()
    thin = np.flatnonzero(np.diff(pattern.indptr) < r / 4)  # full columns are eliminated last
    if len(thin) < 0.9 * r:
        return False
    pattern = pattern[thin][:, thin]
    if pattern.nnz < 6 * r:
        return True
    order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
    pattern = pattern[order][:, order]
    envelope = np.arange(len(thin)) - np.minimum.reduceat(pattern.indices, pattern.indptr[:-1])
    return bool(envelope.sum() < 0.03 * r * r)


class Blocks:
    """Z, with its rows sorted by group.

    Column g of the first block has the values ``own`` from ``starts[g]`` to ``starts[g + 1]``.
    Later rows are in no group, and their ``own`` is 0.
    """

    def __init__(self, own: Floats, starts: Ints, rest: Matrix) -> None:
        self.own, self.starts, self.rest = own, starts, sparse.csr_array(rest)
        self.rest.sort_indices()
        (n, r), covered = rest.shape, starts[-1]
        self.n_groups = len(starts) - 1
        self.members = sparse.csr_array(
            (own[:covered], np.arange(covered), starts), (self.n_groups, n)
        )
        self.matrix = sparse.hstack([self.members.T, self.rest], format="csr")
        self.transposed = self.matrix.T
        self._rest = _arrays(self.rest)

        # ``_crossing`` maps weights to the values of C, the first block's products with the rest.
        entries = self.rest[:covered].tocoo()
        group = np.repeat(np.arange(self.n_groups), np.diff(starts))[entries.row]
        keys, place = np.unique(group * r + entries.col, return_inverse=True)
        layout = entries.data * own[entries.row], (place, entries.row)
        self._crossing = sparse.csr_array(layout, shape=(len(keys), n))
        pointers = np.searchsorted(keys, np.arange(self.n_groups + 1) * r)
        self._cross_pattern = pointers.astype(np.int64), keys % max(r, 1)
        self.is_sparse = _stays_sparse(self.rest, self._cross(np.ones(len(keys))))
        if not self.is_sparse:
            _memory.require(
                2.0 * r * r,
                f"Beside its largest factor X has {r:,} more columns, and their system",
                "Use fewer columns, for example with OneHotEncoder(min_frequency=...).",
            )

    def _cross(self, values: Floats) -> Matrix:
        pointers, columns = self._cross_pattern
        return sparse.csr_array((values, columns, pointers), (self.n_groups, self.rest.shape[1]))

    def factor(self, weight: Floats, ridge: float = RIDGE) -> "Factor":
        size, values = self.members @ (self.own * weight), self._crossing @ weight
        cross, r = self._cross(values), self.rest.shape[1]
        if self.is_sparse:
            whole = self.rest.T @ self.rest.multiply(weight[:, None])
            schur = whole - cross.T @ cross.multiply(1 / size[:, None])
            return Factor(self, size, cross, *_sparse_factor(schur, whole.diagonal(), ridge))
        for attempt in range(8):
            schur = np.zeros((r, r))
            schur_complement(self._rest, weight, (*self._cross_pattern, values), size, schur)
            removed = np.bincount(cross.indices, values**2 / size.repeat(np.diff(cross.indptr)), r)
            diagonal = schur.diagonal() + removed
            schur.flat[:: r + 1] += ridge * 100**attempt * diagonal
            upper, failed = lapack.dpotrf(schur.T, overwrite_a=True, clean=False)
            if not failed:
                return Factor(self, size, cross, _solver(upper), upper.diagonal() ** 2 / diagonal)
        raise FloatingPointError("The normal equations are not positive definite.")


def _solver(upper: Floats) -> Callable[[Floats], Floats]:
    return lambda right: lapack.dpotrs(upper, right)[0] if len(upper) else right


def _sparse_factor(
    schur: Matrix, diagonal: Floats, ridge: float
) -> tuple[Callable[[Floats], Floats], Floats]:
    matrix = sparse.csc_matrix(schur + sparse.diags(10 * ridge * diagonal))
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return lu.solve, lu.U.diagonal()[lu.perm_c] / diagonal


@dataclass(frozen=True)
class Factor:
    """Z'WZ, factorised. ``pivots`` is the share of each of the rest that is new, in squares."""

    blocks: Blocks
    size: Floats
    cross: Matrix
    solve_rest: Callable[[Floats], Floats]
    pivots: Floats

    def solve(self, right: Floats) -> Floats:
        """Return (Z'WZ)⁻¹ times a vector or matrix."""
        size = self.size if right.ndim == 1 else self.size[:, None]
        first = right[: len(size)] / size
        rest = self.solve_rest(right[len(size) :] - self.cross.T @ first)
        return np.concatenate([first - self.cross @ rest / size, rest])

    def regress(self, weight: Floats, values: Floats) -> Floats:
        """Return least-squares coefficients under this factor's ``weight``, refined twice."""
        blocks, weight = self.blocks, weight if values.ndim == 1 else weight[:, None]
        beta = self.solve(blocks.transposed @ (weight * values))
        for _ in range(2):
            beta += self.solve(blocks.transposed @ (weight * (values - blocks.matrix @ beta)))
        return beta

    def leverage(self) -> Floats:
        """Return z'(Z'WZ)⁻¹z for each row."""
        blocks, (n, r) = self.blocks, self.blocks.rest.shape
        means = sparse.csr_array(self.cross.multiply(1 / self.size[:, None]))
        starts, result = np.append(blocks.starts, n), np.zeros(n)
        if blocks.is_sparse:
            within = sparse.csr_array(blocks.rest - blocks.members.T @ means)
            for first in range(0, r, INVERSE_COLUMNS):
                inverse = self.solve_rest(np.eye(r, min(INVERSE_COLUMNS, r - first), -first))
                # Each entry in those columns meets every entry of its row.
                left = within[:, first : first + INVERSE_COLUMNS].tocoo()
                right = within[left.row].tocoo()
                terms = left.data[right.row] * inverse[right.col, left.col[right.row]] * right.data
                result += np.bincount(left.row[right.row], terms, n)
        else:
            pointers, columns, values = _arrays(means)
            padded = np.append(pointers, pointers[-1]), columns, values
            inverse = np.ascontiguousarray(self.solve_rest(np.eye(r)).T)
            inverse_lengths(blocks._rest, blocks.own, starts, padded, inverse, np.zeros(r), result)
        return np.maximum(result, 0) + blocks.own * (blocks.members.T @ (1 / self.size))
