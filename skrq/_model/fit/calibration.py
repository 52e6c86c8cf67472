"""Fit a model without each fold, and see where the held-out responses fall."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils import indexable
from sklearn.utils.parallel import Parallel, delayed

from ..._inference.core.sample import effective_size
from ..._input import arrays, parameters
from ..._input.folds import Fold, used_folds
from ..._input.frames import is_collection, take_rows
from ..._process.calibration import CalibratedProcess, Ruler, central_knots, position_map
from ..._utils.messages import held_warnings
from ..._utils.typing import ArrayLike, Floats, Ints
from ..routing import FitCall, fit_first, split_arguments
from ..view.fitted import Fitted
from ..view.wrappers import unwrap


def _take(rows: Ints, X: ArrayLike, y: ArrayLike) -> tuple[ArrayLike, ArrayLike]:
    return take_rows(X, rows), take_rows(y, rows)


def _ruler(fitted: Fitted, knots: Floats, y: Floats, weight: Floats) -> Ruler:
    """The unit is the spread of all of y on this model's scale, so that the folds' units agree."""
    if fitted.response_map:
        y = np.nan_to_num(fitted.response_map.forward(y), posinf=0, neginf=0)
    unit = np.average(np.abs(y - np.average(y, weights=weight)), weights=weight)
    return Ruler(fitted.process.coefficients(knots).T.copy(), fitted.intercept, float(unit) or 1.0)


def _positions(fitted: Fitted, ruler: Ruler, X: ArrayLike, y: ArrayLike, may_skip: bool) -> Floats:
    """Return where the responses fall. NaN marks a row that the model refuses."""
    try:
        X, y, _ = fitted.observations(X, y)
    except ValueError:
        if not may_skip:
            raise
        if X.shape[0] == 1:
            return np.array([np.nan])
        halves = [_take(half, X, y) for half in np.array_split(np.arange(X.shape[0]), 2)]
        return np.concatenate([_positions(fitted, ruler, *half, True) for half in halves])
    if fitted.response_map:
        y = arrays.check_numbers(fitted.response_map.forward(y), "The transformed y")
    return (ruler.positions(X, y, -1) + ruler.positions(X, y, 1)) / 2


def _held_out(
    estimator: Any, call: FitCall, ruler: Callable[[Fitted], Ruler], fold: Fold, *data: ArrayLike
) -> Floats:
    (train, test), n = fold, data[0].shape[0]
    sized = {k: v if hasattr(v, "shape") else np.asarray(v) for k, v in call.arguments.items()}
    by_row = {k: take_rows(v, train) for k, v in sized.items() if v.shape[:1] == (n,)}
    with held_warnings():  # The fit on all the rows has given those that matter.
        model = call._replace(arguments=call.arguments | by_row)(estimator, *_take(train, *data))
        return _positions(fitted := unwrap(model), ruler(fitted), *_take(test, *data), True)


def calibrate(
    owner: Any, X: ArrayLike, y: ArrayLike, weight: ArrayLike, groups: ArrayLike, params: Any
) -> tuple[Any, CalibratedProcess]:
    """Return the owner's estimator fitted on all the rows, and its calibrated process."""
    if is_collection(X):
        raise ValueError(
            "CalibratedQuantileRegressor needs the rows in memory. Fit on Dask, wrap that model in "
            "FrozenEstimator, and calibrate it on a sample of other rows."
        )
    splitting, estimator = split_arguments(owner, groups, params), clone(owner.estimator)
    metadata = {k: v for k, v in [("sample_weight", weight), ("groups", groups)] if v is not None}
    is_frozen, model = isinstance(estimator, FrozenEstimator), estimator
    if not is_frozen:
        model, call = fit_first(estimator, X, y, metadata | params)
    X, y = (v if hasattr(v, "shape") or v is None else np.array(v, object) for v in (X, y))
    X, y = indexable(X, y)
    fitted, given = unwrap(model), arrays.check_weights(weight, X.shape[0])
    weight = np.ones(X.shape[0]) if given is None else given
    used, knots = np.flatnonzero(weight), central_knots(fitted.process, 1 / fitted.record.edge)
    _, response, _ = fitted.observations(X, y, given)
    response = response if len(response) == len(used) else response[used]
    ruler = partial(_ruler, knots=knots, y=response, weight=weight[used])
    if is_frozen:
        rows, positions = used, _positions(fitted, ruler(fitted), *_take(used, X, y), False)
    else:
        folds = [(used[a], used[b]) for a, b in used_folds(owner.cv, X, y, splitting, weight > 0)]
        jobs = (delayed(_held_out)(estimator, call, ruler, fold, X, y) for fold in folds)
        positions = np.concatenate(Parallel(parameters.plain_number(owner.n_jobs))(jobs))
        rows = np.concatenate([test for _, test in folds])
    if not (is_known := ~np.isnan(positions)).any():
        raise ValueError(
            "No fold's model could predict its held-out rows: all have new categories."
        )
    distinct = np.unique(rows[is_known])
    size = effective_size(weight[distinct], len(distinct), fitted.record.is_frequency)
    points = position_map(positions[is_known], weight[rows[is_known]], size)
    return model, CalibratedProcess(ruler(fitted), points, 1 / (size + 1))
