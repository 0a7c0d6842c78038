"""The Bellman operator T of a finite program, and what its residual proves.

For any v, with d = Tv - v, the true values lie between Tv + beta / (1 - beta) min d and
Tv + beta / (1 - beta) max d. These are the bounds of MacQueen and Porteus.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from model_specs.finite.program import FiniteProgram
from tasks.arrays import Floats, Ints


@dataclass(frozen=True)
class Sweep:
    """The operator applied at every state."""

    values: Floats
    improved: Floats
    pairs: Ints  # the best of each state
    errors: Floats  # the residual over 1 - beta, relative to the terms that make up the value
    sizes: Floats  # of those terms

    @property
    def residuals(self) -> Floats:
        return self.improved - self.values


class Bellman:
    def __init__(self, model: FiniteProgram) -> None:
        self.beta, self.states, self.shown = model.beta, model.states, model.shown_states
        self.first_pair, self.action, self.reward = model.first_pair, model.action, model.reward
        self.transition = sparse.csr_array(
            (model.probability, model.successor, model.first_successor),
            shape=(len(model.reward), model.states),
        )
        # A value of zero has no size of its own to measure an error against.
        self._least_size = np.abs(self.reward).min(where=self.reward != 0, initial=1e300)

    def sweep(self, values: Floats) -> Sweep:
        worth = self.transition @ (self.beta * values)
        worth += self.reward
        improved, pairs = _best(worth, self.first_pair)
        later = self.beta * (self.transition[pairs] @ np.abs(values))
        sizes = np.abs(self.reward[pairs]) + later
        errors = np.abs(improved - values) / np.maximum(sizes, self._least_size) / (1 - self.beta)
        return Sweep(values, improved, pairs, errors, sizes)

    def at(self, states: Ints, values: Floats) -> tuple[Floats, Ints]:
        """Tv and the best pairs, at these states alone."""
        counts = self.first_pair[states + 1] - self.first_pair[states]
        first = np.concatenate([[0], counts.cumsum()])
        pairs = np.arange(first[-1]) + np.repeat(self.first_pair[states] - first[:-1], counts)
        worth = self.reward[pairs] + self.beta * (self.transition[pairs] @ values)
        improved, chosen = _best(worth, first)
        return improved, pairs[chosen]

    def margins(self, sweep: Sweep) -> tuple[float, float]:
        """The least and the most that the true values can exceed Tv by, in exact arithmetic."""
        horizon = self.beta / (1 - self.beta)
        return horizon * sweep.residuals.min(), horizon * sweep.residuals.max()

    def bounds(self, sweep: Sweep) -> tuple[Floats, Floats]:
        """Widened by what rounding can have done, and so that they hold the values themselves."""
        terms = np.diff(self.transition.indptr).max() + 4
        largest = sweep.sizes.max() + np.abs(sweep.values).max()
        rounding = 2 * terms * np.finfo(float).eps * largest / (1 - self.beta)
        least, most = self.margins(sweep)
        return (
            np.minimum(sweep.improved + least - rounding, sweep.values),
            np.maximum(sweep.improved + most + rounding, sweep.values),
        )

    def following(self, pair: int, luck: float) -> int:
        """The next state, from a uniform number."""
        first, end = self.transition.indptr[pair : pair + 2]
        thresholds = self.transition.data[first : end - 1].cumsum()
        return int(self.transition.indices[first + thresholds.searchsorted(luck, side="right")])

    def path(self, pairs: Ints, start: int, steps: int, rng: np.random.Generator) -> Ints:
        """The states that a policy visits."""
        states = [start]
        for luck in rng.random(steps - 1):
            states.append(self.following(pairs[states[-1]], luck))
        return np.array(states)


def _best(worth: Floats, first: Ints) -> tuple[Floats, Ints]:
    """The largest entry of each run that begins at `first`, and the first place that has it."""
    largest = np.maximum.reduceat(worth, first[:-1])
    places = np.flatnonzero(worth == np.repeat(largest, np.diff(first)))
    return largest, places[places.searchsorted(first[:-1])]
