"""Time iteration on a model's equilibrium conditions. See docs/guides/equilibria.md."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from model_specs import InputError
from model_specs.recursive.equilibria import CustomEquilibrium
from pipeline.engine.family import Family, Scatter, Verdict
from pipeline.engine.graph import Graph
from pipeline.families.recursive.scatter import state_scatter
from pipeline.store.arrays import Variables
from pipeline.store.tables import decode_gps, encode_gps, named, split, stack
from tasks.approximation.interpolants import SPARSE, Approximation
from tasks.approximation.meshes import Mesh
from tasks.approximation.simplicial import Kinks, Simplicial
from tasks.job import Measures
from tasks.recursive.conditions import Conditions
from tasks.recursive.equilibrium_checks import NEAR, SIDES
from tasks.recursive.equilibrium_points import MAX_GRID_DIMENSIONS
from tasks.recursive.equilibrium_progress import Motion, Refining
from tasks.recursive.equilibrium_settings import (
    ACCEPTED_LARGEST,
    ACCEPTED_MEAN,
    EquilibriumSettings,
)
from tasks.recursive.time_iteration import (
    KINDS,
    LOCATED_STATES,
    PolicyState,
    conclude,
    fit,
    set_up,
    solve,
)

BATCH = 500  # points in one leaf task
SIGNS = "A condition must be positive where its unknown would go below its lower limit"


class TimeIteration(Family[PolicyState]):
    model: Conditions
    settings: EquilibriumSettings

    def __init__(self, model: CustomEquilibrium, settings: EquilibriumSettings) -> None:
        self.model, self.settings = Conditions(model, settings.rule), settings
        space = self.model.space
        is_dense = settings.approximator not in ("auto", "gp", *SPARSE)
        if is_dense and space.dimension > MAX_GRID_DIMENSIONS:
            raise InputError(
                f"solver.approximator: {settings.approximator} takes up to {MAX_GRID_DIMENSIONS} "
                "states. Choose gp, smolyak or sparse-grid."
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
        # Measures from before a resume changed the settings, or from an earlier release, are stale.
        if measures.get("settings_mark") != settings.mark or measures["refining"]:
            return None
        if measures["global_max"] > settings.error_tolerance or measures["unfinished"]:
            return Verdict(False, self._why_stuck(measures)) if measures["stuck"] else None
        if not measures["all_solved"]:
            return Verdict(
                converged=False,
                reason=f"no solution was found for {self._worst(measures)}. Check that the limits "
                "of the unknowns allow one there, or narrow the box",
            )
        mean, largest = _errors(measures)
        settled = "the policy has settled, and its relative error is"
        if largest <= settings.aim:
            return Verdict(True, f"{settled} within {settings.aim:g}")
        is_acceptable = mean <= ACCEPTED_MEAN and largest <= ACCEPTED_LARGEST
        if is_acceptable and settings.residual_tolerance is None:
            levels = f"{ACCEPTED_MEAN:g} on average and {ACCEPTED_LARGEST:g} everywhere"
            return Verdict(True, f"{settled} at most {largest:.1e}, which is within {levels}")
        return Verdict(False, self._why_inaccurate(measures))

    def _why_stuck(self, measures: Measures) -> str:
        if _errors(measures)[1] <= self.settings.aim:
            advice = "The errors are small, so that may be rounding: raise error_tolerance"
        else:
            advice = (
                f"The error is largest in {self._worst(measures)}. Give a guess nearer to the "
                "solution, and check that the model has a stable one"
            )
        change = measures["global_max"]
        return f"the policy goes to and fro, and still changes by {change:.1e}. {advice}"

    def _why_inaccurate(self, measures: Measures) -> str:
        (mean, largest), tolerance = _errors(measures), self.settings.residual_tolerance
        kind, points = KINDS[int(measures["approximator"])], int(np.max(measures["points"]))
        allowed = (
            f"residual_tolerance is {tolerance:g}"
            if tolerance
            else f"{ACCEPTED_LARGEST:g} and {ACCEPTED_MEAN:g} would do"
        )
        advice = ["narrow the box to the states that matter"]
        if 2 * points > self.settings.most_points(kind):
            advice.insert(0, f"resume with max_points above {self.settings.most_points(kind)}")
        is_small = self.model.space.dimension <= MAX_GRID_DIMENSIONS
        if kind != (for_kinks := "simplicial" if is_small else "sparse-grid"):
            advice.append(f"if the policy has kinks, start again with approximator={for_kinks}")
        if np.isfinite(largest):
            advice.append("or accept the error with a larger residual_tolerance")
        else:
            advice.append("or keep the next state in the box, where the model has a value")
        return (
            f"with {points} points ({kind}), the relative error is still {largest:.1e} in "
            f"{self._worst(measures)}, and {mean:.1e} on average, where {allowed}. "
            f"To mend it, {'; '.join(advice)}"
        )

    def _worst(self, measures: Measures) -> str:
        count = min(self.model.space.dimension, LOCATED_STATES)
        state = [measures[f"worst_state_{i}"] for i in range(count)]
        return self._condition(measures["worst_condition"], state, measures["worst_shock"])

    def _condition(self, unknown: Any, state: Sequence[Any], shock: Any) -> str:
        space = self.model.space
        parts = [f"{name} = {x:.6g}" for name, x in zip(space.state_names, state, strict=False)]
        parts += ["..."] * (len(state) < space.dimension)
        parts += [f"shock {space.types[int(shock)]!r}"] * (len(space.types) > 1)
        return f"the condition for `{space.choice_names[int(unknown)]}` at {', '.join(parts)}"

    def explain_failure(self, example: Mapping[str, Any]) -> str:
        worst = int(example["misses"].argmax())
        where = self._condition(worst, example["states"][:12], example["types"])
        if not np.isfinite(example["misses"][worst]):
            return (
                f"No values of the unknowns were found at which {where} is defined. A likely cause "
                "is a log, a power or a ratio of something negative, such as consumption, today or "
                "in the next period. Check that the limits leave a feasible choice at every state "
                "of the box, give a guess that is feasible, and start a new run."
            )
        is_gp = self.settings.approximator == "gp"
        remedy = "Mend the model, or leave the approximator unset," if is_gp else "Mend the model,"
        name, (low, high) = self.model.space.choice_names[worst], self.model.space.choice_limits
        return (
            f"No solution was found for {where}. The nearest had {name} = "
            f"{example['unknowns'][worst]:.6g}, with limits ({low[worst]:g}, {high[worst]:g}). "
            f"Likely causes are a poor guess, a condition that cannot hold there, or its sign. "
            f"{SIGNS}. {remedy} and start a new run."
        )

    def warnings(self, measures: Measures) -> list[str]:
        if not (verdict := self.judge(measures)):  # paths mean little until the policy has settled
            return []
        found = [text for text, is_doubtful in self._walls(measures) if is_doubtful]
        largest = _errors(measures)[1]
        if verdict.converged and largest > max(ACCEPTED_MEAN, self.settings.aim):
            found.append(
                f"The relative error reaches {largest:.1e} in {self._worst(measures)}. If that "
                "matters, narrow the box or raise max_points."
            )
        if measures["reversed"] >= 0:
            name = self.model.space.choice_names[int(measures["reversed"])]
            found.append(
                f"`{name}` is held at a limit by a condition that falls as it rises, so its sign "
                f"may be reversed and the answer wrong. {SIGNS}."
            )
        return found

    def _walls(self, measures: Measures) -> list[tuple[str, bool]]:
        """What paths did at the box, and whether to warn. A floor of zero is surely meant."""
        space, found = self.model.space, []
        for side, limits in zip(SIDES, (space.low, space.high), strict=True):
            state, share = int(measures[f"{side}_wall_state"]), measures[f"{side}_wall_share"]
            limit = f"the {side} limit {limits[state]:g} of `{space.state_names[state]}`"
            where = f"{limit} in {100 * share:.2g}% of periods".replace("1e+02", "100")
            if measures[f"{side}_wall_excess"] > NEAR:
                advice = "The policy is only extrapolated beyond it. Widen the box."
                found.append((f"Simulated paths pass {where}. {advice}", True))
            elif share and side == "lower" and limits[state] == 0:
                found.append((f"Simulated paths reach {where}.", False))
            elif share:
                advice = "Unless that limit is part of the model, widen the box and any unknown's."
                found.append((f"Simulated paths reach {where}. {advice}", True))
        return found

    def findings(self, measures: Measures) -> dict[str, Any]:
        if "settings_mark" not in measures:
            return {}
        names = ("residual", "residual_max", "path_residual", "path_residual_max")
        accuracy = {name: float(measures[name]) for name in names}
        kind, space = KINDS[int(measures["approximator"])], self.model.space
        gave_way = kind == "linear" and self.settings.approximator == "auto"
        notes = [
            f"The table shows `{space.choice_names[self.model.headline]}`. The approximator is "
            f"{kind}, on {np.max(measures['points']):,} points"
            + (", since a GP did not fit the policy." if gave_way else "."),
            "Relative error: {:.1e} on average and {:.1e} at most between the points, {:.1e} and "
            "{:.1e} on path.".format(*accuracy.values()),
            *(text for text, is_doubtful in self._walls(measures) if not is_doubtful),
        ]
        return {
            "approximator": kind,
            "accuracy": {name: x if np.isfinite(x) else None for name, x in accuracy.items()},
            "notes": notes,
        }

    def encode(self, state: PolicyState) -> Variables:
        policy, (anchor, *motion) = state.policy, astuple(state.motion)
        arrays = {
            "solved_points": policy.points,
            "unknowns": policy.values,
            "next_points": state.points,
            "added": state.added,
            "anchor": anchor,
            "motion": np.array(motion, dtype=float),
            "refinements": np.array(astuple(state.refining), dtype=float),
        }
        if policy.kind == "sparse-grid":
            arrays["orders"] = np.array([policy.order, state.order])
        variables = named(arrays) | encode_gps("gp", [policy.gp] if policy.gp else [])
        if state.mesh and policy.simplicial:
            variables |= named({"splits": state.mesh.splits})
            variables |= stack("kink", [policy.simplicial.kinks.columns()])
        return variables

    def decode(self, arrays: Mapping[str, np.ndarray]) -> PolicyState:
        kind, gps = self.settings.approximator, decode_gps("gp", arrays)
        if kind == "auto":
            kind = "gp" if gps else "linear"
        gp = gps[0] if gps else None
        policy = Approximation(kind, arrays["solved_points"], arrays["unknowns"], gp)
        # An earlier release kept no record of its progress.
        motion = Motion(arrays.get("anchor", policy.values), *arrays.get("motion", ()))
        refining = Refining(*arrays.get("refinements", (-1,)))
        state = PolicyState(policy, arrays["next_points"], arrays["added"], motion, refining)
        if kind == "sparse-grid":
            solved_order, order = arrays["orders"].tolist()
            return replace(state, policy=replace(policy, order=solved_order), order=order)
        if kind == "simplicial":
            (count, dimension), splits = policy.points.shape, arrays["splits"]
            solved, mesh = (Mesh.of(dimension, s) for s in (splits[: count - 2**dimension], splits))
            kinks = Kinks(**split("kink", arrays)[0])
            policy = replace(policy, simplicial=Simplicial(solved, policy.values, kinks))
            return replace(state, policy=policy, mesh=mesh)
        return state

    def training_points(self, state: PolicyState) -> Scatter:
        return state_scatter(
            self.model.space, self.model.space.from_unit(state.points), state.added
        )


def _errors(measures: Measures) -> tuple[float, float]:
    """The mean and the largest, each between the points or on path, whichever is worse."""
    mean, largest = (
        float(np.maximum(measures[name], measures[f"path_{name}"]))
        for name in ("residual", "residual_max")
    )
    return mean, largest
