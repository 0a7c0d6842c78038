"""A dynamic program, ready to solve, and its value function."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from model_specs.recursive.programs import CustomProgram
from tasks.approximation.quadrature import quadrature
from tasks.arrays import Floats, Ints
from tasks.gp.profiles import KERNELS, profile
from tasks.gp.regression import GaussianProcess
from tasks.recursive.derivatives import Derivatives, scatter
from tasks.recursive.space import Places, Space


class Program:
    def __init__(self, model: CustomProgram, rule: tuple[str, int | None, int]) -> None:
        """`rule` holds the arguments of `quadrature` but for the dimension."""
        self.space = space = Space(model)
        self.beta, self.rule, self.equalities = model.beta, rule, len(model.equalities)
        self.now = Derivatives(space, [model.reward, *model.equalities, *model.constraints])
        self.motion = Derivatives(space, model.motion)
        # Noise that is merely added is integrated after the motion, in the GP's few dimensions.
        count = 0 if self.motion.noise_loadings is not None else len(space.noise_std)
        nodes, self.branch_weights = quadrature(rule[0], count, *rule[1:])
        self.branches = space.noise_std * nodes if count else np.zeros((1, len(space.noise_std)))
        self._find_blocks()

    def _find_blocks(self) -> None:
        """Controls that share no second derivative, as those of two sectors, are solved apart."""
        count = len(self.space.choice_names)
        pairs = np.vstack([self.now.bend_pair, self.motion.bend_pair])
        graph = scipy.sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
        blocks, block = connected_components(graph, directed=False)
        place = np.array([(block[:i] == block[i]).sum() for i in range(count)])
        size = int(place.max()) + 1
        self.block_shape, self.slots = (blocks, size), block * size + place
        self.to_blocks = scatter(
            self.slots[pairs[:, 0]] * size + place[pairs[:, 1]], blocks * size**2
        )

    def branch_inputs(self, places: Places, controls: Floats) -> Floats:
        """(n * branch, input): the motion is evaluated once for each branch of the noise."""
        rows = np.repeat(np.arange(len(places)), len(self.branches))
        return self.space.inputs(
            places[rows], controls[rows], np.tile(self.branches, (len(places), 1))
        )

    def added_noise(self, directions: Floats) -> tuple[Floats, Floats]:
        """Nodes (q, m) and weights for noise that is added to the state, seen along these."""
        if self.motion.noise_loadings is None or not len(self.space.noise_std):
            return np.zeros((1, directions.shape[1])), np.ones(1)
        loadings = (self.motion.noise_loadings.T @ directions) * self.space.noise_std[:, None]
        _, sizes, axes = np.linalg.svd(loadings, full_matrices=False)
        factor = (sizes[:, None] * axes)[sizes > 1e-12 * sizes[0]]
        nodes, weights = quadrature(self.rule[0], len(factor), *self.rule[1:])
        return nodes @ factor, weights


class Outlook(NamedTuple):
    """The discounted expected value after each branch, as a function of the state that it gives."""

    value: Floats  # (n,), summed over the branches
    gradient: Floats  # (n, branch, dimension)
    curvature: Floats  # (n, branch, m, m), along the directions


@dataclass(frozen=True)
class ValueFunction:
    """A GP with an output for each shock, on the projections of the state onto some directions."""

    directions: Floats  # (dimension, m), in the state's own units
    gp: GaussianProcess

    def __call__(self, places: Places) -> Floats:
        return self.gp.mean(places.states @ self.directions)[np.arange(len(places)), places.types]


class Future:
    """What a leaf is solved against."""

    def __init__(self, program: Program, values: ValueFunction) -> None:
        self.program, self.gp, self.directions = program, values.gp, values.directions
        self.nodes, self.weights = program.added_noise(values.directions)

    def without_added_noise(self) -> "Future":
        calm = copy.copy(self)
        calm.nodes, calm.weights = np.zeros_like(self.nodes[:1]), np.ones(1)
        return calm

    def __call__(self, rows: Ints, types: Ints, following: Floats) -> Outlook:
        """At the next states (n, branch, dimension) of these rows of the batch."""
        covariance, chances = self.gp.covariance, self.program.space.transition[types]
        scales = covariance.length_scales
        points = (following @ self.directions)[:, :, None, :] + self.nodes
        offsets = (points[..., None, :] - self.gp.inputs) / scales  # (n, branch, node, input, m)
        shape = profile(KERNELS.index(covariance.kernel), len(scales), (offsets**2).sum(axis=-1))
        masses = self.program.beta * np.outer(self.program.branch_weights, self.weights)
        shares = masses[:, :, None] * (chances @ self.gp.weights.T)[:, None, None, :]
        flat = (*following.shape[:2], -1)
        value, slope, bend = ((shares * part).reshape(flat) for part in shape)
        offsets = offsets.reshape(*flat, len(scales))
        curvature = (offsets.mT * bend[:, :, None, :]) @ offsets
        curvature += slope.sum(axis=2)[..., None, None] * np.eye(len(scales))
        return Outlook(
            value.sum(axis=(1, 2)) + self.program.beta * chances @ self.gp.level,
            ((slope[:, :, None, :] @ offsets)[:, :, 0] / scales) @ self.directions.T,
            curvature / np.outer(scales, scales),
        )


class LinearFuture:
    """Given marginal values (n, branch, dimension) of the next state, as in an Euler equation."""

    def __init__(self, gradient: Floats) -> None:
        self.gradient, self.directions = gradient, np.zeros((gradient.shape[2], 0))

    def __call__(self, rows: Ints, types: Ints, following: Floats) -> Outlook:
        gradient = self.gradient[rows]
        flat = np.zeros((*following.shape[:2], 0, 0))
        return Outlook((gradient * following).sum(axis=(1, 2)), gradient, flat)
