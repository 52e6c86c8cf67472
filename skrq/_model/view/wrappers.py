"""Look through pipelines, searches, stacks, frozen estimators and transformed targets."""

import copy
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from ..._process.calibration import CalibratedProcess
from ..._utils.typing import Floats
from ..record import holds_record
from ..storage import StoredEstimator
from .fitted import Fitted
from .response import OneOutput


def _transformers(step: Any) -> Iterator[Any]:
    """Yield the transformers that a pipeline applies for one step when it predicts."""
    if isinstance(step, FrozenEstimator):
        yield from _transformers(step.estimator)
    elif isinstance(step, Pipeline):
        for _, inner in step.steps:
            yield from _transformers(inner)
    elif hasattr(step, "transform"):  # and so neither "passthrough" nor a resampler
        yield step


class Peeled(NamedTuple):
    """The final estimator, and on the way to it the transformers of X and y and any calibration."""

    final: Any
    steps: list[Any]
    targets: list[Any]
    calibration: CalibratedProcess | None


def peel(
    estimator: Any, is_final: Callable[[Any], bool], wanted: str = "QuantileProcessRegressor"
) -> Peeled:
    steps, targets, calibration = [], [], None
    while not is_final(estimator):
        if isinstance(estimator, FrozenEstimator):
            estimator = estimator.estimator
        elif isinstance(estimator, Pipeline):
            steps += [each for _, step in estimator.steps[:-1] for each in _transformers(step)]
            estimator = estimator.steps[-1][1]
        elif isinstance(estimator, TransformedTargetRegressor):
            check_is_fitted(estimator)
            targets.append(estimator.transformer_)
            estimator = estimator.regressor_
        elif "_calibration" in getattr(estimator, "__dict__", {}):
            estimator, calibration = estimator.estimator_, calibration or estimator._calibration
        elif hasattr(estimator, "final_estimator_"):  # A stack transforms X into its predictions.
            steps, estimator = [*steps, estimator], estimator.final_estimator_
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            if isinstance(estimator, StoredEstimator) or hasattr(estimator, "final_estimator"):
                check_is_fitted(estimator)
            hint = " A search must be fitted, with refit." if hasattr(estimator, "refit") else ""
            if isinstance(estimator, MultiOutputRegressor):
                hint = " This takes one output at a time, such as estimators_[0]."
            raise TypeError(
                f"Expected a fitted {wanted}, or a pipeline, search or other wrapper that "
                f"ends in one, got {type(estimator).__name__}.{hint}"
            )
    check_is_fitted(estimator)
    return Peeled(estimator, steps, targets, calibration)


def _names_out(step: Any, names: list[str] | None) -> list[str] | None:
    try:
        return [str(name) for name in step.get_feature_names_out(names)]
    except (AttributeError, TypeError, ValueError):
        return None


def _follow_names(steps: list[Any]) -> list[str] | None:
    """Return the names of the last step's output, or None where they cannot be known.

    Once a step has lost them, only a frame brings them back. Names made up from positions
    would by then point to other columns than the user's.
    """
    names = None
    for place, step in enumerate(steps):
        if place == 0 or hasattr(step, "feature_names_in_"):
            names = (names and _names_out(step, names)) or _names_out(step, None)
        else:
            names = names and _names_out(step, names)
    return names


def feature_names(steps: list[Any], final: Any) -> list[str] | None:
    """Return names for the columns that reach ``final``, if the steps know better than it."""
    names, seen = _follow_names(steps), getattr(final, "feature_names_in_", None)
    if names is None or len(names) != final.n_features_in_:
        return None
    is_made_up = seen is None or any(not hasattr(step, "feature_names_in_") for step in steps[1:])
    return names if is_made_up and (seen is None or set(seen) != set(names)) else None


def without_data(estimator: Any) -> Any:
    """Return a copy of an estimator, however wrapped, in which no model holds training rows."""
    if type(estimator) in (list, tuple):
        return type(estimator)(map(without_data, estimator))
    if isinstance(estimator, Bunch):  # a stack's models by name
        return Bunch(**{name: without_data(value) for name, value in estimator.items()})
    if not isinstance(estimator, BaseEstimator):
        return estimator
    light = copy.copy(estimator)
    vars(light).update({name: without_data(value) for name, value in vars(estimator).items()})
    return light.remove_data() if holds_record(light) else light


def _fitted(peeled: Peeled, output: int | None = None) -> Fitted:
    final, steps, targets, calibration = peeled
    names = None if Fitted(final).formula or not steps else feature_names(steps, final)
    return Fitted(final, [step.transform for step in steps], names, targets, calibration, output)


def unwrap(estimator: Any) -> Fitted:
    return _fitted(peel(estimator, holds_record))


def unwrap_outputs(estimator: Any) -> list[Fitted]:
    """Return the model of each output of a ``MultiOutputRegressor``, or else the only one."""
    outer = peel(estimator, lambda e: isinstance(e, MultiOutputRegressor) or holds_record(e))
    if holds_record(outer.final):
        return [_fitted(outer)]
    outputs, count = [], len(outer.final.estimators_)
    for place, each in enumerate(outer.final.estimators_):
        inner = peel(each, holds_record)
        targets = [OneOutput(target, place, count) for target in outer.targets] + inner.targets
        peeled = inner._replace(steps=outer.steps + inner.steps, targets=targets)
        outputs.append(_fitted(peeled, place))
    return outputs


def by_output(estimator: Any, function: Callable[..., Floats], *arguments: Any) -> Floats:
    """Return ``function(fitted, *arguments)``, with a last axis if there are several outputs."""
    outputs = unwrap_outputs(estimator)
    values = [function(fitted, *arguments) for fitted in outputs]
    return values[0] if outputs[0].output is None else np.stack(values, axis=-1)
