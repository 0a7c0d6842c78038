"""Collocation against closed forms, endogenous grid points and time iteration."""

import numpy as np
import pytest

from dyninc import InputError, load, resume, solve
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
    solution = collocate(saver(), residual_tolerance=1e-4)
    assert solution.converged and solution.summary["approximator"] == "linear"
    assert missed(solution) < 5e-4


@pytest.mark.slow
def test_a_zero_lower_bound_as_by_time_iteration(collocate, thread):
    model, settings = known.new_keynesian(1.5, floor=-0.002), {"approximator": "linear"}
    ours, theirs = collocate(model, **settings), solve(model, client=thread, **settings)
    assert ours.converged and ours.summary["iteration"] < theirs.summary["iteration"]
    states = np.linspace(-0.012, 0.012, 41)[:, None]
    assert ours.policy(states).gap.values == pytest.approx(theirs.policy(states).gap, abs=2e-7)
    assert ours.policy([-0.01]).rate == -0.002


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
