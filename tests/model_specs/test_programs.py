"""The ways of writing a dynamic program, checked by the values of its formulas."""

import math

import numpy as np
import pandas as pd
import pytest
import scipy.special
import scipy.stats
from quantecon import MarkovChain

from dyninc import InputError, contract_model, crra, dynamic_program
from model_specs.catalog.loading import model_from_table
from model_specs.formulas.evaluation import evaluate

CHAIN = np.array([[0.9, 0.1], [0.3, 0.7]])
PHI, ELL = "\N{GREEK PHI SYMBOL}", "\N{SCRIPT SMALL L}"
AT = {
    "k": 0.3,
    "c": 0.5,
    "shock[0]": 1.1,
    "#shock": 1,
    "#period": 2,
    "#job": 1,
    "g": 3.0,
    PHI: 2.0,
    ELL: 0.25,
}


def program(**changes):
    fields = {
        "states": {"k": (0.05, 0.5)},
        "controls": {"c": (0.01, 1)},
        "reward": lambda c: np.log(c),
        "motion": lambda k, c, shock: shock * k**0.36 - c,
        "shocks": [0.9, 1.1],
        "transition": CHAIN,
        "beta": 0.95,
    }
    return dynamic_program(**fields | changes)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"parameters": {PHI: (1, 2)}, "reward": eval(f"lambda c, {PHI}=1.5: {PHI} * c")}, 1.0),
        (
            {"controls": {"c": (0, 1), ELL: (0, 1)}, "reward": eval(f"lambda c, {ELL}: c - {ELL}")},
            0.25,
        ),
        ({"parameters": {"g": (2, 5)}, "reward": lambda c, g: crra(c, g)}, -2.0),
        ({"parameters": {"g": 2.0}, "reward": lambda c, g: crra(c, g)}, -2.0),
        ({"reward": lambda c, shock: crra(c, shock)}, 0.5**-0.1 / -0.1),
        ({"reward": lambda c, shock: c - (0.1 if shock > 1 else 0)}, 0.4),
        ({"reward": lambda c, shock: c * math.log(shock)}, 0.5 * math.log(1.1)),
        ({"reward": lambda c, k: c + np.maximum(k, 0.4) + abs(k - 1) + np.clip(k, 0, 0.1)}, 1.7),
        ({"reward": lambda c, k: np.where((k > 0.1) & (k <= 0.3), c, np.log(-c))}, 0.5),
        (
            {"reward": lambda c: np.log10(c) + np.logaddexp(c, 0)},
            math.log10(0.5) + np.logaddexp(0.5, 0),
        ),
        ({"reward": lambda c: scipy.special.boxcox(c, -1)}, -1.0),
        ({"horizon": 4, "reward": lambda c, period: [1, 2, 3, 4][period] * c}, 1.5),
        ({"horizon": 4, "reward": lambda c, period: np.log(c) if period < 2 else c**period}, 0.25),
        (
            {
                "horizon": 4,
                "choices": {"job": ["no", "yes"]},
                "reward": lambda c, job, period: c * period if job == "yes" else 0,
            },
            1.0,
        ),
    ],
)
def test_rewards_keep_their_meaning_also_in_a_store(changes, expected):
    model = model_from_table(program(**changes).model_dump(mode="json"))
    with np.errstate(invalid="ignore"):
        assert evaluate(model.reward, AT) == pytest.approx(expected)


@pytest.mark.parametrize(
    "changes",
    [
        {"constraints": lambda c, k: c <= k},
        {"constraints": lambda c, k: [k >= c]},
        {"controls": {"c": (0, lambda k: k)}},
        {"controls": {"c": lambda k: (k / 2, k)}},
    ],
)
def test_a_limit_that_depends_on_the_state_is_a_constraint(changes):
    model = program(**changes, confined=False)
    assert evaluate(model.constraints[-1], AT) == pytest.approx(-0.2)
    assert model.choices["c"].high[0] >= 0.5


def test_a_plain_truth_value_is_a_constraint_too():
    model = program(
        horizon=4,
        choices={"job": [0, 1]},
        constraints=lambda job, period: job == 0 or period < 2,
        confined=False,
    )
    assert (
        evaluate(model.constraints[0], AT) < 0 <= evaluate(model.constraints[0], AT | {"#job": 0})
    )


def test_levels_come_from_a_series_or_a_markov_chain():
    assert program(shocks=pd.Series([0.9, 1.1], ["low", "high"])).types == ("low", "high")
    chain = MarkovChain(CHAIN, state_values=[2.0, 3.0])
    for model in (program(shocks=None, transition=chain), program(shocks=chain, transition=None)):
        assert model.shock_values == ((2,), (3,)) and np.array_equal(model.transition, CHAIN)


def test_a_contract_takes_greek_names():
    model = contract_model(
        types={"L": 0, "H": 1},
        outcomes={PHI: (0, 1)},
        utility=eval(f"lambda {PHI}: {PHI} ** 2"),
        payoff=eval(f"lambda {PHI}: -{PHI}"),
        transition=CHAIN,
        beta=0.9,
    )
    assert evaluate(model.utility[0][2], AT) == 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reward": lambda c: abs(c - 0.3)}, "kink or a jump in the control 'c'"),
        ({"reward": lambda c: np.where(c > 0, np.log(c), -np.inf)}, "Rule those out"),
        ({"reward": lambda c: np.interp(c, [0, 1], [0, 1])}, "Fit a formula"),
        ({"reward": lambda c: scipy.stats.norm.cdf(c)}, "A variable allows"),
        ({"reward": lambda c, k: c if k > 0.2 else 0}, "np.where"),
        ({"reward": lambda c, period: c}, "needs a horizon"),
        (
            {"horizon": 3, "reward": lambda c, period: [1, 2][period] * c},
            "for period 2, it raised IndexError",
        ),
        ({"horizon": 0}, "model.horizon"),
        ({"beta": 1}, "or a horizon"),
        ({"parameters": {"g": (1, 5)}, "reward": lambda c, g: crra(c, g)}, "one side of it"),
        ({"controls": {"c": (0, np.inf)}}, "a generous one"),
        ({"controls": None}, "model.controls"),
        ({"choices": {"job": []}}, "model.choices.job"),
        ({"choices": {"job": "yes"}}, "model.choices.job"),
        ({"choices": {"c": [0, 1]}}, "'c' is taken"),
        ({"constraints": lambda c, k: c == k}, "Put == in equalities"),
        ({"constraints": lambda c, k: (c < k) & (c > 0)}, "Return a list"),
    ],
)
def test_what_cannot_be_accepted_gets_advice_that_fits(changes, message):
    with pytest.raises(InputError, match=message):
        program(**changes)
