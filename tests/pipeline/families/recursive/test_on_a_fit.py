"""Programs on a sparse GP, a network or a sparse grid, against closed forms and the spline."""

import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest

from model_specs import InputError, dynamic_program
from pipeline import load, resume, solve
from tests.helpers import builtin, numbers, require
from tests.references.capitals import ALPHA, BETA, Capitals

SMALL = {
    "smolyak": {},
    "sparse-grid": {},
    "sparse-gp": {"initial_points": 80, "inducing_points": 12},
    "deep-kernel": {"initial_points": 40},
    "deep-subspace": {"initial_points": 60},
}
WITHOUT_TORCH = """
import sys
class NoTorch:
    def find_spec(self, name, *_):
        if name == "torch":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, NoTorch())
import dyninc
print(float(dyninc.load(sys.argv[1]).policy([float(sys.argv[2])]).c))
try:
    dyninc.resume(sys.argv[1])
except dyninc.InputError as error:
    print(error)
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_each_matches_the_closed_form_and_resumes_to_the_same_numbers(name, client, tmp_path):
    require("deep" not in name or find_spec("torch"), "the extra deep")
    case, settings = Capitals(1), {"approximator": name, **SMALL[name]}
    whole = solve(case.model(), tmp_path / "whole.zarr", client, **settings)
    assert whole.converged and whole.summary["approximator"] == name
    assert case.errors(whole).max() < 1e-3
    ends = np.outer([0.6, 1.5], case.steady_state)
    assert np.diff(whole.value(ends)) == pytest.approx(
        ALPHA * np.log(2.5) / (1 - ALPHA * BETA), 1e-4
    )

    store = tmp_path / "run.zarr"
    assert not solve(case.model(), store, client, max_iterations=1, **settings).converged
    if name == "deep-subspace":
        command = [sys.executable, "-c", WITHOUT_TORCH, store, str(ends[0, 0])]
        chosen, refusal = subprocess.check_output(command, text=True).splitlines()
        assert float(chosen) == pytest.approx(float(load(store).policy(ends[0]).c), rel=1e-9)
        assert 'pip install ".[deep]"' in refusal
    resume(store, client)
    assert numbers(store) == numbers(whole.store)


@pytest.mark.slow
def test_a_horizon_refines_each_period_and_resumes(client, tmp_path):
    case, settings = Capitals(2, horizon=3), {"approximator": "sparse-grid", "initial_points": 29}
    whole = solve(case.model(), tmp_path / "whole.zarr", client, **settings)
    assert whole.converged and whole.history.points[-1, 0] > 29
    assert max(case.errors(whole.at(period)).max() for period in range(3)) < 1e-3
    solve(case.model(), tmp_path / "run.zarr", client, max_iterations=2, **settings)
    assert numbers(resume(tmp_path / "run.zarr", client).store) == numbers(whole.store)


@pytest.mark.slow
def test_the_box_follows_the_paths_and_a_resume_takes_it_back(client, tmp_path):
    case = Capitals(4)
    settings = {"approximator": "smolyak", "initial_points": 41, "domain": "ergodic"}
    solution = solve(case.model(), tmp_path / "run.zarr", client, **settings)
    assert solution.converged and solution.history.on_ergodic_set[-1]
    visited = solution.simulate(steps=30).states.values
    assert case.errors(solution, visited).max() < 1e-3
    with pytest.warns(RuntimeWarning, match="far outside the states that paths visit"):
        solution.policy(0.55 * case.steady_state)
    wide = resume(solution.store, client, domain="box")
    assert wide.converged and not wide.history.on_ergodic_set[-1]
    assert case.errors(wide).mean() < 1e-3


@pytest.mark.slow
def test_added_noise_matches_the_closed_form(client):
    """With a cost of x^2 + u^2 and x' = x + u + noise, the value is -p x^2 less a constant."""
    model = dynamic_program(
        states={"x": (-4, 4)},
        controls={"u": (-5, 5)},
        reward=lambda x, u: -(x**2) - u**2,
        motion=lambda x, u, noise: x + u + noise,
        noise=0.3,
        beta=0.9,
    )
    solution = solve(model, client=client, approximator="smolyak", initial_points=5)
    p = np.roots([0.9, 1 - 2 * 0.9, -1]).max()
    assert solution.value([2.0]) == pytest.approx(-4 * p - 9 * p * 0.3**2, rel=1e-7)
    assert float(solution.policy([2.0]).u) == pytest.approx(2 * (1 - p), rel=1e-6)


@pytest.mark.slow
def test_a_discrete_choice_matches_the_closed_form(client):
    """An offer w is kept for ever, or the search goes on for an offer of 0.8."""
    model = dynamic_program(
        states={"offer": (0, 1)},
        choices={"act": ["accept", "wait"]},
        reward=lambda offer, act: offer if act == "accept" else 0.1,
        motion=lambda offer, act: offer if act == "accept" else 0.8,
        beta=0.9,
    )
    solution = solve(model, client=client, approximator="sparse-grid")
    offers = np.array([[0.2], [0.72], [0.74], [0.95]])
    assert solution.converged
    assert solution.value(offers) == pytest.approx([7.3, 7.3, 7.4, 9.5], rel=1e-3)
    assert solution.policy(offers).act.values.tolist() == ["wait", "wait", "accept", "accept"]


@pytest.mark.slow
def test_too_few_points_are_not_called_converged(client):
    solution = solve(Capitals(2).model(), client=client, approximator="smolyak", max_points=5)
    assert not solution.converged and "higher max_points" in solution.summary["reason"]


@pytest.mark.parametrize(
    ("sectors", "settings", "message"),
    [
        (2, {"approximator": "smolyak", "inducing_points": 9}, "only the approximator sparse-gp"),
        (2, {"approximator": "sparse-grid", "active_dimensions": 1}, "uses all the states"),
        (2, {"approximator": "deep-kernel", "max_points": 9000}, "takes at most 5,000"),
        (2, {"approximator": "smolyak", "max_points": 4}, "max_points: .* needs 5"),
        (2, {"approximator": "smolyak", "method": "endogenous-grid"}, "needs a spline"),
        (101, {"approximator": "sparse-gp"}, "up to 100 states"),
    ],
)
def test_settings_that_do_not_suit_are_refused(sectors, settings, message):
    with pytest.raises(InputError, match=message):
        solve(builtin("growth", sectors=sectors), **settings)
