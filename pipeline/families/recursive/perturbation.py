"""Perturbation around the steady state. See docs/guides/perturbation.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from model_specs.recursive.equilibria import CustomEquilibrium
from pipeline.engine.family import Family, Scatter, Verdict
from pipeline.engine.graph import Graph
from pipeline.families.recursive.scatter import state_scatter
from pipeline.families.recursive.time_iteration import TimeIteration
from pipeline.store.arrays import Variables
from pipeline.store.tables import named
from tasks.job import Measures
from tasks.recursive.equilibrium_settings import ACCEPTED_LARGEST, ACCEPTED_MEAN
from tasks.recursive.local.anchor import describe, rounded
from tasks.recursive.local.first_order import UNIT
from tasks.recursive.local.perturbation import LocalModel, LocalState, as_policy, check, expand
from tasks.recursive.local.series import Series
from tasks.recursive.local.settings import PerturbationSettings

GLOBAL = "use time iteration or collocation"
ERRORS = ("residual", "residual_max", "path_residual", "path_residual_max")


class Perturbation(Family[LocalState]):
    model: LocalModel
    settings: PerturbationSettings
    is_quick = True  # and none of its tasks can run beside another

    # Time iteration's words for a place and for the box, which read only the model.
    _condition: Any = TimeIteration._condition
    _worst: Any = TimeIteration._worst
    _walls: Any = TimeIteration._walls

    def __init__(self, model: CustomEquilibrium, settings: PerturbationSettings) -> None:
        self.model, self.settings = LocalModel(model, settings.rule), settings

    def start(self, graph: Graph) -> TaskRef:
        return graph.add("set-up", (), expand, 0)

    def iterate(self, graph: Graph, state: LocalState, iteration: int) -> TaskRef:
        series = graph.add("series", (), expand, min(state.order + 1, self.settings.order))
        return graph.add("errors", (), check, series)

    def judge(self, measures: Measures) -> Verdict | None:
        settings = self.settings
        if measures["order"] != settings.order or measures["settings_mark"] != settings.mark:
            return None
        _, in_box, mean, on_path = (float(measures[name]) for name in ERRORS)
        error = f"at order {settings.order}, the relative error is"
        advice = GLOBAL if settings.order == 2 else f"resume with order=2, or {GLOBAL}"
        if (tolerance := settings.residual_tolerance) is not None:
            if (largest := max(in_box, on_path)) <= tolerance:
                return Verdict(True, f"{error} within {tolerance:g}")
            where = self._worst(measures if in_box >= on_path else _on_path(measures))
            return Verdict(
                converged=False,
                reason=f"{error} {largest:.1e} in {where}, where residual_tolerance is "
                f"{tolerance:g}. To mend it, narrow the box, or {advice}",
            )
        if mean <= ACCEPTED_MEAN and on_path <= ACCEPTED_LARGEST:
            reach = f"{on_path:.1e} on paths from the steady state, and {in_box:.1e} in the box"
            return Verdict(True, f"{error} up to {reach}")
        return Verdict(
            converged=False,
            reason=f"{error} {mean:.1e} on average on paths from the steady state, and "
            f"{on_path:.1e} in {self._worst(_on_path(measures))}, where {ACCEPTED_MEAN:g} and "
            f"{ACCEPTED_LARGEST:g} would do. The coefficients are right, but the series does not "
            f"reach that far. To mend it, {advice}",
        )

    def warnings(self, measures: Measures) -> list[str]:
        model, verdict = self.model, self.judge(measures)
        found = [text for text, is_doubtful in self._walls(measures) if is_doubtful]
        blind = f"The series ignores that, and so do the agents in it: {GLOBAL}."
        if share := measures["switching_share"]:
            unknown = int(measures["switching_unknown"])
            change = "should leave" if model.linear.steady.held[unknown] else "is cut off at"
            found.append(
                f"A constraint binds at times: `{model.names[unknown]}` {change} its limit in "
                f"{100 * share:.3g}% of periods. {blind}"
            )
        if share := measures["kink_share"]:
            found.append(f"Paths are beyond a kink in {100 * share:.3g}% of periods. {blind}")
        if self._has_a_unit_root():
            found.append(
                "A root has modulus 1, so paths need not return to this steady state, and there "
                "may be others."
            )
        largest = max(float(measures["residual_max"]), float(measures["path_residual_max"]))
        allowed = self.settings.residual_tolerance or ACCEPTED_MEAN
        if verdict and verdict.converged and largest > allowed:
            where = measures if largest == measures["residual_max"] else _on_path(measures)
            found.append(
                f"The approximation is local: its relative error reaches {largest:.1e} in "
                f"{self._worst(where)}. If such states matter, {GLOBAL}."
            )
        return found

    def _has_a_unit_root(self) -> bool:
        """Beyond the one that each parameter has, as a state that never moves."""
        roots = np.abs(self.model.linear.roots - 1) < UNIT
        return bool(roots.sum() > self.model.is_parameter.sum())

    def findings(self, measures: Measures) -> dict[str, Any]:
        model, steady = self.model, self.model.linear.steady
        accuracy = {name: float(measures[name]) for name in ERRORS}
        notes = [
            f"The table shows `{model.names[model.headline]}`, from a series of order "
            f"{int(measures['order'])} around {describe(model, steady)}.",
            "Relative error: {:.1e} on average and {:.1e} at most in the box, {:.1e} and {:.1e} on "
            "paths from the steady state.".format(*accuracy.values()),
            *(text for text, is_doubtful in self._walls(measures) if not is_doubtful),
        ]
        if len(model.space.types) == 1 and not model.space.noise_std.any():
            notes.append("Without shocks those paths stay put, so go by the error in the box.")
        return {
            "order": int(measures["order"]),
            "steady_state": dict(zip(model.names, rounded(steady).tolist(), strict=False)),
            "accuracy": {name: x if np.isfinite(x) else None for name, x in accuracy.items()},
            "notes": notes,
        }

    def encode(self, state: LocalState) -> Variables:
        arrays = {"series_order": np.array([state.order]), "steady_states": self.model.centre}
        return named(arrays | state.policy.series.columns())

    def decode(self, arrays: Mapping[str, np.ndarray]) -> LocalState:
        series = Series(*(arrays[name] for name in Series.__dataclass_fields__))
        policy = as_policy(self.model, arrays["steady_states"], series)
        return LocalState(int(arrays["series_order"][0]), policy)

    def training_points(self, state: LocalState) -> Scatter:
        return state_scatter(self.model.space, self.model.centre[None], np.zeros(1, dtype=int))


def _on_path(measures: Measures) -> Measures:
    """With the worst place on the paths as the worst place."""
    return {key.removeprefix("path_"): x for key, x in measures.items() if "path_worst" in key}
