"""Contracts that vary with the period, and agents who can leave, against independent solutions."""

import numpy as np
import pytest

import dyninc
from model_specs import InputError, InputNotice, contract_model, load_model
from pipeline.runs.driver import new_header
from tests.helpers import builtin, economy_of, write_model
from tests.references.life_cycle import best_payoff

BETA, LIMITS = 0.9, ((0.05, 5), 4)
STICKY, RISING = [[0.8, 0.2], [0.3, 0.7]], [[0.5, 0.5], [0.1, 0.9]]
FRESH, FOR_LIFE = [[0.4, 0.6]] * 2, [[1, 0], [0.2, 0.8]]
LIES = {"all": lambda i, r: True, "downward": lambda i, r: r < i, "none": lambda i, r: False}
LEAVING = np.outer([4, 3, 2, 1], [-0.9, -0.45])
# The levels of skill, their profile, the chains, and further options.
ECONOMIES = {
    "retirement": ([1, 1.5], [0.8, 1.2, 1, 0], [STICKY] * 4, {"reservation_utility": -2.0}),
    "chains": ([1, 1.5], [1] * 4, [FRESH, STICKY, RISING, FRESH], {"reservation_utility": -2.0}),
    "disability": ([0, 1], [1, 1.2, 1, 0], [FOR_LIFE] * 4, {"reservation_utility": -3.0}),
    "leaving": ([1, 1.5], [1] * 4, [STICKY] * 4, {"outside_option": LEAVING}),
    "leaving-in-sight": (
        [1, 1.5],
        [0.8, 1.2, 1, 0],
        [STICKY, RISING] * 2,
        {"outside_option": LEAVING, "lies": "none", "reservation_utility": -2.2},
    ),
    "a-late-offer": (
        [1, 1.5],
        [1] * 4,
        [STICKY] * 4,
        {"outside_option": [[-9, -9], [-9, -9], [-9, 2], [-9, -9]], "lies": "downward"},
    ),
}


def mirrlees(levels, profile, chains, options):
    def utility(consumption, output, true, period):
        skill = true * profile[period]
        return np.log(consumption) - ((output / skill) ** 2 if skill else 0)

    def lies(true, report):
        return LIES[options.get("lies", "all")](true, report) and (true or not report)

    return contract_model(
        types=levels,
        transition=lambda period: chains[period],
        outcomes={
            "consumption": LIMITS[0],
            "output": lambda report, period: (0, LIMITS[1] if report * profile[period] else 0),
        },
        utility=utility,
        payoff=lambda consumption, output: output - consumption,
        beta=BETA,
        horizon=len(profile),
        **{**options, "lies": lies},
    )


def assert_within_bounds(solution, truth, slack=1e-6):
    payoff = solution.payoff
    assert solution.converged and not solution.summary["warnings"]
    assert (payoff.lower - slack <= truth).all() and (truth <= payoff.upper + slack).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ECONOMIES)
def test_a_short_life_matches_its_whole_event_tree(client, name):
    levels, profile, chains, options = ECONOMIES[name]
    solution = dyninc.solve(mirrlees(*ECONOMIES[name]), client=client, progress=False)
    lies, outside = LIES[options.get("lies", "all")], options.get("outside_option")
    terms = BETA, LIMITS, lies, options.get("reservation_utility"), outside
    truth = [best_payoff(np.outer(profile, levels), chains, kind, *terms) for kind in range(2)]
    assert_within_bounds(solution, np.array(truth))
    assert (solution.payoff.upper - solution.payoff.lower).max() < 3e-3

    # Walk the certified contract's tree through the public interface, and audit each menu.
    def earned(period, promise, previous):
        if period == len(profile):
            return 0.0
        menu = solution.at(period).policy(promise, previous, certified=True)
        skill = np.multiply(levels, profile[period])
        assert (menu.output.values[skill == 0] == 0).all()
        effort = (menu.output.values / np.where(skill, skill, 1)[:, None]) ** 2  # (true, report)
        worth = np.log(menu.consumption.values) - effort + BETA * menu.promise.values.T
        np.testing.assert_allclose(chains[period] @ np.diag(worth), promise, atol=1e-6)
        for true, report in ((0, 1), (1, 0)):
            if lies(true, report) and (levels[true] or not levels[report]):
                assert worth[true, report] <= worth[true, true] + 1e-6
        if outside is not None:
            assert (np.diag(worth) >= np.array(outside[period]) - 1e-6).all()
        later = [earned(period + 1, menu.promise.values[r], r) for r in range(2)]
        flows = (menu.output - menu.consumption).values
        return np.dot(chains[period][previous], flows + BETA * np.array(later))

    certain = earned(0, solution.start(1, certified=True), 1)
    assert solution.payoff.lower[1] - 1e-6 <= certain <= truth[1] + 1e-5


