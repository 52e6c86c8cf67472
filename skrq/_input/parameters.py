"""Checks of what users pass. Past them, data is finite float64 and levels are inside (0, 1)."""

import math
from collections.abc import Callable, Collection, Mapping, Set
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from .._utils.typing import ArrayLike, Floats
from .frames import column_names, column_types, holds_dates
from .numbers import plain_number


class Constraint(NamedTuple):
    """What an argument must be, as a test and in words."""

    accepts: Callable[[Any], bool]
    description: str

    def check(self, name: str, value: Any) -> None:
        if not self.accepts(value):
            raise ValueError(f"{name} must be {self.description}, got {value!r}.")

    def __or__(self, other: "Constraint") -> "Constraint":
        return Constraint(
            lambda value: self.accepts(value) or other.accepts(value),
            f"{self.description}, or {other.description}",
        )


def _is_number(value: Any, kind: type = Real) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def number(accepts: Callable[[float], bool], description: str) -> Constraint:
    return Constraint(lambda x: _is_number(x) and math.isfinite(x) and accepts(x), description)


def integer(low: int, high: float = math.inf) -> Constraint:
    words = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
    return Constraint(lambda x: _is_number(x, Integral) and low <= x <= high, f"an integer {words}")


def one_of(options: Collection[str]) -> Constraint:
    words = ", ".join(map(repr, options))
    return Constraint(
        lambda x: isinstance(x, str) and x in options,
        words if len(options) == 1 else f"one of {words}",
    )


NONE = Constraint(lambda x: x is None, "None")
BOOLEAN = Constraint(lambda x: isinstance(x, bool | np.bool_), "True or False")
N_JOBS = Constraint(
    lambda x: x is None or (_is_number(x, Integral) and x != 0), "None or a nonzero integer"
)
ONE_LEVEL = number(lambda x: True, "a single number inside (0, 1)")  # `check_levels` has the range
ERROR_RATE = number(lambda x: 0 < x < 1, "the error rate, inside (0, 1): 0.05 gives 95%")


def check_parameters(estimator: Any, constraints: Mapping[str, Constraint]) -> None:
    for name, constraint in constraints.items():
        constraint.check(name, plain_number(getattr(estimator, name)))


def check_levels(quantiles: ArrayLike, name: str = "quantiles") -> tuple[Floats, bool]:
    """Return the levels as a vector, and whether a single number was given."""
    try:
        given = np.asarray(quantiles)
        levels = given.astype(float).reshape(-1) if given.dtype.kind in "fiuO" else None
    except (TypeError, ValueError):
        levels = None
    if levels is None or given.ndim > 1 or len(levels) == 0:
        raise ValueError(
            f"{name} must be a number inside (0, 1) or a flat, non-empty sequence of them, "
            f"got {quantiles!r}."
        )
    outside = levels[~((levels > 0) & (levels < 1))]
    if len(outside):
        bad = outside[0]
        hint = f" For {bad:g}%, pass {bad / 100:g}." if 1 < bad < 100 else ""
        raise ValueError(f"{name} must be strictly between 0 and 1, got {bad:g}.{hint}")
    return levels, given.ndim == 0


