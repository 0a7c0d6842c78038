"""What the methods for a dynamic program share: the verdict, and what a run tells the user."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from model_specs.formulas.evaluation import variables
from pipeline.engine.family import Family, State, Verdict
from tasks.job import Measures
from tasks.recursive import pace
from tasks.recursive.checks import SHOWN_STATES, SIDES
from tasks.recursive.diagnosis import describe_place, likely_cause
from tasks.recursive.program import Program
from tasks.recursive.settings import ProgramSettings
from tasks.recursive.stage import Stage

ACCURACY = (
    *("residual", "residual_max", "path_residual", "euler", "path_euler"),
    *(
        f"{place}{name}_{size}"
        for place in ("", "path_")
        for name in ("bellman", "euler")
        for size in ("mean", "tail")
    ),
)
OFTEN = 0.01  # of the periods on the paths


class ProgramFamily(Family[State]):
    program: Program
    settings: ProgramSettings

    @abstractmethod
    def stages(self, state: State) -> Sequence[Stage]: ...

    @abstractmethod
    def describe(self, measures: Measures) -> str:
        """The method, in words."""

    @abstractmethod
    def advice(self, measures: Measures) -> str:
        """What to try if more points do not help."""

    def judge(self, measures: Measures) -> Verdict | None:
        program, settings = self.program, self.settings
        if "bellman_mean" not in measures:  # store format 1 has only the change in value
            return None
        if measures["on_ergodic_set"] != (settings.domain == "ergodic"):
            return None
        is_spent = measures["spent_at"] >= settings.most_points(program)
        has_settled = measures["global_max"] <= settings.change_tolerance(program)
        if pace.excess(program, settings, measures) > 1:
            return Verdict(converged=False, reason=self._inaccuracy(measures)) if is_spent else None
        if not (is_spent or pace.is_accurate_enough(program, settings, measures)):
            return None
        if measures["path_unsolved"] and (has_settled or measures["stalled"]):
            return Verdict(converged=False, reason=self._dead_end(measures))
        if has_settled or (measures["stalled"] and settings.error_tolerance is None):
            return Verdict(
                converged=True,
                reason="the Bellman residual and the Euler errors are within tolerance",
            )
        if measures["stalled"]:
            reason = (
                f"the change in value stays at {measures['global_max']:.1e}. To accept that, "
                "resume with a higher error_tolerance"
            )
            return Verdict(converged=False, reason=reason)
        return None

    def _inaccuracy(self, measures: Measures) -> str:
        if measures["path_unsolved"]:
            return self._dead_end(measures)
        excesses = pace.excesses(self.program, self.settings, measures)
        key = max(excesses, key=excesses.__getitem__)
        name = "Euler error" if "euler" in key else "Bellman residual"
        size = f"the mean {name}" if key.endswith("mean") else f"the {name}'s 99th percentile"
        where = "on the paths" if key.startswith("path") else "at held-out states"
        return (
            f"with {np.max(measures['points']):,} points, {size} {where} is "
            f"{measures[key]:.1e}, and its tolerance is {measures[key] / excesses[key]:.0e}. "
            f"The error is largest at {self._place('worst', measures)}. {self.advice(measures)}"
        )

    def _dead_end(self, measures: Measures) -> str:
        period, shock, states = _stored_place("unsolved", measures)
        reason = f"the paths reach {self._place('unsolved', measures)}, where there is no solution"
        if len(states) < self.program.space.dimension:
            return reason
        cause = likely_cause(self.program.at(period), shock, np.array(list(states.values())))
        return f"{reason}. {cause.rstrip('.')}"

    def _place(self, name: str, measures: Measures) -> str:
        return describe_place(self.program, *_stored_place(name, measures))

    def explain_failure(self, example: Mapping[str, Any]) -> str:
        if "states" not in example:
            return "The value is not finite. Check that the reward is bounded within the limits."
        period, shock, state = int(example["period"]), int(example["types"]), example["states"]
        place = describe_place(self.program, period, shock, dict(enumerate(state[:10])))
        return f"It is at {place}. {likely_cause(self.program.at(period), shock, state)}"

    def _binding(self, side: str, state: int, share: float) -> str:
        space = self.program.space
        limit = (space.low if side == "lower" else space.high)[state]
        start = f"In {share:.0%} of the periods on simulated paths, {space.state_names[state]}"
        end = f"its {side} limit of {limit:g}, so the answer depends on it. Widen it."
        is_calm = not variables(space.motion[state]) & set(space.noise_names)
        if is_calm and any(wall.state == state for wall in self.program.walls):
            return (
                f"{start} is held at {end} If it is part of the model, as a borrowing limit is, "
                "write it in `constraints` too."
            )
        return f"{start} reaches or passes {end} Beyond it the value function is extrapolated."

    def warnings(self, measures: Measures) -> list[str]:
        found = [
            self._binding(side, int(measures[f"{side}_limit_state"]), float(share))
            for side in SIDES
            if (share := measures.get(f"{side}_limit_share", 0)) > OFTEN
        ]
        if measures.get("infeasible", 0) > 0:
            found.append(
                "No choice is feasible at some states, such as "
                f"{self._place('unsolved', measures)}. The policy avoids them, "
                "and is less accurate beside them. Where it cannot avoid them, the value is only a "
                "large penalty."
            )
        return found

    def findings(self, measures: Measures) -> dict[str, Any]:
        if "bellman_mean" not in measures:
            return {}
        accuracy = {
            name: float(measures[name]) if np.isfinite(measures[name]) else None
            for name in ACCURACY
        }
        notes, tolerances = (
            [f"Method: {self.describe(measures)}."],
            self.settings.tolerances(self.program.space.dimension),
        )
        for name, title in (("bellman", "Bellman residual"), ("euler", "Euler error")):
            notes.append(
                f"Mean {title}: {measures[f'{name}_mean']:.1e} at held-out states, "
                f"{measures[f'path_{name}_mean']:.1e} on paths (tolerance {tolerances[name]:.0e})."
            )
        if measures["on_ergodic_set"]:
            notes.append(
                "The solution holds near the states that paths visit, and is not checked elsewhere."
            )
        return {
            "method": self.settings.method,
            "approximator": self.settings.approximator,
            "accuracy": accuracy,
            "active_dimensions": int(measures["active_dimensions"]),
            "notes": notes,
        }


def _stored_place(name: str, measures: Measures) -> tuple[int, int, dict[int, float]]:
    numbers = [i for i in range(SHOWN_STATES) if f"{name}_axis_{i}" in measures]
    states = {
        int(measures[f"{name}_axis_{i}"]): float(measures[f"{name}_state_{i}"]) for i in numbers
    }
    return int(measures[f"{name}_period"]), int(measures[f"{name}_shock"]), states
