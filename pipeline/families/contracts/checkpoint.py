"""A contract's state as the arrays of a checkpoint."""

from collections.abc import Mapping
from dataclasses import astuple

import numpy as np

from pipeline.engine.family import Scatter
from pipeline.store.arrays import Variables
from pipeline.store.tables import decode_gps, encode_gps, join_periods, split, split_periods, stack
from tasks.contracts.bounds.rules import Rules, no_rules
from tasks.contracts.iteration.state import BoundedState, Period, Phase
from tasks.contracts.labels import Training
from tasks.contracts.model.economy import Economy
from tasks.contracts.tables import Bounds, Planes, Points, distinct, shared

RULES = ("plane_rules", "point_rules")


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
    stored = zip(astuple(Phase()), arrays["progress"].tolist(), strict=False)
    phase = Phase(*(type(default)(value) for default, value in stored))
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
