"""Definitions and wedges, against theory and against derivatives taken by hand."""

import numpy as np
import pytest

import dyninc
from model_specs import InputError, InputNotice, contract_model
from tasks.contracts.results.wedges import Roles, find_roles
from tests.helpers import ROOT
from tests.test_manual import follow

BETA, SKILLS = 0.9, np.array([1.0, 2.0])
CHAINS = np.array([[[0.7, 0.3], [0.3, 0.7]], [[0.5, 0.5], [0.2, 0.8]], [[0.6, 0.4], [0.4, 0.6]]])
ECONOMY = {
    "types": {"low": 1.0, "high": 2.0},
    "transition": lambda period: CHAINS[period],
    "horizon": 3,
    "outcomes": {"c": (0.05, 5), "y": (0, 4)},
    "utility": lambda c, y, true: np.log(c) - (y / true) ** 2,
    "payoff": lambda c, y: y - c,
    "beta": BETA,
    "reservation_utility": -1.0,
}


def solved(client, gap=1e-5, **changes):
    model = contract_model(**ECONOMY | changes)
    return dyninc.solve(model, client=client, gap_tolerance=gap, max_iterations=25, progress=False)


@pytest.mark.slow
@pytest.mark.parametrize("discount", [BETA, 0.96])
def test_wedges_obey_the_inverse_euler_equation_and_spare_the_top(client, discount):
    solution = solved(client, principal_discount=discount)
    promise = solution.start("low")
    menu, wedges = solution.policy(promise, "low"), solution.wedges(promise, "low")
    c, y = menu.c.values, menu.y.values
    np.testing.assert_allclose(wedges.labour_wedge, 1 - 2 * y * c / SKILLS**2, atol=1e-12)
    # The first-order conditions for consumption give the multipliers, and those the wedge.
    chances = CHAINS[0][0]
    on_promise, on_lie = chances @ c, chances.prod() * (c[1] - c[0])
    effort = on_promise - on_lie / chances[0] * (SKILLS[0] / SKILLS[1]) ** 2
    np.testing.assert_allclose(wedges.labour_wedge, [1 - c[0] / effort, 0], atol=1e-5)

    later = np.array([solution.at(1).policy(menu.promise[r], r).c for r in range(2)])
    mean, mean_inverse = ((CHAINS[1] * x).sum(axis=1) for x in (later, 1 / later))
    np.testing.assert_allclose(c, discount / BETA * mean, rtol=3e-3)
    # By that equation the wedge is the gap in Jensen's inequality, whatever the discount factors.
    np.testing.assert_allclose(wedges.saving_wedge, 1 - 1 / (mean * mean_inverse), atol=3e-3)
    assert (wedges.saving_wedge > 0.005).all()

    panel = solution.panel(60, start="low")
    for period, agent in (0, 0), (1, 7), (2, 31):
        own = panel.isel(agent=agent, period=period)
        there = solution.at(period).wedges(own.promise, own.previous.item())
        for name, wedge in there.sel(report=own.report).items():
            np.testing.assert_allclose(own[name], wedge, atol=1e-5)
    assert panel.saving_wedge[:, -1].isnull().all() and panel.saving_wedge[:, :-1].notnull().all()
    assert solution.panel(60, 2, start="low").equals(panel.isel(period=slice(2)))


@pytest.mark.slow
def test_full_information_has_no_wedges_in_other_names_and_units(client):
    solution = solved(
        client,
        lies="none",
        outcomes={
            "minutes": lambda period: (0, 240 * (period < 2)),
            "cents": (5, 500),
        },
        definitions={"pay": lambda minutes, true: true * minutes / 60, "one": lambda: 1},
        utility=lambda cents, minutes: 7 * (np.log(cents / 100) - (minutes / 60) ** 2),
        payoff=lambda cents, pay: 1000 * (pay - cents / 100),
        reservation_utility=-7.0,
        principal_discount=0.95,
    )
    panel = solution.panel(40, start=[0.5, 0.5])
    for wedge, limit in (panel.labour_wedge, 1e-5), (panel.saving_wedge, 5e-3):
        assert (abs(wedge[:, :2]) < limit).all() and wedge[:, 2].isnull().all()

    promise, path = solution.start("high"), solution.simulate(start="high")
    for menu in solution.policy(promise, "high"), solution.approximate_policy(promise, "high"):
        np.testing.assert_allclose(menu.pay, SKILLS * menu.minutes / 60)
        assert (menu.one == 1).all()
    np.testing.assert_allclose(path.pay, np.where(path.report == "low", 1, 2) * path.minutes / 60)


