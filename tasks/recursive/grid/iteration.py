"""The tasks of value iteration on a spline.

A sweep solves at every node, and then follows the policy for many periods (Howard's steps). An
iteration has several sweeps, or one for each period of a finite horizon, and then the checks.
"""

from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Floats
from tasks.job import Job, Measures
from tasks.recursive import checks
from tasks.recursive.checks import Sample
from tasks.recursive.grid import endogenous, knots
from tasks.recursive.grid.endogenous import Budget, Inversion
from tasks.recursive.grid.stage import GridStage, Lattice
from tasks.recursive.pace import NEW_PACE, Pace, paced
from tasks.recursive.program import Program
from tasks.recursive.settings import ProgramSettings
from tasks.recursive.space import Places
from tasks.recursive.stage import Decisions, middle_controls
from tasks.tally import TooManyFailures

MOST_SWEEPS = 40  # in a task that makes them all
SHUNNED = 1e3  # how much faster the value falls into infeasible states than it varies elsewhere


@dataclass(frozen=True)
class GridModel:
    program: Program
    inversion: Inversion | None


GridJob = Job[GridModel, ProgramSettings]


@dataclass(frozen=True)
class GridState:
    lattice: Lattice
    values: tuple[Floats, ...]  # by period: (shock, node)
    controls: tuple[Floats, ...]  # by period: (shock, node, control)
    next_knots: tuple[Floats, ...]  # those of the next iteration
    pace: Pace = NEW_PACE
    changes: Floats | None = None  # at the nodes in the last sweep, relative to the reward's scale
    is_inverted: bool = False  # whether any sweep of this iteration was by endogenous grid points

    def stage(self, program: Program, period: int) -> GridStage:
        later = (
            self.values[0]
            if program.horizon is None
            else (*self.values, 0 * self.values[0])[period + 1]
        )
        return GridStage(
            program.at(period), self.lattice, self.values[period], self.controls[period], later
        )

    def stages(self, program: Program) -> list[GridStage]:
        return [self.stage(program, period) for period in range(program.periods)]


def set_up(job: GridJob) -> GridState:
    program = job.model.program
    lattice = Lattice(
        knots.first_knots(program, job.settings.first_points(program.space.dimension))
    )
    shape = len(program.space.types), len(lattice)
    controls = middle_controls(program, shape[0] * shape[1]).reshape(*shape, -1)
    return GridState(
        lattice, (np.zeros(shape),) * program.periods, (controls,) * program.periods, lattice.knots
    )


def move_knots(job: GridJob, state: GridState) -> GridState:
    """The value and the controls so far, on the knots that the last checks asked for."""
    state, program = replace(state, is_inverted=False), job.model.program
    if tuple(map(len, state.next_knots)) == state.lattice.shape:
        return state
    lattice, stages, shocks = (
        Lattice(state.next_knots),
        state.stages(program),
        len(program.space.types),
    )
    places = Places.every(lattice.nodes, shocks)
    values = tuple(stage.value(places).reshape(shocks, -1) for stage in stages)
    controls = tuple(stage.guess(places).reshape(shocks, len(lattice), -1) for stage in stages)
    return GridState(lattice, values, controls, lattice.knots)


def bellman(job: GridJob, state: GridState, period: int, share: slice) -> Decisions:
    stage = state.stage(job.model.program, period)
    places = Places.every(state.lattice.nodes, len(stage.values))
    return stage.decide(places[share], job.tally, stage.controls.reshape(len(places), -1)[share])


def settle(job: GridJob, state: GridState) -> GridState:
    """All of an iteration's sweeps, where they are too quick to be worth a task each."""
    program, inversion, budget = job.model.program, job.model.inversion, None
    periods = range(program.horizon)[::-1] if program.horizon else [0] * MOST_SWEEPS
    for sweep, period in enumerate(periods):
        if inversion is not None and (program.horizon or not sweep):
            budget = endogenous.budget_of(inversion, state.stage(program, period))
        inverted = _inverted(job, state.stage(program, period), budget) if budget else None
        decisions = bellman(job, state, period, slice(None)) if inverted is None else inverted
        state = evaluate(job, state, period, [decisions])
        state = replace(state, is_inverted=state.is_inverted or inverted is not None)
        if program.horizon is None and largest_change(state) <= job.settings.change_tolerance(
            job.model.program
        ):
            break
    return state


def _inverted(job: GridJob, stage: GridStage, budget: Budget) -> Decisions | None:
    controls = endogenous.inverted_controls(budget, stage)
    if controls is None:
        return None
    found = stage.as_given(Places.every(stage.lattice.nodes, len(stage.values)), controls)
    job.tally.solves += len(found)
    return found if found.solved.all() else None


def largest_change(state: GridState) -> float:
    return 0.0 if state.changes is None else float(state.changes.max())


def evaluate(job: GridJob, state: GridState, period: int, batches: list[Decisions]) -> GridState:
    """The period's new values."""
    stage, decisions = state.stage(job.model.program, period), Decisions.join(batches)
    shape, changes = stage.values.shape, None
    _refuse_if_hopeless(job, stage, decisions)
    values = _completed(stage, decisions, decisions.value)
    if stage.program.horizon is None:
        with np.errstate(invalid="ignore"):
            changes = np.abs(values - stage.values).ravel() / stage.scale(decisions)
        is_checked = np.tile(checks.is_off_the_walls(stage, state.lattice.nodes), shape[0])
        changes = np.where(decisions.solved & is_checked, changes, 0)
        if stage.values.any() and changes.max() > job.settings.change_tolerance(job.model.program):
            values = _followed(stage, decisions, values, job.settings.howard_steps)
    controls = np.where(
        decisions.solved[:, None], decisions.controls, middle_controls(stage.program, 1)
    )
    return replace(
        state,
        values=(*state.values[:period], values, *state.values[period + 1 :]),
        controls=(
            *state.controls[:period],
            controls.reshape(*shape, -1),
            *state.controls[period + 1 :],
        ),
        changes=changes,
    )


