"""The leaf with lotteries against HiGHS and dense grids, and branches against other back ends."""

import importlib.util
from dataclasses import replace

import numpy as np
import pytest

from dyninc import contract_model
from tasks.contracts.bounds.first_contracts import first_contracts
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.formulation import Leaf
from tasks.contracts.leaf.futures import pack
from tasks.contracts.leaf.problem import DEALS, DRAWS
from tasks.contracts.leaf.solver import LeafSolver, writable
from tests.helpers import economy_of, require
from tests.references.incentive_cases import CASES
from tests.references.linear_leaf import by_highs, leaf_program, limited_liability


class LinearLeaves:
    """Against points on a concave curve, at promises between its ends."""

    def __init__(self, efforts, points, leaves):
        economy = economy_of(contract_model(**limited_liability(efforts)))
        self.economy, self.solver = economy, LeafSolver(economy, fallback=False)
        promises = np.linspace(0, 12, points)
        values = 6 - (promises - 2) ** 2 / 8
        known = first_contracts(self.solver)[0][np.zeros(points, dtype=int)]
        loading = economy.program.loadings[0, 0, 0]
        known = replace(
            known,
            states=self._in_units(economy.utilities, promises)[:, None] / loading,
            values=self._in_units(economy.payoffs, values)[:, None],
        )
        self.future = pack(economy.program, points=known)
        self.promises = np.linspace(0.2, 11, leaves)
        self.program = leaf_program(efforts, promises, values)

    @staticmethod
    def _in_units(stated, numbers):
        origin, one = stated(np.array([0.0, 1.0]))
        return (numbers - origin) / (one - origin)

    def by_kernel(self):
        promises = self._in_units(self.economy.utilities, self.promises)[:, None]
        asked = queries.at_promises(self.economy, 0, np.zeros(len(promises), dtype=int), promises)
        menus = self.solver.solve(self.future, asked)
        assert menus.solved.all() and np.abs(menus.slack).max() < 1e-8
        return self.economy.payoffs(menus.value)

    def by_highs(self):
        return np.array([by_highs(self.program, promise) for promise in self.promises])


@pytest.mark.parametrize("efforts", [2, 7, 30])
def test_a_linear_leaf_matches_highs(efforts):
    leaves = LinearLeaves(efforts, points=15, leaves=9)
    assert leaves.by_kernel() == pytest.approx(leaves.by_highs(), abs=2e-6)


def bounds_on_the_most(payoff, count):
    """Of a payoff over the unit cube, from one leaf."""
    names = "xyz"[:count]
    functions = lambda x: payoff(x), lambda x, y: payoff(x, y), lambda x, y, z: payoff(x, y, z)
    model = contract_model(
        outcomes=dict.fromkeys(names, (0, 1)),
        utility=lambda x: x,
        payoff=functions[count - 1],
        beta=0.9,
        horizon=1,
    )
    economy = economy_of(model)
    assert not economy.convex
    asked = queries.at_start(economy, np.zeros(1, dtype=int))._replace(relaxed=True)
    menus = LeafSolver(economy, fallback=False).solve(pack(economy.program), asked)
    return economy.payoffs(np.array([menus.value[0], menus.dual_bound[0]]))


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_needle_between_the_points_of_any_grid_is_found(count):
    needle = np.array([0.8137269, 0.1290417, 0.6601853])[:count]

    def payoff(*x):
        distance = sum((own - at) ** 2 for own, at in zip(x, needle, strict=True))
        return 2 * np.exp(-1e8 * distance) - sum((own - 0.3) ** 2 for own in x)

    assert bounds_on_the_most(payoff, count) == pytest.approx([payoff(*needle)] * 2, abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_the_ceiling_of_random_humps_is_above_a_dense_grid(seed):
    rng, count = np.random.default_rng(seed), 1 + seed % 3
    centres, heights = rng.uniform(0, 1, (4, count)), rng.uniform(0.5, 1, 4)

    def payoff(*x):
        near = [sum((a - b) ** 2 for a, b in zip(x, own, strict=True)) for own in centres]
        humps = np.exp(-40 * near[0]), 1 / (1 + 60 * near[1]), 1 - np.tanh(30 * near[2])
        tilt = np.sqrt(x[0]) * np.log(1 + x[-1]) * (0.1 + near[3]) ** -0.5 / 4
        return sum(height * own for height, own in zip(heights, [*humps, tilt], strict=True))

    axis = np.linspace(0, 1, (20001, 1001, 121)[count - 1])
    on_grid = payoff(*np.meshgrid(*[axis] * count, sparse=True)).max()
    found, ceiling = bounds_on_the_most(payoff, count)
    assert on_grid - 1e-6 <= found <= ceiling + 1e-9 <= found + 1e-5 <= on_grid + 3e-3


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["slsqp", "ipopt"])
def test_back_ends_agree_on_a_smooth_leaf_with_public_states(backend):
    require(backend != "ipopt" or importlib.util.find_spec("cyipopt"), "cyipopt")
    economy = economy_of(contract_model(**CASES["recessions"].model))
    assert not economy.lotteries
    ours = LeafSolver(economy, fallback=False)
    future = pack(economy.program, points=first_contracts(ours)[1])
    asked = queries.at_start(economy, np.arange(4))
    theirs = LeafSolver(economy, backend, fallback=False).solve(future, asked)
    assert theirs.solved.all()
    assert theirs.objective == pytest.approx(ours.solve(future, asked).objective, abs=1e-6)


@pytest.mark.parametrize(
    ("deals", "draws", "is_menu"), [(2, 2, True), (1, 1, False), (2, 1, False)]
)
def test_a_menu_that_leaves_a_report_unanswered_is_not_certified(deals, draws, is_menu):
    model = contract_model(
        types=[1.0, 2.0],
        transition=[[0.5, 0.5]] * 2,
        outcomes={"c": (1, 4)},
        utility=lambda c, true: true * np.log(c),
        payoff=lambda c: -c,
        beta=0.9,
        horizon=1,
    )
    economy = economy_of(model)
    asked = queries.at_start(economy, np.zeros(1, dtype=int))
    leaf = Leaf(*map(writable, (economy.program, pack(economy.program).future, asked)), 2)
    answer = leaf.blank()
    answer.controls[:] = economy.program.limits[:, :, 0]  # the least, whatever he reports
    answer.counts[[DEALS, DRAWS]] = deals, draws
    assert (leaf.certify(answer).violation[0] < 1e-9) == is_menu
