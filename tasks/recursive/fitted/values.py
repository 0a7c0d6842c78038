"""An approximator as a value function on a box, and as the future that a leaf is solved against."""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.recursive.fitted.approximator import Approximator, Local
from tasks.recursive.leaf.batches import Outlook
from tasks.recursive.program import Program

BLOCK_NUMBERS = 2_000_000  # in the largest array of one evaluation


@dataclass(frozen=True)
class BoxedValue:
    """Beyond the approximator's reach it goes on along its tangent. A polynomial would explode."""

    box: Floats  # (2, dimension)
    fit: Approximator

    @property
    def inputs(self) -> Floats:
        return np.asarray(self.box[0] + self.fit.points * np.ptp(self.box, axis=0))

    def shares(self, states: Floats) -> Floats:
        return np.asarray((states - self.box[0]) / np.ptp(self.box, axis=0))

    def __call__(self, states: Floats, mix: Floats) -> Floats:
        """The sum over the shocks with the weights `mix` (n, shock)."""
        shares, values = self.shares(states), np.empty(len(states))
        is_beyond = np.abs(shares - 0.5).max(axis=1) > 0.5 + self.fit.reach + 1e-9
        size = max(1, BLOCK_NUMBERS // self.fit.width)
        for first in range(0, len(states), size):
            rows = np.arange(first, min(first + size, len(states)))
            if len(within := rows[~is_beyond[rows]]):
                values[within] = (self.fit(shares[within]) * mix[within]).sum(axis=1)
            if len(beyond := rows[is_beyond[rows]]):
                values[beyond] = self.local(states[beyond], mix[beyond])[0]
        return values

    def local(self, states: Floats, mix: Floats) -> Local:
        shares, widths = self.shares(states), np.ptp(self.box, axis=0)
        nearest = np.nan_to_num(shares).clip(-self.fit.reach, 1 + self.fit.reach)
        value, gradient, hessian = self.fit.local(nearest, mix)
        excess = shares - nearest
        is_within = excess == 0
        value = value + (gradient * excess).sum(axis=1)
        gradient = gradient + is_within * (hessian @ excess[:, :, None])[:, :, 0]
        hessian = hessian * (is_within[:, :, None] | is_within[:, None, :])
        return value, gradient / widths, hessian / np.outer(widths, widths)


class Future:
    """The discounted mean over next shocks, branches and added noise."""

    def __init__(self, program: Program, values: BoxedValue, *, calm: bool = False) -> None:
        """If `calm`, without the noise that is added to the state."""
        self.values, self.chances = values, program.beta * program.space.transition
        # The leaf finds curvature along these, which is best done in units of the box.
        self.widths = np.ptp(values.box, axis=0)
        self.directions = np.diag(1 / self.widths)
        nodes, weights = np.zeros((1, len(self.widths))), np.ones(1)
        if not calm:
            nodes, weights = program.added_noise(self.directions)
        self.nodes, self.masses = nodes * self.widths, np.outer(program.branch_weights, weights)

    def _outcomes(self, types: Ints, following: Floats) -> tuple[Floats, Floats]:
        """By place, branch and node: the state, and the weight of each next shock."""
        states = (following[:, :, None] + self.nodes).reshape(-1, len(self.widths))
        mix = self.chances[types][:, None, None] * self.masses[:, :, None]
        return states, mix.reshape(len(states), -1)

    def value(self, types: Ints, following: Floats) -> Floats:
        values = self.values(*self._outcomes(types, following))
        return np.asarray(values.reshape(len(types), -1).sum(axis=1))

    def __call__(self, rows: Ints, types: Ints, following: Floats) -> Outlook:
        value, gradient, hessian = (
            part.reshape(len(types), *self.masses.shape, *part.shape[1:]).sum(axis=2)
            for part in self.values.local(*self._outcomes(types, following))
        )
        curvature = hessian * np.outer(self.widths, self.widths)
        return Outlook(value.sum(axis=1), gradient, curvature, np.zeros(following.shape))
