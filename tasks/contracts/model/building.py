"""From a model's formulas to the solver's arrays."""

from __future__ import annotations

import itertools

import numpy as np
import scipy.linalg

from model_specs import Mixture
from model_specs.contracts.statement import Contract
from model_specs.errors import Infeasible, InputError
from tasks.arrays import Floats
from tasks.contracts.leaf.problem import Program
from tasks.contracts.model.economy import Economy, annuity
from tasks.contracts.model.flows import evaluate, flow_ranges
from tasks.contracts.model.units import money_at_stake, natural_units, range_units

RANK_TOLERANCE = 1e-9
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

    terms, stated, bounds = contract.terms, contract.statement, contract.control_bounds
    (d, k), reports = bounds.shape[:2], range(len(bounds))
    discount = terms.discount
    formulas = [
        [*(contract.utility.get((i, r), sympy.S.Zero) for i in reports), contract.payoff[r]]
        for r in reports
    ]
    raw = build_tape(contract.controls, bounds, formulas)
    outcome_tape = build_tape(contract.controls, bounds, contract.outcomes)
    side = 5 if contract.convex and k < 4 else GRID_SIDE[k]
    grid = np.array(list(itertools.product(np.linspace(0, 1, side), repeat=k)))
    ranges = flow_ranges(raw, bounds, grid)
    if not (0 < np.ptp(ranges.utility) < np.inf and 0 < np.ptp(ranges.payoff) < np.inf):
        raise InputError("model: truthful utility and the payoff must each vary with the outcomes.")

    lifetime, floor = annuity(terms.beta, terms.horizon), terms.reservation_utility
    floor = -np.inf if floor is None or floor <= lifetime * ranges.utility[0] else floor
    units = range_units(bounds, ranges)
    stake = units.payoff
    if contract.convex:
        allowed = np.array([[(i, r) in contract.utility for i in reports] for r in reports])
        found = natural_units(raw, bounds, ranges, allowed, floor / lifetime, lifetime)
        units, stake = found if natural else units, money_at_stake(raw, outcome_tape, found)
    origins = np.array([*[units.utility_origin] * d, units.payoff_origin])
    sizes = np.array([*[units.utility] * d, units.payoff])
    tape = rescaled(raw, origins, sizes, units.control_origins, units.controls)

    def scaled(controls: Floats) -> Floats:
        return np.asarray((controls - units.control_origins) / units.controls)

    def spans(limits: Floats) -> tuple[Floats, Floats]:
        """Of lifetime utility and payoff, in any period."""
        flows = flow_ranges(raw, limits, grid)
        utility = (flows.utility - units.utility_origin) / units.utility
        payoff = (np.array([flows.payoff[0], flows.ceiling]) - units.payoff_origin) / units.payoff
        if terms.horizon is not None:  # later periods have less to come, down to nothing
            payoff = np.array([min(payoff[0], 0), max(payoff[1], 0)])
        return utility * lifetime, payoff * annuity(discount, terms.horizon)

    (utility_range, value_range), (utility_box, value_box) = spans(bounds), spans(units.box)
    searched = grid[:0] if contract.convex else grid
    flows = np.array([evaluate(tape, np.tile(x, (d, 1)))[:, :, 0] for x in searched])
    liars = [[i for i in reports if i != r and (i, r) in contract.utility] for r in reports]
    near = [[r] + [i for i in liars[r] if (i, r) in stated.neighbours] for r in reports]
    senders = [near[r] + [i for i in liars[r] if i not in near[r]] for r in reports]
    transition, loadings, basis = _coordinates(stated.chain, promise_coordinates)
    is_alike = np.abs(transition[:, None] - transition).max(axis=2) <= 1e-14
    is_centred = units.box is not bounds
    program = Program(
        tape=tape,
        controls=k,
        limits=np.stack([scaled(units.box[..., end]) for end in range(2)], axis=2),
        full_limits=np.stack([scaled(bounds[..., end]) for end in range(2)], axis=2),
        centre=scaled(units.centre),
        beta=terms.beta,
        discount=discount,
        transition=transition,
        loadings=np.ascontiguousarray(loadings),
        basis=np.ascontiguousarray(basis),
        senders=np.array([row + [0] * (d - len(row)) for row in senders]),
        sender_count=np.array([len(row) for row in senders]),
        neighbour_count=np.array([len(row) for row in near]),
        utility_range=utility_range,
        value_range=value_range,
        utility_box=utility_box,
        value_box=value_box,
        optimality=3e-8 if is_centred else 3e-9,  # a range is many natural units
        typical_state=0.0 if is_centred else float(utility_box.mean()),
        typical_value=0.0 if is_centred else float(value_box.mean()),
        typical_distance=(0.3 if is_centred else 0.1) * lifetime,
        leaders=is_alike.argmax(axis=1) if natural else np.arange(d),
        starts=np.vstack([np.eye(d), *stated.pools.values()]),
        reservation=float((floor - lifetime * units.utility_origin) / units.utility),
        grid=searched,
        grid_flows=np.ascontiguousarray(flows.reshape(-1, d, d + 1).transpose(1, 0, 2)),
    )
    return Economy(
        program=program,
        types=terms.types,
        beta=terms.beta,
        discount=discount,
        horizon=terms.horizon,
        pooling=_compatible_menus(program, scaled(contract.pooling)),
        pools=tuple(stated.pools),
        outcome_names=stated.outcomes,
        outcome_tape=outcome_tape,
        units=units,
        stake=stake,
        best_flow=float(ranges.payoff[1]),
        payoff_range=float(np.ptp(ranges.payoff)),
    ).after(0)


def _compatible_menus(program: Program, menus: Floats) -> Floats:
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
            "type tells the truth for one period. Widen the bounds, or allow fewer lies."
        )
    return np.array(found).reshape(-1, *menus.shape[1:])


def _coordinates(chain: Floats | Mixture, of_promises: bool) -> tuple[Floats, Floats, Floats]:
    """The transition matrix, and the loadings and basis whose product it is."""
    matrix = chain.transition if isinstance(chain, Mixture) else chain
    matrix = matrix / matrix.sum(axis=1, keepdims=True)
    if of_promises:
        return matrix, np.eye(len(matrix)), matrix
    loadings, basis = _factorize(matrix)
    if isinstance(chain, Mixture) and chain.order == len(basis) < len(matrix):
        return matrix, chain.weights, chain.densities
    return matrix, loadings, basis


def _factorize(transition: Floats) -> tuple[Floats, Floats]:
    """Loadings and basis whose product is the chain, with as few states as its rank.

    At full rank the state is each current type's utility. Promises are averages of those, so
    their feasible set flattens as persistence falls, and the set of states does not.
    """
    rank = int(np.linalg.matrix_rank(transition, tol=RANK_TOLERANCE))
    if rank == len(transition):
        return transition, np.eye(rank)
    independent = scipy.linalg.qr(transition.T, pivoting=True)[2][:rank]
    basis = transition[np.sort(independent)]
    return transition @ np.linalg.pinv(basis), basis
