"""What the package tells its users: warnings, and the error for a missing extra."""

import importlib
import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType

from .typing import Floats, Ints


class InferenceWarning(UserWarning):
    """An interval or test is undefined on these data, or should not be trusted."""


_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """List this thread's warnings, once each, in place of issuing them.

    `warnings.catch_warnings` would change the filters of every thread.
    """
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


def warn(message: str, category: type[Warning] = InferenceWarning) -> None:
    """Warn at the first caller outside the package."""
    if (held := _held.get()) is not None:
        held += [] if message in held else [message]
        return
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "skrq":
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)


def _number(x: float) -> str:
    return f"{x:.0f}" if x % 1 == 0 else f"{x:g}"


def listing(items: Floats | Ints | list[str], most: int = 8) -> str:
    """Join levels or names for a message."""
    shown = ", ".join(repr(str(x)) if isinstance(x, str) else _number(x) for x in items[:most])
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
