"""The first contracts of a model with public states or lotteries, from leaves at a few prices.

Each ignores all earlier reports, and gives every type a promise. So it is a point of every node of
its stage, and any leaf can use it after all its reports at once.
"""

from dataclasses import replace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds.domain import has_near_edges
from tasks.contracts.bounds.first_points import GENEROUS, points_of
from tasks.contracts.bounds.sustaining import self_generating
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Points
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.futures import pack
from tasks.contracts.leaf.problem import VIOLATION_TOLERANCE, Menus
from tasks.contracts.leaf.solver import FINE_TOLERANCE, LeafSolver

PRICES = np.array([0, 1 / 4, 1 / 2, 1, 2, 4, GENEROUS])  # of utility
POLICY_STEPS = 8
MARGIN = 1e-3  # of a value, for the error of a contract that has not quite settled


def first_contracts(solver: LeafSolver) -> list[Points]:
    """By period. A stage may have none, and walks then look for one."""
    economy, none = solver.economy, Points.none(solver.program)
    if economy.horizon is None:
        return [_stationary(solver)]
    found, own = [none], _prices(economy)
    for period in range(economy.horizon - 1, 0, -1):
        stages = economy.stage(period, np.arange(economy.public_count)).repeat(len(own))
        prices = np.resize(own, len(stages)) * (economy.beta / economy.discount) ** period
        future = pack(solver.program, points=found[0])
        menus = solver.attempt(future, _at_prices(economy, stages, prices))
        menus = menus.select(menus.solved)
        blocks = economy.blocks(stages[0], menus.reports, np.arange(len(economy.types)))
        payoff = np.take_along_axis(menus.earned, blocks, axis=1)
        found.insert(0, _points(economy, menus.stages, menus.utility, payoff))
    return [none, *found[:-1]]


def _prices(economy: Economy) -> Floats:
    """A negative one gives the harshest contract, at the other edge of the feasible set."""
    return np.append(PRICES, -GENEROUS) if has_near_edges(economy) else PRICES


def _at_prices(economy: Economy, stages: Ints, prices: Floats) -> queries.Queries:
    """With the same weight on every type."""
    d = len(economy.types)
    even = np.ones((len(prices), d)) / d / (1 + np.abs(prices[:, None]))
    return queries.unconstrained(economy.nodes.full_layouts[stages], even, prices[:, None] * even)


def _points(economy: Economy, stages: Ints, utility: Floats, payoff: Floats) -> Points:
    """From each contract's stage, and its lifetimes (contract, type)."""
    found = (
        points_of(economy, stage, utility[stages == stage].T, payoff[stages == stage].T)
        for stage in np.unique(stages).tolist()
    )
    return Points.join([Points.none(economy.program), *found])


def _stationary(solver: LeafSolver) -> Points:
    """Contracts that repeat one menu in each public state, and after which nobody would leave."""
    economy, program, none = solver.economy, solver.program, Points.none(solver.program)
    stages, least = (
        np.arange(economy.public_count),
        program.node_floors[economy.node_after[: -economy.public_count]],
    )
    # If nothing moves the public state, a menu that holds up for one period does so for ever.
    is_given = not economy.moves_public
    known, unproved = [none], [none]
    for price in _prices(economy):
        if (lifetimes := _repeated(solver, price, 1 if is_given else POLICY_STEPS)) is not None:
            expected = np.einsum("pij,kpj->pik", economy.chain(stages), lifetimes)
            shortfalls = program.floors - lifetimes[0], least - expected
            is_safe = is_given and all(own.max() <= VIOLATION_TOLERANCE for own in shortfalls)
            (known if is_safe else unproved).append(_points(economy, stages, *lifetimes))
    points, fine = Points.join(known), replace(solver, tolerance=FINE_TOLERANCE)
    if np.isfinite(program.floors).all() and np.isfinite(least[..., 1]).all():
        autarky = _points(economy, stages, program.floors, least[..., 1])
        points += self_generating(fine, points, autarky, 0.0)
    return points + self_generating(fine, points, Points.join(unproved), MARGIN)


def _repeated(solver: LeafSolver, price: float, steps: int) -> Floats | None:
    """(2, public, type): lifetime utility and payoff, after so many steps of policy iteration."""
    economy, stages = solver.economy, np.arange(solver.economy.public_count)
    floors = {
        name: np.full_like(getattr(solver.program, name), -np.inf)
        for name in ("floors", "node_floors")
    }
    free = replace(solver, economy=replace(economy, program=economy.program._replace(**floors)))
    asked, points = _at_prices(economy, stages, np.full(len(stages), price)), None
    lifetimes: Floats | None = None
    for _ in range(steps):
        menus = free.attempt(pack(free.program, points=points), asked)
        if not menus.solved.all():
            break
        before, lifetimes = lifetimes, _lifetimes(economy, menus)
        if before is not None and np.abs(lifetimes - before).max() <= VIOLATION_TOLERANCE:
            break
        points = _points(economy, stages, *lifetimes)
    return lifetimes


def _lifetimes(economy: Economy, menus: Menus) -> Floats:
    """Of menus by public state, each with a block for every type, that are repeated for ever."""
    (count, d), (rows, branches) = menus.utility.shape, np.nonzero(menus.branch_chances)
    kinds, nodes = menus.branch_blocks[rows, branches], menus.nodes[rows, branches]
    odds, chain = menus.branch_chances[rows, branches], np.zeros((count, d, count, d))
    np.add.at(
        chain, (rows, kinds, economy.nodes.stages[nodes]), odds[:, None] * economy.chances(nodes)
    )
    promised = (economy.own_loadings(nodes) * menus.states[rows, branches]).sum(axis=1)
    found = []
    for whole, later, discount in (
        (menus.utility, promised, economy.beta),
        (menus.earned, menus.assured[rows, branches], economy.discount),
    ):
        flows = whole.ravel() - discount * np.bincount(rows * d + kinds, odds * later, count * d)
        found.append(
            np.linalg.solve(np.eye(count * d) - discount * chain.reshape(count * d, -1), flows)
        )
    return np.reshape(found, (2, count, d))
