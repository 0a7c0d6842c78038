"""The feasible set between two polytopes, for a state of a few dimensions."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize
from scipy.spatial import ConvexHull, HalfspaceIntersection

from tasks.arrays import Floats
from tasks.contracts.bounds import rules, solving
from tasks.contracts.bounds.domain import reach_along
from tasks.contracts.bounds.rules import Rules
from tasks.contracts.form.tables import Planes, Tables
from tasks.contracts.leaf.solver import LeafSolver

DIRECTIONS = 40  # added in one round, for each dimension


@dataclass(frozen=True)
class Polytope:
    """The points x with normals @ x <= offsets, which are the mixtures of the vertices."""

    vertices: Floats
    normals: Floats
    offsets: Floats

    @classmethod
    def around(cls, points: Floats) -> "Polytope":
        if points.shape[1] == 1:
            ends = np.array([points.min(), points.max()])
            return cls(ends[:, None], np.array([[-1.0], [1.0]]), ends * [-1, 1])
        hull = ConvexHull(points, qhull_options="QJ")
        return cls(points[hull.vertices], hull.equations[:, :-1], -hull.equations[:, -1])

    @classmethod
    def within(cls, normals: Floats, offsets: Floats, inside: Floats) -> "Polytope":
        if len(inside) == 1:
            ends = offsets / normals[:, 0]
            return cls.around(
                np.array([[ends[normals[:, 0] < 0].max()], [ends[normals[:, 0] > 0].min()]])
            )
        corners = HalfspaceIntersection(
            np.column_stack([normals, -offsets]), inside, qhull_options="QJ"
        )
        return cls(corners.intersections, normals, offsets)

    def contains(self, points: Floats, tolerance: float = 1e-8) -> np.ndarray:
        return np.asarray(
            (np.asarray(points) @ self.normals.T <= self.offsets + tolerance).all(axis=-1)
        )

    def nearest(self, point: Floats) -> Floats:
        offsets = (self.vertices - point).T
        # Scaling the row that asks for weights that sum to 1 changes only their common factor.
        weights = scipy.optimize.nnls(
            np.vstack([offsets, np.ones(offsets.shape[1])]), np.eye(len(point) + 1)[-1]
        )[0]
        return np.asarray(weights @ self.vertices / weights.sum())

    def sample(self, count: int, seed: int = 0) -> Floats:
        """Nearly uniform points, by hit-and-run (Smith 1984), each from a chain of its own."""
        rng, centre = np.random.default_rng(seed), self.vertices.mean(axis=0)
        # Directions follow the set's shape, since a chain crawls along a sliver otherwise.
        shape = np.linalg.cholesky(np.atleast_2d(np.cov(self.vertices.T)))
        points = np.tile(centre, (count, 1))
        for _ in range(30 * len(centre)):
            directions = rng.normal(size=points.shape) @ shape.T
            with np.errstate(divide="ignore"):
                hits = np.maximum(self.offsets - points @ self.normals.T, 1e-300) / (
                    directions @ self.normals.T
                )
            back, ahead = (
                np.where(hits < 0, hits, -np.inf).max(axis=1),
                np.where(hits > 0, hits, np.inf).min(axis=1),
            )
            points += rng.uniform(back, ahead)[:, None] * directions
        return points


def sandwich(
    solver: LeafSolver, tables: Tables, to_units: Floats, tolerance: float, rounds: int
) -> tuple[Polytope, Polytope, float]:
    """The inner and the outer polytope of states @ to_units.T, and their Hausdorff distance.

    The model has one space. Each round applies the set operator of Abreu, Pearce and Stacchetti to
    both, and adds the directions in which they are furthest apart.
    """
    economy, from_units, (planes, points) = solver.economy, np.linalg.inv(to_units), tables.bounds
    cuts = planes[(planes.normals[:, -1] == 0) & (planes.nodes == 0)]
    for number in range(rounds + 1):
        blank = Rules.none(economy)[0].for_entries(np.arange(len(cuts)))
        solved = solving.solve_planes_again(solver, _of_every_node(cuts, planes), blank)
        solved = replace(solved, links=solved.links % len(cuts))
        cuts = rules.lowered(economy, cuts, solved, rules.most_steps(economy))
        inner = Polytope.around(points.states @ to_units.T)
        outer = Polytope.within(
            cuts.normals[:, :-1] @ from_units, cuts.offsets, inner.vertices.mean(axis=0)
        )
        gaps = outer.vertices - [inner.nearest(vertex) for vertex in outer.vertices]
        distances = np.linalg.norm(gaps, axis=1)
        if distances.max() <= tolerance or number == rounds:
            break
        # The inner set grows in one direction by what it has gained in the others.
        far = np.argsort(-distances)[: (distances > tolerance / 20).sum()]
        wanted = gaps[far[:: -(-len(far) // (DIRECTIONS * len(to_units)))]] @ to_units
        # Dropping what is not a vertex leaves the inner set as it is.
        points = points[
            (points.states @ to_units.T == inner.vertices[:, None]).all(axis=2).any(axis=0)
        ]
        later = replace(tables, planes=_of_every_node(cuts, planes), points=points)
        found = reach_along(solver, later, np.zeros(len(wanted), dtype=np.int64), wanted)
        points, cuts = points + found.points, cuts + found.planes
    return inner, outer, float(distances.max())


def _of_every_node(cuts: Planes, first: Planes) -> Planes:
    """A cut holds at every node of its space. The first planes cap the value."""
    caps = first[first.normals[:, -1] == 1]
    copies = [replace(cuts, nodes=np.full(len(cuts), node)) for node in caps.nodes]
    return Planes.join([*copies, caps])
