"""The checkpoint of a contract in store format 1 or 2."""

from dataclasses import replace

import numpy as np

from model_specs.contracts.statement import Contract
from pipeline.families.contracts.checkpoint import Arrays, decode_fits
from pipeline.store.history import latest
from pipeline.store.records import Checkpoint
from pipeline.store.tables import split, split_periods
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.lowering import lower
from tasks.contracts.form.tables import Planes, Points, Slopes, Tables
from tasks.contracts.iteration import accuracy
from tasks.contracts.model.scaled import scaled_model
from tasks.contracts.old_stores import Format1, Format2
from tasks.contracts.settings import ContractSettings
from tasks.job import Job, Measures

LARGEST_SHORTFALL = 0.05  # beyond it, those releases followed the certified contract by default


def is_old(checkpoint: Checkpoint) -> bool:
    return "pace" not in checkpoint.arrays


def values_of(contract: Contract, settings: ContractSettings, checkpoint: Checkpoint) -> Format2:
    arrays, last = checkpoint.arrays, latest(checkpoint.history)
    # More models are now proved convex, and that would change their units.
    contract = replace(contract, convex="lower" in last)
    scaled = scaled_model(contract, natural=settings.units == "natural", lotteries=False)
    economy = lower(scaled, "format-2" if "progress" in arrays else "format-1")
    own = {n: a for n, a in arrays.items() if not n.startswith(("plane_r", "point_r", "progress"))}
    periods = [own] if economy.horizon is None else split_periods(own)
    tables = tuple(_tables(economy, period, part) for period, part in enumerate(periods))
    prefers_certified = _shortfall(economy, settings, last) > LARGEST_SHORTFALL
    parts = Job(economy, settings, 0), tables, prefers_certified, tuple(map(decode_fits, periods))
    if "progress" in arrays:
        return Format2(*parts)
    ends = periods[0]["bounds"][:, : len(economy.types)]
    return Format1(*parts, width=float(np.max(ends[1] - ends[0])))


def _tables(economy: Economy, period: int, arrays: Arrays) -> Tables:
    nodes, (own,) = economy.nodes.of_period(period), split("points", arrays)
    planes = []
    for node, columns in zip(nodes, split("planes", arrays), strict=True):
        places = np.full(len(columns["offsets"]), node)
        planes.append(Planes(places, columns["normals"], columns["offsets"], 0 * places))
    states, values = own["states"], own["values"][:, economy.nodes.previous[nodes]]
    places = np.full(len(states), nodes[0])
    points = Points(places, states, values, 0 * states, 0 * places)
    return Tables(Planes.join(planes), points, Slopes.none(economy.program))


def _shortfall(economy: Economy, settings: ContractSettings, last: Measures) -> float:
    """What the GP's policy was thought to lose, as a share of the money at stake or the payoff."""
    lower = np.asarray(last.get("lower", -np.inf))
    if not np.isfinite(lower).all():
        return 0.0
    size = accuracy.money_at_stake(economy)
    if settings.units == "ranges":
        size = accuracy.payoff_sizes(economy, lower, lower).min()
    periods = min(1 / (1 - economy.discount), economy.horizon or np.inf)
    return float(periods * last["overshoot"] / size)
