"""A contract's state as the arrays of a checkpoint."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from pipeline.store.arrays import Variables
from pipeline.store.tables import decode_gps, encode_gps, split, stack
from tasks.arrays import Table
from tasks.contracts.bounds.rules import Rules
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Planes, Points, Slopes, Tables
from tasks.contracts.iteration.state import Progress, State
from tasks.contracts.paper.gps import Fits, Training

Arrays = Mapping[str, np.ndarray]
Rows = TypeVar("Rows", bound=Table)
TABLES, RULES = ("planes", "points", "slopes"), ("plane_rules", "point_rules")


def encode(economy: Economy, state: State) -> Variables:
    variables: Variables = {
        "bounds": (("side", "start"), np.array([state.lower, state.upper])),
        "heeded": (("part", "sender"), state.heeded),
        "pace": (("pace_entry",), np.array([state.size, state.trusts_gp, *state.progress], float)),
        # For a reader without dyninc:
        "node_periods": (("node",), economy.nodes.periods),
        "node_previous": (("node",), economy.nodes.previous),
    }
    for name in TABLES:
        variables |= stack(name, [getattr(own, name).columns() for own in state.tables])
    for name, rules in zip(RULES, state.rules, strict=True):
        variables |= stack(name, [rules.columns()])
    return variables


def decode(arrays: Arrays) -> State:
    planes, points = _tables(Planes, "planes", arrays), _tables(Points, "points", arrays)
    tables = tuple(map(Tables, planes, points, _tables(Slopes, "slopes", arrays)))
    (above,), (below,) = (_tables(Rules, name, arrays) for name in RULES)
    (lower, upper), (size, trusts_gp, *progress) = arrays["bounds"], arrays["pace"].tolist()
    pace = int(size), bool(trusts_gp), Progress(*progress)
    return State(tables, (above, below), arrays["heeded"], lower, upper, *pace)


def encode_fits(economy: Economy, fits: Fits) -> Variables:
    """Of the paper's method, whose states are promises."""
    training = [
        {**own.columns(), "promises": economy.utilities(own.states)} for own in fits.training
    ]
    gps = encode_gps("gp", fits.gps) | encode_gps("policy_gp", fits.policy_gps)
    return stack("training", training) | gps


def decode_fits(arrays: Arrays) -> Fits:
    training = [
        Training(own["states"], own["doubt"], own["added"], own.get("labels", 0 * own["doubt"]))
        for own in split("training", arrays)
    ]
    return Fits(tuple(training), decode_gps("gp", arrays), decode_gps("policy_gp", arrays))


def _tables(kind: type[Rows], name: str, arrays: Arrays) -> list[Rows]:
    return [kind(**columns) for columns in split(name, arrays)]
