"""NumPy's scalars as Python's, so that a narrow type cannot overflow or lose digits in here."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


def plain_number(value: Any) -> Any:
    is_scalar = isinstance(value, np.generic | np.ndarray) and value.ndim == 0
    return value.item() if is_scalar and value.dtype.kind in "biuf" else value


def takes_numpy_numbers(function: Function) -> Function:
    """Let a public function see each NumPy scalar among its arguments as a Python number."""

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        options = {name: plain_number(value) for name, value in options.items()}
        return function(*map(plain_number, arguments), **options)

    return cast(Function, call)
