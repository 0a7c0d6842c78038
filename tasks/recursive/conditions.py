"""The leaf of time iteration: today's conditions, given tomorrow's policy, for a whole batch."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, Generic, TypeVar

import numpy as np

from model_specs.formulas.evaluation import Formula
from model_specs.recursive.equilibria import CustomEquilibrium
from tasks.approximation.interpolants import Approximation
from tasks.approximation.quadrature import quadrature
from tasks.arrays import Flags, Floats, stream
from tasks.recursive.poles import denominators
from tasks.recursive.space import Places, Space
from tasks.tally import Tally

MAX_STEPS, MAX_HALVINGS = 60, 30
TOLERANCE = 1e-12  # of a step, as a share of an unknown's size
ACCEPTABLE = 1e-8  # of a scaled condition, once rounding in the policy stops all progress
DIFFERENCE = 1e-6
RELUCTANCE = 30.0  # to put an unknown on a limit, where a condition of the wrong sign would hold
SHARES = (0.5, 0.1, 0.01, 0.0, 0.9, 1.0)  # of the unknowns' ranges: starts to fall back on
TRIED_STATES = 200
Where = TypeVar("Where", bound=Places)


@dataclass(frozen=True)
class Linearized:
    """Conditions without units: unknowns count in their sizes, and each row of slopes sums to 1."""

    limits: Floats
    sizes: Floats  # (unknown,)
    weights: Floats  # (n, condition): what each was divided by
    slopes: Floats  # (n, condition, unknown)
    reluctance: float

    def _to_limits(self, unknowns: Floats) -> Floats:
        return np.asarray(self.reluctance * (unknowns - self.limits[:, None]) / self.sizes)

    def misses(self, unknowns: Floats, values: Floats, rows: np.ndarray | slice) -> Floats:
        """Each condition, or the distance to a limit at which its value is allowed."""
        to_low, to_high = self._to_limits(unknowns)
        with np.errstate(over="ignore"):
            return np.asarray(np.clip(values / self.weights[rows], to_high, to_low))

    def step(self, unknowns: Floats, values: Floats) -> Floats:
        """Newton's, semismooth: an unknown that is headed past a limit is put on it."""
        misses = self.misses(unknowns, values, slice(None))
        to_low, to_high = self._to_limits(unknowns)
        is_free = (to_high < misses) & (misses < to_low)
        limit = np.where(misses == to_low, *self.limits)
        slopes = np.where(is_free[:, :, None], self.slopes, np.eye(len(self.sizes)))
        misses = np.where(is_free, misses, misses / self.reluctance)
        step = -self.sizes * (np.linalg.pinv(slopes, rcond=1e-13) @ misses[:, :, None])[:, :, 0]
        # Exactly, for rounding must not leave a multiplier a little above zero.
        return np.where(is_free, step, limit - unknowns)


