"""Textbook programs with default settings, each against an independent solution."""

import numpy as np
import pytest
import scipy.linalg
from scipy.stats import betabinom

from dyninc import InputError, crra, dynamic_program, load, resume, solve, tauchen
from tests.helpers import builtin, numbers
from tests.references.growth_on_a_grid import solve_growth
from tests.references.saving import endogenous_grid, work_and_save

PERSISTENT = np.array([[0.9, 0.1], [0.1, 0.9]])
WAGES, OFFERS = np.linspace(10, 60, 51), betabinom(50, 200, 100).pmf(np.arange(51))
pytestmark = pytest.mark.filterwarnings("ignore:In .* of the periods on simulated paths")


@pytest.fixture
def solved(client):
    def converged(model, **settings):
        solution = solve(model, client=client, progress=False, **settings)
        assert solution.converged and not solution.summary["failed_solves"]
        return solution

    return converged


@pytest.mark.parametrize(
    ("gamma", "low", "size", "method"),
    [
        (1.5, 1e-3, 2.5, "auto"),
        (5, 0, 1e5, "value-iteration"),
        (1, 0, 10, "value-iteration"),
        (0.5, 0, 1, "auto"),
    ],
)
def test_cake_eating(solved, gamma, low, size, method):
    model = dynamic_program(
        states={"cake": (low, size)},
        controls={"bite": (0, size)},
        reward=lambda bite: crra(bite, gamma),
        motion=lambda cake, bite: cake - bite,
        beta=0.96,
    )
    cakes = size * np.array([0.01, 0.2, 0.4, 1])
    bites = solved(model, method=method).policy(cakes[:, None]).bite.values
    assert bites == pytest.approx((1 - 0.96 ** (1 / gamma)) * (cakes - low), rel=1e-3)


def test_consumption_does_not_turn_negative_beyond_the_pole_of_utility(solved):
    model = dynamic_program(
        states={"cake": (0, 1)},
        controls={"kept": (0, 1)},
        reward=lambda cake, kept: -1 / (cake - kept),
        motion=lambda kept: kept,
        beta=0.81,
    )
    assert float(solved(model, method="value-iteration").policy([0.5]).kept) == pytest.approx(
        0.45, rel=1e-5
    )


@pytest.mark.parametrize("method", ["endogenous-grid", "value-iteration"])
def test_a_borrowing_limit(solved, method):
    model = dynamic_program(
        states={"assets": (0, 30)},
        controls={"c": (0, 32)},
        reward=lambda c: crra(c, 3),
        motion=lambda assets, shock, c: 1.01 * assets + shock - c,
        shocks=[0.1, 1],
        transition=PERSISTENT,
        beta=0.96,
    )
    solution, at = solved(model, method=method), np.array([0, 0.1, 0.5, 1, 2, 5, 10])
    ours = np.array([solution.policy(at[:, None], shock).c for shock in range(2)])
    assert ours == pytest.approx(
        endogenous_grid(0.96, 1.01, [[0.1, 1]] * 800, PERSISTENT, 3, 40, at), rel=1e-3
    )
    assert solution.summary["method"] == method


@pytest.mark.parametrize(("income", "gamma"), [(50_000, 4), (50_000, 5), (1e-3, 10)])
def test_any_units(solved, income, gamma):
    model = dynamic_program(
        states={"wealth": (0, 10 * income)},
        controls={"c": (0.01 * income, 12 * income)},
        reward=lambda c: crra(c, gamma),
        motion=lambda wealth, c: 1.1 * wealth + income - c,
        beta=1 / 1.1,
    )
    wealth = income * np.array([2.0, 5, 8])
    assert solved(model).policy(wealth[:, None]).c.values == pytest.approx(
        income + 0.1 * wealth, rel=1e-5
    )


@pytest.mark.parametrize(
    "accept", [{"choices": {"accept": [0, 1]}}, {"controls": {"accept": (0, 1)}}]
)
def test_mccall(solved, accept):
    model = dynamic_program(
        states={"searching": (0, 1)},
        reward=lambda searching, accept, shock: (
            searching * (accept * shock / 0.01 + (1 - accept) * 25)
        ),
        motion=lambda searching, accept: searching * (1 - accept),
        shocks=WAGES,
        transition=np.tile(OFFERS, (51, 1)),
        beta=0.99,
        start=[1],
        **accept,
    )
    solution = solved(model)
    assert 0.01 * solution.value([1]) == pytest.approx(47.3165, abs=1e-4)  # QuantEcon's lecture
    assert [float(solution.policy([1], shock).accept) for shock in (37, 38)] == [0, 1]