@pytest.mark.slow
def test_one_sided_commitment_has_kocherlakotas_closed_form(client):
    """Kocherlakota (1996): consumption depends on the highest income so far alone."""
    incomes, chances, beta = np.arange(6.0, 16), 0.66 ** np.arange(10), 0.92
    chances /= chances.sum()

    def enjoy(consumption):
        return -np.exp(-0.8 * consumption) / 0.8

    autarky = chances @ enjoy(incomes) / (1 - beta)
    model = contract_model(
        types=incomes,
        transition=[chances] * 10,
        outcomes={"consumption": (0, 20)},
        utility=lambda consumption: enjoy(consumption),
        payoff=lambda consumption, report: report - consumption,
        lies="none",
        outside_option=lambda true: enjoy(true) + beta * autarky,
        beta=beta,
    )
    solution = dyninc.solve(model, client=client, progress=False)
    assert autarky == pytest.approx(-0.0631422, abs=1e-7)
    assert_within_bounds(solution, 10.889106)
    assert (solution.payoff.upper - solution.payoff.lower).max() < 0.01

    path = solution.simulate(steps=60, seed=1)
    highest = np.maximum.accumulate([solution.types.index(name) for name in path.report.values])
    # With the highest income s so far, he gets c[s] until a higher one comes, and just stays.
    leave = enjoy(incomes) + beta * autarky
    onward = [beta * chances[s + 1 :] @ leave[s + 1 :] for s in range(10)]
    felicity = leave * (1 - beta * chances.cumsum()) - onward
    np.testing.assert_allclose(path.consumption, -np.log(-0.8 * felicity)[highest] / 0.8, rtol=0.01)


@pytest.mark.slow
def test_many_public_incomes_in_dollars_have_the_ratchets_payoff(client):
    """Consumption stays until a higher income lifts it to the level that just keeps him."""
    log_income, chain = dyninc.tauchen(9, 0.9, 0.15)
    income, kinds = 40_000 * np.exp(log_income), range(9)
    autarky = np.linalg.solve(np.eye(9) - BETA * chain, -1 / income)
    payoffs = np.zeros(9)  # once a type's constraint has bound
    for top in reversed(kinds):
        low, high = slice(top + 1), slice(top + 1, None)
        waiting = np.linalg.inv(np.eye(top + 1) - BETA * chain[low, low])[top]
        leaving = BETA * waiting @ chain[low, high]
        consumption = -waiting.sum() / (autarky[top] - leaving @ autarky[high])
        payoffs[top] = waiting @ (income[low] - consumption) + leaving @ payoffs[high]

    model = contract_model(
        types=income,
        transition=chain,
        outcomes={"c": (2000, 300_000)},
        utility=lambda c: -1 / c,
        payoff=lambda c, report: report - c,
        beta=BETA,
        lies="none",
        outside_option="autarky",
    )
    solution = dyninc.solve(model, client=client, max_iterations=10)
    ours, truth = solution.payoff, chain @ payoffs
    assert solution.converged and (ours.upper - ours.lower).max() < 0.1
    assert (ours.lower - 1e-3 <= truth).all() and (truth <= ours.upper + 1e-3).all()


@pytest.mark.slow
def test_the_first_best_has_its_closed_form(tmp_path, client):
    file = write_model(tmp_path / "m.toml", lies='"none"', reservation_utility="4.5")
    model, solution = load_model(file), dyninc.solve(file, client=client, progress=False)
    chain = np.array(model.transition)
    income = chain @ np.linalg.solve(np.eye(2) - 0.9 * chain, model.endowments)
    assert_within_bounds(solution, income - 0.45**2 / 0.1)  # a constant consumption
    np.testing.assert_allclose(solution.simulate(steps=30).consumption, 0.45**2, rtol=0.03)


