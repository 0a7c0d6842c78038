"""Users' own models, several agents, mixtures and horizons, against independent solutions."""

import re
import shutil

import cvxpy as cp
import numpy as np
import pytest

from model_specs import HeterogeneousAgents, Mixture, contract_model, load_model
from pipeline import InputError, feasible_set, load, resume, solve
from tests.helpers import (
    REFERENCE,
    ROOT,
    assert_matches,
    audit,
    baseline,
    builtin,
    dyninc,
    example,
    numbers,
    result_of,
)
from tests.references.event_tree import best_linear_payoff, best_payoff

SMALL = {"initial_points": 20, "new_points": 10}
THREE_TYPES = builtin("fernandes-phelan-3", horizon=4)


def assert_holds(solution, kind, truth, within):
    ours = solution.payoff.isel(type=kind)
    assert solution.converged
    assert ours.lower - 1e-6 <= truth <= ours.upper + 1e-6
    assert ours.estimate == pytest.approx(truth, rel=within)


@pytest.mark.slow
def test_finite_horizon_matches_the_event_tree(client, tmp_path):
    store, settings = tmp_path / "run.zarr", {"gap_tolerance": 2e-3, **SMALL}
    solve(THREE_TYPES, store, client, max_iterations=2, **settings)
    solution = resume(store, client)
    for kind in range(3):
        assert_holds(solution, kind, best_payoff(THREE_TYPES, kind, 4, pool_afterwards=False), 2e-3)
    solve(THREE_TYPES, tmp_path / "whole.zarr", client, **settings)
    assert numbers(store) == numbers(tmp_path / "whole.zarr")

    paths = solution.simulate(start="M", paths=20)
    assert paths.sizes["step"] == 4 and np.abs(paths.slack).max() < 1e-6
    last = solution.at(3).policy(paths.promise[0, 3], paths.previous[0, 3].item())
    assert np.array_equal(last.promise, np.zeros((3, 3)))
    delivered = np.array(THREE_TYPES.transition) @ np.sqrt(last.consumption.values)
    assert delivered == pytest.approx(paths.promise[0, 3].values, abs=1e-6)


def test_hidden_skills_match_the_event_tree(client):
    """With two outcomes, a reservation utility, and a principal who discounts otherwise."""
    options = {"reservation_utility": -2.5, "principal_discount": 0.8}
    model = builtin("hidden-skills", horizon=3, **options)
    solution, slopes = solve(model, client=client, **SMALL), np.array([[1, -1], [1, -1 / 1.5**2]])
    for kind in range(2):
        truth = best_linear_payoff(
            np.array(model.transition),
            kind,
            3,
            0.9,
            slopes,
            lambda u, e: cp.sqrt(e) - cp.exp(u),
            [[np.log(0.1), 0], [np.log(2), 4]],
            **options,
        )
        assert_holds(solution, kind, truth, 2e-3)


def test_hidden_tastes_match_a_long_event_tree(client):
    model = builtin("hidden-tastes", beta=0.2, reservation_utility=1.25)
    solution = solve(model, client=client, **SMALL)
    truth = best_linear_payoff(
        np.array(model.transition),
        1,
        7,
        0.2,
        np.array([[0.8], [1.2]]),
        lambda u: -cp.square(u),
        [[0], [2]],
        reservation_utility=1.25,
    )
    assert solution.converged
    assert solution.payoff.estimate[1] == pytest.approx(truth, rel=1e-3)
    assert solution.start("urgent")[1] == pytest.approx(1.25, abs=1e-6)


def test_a_users_functions_get_the_bounds_of_the_same_built_in(client, quick):
    model = contract_model(
        types={"L": 0.1, "H": 0.35},
        transition=np.array(baseline().transition),
        outcomes={"consumption": (0, 1)},
        utility=lambda consumption, true, report: np.sqrt(true + consumption - report),
        payoff=lambda consumption, report: report - consumption,
        lies="downward",
        beta=0.6,
    )
    ours, theirs = solve(model, client=client, **SMALL).payoff, load(quick.store).payoff
    assert (ours.lower <= theirs.upper).all() and (theirs.lower <= ours.upper).all()


