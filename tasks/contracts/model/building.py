"""From a model's formulas to the solver's arrays."""

from __future__ import annotations

import itertools

import numpy as np

from model_specs.contracts.statement import Contract
from model_specs.errors import Infeasible, InputError
from tasks.arrays import Floats
from tasks.contracts.leaf.problem import Program
from tasks.contracts.model.coordinates import coordinates, flat_spans
from tasks.contracts.model.economy import Age, Economy, annuity
from tasks.contracts.model.flows import evaluate, flow_ranges, truthful
from tasks.contracts.model.outside import lifetimes, outside_utilities
from tasks.contracts.model.units import Claims, Units, money_at_stake, natural_units, range_units
from tasks.tapes.machine import Tape

GRID_SIDE = (0, 257, 33, 11, 6, 4, 3)  # by the number of controls
HARMLESS_GAIN = 1e-11  # from a lie, in a menu that counts as incentive compatible


def build_economy(
    contract: Contract, *, promise_coordinates: bool = False, natural: bool = True
) -> Economy:
    """With `promise_coordinates` the state is the promise vector itself, as in the paper.

    Without `natural` units, each range spans 1 and each type has a value function of its own.
    """
    import sympy

    from tasks.tapes.writing import build_tape, rescaled

    # The reports of all periods lie end to end, so that they share their units.
    terms, periods = contract.terms, (contract, *contract.later)
    bounds = np.concatenate([own.control_bounds for own in periods])
    d, k, reports = len(terms.types), bounds.shape[1], range(len(terms.types))
    controls = [variables for own in periods for variables in own.controls]
    formulas = [
        [*(own.utility.get((i, r), sympy.S.Zero) for i in reports), own.payoff[r]]
        for own in periods
        for r in reports
    ]
    raw = build_tape(controls, bounds, formulas)
    outcome_tape = build_tape(controls, bounds, [row for own in periods for row in own.outcomes])
    side = 5 if contract.convex and k < 4 else GRID_SIDE[k]
    grid = np.array(list(itertools.product(np.linspace(0, 1, side), repeat=k)))
    ranges = flow_ranges(raw, bounds, grid)
    if not (0 < np.ptp(ranges.utility) < np.inf and 0 < np.ptp(ranges.payoff) < np.inf):
        raise InputError("model: truthful utility and the payoff must each vary with the outcomes.")

    chains = [own.statement.chain for own in periods]
    transitions, loadings, basis = coordinates(chains, promise_coordinates)
    outside = outside_utilities(contract, raw, bounds, ranges, transitions)
    lifetime, floor = annuity(terms.beta, terms.horizon), terms.reservation_utility
    floor = -np.inf if floor is None or floor <= lifetime * ranges.utility[0] else floor
    units = range_units(bounds, ranges)
    stake = units.payoff
    if contract.convex:
        claims = _claims(contract, transitions, outside, floor)
        found = natural_units(raw, bounds, ranges, claims, lifetime)
        units, stake = found if natural else units, money_at_stake(raw, outcome_tape, found, claims)
    origins = np.array([*[units.utility_origin] * d, units.payoff_origin])
    sizes = np.array([*[units.utility] * d, units.payoff])
    tape = rescaled(raw, origins, sizes, units.control_origins, units.controls)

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

    (utility_range, value_range), (utility_box, value_box) = spans(bounds), spans(units.box)
    searched, is_centred = grid[:0] if contract.convex else grid, units.box is not bounds
    is_alike = np.abs(transitions[:, :, None] - transitions[:, None]).max(axis=(0, 3)) <= 1e-14
    typical = np.zeros((len(outside), 2)) + (
        0 if is_centred else (utility_box.mean(), value_box.mean())
    )
    if is_centred and contract.later:
        typical = _reference_futures(contract, tape, units, transitions)

    def age(period: int) -> Age:
        stage = min(period, len(periods) - 1)
        own, rows = periods[stage], slice(stage * d, (stage + 1) * d)
        scale, own_tape = units.of(rows), _part(tape, rows)

        def scaled(controls: Floats) -> Floats:
            return np.asarray((controls - scale.control_origins) / scale.controls)

        flows = np.array([evaluate(own_tape, np.tile(x, (d, 1)))[:, :, 0] for x in searched])
        liars = [[i for i in reports if i != r and (i, r) in own.utility] for r in reports]
        near = [[r] + [i for i in liars[r] if (i, r) in own.statement.neighbours] for r in reports]
        senders = [near[r] + [i for i in liars[r] if i not in near[r]] for r in reports]
        floors = in_units(outside[period], period)
        program = Program(
            tape=own_tape,
            controls=k,
            limits=np.stack([scaled(scale.box[..., end]) for end in range(2)], axis=2),
            full_limits=np.stack([scaled(bounds[rows, :, end]) for end in range(2)], axis=2),
            centre=scaled(scale.centre),
            beta=terms.beta,
            discount=terms.discount,
            transition=transitions[stage],
            loadings=loadings[stage],
            next_loadings=loadings[min(stage + 1, len(periods) - 1)],
            basis=basis,
            senders=np.array([row + [0] * (d - len(row)) for row in senders]),
            sender_count=np.array([len(row) for row in senders]),
            neighbour_count=np.array([len(row) for row in near]),
            utility_range=utility_range,
            value_range=value_range,
            utility_box=utility_box,
            value_box=value_box,
            optimality=3e-8 if is_centred else 3e-9,  # a range is many natural units
            typical_state=float(typical[period, 0]),
            typical_value=float(typical[period, 1]),
            typical_distance=(0.3 if is_centred else 0.1) * lifetime,
            leaders=is_alike.argmax(axis=1) if natural else np.arange(d),
            starts=np.vstack([np.eye(d), *own.statement.pools.values()]),
            reservation=float(in_units(floor, 0)),
            floors=np.where(floors > utility_range[0], floors, -np.inf),
            grid=searched,
            grid_flows=np.ascontiguousarray(flows.reshape(-1, d, d + 1).transpose(1, 0, 2)),
        )
        if stage not in pooling:
            when = f" in period {stage}" if contract.later else ""
            pooling[stage] = _compatible_menus(program, scaled(own.pooling), when)
        return Age(program, pooling[stage], _part(outcome_tape, rows), scale, flats[stage])

    pooling: dict[int, Floats] = {}
    flats = flat_spans(contract, transitions, basis)
    varies = contract.later or np.isfinite(outside).any()
    first, *later = map(age, range(len(outside) if varies else 1))
    return Economy(
        **first._asdict(),
        types=terms.types,
        beta=terms.beta,
        discount=terms.discount,
        horizon=terms.horizon,
        pools=tuple(contract.statement.pools),
        outcome_names=contract.statement.outcomes,
        stake=stake,
        best_flow=float(ranges.payoff[1]),
        payoff_range=float(np.ptp(ranges.payoff)),
        later=tuple(later),
    ).after(0)


