"""What one iteration of a contract hands to the next."""

from dataclasses import dataclass, replace

import numpy as np

from tasks.contracts.bounds.lower import Lower
from tasks.contracts.bounds.rules import Rules
from tasks.contracts.bounds.stages import nothing_more
from tasks.contracts.bounds.upper import Upper
from tasks.contracts.labels import Training
from tasks.contracts.model.economy import Economy
from tasks.contracts.tables import Bounds
from tasks.gp.regression import GaussianProcess


@dataclass(frozen=True)
class Period:
    """One period's value functions, by previous type. An infinite horizon has one period."""

    training: tuple[Training, ...]  # the inputs of the next iteration
    gps: tuple[GaussianProcess, ...]
    bounds: Bounds | None = None
    is_residual: bool = False  # whether the GPs are of what the hull leaves, or of the whole value
    policy_gps: tuple[GaussianProcess, ...] = ()


@dataclass(frozen=True)
class Phase:
    """Where the bounded method stands."""

    settled: int = 0  # iterations since the bounds last changed
    # The upper bound heeds only lies to neighbours, until it has stalled this many more times.
    local_lies: int = 4
    stalled: bool = False  # whether the guards of a model that is not convex have stopped moving
    fall: float = 0.0  # of the upper bound in recent iterations
    rise: float = 0.0  # of the lower bound
    change: float = np.inf  # of the GPs' values in the last iteration, if they were only settling
    is_cycling: bool = False  # whether that change has stopped falling


@dataclass(frozen=True)
class BoundedState:
    periods: tuple[Period, ...]
    plane_rules: Rules
    point_rules: Rules
    phase: Phase = Phase()

    @property
    def bounds(self) -> list[Bounds]:
        return [period.bounds for period in self.periods if period.bounds is not None]

    @property
    def upper(self) -> Upper:
        return Upper(tuple(b.planes for b in self.bounds), self.plane_rules, self.bounds[0].upper)

    @property
    def lower(self) -> Lower:
        return Lower(tuple(b.points for b in self.bounds), self.point_rules, self.bounds[0].lower)

    @property
    def outline(self) -> "BoundedState":
        """For every worker. The rules' links are most of a state, and only Howard's steps need
        them.
        """
        planes, points = self.plane_rules.unlinked(), self.point_rules.unlinked()
        return replace(self, plane_rules=planes, point_rules=points)


def bounds_of(upper: Upper, lower: Lower) -> list[Bounds]:
    """By period. Each carries the bounds on the payoff from the first."""
    tables = zip(upper.planes, lower.points, strict=True)
    return [Bounds(planes, points, lower.bound, upper.bound) for planes, points in tables]


def periods_of(economy: Economy, state: BoundedState | Period | None) -> tuple[Period, ...]:
    """From now to after the end, or the one period that holds for ever."""
    if not isinstance(state, BoundedState):
        return (state,) if state else ()
    if economy.horizon is None:
        return state.periods
    return (*state.periods, Period((), (), nothing_more(economy.program), is_residual=True))
