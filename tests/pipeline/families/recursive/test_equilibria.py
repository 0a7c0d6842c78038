"""Time iteration and self-justified equilibria, each against another way to the same answer."""

import numpy as np
import pytest

from model_specs import equilibrium
from pipeline import resume, solve
from tests.helpers import builtin, example, numbers


@pytest.mark.parametrize("approximator", ["gp", "chebyshev"])
@pytest.mark.slow
def test_time_iteration_agrees_with_value_iteration(client, approximator):
    model = builtin("ramsey", beta=0.9, delta=0.5)
    ours = solve(model, client=client, method="time-iteration", approximator=approximator)
    capital = model.steady_state(1) * np.linspace(0.5, 2, 101)[:, None]
    theirs = solve(model, client=client).policy(capital, 1).consumption.values
    assert ours.converged
    assert ours.policy(capital, 1).consumption.values == pytest.approx(theirs, rel=1e-5)
    assert np.abs(ours.errors(capital, 1).residual).max() < 1e-6


@pytest.mark.slow
def test_a_borrowing_limit_matches_endogenous_grid_points(client, tmp_path):
    solution = solve(example("borrowing_limit"), tmp_path / "run.zarr", client)
    savings, income = np.linspace(0, 3, 4000), np.array([[0.5], [1.5]])
    consumption = 1.03 * savings + income
    for _ in range(200):
        today = (0.9 * 1.03 * np.array([[0.7, 0.3], [0.3, 0.7]]) @ consumption**-2) ** -0.5
        assets = (today + savings - income) / 1.03
        consumption = 1.03 * savings + income - [np.interp(savings, a, savings) for a in assets]
    chosen = solution.policy(savings[::40, None], "poor")
    assert chosen.consumption.values == pytest.approx(consumption[0, ::40], rel=2e-4)
    assert chosen.savings[0] == 0 < chosen.savings[-1]

    solve(example("borrowing_limit"), tmp_path / "again.zarr", client, max_iterations=15)
    resume(tmp_path / "again.zarr", client)
    assert numbers(tmp_path / "again.zarr") == numbers(solution.store)
    assert len(solution.figures()) == 5


def best_split(first, second):
    """The frontier of the sum of two concave ones, each (promises, values): merge their slopes."""
    steps = np.hstack([np.diff(first), np.diff(second)])
    steps = steps[:, np.argsort(-steps[1] / np.maximum(steps[0], 1e-300))]
    return np.cumsum(np.column_stack([first[:, 0] + second[:, 0], steps]), axis=1)


def promised_utility_frontiers(model):
    """The principal's value as a function of the utility promised, by shock. Shocks are i.i.d."""
    now = np.linspace(np.log(model.epsilon), np.log(1 - model.epsilon), 20_000)
    period = np.array([now, np.log(1 - np.exp(now))])
    frontiers = [period[:, now >= np.log(outside)] / (1 - model.beta) for outside in model.outside]
    for _ in range(60):
        whole = best_split(period, model.beta * best_split(*(f / 2 for f in frontiers)))
        grids = [
            np.linspace(max(np.log(o) / (1 - model.beta), whole[0, 0]), whole[0, -1], 20_000)
            for o in model.outside
        ]
        frontiers = [np.array([grid, np.interp(grid, *whole)]) for grid in grids]
    return frontiers


@pytest.mark.slow
def test_the_saddle_point_matches_promised_utility(client):
    model = builtin("limited-commitment")
    solution, weights = solve(model, client=client), np.linspace(0.05, 3.5, 40)[:, None]
    assert solution.converged
    for shock, frontier in enumerate(promised_utility_frontiers(model)):
        ours = solution.policy(weights, shock)
        assert ours.principal.values == pytest.approx(np.interp(ours.agent, *frontier), abs=1e-4)
        saddle = (frontier[1] + weights * frontier[0]).max(axis=1)
        assert ours.saddle_value.values == pytest.approx(saddle, abs=1e-4)
    assert solution.policy([1.0], "h").multiplier == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