@pytest.mark.slow
def test_a_python_file_runs_and_may_not_change_before_a_resume(client, tmp_path):
    file, store = shutil.copy(ROOT / "examples/own_model.py", tmp_path), tmp_path / "run.zarr"
    options = ["--scheduler", client.scheduler.address, "--json", "--set", "max_iterations=1"]
    assert result_of(dyninc("run", f"{file}:model", "--out", store, *options), 3)["gap"] > 0
    (tmp_path / "own_model.py").write_text("raise SystemExit")
    assert load(store).summary["iteration"] == 1  # so opening it runs nothing
    with pytest.raises(InputError, match=r"own_model\.py has changed"):
        resume(store, client)


def brute_force(model, utility, promises, levels):
    """Value iteration on a grid of promises, for two equally likely tastes.

    For each pair of consumptions and each promise after the first report, promise keeping gives
    the other promise, and pairs that reward a lie are struck out.
    """
    first, second, after_first = np.meshgrid(levels, levels, promises[::2], indexing="ij")
    low, high, value = 0.7 * utility(first), 1.3 * utility(second), np.zeros(len(promises))
    choices = []
    for promise in promises:
        after_second = (2 * promise - low - high) / model.beta - after_first
        gain = model.beta * (after_second - after_first)
        spread = utility(second) - utility(first)
        fine = (0.7 * spread + gain <= 1e-12) & (1.3 * spread + gain >= -1e-12)
        fine &= (after_second >= -1e-12) & (after_second <= promises[-1] + 1e-12)
        choices.append((-(first + second)[fine] / 2, after_first[fine], after_second[fine]))
    for _ in range(25):
        later = [
            np.interp(c[1], promises, value) + np.interp(c[2], promises, value) for c in choices
        ]
        value = np.array(
            [
                (c[0] + model.beta * v / 2).max(initial=-9)
                for c, v in zip(choices, later, strict=True)
            ]
        )
    return value


@pytest.mark.slow
def test_lotteries_earn_more_than_a_grid_of_sure_contracts_if_utility_is_s_shaped(client):
    model = example("not_convex")
    solution = solve(model, client=client)
    assert solution.converged and not solution.summary["warnings"]
    assert 0.05 < solution.summary["lottery_share"] < 0.5
    promises = np.linspace(0, 1 / 1.1 / 0.4, 101)
    values = brute_force(model, lambda c: c**2 / (0.1 + c**2), promises, np.linspace(0, 1, 41))
    assert 0 < solution.payoff.lower[0] - np.interp(1.0, promises, values) < 0.01
    # Lotteries make utility the concave hull of its curve, whose chord ends at the root of 0.1.
    hull = lambda c: np.where(c**2 < 0.1, 0.5 * c / np.sqrt(0.1), c**2 / (0.1 + c**2))  # noqa: E731
    values = brute_force(model, hull, promises, np.linspace(0, 1, 41))
    assert 0 < solution.payoff.upper[0] - np.interp(1.0, promises, values) < 0.002
    assert np.abs(solution.simulate(steps=30).slack).max() < 1e-6


@pytest.mark.slow
def test_an_impossible_reservation_utility_is_explained(client):
    with pytest.raises(
        InputError, match=r"no contract gives more than 10,.* most is 9\.\d+ after H"
    ):
        solve(baseline(reservation_utility=10.5), client=client)
    # Consumption of 1 would give it, but a liar would then consume even more.
    solution = solve(baseline(beta=0.5, reservation_utility=1.99), client=client, **SMALL)
    assert not solution.converged and "reservation utility" in solution.summary["reason"]
    most = float(re.search(r"The most is (\S+) after H", solution.summary["reason"])[1])
    # So a little less can be given, although no menu that is merely repeated gives it.
    nearly = solve(
        baseline(beta=0.5, reservation_utility=most - 1e-3), client=client, max_iterations=1
    )
    assert np.isfinite(nearly.history.lower.sel(type="H")).all()
    assert nearly.start("H", certified=True)[1] >= most - 1e-3 - 1e-7
    assert np.isneginf(nearly.payoff.upper.sel(type="L"))


