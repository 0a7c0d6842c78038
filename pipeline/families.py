"""Which family solves which model: the one place that asks."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from model_specs import InputError
from model_specs.errors import validated
from model_specs.loading import model_from_table
from model_specs.schema import ModelSpec
from pipeline.contracts.settings import ContractSettings
from pipeline.family import Family
from pipeline.settings import Settings


def settings_for(model: ModelSpec, values: Mapping[str, Any]) -> Settings:
    return validated(ContractSettings, values, "solver")


def family_for(model: ModelSpec, settings: Settings) -> Family[Any]:
    return _prepared(model.model_dump_json(), settings)


@lru_cache(maxsize=4)  # a model is prepared to check it, to solve it, and to read its solution
def _prepared(description: str, settings: Any) -> Family[Any]:
    from pipeline.contracts.bounded import BoundedMethod
    from pipeline.contracts.finite import BackwardInduction
    from pipeline.contracts.paper import PaperMethod
    from tasks.bellman.economy import build_economy

    model: Any = model_from_table(json.loads(description))
    if settings.method == "paper":
        if model.horizon is not None:
            raise InputError(
                "solver.method: the paper's method has no finite horizon. Use bounded."
            )
        return PaperMethod(build_economy(model.contract(), promise_coordinates=True), settings)
    method = BoundedMethod if model.horizon is None else BackwardInduction
    return method(build_economy(model.contract()), settings)
