"""The Fernandes-Phelan contract with default settings, through the public interface."""

import csv
import warnings

import numpy as np
import pytest
import xarray as xr

from model_specs import InputError
from pipeline import load
from tests.helpers import (
    REFERENCE,
    TIGHT_REFERENCE,
    assert_matches,
    audit,
    baseline,
    dyninc,
    result_of,
)


def test_payoffs_and_errors(baseline_run):
    _, result, progress = baseline_run
    assert result["status"] == "converged"
    assert_matches(result["payoff"], REFERENCE["fernandes-phelan"])
    assert max(result["errors"][name] for name in ("global_l2", "path_l2", "path_slack")) < 1e-6
    assert "Dashboard: http://127.0.0.1:" in progress
    assert "bounds gap  points  failed" in progress


def test_the_gp_gets_there_without_being_clipped(solution):
    unclipped, payoff = solution.history.unclipped_estimate[-1], solution.payoff
    for kind, (low, high) in TIGHT_REFERENCE.items():
        assert low - 1e-4 <= unclipped.sel(type=kind) <= high + 1e-4
        assert payoff.lower.sel(type=kind) <= high and low <= payoff.upper.sel(type=kind)
    assert (unclipped > payoff.lower).all()  # it is no bound


def test_bounds_are_valid_and_monotone_from_the_first_iteration(solution):
    for kind, (low, high) in REFERENCE["fernandes-phelan"].items():
        history = solution.history.sel(type=kind)
        assert (history.lower <= high).all() and (history.upper >= low).all()
        assert (np.diff(history.lower) >= 0).all() and (np.diff(history.upper) <= 0).all()


def test_policy_keeps_promises_and_incentives(solution):
    assert max(audit(solution, baseline(), "H", 1000)) < 1e-6


@pytest.mark.parametrize("certified", [False, True])
@pytest.mark.slow
def test_simulated_contracts_earn_the_payoff(solution, certified):
    paths = solution.simulate(steps=60, start="H", seed=1, paths=150, certified=certified)
    flow = xr.where(paths.report == "H", 0.35, 0.1) - paths.consumption
    earned = (flow * 0.9**paths.step)[:, :-1].sum("step") + 0.9**59 * paths.value[:, -1]
    margin, bounds = 3 * earned.std() / np.sqrt(150), solution.payoff.sel(type="H")
    assert bounds.lower - margin <= earned.mean() <= bounds.upper + margin


def test_policy_follows_the_gp(baseline_run, solution):
    tilted = load(baseline_run[0])
    # A GP that overstates what promises cost makes the principal pay now instead.
    tables = tilted._values.tables[0]
    tables.slopes.prices[:] *= 1.3
    promises = [[3, 4], [4, 5], [5, 5.6]]
    difference = (
        tilted.policy(promises, "H", certified=False)
        - solution.policy(promises, "H", certified=False)
    ).consumption
    assert np.abs(difference).max() > 0.01


def test_value_takes_one_state_or_many(solution):
    start, estimate = solution.start("H"), solution.payoff.estimate.sel(type="H").item()
    values = solution.value([start, [4.0, 5.0], [9.0, 1.0]], "H")
    assert values[0] == solution.value(start, "H") == pytest.approx(estimate, rel=2e-3)
    assert values[2] == -np.inf < values[1] < values[0]
    with pytest.raises(InputError, match="2 finite numbers"):
        solution.value([1, 2, 3], "H")
    with pytest.raises(InputError, match="Choose from: L, H"):
        solution.start("M")


def test_feasibility_against_what_is_known_by_hand(solution):
    # H can always keep 0.25, and so be sure of the corner. Nobody can be given 10.
    corner = np.linalg.solve(np.eye(2) - 0.9 * np.array(baseline().transition), [0.05, 0.45])
    assert solution.feasibility(corner) == "feasible"
    assert set(solution.feasibility([corner - 1e-4, [10, 10], [6, 3], [-1, 50]])) == {"infeasible"}
    assert np.abs(solution.policy([6, 3], "L").slack).max() > 0.1

    grid = np.random.default_rng(0).uniform(0, 10, (400, 2))
    verdicts = solution.feasibility(grid)
    assert (verdicts == "undecided").mean() < 0.01 < (verdicts == "feasible").mean()
    assert np.abs(solution.policy(grid[verdicts == "feasible"], "L").slack).max() < 1e-6


def test_policy_gps_follow_the_policy(solution):
    path = solution.simulate(steps=40, start="H")
    promises = path.promise[path.previous == "H"].values
    exact, fitted = solution.policy(promises, "H"), solution.approximate_policy(promises, "H")
    assert np.abs(exact.consumption - fitted.consumption).mean() < 0.01


def test_active_learning_adds_points(solution):
    points = solution.history.points
    assert (points[-1] > points[0]).all()


def test_status_repeats_a_finished_run(baseline_run):
    store, result, _ = baseline_run
    assert result_of(dyninc("status", store, "--json")) == result
    assert f"{result['payoff']['H']['estimate']:.6f}" in dyninc("status", store).stdout


def test_simulate_writes_csv(baseline_run, solution, tmp_path):
    process = dyninc("simulate", baseline_run[0], "--steps", 20, "--out", tmp_path / "path.csv")
    assert process.returncode == 0
    rows = list(csv.DictReader((tmp_path / "path.csv").read_text().splitlines()))
    expected = solution.simulate(steps=20)
    assert [float(row["promise_H"]) for row in rows] == expected.promise.sel(
        type="H"
    ).values.tolist()


def test_plain_xarray_opens_the_store(baseline_run, solution):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        history = xr.open_zarr(baseline_run[0]).load()
        tree = xr.open_datatree(baseline_run[0], engine="zarr").load()
    assert np.array_equal(history.estimate.sel(type="H"), solution.history.estimate.sel(type="H"))
    assert history.attrs["model"]["beta"] == 0.9
    assert all(
        "slopes_responses" in checkpoint for checkpoint in tree["checkpoints"].children.values()
    )
