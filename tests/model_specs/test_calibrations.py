"""The values of a sweep, and the model at each."""

import numpy as np
import pandas as pd
import pytest

from model_specs import HiddenEndowment, InputError, dynamic_program, load_model
from model_specs.calibrations.design import Design
from model_specs.calibrations.makers import maker_of
from model_specs.calibrations.text import parse_grid, read_table

ROWS = {"beta": [0.6, 0.85], "utility": ["log", "crra"], "horizon": [3, 40]}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.6, 0.85", [0.6, 0.85]),
        ("-1,.5,1e-3,1/4,5%", [-1, 0.5, 0.001, 0.25, 0.05]),
        ("0.5:0.9:5", [0.5, 0.6, 0.7, 0.8, 0.9]),
        ("-0.1:0.2:4", [-0.1, 0, 0.1, 0.2]),
        ("10:40:4,none", [10, 20, 30, 40, None]),
        ("log,'2',TRUE", ["log", "2", True]),
        ("[0.1,0.3],[[1, 0], [0, 1]]", [[0.1, 0.3], [[1, 0], [0, 1]]]),
    ],
)
def test_values_on_the_command_line(text, values):
    assert parse_grid([f"x={text}"]) == {"x": values}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["beta"], "lacks a name or a value"),
        (["beta=0.5,"], "lacks a name or a value"),
        (["beta=0.5", "beta=0.6"], "beta is given twice"),
        (["beta=0.5,0.50"], "0.5 is given twice"),
        (["beta=0.5:0.9:0.1"], "FIRST:LAST:COUNT"),
        (["a=0:1:1000", "b=0:1:1000"], "1,000,000 calibrations"),
        ([], "nothing varies"),
    ],
)
def test_bad_values_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Design.of(parse_grid(options))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("beta,utility,horizon\n0.6,log,3\n0.85,crra,40\n", "utf-8"),
        ("beta;utility;horizon\r\n0,6;log;3\r\n0,85;crra;40\r\n;;\r\n", "utf-8-sig"),
        ("beta\tutility\thorizon\n0.6\tlog\t3\n0.85\tcrra\t40", "utf-16"),
        ("Été, second try,,\n\nbeta,utility,,horizon\n0.6,log,,3\n85%,crra,,40\n", "cp1252"),
        ("Table 2,,\nbeta,utility,horizon\n0.6,log,3\n0.85,crra,40\n", "utf-8"),
        (',"beta","utility","horizon"\n0,0.6,"log",3\n# later\n1,0.85,"crra",40\n', "utf-8"),
        ("beta  utility  horizon\n0.6   log      3\n0.85  crra     40\n", "utf-8"),
    ],
)
def test_a_table_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert read_table(tmp_path / "t.csv") == ROWS


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("My betas\nbeta\n0,6\n0,85\n", {"beta": [0.6, 0.85]}),
        ("utility\nlog\ncrra\n", {"utility": ["log", "crra"]}),
        ("a,b\nlog,none\ncrra,2\n", {"a": ["log", "crra"], "b": [None, 2]}),
        ("a,b\n1,2\n3,4\n", {"a": [1, 3], "b": [2, 4]}),
        ("beta,horizon\n0.6,\n0.7,3\n", "line 2 has no value of horizon"),
        ("beta,beta\n0.6,0.7\n", "beta heads two columns"),
        ("beta,horizon\n0.6,3,4\n", "column 3 has values but no name"),
        ("0.6,3\n0.7,4\n", "give a line of parameters' names"),
        ("", "give a line of parameters' names"),
    ],
)
def test_narrow_and_faulty_tables(tmp_path, text, expected):
    (tmp_path / "t.csv").write_text(text)
    if isinstance(expected, dict):
        assert read_table(tmp_path / "t.csv") == expected
    else:
        with pytest.raises(InputError, match=expected):
            read_table(tmp_path / "t.csv")


def test_a_table_and_a_grid_combine():
    design = Design.of({"seed": np.arange(3)}, pd.DataFrame(ROWS))
    assert design.shape == (2, 3)
    assert list(design)[4] == {"beta": 0.85, "utility": "crra", "horizon": 40, "seed": 1}


def test_an_entry_of_a_list_goes_by_its_name_or_its_position():
    changes = {"agents.low-risk.endowments.H": 0.5, "agents[0].risk_aversion": 0.25}
    with maker_of("two-agents") as maker:
        high, low = maker.model(changes).agents
        assert (high.risk_aversion, high.endowments, low.endowments) == (
            0.25,
            (0.1, 0.35),
            (0.1, 0.5),
        )
        assert maker.model({}) == load_model("two-agents")
    with maker_of(load_model("fernandes-phelan")) as maker:
        assert maker.model({"endowments.L": 0.2, "horizon": 4}).endowments == (0.2, 0.35)


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("fernandes-phelan", "bta", "Did you mean 'beta'"),
        ("fernandes-phelan", "endowments.M", "no 'M' there. Choose from: L, H, 0, 1"),
        ("fernandes-phelan", "beta[0]", "no list there"),
        ("two-agents", "agents.low-risk.shar", "Did you mean 'share'"),
        (lambda beta, gamma=2: None, "gama", "Did you mean 'gamma'"),
        (HiddenEndowment, "bet", "Did you mean 'beta'"),
    ],
)
def test_a_misspelt_parameter_is_named(source, name, message):
    with maker_of(source) as maker, pytest.raises(InputError, match=message):
        maker.check(name)


def test_what_is_settled_in_a_models_formulas_cannot_vary():
    model = dynamic_program(
        states={"x": (1, 2)},
        controls={"c": (0, 1)},
        reward=lambda c, x: -((c - x) ** 2),
        motion=lambda x: x,
        beta=0.5,
    )
    with maker_of(model) as maker:
        assert maker.model({"beta": 0.7}).beta == 0.7
        with pytest.raises(InputError, match="give a function that takes it"):
            maker.check("horizon")
