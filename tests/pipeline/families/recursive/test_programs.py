"""Dynamic programs against closed forms, a discrete solver and SLSQP."""

import math

import numpy as np
import pytest
import scipy.optimize

from model_specs import dynamic_program
from pipeline import RunError, resume, solve
from tasks.approximation.quadrature import quadrature
from tests.helpers import builtin, dyninc, example, numbers
from tests.references.discrete_ramsey import discrete_policy


def normal_moment(power):
    return 0 if power % 2 else math.prod(range(1, power, 2))


@pytest.mark.parametrize(
    ("rule", "degree"), [("gauss-hermite", 9), ("monomial-3", 3), ("monomial-5", 5)]
)
@pytest.mark.parametrize("dimension", [1, 2, 5])
def test_rules_have_exact_moments_up_to_their_degree(rule, degree, dimension):
    nodes, weights = quadrature(rule, dimension)
    for total in range(degree + 1):
        for powers in np.random.default_rng(total).multinomial(
            total, np.ones(dimension) / dimension, 20
        ):
            assert weights @ (nodes**powers).prod(axis=1) == pytest.approx(
                math.prod(map(normal_moment, powers)), abs=1e-9
            )
    assert weights @ nodes[:, 0] ** (degree + 1) != pytest.approx(normal_moment(degree + 1))


def test_monte_carlo_has_the_moments_within_sampling_error():
    nodes, weights = quadrature("monte-carlo", 3, 10_000)
    assert weights @ nodes**3 == pytest.approx(0, abs=1e-12)
    assert nodes.T * weights @ nodes == pytest.approx(np.eye(3), abs=4 * np.sqrt(2 / 5000))


@pytest.mark.parametrize(("alpha", "beta"), [(0.36, 0.95), (0.7, 0.99)])
def test_ramsey_matches_the_closed_form(client, alpha, beta):
    model = builtin("ramsey", alpha=alpha, beta=beta, gamma=1, delta=1)
    solution = solve(model, client=client)
    capital = model.steady_state(1) * np.linspace(0.5, 2, 50)
    for shock, level in enumerate(model.productivity):
        chosen, output = solution.policy(capital[:, None], shock), level * capital**alpha
        assert chosen.consumption.values == pytest.approx((1 - alpha * beta) * output, rel=1e-4)
        assert chosen.next_state.values[:, 0] == pytest.approx(alpha * beta * output, rel=1e-4)
    rise = np.diff(solution.value(capital[[0, -1], None]))
    assert rise == pytest.approx(alpha / (1 - alpha * beta) * np.log(4), rel=1e-5)
    assert solution.converged and solution.summary["accuracy"]["euler"] < 1e-4


@pytest.fixture(scope="module")
def ramsey(client, tmp_path_factory):
    return solve("ramsey", tmp_path_factory.mktemp("ramsey") / "run.zarr", client)


def test_ramsey_matches_a_fine_grid(ramsey):
    capital, savings = discrete_policy(builtin("ramsey"), 1000)
    for shock in range(2):
        ours = ramsey.policy(capital[::20, None], shock).next_state.values[:, 0]
        assert np.abs(ours - savings[shock, ::20]).max() < 1.5 * np.diff(capital)[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (builtin("ramsey"), {"approximator": "gp"}),
        (builtin("growth", sectors=4), {"initial_points": 100}),
    ],
)
def test_same_numbers_after_resumes_and_on_one_worker(model, settings, client, tmp_path):
    whole = solve(model, tmp_path / "whole.zarr", client, **settings)
    assert (
        whole.converged
        and not solve(
            model, tmp_path / "run.zarr", workers=1, max_iterations=2, **settings
        ).converged
    )
    resume(tmp_path / "run.zarr", client)
    assert numbers(tmp_path / "run.zarr") == numbers(whole.store)


def test_a_worker_in_this_process_gives_the_numbers_of_two_others(ramsey, tmp_path):
    assert numbers(solve("ramsey", tmp_path / "run.zarr").store) == numbers(ramsey.store)


@pytest.mark.slow
def test_report_and_csv(ramsey):
    assert dyninc("report", ramsey.store).returncode == 0
    assert ramsey.store.with_suffix(".html").read_text().count("<img") == 5
    heading = dyninc("simulate", ramsey.store, "--steps", 3).stdout.splitlines()[0]
    assert heading == "step,consumption,savings,shock,states_capital"


@pytest.mark.slow
def test_the_ergodic_set_holds_long_paths_and_is_solved_on(client, ramsey):
    solution = solve("ramsey", client=client, domain="ergodic")
    assert solution.converged and solution.history.on_ergodic_set.values[[0, -1]].tolist() == [
        False,
        True,
    ]
    visited = ramsey.simulate(steps=200).states.values
    inputs = solution._state.inputs
    assert inputs.min() < visited.min() < visited.max() < inputs.max() < 2 * inputs.min()
    assert solution.value(visited) == pytest.approx(ramsey.value(visited), rel=1e-5)
    band = solution.value_band([visited[0], 0.4 * visited[0]])
    assert (band.high - band.low)[1] > 100 * (band.high - band.low)[0] > 0


