"""The lowering to nodes: a state has entries only for the types who can be there."""

import numpy as np
import pytest

from model_specs import contract_model, tauchen
from tasks.contracts.iteration import accuracy
from tests.helpers import baseline, economy_of, short_farhi_werning


def skills(count, lies, chain=None, **terms):
    return contract_model(
        types=list(np.linspace(1, 2, count)),
        transition=tauchen(count, 0.8, 0.2)[1] if chain is None else chain,
        outcomes={"c": (0.1, 10), "y": (0, 10)},
        utility=lambda c, y, true: np.log(c) - (y / true) ** 2,
        payoff=lambda c, y: y - c,
        lies=lies,
        **{"beta": 0.9, **terms},
    )


def dimensions(economy):
    return economy.program.dimensions[economy.program.spaces[economy.node_after[0]]].tolist()


@pytest.mark.parametrize(
    ("lies", "expected"),
    [
        ("none", [1, 1, 1, 1, 1]),
        (lambda true, report: 0 < true - report < 0.3, [2, 2, 2, 2, 1]),
        (lambda true, report: abs(true - report) < 0.3, [2, 3, 3, 3, 2]),
        ("downward", [5, 4, 3, 2, 1]),
        ("all", [5, 5, 5, 5, 5]),
    ],
)
def test_a_state_has_a_promise_for_each_sender(lies, expected):
    assert dimensions(economy_of(skills(5, lies))) == expected


def test_independent_draws_need_one_node_of_one_promise():
    economy = economy_of(skills(5, "all", [[0.2] * 5] * 5))
    assert (economy.node_count, economy.width) == (1, 1)


def test_only_skills_within_reach_have_nodes_and_retirees_share_one():
    economy = economy_of(short_farhi_werning())
    by_period = np.bincount(economy.nodes.periods[economy.nodes.is_reached]).tolist()
    # Three steps each way in a year, and one more upward for those who may have lied.
    assert by_period == [0, 7, 14, 1, 1]


@pytest.mark.parametrize(
    ("model", "share"),
    [
        (baseline(), 5.3e-5),
        (baseline(beta=0.99), 1.2e-4),
        (baseline(transition=[[0.5, 0.5]] * 2), 1e-5),
        (skills(4, "all"), 2.8e-4),
    ],
)
def test_the_default_width_is_the_documented_one(model, share):
    assert accuracy.default_width(economy_of(model)) == share
