"""The policy's credible band, against a closed form."""

import numpy as np
import pytest

from model_specs import InputError, dynamic_program
from pipeline import solve
from tests.references.capitals import Capitals

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        (Capitals(1), {"approximator": "gp"}),
        pytest.param(
            Capitals(1),
            {"approximator": "sparse-gp", "initial_points": 80},
            marks=pytest.mark.xfail(reason="it covers about 70%", raises=AssertionError),
        ),
        (Capitals(2, horizon=2), {"approximator": "gp", "max_iterations": 1}),  # on gradients
    ],
)
def test_the_band_is_narrow_and_mostly_holds_the_closed_form(case, settings, client):
    solution, states = solve(case.model(), client=client, **settings), case.states(10)
    band = solution.policy_band(states, draws=39).next_state
    low, high, exact = band.sel(band="low"), band.sel(band="high"), case.saved(states)
    assert ((low <= exact) & (exact <= high)).mean() >= 0.8
    assert (low < high).all() and ((high - low) / exact).max() < 0.02

    one, same, other = (solution.policy_band(states[0], 0, 0.5, 3, seed) for seed in (0, 0, 1))
    assert one.c.dims == ("band",) and one.identical(same) and not one.identical(other)
    if case.horizon:  # nothing comes after the last period
        assert np.ptp(solution.at(1).policy_band(states[0]).c.values) == 0


def test_a_sparse_gps_band_is_about_as_wide_as_its_errors(client):
    """It covers less often than its level says, so only its size is promised."""
    case = Capitals(1)
    solution = solve(case.model(), client=client, approximator="sparse-gp", initial_points=80)
    states = case.states(10)
    band = solution.policy_band(states, draws=39).next_state.values / case.saved(states)[:, None]
    reach, error = np.mean(band[:, 2] - band[:, 0]) / 2, case.errors(solution, states).max()
    assert error / 3 < reach < 3 * error


def test_a_choice_in_words_and_bad_arguments(client):
    model = dynamic_program(
        states={"x": (0, 1)},
        choices={"move": ["up", "down"]},
        reward=lambda x: x,
        motion=lambda x, move: 0.5 * x + (0.4 if move == "up" else 0.1),
        beta=0.5,
    )
    solution = solve(model, client=client, approximator="gp", max_iterations=2)
    assert solution.policy_band([0.5], draws=39).move.values.tolist() == ["up"] * 3
    for field, bad in (("level", 1), ("draws", 38), ("draws", 50.5), ("seed", -1)):
        with pytest.raises(InputError, match=field):
            solution.policy_band([0.5], **{field: bad})
    with pytest.raises(InputError, match="spline has no posterior"):
        solve(model, client=client).policy_band([0.5])