@pytest.mark.slow
def test_utility_need_not_be_separable(client):
    solution = solved(
        client,
        gap=1e-2,
        horizon=2,
        outcomes={"c": (0.1, 2), "y": (0, 0.9)},
        utility=lambda c, y, true: -1 / (c * (1 - y / true)),
        reservation_utility=-8.0,
    )
    promise = solution.start("low")
    menu, wedges = solution.policy(promise, "low"), solution.wedges(promise, "low")
    later = [solution.at(1).policy(menu.promise[r], r) for r in range(2)]
    today, *tomorrow = (1 / (m.c**2 * (1 - m.y / SKILLS)).values for m in (menu, *later))
    np.testing.assert_allclose(wedges.labour_wedge, 1 - menu.c / (SKILLS - menu.y), atol=1e-9)
    expected = (CHAINS[1] * tomorrow).sum(axis=1)
    np.testing.assert_allclose(wedges.saving_wedge, 1 - today / expected, atol=1e-4)


TWO_GOODS = {
    "outcomes": {"food": (0.1, 2), "rest": (0.1, 1), "idle": (1, 1)},
    "utility": lambda food, rest, true: np.log(food) + true * np.log(rest),
    "payoff": lambda food, rest: 1 - rest - food,
}
REPAYMENT = {
    "outcomes": {"paid": (-1, 0.5)},
    "utility": lambda paid, true: np.log(true - paid),
    "payoff": lambda paid: paid,
}


def roles(changes, consumption=None, labour=None):
    return find_roles([contract_model(**ECONOMY | changes).statement()], consumption, labour)


def test_roles_are_told_by_signs_or_by_name():
    assert roles({}) == Roles("c", "y")
    assert roles(REPAYMENT) == Roles("paid", None)
    assert roles(TWO_GOODS, labour="rest") == Roles("food", "rest")


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({}, r"consumption: .* any of \['food', 'rest'\]"),
        ({"labour": "rst"}, "labour: 'rst' is no outcome. Did you mean 'rest'"),
        ({"labour": "idle"}, "labour: 'idle' has no wedge"),
        ({"labour": "food", "consumption": "food"}, "labour: it is the same"),
    ],
)
def test_a_role_that_cannot_be_told_is_named(names, message):
    with pytest.raises(InputError, match=message):
        roles(TWO_GOODS, **names)


@pytest.mark.slow
def test_a_panel_does_without_wedges_that_are_ambiguous(client):
    solution = solved(client, gap=1e-2, horizon=1, **TWO_GOODS)
    with pytest.warns(InputNotice, match="no wedges. consumption: "):
        assert "saving_wedge" not in solution.panel(5)
    panel = solution.panel(5, labour="rest")
    taste = np.where(panel.report == "low", 1, 2)
    np.testing.assert_allclose(panel.labour_wedge, 1 - taste * panel.food / panel.rest, atol=1e-12)
    assert "outcomes_by_period" in solution.figures()


@pytest.mark.slow
def test_guide_to_results(tmp_path):
    reader = follow(ROOT / "docs/guides/results.md", tmp_path)
    assert reader.solution.converged
    assert len((tmp_path / "panel.csv").read_text().splitlines()) == 1 + reader.panel.c.size
    assert 'alt="Wedges by period' in (tmp_path / "life.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_no_saving_wedge_is_made_of_rounding_at_zero_consumption(client, unit):
    solution = solved(
        client,
        gap=1e-3,
        types={"low": 0.0, "high": unit},
        outcomes={"c": (0, 3 * unit)},
        lies="downward",
        utility=lambda c, true, report: np.sqrt(c + true - report),
        payoff=lambda c, report: report - c,
        reservation_utility=0.9 * np.sqrt(unit),
    )
    panel = solution.panel(300, start="low").isel(period=slice(2))
    has_nothing = panel.c < 1e-9 * unit
    assert has_nothing.any() and not has_nothing.all()
    assert (panel.saving_wedge.isnull() == has_nothing).all()
    assert abs(panel.saving_wedge).max() < 0.5
