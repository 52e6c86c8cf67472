"""Work on a block of rows at a time, so that nothing of size rows × grid is ever held."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ._typing import ArrayLike, Floats

BLOCK_VALUES = 2**17


def row_slices(n: int, width: int) -> list[slice]:
    step = max(BLOCK_VALUES // max(width, 1), 16)
    return [slice(start, min(start + step, n)) for start in range(0, n, step)]


def design_rows(X: ArrayLike, intercept: bool) -> Floats:
    """Return dense rows with the intercept's column in front."""
    dense = X.toarray() if sparse.issparse(X) else X
    return np.column_stack([np.ones(len(dense)), dense]) if intercept else dense


def design_blocks(X: ArrayLike, intercept: bool, width: int) -> Iterator[tuple[slice, Floats]]:
    """Yield `design_rows` in blocks, sized for ``width`` results a row."""
    for block in row_slices(X.shape[0], width + X.shape[1]):
        yield block, design_rows(X[block], intercept)
