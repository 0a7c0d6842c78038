"""A self-justified equilibrium: forecasts that are the best fit to the paths that they cause.

Every iteration meets the same shocks, so the forecasts can settle. See docs/guides/equilibria.md.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from model_specs.recursive.overlapping_generations import Generations
from pipeline.engine.family import Family, Scatter, Verdict
from pipeline.engine.graph import Graph
from pipeline.store.arrays import Variables
from pipeline.store.tables import named
from tasks.generations.economy import Economy
from tasks.generations.forecasts import Forecasts
from tasks.generations.iteration import (
    ForecastState,
    adopt_subspaces,
    conclude,
    find_subspaces,
    fit,
    gather,
    set_up,
    simulate,
)
from tasks.generations.life_cycle import Prior
from tasks.generations.settings import ForecastSettings
from tasks.job import Measures

ARRAYS = ("eigenvalues", "squared_errors", "shown", "memory")
SUBSPACE_ROUNDS = 2  # better forecasts move the equilibrium, and with it the directions


class SelfJustified(Family[ForecastState]):
    model: Economy
    settings: ForecastSettings
    failure_advice = "The forecasts may have moved too fast. Start a new run with more damping."

    def __init__(self, model: Generations, settings: ForecastSettings) -> None:
        self.model, self.settings = Economy(model), settings

    def start(self, graph: Graph) -> TaskRef:
        return graph.add("set-up", (), set_up)

    def iterate(self, graph: Graph, state: ForecastState, iteration: int) -> TaskRef:
        held, shocks = graph.data("forecasts", state), range(len(self.model.types))
        samples = [
            graph.add("simulate", (i,), simulate, held, i) for i in range(self.settings.path_tasks)
        ]
        sample, rounds = graph.add("gather", (), gather, samples), state.subspace_rounds
        searched = held
        if state.has_settled and self._wants_subspaces(rounds, state.squared_errors.max()):
            slopes = [graph.add("subspace", (z,), find_subspaces, held, sample, z) for z in shocks]
            searched = graph.add("directions", (), adopt_subspaces, held, slopes)
        fits = [graph.add("fit", (z,), fit, searched, sample, z) for z in shocks]
        return graph.add("errors", (), conclude, searched, sample, fits)

    def _wants_subspaces(self, rounds: Any, worst: Any) -> bool:
        is_needed = rounds > 0 or worst > self.settings.poor_forecast
        return bool(self.settings.active_subspaces and is_needed and rounds < SUBSPACE_ROUNDS)

    def judge(self, measures: Measures) -> Verdict | None:
        is_final = not self._wants_subspaces(
            measures["subspace_rounds"], measures["forecast_error"]
        )
        if is_final and measures["relative_change"] <= self.settings.error_tolerance:
            return Verdict(converged=True, reason="the change in the forecasts is within tolerance")
        return None

    def findings(self, measures: Measures) -> dict[str, Any]:
        worst, count = float(measures["forecast_error"]), int(measures["with_subspace"])
        note = (
            f"The largest mean squared forecast error on the training paths is {worst:.1e}. "
            f"{count} of {len(self.model.owner)} forecasts have an active subspace."
        )
        return {"accuracy": {"forecast_error": worst}, "notes": [note]}

    def encode(self, state: ForecastState) -> Variables:
        parts = {
            f"{part}_{k}": v
            for part in ("prior", "forecasts")
            for k, v in vars(getattr(state, part)).items()
        }
        parts["phase"] = np.array([state.subspace_rounds, state.has_settled])
        return named(parts | {key: getattr(state, key) for key in ARRAYS})

    def decode(self, arrays: Mapping[str, np.ndarray]) -> ForecastState:
        rounds, has_settled = arrays["phase"].tolist()
        return ForecastState(
            Prior(*(arrays[f"prior_{key}"] for key in Prior.__annotations__)),
            Forecasts(*(arrays[f"forecasts_{key}"] for key in Forecasts.__annotations__)),
            **{key: arrays[key] for key in ARRAYS},
            subspace_rounds=rounds,
            has_settled=bool(has_settled),
        )

    def training_points(self, state: ForecastState) -> Scatter:
        added = [np.zeros(len(points), dtype=int) for points in state.shown]
        return Scatter(
            (f"holding of {self.model.labels[-1]}", "price of the tree"), list(state.shown), added
        )
