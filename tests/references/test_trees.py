"""The event tree is the truth of other tests, so it has checks of its own."""

from dataclasses import replace

import numpy as np
import pytest

from tests.references import life_cycle
from tests.references.economies import Economy, outcome_error, random_economy
from tests.references.new_contracts import LongTermCare, Monopolist
from tests.references.trees import Allocation, Good, Power, Tree

STICKY, FOR_LIFE = [[0.8, 0.2], [0.3, 0.7]], [[1, 0], [0.2, 0.8]]


def decades(skills, work, retired):
    """A life in periods of ten years, and in thousands of dollars."""
    grid, beta, periods = np.linspace(-0.6, 0.6, skills), 0.95**10, work + retired
    chain = np.exp(-(((grid - 0.9 * grid[:, None]) / 0.3) ** 2) / 2)
    return Economy(
        "skills",
        types=50 * np.exp(grid),
        chains=[chain / chain.sum(axis=1, keepdims=True)] * periods,
        beta=beta,
        consumption=(1, 5000),
        unit=50.0,
        profile=[1] * work + [0] * retired,
        output=(0, 20000),
        power=3,
        reservation_utility=3.55 * (1 - beta**periods) / (1 - beta),
    )


@pytest.mark.parametrize(
    ("life", "payoff", "error", "labour", "saving"),
    [
        ((3, 4, 2), 3.2660277, 1e-7, [0.0545, 0.0928, 0.1185, 0.1303], [0.01695, 0.0144, 0.00904]),
        ((7, 3, 1), -0.7074, 1e-4, [0.1061, 0.1583, 0.1804], [0.02577, 0.0204, 0.0]),
    ],
)
def test_known_lives_have_their_payoffs_and_wedges(life, payoff, error, labour, saving):
    best = decades(*life).solve(life[0] // 2)
    assert best.payoff == pytest.approx(payoff, abs=error)
    np.testing.assert_allclose(best.labour_wedge[: life[1]], labour, atol=1e-4)
    np.testing.assert_allclose(best.saving_wedge[:3], saving, atol=2e-5)
    assert np.isnan(best.labour_wedge[life[1] :]).all() and np.isnan(best.saving_wedge[-1])


def test_consumption_meets_the_inverse_euler_equation():
    best = replace(decades(3, 3, 1), principal_discount=0.7).solve(1)
    consumption = best.outcomes["c"]
    later = (best.probability * consumption)[3:].reshape(-1, 3).sum(axis=1)
    now = (best.probability * consumption)[: len(later)]
    np.testing.assert_allclose(later, 0.95**10 / 0.7 * now, rtol=1e-9, atol=1e-11)


def test_skills_match_a_cone_program():
    profile, chains, outside = (
        [0.8, 1.2, 0],
        [STICKY, FOR_LIFE, STICKY],
        [[-2, -1], [-1.5, -1], [-1, -1]],
    )
    types = np.array([1, 1.5])
    economy = Economy(
        "skills",
        types * np.sqrt(0.5),
        chains,
        0.9,
        (0.05, 5),
        profile=profile,
        output=(0, 4),
        reservation_utility=-1.2,
        outside_option=outside,
    )
    terms = chains, 0, 0.9, ((0.05, 5), 4), lambda true, report: True, -1.2, outside
    truth = life_cycle.best_payoff(np.outer(profile, types), *terms)
    assert economy.solve(0).payoff == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize("seed", range(5, 10))
def test_outcomes_do_not_depend_on_the_start_and_the_scaling(seed):
    economy = random_economy(seed)
    best, tree = economy.solve(0), economy.tree
    goods = {name: replace(good, typical=1.1 * good.typical) for name, good in tree.goods.items()}
    terms = tree.income, tree.reservation, tree.outside, tree.discount
    assert (
        outcome_error(Tree(goods, tree.chains, tree.beta, tree.lies, *terms).solve(0), best) < 1e-8
    )


def test_an_error_is_relative_to_the_outcome_or_to_its_mean_size():
    weight, fixed = np.array([0.5, 0.5, 0.9]), {"c": np.array([False, False, True])}
    truth = Allocation(0.0, [], weight, weight, {"c": np.array([1.0, 3.0, 9.0])}, fixed)
    found = replace(truth, outcomes={"c": np.array([1.2, 3.3, 0.0])})
    assert outcome_error(found, truth) == pytest.approx(0.1)
    assert outcome_error([found, truth], [truth, truth]) == pytest.approx(0.1 / np.sqrt(2))


def test_the_monopolists_closed_form_matches_a_short_tree():
    """The goods are the cost of the quantity, and what the buyer keeps of 100 a period."""
    seller, periods = Monopolist(), 6
    goods = {
        "money": Good(Power(1), 1.0, (0, 200), 100.0),
        "cost": Good(Power(0.5, np.sqrt(0.5)), 1.0, (0, 32), 5.0, seller.tastes),
    }
    outside = 100 * np.cumsum(seller.beta ** np.arange(periods))[::-1, None]
    best = Tree(goods, [seller.chain] * periods, seller.beta, True, 100.0, outside=outside).solve(1)
    assert best.payoff == pytest.approx(seller.payoff(1, periods), rel=1e-9)
    always_low = [not any(history) for history in best.histories]
    quantities = np.sqrt(2 * best.outcomes["cost"][always_low])
    np.testing.assert_allclose(quantities, seller.low_quantities(1, periods), rtol=1e-7)


def test_the_scaling_of_long_term_care_matches_a_short_tree():
    retiree = LongTermCare()
    retiree.years = 4
    goods = {
        "c": Good(Power(-1), 1.0, retiree.limits, 1e4),
        "care": Good(Power(-1), 1.0, retiree.limits, 1e3, retiree.needs),
    }
    chains = [[retiree.chances(period)] * 3 for period in range(4)]
    terms = {"reservation": retiree.promise, "discount": retiree.principal_discount}
    best = Tree(goods, chains, retiree.beta, True, **terms).solve(0)
    assert best.payoff == pytest.approx(retiree.payoff(), rel=1e-9)
    assert best.saving_wedge[2] == pytest.approx(retiree.saving_wedge(2), rel=1e-6)
    last = [outcomes[-1] for outcomes in best.outcomes.values()]
    np.testing.assert_allclose(last, retiree.path([2] * 4)[-1], rtol=1e-7)
