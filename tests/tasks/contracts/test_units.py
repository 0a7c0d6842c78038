"""Neither units nor generous limits change the contract, or the work that it takes."""

import numpy as np
import pytest

from model_specs import contract_model, crra
from pipeline import solve
from tests.helpers import economy_of

INCOMES, CHAIN = np.array([0.7, 1.3]), [[0.8, 0.2], [0.3, 0.7]]


def insurance(money=1.0, factor=1.0, shift=0.0, fee=0.0, limits=(0.2, 3), risk_aversion=3):
    """Utility is `factor` times that of consumption in the first units, plus `shift`."""
    weight = factor * money ** (risk_aversion - 1)
    return contract_model(
        types=dict(zip("LH", money * INCOMES, strict=True)),
        transition=CHAIN,
        outcomes={"consumption": (money * limits[0], money * limits[1])},
        utility=lambda consumption, true, report: (
            weight * crra(consumption + true - report, risk_aversion) + shift
        ),
        payoff=lambda consumption, report: report - consumption + fee,
        lies="downward",
        beta=0.5,
        reservation_utility=2 * (factor * crra(0.95, risk_aversion) + shift),
    )


@pytest.fixture(scope="module")
def plain(client):
    return solve(insurance(), client=client)


def assert_same(solution, plain, money=1.0, fee=0.0):
    ours, theirs = (solution.payoff - 2 * fee) / money, plain.payoff
    assert solution.converged and not solution.summary["warnings"]
    assert (ours.lower <= theirs.upper).all() and (theirs.lower <= ours.upper).all()
    assert (ours.upper - ours.lower).max() <= 3 * (theirs.upper - theirs.lower).max()
    assert solution.summary["bellman_solves"] <= 2 * plain.summary["bellman_solves"]
    ours, theirs = (each.simulate(steps=4, seed=1).consumption for each in (solution, plain))
    assert ours.values / money == pytest.approx(theirs.values, rel=0.02)


@pytest.mark.parametrize(
    "seed", [0, pytest.param(1, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_units_change_neither_the_contract_nor_the_work(client, plain, seed):
    rng = np.random.default_rng(seed)
    money, factor = 10 ** rng.uniform(-3, 6), 10 ** rng.uniform(-20, 8)
    shift, fee = factor * rng.uniform(-100, 100), money * rng.uniform(-100, 100)
    solution = solve(insurance(money, factor, shift, fee), client=client)
    assert_same(solution, plain, money, fee)
    assert solution.summary["money_at_stake"] == pytest.approx(
        money * plain.summary["money_at_stake"], rel=0.01
    )


@pytest.mark.slow
def test_limits_a_hundred_times_as_wide_take_at_most_twice_the_work(client, plain):
    wide = solve(insurance(limits=(0.002, 300)), client=client)
    assert wide.converged
    assert wide.summary["bellman_solves"] <= 2 * plain.summary["bellman_solves"]
    # The narrow limits bind after rare histories, so the wide ones are worth a little more.
    assert (wide.payoff.upper >= plain.payoff.lower).all()
    assert (wide.payoff.upper <= plain.payoff.lower + 1e-3).all()


def test_the_money_at_stake_is_lifetime_consumption(plain):
    assert plain.summary["money_at_stake"] == pytest.approx(2 * 0.95, rel=0.01)


def test_the_lower_bound_is_finite_at_once_however_steep_utility_is(client):
    model = insurance(limits=(0.01, 50), risk_aversion=8)
    assert np.ptp(economy_of(model).program.utility_range) > 1e12
    history = solve(model, client=client, max_iterations=2).history
    assert np.isfinite(history.lower).all() and (history.lower <= history.upper).all()
    assert (history.upper - history.lower)[-1].max() < 0.1


@pytest.mark.parametrize("factor", [1e-25, 1.0, 1e12])
def test_a_dent_in_utility_is_seen_in_any_units(factor):
    model = contract_model(
        types={"calm": 0.7, "urgent": 1.3},
        transition=CHAIN,
        outcomes={"consumption": (0, 1)},
        utility=lambda consumption, true: factor * true * consumption**2 / (0.1 + consumption**2),
        payoff=lambda consumption: -consumption,
        beta=0.6,
    )
    assert not model.contract().convex
