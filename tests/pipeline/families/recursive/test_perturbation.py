"""Perturbation against closed forms and published coefficients, and what it says of its limits."""

import numpy as np
import pytest
import xarray as xr

from dyninc import InputError, equilibrium, load, resume, solve, sweep
from tests.helpers import ROOT, dyninc, numbers, result_of
from tests.pipeline.families.recursive.test_equilibrium_checks import pricing, saver
from tests.references import textbook_equilibria as known
from tests.references.textbook_equilibria import ALPHA, BETA, CHAIN, LEVELS
from tests.test_manual import BLOCK

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
LAW = np.linalg.matrix_power(CHAIN, 500)[0]


@pytest.fixture
def expand(thread):
    def run(model, store=None, **settings):
        return solve(model, store, thread, method="perturbation", progress=False, **settings)

    return run


def warned(solution):
    return " ".join(solution.summary["warnings"])


@pytest.mark.parametrize("unit", [1.0, 1e7])
def test_brock_mirman_with_a_markov_chain_in_any_units(expand, unit):
    solution = expand(known.brock_mirman(unit))
    mean = LAW @ LEVELS
    k, gaps = unit * (ALPHA * BETA * mean) ** (1 / (1 - ALPHA)), LEVELS / mean - 1
    steady, series = solution.steady_state, solution.coefficients.squeeze()
    assert (steady.k, steady.c) == pytest.approx((k, k / (ALPHA * BETA) - k), rel=1e-12)
    assert solution.roots.values == pytest.approx([ALPHA, 1 / (ALPHA * BETA)])
    assert (series.slope, k * series.curvature) == pytest.approx((ALPHA, ALPHA * (ALPHA - 1)))
    assert series.offset.values == pytest.approx(k * gaps)
    assert series.tilt.values == pytest.approx(ALPHA * gaps)
    assert np.abs(series.risk).max() < 1e-12 * k
    savings = k * (1 + gaps[2]) * (1 + ALPHA * 0.1) + k * ALPHA * (ALPHA - 1) * 0.1**2 / 2
    assert solution.policy([1.1 * k], shock=2).savings == pytest.approx(savings)


@pytest.mark.parametrize("changes", [{}, {"theta": -5.0, "rho": 0.6}])
def test_burnsides_asset_price(expand, changes):
    calibration = known.BURNSIDE | changes
    series = expand(known.burnside(**calibration)).coefficients.squeeze()
    weight, risk, loading = known.burnside_terms(**calibration)
    right = weight.sum(), weight @ loading, weight @ loading**2, 2 * weight @ risk
    assert (series.level, series.slope, series.curvature, series.risk) == pytest.approx(right)


def test_the_growth_model_of_schmitt_grohe_and_uribe(expand):
    """Their coefficients, in logs. They add the two cross terms."""
    model = equilibrium(
        states={"k": (-4, 0), "a": (-1, 1)},
        unknowns={"c": (-5, 2), "saved": (-5, 2)},
        motion=lambda saved, noise: {"k": saved, "a": noise},
        noise=[1.0],
        expectations={"worth": lambda c, k, a: 0.3 * np.exp(-2 * c + a - 0.7 * k)},
        conditions=lambda c, saved, k, a, worth: [
            np.exp(c) + np.exp(saved) - np.exp(a + 0.3 * k),
            np.exp(-2 * c) - 0.95 * worth,
        ],
    )
    solution = expand(model)
    series = solution.coefficients
    squares = (series.curvature.values * [[1, 2], [0, 1]]).reshape(2, 4)[:, [0, 1, 3]]
    ours = np.column_stack([series.level, series.slope, squares, series.risk])
    published = [
        [-0.8734, 0.2525, 0.8417, -0.0051, -0.0341, -0.0569, -0.1921],
        [-1.7932, 0.4191, 1.3970, -0.0070, -0.0467, -0.0778, 0.4820],
    ]
    assert ours == pytest.approx(np.array(published), abs=5e-5)
    assert not solution.converged  # shocks of 100% are beyond any series


@pytest.mark.parametrize("response", [1.01, 1.5])
def test_a_new_keynesian_model_under_the_taylor_principle(expand, response):
    solution = expand(known.new_keynesian(response), order=1, residual_tolerance=1e-12)
    assert solution.converged and not warned(solution)
    slopes = solution.coefficients.slope.values.ravel()
    assert slopes == pytest.approx(known.new_keynesian_slopes(response))