def test_continuous_shocks_and_a_pseudo_state_match_the_closed_form(client):
    solution = solve(example("savings"), client=client)
    states = np.random.default_rng(0).uniform([0.1, -0.1, 0.31], [0.35, 0.1, 0.39], (40, 3))
    capital, shock, alpha = states.T
    savings = 0.95 * alpha * np.exp(shock) * capital**alpha
    assert solution.policy(states).savings.values == pytest.approx(savings, rel=2e-3)

    def value(capital, shock, alpha):
        share = 0.95 * alpha
        constant = (np.log(1 - share) + share / (1 - share) * np.log(share)) / 0.05
        return constant + (alpha * np.log(capital) + shock / (1 - 0.95 * 0.7)) / (1 - share)

    grid = np.meshgrid(
        *(
            a + (b - a) * (np.arange(30) + 0.5) / 30
            for a, b in [(0.08, 0.4), (-0.2, 0.2), (0.3, 0.4)]
        ),
        indexing="ij",
    )
    exact = value(*grid)
    shares = [exact.mean(axis=others).var() / exact.var() for others in [(1, 2), (0, 2), (0, 1)]]
    assert solution.sobol_indices().first_order.values == pytest.approx(shares, abs=0.02)
    effect = solution.univariate_effect("alpha", points=3)
    assert effect[1] == pytest.approx(value(*grid[:2], 0.35).mean(), abs=0.03)


@pytest.mark.parametrize("integration", ["gauss-hermite", "monomial-5"])
def test_noise_that_multiplies_and_a_constraint_that_binds(client, integration):
    """Eating a cake that grows at random: with log utility, a share 1 - beta is eaten."""
    model = dynamic_program(
        states={"cake": (0.3, 6)},
        controls={"eaten": (1e-3, 6), "icing": (0, 2)},
        reward=lambda eaten, icing: np.log(eaten) + icing,
        constraints=lambda icing: 0.25 - icing**2,
        motion=lambda cake, eaten, noise: (cake - eaten) * 2 * np.exp(noise),
        noise=0.02,
        beta=0.5,
        start=[2],
    )
    chosen = solve(model, client=client, integration=integration).policy([2.0])
    assert [float(chosen.eaten), float(chosen.icing)] == pytest.approx([1, 0.5], rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The state is far outside")
def test_growth_finds_one_direction_and_its_leaves_match_slsqp(client):
    solution = solve(builtin("growth", sectors=5), client=client, initial_points=100)
    assert solution.converged and solution.history.global_max[-1] < 1e-4
    (direction,) = solution.active_subspace.directions.values.T
    assert direction == pytest.approx(np.full(5, 5**-0.5), abs=0.05)

    capital, scale = np.array([0.5, 1, 1.5, 2, 2.5]), 0.2 / 0.36 / 0.8

    def loss(x):
        c, labor, investment = x.reshape(3, -1)
        return -(1 - scale / c - 0.32 * (labor**2 - 1)).sum() - 0.8 * solution.value(
            0.975 * capital + investment
        )

    def resources(x):
        c, labor, investment = x.reshape(3, -1)
        adjustment = 0.25 * capital * (investment / capital - 0.025) ** 2
        return (
            scale * capital**0.36 * labor**0.64 - adjustment - c - investment + 0.025 * capital
        ).sum()

    options = {
        "bounds": [(0.01, 10)] * 15,
        "constraints": {"type": "eq", "fun": resources},
        "tol": 1e-12,
    }
    theirs, ours = (
        scipy.optimize.minimize(loss, np.full(15, 0.5), **options).x,
        solution.policy(capital),
    )
    assert np.hstack([ours.consumption, ours.labor, ours.investment]) == pytest.approx(
        theirs, abs=1e-3
    )


def test_a_program_with_no_feasible_choice_stops_and_says_so(client, tmp_path):
    model = dynamic_program(
        states={"k": (0, 1)},
        controls={"c": (0, 1)},
        reward=lambda c: c,
        motion=lambda k: k,
        equalities=lambda c: c - 2,
        beta=0.9,
    )
    with pytest.raises(RunError, match="no choice is feasible"):
        solve(model, tmp_path / "run.zarr", client)


def test_a_policy_that_leaves_the_box_is_warned_of(client):
    model = dynamic_program(
        states={"k": (0, 1)},
        controls={"c": (0, 1)},
        reward=lambda k, c: k - c * c,
        motion=lambda k, c: k + c,
        beta=0.3,
        confined=False,
    )
    with pytest.warns(RuntimeWarning, match="extrapolated"):
        solve(model, client=client, max_iterations=3)
