"""The GP's training data."""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints, Table


@dataclass(frozen=True)
class Training(Table):
    """One type's training inputs, their labels, and the limits that the bounds set on those."""

    states: Floats  # (n, K)
    floors: Floats
    ceilings: Floats
    doubt: Floats  # the variance of the noise that the GP allows each label
    added: Ints  # the iteration that added each point
    labels: Floats

    @classmethod
    def unlabelled(cls, states: Floats, iteration: int) -> "Training":
        infinite, zeros = np.full(len(states), np.inf), np.zeros(len(states))
        return cls(states, -infinite, infinite, zeros, np.full(len(states), iteration), zeros)

    def clip(self, labels: Floats) -> Floats:
        return np.asarray(np.minimum(np.maximum(labels, self.floors), self.ceilings))