def test_a_life_that_ends_in_a_state_where_every_choice_is_as_good(solved):
    ageing = np.eye(6, k=1) + np.diag([0] * 5 + [1])
    model = dynamic_program(
        states={"assets": (0, 5)},
        controls={"c": (0.01, 7)},
        reward=lambda c, shock: shock * np.log(c),
        motion=lambda assets, c: assets / 0.96 + 1 - c,
        shocks=[1] * 5 + [0],
        transition=ageing,
        beta=0.96,
    )
    assets = np.array([0.5, 2, 4])
    assert solved(model).policy(assets[:, None]).c.values == pytest.approx(
        1 + assets / 0.96 * 0.04 / (1 - 0.96**5), rel=1e-5
    )


def test_a_life_cycle_in_dollars(solved, client, tmp_path):
    levels, chain = tauchen(3, 0.9, 0.15)
    incomes = [
        40_000 * np.exp(levels + 0.02 * t) if t < 20 else np.full(3, 15_000.0) for t in range(30)
    ]
    model = dynamic_program(
        states={"assets": (0, 3e6)},
        controls={"c": (0, 4e6)},
        reward=lambda c: crra(c, 3),
        motion=lambda assets, c, shock, period: 1.03 * assets + incomes[period][shock] - c,
        shocks=range(3),
        transition=chain,
        beta=0.96,
        horizon=30,
        start=[0],
    )
    solve(model, tmp_path / "life.zarr", client)
    solution, at = load(tmp_path / "life.zarr"), np.array([0, 1e4, 1e5, 5e5])
    for period in (0, 19, 25, 29):
        ours = np.array([solution.at(period).policy(at[:, None], shock).c for shock in range(3)])
        assert ours == pytest.approx(
            endogenous_grid(0.96, 1.03, incomes[period:], chain, 3, 4e6, at), rel=2e-3
        )
    path = solution.simulate()
    assert solution.converged and path.sizes["step"] == 30
    assert float(path.c[-1]) == pytest.approx(1.03 * float(path.states[-1, 0]) + 15_000)
    assert solution.at(10).at(5).value([1e5]) == solution.at(15).value([1e5])
    with pytest.raises(InputError, match="from 0 to 29"):
        solution.at(30)


def test_debt_that_must_be_repaid_makes_some_states_infeasible(solved):
    model = dynamic_program(
        states={"assets": (-5, 5)},
        controls={"c": (0, 12)},
        definitions={"saved": lambda assets, c: assets + 1 - c},
        reward=lambda c: np.log(c),
        motion=lambda saved: saved,
        constraints=lambda saved, period: [saved >= 0] if period == 3 else [],
        beta=1,
        horizon=4,
        start=[-2],
    )
    with pytest.warns(
        RuntimeWarning, match="No choice is feasible at some states, such as assets = -"
    ):
        solution = solved(model)
    assert solution.simulate().c.values == pytest.approx(0.5, rel=1e-4)


@pytest.mark.slow
def test_saving_with_a_choice_to_work(solved):
    model = dynamic_program(
        states={"assets": (0, 12)},
        controls={"c": (0, 15)},
        choices={"job": ["rest", "work"]},
        reward=lambda c, job: np.log(c) - (1.2 if job == "work" else 0),
        motion=lambda assets, c, job, shock: 1.02 * assets + 0.1 + shock * (job == "work") - c,
        shocks=[0.7, 1.3],
        transition=PERSISTENT,
        beta=0.95,
    )
    solution, grid = solved(model), np.linspace(0, 12, 1001)
    values, work = work_and_save(0.95, 1.02, np.array([0.7, 1.3]), PERSISTENT, 0.1, 1.2, grid)
    for shock in range(2):
        gain = solution.value(grid[:, None], shock) - values[shock]
        assert gain.min() > -1e-4 and gain.max() < 1e-3  # the grid gives a little up
        assert np.mean((solution.policy(grid[:, None], shock).job == "work") == work[shock]) > 0.98
    assert 0.05 < work.mean() < 0.95 and len(solution.figures()) == 5


