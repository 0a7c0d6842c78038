"""Finite programs, against QuantEcon's DiscreteDP and closed forms."""

import numpy as np
import pytest
import xarray as xr
from scipy import sparse

from dyninc import FiniteSolution, InputError, finite_program, load, resume, solve
from tasks.finite.settings import METHODS
from tests.helpers import dyninc, numbers, result_of

every_method = pytest.mark.parametrize("method", METHODS)


def random_program(seed, states=40, actions=5, successors=3):
    rng = np.random.default_rng(seed)
    reward = rng.normal(size=(states, actions))
    reward[:, 1:][rng.random((states, actions - 1)) < 0.3] = -np.inf
    chances = rng.random((states, actions, states))
    chances *= chances >= np.sort(chances)[..., [-successors]]
    return reward, chances / chances.sum(axis=2, keepdims=True)


def peer(reward, transition, beta):
    quantecon = pytest.importorskip("quantecon")
    return quantecon.markov.DiscreteDP(reward, transition, beta).solve("policy_iteration")


@every_method
@pytest.mark.parametrize(
    ("seed", "successors", "beta", "is_sparse"),
    [(0, 40, 0.95, False), (1, 1, 0.99, True), (2, 3, 0.999, True), (3, 2, 0.0, False)],
)
def test_random_programs_match_quantecon(client, method, seed, successors, beta, is_sparse):
    reward, chances = random_program(seed, successors=successors)
    given = sparse.csr_array(chances.reshape(-1, 40)) if is_sparse else chances
    model = finite_program(reward=reward, transition=given, beta=beta)
    ours, theirs = solve(model, client=client, method=method), peer(reward, chances, beta)
    assert isinstance(ours, FiniteSolution) and ours.converged
    assert ours.values == pytest.approx(theirs.v, rel=1e-9)
    assert np.array_equal(ours.actions, theirs.sigma)
    assert (ours.lower <= theirs.v).all() and (theirs.v <= ours.upper).all()


@every_method
def test_mccall_accepts_from_the_reservation_wage(client, method):
    wages, beta, benefit, offers = np.linspace(10, 60, 30), 0.96, 25.0, np.arange(30)
    reward, chances = np.full((31, 2), -np.inf), np.zeros((31, 2, 31))  # the last state is a job
    reward[offers, 0], reward[offers, 1], reward[30, 0] = benefit, wages / (1 - beta), 0
    chances[offers, 0, :30], chances[:, 1, 30], chances[30, 0, 30] = 1 / 30, 1, 1
    waiting = 0.0
    for _ in range(2000):
        waiting = benefit + beta * np.maximum(wages / (1 - beta), waiting).mean()
    model = finite_program(reward=reward, transition=chances, beta=beta)
    ours = solve(model, client=client, method=method)
    assert ours.converged
    assert ours.values == pytest.approx([*np.maximum(wages / (1 - beta), waiting), 0], abs=1e-6)
    assert np.array_equal(ours.actions[:30], wages / (1 - beta) > waiting)
    assert np.array_equal(ours.actions, peer(reward, chances, beta).sigma)


@every_method
@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_neither_units_nor_a_ruinous_state_hide_an_error(client, method, unit):
    reward, chances = random_program(4)
    expected = peer(reward, chances, 0.95)
    reward = np.vstack([reward, np.full(5, -1e12)])  # of a state that no other leads to
    chances = np.pad(chances, [(0, 1), (0, 0), (0, 1)])
    chances[40, :, 40] = 1
    model = finite_program(reward=unit * reward, transition=chances, beta=0.95)
    ours = solve(model, client=client, method=method)
    assert ours.converged and np.array_equal(ours.actions[:40], expected.sigma)
    assert ours.values / unit == pytest.approx([*expected.v, -2e13], rel=1e-8)


@every_method
@pytest.mark.slow
def test_an_unfinished_run_has_true_bounds_and_resumes_to_the_same(client, tmp_path, method):
    reward, chances = random_program(5, successors=2)
    model = finite_program(
        reward=reward, transition=chances, beta=0.6, solver={"method": method, "sweeps": 1}
    )
    whole = solve(model, tmp_path / "whole.zarr", client)
    begun = solve(model, tmp_path / "parts.zarr", client, max_iterations=1)
    assert whole.converged and not begun.converged
    assert (begun.lower <= whole.values).all() and (whole.values <= begun.upper).all()
    resume(begun.store, client)
    assert numbers(begun.store) == numbers(whole.store)


def test_a_tolerance_below_rounding_stops_the_run(client):
    reward, chances = random_program(6, successors=40)
    model = finite_program(reward=reward, transition=chances, beta=0.95)
    solution = solve(model, client=client, error_tolerance=1e-30, sweeps=4)
    assert not solution.converged and "rounding" in solution.summary["reason"]


@pytest.mark.slow
def test_a_large_model_is_right_and_stored_once(client, tmp_path):
    count, alpha, beta = 2000, 0.36, 0.95
    capital = np.linspace(0.05, 0.3, count)
    rows = (np.ones(count**2), np.tile(np.arange(count), count), np.arange(count**2 + 1))
    reward = np.log(capital[:, None] ** alpha - capital)
    model = finite_program(reward=reward, transition=sparse.csr_array(rows), beta=beta)
    solution = solve(model, tmp_path / "run.zarr", client)
    missed = capital[solution.actions] - alpha * beta * capital**alpha
    assert solution.converged and np.abs(missed).max() < capital[1] - capital[0]
    assert (solution.store / "zarr.json").stat().st_size < 50_000
    assert len(str(solution).splitlines()) < 15 and len(repr(model)) < 300


def test_paths_follow_the_best_actions_and_a_damaged_model_is_refused(client, tmp_path):
    chances = [[[0.8, 0.2], [0, 0]], [[0, 1], [1, 0]]]
    model = finite_program(reward=[[10, -np.inf], [4, -5]], transition=chances, beta=0.9)
    solution = solve(model, tmp_path / "run.zarr", client)
    path = solution.simulate(20_000, start=1)
    assert path.state[0] == 1 and np.array_equal(path.action, path.state)
    assert float(path.reward.mean()) == pytest.approx(10 * 5 / 6 - 5 / 6, abs=0.15)
    with pytest.raises(InputError, match="from 0 to 1"):
        solution.simulate(start=2)

    stored = xr.open_datatree(solution.store, engine="zarr")["model_arrays"]
    assert stored["reward"].values.tolist() == [10, 4, -5]
    (solution.store / "model_arrays/reward/c.0").write_bytes(bytes(24))
    with pytest.raises(InputError, match="damaged"):
        load(solution.store)


@pytest.mark.slow
def test_the_commands(tmp_path):
    (tmp_path / "one.py").write_text(
        "import dyninc\n"
        "model = dyninc.finite_program(reward=[[1, 2]], transition=[[[1], [1]]], beta=0.5)\n"
    )
    store = tmp_path / "run.zarr"
    ran = result_of(dyninc("run", tmp_path / "one.py", "--out", store, "--workers=1", "--json"))
    assert ran["payoff"]["0"] == pytest.approx({"estimate": 4, "lower": 4, "upper": 4})
    assert result_of(dyninc("status", store, "--json")) == ran
    lines = dyninc("simulate", store, "--steps=1", "--start=0").stdout.splitlines()
    assert lines == ["step,state,action,reward,value", "0,0,1,2.0,4.0"]
    assert dyninc("report", store).returncode == 0
    assert (tmp_path / "run.html").read_text().count("<img") == 3