def test_autarky_is_living_on_ones_endowments():
    profile, chains = [1, 2, 0.5], [STICKY, RISING, FRESH]
    model = builtin(
        "fernandes-phelan",
        horizon=3,
        age_profile=profile,
        transition=chains,
        outside_option="Autarky",
    )
    economy, worth = economy_of(model), np.zeros(2)
    for period in (2, 1, 0):
        now = np.sqrt(np.multiply(model.endowments, profile[period])) + 0.9 * worth
        worth = chains[period] @ now
        np.testing.assert_allclose(economy.utilities(economy.program.floors[period], period), now)


def insurance(**changes):
    return contract_model(
        **{
            "types": {"L": 0.1, "H": 0.35},
            "transition": STICKY,
            "outcomes": {"c": (0, 1)},
            "utility": lambda c, true, report: np.sqrt(c + true - report),
            "payoff": lambda c, report: report - c,
            "lies": "downward",
            "beta": 0.9,
            **changes,
        }
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"payoff": lambda c, period: -c}, r"model.payoff: .*'period'.* needs a horizon"),
        ({"transition": lambda period: STICKY}, r"model.transition: .* needs a horizon"),
        ({"transition": [STICKY, RISING]}, r"model.transition: .* needs a horizon"),
        ({"transition": [STICKY] * 2, "horizon": 3}, "model.transition: it has 2 entries"),
        (
            {"payoff": lambda c, period: -c * [1, 2][period], "horizon": 3},
            r"model.payoff: .*in period 2, .* an entry for each period",
        ),
        (
            {"outcomes": {"c": lambda period: (period, 1)}, "horizon": 3},
            "model.outcomes.c: in period 2, give",
        ),
        ({"outside_option": [1, 2, 3]}, "model.outside_option: give a lifetime utility for each"),
        ({"outside_option": lambda true: np.log(-true)}, "model.outside_option: it is nan"),
        ({"outside_option": "quit"}, 'model.outside_option: give "autarky"'),
        ({"outside_option": {"L": 0, "H": 11}}, r"model.outside_option: .* 'H' .* 11, .* only 10"),
        ({"outside_option": 3, "horizon": 9}, r"model.outside_option: .* in period 8"),
        ({"definitions": {"c": lambda c: c}}, "model.definitions: the name 'c' has another"),
    ],
)
def test_bad_input_names_the_field(changes, message):
    with pytest.raises(InputError, match=message):
        new_header(insurance(**changes), {})


@pytest.mark.slow
def test_an_outside_option_that_only_lies_put_out_of_reach_is_named(client):
    """With full information both could get 10, but H would then claim to be L."""
    with pytest.raises(InputError, match=r"model\.outside_option: no contract was found"):
        dyninc.solve(insurance(outside_option=9.99), client=client, progress=False)


def test_a_short_age_profile_in_a_file_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"model\.age_profile: it has 2 entries"):
        load_model(write_model(tmp_path / "m.toml", horizon="3", age_profile="[1, 1.1]"))


def test_a_users_own_period_keeps_its_meaning():
    changes = {
        "outcomes": {"period": (0, 1)},
        "utility": lambda period: np.sqrt(period),
        "payoff": lambda period: -period,
    }
    assert not insurance(horizon=3, **changes).varies
    with pytest.warns(InputNotice, match="keeps its default"):
        model = insurance(horizon=3, payoff=lambda c, period=5: -period * c)
    assert model.payoff == insurance(payoff=lambda c: -5 * c).payoff and not model.varies


@pytest.mark.slow
def test_built_in_disability_matches_its_event_tree(client):
    model = builtin("disability", horizon=6, reservation_utility=-3.0)
    solution = dyninc.solve(model, client=client)
    truth = best_payoff(
        np.outer(model.age_profile[:6], model.skills),
        model.transitions[:6],
        1,
        model.beta,
        (model.consumption, model.output[1]),
        lambda true, report: True,
        model.reservation_utility,
    )
    able = solution.payoff.sel(type="able")
    assert solution.converged and able.lower - 1e-6 <= truth <= able.upper + 1e-6


@pytest.mark.slow
def test_built_in_life_cycle_converges_and_retires(client):
    solution = dyninc.solve("life-cycle", client=client)
    panel = solution.panel(500, start="middle")
    assert solution.converged and solution.audit(start="middle", menus=400).passed
    assert (panel.output[:, :30] > 0).all() and (panel.output[:, 30:] == 0).all()
    earned = (panel.payoff * 0.96 ** np.arange(40)).sum("period")
    error, middle = earned.std() / np.sqrt(earned.size), solution.payoff.sel(type="middle")
    assert middle.lower - 3 * error <= earned.mean() <= middle.upper + 3 * error
