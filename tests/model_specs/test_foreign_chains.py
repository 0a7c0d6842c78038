"""Chains and types in the objects of other libraries, for every builder."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

from model_specs import InputError, InputNotice, contract_model, dynamic_program, equilibrium

MATRIX, NAMES = np.array([[0.9, 0.1], [0.3, 0.7]]), ["P", "R"]  # a column P is no MarkovChain
LEVELS = {"P": 0.9, "R": 1.1}
FRAME = pd.DataFrame(MATRIX, NAMES, NAMES)
pytestmark = pytest.mark.filterwarnings("error::model_specs.InputNotice")


def contract(transition, levels=LEVELS):
    return contract_model(
        types=levels,
        outcomes={"c": (0, 1)},
        utility=lambda c, true: true * np.sqrt(c),
        payoff=lambda c: -c,
        transition=transition,
        beta=0.9,
    )


def program(transition, levels=LEVELS):
    return dynamic_program(
        states={"k": (0.05, 0.5)},
        controls={"c": (0.01, 1)},
        reward=lambda c: np.log(c),
        motion=lambda k, c, shock: shock * k**0.36 - c,
        shocks=levels,
        transition=transition,
        beta=0.9,
    )


def conditions(transition, levels=LEVELS):
    return equilibrium(
        states={"k": (0, 1)},
        unknowns={"price": (0, 20)},
        motion=lambda k: k / 2,
        expectations={"later": lambda price: price},
        conditions=lambda price, shock, later: price - shock - 0.9 * later,
        shocks=levels,
        transition=transition,
    )


@pytest.mark.parametrize("build", [contract, program, conditions])
@pytest.mark.parametrize(
    "transition",
    [
        FRAME,
        FRAME.iloc[::-1, ::-1],
        FRAME.iloc[::-1],
        FRAME.iloc[:, ::-1].rename(index=str.lower),
        FRAME.astype("float32"),
        pd.DataFrame(MATRIX),
        pd.DataFrame(MATRIX, columns=NAMES),
        xr.DataArray(FRAME.iloc[::-1]),
        list(MATRIX),
        list(MATRIX.astype("float32")),
        MATRIX.view(np.matrix),
        MATRIX.astype("float32"),
        sparse.csr_array(MATRIX),
        sparse.coo_matrix(MATRIX),
        SimpleNamespace(P=MATRIX),
        SimpleNamespace(P=sparse.csr_matrix(MATRIX)),
    ],
)
def test_every_form_gives_the_same_chain(build, transition):
    assert np.array_equal(build(transition).transition, MATRIX)


def test_single_precision_needs_no_notice():
    thirds = np.full((3, 3), 1 / 3, dtype="float32")
    assert np.array(program(thirds, [1, 2, 3]).transition) == pytest.approx(1 / 3, abs=1e-15)


@pytest.mark.parametrize(
    ("transition", "levels", "message"),
    [
        (pd.DataFrame(MATRIX, ["a", "b"], ["a", "b"]), LEVELS, "Use the same names"),
        (pd.DataFrame(MATRIX, NAMES, ["a", "b"]), LEVELS, "same labels for both"),
        (pd.DataFrame(MATRIX, columns=NAMES[::-1]), LEVELS, "Label both"),
        (pd.DataFrame(MATRIX), {1: 0.9, 0: 1.1}, "Label both"),
        (FRAME.reset_index(), LEVELS, "2 rows and 3 columns"),
        ([FRAME.iloc[0], FRAME.iloc[1]], LEVELS, "one DataFrame"),
        (sparse.eye_array(10**6), LEVELS, "its shape"),
    ],
)
def test_labels_are_never_guessed_at(transition, levels, message):
    with pytest.raises(InputError, match=f"transition: .*{message}"):
        contract(transition, levels)


def test_labels_for_shocks_without_names_get_a_notice():
    with pytest.warns(InputNotice, match="in the order of the shocks"):
        assert np.array_equal(program(FRAME.iloc[:, ::-1], [0.9, 1.1]).transition, MATRIX)


def test_labels_may_be_the_values_of_types():
    frame = pd.DataFrame(MATRIX, [1, 2], [1, 2]).iloc[::-1, ::-1]
    assert np.array_equal(contract(frame, [1.0, 2.0]).transition, MATRIX)


@pytest.mark.parametrize(
    ("types", "plain"),
    [
        (pd.Series(LEVELS), LEVELS),
        (xr.DataArray(pd.Series(LEVELS)), LEVELS),
        (pd.Series([0.9, 1.1]), [0.9, 1.1]),
        (pd.Index([0.9, 1.1]), [0.9, 1.1]),
        (np.array([0.9, 1.1]), [0.9, 1.1]),
        (range(1, 3), [1, 2]),
    ],
)
def test_every_form_of_types_gives_the_same_contract(types, plain):
    assert contract(MATRIX, types) == contract(MATRIX, plain)