def _refuse_disguises(values: ArrayLike, name: str) -> None:
    """Refuse what conversion to float would silently turn into wrong numbers."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. Drop or impute missing values first.")
    if (columns := column_names(values)) is not None:
        described = zip(columns, column_types(values), strict=False)
    else:
        described = zip(
            [None], [getattr(values, "dtype", getattr(values, "type", None))], strict=True
        )
    for column, dtype in described:
        is_objects = columns is not None and str(dtype).lower() in ("object", "category")
        if holds_dates(values[column] if is_objects else values, dtype):
            label = name if columns is None else f"Column {column!r} of {name}"
            raise ValueError(
                f"{label} holds dates or durations ({dtype}). Convert them to numbers in a unit "
                "of your choice, such as days since the first date."
            )


def _explain(error: Exception, values: ArrayLike, name: str) -> str | None:
    """Name the first column that is not numeric or not finite, if that is the trouble."""
    if (columns := column_names(values)) is None:
        if "convert string" in str(error):
            return f"{name} holds text ({error}). Encode it as numbers first."
        if isinstance(values, np.ndarray) and values.ndim == 2 and values.dtype.kind == "f":
            for column in np.flatnonzero(~np.isfinite(values).all(axis=0)):
                what = "NaN" if np.isnan(values[:, column]).any() else "infinity"
                return (
                    f"Column {column} of {name} contains {what}. Drop or impute it. In a pipeline, "
                    "that counts the columns that the earlier steps made."
                )
        return None
    for column in columns:
        try:
            if not np.isfinite(np.asarray(values[column], dtype=float)).all():
                return f"Column {column!r} of {name} contains NaN or infinity. Drop or impute it."
        except (TypeError, ValueError) as cause:
            return (
                f"Column {column!r} of {name} holds text or missing values ({cause}). "
                "Encode it as numbers first, for example with OneHotEncoder."
            )
    return None


def _is_clean(values: ArrayLike) -> bool:
    """Recognise finite float64 quickly: the full check would take a fifth of a small fit."""
    if type(values) is not np.ndarray or values.dtype != np.float64 or not values.size:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        return math.isfinite(values.sum())


def check_features(estimator: Any, X: ArrayLike, *, reset: bool = False) -> ArrayLike:
    """Return X as float64, dense or CSR, with its columns recorded or checked."""
    is_clean = _is_clean(X)
    if not is_clean:
        _refuse_disguises(X, "X")
    if sparse.issparse(X) and not (X.format == "csr" and X.has_canonical_format):
        X = X.tocsr(copy=True)  # SciPy would sort the caller's own entries in place.
        X.sum_duplicates()
    if is_clean and X.ndim == 2:
        if reset and not hasattr(estimator, "feature_names_in_"):
            estimator.n_features_in_ = X.shape[1]
            return X
        return validate_data(estimator, X, reset=reset, skip_check_array=True)
    try:
        checked = validate_data(estimator, X, reset=reset, dtype=np.float64, accept_sparse="csr")
        return sparse.csr_array(checked) if sparse.issparse(checked) else checked
    except (TypeError, ValueError) as error:
        explanation = None if "feature names" in str(error) else _explain(error, X, "X")
        if explanation is None:
            raise
        raise ValueError(explanation) from error


def check_numbers(values: ArrayLike, name: str, ndim: int = 1) -> Floats:
    """Return finite float64 values, with at least ``ndim`` axes."""
    if _is_clean(values):
        return np.array(values, ndmin=ndim) if values.ndim < ndim else values
    _refuse_disguises(values, name)
    try:
        checked = check_array(values, dtype=np.float64, ensure_2d=False, input_name=name)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold finite numbers: {error}") from error
    return np.array(checked, ndmin=ndim)


def check_response(y: ArrayLike, n: int) -> Floats:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    response = check_numbers(y, "y")
    response = response if response.ndim == 1 else column_or_1d(response, warn=True)
    if len(response) != n:
        raise ValueError(f"X and y have inconsistent numbers of samples: {n} and {len(response)}.")
    return response


def check_weights(sample_weight: ArrayLike, n: int, may_be_zero: bool = False) -> Floats | None:
    if sample_weight is None:
        return None
    if _is_number(plain_number(sample_weight)):
        sample_weight = np.full(n, sample_weight)
    weight = check_numbers(sample_weight, "sample_weight")
    if weight.shape != (n,):
        raise ValueError(f"sample_weight must have shape ({n},), got {weight.shape}.")
    if weight.min() < 0:
        row = weight.argmin()
        raise ValueError(f"sample_weight must not be negative, got {weight[row]:g} in row {row}.")
    if weight.max() == 0 and not may_be_zero:
        raise ValueError("Every sample_weight is zero. At least one weight must be non-zero.")
    return weight


def check_contrast(contrast: ArrayLike, k: int, name: str = "contrast") -> Floats:
    matrix = check_numbers(contrast, name, ndim=2)
    if matrix.ndim != 2 or matrix.shape[1] != k or len(matrix) == 0:
        raise ValueError(
            f"{name} must have shape (r, {k}), with a column for each coefficient and any "
            f"intercept first, got {matrix.shape}."
        )
    if not matrix.any(axis=1).all():
        raise ValueError(f"Row {matrix.any(axis=1).argmin()} of {name} is all zeros.")
    return matrix


def check_names(names: ArrayLike, count: int) -> list[str]:
    if isinstance(names, Mapping | Set):
        raise ValueError(
            f"feature_names must be a list in the order of the columns, got {names!r}."
        )
    listed = [names] if isinstance(names, str) else [str(name) for name in names]
    if len(listed) != count:
        raise ValueError(
            f"feature_names must name the {count} columns of X, without the intercept, "
            f"got {len(listed)} names."
        )
    return listed
