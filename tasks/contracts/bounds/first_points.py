"""The first contracts of a convex model with hidden types alone: menus that no lie exploits.

They ignore all earlier reports, and give every type a promise. So each is a point of every node,
and any leaf can use it after all its reports at once.
"""

from dataclasses import replace

import numpy as np

from model_specs.errors import Infeasible
from tasks.arrays import Flags, Floats
from tasks.contracts.form.economy import Cases, Economy
from tasks.contracts.form.stated import flows_at
from tasks.contracts.form.tables import Points
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.futures import pack
from tasks.contracts.leaf.problem import VIOLATION_TOLERANCE, Menus
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.model.outside import flows_of

# The price of utility, in the solver's units, is near 1 where the contract starts.
PRICES = np.array([0, 1 / 8, 1 / 4, 1 / 2, 0.7, 0.85, 1, 1.2, 1.4, 2, 4, 8])
GENEROUS = 1e3  # the price at which cost hardly counts


def first_points(solver: LeafSolver) -> tuple[list[Points], Floats]:
    """By period; and their lifetimes from the first, (2, type, contract): utility and payoff.

    All keep the agent from leaving.
    """
    return _repeated(solver) if solver.economy.horizon is None else _chained(solver)


def best_payoffs(economy: Economy, lifetimes: Floats) -> Floats:
    """From each start: the most that an acceptable mixture of two of those contracts earns."""
    laws, (utility, payoff) = economy.starts.laws, economy.chain(0) @ lifetimes
    least = np.where(laws[:, :, None] > 0, utility, np.inf).min(axis=1)
    spare, earned = np.minimum(least - economy.reservation, 1e300), laws @ payoff
    rich, poor = spare[:, :, None], spare[:, None]
    is_mixed = (rich > 0) & (poor < 0)
    shares = np.divide(rich, rich - poor, out=np.zeros(is_mixed.shape), where=is_mixed)
    mixed = (1 - shares) * earned[:, :, None] + shares * earned[:, None]
    return np.asarray(np.where(rich >= 0, mixed, -np.inf).max(axis=(1, 2)))


def _repeated(solver: LeafSolver) -> tuple[list[Points], Floats]:
    economy, floors = solver.economy, solver.program.floors[0]
    chain, can_leave, identity = economy.chain(0), np.isfinite(floors), np.eye(len(floors))
    menus = [economy.pooling[0], _static_menus(solver, 0)]
    if can_leave.any():
        for_ever = np.linalg.inv(identity - economy.beta * chain)
        menus.append(_static_menus(solver, 0, for_ever[can_leave], floors[can_leave]))
    flows = _flows(economy, 0, np.concatenate(menus))
    utility = np.linalg.solve(identity - economy.beta * chain, flows[0])
    payoff = np.linalg.solve(identity - economy.discount * chain, flows[1])
    lifetimes = np.array([utility, payoff])[:, :, stays(floors, utility)]
    return [points_of(economy, 0, *lifetimes)], lifetimes


