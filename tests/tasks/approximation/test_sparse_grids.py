"""Sparse grids against closed forms, differences, and the combination of tensor grids."""

import itertools
import math
import pickle

import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator, make_interp_spline

from tasks.approximation.sparse_grids import LocalGrid, SmolyakGrid, level_within

pytestmark = pytest.mark.slow
POINTS = np.array([[0.1, 0.35, 0.9], [0.77, 0.6, 0.21], [0.98, 0.03, 0.55]])


def kinked(x):
    return (np.exp(-3 * ((x - 0.7) ** 2).sum(axis=1)) + np.abs(x.sum(axis=1) - 1.2))[:, None]


def regular(order, dimension=3, level=4):
    if order == 0:
        return SmolyakGrid.regular(dimension, level)
    return LocalGrid.regular(dimension, level, order)


def through(grid, function, points):
    return grid.evaluate(grid.fit(function(grid.points)), points)


def on_a_tensor(levels, point, is_linear):
    knots, weights = [], np.ones(1)
    for level, x in zip(levels, point, strict=True):
        even, units = np.linspace(0, 1, 2**level + 1), np.eye(2**level + 1)
        if level == 0:
            own, weight = [0.5], [1.0]
        elif is_linear:
            own, weight = even, make_interp_spline(even, units, k=1)(x)
        else:
            own = (1 - np.cos(np.pi * even)) / 2
            weight = BarycentricInterpolator(own, units)(x)
        knots, weights = [*knots, own], np.kron(weights, weight)
    return weights @ kinked(np.array(list(itertools.product(*knots))))


@pytest.mark.parametrize("order", [0, 1])
def test_a_regular_grid_is_smolyaks_combination_of_tensors(order):
    right = [
        sum(
            (-1) ** gap * math.comb(2, gap) * on_a_tensor(levels, point, order == 1)
            for levels in itertools.product(range(5), repeat=3)
            if 0 <= (gap := 4 - sum(levels)) <= 2
        )
        for point in POINTS
    ]
    np.testing.assert_allclose(through(regular(order), kinked, POINTS), right, atol=1e-13)


@pytest.mark.parametrize(("order", "degree"), [(0, 4), (2, 2), (3, 3)])
def test_polynomials_are_exact(order, degree):
    def polynomial(x):
        return np.column_stack([(x @ [1, -2, 0.5]) ** degree, x[:, 0] * x[:, 2]])

    ours = through(regular(order), polynomial, POINTS)
    np.testing.assert_allclose(ours, polynomial(POINTS), atol=1e-12)


@pytest.mark.parametrize("order", range(4))
def test_derivatives_match_differences_inside_and_beyond_the_cube(order):
    grid, points = regular(order), np.vstack([POINTS, [1.2, 0.3, -0.1]])
    coefficients = grid.fit(np.hstack([kinked(grid.points), np.sin(grid.points)]))
    values, gradients, hessians = grid.derivatives(coefficients, points)
    np.testing.assert_allclose(grid.basis(points) @ coefficients, values, atol=1e-12)
    for axis, step in enumerate(1e-6 * np.eye(3)):
        up, down = (grid.derivatives(coefficients, points + s, 1) for s in (step, -step))
        np.testing.assert_allclose((up[0] - down[0]) / 2e-6, gradients[..., axis], atol=1e-6)
        np.testing.assert_allclose((up[1] - down[1]) / 2e-6, hessians[..., axis], atol=1e-6)


@pytest.mark.parametrize("order", range(4))
def test_refinement_goes_to_the_axis_that_needs_it(order):
    def steep(x):
        return (np.log(0.05 + x[:, 0]) + x[:, 1] * x[:, 2])[:, None]

    grid = first = regular(order, level=2)
    for _ in range(8):
        grid = grid.refined(np.abs(grid.fit(steep(grid.points)))[:, 0], 1e-4, most=177)
    assert len(grid) <= 177 and (grid.points[: len(first)] == first.points).all()
    assert (type(grid).at(grid.points).nodes == pickle.loads(pickle.dumps(grid)).nodes).all()
    np.testing.assert_allclose(through(grid, steep, grid.points), steep(grid.points), atol=1e-12)
    points = np.random.default_rng(0).random((500, 3))
    ours, even = (np.abs(through(g, steep, points) - steep(points)) for g in (grid, regular(order)))
    assert ours.max() < even.max() / 3


def test_sizes_are_those_of_the_literature():
    assert [len(SmolyakGrid.regular(10, level)) for level in (1, 2, 3)] == [21, 221, 1581]
    assert [level_within(10, count) for count in (3, 220, 221, 1581)] == [1, 1, 2, 3]
