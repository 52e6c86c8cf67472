"""The arguments of ``fit``, checked and turned into what a solver takes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._utils.typing import ArrayLike, Floats, Mask, Matrix
from . import validation as check
from .formula import Formula
from .frames import check_row_order, column_names
from .partitions import DaskPartitions, example_rows, is_collection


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


@dataclass(frozen=True)
class Training:
    """Checked input. ``names`` are those of the coefficients, with any intercept first."""

    rows: TrainingRows | DaskPartitions
    names: list[str]
    intercept: bool
    formula: Formula | None
    response_name: str


def _weighted_rows(
    X: Matrix, y: ArrayLike, weight: ArrayLike, columns: dict[str, Any] | None
) -> TrainingRows:
    y, weight = check.check_response(y, X.shape[0]), check.check_weights(weight, X.shape[0])
    if weight is None:
        return TrainingRows(X, y, None, np.ones(len(y), dtype=bool), columns)
    is_used = weight > 0
    if not is_used.all():
        X, y = X[is_used], y[is_used]
        columns = columns and {name: values[is_used] for name, values in columns.items()}
    return TrainingRows(X, y, weight[is_used], is_used, columns)


def _column_names(estimator: BaseEstimator) -> list[str]:
    if hasattr(estimator, "feature_names_in_"):
        return list(estimator.feature_names_in_)
    return [f"x{j}" for j in range(estimator.n_features_in_)]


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
    response_name = "y" if hasattr(y, "chunks") else str(getattr(y, "name", None) or "y")
    formula = columns = None
    if formula_text is None:
        design = check.check_features(
            estimator, example_rows(X) if is_collection(X) else X, reset=True
        )
        names = _column_names(estimator)
    elif is_collection(X):
        raise ValueError(
            "A formula learns categories and knots from all the rows at once, so it cannot be "
            "fitted on Dask partitions. Make the columns with Dask, and pass those."
        )
    else:
        formula, design = Formula.fit(formula_text, X, intercept)
        estimator.feature_names_in_ = np.array(column_names(X), dtype=object)
        estimator.n_features_in_ = len(estimator.feature_names_in_)
        names, intercept, columns = formula.names, formula.intercept, formula.raw_columns(X)
        response_name = formula.left.names[0] if formula.left else response_name
        y = formula.response(X, y)

    rows: TrainingRows | DaskPartitions
    if is_collection(X):
        rows = DaskPartitions.of(X, y, sample_weight)
    else:
        rows = replace(_weighted_rows(design, y, sample_weight, columns), labels=labels)
    return Training(rows, ["intercept"] * intercept + names, intercept, formula, response_name)
