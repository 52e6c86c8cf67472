"""Fitted state: all of it or none, and versioned for storage."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sklearn.base import BaseEstimator

# Raise this when fitted attributes change, and migrate older states in `__setstate__`.
FORMAT_VERSION = 1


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
        super().__setstate__(state)
