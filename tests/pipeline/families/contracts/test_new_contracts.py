"""Contracts unlike the built-in ones, against independent answers."""

import numpy as np
import pytest

import dyninc
from tests.references.new_contracts import LongTermCare, Monopolist, SkillAndHousing

pytestmark = pytest.mark.slow


def solved(contract, client, **settings):
    solution = dyninc.solve(contract.model(), client=client, progress=False, **settings)
    assert solution.converged and not solution.summary["warnings"]
    return solution


def assert_within_bounds(solution, truth, money):
    """`money` is about what changes hands over the whole contract."""
    lower, upper = solution.payoff.lower.values, solution.payoff.upper.values
    assert (lower - 1e-6 * money <= truth).all() and (truth <= upper + 1e-6 * money).all()


def menus_along(solution, previous, reports, finite=True):
    promise = solution.start(previous)
    for period, report in enumerate(reports):
        menu = (solution.at(period) if finite else solution).policy(promise, previous)
        yield menu
        promise, previous = menu.promise.values[report], report


def test_a_monopolist_distorts_only_a_buyer_who_was_always_low(client):
    seller = Monopolist()
    solution = solved(seller, client, outcome_tolerance=2e-3)
    assert_within_bounds(solution, [seller.payoff(0), seller.payoff(1)], money=120)
    assert "leaves out price" in solution.summary["notes"][0]
    for previous in range(2):
        menus = menus_along(solution, previous, [0, 0, 0, 1, 0], finite=False)
        low, high = np.transpose([menu.quantity.values for menu in menus])
        np.testing.assert_allclose(low, [*seller.low_quantities(previous, 4), 3.0], atol=0.03)
        np.testing.assert_allclose(high, 4.0, atol=0.03)


def test_two_hidden_traits_match_their_event_tree(client):
    worker = SkillAndHousing()
    solution, truth = solved(worker, client), [worker.solve(kind) for kind in range(16)]
    assert_within_bounds(solution, [best.payoff for best in truth], money=2)
    for previous in (0, 6, 15):
        best, promise = truth[previous], solution.start(previous)
        menu, chances = solution.policy(promise, previous), worker.chain[previous]
        for name, outcomes in best.outcomes.items():
            assert chances @ (menu[name].values / outcomes[:16] - 1) ** 2 < 0.01**2
        wedges = solution.wedges(promise, previous, consumption="c", labour="y")
        assert chances @ wedges.labour_wedge.values == pytest.approx(best.labour_wedge[0], abs=3e-3)
        assert chances @ wedges.saving_wedge.values == pytest.approx(best.saving_wedge[0], rel=0.03)


def test_long_term_care_in_dollars_scales_with_the_promise(client):
    retiree = LongTermCare()
    solution = solved(retiree, client)
    assert_within_bounds(solution, retiree.payoff(), money=-retiree.payoff())
    reports = [0] * 20 + [1] * 5 + [2] * 10
    menus = list(menus_along(solution, 0, reports))
    found = [
        [menu.c.values[r], menu.care.values[r]] for menu, r in zip(menus, reports, strict=True)
    ]
    np.testing.assert_allclose(found, retiree.path(reports), rtol=0.01)

    # The saving wedge is large only near the end, when few years are left to reward the truth.
    mean = solution.panel(4000, consumption="c").saving_wedge[:, 33].mean().item()
    assert mean == pytest.approx(retiree.saving_wedge(33), rel=0.03)