class System(ABC, Generic[Where]):
    """One condition for each unknown between its limits, at each of a batch of places."""

    limits: Floats  # (2, unknown)

    @abstractmethod
    def sizes(self, policy: Approximation) -> Floats: ...

    @abstractmethod
    def values(self, policy: Approximation, places: Where, unknowns: Floats) -> Floats: ...

    def newton(
        self, policy: Approximation, places: Where, unknowns: Floats, reluctance: float
    ) -> tuple[Floats, Floats]:
        """Also gives what is left of each scaled condition: infinity where it has no value."""
        unknowns, values = unknowns.copy(), self.values(policy, places, unknowns)
        left = np.where(np.isfinite(values), 0.0, np.inf)
        rows = np.flatnonzero(np.isfinite(values).all(axis=1))
        for _ in range(MAX_STEPS):
            if not len(rows):
                break
            local = self.linearized(policy, places[rows], unknowns[rows], values[rows], reluctance)
            left[rows] = np.abs(local.misses(unknowns[rows], values[rows], slice(None)))
            step = local.step(unknowns[rows], values[rows])
            norms, moved = np.linalg.norm(left[rows], axis=1), np.zeros(len(rows), dtype=bool)
            trying = np.flatnonzero(np.abs(step / local.sizes).max(axis=1) > TOLERANCE)
            for halving in range(MAX_HALVINGS):
                if not len(trying):
                    break
                own = rows[trying]
                trial = np.clip(unknowns[own] + step[trying] / 2**halving, *local.limits)
                there = self.values(policy, places[own], trial)
                better = np.linalg.norm(local.misses(trial, there, trying), axis=1) < norms[trying]
                better &= np.isfinite(there).all(axis=1)
                unknowns[own[better]], values[own[better]] = trial[better], there[better]
                moved[trying[better]] = True
                trying = trying[~better & (norms[trying] > ACCEPTABLE)]
            rows = rows[moved]
        return unknowns, left

    def linearized(
        self,
        policy: Approximation,
        places: Where,
        unknowns: Floats,
        values: Floats,
        reluctance: float = 1.0,
    ) -> Linearized:
        """By differences away from the nearer limit."""
        (n, count), (low, high), sizes = (
            unknowns.shape,
            self.limits,
            self.sizes(policy),
        )
        steps = DIFFERENCE * np.minimum(np.abs(unknowns) + 0.01 * sizes, high - low)
        steps *= np.where(2 * unknowns < low + high, 1, -1)
        moved = (unknowns[:, None] + steps[:, :, None] * np.eye(count)).reshape(-1, count)
        there = self.values(policy, places[np.repeat(np.arange(n), count)], moved)
        with np.errstate(all="ignore"):
            slopes = (there.reshape(n, count, count) - values[:, None]).mT * (sizes / steps)[
                :, None
            ]
        slopes = np.where(np.isfinite(slopes), slopes, 0.0)
        weights = np.maximum(np.abs(slopes).sum(axis=2), np.finfo(float).tiny)
        return Linearized(self.limits, sizes, weights, slopes / weights[:, :, None], reluctance)


