"""A user's functions: what is proved about them, and how mistakes are explained."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from model_specs import InputError, cara, contract_model, crra, dynamic_program, load_model
from tests.helpers import baseline, builtin, economy_of


def model(**changes):
    fields = {
        "types": {"L": 0.1, "H": 0.35},
        "transition": [[0.9, 0.1], [0.1, 0.9]],
        "outcomes": {"c": (0.01, 1)},
        "utility": lambda c, true, report: np.sqrt(c + true - report),
        "payoff": lambda c, report: report - c,
        "lies": "downward",
        "beta": 0.9,
    }
    return contract_model(**{**fields, **changes})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"utility": lambda c: math.sqrt(c)}, "model.utility: for true type 'L' .* Use NumPy"),
        ({"utility": lambda c: c if c > 0.5 else 0}, "compares a variable"),
        ({"utility": lambda c: np.sin(c)}, "A variable allows"),
        ({"utility": lambda c, tru: c}, "'tru' is unknown. Did you mean 'true'"),
        ({"utility": lambda c: None}, "gives None"),
        ({"utility": lambda c: [c, c]}, "gives 2 numbers"),
        ({"utility": lambda c: 1.0}, "does not depend on any outcome"),
        (
            {"payoff": lambda c, report: c / (report - 0.1)},
            "report 'L', it raised ZeroDivisionError",
        ),
        (
            {"utility": lambda c, true: np.sqrt(c - true)},
            "true type 'L' and report 'L', it is nan at c = 0.01.* Narrow the bounds",
        ),
        ({"lies": "up"}, "model.lies"),
        ({"outcomes": {"c": (1, 0)}}, "outcomes.c: give .lowest, highest."),
        ({"outcomes": {"promise": (0, 1)}}, "has another meaning"),
        ({"types": 2}, "model.types"),
        ({"bet": 0.9}, "Did you mean 'beta'"),
    ],
)
def test_mistakes_are_explained(changes, message):
    with pytest.raises(InputError, match=message):
        model(**changes)


@pytest.mark.parametrize(
    ("changes", "is_convex"),
    [
        ({}, True),
        ({"utility": lambda c, true, report: np.log(c + true - report)}, True),
        ({"utility": lambda c, true, report: crra(c + true - report, 3.3)}, True),
        ({"utility": lambda c, true, report: cara(c + true - report, 2), "lies": "all"}, True),
        ({"lies": "all", "outcomes": {"c": (0.3, 1)}}, False),
        ({"utility": lambda c: c**2}, False),
        ({"payoff": lambda c: -c - 1e-4 * np.exp(-(((c - 0.6183) / 1e-4) ** 2))}, False),
    ],
    ids=["sqrt", "log", "crra", "cara", "upward lies", "convex utility", "a narrow dent"],
)
def test_convexity_is_proved_only_where_it_holds(changes, is_convex):
    assert model(**changes).contract().convex == is_convex


def test_agents_of_different_risk_aversion_are_not_convex():
    agents = load_model("two-agents").model_dump()["agents"]
    assert (
        not builtin("two-agents", agents=[agents[0], {**agents[1], "risk_aversion": 0.7}])
        .contract()
        .convex
    )


@settings(derandomize=True, deadline=None, max_examples=15)
@given(
    st.sampled_from(["crra", "cara"]), st.floats(0.1, 6).map(lambda g: round(g, 2)), st.floats(0, 1)
)
def test_restating_a_model_keeps_its_utilities(utility, risk_aversion, control):
    from tasks.contracts.form.stated import menu_outcomes
    from tasks.contracts.model.flows import evaluate

    spec = baseline(utility=utility, risk_aversion=risk_aversion, consumption=[0.2, 1])
    economy = economy_of(spec)
    controls = economy.program.limits @ [1 - control, control]
    consumption = menu_outcomes(economy, 0, controls[None])[0, 0, 0]
    flows = (
        economy.utility_origin
        + economy.utility_unit * evaluate(economy.program.tape, controls)[0, :2, 0]
    )
    assert flows == pytest.approx(spec.enjoy(consumption + np.array([0, 0.25])), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = (", "SyntaxError"),
        ("\nprint(1 / 0)", "line 2: ZeroDivisionError"),
        ("x = 1", "no model named 'model'"),
    ],
)
def test_a_broken_python_file_is_explained(tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=message):
        load_model(f"{tmp_path}/mine.py:model")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"motion": lambda c: {"capital": c}}, r"it gives \['capital'\]. Give exactly \['k'\]"),
        ({"motion": lambda c, noise: c}, "'noise' is unknown"),
        ({"controls": {"k": (0, 1)}}, "'k' is taken"),
        ({"states": {"k": (0, np.inf)}}, "model.states.k: give finite"),
        ({"shocks": [1, 2]}, "and its transition together"),
        ({"start": [5]}, "model.start"),
        ({"nose": 0.1}, "Did you mean 'noise'"),
    ],
)
def test_mistakes_in_a_program_are_explained(changes, message):
    fields = {
        "states": {"k": (0, 1)},
        "controls": {"c": (0, 1)},
        "beta": 0.9,
        "reward": lambda c: c,
        "motion": lambda k, c: k - c,
    }
    with pytest.raises(InputError, match=message):
        dynamic_program(**{**fields, **changes})
