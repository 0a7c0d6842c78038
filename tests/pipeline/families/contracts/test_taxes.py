"""Mirrlees economies with default settings: the payoff, and the wedges that a paper would print."""

import numpy as np
import pytest

import dyninc
from model_specs import tauchen
from tests.helpers import short_farhi_werning
from tests.references.economies import Economy


def life(count, work, retired, **terms):
    """In thousands of dollars and periods of ten years."""
    grid, beta, periods = np.linspace(-0.6, 0.6, count), 0.95**10, work + retired
    chain = np.exp(-(((grid - 0.9 * grid[:, None]) / 0.3) ** 2) / 2)
    return Economy(
        "skills",
        50 * np.exp(grid),
        np.array([chain / chain.sum(axis=1, keepdims=True)] * periods),
        beta,
        consumption=(1, 5000),
        output=(0, 20000),
        unit=50.0,
        profile=np.arange(periods) < work,
        power=3.0,
        reservation_utility=3.55 * (1 - beta**periods) / (1 - beta),
        **terms,
    )


@pytest.mark.parametrize(
    "economy",
    [
        life(3, 4, 2),
        pytest.param(life(7, 3, 1), marks=pytest.mark.slow),
        pytest.param(life(14, 2, 1, lies=np.eye(14, k=-1) > 0), marks=pytest.mark.slow),
    ],
    ids=["three skills", "seven skills", "fourteen skills, one lie each"],
)
def test_mean_wedges_are_the_event_trees_and_say_how_nearly(client, economy):
    solution, start = dyninc.solve(economy.model(), client=client), len(economy.types) // 2
    truth, payoff = economy.solve(start), solution.payoff.isel(type=start)
    assert solution.converged and not solution.summary["warnings"]
    assert payoff.lower - 1e-5 <= truth.payoff <= payoff.upper + 1e-5
    panel = solution.panel(20_000, start=start)
    for name, allowance in (("labour_wedge", 3e-3), ("saving_wedge", 3e-4)):
        misses = np.abs(panel[name].mean("agent").values - getattr(truth, name))
        solver, sampling = (np.array(own, dtype=float) for own in panel[name].attrs.values())
        known = np.isfinite(misses)
        assert known.sum() >= 2 and (solver[known] < allowance).all()
        assert (misses <= 2 * solver + 4 * sampling + 2e-5)[known].all()


@pytest.mark.slow
def test_types_who_cannot_occur_neither_distort_a_menu_nor_loosen_its_bounds(client):
    solution = dyninc.solve(short_farhi_werning(), client=client)
    promise, payoff = solution.start("s9"), solution.payoff.sel(type="s9")
    assert abs(solution.wedges(promise, "s9").labour_wedge.sel(report="s12")) < 1e-3  # the top
    bounds = solution.value_bounds(promise, "s9")
    assert payoff.lower <= bounds.upper and bounds.lower <= payoff.upper
    assert bounds.upper - bounds.lower < 2 * (payoff.upper - payoff.lower)
    later = solution.at(1).value_bounds(solution.policy(promise, "s9").promise[9].values, "s9")
    assert 0 <= later.upper - later.lower < 0.1


def test_a_promise_that_is_nan_is_left_free(solution):
    start = solution.start("H")
    own = [np.nan, start[1] + 0.5]
    menu, best = solution.policy(own, "H"), solution.value(own, "H")
    utility = np.sqrt(menu.consumption.values) + 0.9 * np.diag(menu.promise.values)
    assert utility @ [0.1, 0.9] == pytest.approx(own[1], abs=1e-6)
    fixed = [[other, own[1]] for other in np.linspace(0, own[1], 300)]
    assert solution.value(fixed, "H").max() == pytest.approx(best, abs=2e-4)


def test_a_permanent_type_gets_constant_consumption(client):
    model = dyninc.contract_model(
        types={"calm": 0.8, "urgent": 1.2},
        transition=np.eye(2),
        outcomes={"c": (0.1, 5)},
        utility=lambda c, true: true * np.log(c),
        payoff=lambda c: -c,
        beta=0.9,
        reservation_utility=2.0,
    )
    solution = dyninc.solve(model, client=client)
    truth = -10 * np.exp(0.2 / np.array([0.8, 1.2]))
    assert solution.converged and not solution.history.failed_solves.any()
    assert (solution.payoff.lower - 1e-6 <= truth).all()
    assert (truth <= solution.payoff.upper + 1e-6).all()


def ar1_skills(count, horizon, **terms):
    """Log skills follow an AR(1), on a grid of three deviations to each side."""
    grid, chain = tauchen(count, 0.9, 0.2)
    return Economy(
        "skills",
        np.exp(grid),
        np.array([chain] * horizon),
        0.95,
        consumption=(0.01, 100),
        output=(0, 100),
        power=3.0,
        reservation_utility=-8 * (1 - 0.95**horizon),
        **terms,
    )


@pytest.mark.slow
def test_the_upper_bound_closes_where_the_chain_has_long_thin_tails(client):
    economy = ar1_skills(15, 3, lies=np.eye(15, k=-1) > 0)
    solution = dyninc.solve(economy.model(), client=client, max_iterations=15)
    payoff = solution.payoff.isel(type=-1)
    assert solution.converged
    assert payoff.lower - 1e-5 <= economy.solve(14).payoff <= payoff.upper + 1e-5


@pytest.mark.slow
def test_a_large_model_has_bounds_after_one_iteration(client, tmp_path):
    economy, store = ar1_skills(60, 2), tmp_path / "run.zarr"
    dyninc.solve(economy.model(), client=client, store=store, max_iterations=1)
    solution = dyninc.load(store)
    assert not solution.converged and solution.history.bellman_solves[-1] < 200
    assert np.isfinite(solution.payoff.upper - solution.payoff.lower).all()
    assert (solution.payoff.lower < solution.payoff.upper).all()
