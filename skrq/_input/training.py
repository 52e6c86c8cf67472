"""The arguments of ``fit``, checked and turned into what a solver takes."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._utils.typing import ArrayLike, Floats, Ints, Mask, Matrix
from . import arrays
from .dask.partitions import DaskPartitions, example_rows
from .formula.columns import read_columns
from .formula.formula import Formula
from .frames import check_row_order, column_names, is_collection, take_rows, vector_name

_LEARNED: ContextVar[Formula | None] = ContextVar("learned", default=None)


@dataclass(frozen=True)
class TrainingRows:
    """The rows that have weight. ``is_used`` marks them among all that the user passed.

    ``columns`` are the raw ones that a formula read, and ``labels`` the hashes of a pandas index.
    """

    X: Matrix
    y: Floats
    weight: Floats | None
    is_used: Mask
    columns: dict[str, Any] | None = None
    labels: list[int] | None = None

    def take(self, places: Ints) -> "TrainingRows":
        weight = None if self.weight is None else self.weight[places]
        return TrainingRows(self.X[places], self.y[places], weight, np.ones(len(places), bool))


@dataclass(frozen=True)
class Training:
    """Checked input. ``names`` are those of the coefficients, with any intercept first."""

    rows: TrainingRows | DaskPartitions
    names: list[str]
    intercept: bool
    formula: Formula | None
    response_name: str
    frame_names: list[str] | None = None
    is_single: bool = False  # whether y came in single precision

    @property
    def columns(self) -> list[str]:
        """The names of the columns of X: without a formula, those of the slopes."""
        return self.frame_names or self.names[self.intercept :]


@lru_cache(1)
def _default_names(count: int) -> tuple[str, ...]:
    """Making thousands of names would take a twentieth of each lasso fit in a search."""
    return tuple(f"x{j}" for j in range(count))


def _column_names(estimator: BaseEstimator) -> list[str]:
    if hasattr(estimator, "feature_names_in_"):
        return list(estimator.feature_names_in_)
    return list(_default_names(estimator.n_features_in_))


def _note_columns(estimator: BaseEstimator, names: list[Any]) -> None:
    """As scikit-learn does, keep the names only if all are text."""
    estimator.n_features_in_ = len(names)
    vars(estimator).pop("feature_names_in_", None)
    if all(isinstance(name, str) for name in names):
        estimator.feature_names_in_ = np.array(names, dtype=object)


@contextmanager
def learned_once(formula: Formula | None) -> Iterator[None]:
    """Have this thread's fits of a formula take its categories and knots, as in a model's folds."""
    token = _LEARNED.set(formula)
    try:
        yield
    finally:
        _LEARNED.reset(token)


def _learn(text: str, X: ArrayLike, intercept: bool, is_used: Mask) -> tuple[Formula, Matrix]:
    known = _LEARNED.get()
    if known and known.text == text and known.intercept <= intercept:
        with suppress(ValueError):  # Steps before it may have made other columns in this fold.
            return known, known.design(take_rows(X, np.flatnonzero(is_used)))
    return Formula.fit(text, X, intercept, is_used)


def read_training(
    estimator: BaseEstimator,
    X: ArrayLike,
    y: ArrayLike,
    sample_weight: ArrayLike,
    formula_text: str | None,
    intercept: bool,
) -> Training:
    """Check the data. As scikit-learn does, note the columns of X on the ``estimator``."""
    labels = check_row_order(X=X, y=y, sample_weight=sample_weight)
    response_name = str(vector_name(y) or "y")
    if is_collection(X):
        if formula_text is not None:
            raise ValueError(
                "A formula learns categories and knots from all the rows at once, so it cannot be "
                "fitted on Dask partitions. Make the columns with Dask, and pass those."
            )
        arrays.check_features(estimator, example_rows(X), reset=True)
        names = ["intercept"] * intercept + _column_names(estimator)
        partitions = DaskPartitions.of(X, y, sample_weight)
        return Training(partitions, names, intercept, None, response_name)

    if formula_text is None:
        X = arrays.check_features(estimator, X, reset=True)
    else:
        read_columns(X, [])  # which refuses what is no frame
    weight = arrays.check_weights(sample_weight, X.shape[0])
    is_used = np.ones(X.shape[0], dtype=bool) if weight is None else weight > 0
    used: Any = slice(None) if is_used.all() else is_used
    formula = columns = None
    if formula_text is None:
        design, names = X if is_used.all() else X[used], _column_names(estimator)
    else:
        formula, design = _learn(formula_text, X, intercept, is_used)
        _note_columns(estimator, column_names(X) or [])
        names, intercept, y = formula.names, formula.intercept, formula.response(X, y)
        columns = {name: values[used] for name, values in formula.raw_columns(X).items()}
        response_name = formula.left.names[0] if formula.left else response_name
    is_single = isinstance(y, np.ndarray) and y.dtype == np.float32
    y = arrays.check_response(y, len(is_used))[used]
    weight = None if weight is None else weight[is_used]
    rows = TrainingRows(design, y, weight, is_used, columns, labels)
    names = ["intercept"] * intercept + names
    return Training(rows, names, intercept, formula, response_name, column_names(X), is_single)
