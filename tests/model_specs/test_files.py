"""Matrix files and model files, as people and spreadsheets save them."""

import unicodedata

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from model_specs import InputError, InputNotice, load_model
from model_specs.catalog.loading import builtin_files
from model_specs.files.matrices import read_matrix

pytestmark = pytest.mark.filterwarnings("error")

MATRIX = [[0.75, 0.25], [0.1, 0.9]]
REVERSED = "from,{1},{0}\n{1},0.9,0.1\n{0},0.25,0.75\n"  # so that the labels must be understood
LABELLED = REVERSED.format("L", "H")
BARE = "0.75,0.25\n0.1,0.9\n"
MODEL = builtin_files()["fernandes-phelan"].read_text()


def read(folder, text, encoding="utf-8", types=("L", "H")):
    (folder / "chain.csv").write_bytes(text.encode(encoding))
    return read_matrix(folder / "chain.csv", types)


def load(folder, text, encoding="utf-8"):
    (folder / "model.toml").write_bytes(text.encode(encoding))
    return load_model(folder / "model.toml")


SAME = {
    "title": "Transition matrix\n" + LABELLED,
    "title without a heading": "Transition matrix,\n,\n" + BARE,
    "titles with commas": "Table 1,,\nIncome, annual, by type\nFrom H to L\n\n" + LABELLED,
    "title of two lines in a cell": '"Table 1\n0.5,0.5",,\n' + LABELLED,
    "title that is a year": "2020\n" + BARE,
    "title above a numbered heading": "Income, annual\n,0,1\n0,0.75,0.25\n1,0.1,0.9\n",
    "title above spaces": "The chain of the baseline\n0.75 0.25\n0.1 0.9\n",
    "facts above": "beta,0.9\nSample,1990,2020\n" + LABELLED,
    "notes below": LABELLED + "\nSource: PSID; own sums, rounded | draft\nN,523,611\n",
    "note below semicolons": "0,75;0,25\n0,1;0,9\nSource: PSID, 1990\n",
    "empty columns": ",from,,H,,L,\n,H,,0.9,,0.1,\n,L,,0.25,,0.75,\n",
    "empty column with a name": "from,H,Notes,L\nH,0.9,,0.1\nL,0.25,,0.75\n",
    "empty column of labels": "from,L,H\n,0.75,0.25\n,0.1,0.9\n",
    "title in a column of its own": "Chain,,,\n,,H,L\n,H,0.9,0.1\n,L,0.25,0.75\n",
    "empty rows": "\n,,\nfrom,H,L\n,,\nH,0.9,0.1\n\nL,0.25,0.75\n,,\n",
    "merged cells": ",,To,\n,,H,L\nFrom,H,0.9,0.1\n,L,0.25,0.75\n",
    "units": "from,H,L\n,%,%\nH,90%,10%\nL,25%,75%\n",
    "remarks": "from,H,L,Remarks\nH,0.9,0.1,rich\nL,0.25,0.75,poor\n",
    "totals": "from,H,L,Summe\nH,0.9,0.1,1\nL,0.25,0.75,1\nSumme,1.15,0.85,2\n",
    "totals without labels": "0.75,0.25,100%\n0.1,0.9,100%\n0.85,1.15,\n",
    "index and labels": ",from,H,L\n0,H,0.9,0.1\n1,L,0.25,0.75\n",
    "R's table": '"H" "L"\n"H" 0.9 0.1\n"L" 0.25 0.75\n',
    "NumPy's heading": "# H L\nH 0.9 0.1\nL 0.25 0.75\n",
    "a row commented out": "# 0.5,0.5\n# from H to L\n" + BARE,
    "Markdown": "```\n| | H | L |\n|--|--|--|\n| H | 0.9 | 0.1 |\n| L | 0.25 | 0.75 |\n```\n",
    "full-width digits": "\uff10\uff0e\uff17\uff15,0.25\n0.1,0.9\n",
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_what_surrounds_a_matrix_does_not_change_it(tmp_path, text):
    assert read(tmp_path, text) == MATRIX


REFUSED = {
    "other names": ("Chain\nhigh,low\n" + BARE, "column labels are .* If line 2 is a title"),
    "other names and units": ("high,low\n-,\n" + BARE, "column labels are"),
    "other names with spaces": ("high low\n0.75 0.25\n0.1 0.9", "column labels are"),
    "half a heading": ("H,\n" + BARE, "column labels are"),
    "half the labels": ("H,0.75,0.25\n,0.1,0.9", "row labels are"),
    "other names last": ("0.75,0.25,high\n0.1,0.9,low", "row labels are"),
    "order in a title": ("First H and then L\n" + BARE, "line 1 names the types in another"),
    "heading below": (BARE + "H,L", "line 3 names the types in another"),
    "two matrices": (LABELLED + "\n" + LABELLED, r"4 rows of numbers \(lines 2, 3, 6, 7\)"),
    "a damaged row too many": ("0.5,n/a\n" + BARE, "3 rows of numbers"),
    "a third type": (LABELLED + "M,0.5,0.5", "3 rows of numbers"),
    "a third column": ("0.75,0.25,0\n0.1,0.9,0", "line 1 has 3 entries"),
    "a column left empty": ("L,H\n0.75,\n0.1,", "line 2 has 1 entries"),
    "an empty cell": ("0.75,\n0.1,0.9", "line 1 has nothing in column 2"),
    "a spreadsheet's error": ("#DIV/0!,0.25\n0.1,0.9", "line 1 has '#DIV/0!'"),
    "shifted": ("0.75,0.25,\n,0.1,0.9", "not in the same columns"),
    "workbook": ("PK\x03\x04\0\0", "is a workbook"),
}


@pytest.mark.parametrize(("text", "message"), REFUSED.values(), ids=REFUSED)
def test_what_could_change_the_matrix_is_not_passed_over(tmp_path, text, message):
    with pytest.raises(InputError, match=f"chain.csv: .*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "types", "matrix"),
    [
        (",0,1\n0,0.5,0.5\n1,0,1\n", "LH", [[0.5, 0.5], [0, 1]]),
        ("1,0\n0,0,1\n1,0,1\n", "01", [[1, 0], [1, 0]]),
        ("0,1\n1,0\n", "01", [[0, 1], [1, 0]]),
        ("Chain\n,1,0\n1,0,1\n0,0,1\n", "01", [[1, 0], [1, 0]]),
        ("Chain\n" + REVERSED.format("0.1", "0.35"), ("0.1", "0.35"), MATRIX),
        ("Chain\n" + REVERSED.format("10", "20"), ("10", "20"), MATRIX),
    ],
)
def test_labels_that_are_numbers_are_told_from_probabilities(tmp_path, text, types, matrix):
    assert read(tmp_path, text, types=tuple(types)) == matrix


@pytest.mark.parametrize("text", ["H,L\n0.25,0.75\n0.9,0.1", "H,0.1,0.9\nL,0.75,0.25"])
def test_reordering_one_side_alone_gives_a_notice(tmp_path, text):
    with pytest.warns(InputNotice, match="Label them too"):
        assert read(tmp_path, text) == MATRIX


@pytest.mark.parametrize(
    ("encoding", "types"),
    [
        ("cp1252", ("très bas", "élevé")),
        ("cp1250", ("niższy", "wyższy")),
        ("cp1251", ("низкий", "высокий")),
        ("cp1253", ("χαμηλό", "υψηλό")),
        ("cp932", ("低", "高ポ")),
        ("gbk", ("低", "高")),
        ("cp949", ("낮음", "높음")),
        ("cp850", ("mäßig", "groß")),
        ("mac_roman", ("bas", "élevé")),
        ("utf-16-le", ("bas", "élevé")),
        ("utf-16-be", ("bas", "élevé")),
    ],
)
def test_the_types_tell_the_code_page(tmp_path, encoding, types):
    assert read(tmp_path, REVERSED.format(*types), encoding, types) == MATRIX
    assert read(tmp_path, f"{types[1]} 2020\n{LABELLED}", encoding) == MATRIX


def test_accents_match_however_they_are_stored(tmp_path):
    text = unicodedata.normalize("NFD", REVERSED.format("bas", "Élevé"))
    assert read(tmp_path, text, types=("bas", "élevé")) == MATRIX


def test_a_fault_in_a_code_page_is_named(tmp_path):
    text, types = REVERSED.format("bas", "élevé"), ("bas", "élevé")
    with pytest.raises(InputError, match=r"row labels are .* save it as UTF-8"):
        read(tmp_path, text, "cp1252", ("bas", "haut"))
    with pytest.raises(InputError, match="line 2 has 'n/a'"):
        read(tmp_path, text.replace("0.9", "n/a"), "cp1252", types)


@settings(derandomize=True, deadline=None)
@given(st.data(), st.integers(2, 5), st.sampled_from(",;\t"), st.booleans())
def test_any_layout_of_a_labelled_matrix_is_read(tmp_path_factory, data, count, mark, totals):
    types = [f"état {i}" for i in range(count)]
    matrix = np.random.default_rng(count).dirichlet(np.ones(count), count)
    down, across = (data.draw(st.permutations(range(count))) for _ in range(2))
    rows = [["", *(types[j] for j in across), *["Total"] * totals]]
    rows += [[types[i], *map(str, matrix[i, across]), *["1"] * totals] for i in down]
    for column in data.draw(st.lists(st.integers(0, count + 1), max_size=2)):
        rows = [[*row[:column], "", *row[column:]] for row in rows]
    prose = st.lists(
        st.sampled_from(["", "Table 1", "Années, 1990", "a; b; c", "2020"]), max_size=3
    )
    lines = [*data.draw(prose), *map(mark.join, rows), *data.draw(prose)]
    folder = tmp_path_factory.mktemp("layout")
    assert read(folder, "\r\n".join(lines), "cp1252", types) == matrix.tolist()


@pytest.mark.parametrize(
    ("encoding", "comment"), [("cp1252", "modèle"), ("cp1251", "модель"), ("cp932", "表")]
)
def test_a_code_page_does_not_matter_in_comments(tmp_path, encoding, comment):
    assert load(tmp_path, f"# {comment}\n{MODEL}", encoding) == load_model("fernandes-phelan")


def test_western_names_are_read_with_a_notice(tmp_path):
    (tmp_path / "chain.csv").write_bytes(REVERSED.format("très bas", "H").encode("cp1252"))
    text = MODEL.replace('"L"', '"très bas"').replace("[[0.9, 0.1], [0.1, 0.9]]", '"chain.csv"')
    with pytest.warns(InputNotice, match=r"read as Windows-1252, with \['très bas'\]"):
        model = load(tmp_path, text, "cp1252")
    assert model.types == ("très bas", "H") and np.array_equal(model.transition, MATRIX)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1251", "низкий"),
        ("gbk", "低"),
        ("gbk", "élevé"),
        ("cp932", "タイプ"),
        ("cp1250", "mały"),
    ],
)
def test_names_in_an_unknown_code_page_are_not_guessed(tmp_path, encoding, name):
    with pytest.raises(InputError, match=r"line 6 is not UTF-8.* Save the file as UTF-8"):
        load(tmp_path, f"# {name}\n" + MODEL.replace('"L"', f'"{name}"'), encoding)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("beta =\u00a00.9", "no-break space"),
        ("lies = \u201call\u201d", "left double quotation mark"),
        ("beta = 0,9", "decimal point"),
        (r'transition = "data\chain.csv"', "Write a path with /"),
    ],
)
def test_a_slip_in_toml_is_named(tmp_path, line, advice):
    with pytest.raises(InputError, match=f"not valid TOML: .*line 2.*{advice}"):
        load(tmp_path, f"[model]\n{line}\n")
