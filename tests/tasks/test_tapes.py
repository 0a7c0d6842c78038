"""A program's recorded derivatives, against differences."""

import numpy as np
import pytest

from dyninc import dynamic_program
from tasks.recursive.program import Program
from tasks.recursive.space import Places


def random_formula(rng, x, s, depth):
    """It is positive."""
    if not depth:
        return [*x, s, 0.7][rng.integers(4)]
    a, b = (random_formula(rng, x, s, depth - 1) for _ in range(2))
    power = rng.choice([-4, -2, -1, -0.3, 0.5, 1, 2, 3, 2.5])
    forms = [
        a + b,
        a * b,
        a / b,
        a**power,
        (1 + a) ** (1 / (1 + b)),
        np.exp(-1 / (1 + a)),
        np.log(2 + a),
        np.where(s > 0.8, a, b),
    ]
    return forms[rng.integers(len(forms))]


@pytest.mark.parametrize("seed", range(25))
def test_slopes_and_bends_match_differences(seed):
    model = dynamic_program(
        states={"s": (0.5, 2)},
        controls={"x": ([0.5, 0.5], [2, 2])},
        reward=lambda x, s: x[0] * random_formula(np.random.default_rng(seed), x, s, 3),
        motion=lambda s: s,
        beta=0.5,
    )
    program = Program(model, ("auto", None, 0), is_for_gp=False)
    now, point = program.now, np.array([0.9, 1.2, 1.0])

    def inputs(points):
        return program.inputs(Places(np.zeros(len(points), int), points[:, 2:]), points[:, :2])

    def gradients(points):
        return now.gradients(now.at(inputs(points)).slopes, np.ones((1, 1, 1)))[:, 0]

    up, down = point + 1e-6 * np.eye(3), point - 1e-6 * np.eye(3)
    rises = program.space.evaluate([model.reward], inputs(up)) - program.space.evaluate(
        [model.reward], inputs(down)
    )
    assert gradients(point[None])[0] == pytest.approx(rises[:, 0] / 2e-6, rel=1e-5, abs=1e-7)
    hessian = np.zeros((2, 2))
    hessian[*now.bend_pair.T] = now.at(inputs(point[None])).bends[0]
    assert hessian == pytest.approx(
        (gradients(up) - gradients(down))[:2, :2] / 2e-6, rel=1e-5, abs=1e-7
    )
