"""Model files and settings: good ones load, and bad ones are refused in the user's terms."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from model_specs import InputError, load_model
from model_specs.catalog.loading import builtin_files, model_from_table
from pipeline import solve
from tests.helpers import baseline, dyninc, write_model

BAD_MODELS = {
    "row sum": (
        {"transition": "[[0.9, 0.2], [0.1, 0.9]]"},
        "model.transition: row 'L' sums to 1.1",
    ),
    "transposed": ({"transition": "[[0.9, 0.3], [0.1, 0.7]]"}, "transposed"),
    "negative": ({"transition": "[[1.1, -0.1], [0.1, 0.9]]"}, "negative"),
    "ragged": ({"transition": "[[1.0], [0.1, 0.9]]"}, "2 rows of 2"),
    "beta one": ({"beta": "1.0"}, "model.beta: should be less than 1"),
    "beta zero": ({"beta": "0"}, "model.beta: should be greater than 0"),
    "beta text": ({"beta": '"high"'}, "model.beta"),
    "sizes": ({"endowments": "[0.1, 0.2, 0.3]"}, "3 values for 2 types"),
    "nan": ({"endowments": "[0.1, nan]"}, r"model.endowments\[1\]: should be a finite number"),
    "unknown key": ({"betta": "0.9"}, "model.betta: unknown key. Did you mean 'beta'"),
    "missing": ({"consumption": None}, "model.consumption: missing"),
    "twins": ({"types": '["L", "L"]'}, "model.types"),
    "kind": ({"kind": '"hidden"'}, "model.kind"),
    "no contract": ({"consumption": "[0, 0.2]"}, "Raise the upper limit"),
    "log of zero": ({"risk_aversion": "1"}, "Raise the lower limit"),
    "not toml": ({"beta": "0,9"}, "not valid TOML"),
}


@pytest.mark.parametrize(("changes", "message"), BAD_MODELS.values(), ids=BAD_MODELS)
def test_bad_model_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load_model(write_model(tmp_path / "model.toml", **changes))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"kernal": "matern-5/2"}, "solver.kernal: unknown key. Did you mean 'kernel'"),
        ({"gap_tolerance": "nan"}, "solver.gap_tolerance"),
        ({"seed": -1}, "solver.seed"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_setting_is_refused_before_a_store_is_made(tmp_path, setting, message):
    with pytest.raises(InputError, match=message):
        solve(baseline(), tmp_path / "run.zarr", **setting)
    assert not list(tmp_path.iterdir())


def test_command_refuses_bad_input_without_a_traceback(tmp_path):
    model = write_model(tmp_path / "model.toml", beta="1.5")
    process = dyninc("run", model, "--out", tmp_path / "run.zarr", "--json")
    assert (process.returncode, process.stdout) == (2, "")
    assert process.stderr == "Error: model.beta: should be less than 1, but is 1.5.\n"


def test_existing_store_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    process = dyninc("run", "fernandes-phelan", "--out", tmp_path)
    assert process.returncode == 2
    assert f"dyninc resume {tmp_path}" in process.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_printed_model_loads_however_it_is_saved(tmp_path, encoding):
    text = dyninc("models", "fernandes-phelan").stdout
    (tmp_path / "model.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert load_model(tmp_path / "model.toml") == load_model("fernandes-phelan")


def test_every_builtin_is_listed_and_survives_a_store():
    listing = dyninc("models").stdout
    for name in builtin_files():
        assert name in listing
        table = load_model(name).model_dump(mode="json")
        assert model_from_table(table).model_dump(mode="json") == table


junk = st.recursive(
    st.floats() | st.integers() | st.text(max_size=3) | st.booleans(), st.lists, max_leaves=5
)


@settings(derandomize=True, deadline=None)
@given(st.sampled_from(sorted(baseline().model_dump())), junk)
def test_any_value_gives_a_model_or_a_message(key, value):
    try:
        model = baseline(**{key: value})
    except InputError as error:
        assert str(error).startswith("model.")
    else:
        assert 0 < model.beta < 1