def test_a_linear_fishery_leaves_a_constant_stock(solved):
    """Reed (1979): it is fished down to where its marginal growth is the interest rate."""
    model = dynamic_program(
        states={"tonnes": (0, 1000)},
        controls={"catch": (0, lambda tonnes: tonnes)},
        definitions={"left": lambda tonnes, catch: tonnes - catch},
        reward=lambda catch: 3000 * catch,
        motion=lambda left, shock: shock * left * (1.8 - 0.8 * left / 900),
        shocks=[0.95, 1.05],
        transition=[[0.5, 0.5]] * 2,
        beta=0.9,
    )
    stocks, best = np.array([50.0, 300, 500, 1000]), (1.8 - 1 / (0.9 * 0.95)) * 900 / 1.6
    assert solved(model).policy(stocks[:, None]).left.values == pytest.approx(
        np.minimum(stocks, best), rel=1e-4
    )


@pytest.mark.slow
def test_mertons_portfolio_with_controls_of_different_sizes(solved):
    model = dynamic_program(
        states={"wealth": (0, 1e7)},
        controls={"c": (0, lambda wealth: wealth), "share": (0, 1)},
        reward=lambda c: crra(c, 4),
        motion=lambda wealth, c, share, noise: (wealth - c) * (1.01 + share * (0.04 + noise)),
        noise=0.15,
        beta=0.9,
    )
    (nodes, masses), shares = np.polynomial.hermite_e.hermegauss(5), np.linspace(0, 1, 100_001)
    moments = (1.01 + shares[:, None] * (0.04 + 0.15 * nodes)) ** -3 @ masses / masses.sum()
    chosen = solved(model).policy([1e5])
    assert float(chosen.share) == pytest.approx(shares[moments.argmin()], rel=1e-3)
    assert float(chosen.c) == pytest.approx(1e5 * (1 - (0.9 * moments.min()) ** 0.25), rel=1e-3)


def regulator(dimension, **options):
    motion = 0.7 * np.eye(dimension) + 0.2 * np.eye(dimension, k=1)
    costs = np.eye(dimension) + 0.3
    model = dynamic_program(
        states={"x": (-np.ones(dimension), np.ones(dimension))},
        controls={"u": (np.full(dimension, -3), np.full(dimension, 3))},
        reward=lambda x, u: -x @ costs @ x - u @ u,
        motion=lambda x, u, noise: motion @ x + u + noise,
        noise=[0.05] * dimension,
        beta=0.95,
        **options,
    )
    return model, motion, costs


@pytest.mark.parametrize(("dimension", "horizon"), [(2, None), (4, 3), (5, None)])
@pytest.mark.slow
def test_a_regulator_matches_riccatis_equation(solved, dimension, horizon):
    model, motion, costs = regulator(dimension, horizon=horizon)
    loss, constant, identity = 0 * costs, 0.0, np.eye(dimension)
    for _ in range(horizon or 600):
        gain = scipy.linalg.solve(identity + 0.95 * loss, 0.95 * loss @ motion)
        constant = 0.95 * (constant + 0.05**2 * np.trace(loss))
        loss = costs + 0.95 * motion.T @ loss @ (motion - gain)
    solution, state = solved(model), np.linspace(-0.6, 0.5, dimension)
    assert solution.policy(state).u.values == pytest.approx(-gain @ state, abs=1e-4)
    assert solution.value(state) == pytest.approx(-state @ loss @ state - constant, rel=1e-4)
    assert solution.summary["approximator"] == ("spline" if dimension <= 3 else "gp")


@pytest.mark.slow
def test_two_states_with_a_wall_each_and_the_same_numbers_on_one_worker(solved, client, tmp_path):
    model = dynamic_program(
        states={"x": (0, 1), "y": (0, 100)},
        controls={"a": (0, 1), "b": (0, 100)},
        reward=lambda a, b: np.log(a) + np.log(b),
        motion=lambda x, y, a, b: {"x": x - a, "y": y - b},
        beta=0.9,
    )
    chosen = solved(model, store=tmp_path / "two.zarr").policy([0.3, 5])
    assert [float(chosen.a), float(chosen.b)] == pytest.approx([0.03, 0.5], rel=5e-3)
    solve(model, tmp_path / "one.zarr", workers=1, max_iterations=2)
    resume(tmp_path / "one.zarr", client)
    assert numbers(tmp_path / "one.zarr") == numbers(tmp_path / "two.zarr")


