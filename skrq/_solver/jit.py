"""How the kernels are compiled.

The first fit waits for the compiler, at some 20 ms a line, and every level of nested calls
is optimised again. So only the innermost work is compiled. Kernels are plain loops with one
signature each, allocate nothing, and use no NumPy function.
"""

import gc
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.compiler import CompilerBase, DefaultPassBuilder

Function = TypeVar("Function", bound=Callable[..., Any])

# Passes for features that no kernel uses: closures, inlining, literals and changing types.
_UNUSED_PASSES = {
    "WithLifting", "InlineClosureLikes", "RewriteSemanticConstants", "DeadBranchPrune",
    "RewriteDynamicRaises", "MakeFunctionToJitFunction", "InlineInlinables", "FindLiterallyCalls",
    "LiteralUnroll", "ReconstructSSA", "LiteralPropagationSubPipelinePass", "InlineOverloads",
}  # fmt: skip


class _ShortPipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [step for step in manager.passes if step[0].__name__ not in _UNUSED_PASSES]
        manager.finalize()
        return [manager]


# Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,
    "pipeline_class": _ShortPipeline,
}


def leaf(function: Function) -> Function:
    """Compile a kernel that only other kernels call."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return cast(Function, njit(**options)(function))


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls: cached on disk, and free of the GIL."""
    # Numba's cache watches only the entry's own file. Naming the cache after every
    # source in this folder keeps an edited callee from being served stale.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    function.__qualname__ += f"_{zlib.crc32(sources):08x}"
    try:
        compiled = njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        compiled = njit(nogil=True, **_OPTIONS)(function)
    if hasattr(compiled, "compile"):
        compiled.compile = _without_collection()(compiled.compile)
    return cast(Function, compiled)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would take a sixth of the compilation time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
