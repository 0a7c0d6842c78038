"""A model as a reader sees it, in a terminal and in a notebook."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from model_specs import contract_model, dynamic_program, load_model, tauchen
from model_specs.catalog.loading import builtin_files, model_from_table
from model_specs.display import arithmetic
from model_specs.formulas.evaluation import evaluate
from model_specs.formulas.stand_ins import Traced
from tests.helpers import baseline

x, y = Traced("x"), Traced("y")


@pytest.mark.parametrize(
    ("formula", "text"),
    [
        ((x - y - 1).formula, "x - y - 1"),
        ((x - (y + 1)).formula, "x - (y + 1)"),
        ((2 * x / (y * x)).formula, "2 * x / (y * x)"),
        ((-((x + 0) ** 2)).formula, "-x**2"),
        (((-x) ** -2).formula, "(-x)**(-2)"),
        (np.log(1 / x).formula, "log(1 / x)"),
        (["max", "x", ["add", "y", 1.0]], "max(x, y + 1)"),
    ],
)
def test_a_formula_reads_as_arithmetic(formula, text):
    assert arithmetic(formula) == text


formulas = st.recursive(
    st.sampled_from(["x", "y", 0.0, 1.0, -1.0, 2.5]),
    lambda inner: (
        st.tuples(st.sampled_from(["add", "mul"]), inner, inner)
        | st.tuples(st.just("pow"), inner, st.sampled_from([-1.0, 2.0]))
    ).map(list),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(formulas)
def test_what_is_shown_has_the_value_of_the_formula(formula):
    values = {"x": np.float64(0.3), "y": np.float64(1.9)}
    try:
        with np.errstate(all="raise"):
            expected = evaluate(formula, values)
    except FloatingPointError:
        return
    assert eval(arithmetic(formula), values) == pytest.approx(expected, rel=1e-5)


def test_a_contract_shows_its_functions_by_type():
    model = contract_model(
        types={"L": 0.1, "H": 0.35},
        transition=[[0.9, 0.1], [0.2, 0.8]],
        outcomes={"c": (0, 1)},
        utility=lambda c, true, report: np.sqrt(c + (true - report)),
        payoff=lambda c, report: report - c,
        lies="downward",
        beta=0.9,
    )
    assert str(model).splitlines() == [
        "Model of kind custom-contract",
        "  types       L, H",
        "  transition  0.9, 0.1",
        "              0.2, 0.8",
        "  beta        0.9",
        "  outcomes    c: 0, 1",
        "  utility     L reports L: c**0.5",
        "              H reports L: (c + 0.25)**0.5",
        "              H reports H: c**0.5",
        "  payoff      L: -c + 0.1",
        "              H: -c + 0.35",
    ]
    assert repr(model_from_table(model.model_dump(mode="json"))) == repr(model) == str(model)


def test_a_program_shows_its_limits_and_formulas():
    model = dynamic_program(
        states={"k": (0.05, 0.5)},
        controls={"c": (0.01, 1)},
        reward=lambda c: np.log(c),
        motion=lambda k, c: k**0.36 - c,
        beta=0.95,
    )
    for shown in (repr(model), model._repr_html_()):
        assert "k: 0.05 to 0.5" in shown and "log(c)" in shown and "k**0.36 - c" in shown
        assert "transition" not in shown


@pytest.mark.parametrize("name", builtin_files())
def test_every_builtin_shows_its_kind_and_its_numbers(name):
    model = load_model(name)
    for shown in (repr(model), model._repr_html_()):
        assert model.kind in shown and f"{model.beta:g}" in shown and "None" not in shown


def test_a_large_model_is_cut():
    grid, chain = tauchen(30, 0.9, 0.1)
    model = contract_model(
        types=np.exp(grid),
        transition=chain,
        outcomes={"c": (1, 2)},
        utility=lambda c, true: sum(true * c ** (1 / power) for power in range(2, 20)),
        payoff=lambda c: -c,
        beta=0.9,
    )
    lines = repr(model).splitlines()
    assert len(lines) < 30 and max(map(len, lines)) < 120
    assert "... and 893 more" in repr(model)
    assert "capital: 0.2 (10 times) to 3 (10 times)" in repr(load_model("growth").program())


def test_names_stay_text_in_a_notebook():
    page = baseline(types=["<script>", "a&b"], solver={"<img>": "<img>"})._repr_html_()
    assert "&lt;script&gt;, a&amp;b" in page
    assert "<script" not in page and "<img" not in page