@pytest.mark.slow
@pytest.mark.parametrize(("sectors", "size", "share"), [(2, 241, 1), (3, 71, 0.99)])
def test_growth_matches_a_tensor_grid(solved, sectors, size, share):
    model = builtin("growth", sectors=sectors)
    states, theirs = solve_growth(model, size)
    inside = np.flatnonzero(((states > 0.3) & (states < 2.7)).all(axis=1))
    rows = np.random.default_rng(0).choice(inside, 1000)
    ours = solved(model).policy(states[rows])
    errors = np.abs(np.array([ours.consumption, ours.labor, ours.investment]) / theirs[:, rows] - 1)
    assert errors[:2].max() < 0.01
    # Beside its floor investment has a kink, where the coarser grid is itself up to 2% off.
    assert np.mean(errors[2] < 0.01) >= share


@pytest.mark.slow
def test_growth_with_ten_sectors_meets_its_euler_equation_on_path(solved):
    m = builtin("growth", shock_std=0.0)
    solution = solved(builtin("growth"))
    path = solution.simulate(steps=30)
    assert solution.errors(path.states.values).euler_error.mean() < 0.01
    # By hand, without the noise: a unit of capital costs today what it is worth tomorrow.
    today = solution.policy(path.states.values)
    k, later = today.next_state.values, solution.policy(today.next_state.values)
    rate, next_rate = (
        today.investment.values / path.states.values - m.delta,
        later.investment.values / k - m.delta,
    )
    earned = (
        0.25 * (later.labor.values / k) ** (1 - m.psi)
        + 1
        + m.zeta * next_rate * (1 + next_rate / 2)
    )
    worth = m.beta * (today.consumption.values / later.consumption.values) ** m.gamma * earned
    assert np.abs(worth / (1 + m.zeta * rate) - 1).mean() < 1e-4
    with pytest.warns(RuntimeWarning, match="far outside the states that paths visit"):
        solution.policy(np.full(10, 2.0))


def test_retirement_for_good_matches_the_best_of_all_retirement_ages(solved):
    model = dynamic_program(
        states={"assets": (0, 150), "retired": (0, 1)},
        controls={"c": (0, 180)},
        choices={"work": [0, 1]},
        constraints=lambda work, retired: work <= 1 - retired,
        reward=lambda c, work: np.log(c) - 1.3 * work,
        motion=lambda assets, c, work: {"assets": assets + 20 * work + 2 - c, "retired": 1 - work},
        beta=1,
        horizon=8,
        start=[10, 0],
    )
    solution, years = solved(model), np.arange(9)
    values = (
        8 * np.log((10 + 16 + 20 * years) / 8) - 1.3 * years
    )  # consumption is the same each year
    assert solution.value([10, 0]) == pytest.approx(values.max(), rel=1e-5)
    assert solution.simulate().work.values.tolist() == (years[:8] < values.argmax()).tolist()
    with pytest.warns(RuntimeWarning, match="retired only takes the values"):
        solution.policy([10, 0.3])


def test_a_pole_at_a_subsistence_level_in_dollars(solved):
    model = dynamic_program(
        states={"assets": (0, 5e5)},
        controls={"c": (0, 6e5)},
        reward=lambda c: crra(c - 1e4, 8),
        motion=lambda assets, c: 1.01 * assets + 1e4 - c,
        beta=0.97,
    )
    assets = np.array([1e3, 1e5, 4e5])
    spare = solved(model).policy(assets[:, None]).c.values - 1e4
    assert spare == pytest.approx((1.01 - (0.97 * 1.01) ** (1 / 8)) * assets, rel=2e-3)


def test_a_tiny_value_is_printed_with_its_digits(solved):
    model = dynamic_program(
        states={"wealth": (0, 1e5)},
        controls={"c": (0, 1e5)},
        reward=lambda c: crra(c, 3),
        motion=lambda wealth, c: wealth - c,
        beta=1,
        horizon=1,
    )
    assert "-2.00000e-10" in str(solved(model))
