"""Equilibria on sparse grids and on simplices, against closed forms and endogenous grid points."""

import numpy as np
import pytest

from dyninc import InputError, equilibrium, load, resume, solve
from tests.helpers import numbers
from tests.pipeline.families.recursive.test_equilibrium_checks import missed, pricing, saver
from tests.references.equilibria import (
    irreversible,
    irreversible_solution,
    sectors,
    sectors_solution,
)


@pytest.mark.slow
@pytest.mark.parametrize("approximator", ["smolyak", "sparse-grid"])
def test_four_states_are_refined_to_the_closed_form(client, approximator):
    model = sectors(4)
    solution = solve(model, client=client, approximator=approximator, residual_tolerance=1e-5)
    states, right = sectors_solution(model)
    assert solution.converged and solution.summary["approximator"] == approximator
    assert solution.history.points[-1] > solution.history.points[0]
    np.testing.assert_allclose(solution.policy(states).c, right, rtol=1e-5)
    assert solution.errors(states).relative.max() < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("approximator", ["sparse-grid", "simplicial"])
def test_a_borrowing_limit_in_dollars(client, approximator):
    settings = {"approximator": approximator, "residual_tolerance": 1e-4, "error_tolerance": 1e-6}
    solution = solve(saver(50_000), client=client, **settings)
    assert solution.converged and missed(solution, 50_000) < 3e-4


@pytest.mark.slow
def test_simplices_follow_a_curved_kink(client):
    settings = {"approximator": "simplicial", "residual_tolerance": 1.5e-3, "error_tolerance": 3e-5}
    solution = solve(irreversible(), client=client, max_points=1000, **settings)
    states, right = irreversible_solution()
    assert solution.converged
    np.testing.assert_allclose(solution.policy(states).c, right, rtol=3e-3)
    assert solution.errors(states).relative.max() < 3e-3


@pytest.mark.slow
def test_nodes_on_the_kinks_make_a_piecewise_linear_policy_exact(client):
    """Both limits bind, at other places for each shock. A tensor grid has no nodes there."""
    model = equilibrium(
        states={"x": (0, 1), "y": (0, 1), "z": (0, 1)},
        unknowns={"rate": (0, 1.5)},
        motion=lambda x, y, z: {"x": 0.5, "y": y, "z": z},
        shocks={"low": -0.47, "high": -0.13},
        transition=[[0.5, 0.5], [0.5, 0.5]],
        expectations={"later": lambda x: x},
        conditions=lambda rate, x, y, z, shock, later: rate - 2 * later * x - y - 0.7 * z - shock,
    )
    states = np.random.default_rng(0).random((2000, 3))
    solution = solve(model, client=client, approximator="simplicial", max_points=125)
    assert solution.converged
    assert max(solution.errors(states, shock).relative.max() for shock in range(2)) < 1e-9
    right = np.clip(states @ [1, 1, 0.7] - 0.47, 0, 1.5)
    np.testing.assert_allclose(solution.policy(states, "low").rate, right, atol=1e-9)
    assert not solve(model, client=client, approximator="linear", max_points=343).converged


@pytest.mark.slow
@pytest.mark.parametrize("approximator", ["smolyak", "sparse-grid", "simplicial"])
def test_a_resume_at_a_refinement_gives_the_same_numbers(client, tmp_path, approximator):
    model = pricing(lambda price, x, later: price + 0.4 - 2 * x**3 - 0.3 * later, limits=(0, 5))
    settings = {"approximator": approximator, "initial_points": 5, "residual_tolerance": 5e-3}
    whole = solve(model, tmp_path / "whole.zarr", client, **settings)
    first = int(whole.history.iteration[whole.history.refining > 0][0])
    begun = solve(model, tmp_path / "parts.zarr", client, max_iterations=first, **settings)
    assert whole.converged and not begun.converged
    resume(begun.store, client, max_iterations=5000)
    assert numbers(begun.store) == numbers(whole.store)
    states = np.linspace(0, 1, 50)[:, None]
    assert load(begun.store).errors(states).equals(whole.errors(states))


@pytest.mark.slow
@pytest.mark.parametrize("approximator", ["smolyak", "sparse-grid", "simplicial"])
def test_too_few_points_are_not_converged(client, approximator):
    model = pricing(lambda price, x, later: price - np.exp(-30 * x) - 0.1 * later)
    short = solve(model, client=client, approximator=approximator, max_points=5)
    assert not short.converged and short.history.points.max() <= 5
    assert "max_points above 5" in short.summary["reason"]


def test_simplices_refuse_four_states():
    with pytest.raises(InputError, match=r"approximator: simplicial takes up to 3 .* sparse-grid"):
        solve(sectors(4), approximator="simplicial")
