"""Which family solves which model: the one place that asks."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from model_specs import InputError
from model_specs.catalog.loading import model_from_table
from model_specs.contracts.spec import ContractSpec
from model_specs.errors import suggestion, validated
from model_specs.finite.program import FiniteProgram
from model_specs.recursive.equilibria import EquilibriumSpec
from model_specs.recursive.overlapping_generations import Generations
from model_specs.recursive.programs import ProgramSpec
from model_specs.schema import ModelSpec
from pipeline.engine.family import Family
from tasks.contracts.settings import ContractSettings
from tasks.finite.settings import METHODS, FiniteSettings
from tasks.generations.settings import ForecastSettings
from tasks.job import Job
from tasks.recursive.collocation_settings import CollocationSettings
from tasks.recursive.equilibrium_settings import EquilibriumSettings
from tasks.recursive.local.settings import PerturbationSettings
from tasks.recursive.settings import ProgramSettings
from tasks.settings import Settings


def settings_for(model: ModelSpec, values: Mapping[str, Any]) -> Settings:
    methods: dict[str, type[Settings]] = {}  # the default first
    if isinstance(model, ContractSpec):
        methods = {"bounded": ContractSettings, "paper": ContractSettings}
    if isinstance(model, FiniteProgram):
        methods = dict.fromkeys(METHODS, FiniteSettings)
    if isinstance(model, Generations):
        methods = {"self-justified": ForecastSettings}
    if isinstance(model, ProgramSpec):
        methods = dict.fromkeys(("auto", "value-iteration", "endogenous-grid"), ProgramSettings)
    if isinstance(model, EquilibriumSpec):
        methods["time-iteration"] = EquilibriumSettings
        methods |= {"collocation": CollocationSettings, "perturbation": PerturbationSettings}
    method = str(values.get("method", next(iter(methods))))
    if method not in methods:
        raise InputError(f"solver.method: not for this model. {suggestion(method, list(methods))}")
    # A built-in model's defaults are for its usual method, which may have settings of its own.
    known = methods[method].model_fields
    defaults = {key: value for key, value in model.default_settings().items() if key in known}
    return validated(methods[method], {**defaults, **values}, "solver")


def family_for(model: ModelSpec, settings: Settings) -> Family[Any]:
    if isinstance(model, FiniteProgram) and isinstance(settings, FiniteSettings):
        from pipeline.families.finite.family import FiniteIteration

        return FiniteIteration(model, settings)  # its description lacks its arrays
    return _prepared(model.model_dump_json(), settings)


@lru_cache(maxsize=4)  # a model is prepared to check it, to solve it, and to read its solution
def _prepared(description: str, settings: Settings) -> Family[Any]:
    """Each family is imported only if it is needed."""
    model: Any = model_from_table(json.loads(description))
    if isinstance(settings, ContractSettings):
        return _contract_family(model, settings)
    if isinstance(settings, ProgramSettings):
        from pipeline.families.recursive.methods import program_family

        return program_family(model.program(), settings)
    if isinstance(settings, PerturbationSettings):
        from pipeline.families.recursive.perturbation import Perturbation

        return Perturbation(model.equilibrium(), settings)
    if isinstance(settings, CollocationSettings):
        from pipeline.families.recursive.collocation import Collocation

        return Collocation(model.equilibrium(), settings)
    if isinstance(settings, EquilibriumSettings):
        from pipeline.families.recursive.time_iteration import TimeIteration

        return TimeIteration(model.equilibrium(), settings)
    from pipeline.families.generations.family import SelfJustified

    assert isinstance(settings, ForecastSettings)
    return SelfJustified(model, settings)


def _contract_family(model: ContractSpec, settings: ContractSettings) -> Family[Any]:
    from pipeline.families.contracts.bounded_method import BoundedMethod
    from pipeline.families.contracts.paper_method import PaperMethod
    from tasks.contracts.form.lowering import lower
    from tasks.contracts.iteration.reservation import refuse_impossible
    from tasks.contracts.model.scaled import scaled_model

    is_paper, contract = settings.method == "paper", model.contract()
    lacks = {
        "finite horizon": model.horizon,
        "outside option": model.outside_option or model.principal_option or model.least_promise,
        "public states, choices, actions or signals": not contract.events.is_plain,
        "lies that can be impossible": any(own.limited for own in contract.statements),
    }
    for what, has in lacks.items():
        if is_paper and has:
            raise InputError(f"solver.method: the paper's method has no {what}. Use bounded.")
    is_natural = settings.units == "natural" and not is_paper
    economy = lower(scaled_model(contract, natural=is_natural))
    refuse_impossible(Job(economy, ContractSettings(), 0))
    if is_paper:
        scaled = scaled_model(contract, natural=False, lotteries=False)
        return PaperMethod(lower(scaled, "paper"), settings)
    return BoundedMethod(contract, economy, settings)
