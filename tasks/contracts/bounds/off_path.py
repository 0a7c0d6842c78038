"""Planes and points away from the walks: over the whole domain, and at given states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.bounds import domain
from tasks.contracts.bounds.entries import with_points
from tasks.contracts.bounds.hull import hull_value
from tasks.contracts.bounds.pointwise import ceilings, floors
from tasks.contracts.bounds.stages import Stages
from tasks.contracts.tables import PINNED, Bounds, Planes, Points

DIRECTIONS, STATES = 48, 48  # in one survey, for a model of two types and one period
OFF_PATH = 10.0  # times the improvement that a walk would ask of an entry


@dataclass(frozen=True)
class Findings:
    planes: list[Planes]  # by period, and then by group of types
    points: list[Points]  # by period


def survey(
    stages: Stages, bounds: Sequence[Bounds], worthwhile: float, rng: np.random.Generator
) -> Findings:
    """The edge of the feasible set, and states spread within it.

    The payoff needs neither, but users ask for values and policies that its contract never meets.
    """
    groups, size = len(np.unique(stages.program.leaders)), len(bounds) * len(stages.program.leaders)
    count = -(-STATES // (size * groups))
    states = [
        [domain.sample_states(own.points, count, rng) for _ in range(groups)] for own in bounds
    ]
    inside, planes, points = at_states(stages, bounds, states, OFF_PATH * worthwhile), [], []
    for period, own in enumerate(bounds):
        later = stages.after(bounds, period, stages.ending or own)
        cuts, edge = domain.survey(stages.solvers[period], later, -(-DIRECTIONS // size), rng)
        for table in inside.planes[period * groups : (period + 1) * groups]:
            planes.append(replace(table, idle=np.full(len(table), PINNED)) + cuts)
        edge = with_points(own.points, edge, OFF_PATH * worthwhile)[len(own.points) :]
        points.append(inside.points[period] + edge)
    return Findings(planes, points)


def at_states(
    stages: Stages, bounds: Sequence[Bounds], states: Sequence[Sequence[Floats]], worthwhile: float
) -> Findings:
    """A plane at each state, and a point if it lifts the hull. States are by period and group."""
    planes, points = [], []
    for period, (solver, own) in enumerate(zip(stages.solvers, bounds, strict=True)):
        later, found = stages.after(bounds, period, stages.ending or own), []
        for kind, here in zip(np.unique(stages.program.leaders), states[period], strict=True):
            types = np.full(len(here), kind)
            above, new_planes = ceilings(solver, later.planes, types, here)
            below, new_points = floors(solver, later.points, types, here)
            hull = hull_value(own.points.states, own.points.values[:, kind], here)
            planes.append(new_planes[np.isfinite(above)])
            found.append(new_points[below > hull + worthwhile])
        points.append(Points.join(found))
    return Findings(planes, points)
