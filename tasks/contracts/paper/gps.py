"""GPs of the state, and their training data. Contracts of store formats 1 and 2 have them too."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints, Table
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Planes
from tasks.gp.regression import GaussianProcess


@dataclass(frozen=True)
class Training(Table):
    """One type's training inputs, and their labels."""

    states: Floats  # (n, K)
    doubt: Floats  # the variance of the noise that the GP allows each label
    added: Ints  # the iteration that added each point
    labels: Floats

    @classmethod
    def unlabelled(cls, states: Floats, iteration: int) -> "Training":
        zeros = np.zeros(len(states))
        return cls(states, zeros, np.full(len(states), iteration), zeros)


@dataclass(frozen=True)
class Fits:
    """One period's value functions, by node."""

    training: tuple[Training, ...]  # the inputs of the next iteration
    gps: tuple[GaussianProcess, ...]
    policy_gps: tuple[GaussianProcess, ...] = ()  # by previous type


def frame(economy: Economy, nodes: Sequence[int] | Ints, cap: float, *, boxed: bool) -> Planes:
    """What a leaf needs beside each node's GP: a cap on its value, and perhaps a box of states."""
    axes, (low, high) = np.eye(economy.width + 1), economy.utility_box
    normals = np.vstack([axes[-1:], -axes[:-1], axes[:-1]])[: None if boxed else 1]
    offsets = np.array([cap, *[-low] * economy.width, *[high] * economy.width])[: len(normals)]
    every = np.repeat(nodes, len(normals))
    return Planes(every, np.tile(normals, (len(nodes), 1)), np.tile(offsets, len(nodes)), 0 * every)
