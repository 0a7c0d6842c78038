"""How this project compiles with Numba."""

import hashlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

from tasks.caches import private_folder
from tasks.compiled.deferred import StepCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorize, but NaN and infinity keep their meaning.
REORDER = {"reassoc", "contract", "nsz", "arcp"}
# Steps allocate nothing, so they can do without reference counts, which would dominate them.
STEP_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "pipeline_class": StepCompiler,
}


def step(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return cast(Function, numba.njit(fastmath=REORDER, **STEP_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Like `step`, for the body of a loop that is to be vectorized."""
    return cast(Function, numba.njit(fastmath=REORDER, forceinline=True, **STEP_OPTIONS)(function))


def cached(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    if numba.config.DISABLE_JIT:
        return function
    try:
        compiled.enable_caching()
    except RuntimeError:  # Numba can write neither beside the source nor in the home folder
        if folder := private_folder("numba"):
            # Not by the environment, which jobs take to nodes where nobody has checked the folder.
            usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                compiled.enable_caching()
            finally:
                numba.config.CACHE_DIR = usual
    return cast(Function, compiled)


def source_digest(sources: Iterable[Path]) -> int:
    """Numba notices edits only to a cached function's own file, but it keys the cache on what a
    closure holds. A function that returns this is compiled again after an edit to any source.
    """
    own = sorted(Path(__file__).parent.glob("*.py"))
    text = b"".join(source.read_bytes() for source in (*own, *sources))
    return int(hashlib.sha256(text).hexdigest()[:12], 16)


def builtin(typer: Callable[..., Any]) -> Callable[..., Any]:
    """A function for compiled code, given by its signature and the machine code to emit."""
    return cast(Callable[..., Any], intrinsic(typer))


@builtin
def never_inline(_: Any) -> Any:
    """Call this in a vectorized loop's function. Copies of it would be most of the compile."""

    def emit(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return numba.none(), emit
