"""What is known of one period's value functions: planes, points and solved leaves.

States and prices are padded with zeros to the model's largest state, K numbers.
"""

from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Floats, Ints, Table
from tasks.contracts.form.program import Program


@dataclass(frozen=True)
class Planes(Table):
    """Every contract from the node on has normal . (state, value) <= offset.

    Normals have length 1. A plane whose normal has no value part is a *cut*: it rules out states.
    """

    nodes: Ints
    normals: Floats  # (n, K + 1)
    offsets: Floats
    used: Ints  # the last iteration in which it mattered; 0 for those that are kept for good

    @classmethod
    def none(cls, program: Program) -> "Planes":
        whole, width = np.zeros(0, dtype=np.int64), program.loadings.shape[2]
        return cls(whole, np.zeros((0, width + 1)), np.zeros(0), whole)


@dataclass(frozen=True)
class Points(Table):
    """For each, a known contract delivers the state, and is worth the values.

    A point serves all nodes of its space, so that two reports can be given the same future.
    """

    nodes: Ints  # for which it was found
    states: Floats  # (n, K)
    values: Floats  # (n, column): at each node of the space
    prices: Floats  # (n, K): at which it was found
    added: Ints  # the iteration that found it

    @classmethod
    def none(cls, program: Program) -> "Points":
        states = np.zeros((0, program.loadings.shape[2]))
        values = np.zeros((0, program.columns.max() + 1))
        whole = np.zeros(0, dtype=np.int64)
        return cls(whole, states, values, states, whole)

    def found_in(self, iteration: int) -> "Points":
        return replace(self, added=np.full(len(self), iteration))

    def own_values(self, program: Program) -> Floats:
        """At the node for which each was found."""
        return self.values[np.arange(len(self)), program.columns[self.nodes]]


@dataclass(frozen=True)
class Slopes(Table):
    """The local GP's training data: at these prices, this state is best, and has this value."""

    nodes: Ints
    prices: Floats  # (n, K): minus the value function's slope
    states: Floats
    values: Floats
    responses: Floats  # (n, K, K): the derivative of the state in the prices
    masses: Floats  # the discounted probability of the histories that each stands for

    @classmethod
    def none(cls, program: Program) -> "Slopes":
        width, numbers = program.loadings.shape[2], np.zeros(0)
        states, responses = np.zeros((0, width)), np.zeros((0, width, width))
        return cls(np.zeros(0, dtype=np.int64), states, states, numbers, responses, numbers)


@dataclass(frozen=True)
class Tables:
    planes: Planes
    points: Points
    slopes: Slopes

    @property
    def bounds(self) -> tuple[Planes, Points]:
        return self.planes, self.points

    @classmethod
    def none(cls, program: Program) -> "Tables":
        """What follows the last period."""
        return cls(Planes.none(program), Points.none(program), Slopes.none(program))
