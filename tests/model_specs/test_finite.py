"""The forms that the arrays of a finite program may take, and the mistakes in them."""

import numpy as np
import pytest
from scipy import sparse

from model_specs import InputError, finite_program

REWARD = np.array([[1, 2, -np.inf], [-np.inf, 0, 3]])
CHANCES = np.array([[[1, 0], [0.5, 0.5], [0, 0]], [[0, 0], [0.25, 0.75], [0, 1]]])
BASE = {"reward": REWARD, "transition": CHANCES, "beta": 0.9}
PAIRS = {
    "reward": [3, 1, 0, 2],
    "transition": [[0, 1], [1, 0], [0.25, 0.75], [0.5, 0.5]],
    "state_indices": [1, 0, 1, 0],
    "action_indices": [2, 0, 1, 1],
}


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    "form",
    [
        {"reward": REWARD.tolist(), "transition": CHANCES.tolist()},
        {"transition": CHANCES.astype("float32")},
        {"transition": changed(CHANCES, (0, 2), [np.nan, -7])},  # of a closed action
        {"transition": sparse.coo_matrix(CHANCES.reshape(6, 2))},
        {"transition": [sparse.csc_array(CHANCES[:, action]) for action in range(3)]},
        PAIRS,
        PAIRS | {"transition": sparse.lil_matrix(PAIRS["transition"])},
    ],
)
def test_every_form_gives_the_same_model(form):
    assert finite_program(**BASE | form) == finite_program(**BASE)
    assert finite_program(**BASE | form) != finite_program(**BASE | {"reward": 2 * REWARD})


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"reward": [1, 2]}, r"reward: its shape is \(2,\)"),
        ({"reward": [[1, 2], [3]]}, "reward: .* equal length"),
        ({"reward": changed(REWARD, 1, -np.inf)}, "reward: state 1 has no open action"),
        ({"reward": changed(REWARD, (1, 2), np.nan)}, "reward: it is nan for state 1 and action 2"),
        ({"reward": changed(REWARD, (0, 0), np.inf)}, "reward: it is inf for state 0"),
        ({"reward": 1e300 * REWARD}, "reward: the values would overflow"),
        ({"transition": CHANCES.swapaxes(0, 1)}, "transition: .*swapaxes"),
        ({"transition": [sparse.eye_array(2)]}, "transition: .* each of the 3 actions"),
        ({"transition": changed(CHANCES, (1, 1, 0), 0.2)}, "state 1 and action 1 sums to 0.95"),
        ({"transition": changed(CHANCES, (0, 1), [2, -1])}, "-1 for state 0, action 1 and next"),
        ({"transition": changed(CHANCES, (1, 2, 0), np.nan)}, "nan for state 1, action 2"),
        ({"beta": 1}, "beta: should be less than 1"),
        ({"discount": 0.9}, "discount: unknown key"),
        (PAIRS | {"action_indices": None}, "action_indices: give a whole number"),
        (PAIRS | {"state_indices": [2, 0, 1, 0]}, "state_indices: .* from 0 to 1"),
        (PAIRS | {"action_indices": [1, 0, 1, 1]}, "state 1 has action 1 twice"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(InputError, match=message):
        finite_program(**BASE | mistake)
