"""What the package tells its users: warnings, and the error for a missing extra."""

import importlib
import inspect
import warnings
from types import ModuleType

from ._typing import Floats


class InferenceWarning(UserWarning):
    """An interval or test is undefined on these data, or should not be trusted."""


def warn(message: str) -> None:
    """Warn at the first caller outside the package."""
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "skrq":
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, InferenceWarning, stacklevel=depth)


def listing(items: Floats | list[str], most: int = 8) -> str:
    """Join levels or names for a message."""
    shown = ", ".join(repr(str(x)) if isinstance(x, str) else f"{x:g}" for x in items[:most])
    return shown + (f" and {len(items) - most} more" if len(items) > most else "")


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        raise ImportError(
            f"This needs {package}. Install it with `pip install {package}`, or with "
            f'`pip install ".[{extra}]"` in a clone of skrq.'
        ) from error
