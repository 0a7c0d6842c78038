"""The leaf against a GP: a primal-dual interior point method on a whole batch at once.

The Hessian in the controls is block diagonal. Constraints and the value function's few directions
border it, so a step costs time in proportion to the number of controls. Rounding depends on which
leaves share a batch, so batches must not depend on the number of workers.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from tasks.arrays import Flags, Floats, Ints, Table
from tasks.recursive.program import Program
from tasks.recursive.space import Places
from tasks.recursive.stage import Decisions

MAX_STEPS, MAX_HALVINGS = 150, 25
FINAL_BARRIER = 1e-11  # relative to what the controls are worth at the margin
SMALL_STEP = 1e-7  # relative to each control
FLAT = 1e-13  # a step's gain, relative to the objective
FEASIBILITY = 1e-8  # relative to the size of a constraint's terms


class Outlook(NamedTuple):
    """The discounted expected value after each branch, as a function of the state that it gives."""

    value: Floats  # (n,), summed over the branches
    gradient: Floats  # (n, branch, dimension)
    curvature: Floats  # (n, branch, m, m), along the directions
    bends: Floats  # (n, branch, dimension): further curvature, along each state's own axis


class Prospects(Protocol):
    directions: Floats  # (dimension, m)

    def __call__(self, rows: Ints, types: Ints, following: Floats) -> Outlook:
        """At the next states (n, branch, dimension) of these rows of the batch."""


@dataclass(frozen=True)
class Iterate(Table):
    rows: Ints
    controls: Floats
    gaps: Floats  # above the lower limits, below the upper ones, and of the inequalities
    duals: Floats
    multipliers: Floats  # of the equalities
    barrier: Floats


@dataclass(frozen=True)
class Local(Table):
    """The problem near an iterate."""

    objective: Floats
    values: Floats  # the reward, the equalities and the inequalities
    gradients: Floats  # (n, 1 + constraint, control + state), of the objective and the constraints
    bends: Floats  # of `values`, then of the motion weighted by its worth
    projections: Floats  # (n, branch * m, control): the next state's slopes along the directions
    curvature: Floats  # (n, branch, m, m)
    following: Floats
    direct: Floats  # (n, control): the reward's own slopes


class Batch:
    max_steps, max_halvings = MAX_STEPS, MAX_HALVINGS  # from one start, and of one step

    def __init__(
        self, program: Program, future: Prospects, places: Places, options: Floats
    ) -> None:
        self.options = options  # (n, discrete choice)
        self.program, self.future, self.places = program, future, places
        self.low, self.high = program.space.choice_limits
        self.count, self.equalities = len(self.low), program.equalities

    def solve(self, guess: Floats | None = None) -> Decisions:
        """From the guess if there is one. A leaf that fails is tried from other places."""
        everyone = np.arange(len(self.places))
        with np.errstate(all="ignore"):
            if not self.count:
                return self._as_given(everyone)
            shares = iter((0.5, 0.1, 0.01, 0.9, 1e-4))
            result = self._from(
                everyone,
                self._diagonal(next(shares)) if guess is None else guess,
                guess is not None,
            )
            for share in shares:
                if not len(rows := np.flatnonzero(~result.solved)):
                    break
                result.put(rows, self._from(rows, self._diagonal(share)[rows], is_near=False))
        return result

    def _as_given(self, rows: Ints) -> Decisions:
        """With discrete choices alone."""
        none = np.zeros((len(rows), 0))
        local = self._evaluate(rows, none)
        prices = np.zeros((len(rows), local.values.shape[1] - 1))
        point = Iterate(
            rows, none, none, prices[:, self.equalities :], prices[:, : self.equalities], none
        )
        found = self._decisions(point, local, np.isfinite(local.objective))
        is_open = found.solved & (found.violation <= 1e-12)
        return replace(found, solved=is_open, value=np.where(is_open, found.value, -np.inf))

    def _diagonal(self, share: float) -> Floats:
        return np.tile(self.low + share * (self.high - self.low), (len(self.places), 1))

    def _from(self, rows: Ints, controls: Floats, is_near: bool) -> Decisions:
        margin = 1e-3 * np.minimum(self._typical(controls), self.high - self.low)
        controls = np.clip(controls, self.low + margin, self.high - margin)
        local = self._evaluate(rows, controls)
        point = self._first(rows, controls, local, 1e-4 if is_near else 1e-1)
        result, places = (
            self._decisions(point, local, np.zeros(len(rows), bool)),
            np.arange(len(rows)),
        )
        going = np.isfinite(local.objective) & np.isfinite(local.gradients).all(axis=(1, 2))
        for _ in range(self.max_steps):
            point, local, places = point[going], local[going], places[going]
            if not len(places):
                break
            point, local, is_done, going = self._step(point, local)
            result.put(places, self._decisions(point, local, is_done))
        return result

    def _typical(self, controls: Floats) -> Floats:
        return np.asarray(np.abs(controls) + 1e-4 * (self.high - self.low))

    def _worth(self, controls: Floats, local: Local) -> Floats:
        """(n, 1 + constraint): how much each formula changes when the controls double."""
        slopes = np.abs(local.gradients[:, :, : self.count])
        slopes[:, 0] += np.abs(local.direct)  # at an optimum, the objective's own are zero
        worth = (slopes * self._typical(controls)[:, None]).sum(axis=2)
        worth[:, 0] += 1e-6 * np.abs(local.objective)
        return np.asarray(np.where(worth > 0, worth, 1e-12))

    def _evaluate(self, rows: Ints, controls: Floats) -> Local:
        program, places, n = self.program, self.places[rows], len(rows)
        choices = np.hstack([controls, self.options[rows]])
        now = program.now.at(program.inputs(places, choices))
        moved = program.motion.at(program.branch_inputs(places, choices))
        following = moved.values.reshape(n, -1, program.space.dimension)
        outlook = self.future(rows, places.types, following)
        prices = outlook.gradient.reshape(-1, 1, program.space.dimension)
        gradients = program.now.gradients(now.slopes, np.eye(program.now.count)[None])
        direct = gradients[:, 0, : self.count].copy()
        gradients[:, 0] += (
            program.motion.gradients(moved.slopes, prices)
            .reshape(n, -1, gradients.shape[2])
            .sum(axis=1)
        )
        bends = (
            (moved.bends * prices[:, 0, program.motion.bend_formula])
            .reshape(*following.shape[:2], -1)
            .sum(axis=1)
        )
        first, second = program.joint_slopes.T
        own = outlook.bends.reshape(len(moved.slopes), -1)[:, program.motion.slope_formula[first]]
        joint = (own * moved.slopes[:, first] * moved.slopes[:, second]).reshape(
            n, following.shape[1], -1
        )
        projections = np.zeros((n, 0, self.count))
        if self.future.directions.size and self.count:
            along = program.motion.gradients(moved.slopes, self.future.directions.T[None])
            projections = along[:, :, : self.count].reshape(n, -1, self.count)
        objective = now.values[:, 0] + outlook.value + 0 * now.values.sum(axis=1)  # NaN if any is
        guards = now.values[:, 1 + self.equalities :][:, : len(program.guards)]
        objective[~(guards > 0).all(axis=1)] = np.nan
        return Local(
            objective,
            now.values,
            gradients,
            np.hstack([now.bends, bends, joint.sum(axis=1)]),
            projections,
            outlook.curvature,
            following,
            direct,
        )

    def _first(self, rows: Ints, controls: Floats, local: Local, distance: float) -> Iterate:
        worth, split = self._worth(controls, local), 1 + self.equalities
        slack = np.maximum(local.values[:, split:], distance * worth[:, split:])
        gaps = np.hstack([controls - self.low, self.high - controls, slack])
        barrier = distance * worth[:, 0] / self.count
        # The multipliers that best balance the objective's gradient.
        scaled = np.nan_to_num(
            local.gradients[:, :split, : self.count] * self._typical(controls)[:, None],
            posinf=0,
            neginf=0,
        )
        multipliers = -(scaled[:, :1] @ np.linalg.pinv(scaled[:, 1:]))[:, 0]
        return Iterate(rows, controls, gaps, barrier[:, None] / gaps, multipliers, barrier)

    def _misses(self, gaps: Floats, local: Local) -> Floats:
        return np.asarray(
            local.values[:, 1:] - np.pad(gaps[:, 2 * self.count :], ((0, 0), (self.equalities, 0)))
        )

    def _multipliers(self, point: Iterate) -> Floats:
        return np.hstack([point.multipliers, point.duals[:, 2 * self.count :]])

    def _inverse_hessian(self, point: Iterate, local: Local, right: Floats) -> Floats:
        """Applied to (n, k, control). Blocks are made concave, so the step heads for a maximum."""
        program, n = self.program, len(point)
        factors = np.hstack([np.ones((n, 1)), self._multipliers(point)])[
            :, program.now.bend_formula
        ]
        factors = np.pad(
            factors, ((0, 0), (0, local.bends.shape[1] - factors.shape[1])), constant_values=1
        )
        blocks = -((local.bends * factors) @ program.to_blocks).reshape(n, *program.block_shape, -1)

        def in_blocks(values: Floats, padding: float) -> Floats:
            spread = np.full((*values.shape[:-1], np.prod(program.block_shape)), padding)
            spread[..., program.slots] = values
            return spread.reshape(*values.shape[:-1], *program.block_shape)

        stiffness = (point.duals / point.gaps)[:, : 2 * self.count].reshape(n, 2, -1).sum(axis=1)
        floor = (
            1e-7
            * self._worth(point.controls, local)[:, :1]
            / self.count
            / self._typical(point.controls) ** 2
        )
        blocks += in_blocks(stiffness + floor, 1.0)[..., None] * np.eye(program.block_shape[1])
        sizes = np.sqrt(np.abs(np.diagonal(blocks, axis1=2, axis2=3)))
        strengths, axes = np.linalg.eigh(
            np.nan_to_num(blocks / sizes[..., None] / sizes[..., None, :])
        )
        axes /= sizes[..., None]
        inverse = (axes / np.maximum(np.abs(strengths), 1e-9)[..., None, :]) @ axes.mT
        solved = inverse @ in_blocks(right, 0.0).transpose(0, 2, 3, 1)
        return np.asarray(solved.reshape(n, -1, right.shape[1])[:, program.slots].mT)

    def _newton(self, point: Iterate, local: Local) -> tuple[Floats, Floats, Floats]:
        """Steps of the controls and the gaps, and the constraints' new multipliers."""
        count, pull = self.count, point.barrier[:, None] / point.gaps
        ascent = local.gradients[:, 0, :count] + pull[:, :count] - pull[:, count : 2 * count]
        jacobian, misses = local.gradients[:, 1:, :count], self._misses(point.gaps, local)
        # Solving for the multipliers' change keeps rounding in proportion to what is left to do.
        current = self._multipliers(point)
        ascent += (current[:, None] @ jacobian)[:, 0]
        strengths, axes = np.linalg.eigh(np.nan_to_num(-local.curvature))
        n, branches, m = strengths.shape
        roots = (axes * np.sqrt(np.maximum(strengths, 0))[:, :, None, :]).mT
        bent = (roots @ local.projections.reshape(n, branches, m, count)).reshape(n, -1, count)
        border = np.concatenate([jacobian, bent], axis=1)
        solved = self._inverse_hessian(
            point, local, np.concatenate([ascent[:, None], border], axis=1)
        )

        padding = ((0, 0), (self.equalities, 0))
        give = np.pad((point.gaps / point.duals)[:, 2 * count :], padding)
        system = border @ solved[:, 1:].mT
        diagonal = np.arange(border.shape[1])
        system[:, diagonal, diagonal] *= 1 + 1e-14
        system[:, diagonal, diagonal] += np.hstack([give + 1e-300, np.ones((n, branches * m))])
        wanted = np.pad(
            give * (np.pad(pull[:, 2 * count :], padding) - current) - misses,
            ((0, 0), (0, branches * m)),
        )
        multipliers = np.linalg.solve(system, wanted[:, :, None] - border @ solved[:, :1].mT)
        step = solved[:, 0] + (multipliers.mT @ solved[:, 1:])[:, 0]
        slack_step = ((jacobian @ step[:, :, None])[:, :, 0] + misses)[:, self.equalities :]
        return (
            step,
            np.hstack([step, -step, slack_step]),
            current + multipliers[:, : misses.shape[1], 0],
        )

    def _step(self, point: Iterate, local: Local) -> tuple[Iterate, Local, Flags, Flags]:
        """The next iterate, which leaves have converged, and which go on."""
        step, gap_step, multipliers = self._newton(point, local)
        dual_step = (point.barrier[:, None] - point.duals * gap_step) / point.gaps - point.duals
        worth = self._worth(point.controls, local)
        fines = 1.5 * np.abs(multipliers)

        def merit(rows: Ints | slice, gaps: Floats, at: Local) -> Floats:
            fine = (fines[rows] * np.abs(self._misses(gaps, at))).sum(axis=1)
            return np.asarray(at.objective + point.barrier[rows] * np.log(gaps).sum(axis=1) - fine)

        size = np.abs(step / self._typical(point.controls)).max(axis=1)
        # Near the end the merit's own rounding is larger than any gain.
        least = merit(slice(None), point.gaps, local) - np.where(
            size < 1e-3, np.inf, 1e-9 * worth[:, 0]
        )
        length, trying = _longest(point.gaps, gap_step), np.arange(len(point))
        reached = local[trying]
        for _ in range(self.max_halvings):
            trial = self._evaluate(
                point.rows[trying], (point.controls + length[:, None] * step)[trying]
            )
            reached.put(trying, trial)
            gaps = (point.gaps + length[:, None] * gap_step)[trying]
            is_fine = (merit(trying, gaps, trial) >= least[trying]) & np.isfinite(
                trial.gradients
            ).all(axis=(1, 2))
            if not len(trying := trying[~is_fine]):
                break
            length[trying] /= 2

        gaps = point.gaps + length[:, None] * gap_step
        duals = point.duals + _longest(point.duals, dual_step)[:, None] * dual_step
        final = FINAL_BARRIER * worth[:, 0] / self.count
        shrink = np.where(length < 0.5, 0.8, np.where(size < 0.1, 0.01, 0.2))
        new = replace(
            point,
            controls=point.controls + length[:, None] * step,
            gaps=gaps,
            duals=duals,
            multipliers=multipliers[:, : self.equalities],
            barrier=np.maximum(shrink * (gaps * duals).mean(axis=1), final),
        )
        is_feasible = (np.abs(self._misses(gaps, reached)) <= FEASIBILITY * worth[:, 1:]).all(
            axis=1
        )
        is_stuck = np.isin(np.arange(len(point)), trying)
        # Where the objective is flat, or its rounding is large, the steps need never become small.
        gain = np.abs((local.gradients[:, 0, : self.count] * step).sum(axis=1))
        is_flat = gain <= FLAT * (worth[:, 0] + np.abs(local.objective)) / self.count
        is_done = (point.barrier <= 2 * final) & ((size <= SMALL_STEP) | is_flat) & is_feasible
        return new, reached, is_done, ~is_done & ~is_stuck

    def _decisions(self, point: Iterate, local: Local, solved: Flags) -> Decisions:
        weights = np.hstack([np.ones((len(point), 1)), self._multipliers(point)])
        gradient = (weights[:, None] @ local.gradients[:, :, self.count :])[:, 0]
        breaches = local.values[:, 1:].copy()
        breaches[:, self.equalities :] = np.minimum(breaches[:, self.equalities :], 0)
        violation = np.abs(breaches).max(axis=1, initial=0)
        return Decisions(
            solved,
            np.hstack([point.controls, self.options[point.rows]]),
            np.where(solved, local.objective, np.nan),
            local.values[:, 0],
            gradient,
            local.following,
            violation,
            np.abs(local.direct * point.controls).sum(axis=1),
        )[np.arange(len(point))]


def _longest(values: Floats, steps: Floats) -> Floats:
    """The share of each row's step, up to all of it, that keeps the values well above zero."""
    return np.asarray(np.minimum(1, 0.995 / np.maximum((-steps / values).max(axis=1), 1e-300)))