def test_three_generations_forecast_as_under_rational_expectations(client):
    """With one type, an agent's own holding tells him the other's, so he knows the whole state."""
    household = {"risk_aversion": 2.0, "endowment_factors": [0.9, 1.1]}
    calibration = {
        "ages": 3,
        "beta": 0.8,
        "dividends": [0.2, 0.3],
        "supply": 1.0,
        "transition": [[0.7, 0.3], [0.3, 0.7]],
    }
    model = builtin(
        "olg",
        wage=1.0,
        wage_growth=0.0,
        retirement_age=3,
        pension=0.2,
        households=[household],
        **calibration,
    )
    ours = solve(model, client=client, periods=60, error_tolerance=0.1)

    def consumption(held, bought, price, shock):
        wealth = np.array([0, held, 1 - held]) * (price + shock[1])
        return shock[0] * np.array([1, 1, 0.2]) + wealth - np.array([bought, 1 - bought, 0]) * price

    rational = equilibrium(
        states={"held": (0.02, 0.6)},
        unknowns={"bought": (0.02, 0.6), "price": (0.1, 5)},
        definitions={"consumption": consumption},
        motion=lambda bought: bought,
        expectations={
            "worth": lambda consumption, price, shock: (price + shock[1]) * consumption[1:] ** -2
        },
        conditions=lambda consumption, price, worth: (
            1 - consumption[:2] * (0.8 * worth / price) ** 0.5
        ),
        guess=lambda: [0.3, 0.5],
        shocks=[[0.9, 0.2], [1.1, 0.3]],
        transition=model.transition,
    )
    theirs, path = (
        solve(rational, client=client, approximator="chebyshev", initial_points=20),
        ours.simulate(steps=60),
    )
    assert ours.converged and theirs.converged
    for step in range(20, 60):
        chosen = theirs.policy([path.holdings.values[step - 1, 0]], path.shock.values[step])
        assert float(path.price[step]) == pytest.approx(float(chosen.price), rel=1e-3)
        assert float(path.holdings[step, 0]) == pytest.approx(float(chosen.bought), rel=1e-3)


@pytest.mark.slow
def test_markets_clear_agents_optimize_and_subspaces_help(client, tmp_path):
    model = builtin("olg", ages=8, retirement_age=7, beta=0.85, supply=1.0, dividends=[0.4, 0.6])
    simple = solve(
        model,
        tmp_path / "run.zarr",
        client,
        periods=50,
        active_subspaces=False,
        error_tolerance=0.1,
    )
    before = simple.forecast_errors(steps=50)
    solution = resume(
        tmp_path / "run.zarr",
        client,
        active_subspaces=True,
        poor_forecast=float(before.mean_squared.max()) / 100,
    )
    after = solution.forecast_errors(steps=50)
    assert solution.converged and after.mean_squared.max() < before.mean_squared.max() / 3

    path = solution.simulate(steps=40)
    shocks, holdings = path.shock.values.astype(int), path.holdings.values
    claims, trees = holdings[:, :14].reshape(40, 7, 2), holdings[:, 14:]
    assert np.abs(claims.sum(axis=1) + trees.sum(axis=1, keepdims=True) - 1).max() < 1e-8
    resources = model.endowments().sum(axis=(1, 2))[shocks] + np.array([0.4, 0.6])[shocks]
    assert np.abs(path.consumption.sum("agent") - resources).max() < 1e-8
    consumption = path.consumption.values.reshape(40, 3, 8)[:, 1:, :-1].reshape(40, -1)
    excess = (
        path.price.values[:, None] * consumption**-1.5 / (0.85 * path.forecast.values[:, 14:]) - 1
    )
    assert holdings.min() >= 0 and excess.min() > -1e-8 and np.abs(excess[trees > 0]).max() < 1e-8
    assert len(solution.figures()) == 3
