"""The compiled leaf of a dynamic program, against SLSQP and a search of a grid."""

import numpy as np
import pytest
import scipy.optimize

from dyninc import dynamic_program
from tasks.recursive.grid.stage import blank_stage
from tasks.recursive.program import Program
from tasks.recursive.space import Places
from tasks.recursive.stage import middle_controls
from tasks.tally import Tally


def last_period(states, **fields):
    model = dynamic_program(states={"s": (0, 1)}, motion=lambda s: s, beta=0.5, **fields)
    program = Program(model, ("auto", None, 0), is_for_gp=False)
    places = Places(np.zeros(len(states), int), np.array(states)[:, None])
    return blank_stage(program).decide(places, Tally(), middle_controls(program, len(places)))


@pytest.mark.parametrize("seed", range(12))
def test_random_concave_problems_in_any_units_match_slsqp(seed):
    rng = np.random.default_rng(seed)
    units, size = 10.0 ** rng.integers(-4, 6, 4), 10.0 ** rng.integers(-12, 12)
    logs, prices, rows = (
        rng.random(4) * (rng.random(4) < 0.6),
        rng.normal(size=4),
        rng.random((2, 4)),
    )

    def reward(x):
        return logs @ np.log(x + 0.01) + prices @ x

    def constraints(x, s):
        return [0.5 + s - rows[0] @ x, 1.5 - x @ x]

    def equalities(x):
        return rows[1] @ x - 0.2 * rows[1].sum()

    ours = last_period(
        [0.5],
        controls={"x": (0 * units, 2 * units)},
        reward=lambda x: size * reward(x / units),
        constraints=lambda x, s: constraints(x / units, s),
        equalities=lambda x: equalities(x / units),
    )

    def theirs(s):
        sides = [
            {"type": "ineq", "fun": constraints, "args": (s,)},
            {"type": "eq", "fun": equalities},
        ]
        return -scipy.optimize.minimize(
            lambda x: -reward(x), np.full(4, 0.2), bounds=[(0, 2)] * 4, constraints=sides, tol=1e-13
        ).fun

    assert ours.value[0] / size == pytest.approx(theirs(0.5), abs=1e-7)
    assert ours.gradient[0, 0] / size == pytest.approx(
        (theirs(0.5001) - theirs(0.4999)) / 2e-4, abs=1e-3
    )


def test_the_higher_of_several_hills_is_found():
    def reward(x, s):
        return np.exp(-20 * (x - 1) ** 2) + 2 * s * np.exp(-5 * (x - 3.2) ** 2)

    states, grid = np.linspace(0, 1, 12), np.linspace(0, 4, 100_001)
    ours = last_period(states, controls={"x": (0, 4)}, reward=reward)
    assert ours.value == pytest.approx(reward(grid, states[:, None]).max(axis=1), abs=1e-7)


def test_infeasible_states_are_told_from_failures():
    found = last_period(
        [0.2, 0.5, 0.8],
        controls={"x": (0.5, 1)},
        reward=lambda x: x,
        constraints=lambda x, s: x <= s,
    )
    assert found.is_infeasible.tolist() == [True, False, False]
    assert found.controls[1:, 0] == pytest.approx([0.5, 0.8])