@pytest.mark.slow
def test_errors_shrink_with_the_order_when_a_chain_and_noise_enter_everything(expand, thread):
    def model(size):
        return equilibrium(
            states={"k": (1.2, 5)},
            unknowns={"c": (0.1, 3), "welfare": (-100, 0)},
            shocks=[[1 + size * a, size * b] for a, b in [(-1, 0.5), (0.2, -1), (1.5, 0.3)]],
            transition=CHAIN,
            noise=[0.3 * size, 0.5 * size],
            motion=lambda k, c, shock, noise: (
                (shock[0] * k**0.3 + 0.9 * k - c) * np.exp(noise[0] + 0.2 * shock[1] * shock[0])
            ),
            expectations={
                "worth": lambda k, c, shock, noise: (
                    (0.3 * shock[0] * k**-0.7 + 0.9) * c**-3 * np.exp(noise[0] + noise[1] * k / 5)
                ),
                "later": lambda welfare: welfare**2,
            },
            conditions=lambda c, welfare, shock, worth, later: [
                0.95 * worth * np.exp(shock[1] / 4) - c**-3,
                welfare + c**-2 + 0.9 * later**0.5,
            ],
        )

    def misses(size):
        right = solve(model(size), client=thread, method="collocation", progress=False)
        found = []
        for order in (1, 2):
            ours = expand(model(size), order=order)
            states = ours.steady_state.k.item() * (1 + size * np.array([[-1], [0], [1]]))
            gaps = [ours.policy(states, i) - right.policy(states, i) for i in range(3)]
            found.append([max(abs(gap[name]).max() for gap in gaps) for name in ("c", "welfare")])
        return np.array(found)

    assert misses(0.004) / misses(0.002) == pytest.approx(np.array([[4, 4], [8, 8]]), rel=0.03)


def test_a_switch_on_the_shock_is_a_shock(expand):
    model = equilibrium(
        states={"x": (0, 1)},
        unknowns={"price": (-50, 50)},
        motion=lambda x: 0.25 + x / 2,
        expectations={"later": lambda price: price},
        conditions=lambda price, later, shock, x: price - np.where(shock == 1, x, 2) - 0.9 * later,
        shocks=LEVELS,
        transition=CHAIN,
    )
    solution = expand(model, residual_tolerance=1e-12)
    level = np.linalg.solve(np.eye(3) - 0.9 * CHAIN, [2, 0.5, 2])
    slope = np.linalg.solve(np.eye(3) - 0.45 * CHAIN, [0, 1, 0])
    prices = [solution.policy([0.9], shock).price for shock in range(3)]
    assert solution.converged and prices == pytest.approx(level + 0.4 * slope)


def test_a_parameter_is_expanded_around_its_start(expand):
    model = known.brock_mirman(
        shocks=[1.0],
        transition=[[1.0]],
        parameters={"beta": (0.9, 0.99)},
        conditions=lambda c, worth, beta: 1 / c - beta * worth,
        start=[0.2, 0.92],
    )
    solution, k = expand(model), (ALPHA * 0.92) ** (1 / (1 - ALPHA))
    assert solution.coefficients.slope.values[0] == pytest.approx([ALPHA, k / 0.92])
    assert "modulus 1" not in warned(solution)


def test_a_random_walk_is_expanded_around_the_start(expand):
    patient = saver(shocks=[0.99, 1.01], conditions=lambda c, marginal: c**-2 - marginal, start=[3])
    solution = expand(patient, order=1)
    assert solution.steady_state.assets == pytest.approx(3)
    assert solution.coefficients.transition.item() == pytest.approx(1)
    assert "modulus 1" in warned(solution)


REFUSED = {
    "2 of its roots are stable, and it needs 1": lambda: known.new_keynesian(0.99),
    "indeterminate": lambda: pricing(lambda price, later: price - 1 - 1.5 * later),
    "no stable solution: 0 of its roots": lambda: pricing(
        lambda price, later, x: price - x - later / 2, motion=lambda x: 1.5 * x - 0.25
    ),
    "rank condition": lambda: pricing(
        lambda price, later: price - 1.5 * later, motion=lambda x: 1.5 * x - 0.25
    ),
    "no steady state.* the motion of `x`": lambda: pricing(
        lambda price, later: price - later / 2, motion=lambda x: x + 0.1
    ),
    "no steady state.* `price` at its limit 5": lambda: pricing(
        lambda price, later: price - 1 - later
    ),
    r"no steady state.* `k` = 0.18.* outside \(0.25, 0.3\)": lambda: known.brock_mirman(
        states={"k": (0.25, 0.3)}
    ),
}


