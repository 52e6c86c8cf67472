"""Checks of the arguments that are no data: numbers, options and levels."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from numbers import Integral, Real
from typing import Any, NamedTuple, cast

import numpy as np

from .._utils.typing import ArrayLike, Floats, Function


def plain_number(value: Any) -> Any:
    """Return a NumPy scalar as Python's, so that a narrow type cannot overflow or lose digits."""
    is_scalar = isinstance(value, np.generic | np.ndarray) and value.ndim == 0
    return value.item() if is_scalar and value.dtype.kind in "biuf" else value


def takes_numpy_numbers(function: Function) -> Function:
    """Let a public function see each NumPy scalar among its arguments as a Python number."""

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        options = {name: plain_number(value) for name, value in options.items()}
        return function(*map(plain_number, arguments), **options)

    return cast(Function, call)


class Requirement(NamedTuple):
    """What an argument must be, as a test and in words."""

    accepts: Callable[[Any], bool]
    description: str

    def check(self, name: str, value: Any) -> None:
        if not self.accepts(value):
            raise ValueError(f"{name} must be {self.description}, got {value!r}.")

    def __or__(self, other: "Requirement") -> "Requirement":
        words = f"{self.description}, or {other.description}"
        return Requirement(lambda value: self.accepts(value) or other.accepts(value), words)


def is_number(value: Any, kind: type = Real) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def number(accepts: Callable[[float], bool], description: str) -> Requirement:
    return Requirement(lambda x: is_number(x) and math.isfinite(x) and accepts(x), description)


def integer(low: int, high: float = math.inf) -> Requirement:
    words = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
    return Requirement(lambda x: is_number(x, Integral) and low <= x <= high, f"an integer {words}")


def one_of(options: Collection[str]) -> Requirement:
    words = ", ".join(map(repr, options))
    words = words if len(options) == 1 else f"one of {words}"
    return Requirement(lambda x: isinstance(x, str) and x in options, words)


NONE = Requirement(lambda x: x is None, "None")
BOOLEAN = Requirement(lambda x: isinstance(x, bool | np.bool_), "True or False")
N_JOBS = NONE | Requirement(lambda x: is_number(x, Integral) and x != 0, "a nonzero integer")
FINITE = number(lambda x: True, "a finite number")
ONE_LEVEL = number(lambda x: True, "a single number inside (0, 1)")  # `check_levels` has the range
ERROR_RATE = number(lambda x: 0 < x < 1, "the error rate, inside (0, 1): 0.05 gives 95%")


def check_parameters(estimator: Any, requirements: Mapping[str, Requirement]) -> None:
    for name, requirement in requirements.items():
        requirement.check(name, plain_number(getattr(estimator, name)))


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
