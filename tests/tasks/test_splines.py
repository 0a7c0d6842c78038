"""Splines keep the shape of their data, and are accurate where it is smooth."""

import numpy as np
import pytest

from tasks.recursive.grid.stage import Lattice


def read(lattice, values, points, slopes=False):
    which = np.zeros(len(points), int)
    return lattice.read(lattice.splines(values[None]), which, points, slopes=slopes)


@pytest.mark.parametrize("seed", range(20))
def test_rising_concave_data_with_kinks_give_a_rising_concave_spline(seed):
    rng = np.random.default_rng(seed)
    knots, secants = np.cumsum(rng.uniform(0.1, 1, 15)), np.sort(rng.lognormal(0, 2, 14))[::-1]
    values, lattice = np.append(0, np.cumsum(secants * np.diff(knots))), Lattice([knots])
    slopes = read(lattice, values, np.linspace(0, knots[-1] + 1, 3000)[:, None], slopes=True)[:, 0]
    assert read(lattice, values, knots[:, None]) == pytest.approx(values)
    assert slopes.min() >= 0
    # Beside a kink the tension is capped, which lets the slope overshoot by a little of its fall.
    assert (slopes - np.minimum.accumulate(slopes)).max() <= 0.01 * np.abs(np.diff(secants)).max()


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_errors_fall_with_the_fourth_power_of_the_spacing(axes):
    weights, points = np.arange(1, axes + 1), np.random.default_rng(0).random((300, axes))
    errors = []
    for size in (15, 29):
        lattice = Lattice([np.linspace(0, 1, size) ** 1.2] * axes)
        values = np.log(2 + lattice.nodes @ weights)
        errors.append(np.abs(read(lattice, values, points) - np.log(2 + points @ weights)).mean())
    assert errors[0] > 12 * errors[1]
    exact = weights / (2 + points @ weights)[:, None]
    assert read(lattice, values, points, slopes=True) == pytest.approx(exact, rel=1e-3)
