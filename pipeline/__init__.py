"""The orchestration, and the Python API: `solve`, `resume` and `load`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from model_specs import InputError
    from pipeline.api import load, resume, solve
    from pipeline.contracts.feasible import feasible_set
    from pipeline.errors import RunError

__all__ = ["InputError", "RunError", "feasible_set", "load", "resume", "solve"]
_HOMES = {
    "InputError": "model_specs",
    "RunError": "pipeline.errors",
    "feasible_set": "pipeline.contracts.feasible",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `dyninc --help` does not wait for Dask and Numba.
    if name not in __all__:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, "pipeline.api")), name)
