"""Fitted state: all of it or none, and versioned for storage."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

from .._utils.typing import Floats, Matrix

# Raise this when fitted attributes change, and migrate older states in `_migrate`.
FORMAT_VERSION = 2


def pack_matrix(X: Matrix) -> Floats | dict[str, Any]:
    """Return X, or the arrays of a sparse X."""
    if not sparse.issparse(X):
        return X
    return {"data": X.data, "indices": X.indices, "indptr": X.indptr, "width": X.shape[1]}


def unpack_matrix(stored: Floats | dict[str, Any]) -> Matrix:
    if isinstance(stored, np.ndarray):
        return stored
    shape = len(stored["indptr"]) - 1, stored["width"]
    return sparse.csr_array((stored["data"], stored["indices"], stored["indptr"]), shape=shape)


class StoredEstimator(BaseEstimator):
    """An estimator whose fitted state is plain arrays and builtins, with a format version."""

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """Leave the estimator as it was if the fit fails or is interrupted."""
        before = dict(self.__dict__)
        try:
            yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise
        self._format_version = FORMAT_VERSION

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state.get("_format_version", FORMAT_VERSION)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, and this release "
                f"of skrq reads formats up to {FORMAT_VERSION}. Upgrade skrq."
            )
        state = self._migrate(dict(state))
        if "_format_version" in state:
            state["_format_version"] = FORMAT_VERSION
        super().__setstate__(state)

    def _migrate(self, state: dict[str, Any]) -> dict[str, Any]:
        """Return a state, fitted or not, in the current format."""
        return state
