"""Other models and settings, against closed forms and an independent solver."""

import numpy as np
import pytest
import xarray as xr

from model_specs import load_model
from pipeline import RunError, load, resume, solve
from pipeline.families.choice import family_for, settings_for
from pipeline.store.history import latest
from tasks.contracts.iteration.state import NO_PROGRESS
from tests.helpers import REFERENCE, TIGHT_REFERENCE, assert_matches, audit, baseline
from tests.references.event_tree import best_payoff

THREE_TYPES = {
    "types": ["L", "M", "H"],
    "endowments": [0.1, 0.2, 0.4],
    "transition": [[0.7, 0.2, 0.1], [0.2, 0.6, 0.2], [0, 0.3, 0.7]],
    "beta": 0.3,
}


@pytest.mark.parametrize(
    ("changes", "periods"),
    [
        ({"beta": 0.5, "endowments": [0.05, 0.5], "transition": [[0.8, 0.2], [0.3, 0.7]]}, 8),
        ({"beta": 0.5, "transition": [[0.4, 0.6], [0.4, 0.6]]}, 8),
        (THREE_TYPES, 5),
    ],
    ids=["persistent", "independent", "three types"],
)
@pytest.mark.slow
def test_bounds_hold_the_payoff_of_the_event_tree(client, changes, periods):
    model = baseline(**changes)
    solution = solve(model, client=client)
    assert solution.converged
    for kind in range(len(model.types)):
        # The tree's contract is feasible, and gives up little by pooling after its last period.
        tree, ours = (
            best_payoff(model, kind, periods, pool_afterwards=True),
            solution.payoff.isel(type=kind),
        )
        assert tree - 1e-6 <= ours.upper
        assert ours.lower <= tree * 1.002
        assert ours.estimate == pytest.approx(tree, rel=0.005)
    assert max(audit(solution, model, "H", 100)) < 1e-6
    points = solution._values.tables[0].points  # after the lowest type all are members
    corners = solution._economy.utilities(
        points.states[points.nodes == 0][::10, : len(model.types)]
    )
    corners = (
        np.resize(corners.T, (len(model.types), len(corners))).T
        if points.states.shape[1] == 1
        else corners
    )
    assert np.abs(solution.policy(corners, "H", certified=True).slack).max() < 1e-6


@pytest.mark.parametrize(
    "changes",
    [
        {"transition": [[1, 0], [0, 1]]},  # no risk to insure
        {"risk_aversion": 0},  # no wish for insurance
    ],
)
def test_without_insurance_the_principal_takes_the_lowest_endowment(client, changes):
    payoff = solve(baseline(beta=0.6, **changes), client=client).payoff
    assert (payoff.lower <= 0.25 + 1e-7).all() and (payoff.upper >= 0.25 - 1e-7).all()
    assert payoff.estimate.values == pytest.approx(0.25, rel=1e-3)


@pytest.mark.parametrize(
    "setting",
    [
        {"kernel": "squared-exponential", "acquisition": "variance"},
        {"kernel": "piecewise-polynomial-0", "acquisition": "paper"},
    ],
)
@pytest.mark.slow
def test_other_kernels_and_scores_converge(client, setting):
    solution = solve(
        baseline(beta=0.5, risk_aversion=2, consumption=[0.05, 1]), client=client, **setting
    )
    assert solution.converged
    last = solution.history.isel(iteration=-1)
    assert last.unclipped_estimate.values == pytest.approx(last.lower.values, rel=0.005)


@pytest.mark.slow
def test_papers_method_warns_that_it_breaks_promises(client):
    with pytest.warns(RuntimeWarning, match="breaks promises on path"):
        solution = solve(baseline(), client=client, method="paper", max_iterations=6)
    assert not solution.converged
    assert solution.summary["payoff"]["H"]["lower"] is None
    assert solution.history.points.values[[0, -1]].tolist() == [[100, 100], [101, 101]]
    assert np.abs(solution.simulate(steps=30).slack).max() > 1e-3


def test_a_gp_that_is_measured_to_lose_gives_way_in_every_period(client):
    chain = [[0.7, 0.2, 0.1], [0.15, 0.7, 0.15], [0.1, 0.2, 0.7]]
    model = baseline(horizon=8, types=list("LMH"), endowments=[0.1, 0.2, 0.35], transition=chain)
    starved = {"max_points": 10, "initial_points": 10, "guided": False, "width_tolerance": 1e-3}

    def loses(solution):
        last = solution.history.isel(iteration=-1)
        is_less_accurate = last.learnt_outcome_error > 0.8 * last.certified_outcome_error
        return last.learnt_loss > 1e-6 or is_less_accurate

    # Even so small a GP wins with about half of the seeds.
    runs = (solve(model, client=client, seed=seed, **starved) for seed in range(20))
    solution = next(filter(loses, runs))
    assert solution.summary["accuracy"]["policy"] == "certified"
    assert solution.simulate(paths=5).equals(solution.simulate(paths=5, certified=True))


