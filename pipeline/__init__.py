"""The orchestration, and the Python API: `solve`, `sweep`, `resume` and `load`."""

from importlib import import_module
from typing import TYPE_CHECKING

from dyninc.packages import refuse_hidden
from pipeline.starting import loading

if TYPE_CHECKING:
    from model_specs import InputError
    from pipeline.api import load, resume, solve, sweep
    from pipeline.families.base_solution import Solution
    from pipeline.families.contracts.solution import ContractSolution
    from pipeline.families.finite.solution import FiniteSolution
    from pipeline.families.generations.solution import GenerationsSolution
    from pipeline.families.recursive.equilibrium_solution import EquilibriumSolution
    from pipeline.families.recursive.perturbation_solution import PerturbationSolution
    from pipeline.families.recursive.program_solution import ProgramSolution
    from pipeline.runs.sweep_result import Sweep
    from tasks.contracts.results.feasible_set import feasible_set
    from tasks.errors import RunError

__all__ = [
    "ContractSolution",
    "EquilibriumSolution",
    "FiniteSolution",
    "GenerationsSolution",
    "InputError",
    "PerturbationSolution",
    "ProgramSolution",
    "RunError",
    "Solution",
    "Sweep",
    "feasible_set",
    "load",
    "resume",
    "solve",
    "sweep",
]
_HOMES = {
    "ContractSolution": "pipeline.families.contracts.solution",
    "EquilibriumSolution": "pipeline.families.recursive.equilibrium_solution",
    "FiniteSolution": "pipeline.families.finite.solution",
    "GenerationsSolution": "pipeline.families.generations.solution",
    "InputError": "model_specs",
    "PerturbationSolution": "pipeline.families.recursive.perturbation_solution",
    "ProgramSolution": "pipeline.families.recursive.program_solution",
    "RunError": "tasks.errors",
    "Solution": "pipeline.families.base_solution",
    "feasible_set": "tasks.contracts.results.feasible_set",
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> object:
        # Imported on first use, so that `dyninc --help` does not wait for Dask and Numba.
        if name not in __all__:
            raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
        refuse_hidden()
        with loading():
            return getattr(import_module(_HOMES.get(name, "pipeline.api")), name)

    def __dir__() -> list[str]:
        return list(__all__)