@pytest.mark.slow
def test_two_agents_and_their_pool_match_the_event_tree(client):
    model = HeterogeneousAgents(**{**example("two_agents").model_dump(), "beta": 0.2})
    solution = solve(model, client=client, gap_tolerance=1e-3, **SMALL)
    assert solution.converged
    assert max(audit(solution, model, "robust/H", 30)) < 1e-6
    for shares in (0.5, 0.2):
        pooled = solution.adverse_selection({"fragile": shares, "robust": 1 - shares}, 2e-3)
        tree = best_payoff(model, np.array([0, shares, 0, 1 - shares]), 4, pool_afterwards=True)
        lower, upper = pooled.unknown.sel(previous="H").values
        assert tree - 1e-6 <= upper <= 1.002 * lower and lower <= 1.001 * tree
    cost = solution.summary["adverse_selection"]["H"]["cost"]
    assert 0 <= cost["lower"] <= cost["upper"] < 0.01


@pytest.mark.slow
def test_a_low_rank_chain_has_the_same_bounds_in_either_form(client):
    mixture = Mixture(
        np.array([[1, 0], [0.5, 0.5], [0.1, 0.9]]), np.array([[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]])
    )
    # A trace of full rank keeps the solver from finding the reduction by itself.
    nearly = (1 - 1e-7) * mixture.transition + 1e-7 * np.eye(3)
    few, full, exact = (
        solve(
            builtin("fernandes-phelan-3", beta=0.4, **{"transition": None, **chain}),
            client=client,
            **SMALL,
        )
        for chain in (
            {"mixture": mixture},
            {"transition": nearly},
            {"mixture": Mixture.exact(nearly)},
        )
    )
    assert (few.payoff.lower <= full.payoff.upper).all() and (
        full.payoff.lower <= few.payoff.upper
    ).all()
    assert exact.payoff.estimate.values == pytest.approx(full.payoff.estimate.values, rel=1e-3)


def test_polytopes_hold_what_is_known_by_hand(quick):
    found, solution = feasible_set(load_model(quick.model), tolerance=0.005), load(quick.store)
    assert found.converged and 0 < found.distance <= 0.005
    corner = np.linalg.solve(np.eye(2) - 0.6 * np.array(baseline().transition), [0.05, 0.45])
    assert found.inner.contains(corner) and not found.outer.contains(corner - 0.02)
    assert found.outer.contains(found.inner.vertices, 1e-6).all()
    sample = found.sample(4000)
    assert "infeasible" not in solution.feasibility(sample[:100])
    box = np.random.default_rng(0).uniform(0, 2.5, (200_000, 2))
    assert sample.mean(axis=0) == pytest.approx(
        box[found.inner.contains(box)].mean(axis=0), abs=0.02
    )


@pytest.mark.slow
def test_the_papers_gp_can_have_inducing_points(client):
    with pytest.warns(RuntimeWarning, match="breaks promises on path"):
        full, sparse = (
            solve("fernandes-phelan", client=client, method="paper", max_iterations=3, **setting)
            for setting in ({}, {"inducing_points": 60})
        )
    assert len(sparse._values.fits[0].gps[0].inputs) == 60 < sparse.history.points[-1, 0]
    promises = np.random.default_rng(0).uniform(2, 8, (50, 2))
    exact, summarized = (own.value(promises, "H") for own in (full, sparse))
    assert np.corrcoef(exact, summarized)[0, 1] > 0.99


@pytest.mark.slow
@pytest.mark.longest
def test_two_agents_lose_nothing_under_equation_11(client):
    solution = solve("two-agents", client=client, gap_tolerance=0.02, max_points=120)
    assert solution.converged
    for agent, name in {
        "high-risk": "fernandes-phelan",
        "low-risk": "fernandes-phelan-low-risk",
    }.items():
        reference = {f"{agent}/{kind}": ends for kind, ends in REFERENCE[name].items()}
        assert_matches(solution.summary["payoff"], reference, within=0.01, apart=0.02)
    assert max(audit(solution, load_model("two-agents"), "low-risk/H", 200)) < 1e-6
