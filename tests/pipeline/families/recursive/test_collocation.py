"""Collocation against closed forms, and against plain iterations written apart."""

import numpy as np
import pytest

from dyninc import InputError, equilibrium, load, resume, solve
from tests.helpers import numbers
from tests.pipeline.families.recursive.test_equilibrium_checks import missed, pricing, saver
from tests.references import textbook_equilibria as known
from tests.references.textbook_equilibria import ALPHA, BETA, LEVELS

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture
def collocate(thread):
    def run(model, store=None, **settings):
        return solve(model, store, thread, method="collocation", progress=False, **settings)

    return run


@pytest.mark.parametrize("unit", [1.0, 1e7])
def test_brock_mirman_in_a_few_steps(collocate, unit):
    solution = collocate(known.brock_mirman(unit))
    assert solution.converged and solution.summary["iteration"] <= 5
    k = np.linspace(0.1, 0.3, 50)
    for shock, level in enumerate(LEVELS):
        savings = solution.policy(unit * k[:, None], shock).savings.values / unit
        assert savings == pytest.approx(ALPHA * BETA * level * k**ALPHA, rel=1e-11)


def test_burnsides_asset_price(collocate):
    solution = collocate(known.burnside(**known.BURNSIDE))
    weight, risk, loading = known.burnside_terms(**known.BURNSIDE)
    gaps = np.linspace(-0.1, 0.1, 9)[:, None]
    ours = solution.policy(known.BURNSIDE["mean"] + gaps).ratio.values
    assert solution.converged and ours == pytest.approx(np.exp(risk + gaps * loading) @ weight)


@pytest.mark.slow
def test_a_borrowing_limit_moves_it_to_a_grid(collocate):
    solution = collocate(saver(), residual_tolerance=1e-3)
    assert solution.converged and solution.summary["approximator"] == "linear"
    assert missed(solution) < 2e-3


@pytest.mark.slow
def test_a_zero_lower_bound(collocate):
    model, states = known.new_keynesian(1.5, floor=-0.002), np.linspace(-0.012, 0.012, 40)
    solution = collocate(model, approximator="linear", residual_tolerance=0.1)  # keeps 40 points
    assert solution.converged and solution.summary["iteration"] < 10
    right = known.new_keynesian_gaps(states, 1.5, floor=-0.002)
    assert solution.policy(states[:, None]).gap.values == pytest.approx(right, abs=1e-11)
    assert solution.policy([-0.01]).rate == -0.002


@pytest.mark.slow
@pytest.mark.parametrize("approximator", ["auto", "sparse-grid"])
def test_four_states_take_a_sparse_grid(collocate, tmp_path, approximator):
    """Two economies side by side, each with its closed form."""
    model = equilibrium(
        states={"k": ([0.14] * 2, [0.25] * 2), "z": ([-0.1] * 2, [0.1] * 2)},
        unknowns={"savings": ([0.1] * 2, [0.3] * 2)},
        definitions={"c": lambda k, z, savings: np.exp(z) * k**ALPHA - savings},
        motion=lambda savings, z, noise: {"k": savings, "z": z / 2 + noise},
        noise=[0.01, 0.01],
        expectations={"worth": lambda k, z, c: ALPHA * np.exp(z) * k ** (ALPHA - 1) / c},
        conditions=lambda c, worth: 1 / c - BETA * worth,
    )
    settings = {"approximator": approximator, "integration": "monomial-3"}
    solution = load(collocate(model, tmp_path / "r", residual_tolerance=1e-3, **settings).store)
    assert solution.converged and solution.summary["iteration"] < 10
    k, z = np.array([0.15, 0.22]), np.array([0.07, -0.03])
    right = ALPHA * BETA * np.exp(z) * k**ALPHA
    assert solution.policy([*k, *z]).savings.values == pytest.approx(right, rel=1e-4)


@pytest.mark.slow
def test_it_says_when_it_could_not_count_the_stable_solutions(collocate):
    unchecked = collocate(known.new_keynesian(0.9), from_steady_state=False)
    kinked = collocate(pricing(lambda price, x: price - abs(x - 0.5)), residual_tolerance=0.1)
    assert "not checked" in unchecked.summary["warnings"][-1]
    assert "not checked" in kinked.summary["warnings"][-1]
    assert "kink" in kinked.summary["warnings"][-1]


def test_a_gp_is_refused():
    with pytest.raises(InputError, match=r"solver\.approximator"):
        solve("ramsey", method="collocation", approximator="gp")


@pytest.mark.slow
def test_the_same_numbers_after_a_resume_on_other_workers(collocate, client, tmp_path):
    whole = collocate("ramsey", tmp_path / "whole.zarr")
    begun = collocate("ramsey", tmp_path / "begun.zarr", max_iterations=2)
    assert not begun.converged and resume(begun.store, client, progress=False).converged
    assert numbers(begun.store) == numbers(whole.store)
    assert load(begun.store).policy([4.0]).savings == whole.policy([4.0]).savings
