"""A splitter's folds, as places among the rows that have weight."""

from typing import Any

import numpy as np
from sklearn.model_selection import check_cv

from .._utils.typing import ArrayLike, Ints, Mask
from .frames import check_row_order

Fold = tuple[Ints, Ints]  # the rows to train on, and those to test on


def used_folds(
    cv: ArrayLike, X: ArrayLike, y: ArrayLike, arguments: dict[str, Any], is_used: Mask
) -> list[Fold]:
    """Split all the rows, as scikit-learn does. Folds that are left with no weight are dropped."""
    check_row_order(X=X, **arguments)
    everyone, places, folds = np.arange(len(is_used)), np.cumsum(is_used) - 1, []
    others = dict(arguments)
    groups = others.pop("groups")
    for split in check_cv(cv).split(X, y, groups, **others):
        train, test = (places[rows[is_used[rows]]] for rows in map(everyone.__getitem__, split))
        folds += [(train, test)] if len(train) and len(test) else []
    if not folds:
        raise ValueError("No fold of cv has rows with weight both to train on and to test on.")
    return folds
