"""Hidden actions, lotteries, public states and two-sided commitment, against known payoffs."""

import numpy as np
import pytest

import dyninc
from tests.helpers import TIGHT_REFERENCE, builtin
from tests.references import new_incentives
from tests.references.incentive_cases import CASES, firm_on_a_grid, sticky
from tests.references.lottery_tree import best_payoffs

BUILT_IN = {
    "hidden-effort": "phelan-townsend",
    "unemployment": "unemployment",
    "two-sided": "risk-sharing",
    "firm": "firm-financing",
}
pytestmark = pytest.mark.slow


def solved(model, client, **settings):
    model = dyninc.contract_model(**model) if isinstance(model, dict) else model
    solution = dyninc.solve(model, client=client, progress=False, **settings)
    assert solution.converged and not solution.summary["warnings"]
    return solution


def assert_holds(solution, payoff, below, above):
    """The truth is at most so far below and above `payoff`."""
    payoff = np.ravel(payoff)
    lower, upper = solution.payoff.lower.values.ravel(), solution.payoff.upper.values.ravel()
    assert (lower <= payoff + above).all() and (payoff - below <= upper).all()
    assert np.array_equal(np.isfinite(lower), np.isfinite(payoff))


@pytest.mark.parametrize("name", CASES)
def test_a_known_payoff_is_within_narrow_bounds(client, name):
    case = CASES[name]
    solution = solved(BUILT_IN.get(name, case.model), client)
    assert_holds(solution, case.payoff, case.error / 10, case.error)
    assert (solution.payoff.upper - solution.payoff.lower).max() <= case.width


@pytest.mark.parametrize("certified", [True, False])
def test_every_feasible_promise_has_a_whole_lottery_that_keeps_it(client, certified):
    solution, grid = solved(CASES["hidden-effort"].model, client), np.linspace(10, 25, 151)
    draws = solution.lottery(grid[:, None], certified=certified)
    effort = draws.action.values.astype(float)
    worth = 2 * (draws.consumption**0.5 + (1 - effort) ** 0.5) + 0.8 * draws.promise[:, 0]
    assert np.bincount(draws.state, draws.chance) == pytest.approx(1, abs=1e-9)
    assert np.bincount(draws.state, draws.chance * worth) == pytest.approx(grid, abs=1e-6)
    # At either end he never works, and consumes the least or the most for ever.
    ends = solution.value_bounds([[10.0], [25.0]]).lower.values
    assert ends == pytest.approx([1.1 / 0.2, (1.1 - 2.25) / 0.2], abs=1e-4)


def test_the_firms_payoff_is_the_limit_of_finer_grids():
    coarse, fine, finer = map(firm_on_a_grid, (105, 10401, 52001))
    assert coarse < fine - 1e-3 and fine <= finer <= fine + 2e-6
    assert finer == pytest.approx(CASES["firm"].payoff[0][0], abs=5e-6)


@pytest.mark.parametrize(
    ("name", "steps"), [("hidden-effort", 45), ("two-sided", 30), ("firm", 90)]
)
def test_the_simulated_certified_contract_earns_its_lower_bound(client, name, steps):
    model = CASES[name].model
    solution = solved(model, client, width_tolerance=3e-3)
    paths = solution.simulate(steps, paths=1500, certified=True)
    discounts = model.get("principal_discount", model["beta"]) ** np.arange(steps)
    earned = paths.payoff.values @ discounts
    margin = 3.5 * earned.std() / np.sqrt(len(earned))
    lower, upper = (solution.payoff[side].values.flat[0] for side in ("lower", "upper"))
    assert lower - margin <= earned.mean() <= upper + margin < 1.03 * upper
    assert np.abs(paths.slack).max() < 1e-6


@pytest.mark.parametrize(
    ("name", "terms"),
    [
        ("job_offers", {}),
        ("job_offers", {"horizon": 6}),
        ("wage_contract", {}),
        ("wage_contract", {"horizon": 8, "severance": 3.0}),
        ("lending", {}),
        ("lending", {"horizon": 6}),
        ("prevention", {"horizon": 6}),
    ],
)
def test_a_model_from_the_literature_matches_a_method_of_its_own(client, name, terms):
    solution = solved(getattr(new_incentives, name)(**terms), client)
    answer = getattr(new_incentives, f"{name}_answer")(**terms)
    error = answer.error + 1e-6 * solution._economy.payoff_unit
    assert_holds(solution, answer.payoff, error, error)
    assert "only_autarky" not in solution.summary


