"""Dynamic incentive problems, dynamic programs and equilibria, solved with checks on the answer.

Write a model with `contract_model`, `dynamic_program` or `equilibrium`, or take one from
`load_model`. Pass it to `solve`. `resume` continues a stored run, and `load` opens one.

>>> import dyninc
>>> dyninc.load_model("fernandes-phelan").types
('L', 'H')
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dyninc.packages import VERSION, refuse_hidden

if TYPE_CHECKING:
    from model_specs import (
        HeterogeneousAgents,
        HiddenEndowment,
        InputError,
        InputNotice,
        Mixture,
        cara,
        contract_model,
        crra,
        dynamic_program,
        equilibrium,
        finite_program,
        load_model,
        tauchen,
    )
    from pipeline import (
        ContractSolution,
        EquilibriumSolution,
        FiniteSolution,
        GenerationsSolution,
        PerturbationSolution,
        ProgramSolution,
        RunError,
        Solution,
        Sweep,
        feasible_set,
        load,
        resume,
        solve,
        sweep,
    )
    from tasks.estimators import (
        ActiveLearner,
        ActiveSubspace,
        ActiveSubspaceRegressor,
        DeepActiveSubspaceRegressor,
        DeepEnsembleRegressor,
        DeepKernelRegressor,
        DropoutRegressor,
        GPRegressor,
        Radial,
        SparseGPRegressor,
    )

__version__ = VERSION
__all__ = [
    "ActiveLearner",
    "ActiveSubspace",
    "ActiveSubspaceRegressor",
    "ContractSolution",
    "DeepActiveSubspaceRegressor",
    "DeepEnsembleRegressor",
    "DeepKernelRegressor",
    "DropoutRegressor",
    "EquilibriumSolution",
    "FiniteSolution",
    "GPRegressor",
    "GenerationsSolution",
    "HeterogeneousAgents",
    "HiddenEndowment",
    "InputError",
    "InputNotice",
    "Mixture",
    "PerturbationSolution",
    "ProgramSolution",
    "Radial",
    "RunError",
    "Solution",
    "SparseGPRegressor",
    "Sweep",
    "cara",
    "contract_model",
    "crra",
    "dynamic_program",
    "equilibrium",
    "feasible_set",
    "finite_program",
    "load",
    "load_model",
    "resume",
    "solve",
    "sweep",
    "tauchen",
]

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> object:
        # Imported on first use, so that the command does not wait for what it does not need.
        if name not in __all__:
            raise AttributeError(f"module 'dyninc' has no attribute {name!r}")
        refuse_hidden()
        homes = map(import_module, ("model_specs", "pipeline", "tasks.estimators"))
        return getattr(next(home for home in homes if name in home.__all__), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