def _refuse_if_hopeless(job: GridJob, stage: GridStage, decisions: Decisions) -> None:
    solved = decisions.solved.reshape(stage.values.shape)
    if not solved.any(axis=1).all():
        kind, nodes = int(solved.any(axis=1).argmin()), stage.lattice.nodes
        job.tally.solves, job.tally.failed = solved.size, int((~solved).sum())
        job.tally.example = {
            "types": kind,
            "states": nodes[len(nodes) // 2],
            "period": stage.program.space.period,
        }
        raise TooManyFailures(job.tally)


def _completed(stage: GridStage, decisions: Decisions, values: Floats) -> Floats:
    """(shock, node). Where no choice is feasible the value falls steeply, to be shunned."""
    values, solved = (
        values.reshape(stage.values.shape),
        decisions.solved.reshape(stage.values.shape),
    )
    if solved.all():
        return values
    from scipy.ndimage import distance_transform_edt

    rewards, nodes = (
        decisions.reward[decisions.solved],
        stage.program.space.to_unit(stage.lattice.nodes),
    )
    size = (
        np.ptp(np.quantile(rewards, [0.1, 0.9])) + np.median(decisions.worth[decisions.solved])
        or 1.0
    )
    values = values.copy()
    for own, is_dead in zip(values, ~solved, strict=True):
        found = distance_transform_edt(
            is_dead.reshape(stage.lattice.shape), return_distances=False, return_indices=True
        )
        nearest = stage.lattice.grid.strides @ found.reshape(len(found), -1)
        own[:] = own[nearest] - SHUNNED * size * stage.program.annuity * np.abs(
            nodes - nodes[nearest]
        ).sum(axis=1)
    return values


def _followed(stage: GridStage, decisions: Decisions, values: Floats, most: int) -> Floats:
    """Howard's steps. The level is set at once, since it is the slowest to settle."""
    program, lattice, shape = stage.program, stage.lattice, values.shape
    chances, groups = np.unique(program.space.transition, axis=0, return_inverse=True)
    which = np.repeat(groups, shape[1] * len(program.branches))
    following = np.nan_to_num(decisions.following.reshape(len(which), -1))
    is_live = decisions.solved.reshape(shape)
    counted = np.flatnonzero(
        decisions.solved & np.tile(checks.is_off_the_walls(stage, lattice.nodes), shape[0])
    )
    if not len(counted):
        return values
    scale = stage.scale(decisions)[counted]
    # The change of a larger value could drown the smallest, which may be many powers of ten less.
    anchor = counted[np.abs(values.ravel()[counted]).argmin()]
    first, rise = np.inf, 0.0
    for number in range(min(most, round(3 * program.annuity))):
        later = lattice.read(lattice.splines(program.beta * chances @ values), which, following)
        change = (
            decisions.reward + later.reshape(len(decisions), -1) @ program.branch_weights
        ).reshape(shape) - values
        rise = float(change.ravel()[anchor])
        size = np.abs((change.ravel()[counted] - rise) / scale).max()
        first = first if number else size
        if not size <= 1.5 * first:  # a poor policy may be worth minus infinity
            return values
        values = values + np.where(is_live, change, rise)
        if size <= 0.01 * first:
            break
    return _completed(stage, decisions, values + rise * (program.annuity - 1))


def check_held_out(job: GridJob, state: GridState) -> Sample:
    stages = state.stages(job.model.program)
    return checks.at_held_out(
        stages, checks.held_out_places(stages[0], job.settings.seed), job.tally
    )


def check_paths(job: GridJob, state: GridState) -> Sample:
    program = job.model.program
    length = program.horizon or int(np.clip(4 * program.annuity, 40, 200))
    return checks.on_paths(state.stages(program), 16, length, job.settings.seed, job.tally)


def conclude(
    job: GridJob, state: GridState, held_out: Sample, path: Sample
) -> tuple[GridState, Measures]:
    program, settings, stages = job.model.program, job.settings, state.stages(job.model.program)
    changes = np.zeros(1) if state.changes is None else state.changes
    on_path = (
        changes[:1]
        if program.horizon
        else changes[
            path.types * len(state.lattice)
            + state.lattice.grid.strides @ state.lattice.nearest(path.states)
        ]
    )
    most = settings.most_points(program)
    measures: Measures = {
        **checks.measures(stages, held_out, path, settings.domain == "ergodic"),
        "global_l2": float(np.sqrt(np.mean(changes**2))),
        "global_max": float(changes.max()),
        "path_l2": float(np.sqrt(np.mean(on_path**2))),
        "path_max": float(on_path.max()),
        "points": np.full(len(program.space.types), len(state.lattice)),
        "active_dimensions": program.space.dimension,
        "on_ergodic_set": settings.domain == "ergodic",
        "inverted": state.is_inverted,
    }
    pace = paced(state.pace, program, settings, measures, patience=2)
    next_knots = state.lattice.knots
    if pace.wants_points:
        next_knots = tuple(knots.refined(stages, path, most, job.random("knots"), job.tally))
    is_spent = pace.wants_points and tuple(map(len, next_knots)) == state.lattice.shape
    state = replace(state, pace=pace, next_knots=next_knots, changes=None)
    return state, {**measures, "stalled": pace.is_stalled, "spent_at": most if is_spent else 0}