@pytest.mark.parametrize("method", ["perturbation", "collocation"])
@pytest.mark.parametrize("message", REFUSED)
def test_a_model_without_one_stable_solution_is_refused(tmp_path, method, message):
    with pytest.raises(InputError, match=message):
        solve(REFUSED[message](), tmp_path / "run.zarr", method=method)
    assert not (tmp_path / "run.zarr").exists()


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        (lambda price, later, x: price - abs(x - 0.5) - later / 2, "has a kink"),
        (lambda price, later: (price - later) * 0, "leaves an unknown open"),
    ],
)
def test_a_model_without_a_first_order_is_refused(conditions, message):
    with pytest.raises(InputError, match=message):
        solve(pricing(conditions), method="perturbation")


@pytest.mark.parametrize("setting", [{"order": 3}, {"approximator": "gp"}])
def test_a_wrong_setting_is_named(setting):
    with pytest.raises(InputError, match=f"solver.{next(iter(setting))}"):
        solve("ramsey", method="perturbation", **setting)


@pytest.mark.parametrize(
    ("model", "warning"),
    [
        (lambda: known.new_keynesian(1.5, floor=-0.002), "`rate` is cut off at its limit"),
        (saver, "`savings` should leave its limit"),
        (
            lambda: known.brock_mirman(
                conditions=lambda c, k, worth: (
                    1 / c - BETA * worth * (1 - 9 * np.maximum(k - 0.2, 0))
                )
            ),
            "beyond a kink",
        ),
    ],
)
def test_a_constraint_that_binds_at_times_is_not_passed_over(expand, model, warning):
    solution = expand(model())
    assert not solution.converged and warning in warned(solution)


def test_the_error_in_the_box_is_told_and_is_no_less_than_a_user_finds(expand):
    solution = expand(known.brock_mirman())
    states = np.linspace(0.1, 0.3, 1001)[:, None]
    found = max(solution.errors(states, shock).relative.max() for shock in range(3))
    assert solution.summary["accuracy"]["residual_max"] == pytest.approx(found)
    assert solution.converged and f"reaches {found:.1e}" in warned(solution)
    assert not expand(known.brock_mirman(), residual_tolerance=0.9 * found.item()).converged


@pytest.mark.slow
def test_a_run_resumes_to_the_second_order_and_loads(expand, thread, tmp_path):
    first = expand("ramsey", tmp_path / "first.zarr", order=1)
    assert not first.coefficients.curvature.any()
    resume(first.store, thread, order=2, progress=False)
    whole = expand("ramsey", tmp_path / "whole.zarr")
    assert numbers(first.store) == numbers(whole.store)
    loaded = load(first.store)
    xr.testing.assert_identical(loaded.simulate(50), whole.simulate(50))
    loaded.report(tmp_path / "report.html")
    assert "series of order 2" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_sweep_marks_where_the_taylor_principle_fails(thread):
    values = {"response": [0.8, 1.5], "order": [1, 2]}
    result = sweep(known.new_keynesian, values, client=thread, method="perturbation")
    assert result["status"].values.tolist() == [["invalid"] * 2, ["converged"] * 2]
    slopes = result.solution(response=1.5, order=1).coefficients.slope.values.ravel()
    assert slopes == pytest.approx(known.new_keynesian_slopes(1.5))


def test_the_example_in_the_guide(capsys):
    blocks = dict(BLOCK.findall((ROOT / "docs/guides/perturbation.md").read_text(encoding="utf-8")))
    exec(blocks["python"], {})
    assert capsys.readouterr().out == blocks["text"]


@pytest.mark.slow
def test_from_the_command_line(tmp_path):
    settings = "--set", "method=perturbation", "--set", "order=2"
    summary = result_of(dyninc("run", "ramsey", *settings, "--json", "--out", tmp_path / "r.zarr"))
    capital = (0.36 / (1 / 0.95 - 0.9)) ** (1 / 0.64)
    assert summary["order"] == 2 and summary["steady_state"]["capital"] == pytest.approx(capital)
