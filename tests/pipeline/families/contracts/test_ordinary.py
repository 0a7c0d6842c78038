"""Contracts as an economist would first type them, with default settings."""

import numpy as np
import pytest
from scipy.optimize import minimize

from model_specs import HiddenEndowment, cara, contract_model, tauchen
from pipeline import load, solve
from tests.helpers import builtin
from tests.references.event_tree import best_payoff

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def assert_holds(solution, width, known):
    payoff, summary, (least, most) = solution.payoff, solution.summary, np.transpose(known)
    assert solution.converged
    assert (payoff.upper - payoff.lower).max() <= width
    assert (payoff.lower <= most).all() and (payoff.upper >= least).all()
    assert np.isfinite(solution.history.lower).all()
    assert summary["failed_solves"] < 5e-4 * summary["bellman_solves"]


def thomas_worrall(count, beta, promise, limit):
    chances = 0.4 ** np.arange(count)
    return contract_model(
        types={f"y{6 + i}": 6.0 + i for i in range(count)},
        transition=[chances / chances.sum()] * count,
        outcomes={"transfer": (-limit, limit)},
        utility=lambda transfer, true: cara(true + transfer, 0.7),
        payoff=lambda transfer: -transfer,
        beta=beta,
        reservation_utility=promise,
    )


def cara_closed_form(incomes, chances, aversion, beta, promise):
    """Thomas and Worrall (1990): with i.i.d. income, each report scales the promise by a factor.

    So the value is a constant plus log(-promise) / (aversion (1 - beta)), and one small program
    gives the constant. Its unknowns are each report's -utility and factor, for a promise of -1.
    """
    d, slope = len(incomes), 1 / (aversion * (1 - beta))
    hidden = np.exp(-aversion * np.subtract.outer(incomes, incomes))  # (true type, report)

    def cost(x):
        return -chances @ (incomes + np.log(x[:d]) / aversion + beta * slope * np.log(x[d:]))

    def loss_from_lying(x):
        pains = hidden * x[:d] + beta * x[d:]
        return (pains - np.diag(pains)[:, None])[~np.eye(d, dtype=bool)]

    constraints = [
        {"type": "eq", "fun": lambda x: chances @ (x[:d] + beta * x[d:]) - 1},
        {"type": "ineq", "fun": loss_from_lying},
    ]
    start, options = np.repeat([1 - beta, 1.0], d), {"ftol": 1e-14, "maxiter": 500}
    best = minimize(
        cost, start, bounds=[(1e-6, 10)] * 2 * d, constraints=constraints, options=options
    )
    return -best.fun / (1 - beta) + slope * np.log(-promise)


@pytest.mark.parametrize(
    ("count", "beta", "promise"),
    [(3, 0.6, -0.025), pytest.param(5, 0.8, -0.056, marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_thomas_worrall_matches_its_closed_form(client, count, beta, promise):
    model = thomas_worrall(count, beta, promise, limit=40)
    truth = cara_closed_form(
        6.0 + np.arange(count), np.array(model.transition[0]), 0.7, beta, promise
    )
    solution = solve(model, client=client)
    assert_holds(solution, 1e-3, [(truth - 1e-7, truth + 1e-7)] * count)
    assert solution.history.unclipped_estimate[-1].values == pytest.approx(truth, abs=3e-4)


@pytest.mark.slow
def test_types_with_the_same_future_share_a_value_function(client, tmp_path):
    rows = [[0.6, 0.3, 0.1], [0.1, 0.3, 0.6], [0.6, 0.3, 0.1]]
    model = builtin("fernandes-phelan-3", transition=rows, horizon=4)
    solve(model, tmp_path / "run.zarr", client)
    solution = load(tmp_path / "run.zarr")
    truth = [best_payoff(model, kind, 4, pool_afterwards=False) for kind in range(3)]
    assert_holds(solution, 1e-3, [(value - 1e-6, value + 1e-6) for value in truth])
    first, other, same = solution._economy.nodes.previous[solution._economy.node_after[1]]
    assert first == same != other


def two_incomes(endowments, risk_aversion, consumption, beta, reservation):
    return HiddenEndowment(
        types=["L", "H"],
        endowments=endowments,
        transition=[[0.9, 0.1], [0.1, 0.9]],
        risk_aversion=risk_aversion,
        consumption=consumption,
        beta=beta,
        reservation_utility=reservation,
    )


def forty_years():
    log_skill, chain = tauchen(3, 0.9, 0.1, 2)
    return contract_model(
        types={f"s{i}": float(np.exp(x)) for i, x in enumerate(log_skill)},
        transition=chain,
        outcomes={"consumption": (0.1, 4), "output": (0, 4)},
        utility=lambda consumption, output, true: np.log(consumption) - (output / true) ** 3 / 3,
        payoff=lambda consumption, output: output - consumption,
        beta=0.95,
        horizon=40,
        reservation_utility=-6.0,
    )


# The model, the widest bounds that count, and the bounds that commit 3978731 found.
CASES = {
    "dollars": (
        lambda: two_incomes([35e3, 65e3], 2, [5e3, 150e3], 0.95, -21 / 50e3),
        150,
        [(-15496, -15453), (84394, 84433)],
    ),
    "crra-5": (
        lambda: two_incomes([0.7, 1.3], 5, [0.05, 5], 0.9, -3.5),
        0.005,
        [(-np.inf, 1.21369), (-np.inf, 2.92941)],
    ),
    "hidden-skills": (
        lambda: builtin("hidden-skills"),
        0.003,
        [(2.9037, 2.90532), (3.44888, 3.45065)],
    ),
    "forty-years": (forty_years, 0.1, [(-3.799, 4.108), (0.489, 5.589), (7.254, 9.699)]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_case(client, name):
    model, width, known = CASES[name]
    assert_holds(solve(model(), client=client), width, known)
