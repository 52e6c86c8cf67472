"""Find the structure of sparse columns: the largest factor, and which columns are aliased."""

import numpy as np
from scipy import sparse

from ..._utils.typing import Floats, Ints, Matrix
from .kernels import longest_disjoint_run, pointers_and_places

NEGLIGIBLE = 1e-9  # of a null vector's largest entry, with all columns of about one length


def disjoint_columns(columns: Matrix, candidates: Ints) -> Ints:
    """Return many of the ``candidates`` of a CSC matrix that have no row in common.

    An encoder puts a factor's dummies side by side. So this takes the longest run of disjoint
    neighbours, and adds any other column that still fits.
    """
    first, last = longest_disjoint_run(
        *pointers_and_places(columns), candidates, np.full(columns.shape[0], -1)
    )
    chosen = list(candidates[first:last])
    is_covered = np.zeros(columns.shape[0], dtype=bool)
    is_covered[columns[:, chosen].indices] = True
    others = np.setdiff1d(candidates, chosen)
    for column in others[np.argsort(np.diff(columns.indptr)[others], kind="stable")]:
        support = columns.indices[columns.indptr[column] : columns.indptr[column + 1]]
        if not is_covered[support].any():
            is_covered[support] = True
            chosen.append(column)
    return np.array(chosen, dtype=np.int64)


def orthonormal_part(values: Floats, rounding: Floats) -> tuple[Floats, Floats]:
    """Split dense columns into those that are new beyond their ``rounding``, and the others.

    Returns the combinations that make the new ones orthonormal, and those that make the others
    vanish.
    """
    reduced = np.asarray(np.linalg.qr(values, "r"))
    combinations, is_new = np.eye(values.shape[1]), np.zeros(values.shape[1], dtype=bool)
    for j in range(len(is_new)):
        frame = combinations[:, is_new]
        for _ in range(2):
            combinations[:, j] -= frame @ ((reduced @ frame).T @ (reduced @ combinations[:, j]))
        size = np.linalg.norm(reduced @ combinations[:, j])
        if size > np.abs(combinations[:, j]) @ rounding:
            combinations[:, j] /= size
            is_new[j] = True
    return combinations[:, is_new], combinations[:, ~is_new]


def cleaned(vectors: Floats) -> Matrix:
    """Return dense null vectors as sparse ones, without what is only rounding."""
    is_real = np.abs(vectors) > NEGLIGIBLE * np.abs(vectors).max(axis=0, initial=0.0)
    return sparse.csc_array(vectors * is_real)


def echelon(null: Matrix) -> tuple[Matrix, Ints]:
    """Return a basis of the null space whose vectors end in different places, and those places.

    They are the columns that are combinations of earlier ones.
    """
    ending: dict[int, tuple[Ints, Floats]] = {}
    null = sparse.csc_array(null).sorted_indices()
    for places, values in zip(
        np.split(null.indices, null.indptr[1:-1]),
        np.split(null.data, null.indptr[1:-1]),
        strict=True,
    ):
        while len(places) and places[-1] in ending:
            other_places, other = ending[places[-1]]
            terms = np.append(values, -values[-1] / other[-1] * other)
            places, slot = np.unique(np.append(places, other_places), return_inverse=True)
            values = np.bincount(slot, terms)
            is_real = np.abs(values) > NEGLIGIBLE * np.bincount(slot, np.abs(terms))
            places, values = places[is_real], values[is_real]
        if len(places):
            ending[places[-1]] = places, values
    ends = np.array(sorted(ending), dtype=np.int64)
    rows, entries = [ending[end][0] for end in ends], [ending[end][1] for end in ends]
    pointers = np.cumsum([0, *map(len, rows)])
    layout = np.concatenate([[], *entries]), np.concatenate([ends[:0], *rows]), pointers
    return sparse.csc_array(layout, shape=(null.shape[0], len(ends))), ends
