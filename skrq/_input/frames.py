"""What the package needs to know about data frames: pandas, polars, Arrow and Dask."""

import datetime
import sys
from typing import Any

import numpy as np
from sklearn.utils import _safe_indexing  # public, despite its name

from .._utils.messages import warn
from .._utils.typing import ArrayLike

_DATES = datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64


def is_collection(values: ArrayLike) -> bool:
    """Say whether this is a Dask array, frame or series."""
    dask = sys.modules.get("dask")
    return dask is not None and dask.is_dask_collection(values) and hasattr(values, "to_delayed")


def column_names(X: ArrayLike) -> list[Any] | None:
    """Return a frame's column labels, or None for anything else."""
    names = getattr(X, "column_names", None)  # an Arrow table's ``columns`` are the data
    names = getattr(X, "columns", None) if names is None else names
    return None if names is None else list(names)


def column_types(X: ArrayLike) -> list[Any]:
    return list(X.schema.types if hasattr(X, "column_names") else getattr(X, "dtypes", []))


def is_temporal(dtype: Any) -> bool:
    if type(dtype).__module__.startswith("pyarrow"):
        return sys.modules["pyarrow"].types.is_temporal(getattr(dtype, "value_type", dtype))
    if (categories := getattr(dtype, "categories", None)) is not None and hasattr(dtype, "kind"):
        dtype = categories.dtype
    return getattr(dtype, "is_temporal", bool)() or getattr(dtype, "kind", "") in ("M", "m")


def holds_dates(values: ArrayLike, dtype: Any) -> bool:
    """Say whether a column is of a temporal type, or holds objects such as ``datetime.date``."""
    if is_temporal(dtype):
        return True
    if is_collection(values) or str(dtype).lower() not in ("object", "category"):
        return False
    kinds = set(map(type, np.asarray(getattr(dtype, "categories", values), dtype=object).flat))
    # pandas marks any missing value with NaT, which passes for a date.
    return any(issubclass(kind, _DATES) and kind.__name__ != "NaTType" for kind in kinds)


def take_rows(values: ArrayLike, places: Any) -> Any:
    """Return some rows of a frame, an array or a list, or a number or None as it is."""
    if values is None or np.isscalar(values):
        return values
    if hasattr(values, "column_names"):  # an Arrow table, which older scikit-learn cannot index
        return values.take(places)
    return values[places] if isinstance(values, np.ndarray) else _safe_indexing(values, places)


def vector_name(y: ArrayLike) -> Any:
    """Return a series' name. A frame's or a Dask array's ``name`` is something else."""
    is_series = getattr(y, "ndim", 1) == 1 and not hasattr(y, "chunks")
    return getattr(y, "name", None) if is_series else None


def like(X: ArrayLike, columns: dict[Any, Any]) -> Any:
    """Return a frame of the same library as X."""
    return type(X).from_pydict(columns) if hasattr(X, "column_names") else type(X)(columns)


def row_labels(values: ArrayLike) -> list[int] | None:
    """Return two hashes of a pandas index: of its labels as a set, and in their order."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(values, pandas.Series | pandas.DataFrame):
        return None
    try:
        hashes = pandas.util.hash_pandas_object(values.index).to_numpy()
    except TypeError:  # labels that pandas cannot hash
        return None
    return [int(hashes.sum()), int(hashes @ np.arange(1, len(hashes) + 1, dtype=np.uint64))]


def check_row_order(known: list[int] | None = None, **inputs: ArrayLike) -> list[int] | None:
    """Warn if inputs have the same row labels in different orders, and return the first's.

    ``known`` is the `row_labels` of the training data, where the inputs belong to that.
    """
    first = "the training data"
    for name, values in inputs.items():
        labels = row_labels(values)
        if known is None:
            known, first = labels, name
        elif labels is not None and labels[0] == known[0] and labels != known:
            warn(
                f"{name} has the same index labels as {first} in another order, but rows are "
                f"matched by position. To match them by label, pass {name}.loc[X.index].",
                UserWarning,
            )
    return known
