"""Which family solves which model: the one place that asks."""

from collections.abc import Mapping
from typing import Any

from model_specs.errors import validated
from model_specs.schema import ModelSpec
from pipeline.contracts.settings import ContractSettings
from pipeline.family import Family
from pipeline.settings import Settings


def settings_for(model: ModelSpec, values: Mapping[str, Any]) -> Settings:
    return validated(ContractSettings, values, "solver")


def family_for(model: ModelSpec, settings: Any) -> Family[Any]:
    from pipeline.contracts.bounded import BoundedMethod
    from pipeline.contracts.paper import PaperMethod
    from tasks.bellman.economy import build_economy

    if settings.method == "paper":
        return PaperMethod(build_economy(model.contract(), promise_coordinates=True), settings)
    return BoundedMethod(build_economy(model.contract()), settings)