class Conditions(System[Places]):
    def __init__(self, model: CustomEquilibrium, rule: tuple[str, int | None, int]) -> None:
        self.space = space = Space(model)
        self.limits = space.choice_limits
        self.expectations, self.conditions = model.expectations, model.conditions
        self.headline = space.choice_names.index(model.headline)
        nodes, self.weights = quadrature(rule[0], len(space.noise_std), *rule[1:])
        self.nodes = nodes * space.noise_std
        self._guess: Sequence[Formula] = model.guess
        self._positive_today: list[Formula] = []
        self._positive_later: list[Formula] = []
        if np.isfinite(self.guess(space.starts(len(space.types)))).all():
            self._start_beside_the_poles()

    def _start_beside_the_poles(self) -> None:
        """A guess on the wrong side of a pole gives way to a constant one on the right side.

        Whatever the model divides by, if it is positive at the guess, must then stay so.
        """
        space, terms = self.space, list(self.expectations.values())
        shares = stream(0, "guess").uniform(-0.2, 1.2, (TRIED_STATES, space.dimension))
        places = Places.every(space.from_unit(shares.clip(0, 1)), len(space.types))
        today, later = denominators(self.conditions), denominators(terms)

        def signs_at(unknowns: Floats) -> tuple[Any, Any, bool]:
            """Which denominators are ever positive, and negative; and whether all is finite."""
            inputs = space.inputs(places, np.broadcast_to(unknowns, given.shape))
            expected = space.evaluate(terms, inputs)
            means = dict(zip(self.expectations, expected.T, strict=True))
            bases = space.evaluate([*today, *later], inputs, **means)
            return (
                (bases > 0).any(axis=0),
                (bases < 0).any(axis=0),
                bool(np.isfinite(expected).all()),
            )

        (low, high), given = space.choice_limits, self.guess(places)
        is_default = (given == space.choice_limits.mean(axis=0)).all()
        positive, negative, is_finite = signs_at(given)
        if not is_finite or (negative & (positive | is_default)).any():
            for constant in (low + share * (high - low) for share in SHARES):
                if (signs := signs_at(constant))[2] and not signs[1].any():
                    self._guess, (positive, negative, _) = constant.tolist(), signs
                    break
        self._positive_today = list(compress(today, positive))
        self._positive_later = list(compress(later, (positive & ~negative)[len(today) :]))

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

    def sizes(self, policy: Approximation) -> Floats:
        """How large each unknown gets. Its range would not do, as limits may be far too wide."""
        low, high = self.space.choice_limits
        largest = np.abs(policy.values).reshape(-1, len(low)).max(axis=0)
        # An unknown of either sign may be zero throughout, but for rounding.
        largest = np.maximum(largest, 1e-3 * np.minimum(-low, high))
        return np.where(largest > 1e-12 * (high - low), largest, high - low)

    def terms(self, policy: Approximation, places: Places, unknowns: Floats) -> Floats:
        """(shock, n, node, expectation), each times its chance: they sum to the means."""
        space, n, shocks = self.space, len(places), len(self.space.types)
        rows, noise = np.repeat(np.arange(n), len(self.nodes)), np.tile(self.nodes, (n, 1))
        following = space.following(places[rows], unknowns[rows], noise)
        later = self._every_shock(policy, np.nan_to_num(following)).reshape(-1, unknowns.shape[1])
        inputs = space.inputs(Places.every(following, shocks), later, np.tile(noise, (shocks, 1)))
        terms = self._guarded(list(self.expectations.values()), self._positive_later, inputs)
        terms = terms.reshape(shocks, n, len(self.nodes), len(self.expectations))
        chances = space.transition[places.types].T[:, :, None, None] * self.weights[:, None]
        with np.errstate(invalid="ignore"):
            return np.where(chances != 0, chances * terms, 0)

    def values_given(self, means: Floats, places: Places, unknowns: Floats) -> Floats:
        expected = dict(zip(self.expectations, means.T, strict=True))
        inputs = self.space.inputs(places, unknowns)
        return self._guarded(self.conditions, self._positive_today, inputs, **expected)

    def _guarded(
        self, formulas: Sequence[Formula], positive: list[Formula], inputs: Floats, **more: Floats
    ) -> Floats:
        values = self.space.evaluate(formulas, inputs, **more)
        values[(self.space.evaluate(positive, inputs, **more) < 0).any(axis=1)] = np.nan
        return values

    def values(self, policy: Approximation, places: Places, unknowns: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            means = self.terms(policy, places, unknowns).sum(axis=(0, 2))
        return self.values_given(means, places, unknowns)

    def residuals(self, policy: Approximation, places: Places, unknowns: Floats) -> Floats:
        """Each condition's value as written, or the distance to a limit that allows that value."""
        low, high = self.space.choice_limits
        values = self.values(policy, places, unknowns)
        return np.asarray(np.clip(values, unknowns - high, unknowns - low))

    def solve(self, policy: Approximation, places: Places, tally: Tally) -> tuple[Floats, Flags]:
        """From the policy, and if that fails from the model's guess and across the limits."""
        unknowns, misses = self.newton(policy, places, self.approximate(policy, places), RELUCTANCE)
        (low, high), solved = self.space.choice_limits, misses.max(axis=1) <= ACCEPTABLE
        for share in (None, *SHARES):
            if not len(rows := np.flatnonzero(~solved)):
                break
            start = (
                self.guess(places[rows])
                if share is None
                else np.tile(low + share * (high - low), (len(rows), 1))
            )
            again, left = self.newton(policy, places[rows], start, 1.0)
            is_better = left.max(axis=1) < misses[rows].max(axis=1)
            unknowns[rows[is_better]], misses[rows[is_better]] = again[is_better], left[is_better]
            solved = misses.max(axis=1) <= ACCEPTABLE
        tally.count(solved, {**places.columns(), "unknowns": unknowns, "misses": misses})
        return unknowns, solved
