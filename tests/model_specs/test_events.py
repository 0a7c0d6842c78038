"""Public states, choices, actions and signals, as a user states them."""

import numpy as np
import pytest

from dyninc import InputError, contract_model
from model_specs import InputNotice
from model_specs.catalog.loading import model_from_table
from tests.helpers import builtin
from tests.references.incentive_cases import CASES

MANAGER, STUDENT = CASES["talent-and-effort"].model, CASES["human-capital"].model
BAD = [
    (MANAGER, "signal_chances", [0.5, 0.4], "sum to 0.9. Make them sum to 1"),
    (MANAGER, "signal_chances", lambda action: [0.5, 0.5 + action], "action 'work'.* sum to 2"),
    (MANAGER, "signal_chances", [1.5, -0.5], "a chance is -0.5"),
    (MANAGER, "signal_chances", [np.nan, 1], "a chance is nan"),
    (MANAGER, "signal_chances", [1.0], r"a chance for each of \['loss', 'profit'\]"),
    (MANAGER, "signal_chances", None, "missing"),
    (MANAGER, "signal_chances", lambda signal: [0.5, 0.5], "cannot take 'signal'.* Use only"),
    (MANAGER, "signal_chances", lambda pay: [0.5, 0.5], "cannot take 'pay', as that comes later"),
    (MANAGER, "signal_chances", lambda report: [0.5, 0.5], "cannot take 'report'"),
    (MANAGER, "outcomes", {"pay": lambda action: (0, 6)}, "principal does not see it"),
    (MANAGER, "outside_option", lambda action: 0.0, "cannot take 'action'"),
    (MANAGER, "principal_option", lambda true: 0.0, "cannot take 'true'"),
    (MANAGER, "least_promise", lambda signal: 0.0, "cannot take 'signal'"),
    (MANAGER, "utility", lambda pay, public: pay, "has none. Add public="),
    (MANAGER, "actions", range(501), "501 given. Give between 1 and 500"),
    (MANAGER, "actions", [], "0 given"),
    (MANAGER, "signals", range(101), "Give between 1 and 100"),
    (STUDENT, "public", range(201), "Give between 1 and 200"),
    (STUDENT, "public_transition", None, "missing"),
    (STUDENT, "public_transition", np.full((3, 3), 0.3), "sum to 0.9"),
    (STUDENT, "public_transition", np.eye(2), "3"),
    (STUDENT, "public_transition", lambda true: [1, 0, 0], "only through a signal"),
    (STUDENT, "public_transition", lambda output: [1, 0, 0], "only discrete choices"),
    (STUDENT, "public_transition", lambda study: [study, 0, 0], "study = 0.* sum to 0"),
    (STUDENT, "transition", lambda study: np.eye(2), "cannot take 'study'"),
    (STUDENT, "choices", {"study": [0, 0]}, "each value once"),
    (STUDENT, "choices", [0, 1], "give names with the values"),
    (STUDENT, "choices", {"study": range(15), "move": range(15)}, "225 combinations"),
    (STUDENT, "principal_option", [0, 0], "3"),
    (STUDENT, "least_promise", {"1.0": 0}, "one for each of"),
]


@pytest.mark.parametrize(("model", "field", "given", "message"), BAD)
def test_bad_input_names_the_field_and_the_fix(model, field, given, message):
    with pytest.raises(InputError, match=f"^model.{field}.*{message}"):
        contract_model(**model | {field: given})


def test_too_many_formulas_are_refused_before_any_is_traced():
    def utility(pay, action, signal, public, period):
        raise AssertionError

    sizes = {"actions": range(400), "signals": range(50), "public": range(20), "horizon": 40}
    chances = {"signal_chances": [0.02] * 50, "public_transition": np.eye(20)}
    with pytest.raises(InputError, match=r"^model.*500,000"):
        contract_model(**MANAGER | sizes | chances | {"utility": utility})


def test_rounded_chances_are_renormalized_with_a_notice():
    three = {"signals": [0, 1, 2], "signal_chances": [0.33333] * 3}
    with pytest.warns(InputNotice, match="renormalized"):
        model = contract_model(**MANAGER | three)
    assert model.events().signal_chances.ravel() == pytest.approx([1 / 3] * 3, abs=1e-15)


@pytest.mark.parametrize("name", CASES)
def test_a_model_comes_back_whole_from_what_a_store_keeps(name):
    model = contract_model(**CASES[name].model)
    assert model_from_table(model.model_dump(mode="json")).model_dump() == model.model_dump()


@pytest.mark.parametrize(
    ("name", "key", "given", "message"),
    [
        ("phelan-townsend", "output_chances", [[0.5, 0.4]] * 4, "sum to 1"),
        ("phelan-townsend", "output_chances", [[0.5, 0.5]], "a row for each of 4"),
        ("unemployment", "efforts", 501, "500"),
        ("risk-sharing", "endowments", [0.5], "one for each of 3"),
        ("risk-sharing", "public_transition", [[0.5] * 3] * 3, "sum"),
        ("firm-financing", "cash_flows", [2.0, 0.0], "lowest to the highest"),
        ("human-capital", "productivity", [1.0], "one for each"),
    ],
)
def test_a_bad_model_file_names_the_key(name, key, given, message):
    with pytest.raises(InputError, match=f"{key}.*{message}"):
        builtin(name, **{key: given})
