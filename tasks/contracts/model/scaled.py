"""From a model's formulas to arrays in the solver's units."""

import itertools
from dataclasses import dataclass

import numpy as np

from model_specs.chains.mixtures import Mixture
from model_specs.contracts.statement import Contract, Terms
from model_specs.errors import InputError
from model_specs.formulas.batches import distinct_rows
from tasks.arrays import Flags, Floats, Ints
from tasks.contracts.model.flows import evaluate, flow_ranges, truthful, without_lies
from tasks.contracts.model.outside import annuity, lifetimes, outside_utilities
from tasks.contracts.model.pooling import compatible_menus
from tasks.contracts.model.units import Claims, Units, money_at_stake, natural_units, range_units
from tasks.tapes.machine import Tape
from tasks.tapes.writing import build_tape, rescaled

GRID_SIDE = (0, 257, 33, 11, 6, 4, 3)  # by the number of controls


@dataclass(frozen=True)
class Scaled:
    """A model's formulas and limits as arrays, in the solver's units.

    There are d types and k controls. A *stage* is a period, or all periods if nothing varies. A
    *row* is stage * d + report. A `range` holds all that the model allows. A `box` is the part of
    it in which leaves are solved, which is less only if the model's limits are very wide.
    """

    terms: Terms
    chains: tuple[Floats | Mixture, ...]  # by stage, as they were stated
    transitions: Floats  # (stage, previous type, type), with rows that sum to 1
    # Its outputs (row, d + 1, 1 + k + k * k) are each true type's utility and then the payoff.
    tape: Tape
    outcome_tape: Tape  # the outcomes of each row. It takes and gives the model's own units.
    outcome_names: tuple[str, ...]
    units: Units  # of all rows
    limits: Floats  # (row, k, 2): the box of the controls
    full_limits: Floats  # (row, k, 2): their range
    centre: Floats  # (row, k): where a solve starts
    is_fixed: Flags  # (row, k): the outcome has equal limits, so its control is idle
    allowed: Flags  # (stage, report, true type): who may send a report. The diagonal is True.
    is_near: Flags  # (stage, report, true type): the allowed lies to neighbours
    # In each of the next four, equal numbers mean that the model states the same thing.
    utility_ids: Ints  # (stage, report, true type): the utility's formula; -1 if not allowed
    payoff_ids: Ints  # (stage, report): the payoff's formula
    limit_ids: Ints  # (stage, report): the limits of the outcomes
    # (stage, true type): his utility's formula, if it is one for all that he may report; else -1
    taste_ids: Ints
    # By stage, (menu, report, k): menus under which no lie pays within the period.
    pooling: tuple[Floats, ...]
    pools: dict[str, Floats]  # laws of the type before the first period, by name
    # (horizon or 1, d): what each type can leave for in each period; minus infinity if he cannot
    floors: Floats
    reservation: float  # the least that the agent accepts at the start; minus infinity if any
    utility_range: Floats  # (2,): holds every lifetime utility
    value_range: Floats  # (2,): holds every lifetime payoff
    utility_box: Floats
    value_box: Floats
    typical: Floats  # (horizon or 1, 2): a lifetime utility and payoff to follow each period
    is_centred: bool  # the origins are those of a reference menu, and not the ends of the ranges
    convex: bool  # proved: truthful utility is affine, that of a lie convex, the payoff concave
    grid: Floats  # (g, k): controls spread over their box; no rows if the model is convex
    grid_flows: Floats  # (row, g, d + 1): at those, each type's utility and then the payoff
    # In the user's units of payoff, and for one period:
    stake: float  # the money at stake
    best_flow: float  # the largest payoff
    payoff_range: float


