"""The solution of a stored run, of whichever family."""

from pipeline.families.choice import family_for, settings_for
from pipeline.families.contracts.family import ContractFamily
from pipeline.families.contracts.solution import ContractSolution
from pipeline.families.finite.solution import FiniteSolution
from pipeline.families.generations.solution import GenerationsSolution
from pipeline.families.recursive.equilibrium_solution import EquilibriumSolution
from pipeline.families.recursive.perturbation_solution import PerturbationSolution
from pipeline.families.recursive.program import ProgramFamily
from pipeline.families.recursive.program_solution import ProgramSolution
from pipeline.runs.opening import model_of
from pipeline.store.records import Run
from tasks.finite.settings import FiniteSettings
from tasks.recursive.equilibrium_settings import EquilibriumSettings
from tasks.recursive.local.settings import PerturbationSettings

AnySolution = (
    ContractSolution | ProgramSolution | EquilibriumSolution | FiniteSolution | GenerationsSolution
)


def solution_of(run: Run) -> AnySolution:
    model = model_of(run)
    settings = settings_for(model, run.header.settings)
    family = family_for(model, settings)
    if isinstance(family, ContractFamily):
        values = family.values(run.checkpoint) if run.checkpoint else None
        return ContractSolution(run, family.model, values)
    state = family.restore(run.checkpoint) if run.checkpoint else None
    if isinstance(family, ProgramFamily):
        return ProgramSolution(run, family, state)
    if isinstance(settings, PerturbationSettings):
        return PerturbationSolution(run, family, state)
    if isinstance(settings, EquilibriumSettings):
        return EquilibriumSolution(run, family, state)
    if isinstance(settings, FiniteSettings):
        return FiniteSolution(run, family, state)
    return GenerationsSolution(run, family, state)
