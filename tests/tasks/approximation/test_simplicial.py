"""Meshes fill the cube, and interpolation on them is exact for planes that meet at a kink."""

import math
import pickle

import numpy as np
import pytest

from tasks.approximation.meshes import Mesh
from tasks.approximation.simplicial import Kinks, Simplicial

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("dimension", [1, 2, 3])]


def uneven(dimension):
    mesh, rng = Mesh.regular(dimension, 30), np.random.default_rng(0)
    for _ in range(4):
        mesh = mesh.halved(rng.permutation(len(mesh.edges))[:10])
    return mesh


def test_simplices_fill_the_cube_and_hold_their_points(dimension):
    mesh = pickle.loads(pickle.dumps(uneven(dimension)))
    whole = mesh.points[mesh.lineage.corners[mesh.lineage.halves == 0]]
    volumes = np.abs(np.linalg.det(whole[:, 1:] - whole[:, :1])) / math.factorial(dimension)
    assert volumes.min() > 1e-9 and volumes.sum() == pytest.approx(1)
    points = np.vstack([np.random.default_rng(1).random((500, dimension)), mesh.points])
    simplices, weights = mesh.locate(points)
    corners = mesh.points[mesh.lineage.corners[simplices]]
    assert weights.min() >= 0 and not mesh.lineage.halves[simplices].any()
    np.testing.assert_allclose((weights[:, :, None] * corners).sum(axis=1), points, atol=1e-13)


def test_each_group_has_its_own_kink_exactly(dimension):
    mesh, normals = uneven(dimension), np.array([[1, 1.3], [0.6, -0.4], [-0.3, 0.2]])[:dimension]

    def sides(points):
        return points @ normals - [0.43, 0.61]

    one, other = sides(mesh.points)[mesh.edges.T]
    edges, groups = np.nonzero(one * other < 0)
    shares = one[edges, groups] / (one - other)[edges, groups]
    kinks, values = Kinks(edges, groups, shares, np.zeros((len(edges), 1))), sides(mesh.points)
    points = np.random.default_rng(1).random((2000, dimension))
    right = np.abs(sides(points))
    np.testing.assert_allclose(Simplicial(mesh, np.abs(values), kinks)(points), right, atol=1e-13)
    assert np.abs(Simplicial(mesh, np.abs(values), Kinks.none(1))(points) - right).max() > 1e-3


def test_it_is_continuous_and_keeps_a_plane_beyond_the_cube(dimension):
    mesh, rng = uneven(dimension), np.random.default_rng(2)
    edges = rng.permutation(len(mesh.edges))[:30]
    kinks = Kinks(edges, 0 * edges, rng.uniform(0.2, 0.8, 30), rng.random((30, 1)))
    rough = Simplicial(mesh, rng.random((len(mesh.points), 1)), kinks)
    line = np.linspace([-0.1, 0.13, 0.9][:dimension], [1.1, 1.05, 0.2][:dimension], 200_001)
    assert np.abs(np.diff(rough(line)[:, 0])).max() < 0.02
    np.testing.assert_allclose(rough(mesh.along(edges, kinks.shares)), kinks.values, atol=1e-12)
    points = rng.uniform(-2, 3, (100, dimension))
    plane = Simplicial(mesh, mesh.points, Kinks.none(dimension))
    np.testing.assert_allclose(plane(points), points, atol=1e-11)
