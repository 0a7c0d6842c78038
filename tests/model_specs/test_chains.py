"""Transition matrices: from files as people save them, and as mixtures."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from model_specs import InputError, InputNotice, Mixture, load_model, tauchen
from tests.helpers import builtin, dyninc, write_model

MATRIX = np.array([[0.75, 0.25], [0.1, 0.9]])


def from_csv(folder, text, encoding="utf-8"):
    (folder / "chain.csv").write_bytes(text.encode(encoding))
    return load_model(write_model(folder / "model.toml", transition='"chain.csv"')).transition


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "0.75,0.25\n0.1,0.9",
        "0,75;0,25\r\n0,1;0,9\r\n;\r\n",
        "sep=;\nfrom;l;h\nl;3/4;1/4\nh;1/10;9/10\n",
        ',H,L\n"H",0.9,0.1\nL,25%,75%\n',
        "# a note\nL\tH\n7.5e-1\t.25\n0.1\t0.9\n",
        "  0.75   0.25\n  0.10   0.90\n",
        '"0,75","0,25"\n"0,1","0,9"\n',
        "L,,H,from\n0.75,,0.25,L\n0.1,,0.9,H\n",
        ",0,1\n0,0.75,0.25\n1,0.1,0.9\n",
    ],
)
def test_every_spelling_gives_the_same_matrix(tmp_path, text, encoding):
    assert np.array_equal(from_csv(tmp_path, text, encoding), MATRIX)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.75,0.1\n0.25,0.9", "looks transposed"),
        ("0,75,0,25\n0,1,0,9", "Separate columns with semicolons"),
        ("A,B\n0.75,0.25\n0.1,0.9", "column labels are"),
        ("0.75,n/a\n0.1,0.9", "line 1 has 'n/a'"),
        ("0.75,0.25\n0.1,0.9\n0.5,0.5", "has 3 rows"),
        ("", "has 0 rows"),
        ("0" * 1_000_001, "larger than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"model.transition: .*{message}"):
        from_csv(tmp_path, text)


def test_rounded_rows_are_renormalized_with_a_notice(tmp_path):
    with pytest.warns(InputNotice, match="renormalized"):
        rows = builtin("fernandes-phelan-3", transition=[[0.3333] * 3] * 3).transition
    assert np.array(rows) == pytest.approx(1 / 3, abs=1e-15)
    model = write_model(tmp_path / "model.toml", transition='[["1/3", 0.6666], [0.1, 0.9]]')
    assert dyninc("run", model, "--out", tmp_path).stderr.startswith("Notice: transition: row 'L'")


def test_too_many_types_are_refused():
    with pytest.raises(InputError, match=r"101 given\. Give between 2 and 100"):
        builtin("fernandes-phelan", types=[str(i) for i in range(101)])


def test_tauchen_matches_quantecon():
    from quantecon.markov import tauchen as theirs

    grid, chain = tauchen(15, 0.9, 0.2)
    assert chain == pytest.approx(theirs(15, 0.9, 0.2).P, abs=1e-12)
    assert grid == pytest.approx(theirs(15, 0.9, 0.2).state_values)


@settings(derandomize=True, deadline=None, max_examples=4)
@given(st.integers(0, 1000))
def test_a_fit_recovers_an_exact_mixture(seed):
    rng = np.random.default_rng(seed)
    target = rng.dirichlet([0.5, 0.5], 6) @ rng.dirichlet(np.ones(6), 2)
    assert Mixture.fit(target, 2).transition == pytest.approx(target, abs=1e-4)


def test_fits_improve_with_order_where_probabilities_underflow():
    values, target = tauchen(15, 0.99, 0.13)
    assert (target == 0).any()
    qualities = [Mixture.fit(target, order).quality(target, values) for order in (1, 2, 4)]
    assert np.all(np.diff([q.divergence for q in qualities]) < 0)
    persistence = [q.autocorrelation.sel(chain="mixture", lag=1).item() for q in qualities]
    assert (
        persistence[0] == pytest.approx(0, abs=1e-9)
        and 0.6 < persistence[1] < persistence[2] < 0.99
    )


def test_a_transitory_shock_adds_types_but_no_promises():
    mixture = Mixture.exact(MATRIX).with_transitory([0.2, 0.5, 0.3])
    assert mixture.order == 2
    assert mixture.transition == pytest.approx(np.kron(MATRIX, np.tile([0.2, 0.5, 0.3], (3, 1))))
