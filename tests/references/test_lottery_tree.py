"""The tree of lotteries is the truth of other tests, so it has checks of its own."""

import numpy as np
import pytest

from tests.references import lottery_economies, new_incentives
from tests.references.lottery_economies import random_model
from tests.references.lottery_tree import best_payoffs

WORKER = {
    "types": {"low": 1.0, "high": 1.5},
    "transition": [[0.9, 0.1], [0.1, 0.9]],
    "outcomes": {"c": (0.2, 3), "y": (0, 3)},
    "payoff": lambda c, y: y - c,
    "beta": 0.9,
    "horizon": 3,
    "reservation_utility": -0.5,
}
INDIVISIBLE_WORK = WORKER | {
    "types": {"ill": 1.6, "well": 0.4},
    "transition": [[0.7, 0.3], [0.15, 0.85]],
    "choices": {"work": [0, 1]},
    "outcomes": {"c": (0.1, 3)},
    "utility": lambda c, work, true: np.log(c) - true * work,
    "payoff": lambda c, work: work - c,
    "horizon": 4,
    "reservation_utility": -2.5,
}
LEISURE = WORKER | {
    "types": {"low": 1.0, "high": 1.6},
    "transition": [[0.85, 0.15], [0.15, 0.85]],
    "outcomes": {"c": (0.1, 1.5), "y": (0, 0.95)},
    "utility": lambda c, y, true: -0.5 * c**-0.8 * (1 - y / true) ** -1.2,
    "horizon": 4,
    "reservation_utility": -5.5,
}
OVERSTATED_INCOME = {
    "types": [30.0, 40.0, 50.0],
    "transition": [[0.2, 0.2, 0.6], [0.3, 0.4, 0.3], [0.6, 0.2, 0.2]],
    "outcomes": {"c": (22, 90)},
    "utility": lambda c, true, report: np.log(c + true - report),
    "payoff": lambda c, report: report - c,
    "beta": 0.9,
    "horizon": 4,
    "reservation_utility": 12.6,
}
BUSINESS_CYCLE = WORKER | {
    "public": {"bust": 0.8, "boom": 1.1},
    "public_transition": [[0.6, 0.4], [0.2, 0.8]],
    "utility": lambda c, y, true, public: np.log(c) - (y / true / public) ** 3 / 3,
}
MANAGER = {
    "types": [0.2, 0.45],
    "transition": [[0.8, 0.2], [0.2, 0.8]],
    "actions": [0, 1],
    "signals": [0.0, 4.0],
    "signal_chances": lambda true, action: [1 - true - true * action, true + true * action],
    "outcomes": {"pay": (0, 6)},
    "utility": lambda pay, action: 2 * np.sqrt(pay) - action / 2,
    "payoff": lambda pay, signal: signal - pay,
    "beta": 0.9,
    "horizon": 3,
    "reservation_utility": 4.0,
}
ADVISER = {
    "types": [-1.0, 0.0, 1.0],
    "transition": [[0.6, 0.3, 0.1], [0.25, 0.5, 0.25], [0.1, 0.3, 0.6]],
    "outcomes": {"x": (-3, 3)},
    "utility": lambda x, true: -((x - true - 0.7) ** 2),
    "payoff": lambda x, report: -((x - report) ** 2),
    "beta": 0.9,
    "horizon": 2,
}
# Each payoff is that of a real contract, found by another program. The last number is its error.
KNOWN = {
    "indivisible work": (INDIVISIBLE_WORK, [[-0.404089], [0.354845]], 1e-5),
    "leisure": (LEISURE, [[-0.140440], [0.245695]], 5e-5),
    "overstated income": (OVERSTATED_INCOME, [[5.354296], [2.464129], [-0.440126]], 2e-5),
    "business cycle": (BUSINESS_CYCLE, [[-0.493926, -0.045194], [0.278384, 0.948466]], 5e-5),
    "manager": (MANAGER, [[2.832201], [5.216999]], 1e-5),
    "adviser": (ADVISER, [[-0.065639], [-0.072935], [-0.064412]], 1e-5),
}


def assert_brackets(result, truth):
    assert np.all(result.payoff <= truth + 1e-8)
    assert np.all(truth <= result.payoff + result.error + 1e-8)


@pytest.mark.parametrize("name", KNOWN)
def test_known_payoffs(name):
    model, known, error = KNOWN[name]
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
    model |= {"outcomes": {"c": (5, 90)}, "lies": lambda true, report: report > true}
    model["utility"] = lambda c, true, report: np.log(c + true - report) + report - true
    first_best = np.array(model["transition"]) @ np.c_[model["types"]] - 40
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