def test_a_good_gp_is_the_default(client):
    def wins(solution):
        last = solution.history.isel(iteration=-1)
        is_more_accurate = last.learnt_outcome_error < 0.4 * last.certified_outcome_error
        return last.learnt_loss < 0 and is_more_accurate

    # The GP wins so clearly with about a third of the seeds, and rounding decides with which.
    runs = (solve("hidden-skills", client=client, seed=s, width_tolerance=1e-3) for s in range(20))
    solution = next(filter(wins, runs))
    default, certified, own = (solution.simulate(30, certified=c) for c in (None, True, False))
    assert solution.summary["accuracy"]["policy"] == "learnt"
    assert default.equals(own) and not default.equals(certified)


def test_many_failures_stop_the_run_and_save_the_problem(client, tmp_path):
    store = tmp_path / "run.zarr"
    with pytest.raises(RunError, match="solves failed"):
        solve(baseline(beta=0.3), store, client, leaf_steps=3, fallback=False)
    assert load(store).summary["status"] == "failed"
    assert xr.open_zarr(store, group="failure").program_beta.values == [0.3]
    assert resume(store, client, leaf_steps=100).converged


@pytest.mark.slow
def test_low_risk_agent(client):
    solution = solve("fernandes-phelan-low-risk", client=client, seed=3)
    assert solution.converged
    assert_matches(solution.summary["payoff"], REFERENCE["fernandes-phelan-low-risk"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_the_gp_finds_the_baselines_payoff_for_any_seed(client, seed):
    solution = solve("fernandes-phelan", client=client, seed=seed)
    assert solution.converged and not solution.summary["warnings"]
    for kind, (low, high) in TIGHT_REFERENCE.items():
        assert low - 1e-4 <= solution.history.unclipped_estimate[-1].sel(type=kind) <= high + 1e-4


def test_rough_outcomes_are_refined_and_then_warned_of(quick):
    model, last = load_model(quick.model), latest(load(quick.store)._run.history)
    family, rough = (
        family_for(model, settings_for(model, model.solver)),
        {**last, "outcome_error": 0.5},
    )
    assert family.judge(last).converged and not family.warnings(last)
    assert family.judge({**rough, "narrow_for": 2}) is None
    assert "see the warning" in family.judge({**rough, "narrow_for": 6}).reason
    assert "resume with outcome_tolerance=" in family.warnings(rough)[0]
    strict = family_for(model, settings_for(model, {**model.solver, "outcome_tolerance": 0.1}))
    assert strict.judge({**rough, "narrow_for": 6}) is None
    stalled = strict.judge({**rough, "narrow_for": 30, "stalled_for": 20})
    assert not stalled.converged and "errors have stopped improving" in stalled.reason


def test_only_a_clear_fall_is_progress():
    progress = NO_PROGRESS.after(False, np.inf, 0.5).after(False, 1.0, 0.5)
    for width in (0.99, 0.98, 0.97):
        progress = progress.after(False, width, 0.01)  # errors count once the bounds are narrow
    assert progress.stalled_for == 3 and progress.after(False, 0.9, 0.5).stalled_for == 0
    assert progress.after(True, 0.97, 0.5)[:2] == (1, 0)


def test_an_error_names_no_folder_that_is_gone(client):
    with pytest.raises(RunError, match="solves failed") as caught:
        solve(baseline(beta=0.3), client=client, leaf_steps=3, fallback=False)
    assert "run.zarr" not in str(caught.value) and "give `solve` a store" in str(caught.value)


@pytest.mark.slow
def test_a_run_converges_with_a_gp_of_too_few_points(client):
    settings = {"guided": False, "initial_points": 10, "new_points": 0}
    solution = solve("hidden-income", client=client, gap_tolerance=0.005, **settings)
    payoff = solution.payoff
    assert solution.converged and solution.history.points[-1].max() <= 30
    assert ((payoff.lower < payoff.estimate) & (payoff.estimate < payoff.upper)).all()


@pytest.mark.slow
def test_leaves_that_run_out_of_steps_get_more_and_the_gp_is_given_up(client):
    """Leaves against the GP are never rescued, so with so few steps they all fail."""
    model = baseline(beta=0.3)
    usual, starved = (solve(model, client=client, leaf_steps=steps) for steps in (100, 2))
    assert starved.converged and starved.summary["failed_solves"] == 0
    assert starved.history.learnt_outcome_error[-1].isnull()
    assert usual.history.learnt_outcome_error[-1] < 0.01
    assert (starved.payoff.lower <= usual.payoff.upper).all()
    assert (usual.payoff.lower <= starved.payoff.upper).all()
    paths = [own.simulate(10, "H").consumption for own in (starved, usual)]
    np.testing.assert_allclose(*paths, rtol=0.03)
