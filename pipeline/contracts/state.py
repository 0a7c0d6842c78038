"""What one iteration hands to the next, and its form in a checkpoint."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields

import numpy as np

from pipeline.family import Scatter
from pipeline.store.arrays import Variables
from pipeline.store.tables import decode_gps, encode_gps, join_periods, split, split_periods, stack
from tasks.bellman.economy import Economy
from tasks.bounds.lower import Lower
from tasks.bounds.rules import Rules, no_rules
from tasks.bounds.tables import Bounds, Planes, Points, distinct, shared
from tasks.bounds.upper import Upper
from tasks.contracts.labels import Training
from tasks.gp.regression import GaussianProcess

RULES = ("plane_rules", "point_rules")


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


def bounds_of(upper: Upper, lower: Lower) -> list[Bounds]:
    """By period. Each carries the bounds on the payoff from the first."""
    tables = zip(upper.planes, lower.points, strict=True)
    return [Bounds(planes, points, lower.bound, upper.bound) for planes, points in tables]


def training_scatter(economy: Economy, period: Period) -> Scatter:
    """Onto the promises to the first and the last type."""
    return Scatter(
        (f"promise to {economy.types[0]}", f"promise to {economy.types[-1]}"),
        [economy.promises(rows.states)[:, [0, -1]] for rows in period.training],
        [rows.added for rows in period.training],
    )


def encode(economy: Economy, state: BoundedState) -> Variables:
    periods = [encode_period(economy.after(t), period) for t, period in enumerate(state.periods)]
    variables = periods[0] if economy.horizon is None else join_periods(periods)
    for name in RULES:
        variables |= stack(name, [getattr(state, name).columns()])
    return {**variables, "progress": (("progress_flag",), np.array(astuple(state.phase), float))}


def decode(economy: Economy, arrays: Mapping[str, np.ndarray]) -> BoundedState:
    own = {
        name: array for name, array in arrays.items() if not name.startswith((*RULES, "progress"))
    }
    parts = [own] if economy.horizon is None else split_periods(own)
    periods = tuple(decode_period(economy, part, "progress" in arrays) for part in parts)
    if "progress" not in arrays:  # format 1, whose entries get their rules when it is resumed
        d, dimension = economy.program.loadings.shape
        phase = Phase(local_lies=int(parts[0]["phase"][2]))
        return BoundedState(
            periods, no_rules(d, dimension, ()), no_rules(d, dimension, (d,)), phase
        )
    stored = zip(fields(Phase), arrays["progress"].tolist(), strict=False)
    phase = Phase(**{field.name: type(field.default)(value) for field, value in stored})
    plane_rules, point_rules = (Rules(**split(name, arrays)[0]) for name in RULES)
    return BoundedState(periods, plane_rules, point_rules, phase)


def encode_period(economy: Economy, period: Period) -> Variables:
    """Types that share a value function have one table."""
    leaders = economy.program.leaders
    training = [
        {**rows.columns(), "promises": economy.promises(rows.states)}
        for rows in distinct(period.training, leaders)
    ]
    variables: Variables = {
        **stack("training", training),
        **encode_gps("gp", distinct(period.gps, leaders)),
        **encode_gps("policy_gp", period.policy_gps),
    }
    if period.bounds is not None:
        planes, ends = (
            distinct(period.bounds.planes, leaders),
            [period.bounds.lower, period.bounds.upper],
        )
        variables |= stack("planes", [table.columns() for table in planes])
        variables |= stack("points", [period.bounds.points.columns()])
        variables["bounds"] = (("side", "start"), np.array(ends))
    return variables


def decode_period(economy: Economy, arrays: Mapping[str, np.ndarray], is_residual: bool) -> Period:
    bounds, leaders = None, economy.program.leaders
    if "bounds" in arrays:
        planes = shared([Planes(**columns) for columns in split("planes", arrays)], leaders)
        bounds = Bounds(planes, Points(**split("points", arrays)[0]), *arrays["bounds"])
    training = []
    for columns in split("training", arrays):
        del columns["promises"]
        training.append(Training(**{"labels": 0 * columns["doubt"], **columns}))  # none in format 1
    return Period(
        training=shared(training, leaders),
        gps=shared(decode_gps("gp", arrays), leaders),
        bounds=bounds,
        is_residual=is_residual,
        policy_gps=decode_gps("policy_gp", arrays),
    )
