"""A program's run says when it is wrong, where, and why."""

import numpy as np
import pytest

from dyninc import InputError, RunError, crra, dynamic_program, resume, solve
from tests.helpers import builtin


def saving(**changes):
    fields = {
        "states": {"assets": (0, 10)},
        "controls": {"c": (0, 12)},
        "reward": lambda c: crra(c, 3),
        "motion": lambda assets, shock, c: assets + shock - c,
        "constraints": lambda assets, shock, c: c <= assets + shock,
        "shocks": {"poor": 0.1, "rich": 1},
        "transition": [[0.5, 0.5], [0.5, 0.5]],
        "beta": 0.9,
        "start": [0],
    }
    return dynamic_program(**fields | changes)


def firm(**changes):
    return dynamic_program(
        states={"k": (0.1, 2)},
        controls={"i": (-1, 2)},
        reward=lambda k, i: 0.2 * k - i - i**2 / 2,
        motion=lambda k, i: 0.9 * k + i,
        beta=1 / 1.05,
        **changes,
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_too_few_points_stop_unconverged_and_more_converge(client, tmp_path):
    solution = solve(saving(), tmp_path / "run.zarr", client, initial_points=6, max_points=10)
    reason = solution.summary["reason"]
    assert not solution.converged
    assert "is largest at assets = " in reason and "shock '" in reason and "max_points" in reason
    finished = resume(tmp_path / "run.zarr", client, max_points=2000)
    assert finished.converged and finished.summary["accuracy"]["euler_mean"] < 1e-3


@pytest.mark.slow
def test_a_gp_that_cannot_fit_a_wall_says_so(client):
    model = dynamic_program(
        states={"cake": (1e-3, 2.5)},
        controls={"bite": (0, 2.5)},
        reward=lambda bite: crra(bite, 1.5),
        motion=lambda cake, bite: cake - bite,
        beta=0.96,
    )
    solution = solve(model, client=client, approximator="gp", max_points=60, max_failed_share=1)
    assert not solution.converged and "cake = " in solution.summary["reason"]


def test_a_box_that_binds_is_named(client):
    with pytest.warns(RuntimeWarning, match="k is held at its upper limit of 2,"):
        held = solve(firm(), client=client)
    assert held.converged and float(held.policy([2]).i) == pytest.approx(0.2)
    with pytest.warns(RuntimeWarning, match="k reaches or passes its upper limit of 2,"):
        free = solve(firm(confined=False), client=client)
    assert float(free.policy([2]).i) == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"constraints": lambda c, shock: c >= 30 * shock},
            r"assets = .*shock '.*none gives .*c - .*>= 0",
        ),
        (
            {"controls": {"c": (20, 30)}, "constraints": None},
            "none gives a next assets of at least 0",
        ),
        (
            {"reward": lambda c, shock: c + np.log(shock - 0.5)},
            "shock 'poor'. The reward is not finite",
        ),
    ],
)
def test_a_failed_solve_is_told_in_the_users_variables(client, changes, message):
    with pytest.raises(RunError, match=message):
        solve(saving(**changes), client=client)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_paths_that_reach_an_infeasible_state_do_not_converge(client):
    solution = solve(saving(controls={"c": (0.5, 12)}), client=client, max_points=300)
    assert not solution.converged
    assert "the paths reach assets = " in solution.summary["reason"]


def test_a_method_that_does_not_suit_is_refused():
    with pytest.raises(InputError, match="endogenous-grid needs"):
        solve(firm(), method="endogenous-grid")
    with pytest.raises(InputError, match="a spline takes up to 3 states"):
        solve(builtin("growth", sectors=4), approximator="spline")


def test_a_borrowing_limit_does_not_hide_a_ceiling_that_binds(client):
    with pytest.warns(RuntimeWarning) as caught:
        solve(saving(states={"assets": (0, 0.5)}, constraints=None), client=client)
    text = " ".join(str(warning.message) for warning in caught)
    assert "lower limit of 0," in text and "upper limit of 0.5," in text