def _chained(solver: LeafSolver) -> tuple[list[Points], Floats]:
    """Each period's menu follows one that is about as generous."""
    economy, program, d = solver.economy, solver.program, len(solver.economy.types)
    chains = economy.chains[economy.chain_numbers]
    least = flows_of(program.floors, chains, economy.beta, economy.horizon)
    known: dict[tuple[int, bytes], list[Floats]] = {}
    by_period = []
    for period, part in enumerate(program.first_part.ravel().tolist()):
        key = part, least[period].tobytes() + economy.ties(period).tobytes()
        if key not in known:
            menus = [economy.pooling[part // d], _static_menus(solver, period)]
            if np.isfinite(program.floors).any():
                can_leave = np.isfinite(least[period])
                rows = np.eye(d)[can_leave]
                menus.append(_static_menus(solver, period, rows, least[period][can_leave]))
            known[key] = [_flows(economy, period, own if len(own) else menus[0]) for own in menus]
        by_period.append(known[key])
    counts = np.max([[flows.shape[2] for flows in own] for own in known.values()], axis=0)

    points: list[Points] = []
    later, discounts = np.zeros((2, d, counts.sum())), np.array([economy.beta, economy.discount])
    for period in reversed(range(len(by_period))):
        now = np.concatenate(list(map(_ranked, by_period[period], counts)), axis=2)
        lifetimes = now + discounts[:, None, None] * later
        is_kept = stays(program.floors[period], lifetimes[0])
        if not is_kept.any():  # he may need more in this period than any of those menus gives
            lifetimes, is_kept = _solved(solver, period, points[:1], counts.sum())
        lifetimes[:, :, ~is_kept] = lifetimes[:, :, is_kept][:, :, -1:] if is_kept.any() else 0
        points.insert(0, points_of(economy, period, *lifetimes[:, :, is_kept]))
        later = chains[period] @ lifetimes
    return points, lifetimes


def _static_menus(
    solver: LeafSolver, period: int, rows: Floats | None = None, least: Floats | None = None
) -> Floats:
    """The best menus of a single period, at several prices of utility, with rows @ U >= least."""
    program = solver.program._replace(floors=np.full_like(solver.program.floors, -np.inf))
    prices = np.append(PRICES, GENEROUS)
    if solver.economy.is_crowded:  # at a price of zero nearly every lie binds, which is slow
        solver, prices = solver.hasty(), prices[1:]
    asked = _at_prices(solver.economy, period, prices)
    if rows is not None and least is not None:
        asked = queries.with_floors(asked, rows, least)
    alone = replace(solver, economy=replace(solver.economy, program=program))
    menus = alone.attempt(pack(program), asked)
    return _by_report(solver.economy, period, menus, menus.controls)[menus.solved]


def _solved(
    solver: LeafSolver, period: int, later: list[Points], count: int
) -> tuple[Floats, Flags]:
    """Lifetimes (2, type, contract) from leaves against the next period's points."""
    economy, prices = solver.economy, np.resize([0, 1, GENEROUS], count)
    future = pack(solver.program, points=later[0] if later else None)
    menus = solver.attempt(future, _at_prices(economy, period, prices))
    payoff = _by_report(economy, period, menus, menus.earned)
    return np.array([menus.utility.T, payoff.T]), menus.solved


def _by_report(economy: Economy, period: int, menus: Menus, by_block: Floats) -> Floats:
    return by_block[:, np.searchsorted(menus.reports[0], economy.ties(period))]


def _at_prices(economy: Economy, period: int, prices: Floats) -> queries.Queries:
    """With the same weight on every type."""
    d = len(economy.types)
    even = np.full((len(prices), d), 1 / d) / (1 + prices[:, None])
    return queries.unconstrained(
        np.full(len(prices), economy.nodes.full_layouts[period]), even, prices[:, None] * even
    )


def _flows(economy: Economy, period: int, menus: Floats) -> Floats:
    """(2, type, menu): utility and payoff. Types who share a block get the same."""
    reports = economy.ties(period)
    parts = economy.parts(Cases.plain(period, np.tile(reports, len(menus))))
    flows = flows_at(economy, parts, np.concatenate(menus[:, reports]))
    return flows.reshape(len(menus), len(reports), 2).transpose(2, 1, 0)


def _ranked(flows: Floats, count: int) -> Floats:
    """That many of the menus, from the least generous to the most."""
    order = np.argsort(flows[0].mean(axis=0), kind="stable")
    return flows[:, :, order[np.linspace(0, len(order) - 1, count).round().astype(int)]]


def stays(floors: Floats, utility: Floats) -> Flags:
    return np.asarray((floors - VIOLATION_TOLERANCE <= utility.T).all(axis=1))


def points_of(economy: Economy, stage: int, utility: Floats, payoff: Floats) -> Points:
    """From lifetime values (type, contract), for each space of the stage."""
    if not utility.size:
        when = "" if economy.horizon is None else f" in period {stage}"
        raise Infeasible(
            f"model.outside_option: no contract was found that keeps every type from leaving{when} "
            "and under which he tells the truth. Lower it, or widen the limits of the outcomes."
        )
    distinct = np.unique(np.vstack([utility, payoff]), axis=1)
    utility, payoff = np.split(distinct, 2)
    nodes = np.flatnonzero(economy.nodes.stages == stage)
    nodes = nodes[economy.program.columns[nodes] == 0]
    siblings, count = economy.siblings(nodes), utility.shape[1]
    states = (economy.basis(nodes) @ utility).transpose(0, 2, 1).reshape(-1, economy.width)
    values = (economy.chances(siblings.ravel()) @ payoff).reshape(*siblings.shape, count)
    values = values.transpose(0, 2, 1).reshape(len(states), siblings.shape[1])
    nodes = np.repeat(nodes, count)
    return Points(nodes, states, values, np.zeros_like(states), 0 * nodes)
