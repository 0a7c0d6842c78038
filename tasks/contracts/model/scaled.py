"""From a model's formulas to arrays in the solver's units."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from model_specs.chains.mixtures import Mixture
from model_specs.contracts.statement import Contract, Events, Terms
from model_specs.errors import InputError
from model_specs.formulas.batches import distinct_rows
from tasks.arrays import Flags, Floats, Ints
from tasks.contracts.model.dynamics import Dynamics
from tasks.contracts.model.enclosures import flow_enclosures
from tasks.contracts.model.flows import Ranges, evaluate, flow_ranges, without_lies
from tasks.contracts.model.outside import annuity, outside_utilities
from tasks.contracts.model.pooling import compatible_menus
from tasks.contracts.model.reference import reference_of
from tasks.contracts.model.units import Units, range_units
from tasks.tapes.machine import Tape
from tasks.tapes.writing import build_tape, rescaled

GRID_SIDE = (0, 257, 33, 11, 6, 4, 3)  # by the number of controls
MAX_MOVES = 50_000_000


@dataclass(frozen=True)
class Scaled:
    """A model's formulas and limits as arrays, in the solver's units.

    There are d types and k controls. A *row* is statement * d + report, and `dynamics` tells which
    statement holds when. A `range` holds all that the model allows. A `box` is the part of it in
    which leaves are solved, which is less only if the model's limits are very wide.
    """

    terms: Terms
    dynamics: Dynamics
    chains: tuple[Floats | Mixture, ...]  # by statement, as they were stated
    transitions: Floats  # (statement, previous type, type), with rows that sum to 1
    # Its outputs (row, d + 1, 1 + k + k * k) are each true type's utility and then the payoff.
    tape: Tape
    outcome_tape: Tape  # the outcomes of each row. It takes and gives the model's own units.
    outcome_names: tuple[str, ...]
    units: Units  # of all rows
    limits: Floats  # (row, k, 2): the box of the controls
    full_limits: Floats  # (row, k, 2): their range
    centre: Floats  # (row, k): where a solve starts
    is_fixed: Flags  # (row, k): the outcome has equal limits, so its control is idle
    allowed: Flags  # (statement, report, true type): who may send a report. The diagonal is True.
    is_near: Flags  # (statement, report, true type): the allowed lies to neighbours
    is_limited: Flags  # likewise: the lies that some outcomes make impossible
    # In each of the next four, equal numbers mean that the model states the same thing.
    utility_ids: Ints  # (statement, report, true type): the utility's formula; -1 if not allowed
    payoff_ids: Ints  # (statement, report): the payoff's formula
    limit_ids: Ints  # (statement, report): the limits of the outcomes
    # (statement, true type): his utility's formula, if it is the same for every report; else -1
    taste_ids: Ints
    # By statement, (menu, report, k): menus under which no lie pays within the period.
    pooling: tuple[Floats, ...]
    pools: dict[str, Floats]  # laws of the type before the first period, by name
    # By period, and minus infinity where there is none:
    floors: Floats  # (period, public, d): what each type can leave for
    least_promises: Floats  # (period, public)
    least_values: Floats  # (period, public): what the principal can leave for
    reservation: float  # the least that the agent accepts at the start; minus infinity if any
    utility_range: Floats  # (2,): holds every lifetime utility
    value_range: Floats  # (2,): holds every lifetime payoff
    utility_box: Floats
    value_box: Floats
    typical: Floats  # (horizon or 1, 2): a lifetime utility and payoff to follow each period
    is_centred: bool  # the origins are those of a reference menu, and not the ends of the ranges
    convex: bool  # proved: truthful utility is affine, that of a lie convex, the payoff concave
    lotteries: bool  # its leaves are linear programs over lotteries, and not smooth ones
    grid: Floats  # (g, k): controls spread over their box, for a model that is neither of those
    grid_flows: Floats  # (row, g, d + 1): at those, each type's utility and then the payoff
    # In the user's units of payoff, and for one period:
    stake: float  # the money at stake
    best_flow: float  # the largest payoff
    payoff_range: float


def scaled_model(contract: Contract, *, natural: bool = True, lotteries: bool = True) -> Scaled:
    """Without `natural` units, each control and one period's utility and payoff span 1.

    `lotteries` are ruled out for the paper's method, and for stores of formats 1 and 2.
    """
    # The reports of all statements lie end to end, so that they share their units.
    terms, stated, bounds = contract.terms, contract.statements, contract.control_bounds
    d, k, reports = len(terms.types), bounds.shape[1], range(len(terms.types))
    lotteries = lotteries and (has_options(terms, contract.events) or not contract.convex)
    whole = build_tape(contract.flows, bounds, d + 1)
    raw, outcome_tape = without_lies(whole), build_tape(contract.outcomes, bounds, k)
    is_searched = not (contract.convex or lotteries)
    side = GRID_SIDE[k] if is_searched or k >= 4 else 5
    grid = np.array(list(itertools.product(np.linspace(0, 1, side), repeat=k)))
    ranges = flow_ranges(raw, bounds, grid)
    if not (0 < np.ptp(ranges.utility) < np.inf and 0 < np.ptp(ranges.payoff) < np.inf):
        raise InputError("model: truthful utility and the payoff must each vary with the outcomes.")

    utility_ids = contract.formula_ids[:, :d].reshape(-1, d, d)
    allowed = utility_ids >= 0
    chains = tuple(own.chain for own in stated)
    given = np.array([own.transition if isinstance(own, Mixture) else own for own in chains])
    transitions = given / given.sum(axis=2, keepdims=True)
    dynamics = Dynamics(contract.events, transitions, terms.horizon)
    _check_size(dynamics)
    outside = outside_utilities(contract, raw, ranges, dynamics)
    extremes = _extremes(ranges) if contract.convex or is_searched else flow_enclosures(contract)
    lifetime, floor = annuity(terms.beta, terms.horizon), terms.reservation_utility
    floor = -np.inf if floor is None or floor <= lifetime * extremes[0, 0] else floor
    units = range_units(bounds, ranges)
    stake, typical = units.payoff, np.zeros((dynamics.periods, 2))
    if not is_searched:
        tapes, owed = (whole, raw, outcome_tape), (outside, floor)
        found, stake, futures = reference_of(contract, dynamics, tapes, ranges, *owed)
        if natural:
            units, typical = found, futures
    origins = np.array([*[units.utility_origin] * d, units.payoff_origin])
    sizes = np.array([*[units.utility] * d, units.payoff])
    tape = rescaled(whole, origins, sizes, units.control_origins, units.controls)

    def spans(flows: Floats) -> tuple[Floats, Floats]:
        """Of lifetime utility and payoff, in any period."""
        utility, payoff = (flows - origins[-2:, None]) / sizes[-2:, None]
        if terms.horizon is not None:  # later periods have less to come, down to nothing
            payoff = np.array([min(payoff[0], 0), max(payoff[1], 0)])
        return utility * lifetime, payoff * annuity(terms.discount, terms.horizon)

    def in_units(given: Floats | None, flow: int, *shape: int) -> Floats:
        """By period, from lifetime utilities (flow 0) or payoffs (1). Those too low to bind go."""
        discount, by_period = (terms.beta, terms.discount)[flow], (-1, *[1] * len(shape))
        left = [annuity(discount, terms.horizon and terms.horizon - t) for t in range(len(outside))]
        own = np.broadcast_to(-np.inf if given is None else given, (len(outside), *shape))
        own = (own - np.reshape(left, by_period) * origins[flow - 2]) / sizes[flow - 2]
        return np.where(own > (utility_range, value_range)[flow][0], own, -np.inf)

    def scaled(controls: Floats) -> Floats:
        return np.asarray((controls - units.control_origins) / units.controls)

    utility_range, value_range = spans(extremes)
    utility_box, value_box = spans(_extremes(flow_ranges(raw, units.box, grid)))
    searched, is_centred = grid if is_searched else grid[:0], units.box is not bounds
    if not is_centred:
        typical = 0 * typical + (utility_box.mean(), value_box.mean())
    flows = np.array([evaluate(tape, np.tile(x, (len(bounds), 1)))[:, :, 0] for x in searched])
    limits = np.stack([scaled(units.box[..., end]) for end in range(2)], axis=2)
    stated_limits = np.concatenate([own.outcome_bounds for own in stated])

    menus, public = scaled(contract.pooling), contract.events.counts[0]
    truthful_ids = utility_ids[:, reports, reports]
    has_one_taste = (~allowed | (utility_ids == truthful_ids[:, None])).all(axis=1)
    return Scaled(
        terms=terms,
        dynamics=dynamics,
        chains=chains,
        transitions=transitions,
        tape=tape,
        outcome_tape=outcome_tape,
        outcome_names=stated[0].outcomes,
        units=units,
        limits=limits,
        full_limits=np.stack([scaled(bounds[..., end]) for end in range(2)], axis=2),
        centre=scaled(units.centre),
        is_fixed=stated_limits[..., 0] == stated_limits[..., 1],
        allowed=allowed,
        is_near=_marked([own.neighbours for own in stated], d) & allowed,
        is_limited=_marked([own.limited for own in stated], d),
        utility_ids=utility_ids,
        payoff_ids=contract.formula_ids[:, d].reshape(-1, d),
        limit_ids=distinct_rows(list(stated_limits.reshape(len(bounds), -1).T))[1].reshape(-1, d),
        taste_ids=np.where(has_one_taste, truthful_ids, -1),
        pooling=() if lotteries else compatible_menus(tape, allowed, limits, menus, units.controls),
        pools=stated[0].pools,
        floors=in_units(outside, 0, public, d),
        least_promises=in_units(terms.least_promise, 0, public),
        least_values=in_units(terms.principal_option, 1, public),
        reservation=float((floor - lifetime * units.utility_origin) / units.utility),
        utility_range=utility_range,
        value_range=value_range,
        utility_box=utility_box,
        value_box=value_box,
        typical=typical,
        is_centred=is_centred,
        convex=contract.convex,
        lotteries=lotteries,
        grid=searched,
        grid_flows=np.ascontiguousarray(flows.reshape(-1, len(bounds), d + 1).transpose(1, 0, 2)),
        stake=stake,
        best_flow=float(ranges.payoff[1]),
        payoff_range=float(np.ptp(ranges.payoff)),
    )


def has_options(terms: Terms, events: Events) -> bool:
    """Whether it has more than hidden types and a chain of public states, as a smooth leaf has."""
    has_limits = terms.principal_option is not None or terms.least_promise is not None
    return has_limits or max(events.counts[1:]) > 1 or events.public_chances.shape[2] > 1


def _check_size(dynamics: Dynamics) -> None:
    (public, choices, actions, signals), d = dynamics.events.counts, dynamics.types
    size = dynamics.periods * public * d * public * max(d, choices * actions * signals)
    if size > MAX_MOVES and not dynamics.events.is_plain:
        raise InputError(
            f"model: it has {size:,} chances of moving on, for {dynamics.periods} periods, "
            f"{public} public states, {d} types, {choices * actions} choices and actions, and "
            f"{signals} signals. The most is {MAX_MOVES:,}. Use coarser grids."
        )


def _extremes(ranges: Ranges) -> Floats:
    return np.array([ranges.utility, [ranges.payoff[0], ranges.ceiling]])


def _marked(lies: Sequence[frozenset[tuple[int, int]]], d: int) -> Flags:
    """(statement, report, true type), from each statement's pairs of a true type and a report."""
    found = np.zeros((len(lies), d, d), dtype=bool)
    for number, own in enumerate(lies):
        for true, report in own:
            found[number, report, true] = true != report
    return found
