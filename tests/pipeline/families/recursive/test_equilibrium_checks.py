"""Equilibria in natural units with default settings are right, or say why they are not."""

import numpy as np
import pytest

from dyninc import RunError, equilibrium, resume, solve
from tests.helpers import numbers
from tests.references.endogenous_grids import consumption_by_assets
from tests.references.equilibria import irreversible, irreversible_solution

CHAIN, INCOMES, BETA, RETURN = [[0.8, 0.2], [0.1, 0.9]], np.array([0.4, 1.2]), 0.94, 1.02


def saver(unit=1.0, aversion=2, box=(0, 8), **changes):
    """The Euler equation in marginal utilities, and no guess."""
    limits = unit * np.array(box)
    model = {
        "states": {"assets": limits},
        "unknowns": {"savings": limits},
        "definitions": {"c": lambda assets, shock, savings: RETURN * assets + shock - savings},
        "motion": lambda savings: savings,
        "expectations": {"marginal": lambda c: c**-aversion},
        "conditions": lambda c, marginal: c**-aversion - BETA * RETURN * marginal,
        "shocks": dict(zip(("low", "high"), unit * INCOMES, strict=True)),
        "transition": CHAIN,
    }
    return equilibrium(**model | changes)


def missed(solution, unit=1.0, aversion=2, top=8):
    assets = unit * top * np.linspace(0, 1, 20_001) ** 2
    right = consumption_by_assets(assets, unit * INCOMES, CHAIN, BETA, RETURN, aversion)
    ours = [solution.policy(assets[::50, None], shock).c for shock in range(2)]
    return np.abs(ours / right[:, ::50] - 1).max()


def pricing(conditions, limits=(-5, 5), motion=lambda x: 0.25 + x / 2):
    return equilibrium(
        states={"x": (0, 1)},
        unknowns={"price": limits},
        motion=motion,
        expectations={"later": lambda price: price},
        conditions=conditions,
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("unit", "aversion", "top"), [(1, 2, 8), (50_000, 5, 20)])
def test_a_borrowing_limit_in_any_units(client, unit, aversion, top):
    solution = solve(saver(unit, aversion, (0, top)), client=client)
    assert solution.converged and solution.summary["approximator"] == "linear"
    assert missed(solution, unit, aversion, top) < 5e-6
    assert "lower limit 0 of `assets`" in solution.summary["notes"][-1]


@pytest.mark.slow
def test_irreversible_investment_with_two_states(client):
    with pytest.warns(RuntimeWarning, match="error reaches .* `multiplier` at k = "):
        solution = solve(irreversible(), client=client)
    states, right = irreversible_solution()
    ours = solution.policy(states)
    errors = np.abs(ours.c.values / right - 1)
    assert solution.converged and errors.max() < 2.5e-3 and errors.mean() < 1e-3
    assert 0.1 < (ours.multiplier > 0).mean() < 0.3 and ours.investment.min() > -1e-9


@pytest.mark.slow
def test_limits_far_too_wide_lead_to_no_false_solution(client):
    """In their middle consumption is negative, where its square still satisfies the equation."""
    solution = solve(saver(unknowns={"savings": (0, 1e6)}), client=client, residual_tolerance=1e-4)
    assert solution.converged and missed(solution) < 3e-4


@pytest.mark.parametrize("scale", [1e-18, 1e18])
@pytest.mark.slow
def test_the_scale_of_a_condition_does_not_matter(client, scale):
    model = pricing(lambda price, x, later: scale * (price - x**2 - 0.3 * later))
    coarse = solve(model, client=client, approximator="linear", initial_points=3, max_points=3)
    assert not coarse.converged
    assert 0.01 < float(coarse.errors([0.25]).relative[0]) < 10
    solution = solve(model, client=client, approximator="chebyshev", initial_points=5)
    assert solution.converged
    price = solution.policy([0.5]).price  # of the state that never moves
    assert float(price) == pytest.approx(0.25 / 0.7, rel=1e-7)


@pytest.mark.slow
def test_a_tolerance_that_is_set_is_met_or_the_run_says_where_not(client, tmp_path):
    settings = {"approximator": "linear", "residual_tolerance": 1e-4, "max_points": 60}
    short = solve(saver(), tmp_path / "run.zarr", client, **settings)
    reason = short.summary["reason"]
    assert not short.converged and "max_points above 60" in reason
    assert "condition for `savings` at assets = " in reason and "shock '" in reason
    solution = resume(short.store, client, max_points=2000)
    errors = solution.errors(np.linspace(0, 8, 5001)[:, None], "low").relative
    assert solution.converged and errors.max() < 2e-4 and missed(solution) < 3e-4


@pytest.mark.slow
def test_a_tight_tolerance_outlasts_a_loose_one_on_the_change(client):
    model = pricing(lambda price, x, later: price - 1 - x - 0.3 * later)
    settings = {"approximator": "linear", "error_tolerance": 1e-2, "residual_tolerance": 1e-9}
    solution = solve(model, client=client, **settings)
    assert solution.converged
    assert float(solution.policy([0.5]).price) == pytest.approx(1.5 / 0.7, rel=1e-9)


@pytest.mark.slow
def test_a_cycle_ends_the_run(client):
    model = pricing(lambda price, later: price + later - 1)
    summary = solve(model, client=client, approximator="linear").summary
    assert summary["status"] == "stopped" and summary["iteration"] < 100
    assert "to and fro" in summary["reason"]


@pytest.mark.slow
def test_a_binding_box_is_named_and_a_resume_crosses_the_change_of_approximator(client, tmp_path):
    model = saver(box=(0, 1), solver={"residual_tolerance": 1e-3})
    with pytest.warns(RuntimeWarning, match="reach the upper limit 1 of `assets`"):
        whole = solve(model, tmp_path / "whole.zarr", client)
        last_gp = int((whole.history.approximator == 0).sum())
        begun = solve(model, tmp_path / "parts.zarr", client, max_iterations=last_gp)
        resume(begun.store, client)
    assert begun.summary["approximator"] == "gp" and whole.summary["approximator"] == "linear"
    assert numbers(begun.store) == numbers(whole.store)


def test_paths_that_leave_the_box_are_named(client):
    model = pricing(lambda price, later: price - 1 - 0.1 * later, motion=lambda x: x - 0.1)
    with pytest.warns(RuntimeWarning, match="pass the lower limit 0 of `x`"):
        solve(model, client=client, approximator="linear")


def test_a_reversed_sign_is_named(client):
    model = pricing(lambda price, later: 3 - price + 0.1 * later, limits=(0, 1))
    with pytest.warns(RuntimeWarning, match="`price` is held at a limit .* reversed"):
        solve(model, client=client, approximator="linear")


@pytest.mark.slow
def test_a_failed_solve_is_told_in_the_models_words(client):
    """Debt beyond 20 cannot be served out of the low income."""
    with pytest.raises(RunError, match=r"`savings` at assets = -30, shock 'low' .* negative"):
        solve(saver(box=(-30, 8)), client=client)