def scaled_model(contract: Contract, *, natural: bool = True) -> Scaled:
    """Without `natural` units, each control and one period's utility and payoff span 1."""
    # The reports of all periods lie end to end, so that they share their units.
    terms, periods, bounds = contract.terms, (contract, *contract.later), contract.control_bounds
    stated = [own.statement for own in periods]
    d, k, reports = len(terms.types), bounds.shape[1], range(len(terms.types))
    whole = build_tape(contract.flows, bounds, d + 1)
    raw, outcome_tape = without_lies(whole), build_tape(contract.outcomes, bounds, k)
    side = 5 if contract.convex and k < 4 else GRID_SIDE[k]
    grid = np.array(list(itertools.product(np.linspace(0, 1, side), repeat=k)))
    ranges = flow_ranges(raw, bounds, grid)
    if not (0 < np.ptp(ranges.utility) < np.inf and 0 < np.ptp(ranges.payoff) < np.inf):
        raise InputError("model: truthful utility and the payoff must each vary with the outcomes.")

    utility_ids = contract.formula_ids[:, :d].reshape(-1, d, d)
    allowed, is_near = utility_ids >= 0, np.zeros(utility_ids.shape, dtype=bool)
    for stage, own in enumerate(stated):
        for true, report in own.neighbours:
            is_near[stage, report, true] = true != report
    chains = tuple(own.chain for own in stated)
    given = np.array([own.transition if isinstance(own, Mixture) else own for own in chains])
    transitions = given / given.sum(axis=2, keepdims=True)
    outside = outside_utilities(contract, raw, bounds, ranges, transitions)
    lifetime, floor = annuity(terms.beta, terms.horizon), terms.reservation_utility
    floor = -np.inf if floor is None or floor <= lifetime * ranges.utility[0] else floor
    units = range_units(bounds, ranges)
    stake = units.payoff
    if contract.convex:
        claims = _claims(terms, allowed, whole, transitions, outside, floor)
        found = natural_units(raw, bounds, ranges, claims, lifetime)
        units, stake = found if natural else units, money_at_stake(raw, outcome_tape, found, claims)
    origins = np.array([*[units.utility_origin] * d, units.payoff_origin])
    sizes = np.array([*[units.utility] * d, units.payoff])
    tape = rescaled(whole, origins, sizes, units.control_origins, units.controls)

    def spans(limits: Floats) -> tuple[Floats, Floats]:
        """Of lifetime utility and payoff, in any period."""
        flows = flow_ranges(raw, limits, grid)
        utility = (flows.utility - units.utility_origin) / units.utility
        payoff = (np.array([flows.payoff[0], flows.ceiling]) - units.payoff_origin) / units.payoff
        if terms.horizon is not None:  # later periods have less to come, down to nothing
            payoff = np.array([min(payoff[0], 0), max(payoff[1], 0)])
        return utility * lifetime, payoff * annuity(terms.discount, terms.horizon)

    def in_units(utility: Floats | float, period: int) -> Floats:
        left = annuity(terms.beta, terms.horizon and terms.horizon - period)
        return np.asarray((utility - left * units.utility_origin) / units.utility)

    def scaled(controls: Floats) -> Floats:
        return np.asarray((controls - units.control_origins) / units.controls)

    (utility_range, value_range), (utility_box, value_box) = spans(bounds), spans(units.box)
    searched, is_centred = grid[:0] if contract.convex else grid, units.box is not bounds
    typical = np.zeros((len(outside), 2)) + (
        0 if is_centred else (utility_box.mean(), value_box.mean())
    )
    if is_centred and contract.later:
        typical = _reference_futures(terms, tape, units, transitions)
    flows = np.array([evaluate(tape, np.tile(x, (len(bounds), 1)))[:, :, 0] for x in searched])
    floors = np.array([in_units(row, period) for period, row in enumerate(outside)])
    limits = np.stack([scaled(units.box[..., end]) for end in range(2)], axis=2)
    stated_limits = np.concatenate([own.outcome_bounds for own in stated])

    menus = scaled(np.concatenate([own.pooling for own in periods], axis=1))
    truthful_ids = utility_ids[:, reports, reports]
    has_one_taste = (~allowed | (utility_ids == truthful_ids[:, None])).all(axis=1)
    return Scaled(
        terms=terms,
        chains=chains,
        transitions=transitions,
        tape=tape,
        outcome_tape=outcome_tape,
        outcome_names=contract.statement.outcomes,
        units=units,
        limits=limits,
        full_limits=np.stack([scaled(bounds[..., end]) for end in range(2)], axis=2),
        centre=scaled(units.centre),
        is_fixed=stated_limits[..., 0] == stated_limits[..., 1],
        allowed=allowed,
        is_near=is_near & allowed,
        utility_ids=utility_ids,
        payoff_ids=contract.formula_ids[:, d].reshape(-1, d),
        limit_ids=distinct_rows(list(stated_limits.reshape(len(bounds), -1).T))[1].reshape(-1, d),
        taste_ids=np.where(has_one_taste, truthful_ids, -1),
        pooling=compatible_menus(tape, allowed, limits, menus, units.controls),
        pools=contract.statement.pools,
        floors=np.where(floors > utility_range[0], floors, -np.inf),
        reservation=float(in_units(floor, 0)),
        utility_range=utility_range,
        value_range=value_range,
        utility_box=utility_box,
        value_box=value_box,
        typical=typical,
        is_centred=is_centred,
        convex=contract.convex,
        grid=searched,
        grid_flows=np.ascontiguousarray(flows.reshape(-1, len(bounds), d + 1).transpose(1, 0, 2)),
        stake=stake,
        best_flow=float(ranges.payoff[1]),
        payoff_range=float(np.ptp(ranges.payoff)),
    )


def _claims(
    terms: Terms, allowed: Flags, tape: Tape, chains: Floats, outside: Floats, reservation: float
) -> Claims:
    stages, d, _ = allowed.shape

    def would_leave(flows: Floats) -> bool:
        """In some period, on average over the types that can."""
        worth = lifetimes(flows.reshape(stages, d), chains, terms.beta, terms.horizon)
        return bool((np.where(np.isfinite(outside), worth - outside, 0).sum(axis=1) < 0).any())

    return Claims(
        allowed.reshape(-1, d),
        tape,
        reservation / annuity(terms.beta, terms.horizon),
        would_leave if np.isfinite(outside).any() else None,
        np.repeat(terms.beta ** np.arange(stages), d) if stages > 1 else None,
    )


def _reference_futures(terms: Terms, tape: Tape, units: Units, chains: Floats) -> Floats:
    """(period, 2): the utility and the payoff that the reference menus give after each period."""
    flows = truthful(tape, (units.reference - units.control_origins) / units.controls)
    worth = [
        lifetimes(flow[:, 0].reshape(len(chains), -1), chains, discount, terms.horizon).mean(axis=1)
        for flow, discount in zip(flows, (terms.beta, terms.discount), strict=True)
    ]
    return np.vstack([np.column_stack(worth)[1:], np.zeros(2)])