def test_a_hundred_efforts_match_a_closed_recursion(client):
    solution = solved(new_incentives.executive(), client, gap_tolerance=5e-3)
    answer = new_incentives.executive_answer()
    assert_holds(solution, answer.payoff, answer.error, 1e-3)
    menu = solution.policy(solution.start())
    assert float(menu.action.item()) == pytest.approx(answer.contract["action"], abs=0.05)


def test_wages_move_only_to_keep_both_sides(client):
    solution = solved(new_incentives.wage_contract(), client, gap_tolerance=1e-5)
    ends, path = new_incentives.wage_contract_answer().contract, solution.simulate(60, seed=1)
    states = [["slump", "normal", "boom"].index(own) for own in path.public.values]
    wages = [ends["wage"][0]]
    for state in states[1:]:
        wages.append(np.clip(wages[-1], ends["wage"][state], ends["highest wage"][state]))
    assert np.ptp(wages) > 1 and path.wage.values == pytest.approx(wages, rel=0.01)


def test_where_only_autarky_can_be_sustained_the_run_says_so(client):
    solution = solved(new_incentives.wage_contract(beta=0.7), client)
    assert np.abs(new_incentives.wage_contract_answer(beta=0.7).payoff).max() < 1e-6
    assert solution.summary["only_autarky"] and "Autarky is all" in str(solution)
    path = solution.simulate(30)
    spot = dict(zip(("slump", "normal", "boom"), new_incentives.SPOT, strict=True))
    assert path.wage.values == pytest.approx([spot[own] for own in path.public.values], rel=1e-3)


def overreporting(**changes):
    return {
        "types": {"L": 0.1, "H": 0.35},
        "transition": sticky(0.9),
        "outcomes": {"c": (0, 1)},
        "utility": lambda c, true, report: np.sqrt(c + true - report),
        "payoff": lambda c, report: report - c,
        "beta": 0.9,
    } | changes


def test_where_no_upward_lie_pays_the_downward_models_bounds_hold(client):
    solution = solved(overreporting(), client)
    low, high = np.transpose(list(TIGHT_REFERENCE.values()))
    assert_holds(solution, low, 0, high - low)
    assert (solution.payoff.upper / solution.payoff.lower < 1.001).all()
    assert solution.audit(periods=6).passed


@pytest.mark.parametrize(("least", "costs"), [(15, True), (5, False)])
def test_an_upward_lie_costs_only_if_no_outcome_makes_it_impossible(client, least, costs):
    """Incomes are 10 apart. A slight chance of consuming 5 stops him from overstating his."""
    terms = {"outcomes": {"consumption": (least, 90)}, "horizon": 3, "reservation_utility": 9.9}
    model = CASES["both-ways"].model | terms
    truth, relaxed = best_payoffs(model), best_payoffs(model | {"lies": "downward"})
    assert (truth.payoff < relaxed.payoff - 5e-4).any() == costs
    solution = solved(model, client)
    assert_holds(solution, truth.payoff, 1e-5, 1e-5)
    assert solution.audit().passed and solution.summary["lottery_share"] > 0


def test_a_model_of_choices_alone_matches_its_event_tree(client):
    model = {
        "types": {"mild": 1.0, "urgent": 3.0},
        "transition": sticky(0.7),
        "choices": {"granted": [0, 1]},
        "utility": lambda granted, true: granted * true,
        "payoff": lambda granted, report: granted * (report - 2.2),
        "beta": 0.9,
        "horizon": 4,
    }
    solution, truth = solved(model, client), best_payoffs(model)
    assert_holds(solution, truth.payoff, 1e-6, 1e-6)
    assert solution.summary["lottery_share"] > 0


def test_the_share_of_lotteries_counts_the_periods_that_have_one(client):
    """Only a first grant is cheap enough to be sure. The rest of his due needs a second, by lot."""
    model = {
        "choices": {"granted": [0, 1]},
        "utility": lambda granted: granted,
        "payoff": lambda granted, period: -granted * (1 + period),
        **{"beta": 0.5, "horizon": 2, "reservation_utility": 1.0},
    }
    assert solved(model, client).summary["lottery_share"] == 0
    solution = solved(model | {"reservation_utility": 1.2}, client)
    assert solution.payoff.lower.item() == pytest.approx(-1 - 0.5 * 0.4 * 2, abs=1e-5)
    assert solution.summary["lottery_share"] == pytest.approx(0.5 / 1.5)


