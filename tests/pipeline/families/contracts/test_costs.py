"""The cost of private information, against closed forms and whole event trees."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

import dyninc
from model_specs import InputError, contract_model
from tasks.contracts.form.lowering import lower
from tasks.contracts.model.scaled import scaled_model
from tasks.contracts.results.comparison import Comparison
from tests.helpers import baseline
from tests.pipeline.families.contracts.test_life_cycles import (
    BETA,
    ECONOMIES,
    LIES,
    LIMITS,
    STICKY,
    insurance,
    mirrlees,
)
from tests.references import event_tree, life_cycle

INCOME = STICKY @ np.linalg.solve(np.eye(2) - 0.9 * np.array(STICKY), [0.1, 0.35])


def first_best(model, consumption=None):
    """It needs no solution."""
    scaled = scaled_model(model.contract())
    comparison = Comparison(lower(scaled), scaled, model.statement, consumption)
    return comparison.against_first_best(np.zeros((3, len(model.types))), rounds=10)


def assert_brackets(table, truth, width, slack=1e-7):
    estimate, lower, upper = np.asarray(table)
    assert (lower - slack <= truth).all() and (truth <= upper + slack).all()
    assert (lower <= estimate).all() and (estimate <= upper).all()
    assert (upper - lower).max() <= width


@pytest.mark.parametrize(("price", "highest"), [(1, 1), (1e6, 1e9), (1e-5, 1e4)])
def test_first_best_consumption_is_constant_in_any_units(price, highest):
    model = insurance(
        outcomes={"c": (0, highest)},
        payoff=lambda c, report: price * (report - c),
        lies="none",
        reservation_utility=4.5,
    )
    found = first_best(model, "c")
    assert_brackets(found["first_best"] / price, INCOME - 0.45**2 / 0.1, 1e-6, 1e-10)
    np.testing.assert_allclose(found["first_best_consumption"] / price, 2.025, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("discount", [0.85, 0.91, 0.95])
def test_first_best_consumption_drifts_if_patience_differs(discount):
    times = np.arange(1500)

    def path(log_start):
        return np.exp(np.clip(log_start + times * np.log(0.9 / discount), *np.log([0.01, 5])))

    start = brentq(lambda x: 0.9**times @ np.log(path(x)) + 12, -9, 9, xtol=1e-14)
    model = insurance(
        outcomes={"c": (0.01, 5)},
        utility=lambda c: np.log(c),
        payoff=lambda c: -c,
        principal_discount=discount,
        reservation_utility=-12,
    )
    assert_brackets(first_best(model)["first_best"], -(discount**times) @ path(start), 2e-4)


@pytest.mark.slow
def test_first_best_with_one_sided_commitment_is_kocherlakotas():
    chances = 0.66 ** np.arange(10)
    model = dyninc.HiddenEndowment(
        types=list("abcdefghij"),
        endowments=np.arange(6.0, 16),
        transition=[chances / chances.sum()] * 10,
        utility="cara",
        risk_aversion=0.8,
        consumption=(0, 20),
        beta=0.92,
        outside_option="autarky",
    )
    assert_brackets(first_best(model)["first_best"], 10.889106, 1e-5, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ECONOMIES)
def test_first_best_of_a_short_life_matches_its_event_tree(name):
    levels, profile, chains, options = ECONOMIES[name]
    terms = LIES["none"], options.get("reservation_utility"), options.get("outside_option")
    truth = [
        life_cycle.best_payoff(np.outer(profile, levels), chains, kind, BETA, LIMITS, *terms)
        for kind in range(2)
    ]
    assert_brackets(first_best(mirrlees(*ECONOMIES[name]))["first_best"], truth, 1e-6, 1e-6)


def test_first_best_with_linear_utility_and_outcomes_that_interact():
    model = insurance(
        outcomes={"a": (0, 3), "b": (0, 3), "z": (0, 0.2)},
        utility=lambda a, b, z: a + 1.05 * b + z,
        payoff=lambda a, b, z: -((a + b) ** 2) - 0.1 * (a**2 + b**2) - 2.4 * z,
        reservation_utility=12.9,
    )
    x = cp.Variable(3, nonneg=True)
    payoff = -cp.square(x[0] + x[1]) - 0.1 * cp.sum_squares(x[:2]) - 2.4 * x[2]
    limits = [x <= [3, 3, 0.2], x @ np.array([1, 1.05, 1]) >= 1.29]
    truth = 10 * cp.Problem(cp.Maximize(payoff), limits).solve(solver=cp.CLARABEL)
    assert 0.01 < x.value[2] < 0.19  # so the weight is at the kink
    assert_brackets(first_best(model)["first_best"], truth, 1e-5, 1e-6)


@pytest.mark.slow
def test_thomas_worrall_has_the_cost_of_one_static_program(tmp_path, client):
    """With CARA utility the payoff is linear in the certainty equivalent of the promise."""
    model = dyninc.load_model("thomas-worrall")
    chances, held = np.array(model.mixture.densities[0]), np.array(model.endowments)
    beta, aversion = model.beta, model.risk_aversion
    # Disutilities now, and for each later period, as shares of the promised one.
    now, later = cp.Variable(5), cp.Variable(5)
    truthful = (1 - beta) * now + beta * later
    limits = [chances @ truthful == 1] + [
        truthful[i]
        <= (1 - beta) * np.exp(-aversion * (held[i] - held[r])) * now[r] + beta * later[r]
        for i, r in np.ndindex(5, 5)
    ]
    extra = -chances @ (cp.log(now) + beta / (1 - beta) * cp.log(later)) / aversion / (1 - beta)
    cost = cp.Problem(cp.Minimize(extra), limits).solve(solver=cp.CLARABEL)
    autarky = -chances @ np.exp(-aversion * held) / (1 - beta)
    income = chances @ held / (1 - beta)
    owed, left = -np.log(-(1 - beta) * np.array([-0.056, autarky])) / aversion / (1 - beta)

    dyninc.solve(model, tmp_path / "run.zarr", client, progress=False)
    table = dyninc.load(tmp_path / "run.zarr").cost_of_private_information()
    assert_brackets(table.first_best, income - owed, 1e-6)
    assert_brackets(table.cost, cost, 2e-3, 1e-5)
    assert_brackets(table.cost_share, cost / owed, 1e-4, 1e-6)
    assert_brackets(table.gain, income - left - cost, 3e-3, 1e-5)
    assert_brackets(table.gain_share, (income - left - cost) / income, 1e-4, 1e-6)
    np.testing.assert_allclose(table.autarky_utility, autarky, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("reservation", [-4.0, -0.5])
def test_the_gain_of_a_short_life_matches_its_event_tree(client, reservation):
    """The run's own paths are far from autarky's utility, on either side."""
    levels, profile, chains = [1, 1.5], [0.8, 1.2, 1, 0.7], ECONOMIES["chains"][2][::-1]
    chains = [STICKY, *chains[1:]]
    model = mirrlees(levels, profile, chains, {"reservation_utility": reservation})
    solution = dyninc.solve(model, client=client, progress=False)
    table = solution.cost_of_private_information(tolerance=2e-4, max_rounds=30)
    skills, utility, income = np.outer(profile, levels), np.zeros(2), np.zeros(2)
    for period in (3, 2, 1, 0):  # alone, he produces and consumes skill / sqrt(2)
        made = skills[period] / np.sqrt(2)
        utility = chains[period] @ (np.log(made) - 0.5 + BETA * utility)
        income = chains[period] @ (made + BETA * income)

    def best(lies, owed):
        terms = BETA, LIMITS, LIES[lies]
        return np.array(
            [life_cycle.best_payoff(skills, chains, k, *terms, owed[k]) for k in (0, 1)]
        )

    np.testing.assert_allclose(table.autarky_utility, utility, rtol=1e-7)
    assert_brackets(table.gain, best("all", utility), 3e-3, 1e-6)
    np.testing.assert_allclose(table.gain_share, table.gain / income, rtol=1e-6)
    assert_brackets(
        table.cost, best("none", [reservation] * 2) - best("all", [reservation] * 2), 3e-3
    )
    with pytest.raises(InputError, match="without `at`"):
        solution.at(1).cost_of_private_information()


@pytest.mark.slow
def test_without_a_reservation_utility_the_first_best_takes_all_income(client):
    model = baseline(horizon=3)
    table = dyninc.solve(model, client=client, progress=False).cost_of_private_information()
    chain = np.array(model.transition)
    income = sum(0.9**t * np.linalg.matrix_power(chain, t + 1) for t in range(3)) @ [0.1, 0.35]
    second = [event_tree.best_payoff(model, kind, 3, pool_afterwards=False) for kind in (0, 1)]
    assert_brackets(table.cost, income - second, 1e-3, 1e-6)
    assert table.cost_share.isnull().all() and table.gain_share.notnull().all()


@pytest.mark.slow
@pytest.mark.parametrize("more", [0, 0.2])
def test_the_gain_keeps_the_outside_option(client, more):
    """With autarky as that, the best contract gives just it. With more, none gives so little."""
    alone = np.linalg.solve(np.eye(2) - 0.9 * np.array(STICKY), np.sqrt([0.1, 0.35]))
    model = insurance(lies="none", outside_option=alone + more)
    table = dyninc.solve(model, client=client, progress=False).cost_of_private_information()
    assert_brackets(table.payoff, table.first_best[0].values, 1e-3)
    if more:
        assert table.gain.isnull().all()
    else:
        assert_brackets(table.gain, table.first_best[0].values, 3e-3)


@pytest.mark.slow
def test_a_retired_agent_has_no_autarky(client):
    solution = dyninc.solve(mirrlees(*ECONOMIES["retirement"]), client=client, progress=False)
    table = solution.cost_of_private_information()
    assert table.gain.isnull().all() and (table.cost_share > 0).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_model_that_is_not_convex_has_bounds_on_its_first_best(client):
    model = contract_model(
        types={"L": 1.1, "H": 1.35},
        transition=STICKY,
        outcomes={"tax": (-1, 0.4)},
        definitions={"eaten": lambda tax, true: true - tax},
        utility=lambda eaten: np.log(eaten) + np.sqrt(eaten),
        payoff=lambda tax: tax,
        beta=0.9,
        horizon=1,
        reservation_utility=np.log(1.4) + np.sqrt(1.4),
    )
    solution = dyninc.solve(model, client=client, max_iterations=3, progress=False)
    table = solution.cost_of_private_information("eaten")
    income = np.dot(STICKY, [1.1, 1.35])
    np.testing.assert_allclose(table.first_best, [income - 1.4] * 3, atol=1e-6)
    np.testing.assert_allclose(table.first_best_consumption, 1.4, rtol=1e-6)
    np.testing.assert_allclose(table.autarky_consumption, income, rtol=1e-6)
    assert table.notnull().to_array().all()
    assert solution.cost_of_private_information().cost_share.isnull().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords", [{"consumption": "consumtion"}, {"tolerance": -1}, {"max_rounds": 0.5}]
)
def test_bad_input_names_the_field(solution, keywords):
    with pytest.raises(InputError, match=f"^{next(iter(keywords))}: "):
        solution.cost_of_private_information(**keywords)
