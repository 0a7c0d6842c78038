"""When value iteration has settled, when it wants more points, and when it is accurate enough."""

from typing import NamedTuple

import numpy as np

from tasks.job import Measures
from tasks.recursive.program import Program
from tasks.recursive.settings import ProgramSettings

TAIL = 10  # times the tolerance on a mean, for all but one state in a hundred
AIM = 0.1  # a spline aims at this share of the tolerances, while its sweeps are cheap
CHEAP_SOLVES = {1: 6000, 2: 6000, 3: 30_000}  # by the number of states
PROGRESS = 0.9  # a change that is a larger share of the least so far is no progress


class Pace(NamedTuple):
    least_change: float = np.inf  # on these points
    idle: int = 0  # iterations without progress
    is_stalled: bool = False
    wants_points: bool = False

    @classmethod
    def of(cls, numbers: np.ndarray) -> "Pace":
        return cls(float(numbers[0]), int(numbers[1]), bool(numbers[2]), bool(numbers[3]))


NEW_PACE = Pace()


def excesses(program: Program, settings: ProgramSettings, measures: Measures) -> dict[str, float]:
    """Each error that a run is judged by, as a multiple of its tolerance."""
    tolerances, found = settings.tolerances(program.space.dimension), {}
    for place in ("", "path_"):
        for name, tolerance in tolerances.items():
            found[f"{place}{name}_mean"] = float(measures[f"{place}{name}_mean"]) / tolerance
            found[f"{place}{name}_tail"] = float(measures[f"{place}{name}_tail"]) / (
                TAIL * tolerance
            )
    return found


def excess(program: Program, settings: ProgramSettings, measures: Measures) -> float:
    return max(excesses(program, settings, measures).values())


def is_accurate_enough(program: Program, settings: ProgramSettings, measures: Measures) -> bool:
    solves = np.sum(measures["points"]) * len(program.options) * max(program.periods / 20, 1)
    is_cheap = settings.approximator == "spline" and solves < CHEAP_SOLVES[program.space.dimension]
    return excess(program, settings, measures) <= (AIM if is_cheap else 1)


def paced(
    pace: Pace, program: Program, settings: ProgramSettings, measures: Measures, patience: int
) -> Pace:
    """Points are added once the iteration's own error is well below the approximation's."""
    change = float(measures["global_max"])
    idle = 0 if change < PROGRESS * pace.least_change else pace.idle + 1
    early = 0.1 * float(measures["bellman_mean"]) if settings.approximator == "spline" else 0
    has_settled = idle >= patience or change <= max(settings.change_tolerance(program), early)
    wants_points = has_settled and not is_accurate_enough(program, settings, measures)
    return Pace(min(change, pace.least_change), idle, idle >= patience, wants_points)