def test_the_built_in_with_human_capital_matches_its_event_tree_when_short(client):
    model = builtin("human-capital", horizon=2, human_capital=[1.0, 1.6], reservation_utility=-0.4)
    levels = [(level, phase) for level in (0, 1) for phase in (0, 1)]
    wages = [model.human_capital[level] * model.productivity[phase] for level, phase in levels]
    same = {
        "types": model.skills,
        "transition": model.transition,
        "public": range(4),
        "choices": {"study": [0, 1]},
        "public_transition": lambda public, study: np.kron(
            np.eye(2)[max(public // 2, study)], model.cycle_transition[public % 2]
        ),
        "outcomes": {"consumption": model.consumption, "output": model.output},
        "utility": lambda consumption, output, true, public: (
            np.log(consumption) - (output / true / wages[public]) ** 3 / 3
        ),
        "payoff": lambda consumption, output, study: output - consumption - study,
        **{"beta": 0.96, "horizon": 2, "reservation_utility": -0.4},
    }
    solution, truth = solved(model, client), best_payoffs(same)
    assert_holds(solution, truth.payoff, 1e-6, truth.error.ravel() + 1e-6)


def test_public_states_that_change_nothing_give_the_payoff_without_them(client):
    model = overreporting(lies="downward", public=[0, 1], public_transition=sticky(0.7))
    low, high = np.repeat(list(TIGHT_REFERENCE.values()), 2, axis=0).T
    solution = solved(model, client)
    assert_holds(solution, low, 0, high - low)
    assert "lottery_share" not in solution.summary


def test_ghh_has_the_same_payoff_in_net_consumption_as_on_a_narrow_box(client):
    worker = {
        "types": [0.75, 1.0, 1.33],
        "transition": np.full((3, 3), 0.1) + 0.7 * np.eye(3),
        "utility": lambda c, y, true: np.log(c - (y / true) ** 3 / 3),
        "payoff": lambda c, y: y - c,
        "beta": 0.96,
        "horizon": 2,
        "reservation_utility": -0.6,
    }
    with pytest.raises(dyninc.InputError, match=r"utility.* net of the cost of work"):
        dyninc.contract_model(**worker, outcomes={"c": (0.01, 5), "y": (0, 4)})
    box = {"outcomes": {"c": (0.6, 4), "y": lambda report: (0, 1.2 * report)}}
    net = {
        "outcomes": {"net": (0.01, 5), "y": (0, 4)},
        "definitions": {"c": lambda net, y, report: net + (y / report) ** 3 / 3},
    }
    narrow, wide = (solved(worker | own, client).payoff for own in (box, net))
    assert (narrow.lower <= wide.upper + 1e-7).all()
    assert narrow.estimate.values == pytest.approx(wide.estimate.values, abs=1e-4)


@pytest.mark.parametrize(("bias", "terms"), [(1, {"outside_option": -1e-4}), (2, {})])
def test_a_lie_may_lead_to_the_agents_bliss_point(client, bias, terms):
    model = CASES["delegation"].model | terms
    model["utility"] = lambda policy, true: -((policy - true - bias) ** 2)
    truth = best_payoffs(model)
    assert_holds(solved(model, client), truth.payoff, 1e-6, truth.error.ravel() + 1e-6)


@pytest.mark.parametrize("horizon", [None, 50])
def test_a_state_without_any_contract_is_avoided(client, horizon):
    """A gamble pays well, but may lead to ruin. There the two sides' options ask for too much."""

    def left(period):
        return (1 - 0.8 ** (horizon - period)) / 0.2 if horizon else 5.0

    def by_period(option):
        if horizon:
            return lambda public, period: option(public) * left(period)
        return lambda public: option(public) * left(0)

    plain = {
        "actions": [0, 1],
        "signals": [1.0, 3.0],
        "signal_chances": lambda action: [0.7 - 0.4 * action, 0.3 + 0.4 * action],
        "outcomes": {"c": (0, 4)},
        "utility": lambda c, action: 2 * np.sqrt(c) - 0.2 * action,
        "payoff": lambda c, signal: signal - c,
        "beta": 0.8,
        "horizon": horizon,
        "reservation_utility": 9.0,
    }
    risky = plain | {
        "public": {"sound": 0, "ruined": 1},
        "choices": {"gamble": [0, 1]},
        "public_transition": lambda public, gamble: (
            [0, 1] if public else [1 - gamble / 50, gamble / 50]
        ),
        "payoff": lambda c, signal, gamble, public: signal - c + gamble * (1 - public),
        "least_promise": by_period(lambda public: 2.6 if public else -1.0),
        "principal_option": by_period(lambda public: 1.0 if public else -4.0),
    }
    safe, found = (solved(model, client, width_tolerance=1e-3).payoff for model in (plain, risky))
    assert np.isneginf(found.upper.sel(public="ruined")).all()
    found = found.sel(public="sound")
    assert found.lower.item() <= safe.upper.item() and safe.lower.item() <= found.upper.item()
