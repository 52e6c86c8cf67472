"""Fit a model without each fold, and see where the held-out responses fall."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn import clone, config_context
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import indexable
from sklearn.utils.parallel import Parallel, delayed

from ..._inference.core.sample import effective_size
from ..._input import parameters as check
from ..._input.folds import used_folds
from ..._input.frames import is_collection, take_rows
from ..._input.numbers import plain_number
from ..._process.calibration import CalibratedProcess, Ruler, central_knots, position_map
from ..._utils.messages import held_warnings
from ..._utils.typing import ArrayLike, Floats, Ints
from ..view.fitted import Fitted
from ..view.wrappers import unwrap

Data = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike]  # X, y, the weights and the groups


def _fit_arguments(estimator: Any, weight: ArrayLike, groups: ArrayLike) -> dict[str, Any]:
    """Name the weights for the final model, and the groups for each splitter that needs them."""
    needs_groups = groups is not None and "Group" in type(getattr(estimator, "cv", None)).__name__
    own = {"groups": groups} if needs_groups else {}
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return {f"{name}__{key}": v for key, v in _fit_arguments(last, weight, groups).items()}
    if isinstance(estimator, TransformedTargetRegressor):
        return _fit_arguments(estimator.regressor, weight, groups)
    if hasattr(estimator, "refit"):
        return _fit_arguments(estimator.estimator, weight, groups) | own
    return own | ({} if weight is None else {"sample_weight": weight})


def _fit(estimator: Any, data: Data) -> Any:
    """Fit a copy of an unfitted estimator. Cloning it again would take a fifth of a small fit."""
    with config_context(enable_metadata_routing=False):
        return copy.deepcopy(estimator).fit(*data[:2], **_fit_arguments(estimator, *data[2:]))


def _take(data: Data, rows: Ints) -> Data:
    X, y, weight, groups = (take_rows(each, rows) for each in data)
    return X, y, weight, groups


def _ruler(fitted: Fitted, knots: Floats, y: Floats, weight: Floats) -> Ruler:
    """The unit is the spread of all of y on this model's scale, so that the folds' units agree."""
    if fitted.response_map:
        y = np.nan_to_num(fitted.response_map.forward(y), posinf=0, neginf=0)
    unit = np.average(np.abs(y - np.average(y, weights=weight)), weights=weight)
    return Ruler(fitted.process.coefficients(knots).T.copy(), fitted.intercept, float(unit) or 1.0)


def _positions(fitted: Fitted, ruler: Ruler, data: Data, rows: Ints, may_skip: bool) -> Floats:
    """Return where the responses of these rows fall. NaN marks a row that the model refuses."""
    try:
        X, y, _ = fitted.observations(*(take_rows(each, rows) for each in data[:2]))
    except ValueError:
        if not may_skip:
            raise
        if len(rows) == 1:
            return np.array([np.nan])
        halves = np.array_split(rows, 2)
        return np.concatenate([_positions(fitted, ruler, data, half, True) for half in halves])
    if fitted.response_map:
        y = check.check_numbers(fitted.response_map.forward(y), "The transformed y")
    return (ruler.positions(X, y, -1) + ruler.positions(X, y, 1)) / 2


def _held_out(
    estimator: Any, ruler: Callable[[Fitted], Ruler], data: Data, train: Ints, test: Ints
) -> Floats:
    with held_warnings():  # The fit on all the rows has given those that matter.
        fitted = unwrap(_fit(estimator, _take(data, train)))
        return _positions(fitted, ruler(fitted), data, test, True)


def calibrate(
    estimator: Any, data: Data, cv: ArrayLike, n_jobs: int | None
) -> tuple[Any, CalibratedProcess]:
    """Return the model on all the rows, and its calibrated process."""
    if is_collection(data[0]):
        raise ValueError(
            "CalibratedQuantileRegressor needs the rows in memory. Fit on Dask, wrap that model in "
            "FrozenEstimator, and calibrate it on a sample of other rows."
        )
    is_frozen, estimator = isinstance(estimator, FrozenEstimator), clone(estimator)
    model = estimator if is_frozen else _fit(estimator, data)
    X, y, groups = indexable(
        *(
            v if hasattr(v, "shape") or v is None else np.asarray(v, dtype=object)
            for v in (*data[:2], data[3])
        )
    )
    fitted, n = unwrap(model), X.shape[0]
    given = check.check_weights(data[2], n)
    weight, data = np.ones(n) if given is None else given, (X, y, given, groups)
    used, knots = np.flatnonzero(weight), central_knots(fitted.process, 1 / fitted.record.edge)
    _, response, _ = fitted.observations(X, y, given)
    response = response if len(response) == len(used) else response[used]
    ruler = partial(_ruler, knots=knots, y=response, weight=weight[used])
    if is_frozen:
        rows, positions = used, _positions(fitted, ruler(fitted), data, used, False)
    else:
        folds = [(used[a], used[b]) for a, b in used_folds(cv, X, y, groups, weight > 0)]
        jobs = (delayed(_held_out)(estimator, ruler, data, *fold) for fold in folds)
        positions = np.concatenate(Parallel(plain_number(n_jobs))(jobs))
        rows = np.concatenate([test for _, test in folds])
    if not (is_known := ~np.isnan(positions)).any():
        raise ValueError(
            "No fold's model could predict its held-out rows: all have new categories."
        )
    distinct = np.unique(rows[is_known])
    size = effective_size(weight[distinct], len(distinct), fitted.record.is_frequency)
    points = position_map(positions[is_known], weight[rows[is_known]], size)
    return model, CalibratedProcess(ruler(fitted), points, 1 / (size + 1))
