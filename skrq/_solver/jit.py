"""How the kernels are compiled.

The first fit waits for the compiler, and every level of nested calls is optimised again. So
kernels are plain loops with one signature each, and the simplex allocates nothing.
"""

import inspect
import multiprocessing
import os
import pickle
import sys
import time
import zlib
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
# Only Python calls a kernel, and only kernels call a leaf. A wrapper for any other caller would be
# compiled and optimised for nothing.
_LEAF = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_ENTRY: dict[str, Any] = _OPTIONS | {"nogil": True, "no_cfunc_wrapper": True}

NOTICE = "[skrq] Compiling the solver, once: this takes about ten seconds. SKRQ_QUIET=1 hides this."
ONE_WAIT = 60.0  # seconds, within which further kernels belong to the wait that was announced

_CACHE_FAULTS = (OSError, EOFError, pickle.UnpicklingError)


def leaf(function: Function) -> Function:
    """Let kernels call this one."""
    return register_jitable(**_LEAF)(function)


def merged(function: Function) -> Function:
    """Make this part of its one caller before compiling, so that it is optimised only once."""
    return cast(Function, njit(inline="always", **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Let kernels call this one for each row. Inlining every leaf would compile too slowly."""
    return register_jitable(forceinline=True, **_LEAF)(function)


class _Entry:
    """A compiled kernel that gives up its cache on disk, rather than fail, if that is unusable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        try:
            self.compiled = njit(cache=True, **_ENTRY)(function)
        except RuntimeError:  # No folder is writable, so each process compiles for itself.
            self.compiled = njit(**_ENTRY)(function)

    def __call__(self, *arguments: Any) -> Any:
        # Under NUMBA_DISABLE_JIT NumPy does the arithmetic, and must take infinities as calmly.
        with np.errstate(all="ignore") if self.compiled is self.function else nullcontext():
            try:
                return self.compiled(*arguments)
            except _CACHE_FAULTS:  # These come before the kernel runs: it does no I/O.
                self.compiled = njit(**_ENTRY)(self.function)
                return self.compiled(*arguments)


@cache
def _checksum(folder: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls: cached on disk, and free of the GIL."""
    # Numba's cache watches only the entry's own file. Naming the cache after every
    # source in its folder keeps an edited callee from being served stale.
    function.__qualname__ += f"_{_checksum(Path(inspect.getfile(function)).parent):08x}"
    return cast(Function, _Entry(function))


def plain(array: Any) -> Any:
    """Return a writable array in C order: any other kind would be compiled for separately."""
    return (
        array if array.flags.writeable and array.flags.c_contiguous else np.array(array, order="C")
    )


class _Notice(event.Listener):
    """Says that a kernel is being compiled. Numba sends this event only if its cache has none."""

    def __init__(self) -> None:
        self.last = -float("inf")

    def on_start(self, event: Any) -> None:
        is_ours = event.data["dispatcher"].py_func.__module__.startswith("skrq.")
        is_worker = multiprocessing.current_process().name != "MainProcess"
        if is_ours and time.monotonic() > self.last + ONE_WAIT and not is_worker:
            self.last = time.monotonic()
            if os.environ.get("SKRQ_QUIET", "0") in ("", "0"):
                print(NOTICE, file=sys.stderr, flush=True)

    def on_end(self, event: Any) -> None:
        """Nothing is said at the end."""


event.register("numba:compile", _notice := _Notice())
