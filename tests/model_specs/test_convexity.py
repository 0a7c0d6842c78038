"""Convexity is proved however wide the limits are, and never where it does not hold."""

import numpy as np
import pytest

from model_specs import cara, contract_model, crra
from model_specs.formulas.algebra import Variable, alone, normal_form
from model_specs.formulas.convexity import is_convex
from model_specs.formulas.evaluation import evaluate
from model_specs.formulas.stand_ins import Traced, formula_of

CHAIN = [[0.5, 0.5]] * 2


def endowments(enjoy, incomes, limits, lies="downward"):
    return contract_model(
        types=incomes,
        transition=CHAIN,
        outcomes={"c": limits},
        utility=lambda c, true, report: enjoy(c + true - report),
        payoff=lambda c, report: report - c,
        lies=lies,
        beta=0.6,
    ).contract()


def is_proved(function, *limits):
    names = "xy"[: len(limits)]
    formula = formula_of(function(*map(Traced, names)))
    values = {name: alone(Variable(i)) for i, name in enumerate(names)}
    with np.errstate(all="ignore"):
        return is_convex(normal_form(formula, values), np.array([limits], dtype=float))


@pytest.mark.parametrize("risk_aversion", [0.05, 0.5, 1, 1.01, 2, 3.3, 5, 10])
@pytest.mark.parametrize("money", [1, 50_000])
@pytest.mark.parametrize(("gap", "highest"), [(1e-3, 3e4), (1e-7, 1e9), (0.2, 1e6)])
def test_hiding_income_is_convex_and_claiming_more_is_not(risk_aversion, money, gap, highest):
    terms = [money, money * (1 + gap)], (0.3 * money, highest * money)
    assert endowments(lambda c: crra(c, risk_aversion), *terms).convex
    assert not endowments(lambda c: crra(c, risk_aversion), *terms, lies="all").convex


@pytest.mark.parametrize(
    "enjoy", [np.sqrt, lambda c: crra(c, 0.9), lambda c: cara(c, 1e-3)], ids=["root", "0.9", "cara"]
)
def test_consumption_may_start_at_zero(enjoy):
    assert endowments(enjoy, [1, 1.001], (0, 1e5)).convex


@pytest.mark.parametrize("risk_aversion", [0.5, 1, 2, 5])
@pytest.mark.parametrize("power", [1, 2, 3.5])
def test_hidden_skills_are_convex_within_any_limits(risk_aversion, power):
    model = contract_model(
        types=[4e4, 6e4],
        transition=CHAIN,
        outcomes={"c": (1e-3, 1e12), "y": (0, 1e12)},
        utility=lambda c, y, true: crra(c / 5e4, risk_aversion) - (y / true) ** power,
        payoff=lambda c, y: y - c,
        beta=0.6,
    )
    assert model.contract().convex


def test_one_type_in_one_period_spoils_the_proof():
    def model(last):
        return contract_model(
            types=[1.0, 1.2],
            transition=CHAIN,
            outcomes={"c": (0.5, 1e4)},
            utility=lambda c, true, report, period: np.log(
                c + (true - report) * (1 + period if period < 9 else last)
            ),
            payoff=lambda c: -c,
            lies="downward",
            horizon=10,
            beta=0.6,
        )

    assert model(0.01).contract().convex
    assert not model(-0.01).contract().convex


@pytest.mark.parametrize(
    ("function", "limits", "expected"),
    [
        (lambda x, y: -(x**0.3) * y**0.7, [(1e-6, 1e6)] * 2, True),
        (lambda x, y: -(x**0.3) * y**0.71, [(1e-6, 1e6)] * 2, False),
        (lambda x, y: np.log(np.exp(x) + np.exp(y)), [(-30, 30)] * 2, True),
        (lambda x, y: x**2 / y, [(-5, 5), (1e-3, 1e3)], True),
        (lambda x, y: x**2 / y, [(-5, 5), (-1e3, -1e-3)], False),
        (lambda x, y: x * y, [(0, 1)] * 2, False),
        (lambda x: sum(np.log(np.exp(x) + a) for a in range(1, 30)), [(-20, 20)], True),
        (lambda x: x**4 - x**2, [(0.41, 1e9)], True),
        (lambda x: x**4 - x**2, [(0.40, 2)], False),
        (lambda x: -1 / (x - 2), [(0, 1)], True),
        (lambda x: 1 / (x - 2), [(0, 1)], False),
        (lambda x: (x - 0.3) ** -2, [(0, 1)], False),  # a pole
        (lambda x: -(((x - 0.3) ** 2) ** 0.5), [(0, 1)], False),  # a kink
        (lambda x: -np.log((x - 0.3) ** 2), [(0, 1)], False),
    ],
)
def test_known_functions(function, limits, expected):
    assert is_proved(function, *limits) == expected


def random_function(rng, depth):
    """Of x > 0, and positive."""
    if not depth:
        factor = rng.uniform(0.2, 2)
        return lambda x: factor * x
    f, g = (random_function(rng, depth - 1) for _ in range(2))
    power, shift = rng.choice([-2, -1, -0.3, 0.5, 2, 2.5]), rng.uniform(0.1, 2)
    forms = [
        lambda x: f(x) + g(x),
        lambda x: f(x) * g(x),
        lambda x: (f(x) + shift) ** power,
        lambda x: f(x) ** power,
        lambda x: np.exp(-1 / (1 + f(x))),
        lambda x: np.log(1 + f(x)),
    ]
    return forms[rng.integers(len(forms))]


@pytest.mark.parametrize("seed", range(60))
def test_no_proof_contradicts_the_values(seed):
    function, places = random_function(np.random.default_rng(seed), 3), np.linspace(0.1, 4, 200)
    values = evaluate(formula_of(function(Traced("x"))), {"x": places})
    for sign in (1, -1):
        if is_proved(lambda x, sign=sign: sign * function(x), (0.1, 4)):
            assert (sign * np.diff(values, 2)).min() >= -1e-12 * np.abs(values).max()