def _part(tape: Tape, reports: slice) -> Tape:
    first = tape.first[reports.start : reports.stop + 1]
    return tape._replace(first=first, outputs=tape.outputs[reports])


def _claims(contract: Contract, chains: Floats, outside: Floats, reservation: float) -> Claims:
    terms, periods = contract.terms, (contract, *contract.later)
    reports = range(len(terms.types))
    allowed = [[(i, r) in own.utility for i in reports] for own in periods for r in reports]
    discounts = np.repeat(terms.beta ** np.arange(len(periods)), len(reports))

    def would_leave(flows: Floats) -> bool:
        """In some period, on average over the types that can."""
        worth = lifetimes(flows.reshape(len(periods), -1), chains, terms.beta, terms.horizon)
        return bool((np.where(np.isfinite(outside), worth - outside, 0).sum(axis=1) < 0).any())

    return Claims(
        np.array(allowed),
        reservation / annuity(terms.beta, terms.horizon),
        would_leave if np.isfinite(outside).any() else None,
        discounts if contract.later else None,
    )


def _reference_futures(contract: Contract, tape: Tape, units: Units, chains: Floats) -> Floats:
    """(period, 2): the utility and the payoff that the reference menus give after each period."""
    terms = contract.terms
    flows = truthful(tape, (units.reference - units.control_origins) / units.controls)
    worth = [
        lifetimes(flow[:, 0].reshape(len(chains), -1), chains, discount, terms.horizon).mean(axis=1)
        for flow, discount in zip(flows, (terms.beta, terms.discount), strict=True)
    ]
    return np.vstack([np.column_stack(worth)[1:], np.zeros(2)])


def _compatible_menus(program: Program, menus: Floats, when: str) -> Floats:
    """Each menu moved until no lie pays within the period, if it can be."""
    reports, places = np.nonzero(np.arange(len(program.senders)) < program.sender_count[:, None])
    liars, (low, high) = program.senders[reports, places], program.limits.reshape(-1, 2).T

    def gains(controls: Floats) -> Floats:
        flows = evaluate(program.tape, controls.reshape(menus.shape[1:]))[:, :, 0]
        return np.asarray(np.maximum(flows[reports, liars] - flows[liars, liars], 0))

    found = []
    for menu in np.unique(np.clip(menus.reshape(len(menus), -1), low, high), axis=0):
        if gains(menu).max() > HARMLESS_GAIN:
            from scipy.optimize import least_squares

            limits = {"gtol": None, "xtol": 1e-15, "max_nfev": 200}
            menu = least_squares(gains, menu, bounds=(low, high), method="dogbox", **limits).x
        if gains(menu).max() <= HARMLESS_GAIN:
            found.append(menu)
    if not found:
        raise Infeasible(
            "model: within these bounds on the outcomes, no menu was found under which every "
            f"type tells the truth for one period{when}. Widen the bounds, or allow fewer lies."
        )
    return np.array(found).reshape(-1, *menus.shape[1:])
