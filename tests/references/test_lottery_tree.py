"""The tree of lotteries is the truth of other tests, so it has checks of its own."""

import numpy as np
import pytest

from tests.references import lottery_economies, new_incentives
from tests.references.incentive_cases import CASES
from tests.references.lottery_economies import random_model
from tests.references.lottery_tree import best_payoffs

WITH_A_HORIZON = [name for name, case in CASES.items() if "horizon" in case.model]
MANAGER, LEISURE, OVERSTATED_INCOME, ADVISER = (
    CASES[name].model for name in ("talent-and-effort", "leisure", "both-ways", "delegation")
)


def assert_brackets(result, truth):
    assert np.all(result.payoff <= truth + 1e-8)
    assert np.all(truth <= result.payoff + result.error + 1e-8)


@pytest.mark.parametrize("name", WITH_A_HORIZON)
def test_known_payoffs(name):
    known, error, _, model = CASES[name]
    result = best_payoffs(model)
    assert np.all(result.payoff + result.error >= np.array(known) - 1e-6)
    assert np.all(result.payoff <= np.array(known) + error)
    assert result.error.max() < 5e-6


def test_indivisible_labour_is_a_lottery():
    """Rogerson (1988): consumption is the wage over the cost of work, and employment adjusts."""
    wage, cost, utility = 60_000, 1.5, 9.7
    model = {
        "choices": {"work": [0, 1]},
        "outcomes": {"c": (5000, 200_000)},
        "utility": lambda c, work: np.log(c) - cost * work,
        "payoff": lambda c, work: wage * work - c,
        "beta": 1.0,
        "horizon": 2,
        "reservation_utility": 2 * utility,
    }
    employment = (np.log(wage / cost) - utility) / cost
    result = best_payoffs(model)
    assert 0 < employment < 1
    assert result.payoff == pytest.approx(2 * (wage * employment - wage / cost), abs=0.02)


def test_hidden_effort_costs_the_variance_of_utility():
    model = MANAGER | {"types": [0.3], "transition": [[1]], "horizon": 1}
    model["reservation_utility"] = 2.5
    # Pay is utility squared over 4. Utility has mean 3, and is 0.5 / 0.3 higher after a profit.
    first_best = 0.6 * 4 - 3**2 / 4
    assert_brackets(best_payoffs(model, observed=True), first_best)
    assert_brackets(best_payoffs(model), first_best - 0.6 * 0.4 * (0.5 / 0.3) ** 2 / 4)


def test_error_holds_when_stopped_early():
    rough = best_payoffs(LEISURE, rounds=4)
    assert rough.error.min() > 1e-4
    assert_brackets(rough, best_payoffs(LEISURE).payoff)


def test_a_lie_that_can_be_made_impossible_costs_nothing():
    model = OVERSTATED_INCOME | {"horizon": 1, "reservation_utility": np.log(40)}
    model |= {"outcomes": {"consumption": (5, 90)}, "lies": lambda true, report: report > true}
    model["utility"] = lambda consumption, true, report: (
        np.log(consumption + true - report) + report - true
    )
    first_best = np.array(model["transition"]) @ np.c_[[30, 40, 50]] - 40
    result = best_payoffs(model)
    assert result.payoff == pytest.approx(first_best, abs=1e-3)
    assert np.all(first_best <= result.payoff + 1.01 * result.error)


def test_starts_without_a_contract():
    assert np.all(best_payoffs(ADVISER | {"reservation_utility": 0.01}).payoff == -np.inf)
    leaves = best_payoffs(ADVISER | {"principal_option": lambda period: -9 if period else -0.07})
    assert np.isfinite(leaves.payoff).ravel().tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("job_offers", {"horizon": 4}),
        ("prevention", {"horizon": 4}),
        ("wage_contract", {"horizon": 4, "severance": 3.0}),
        ("lending", {"horizon": 3}),
    ],
)
def test_the_recursions_agree_with_the_tree(name, arguments):
    answer = getattr(new_incentives, f"{name}_answer")(**arguments)
    tree = best_payoffs(getattr(new_incentives, name)(**arguments))
    assert answer.error < 0.01
    assert tree.payoff == pytest.approx(answer.payoff, abs=answer.error + tree.error.max())


def test_the_first_seeds_have_every_feature():
    assert set().union(*map(lottery_economies.features, range(24))) == lottery_economies.FEATURES


@pytest.mark.parametrize("seed", [7, 11])
def test_hiding_costs_the_principal(seed):
    hidden, observed = (best_payoffs(random_model(seed), observed=o) for o in (False, True))
    assert np.all(np.isfinite(hidden.payoff))
    assert np.all(hidden.payoff <= observed.payoff + observed.error)
