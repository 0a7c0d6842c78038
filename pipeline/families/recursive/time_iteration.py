"""Time iteration on a model's equilibrium conditions. See docs/guides/equilibria.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from model_specs import InputError
from model_specs.recursive.equilibria import CustomEquilibrium
from pipeline.engine.family import Family, Scatter, Verdict
from pipeline.engine.graph import Graph
from pipeline.families.recursive.scatter import state_scatter
from pipeline.store.arrays import Variables
from pipeline.store.tables import decode_gps, encode_gps, named
from tasks.approximation.interpolants import (
    Approximation,
)
from tasks.job import Measures
from tasks.recursive.conditions import Conditions
from tasks.recursive.equilibrium_settings import EquilibriumSettings
from tasks.recursive.time_iteration import (
    MAX_GRID_DIMENSIONS,
    PolicyState,
    conclude,
    fit,
    set_up,
    solve,
)

BATCH = 500  # points in one leaf task


class TimeIteration(Family[PolicyState]):
    model: Conditions
    settings: EquilibriumSettings

    def __init__(self, model: CustomEquilibrium, settings: EquilibriumSettings) -> None:
        self.model, self.settings = Conditions(model, settings.rule), settings
        space = self.model.space
        if settings.approximator != "gp" and space.dimension > MAX_GRID_DIMENSIONS:
            raise InputError(
                f"solver.approximator: grids take up to {MAX_GRID_DIMENSIONS} states. Choose gp."
            )
        places = space.starts(len(space.types))
        if not np.isfinite(self.model.guess(places)).all():
            raise InputError("model.guess: it is not finite at the start. Give one that is.")

    def start(self, graph: Graph) -> TaskRef:
        return graph.add("set-up", (), set_up)

    def iterate(self, graph: Graph, state: PolicyState, iteration: int) -> TaskRef:
        held = graph.data("policy", state)
        firsts = range(0, len(state.points) * len(self.model.space.types), BATCH)
        leaves = [
            graph.add("equilibrium", (batch,), solve, held, slice(first, first + BATCH))
            for batch, first in enumerate(firsts)
        ]
        return graph.add("errors", (), conclude, held, graph.add("fit", (), fit, held, leaves))

    def judge(self, measures: Measures) -> Verdict | None:
        settings = self.settings
        # A resume may ask for a smaller residual than the last points were chosen for.
        wants_points = measures["refining"] or settings.residual_tolerance < measures["refined_for"]
        if (
            measures["all_solved"]
            and measures["global_max"] <= settings.error_tolerance
            and not wants_points
        ):
            return Verdict(converged=True, reason="the change in the policy is within tolerance")
        return None

    def warnings(self, measures: Measures) -> list[str]:
        is_moving = measures["global_max"] > self.settings.error_tolerance  # points are no cure
        if is_moving or measures["residual_max"] <= self.settings.residual_tolerance:
            return []
        return [
            f"Between its points the policy misses the conditions by up to "
            f"{measures['residual_max']:.1e}, which is above residual_tolerance. Give it more "
            "points; or, if it has kinks, set approximator=linear."
        ]

    def findings(self, measures: Measures) -> dict[str, Any]:
        worst, on_path = float(measures["residual_max"]), float(measures["path_residual_max"])
        note = f"Largest residual: {worst:.1e} between the points, {on_path:.1e} on path."
        headline = self.model.space.choice_names[self.model.headline]
        accuracy = {"residual_max": worst, "path_residual_max": on_path}
        return {
            "accuracy": {
                name: value if np.isfinite(value) else None for name, value in accuracy.items()
            },
            "notes": [f"The table shows `{headline}`. {note}"],
        }

    def encode(self, state: PolicyState) -> Variables:
        policy = state.policy
        arrays = {
            "solved_points": policy.points,
            "unknowns": policy.values,
            "next_points": state.points,
            "added": state.added,
        }
        return named(arrays) | encode_gps("gp", [policy.gp] if policy.gp else [])

    def decode(self, arrays: Mapping[str, np.ndarray]) -> PolicyState:
        kind, gps = self.settings.approximator, decode_gps("gp", arrays)
        policy = Approximation(kind, arrays["solved_points"], arrays["unknowns"], *gps)
        return PolicyState(policy, arrays["next_points"], arrays["added"])

    def training_points(self, state: PolicyState) -> Scatter:
        return state_scatter(
            self.model.space, self.model.space.from_unit(state.points), state.added
        )
