"""The leaf of time iteration: today's conditions, given tomorrow's policy, for a whole batch."""

import numpy as np

from model_specs.recursive.equilibria import CustomEquilibrium
from tasks.approximation.interpolants import Approximation
from tasks.approximation.quadrature import quadrature
from tasks.arrays import Flags, Floats
from tasks.recursive.space import Places, Space
from tasks.tally import Tally

MAX_STEPS, MAX_HALVINGS = 60, 30
TOLERANCE = 1e-12  # of a step, as a share of an unknown's range
ACCEPTABLE = 1e-8  # of a residual, once rounding in the policy stops all progress
DIFFERENCE = 1e-6


class Conditions:
    def __init__(self, model: CustomEquilibrium, rule: tuple[str, int | None, int]) -> None:
        self.space = space = Space(model)
        self.expectations, self.conditions, self._guess = (
            model.expectations,
            model.conditions,
            model.guess,
        )
        self.headline = space.choice_names.index(model.headline)
        nodes, self.weights = quadrature(rule[0], len(space.noise_std), *rule[1:])
        self.nodes = nodes * space.noise_std

    def guess(self, places: Places) -> Floats:
        inputs = self.space.inputs(places, np.zeros((len(places), len(self._guess))))
        return np.asarray(
            np.clip(self.space.evaluate(self._guess, inputs), *self.space.choice_limits)
        )

    def approximate(self, policy: Approximation, places: Places) -> Floats:
        return self._every_shock(policy, places.states)[places.types, np.arange(len(places))]

    def _every_shock(self, policy: Approximation, states: Floats) -> Floats:
        """(shock, n, unknown)."""
        values = policy(self.space.to_unit(states)).reshape(len(states), len(self.space.types), -1)
        return np.asarray(np.clip(values, *self.space.choice_limits).transpose(1, 0, 2))

    def values(self, policy: Approximation, places: Places, unknowns: Floats) -> Floats:
        space, n, shocks = self.space, len(places), len(self.space.types)
        rows, noise = np.repeat(np.arange(n), len(self.nodes)), np.tile(self.nodes, (n, 1))
        following = space.following(places[rows], unknowns[rows], noise)
        later = self._every_shock(policy, np.nan_to_num(following)).reshape(-1, unknowns.shape[1])
        inputs = space.inputs(Places.every(following, shocks), later, np.tile(noise, (shocks, 1)))
        terms = space.evaluate(list(self.expectations.values()), inputs).reshape(
            shocks, n, len(self.nodes), -1
        )
        chances = space.transition[places.types].T[:, :, None, None] * self.weights[:, None]
        with np.errstate(invalid="ignore"):
            means = np.where(chances != 0, chances * terms, 0).sum(axis=(0, 2))
        expected = dict(zip(self.expectations, means.T, strict=True))
        return space.evaluate(self.conditions, space.inputs(places, unknowns), **expected)

    def residuals(self, policy: Approximation, places: Places, unknowns: Floats) -> Floats:
        """Each condition's value, or the distance to a limit at which that value is allowed."""
        return self._projected(unknowns, self.values(policy, places, unknowns))

    def _projected(self, unknowns: Floats, values: Floats) -> Floats:
        low, high = self.space.choice_limits
        return np.asarray(np.minimum(np.maximum(values, unknowns - high), unknowns - low))

    def solve(self, policy: Approximation, places: Places, tally: Tally) -> tuple[Floats, Flags]:
        """From the policy, and if that fails from the model's guess and across the limits."""
        unknowns, solved = self._newton(policy, places, self.approximate(policy, places))
        low, high = self.space.choice_limits
        for share in (None, 0.5, 0.1, 0.01, 0.9):
            if not len(rows := np.flatnonzero(~solved)):
                break
            start = (
                self.guess(places[rows])
                if share is None
                else np.tile(low + share * (high - low), (len(rows), 1))
            )
            again, solved[rows] = self._newton(policy, places[rows], start)
            unknowns[rows[solved[rows]]] = again[solved[rows]]
        tally.count(solved, places.columns())
        return unknowns, solved

    def _newton(
        self, policy: Approximation, places: Places, unknowns: Floats
    ) -> tuple[Floats, Flags]:
        """Semismooth: an unknown that is headed past a limit is put on it."""
        low, high = self.space.choice_limits
        unknowns, values = unknowns.copy(), self.values(policy, places, unknowns)
        rows = np.flatnonzero(np.isfinite(values).all(axis=1))
        for _ in range(MAX_STEPS):
            if not len(rows):
                break
            residuals = self._projected(unknowns[rows], values[rows])
            jacobian = self._jacobian(policy, places[rows], unknowns[rows], values[rows])
            jacobian = np.where((residuals == values[rows])[:, :, None], jacobian, np.eye(len(low)))
            step = -(np.linalg.pinv(np.nan_to_num(jacobian), rcond=1e-13) @ residuals[:, :, None])[
                :, :, 0
            ]
            moving = np.abs(step / (high - low)).max(axis=1) > TOLERANCE
            trying, norms = rows[moving], np.linalg.norm(residuals[moving], axis=1)
            rows, step = rows[:0], step[moving]
            for halving in range(MAX_HALVINGS):
                if not len(trying):
                    break
                trial = np.clip(unknowns[trying] + step / 2**halving, low, high)
                there = self.values(policy, places[trying], trial)
                better = np.linalg.norm(self._projected(trial, there), axis=1) < norms
                unknowns[trying[better]], values[trying[better]] = trial[better], there[better]
                rows, again = np.append(rows, trying[better]), ~better & (norms > ACCEPTABLE)
                trying, step, norms = trying[again], step[again], norms[again]
        return unknowns, np.abs(self._projected(unknowns, values)).max(axis=1) <= ACCEPTABLE

    def _jacobian(
        self, policy: Approximation, places: Places, unknowns: Floats, values: Floats
    ) -> Floats:
        """By differences away from the nearer limit."""
        (n, count), (low, high) = unknowns.shape, self.space.choice_limits
        sizes = DIFFERENCE * np.minimum(np.abs(unknowns) + 0.01 * (high - low), high - low)
        sizes *= np.where(2 * unknowns < low + high, 1, -1)
        moved = (unknowns[:, None] + sizes[:, :, None] * np.eye(count)).reshape(-1, count)
        there = self.values(policy, places[np.repeat(np.arange(n), count)], moved).reshape(
            n, count, count
        )
        return np.asarray(((there - values[:, None]) / sizes[:, :, None]).mT)
