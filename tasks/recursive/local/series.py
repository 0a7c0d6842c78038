"""The Taylor series of the policy, in the states and in the size of all shocks.

The noise is multiplied by s, and each level of the Markov shock becomes mean + s (level - mean).
The transition matrix stays as it is, so each shock has coefficients of its own. The series is taken
at s = 0 and used at s = 1. Without a Markov shock it is that of Schmitt-Grohe and Uribe (2004).

Each kind of coefficient X solves `today @ X + tomorrow @ (X in the next period) = -known`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tasks.arrays import Floats, Table
from tasks.recursive.local.equations import Equations
from tasks.recursive.local.first_order import Linear

MAX_DOUBLINGS = 40


@dataclass(frozen=True)
class Series(Table):
    """With d the states less their steady ones, an unknown in a given shock is

    level + offset + (slope + tilt) d + (d' curvature d + risk) / 2.
    """

    level: Floats  # (unknown,)
    offset: Floats  # (unknown, shock)
    slope: Floats  # (unknown, state)
    tilt: Floats  # (unknown, shock, state)
    curvature: Floats  # (unknown, state, state)
    risk: Floats  # (unknown, shock)

    def __call__(self, distances: Floats) -> Floats:
        """(n, shock, unknown)."""
        constant = self.level[:, None] + self.offset + self.risk / 2
        values = constant.T + np.tensordot(distances, (self.slope[:, None] + self.tilt).T, axes=1)
        for unknown in np.flatnonzero(self.curvature.any(axis=(1, 2))):
            bends = ((distances @ self.curvature[unknown]) * distances).sum(axis=1)
            values[:, :, unknown] += bends[:, None] / 2
        return np.asarray(values)


class Expansion:
    """Directions are arrays (input, ...): how the equations' inputs move with a state or with s."""

    def __init__(self, model: Equations, linear: Linear) -> None:
        self._model, self._linear, self._chain = model, linear, model.space.transition
        y, x = model.unknowns, model.states
        self._by_means = linear.required[:, model.means]
        # How the terms of the expectations move with the next state, under the policy.
        self._onward = linear.expected[:, y] @ linear.slope + linear.expected[:, x]
        self._today = linear.required[:, y] + self._by_means @ self._onward @ linear.motion[:, y]
        self._feedback: np.ndarray = -np.linalg.solve(
            self._today, self._by_means @ linear.expected[:, y]
        )
        self._deviations = (model.levels - linear.steady.point[model.shocks]).T  # (element, shock)

    def series(self, order: int) -> Series:
        """Order 0 is the steady state."""
        count, states = self._linear.slope.shape
        shocks = len(self._chain)
        shapes = (shocks,), (states,), (shocks, states), (states, states), (shocks,)
        level = self._linear.steady.point[self._model.unknowns]
        series = Series(level, *(np.zeros((count, *shape)) for shape in shapes))
        if order >= 1:
            series = replace(series, offset=self._offset, slope=self._linear.slope)
        return self._second_order(series) if order >= 2 else series

    @cached_property
    def _offset(self) -> Floats:
        linear, z, levels = self._linear, self._model.shocks, self._deviations
        means = self._onward @ linear.motion[:, z] @ levels
        means += linear.expected[:, z] @ levels @ self._chain.T
        return self._solved(linear.required[:, z] @ levels + self._by_means @ means, self._chain)

    def _second_order(self, series: Series) -> Series:
        model, linear, chain, offset = self._model, self._linear, self._chain, self._offset
        slope, transition, levels = linear.slope, linear.transition, self._deviations
        groups = model.motion, model.expected, model.required
        motion, expected, required = (group.curvature(linear.steady.point) for group in groups)
        by_unknowns = linear.expected[:, model.unknowns]

        # First-order directions today and in the next period: by state, by shock and by noise.
        by_state = self._direction(slope, np.eye(len(transition)), means=self._onward @ transition)
        later_by_state = self._direction(slope @ transition, transition)
        by_shock = self._direction(offset, 0.0, shocks=levels)
        drift = linear.motion @ by_shock  # of the next state
        surprise = (
            by_shock[:, None] - (by_shock @ chain.T)[:, :, None]
        )  # (input, shock, next shock)
        later_by_shock = self._direction(slope @ drift, drift) + by_shock @ chain.T
        by_shock[model.means] = linear.expected @ later_by_shock
        noise = np.diag(model.space.noise_std)
        loadings = linear.motion[:, model.noise] @ noise
        by_noise = self._direction(np.zeros((len(slope), len(noise))), 0.0, noise=noise)
        later_by_noise = self._direction(slope @ loadings, loadings, noise=noise)

        def known(conditions: Floats, states: Floats, terms: Floats, unknowns: Floats) -> Floats:
            """From what is known of the second derivatives of these; the last three tomorrow's."""
            means = terms + _times(self._onward, states) + _times(by_unknowns, unknowns)
            return _times(np.diag(linear.weights), conditions) + _times(self._by_means, means)

        def across(left: Floats, later_left: Floats, unknowns: Floats) -> Floats:
            """For each of these directions with each state."""
            today = left[:, :, None], by_state[:, None]
            later = later_left[:, :, None], later_by_state[:, None]
            return known(required(*today), motion(*today), expected(*later), unknowns)

        curvature = self._solved(
            across(by_state, later_by_state, series.curvature), transition.T, transition
        )
        curvature = (curvature + curvature.mT) / 2
        tilt = self._solved(
            across(by_shock, later_by_shock, drift.T @ curvature @ transition), chain, transition
        )
        # A second moment is the square of the mean, and the variances from the noise and the chain.
        states = motion(by_shock, by_shock) + motion(by_noise, by_noise).sum(axis=1, keepdims=True)
        terms = (
            expected(later_by_shock, later_by_shock)
            + expected(later_by_noise, later_by_noise).sum(axis=1, keepdims=True)
            + (expected(surprise, surprise) * chain).sum(axis=2)
        )
        unknowns = ((drift.T @ curvature + 2 * chain @ tilt) * drift.T).sum(axis=2)
        unknowns += ((curvature @ loadings) * loadings).sum(axis=(1, 2))[:, None]
        risk = self._solved(known(required(by_shock, by_shock), states, terms, unknowns), chain)
        return replace(series, curvature=curvature, tilt=tilt, risk=risk)

    def _direction(self, unknowns: Floats, states: Floats | float, **others: Floats) -> Floats:
        direction = np.zeros((len(self._model.names), unknowns.shape[1]))
        for group, part in {"unknowns": unknowns, "states": states, **others}.items():
            direction[getattr(self._model, group)] = part
        return direction

    def _solved(self, known: Floats, left: Floats, right: Floats | None = None) -> Floats:
        """In the next period, each unknown's coefficients X are `left @ X @ right`.

        The answer is a sum over all future periods, whose number doubles at each step.
        """
        if right is None:
            return self._solved(known[:, :, None], left, np.ones((1, 1)))[:, :, 0]
        flat = np.linalg.solve(self._today, known.reshape(len(known), -1))
        total: np.ndarray = -np.asarray(flat).reshape(known.shape)
        feedback = self._feedback
        for _ in range(MAX_DOUBLINGS):
            before, total = total, total + _times(feedback, left @ total @ right)
            if np.array_equal(before, total):
                break
            feedback, left, right = feedback @ feedback, left @ left, right @ right
        total[self._linear.steady.held] = 0.0
        return total


def _times(matrix: Floats, array: Floats) -> Floats:
    return np.tensordot(matrix, array, axes=1)
