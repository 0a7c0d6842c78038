"""The tasks of value iteration on any approximator.

A sweep solves at the approximator's points, follows that policy, and fits. An iteration has several
sweeps, or one for each period of a finite horizon, and then the checks. An approximator learns its
shape in the first sweeps on a set of points. It then keeps it, so that the value can settle.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from tasks.arrays import Floats
from tasks.job import Job, Measures
from tasks.recursive import checks
from tasks.recursive.checks import Sample
from tasks.recursive.fitted.approximator import Approximator
from tasks.recursive.fitted.howard import follow_policy
from tasks.recursive.fitted.stage import FittedStage
from tasks.recursive.fitted.values import BoxedValue
from tasks.recursive.pace import NEW_PACE, Pace, paced
from tasks.recursive.program import Program
from tasks.recursive.settings import ProgramSettings
from tasks.recursive.space import Places
from tasks.recursive.stage import Decisions
from tasks.tally import TooManyFailures

FittedJob = Job[Program, ProgramSettings]

SWEEPS, PATIENCE = 4, 2
LEARNING_SWEEPS = (0, 2)
HELD_OUT, EULER_SOLVES, PATHS = 256, 512, 16
STILL_MOVING, MAX_LEARNING = 0.02, 4  # a larger change prolongs learning, up to so many iterations
MOST_MOVES = 6  # of the box, after the paths
MARGIN, THINNEST = 0.25, 0.02  # beside the paths, as shares of their range and of the limits'


class Phase(NamedTuple):
    lessons: int = 0  # iterations that have learnt on these points
    is_learning: bool = True
    moves: int = 0  # of the box, after the paths. With none, it is that of the limits.


@dataclass(frozen=True)
class FittedState:
    box: Floats  # (2, dimension)
    next_box: Floats
    fits: tuple[Approximator, ...]  # by period
    controls: tuple[Floats, ...]  # by period: (shock, point, control), where the next solves start
    phase: Phase
    pace: Pace = NEW_PACE
    changes: tuple[Floats, ...] = ()  # by sweep, at the points, as shares of the value's range

    def stage(self, program: Program, period: int) -> FittedStage:
        fit = later = self.fits[period]
        if period + 1 == program.horizon:
            later = fit.fitter()(np.zeros((len(fit.points), len(program.space.types))))
        elif program.horizon:
            later = self.fits[period + 1]
        values = BoxedValue(self.box, fit), BoxedValue(self.box, later)
        return FittedStage(program.at(period), *values, self.controls[period])

    def stages(self, program: Program) -> list[FittedStage]:
        return [self.stage(program, period) for period in range(program.periods)]


def set_up(job: FittedJob, kind: type[Approximator]) -> FittedState:
    """Against a value of zero, the first leaves solve the problem of a last period."""
    space, periods = job.model.space, job.model.periods
    zero = kind.zero(space, job.settings)
    none = np.zeros((len(space.types), 0, len(space.choice_names) + len(space.discrete)))
    box = np.array([space.low, space.high])
    return FittedState(box, box, (zero,) * periods, (none,) * periods, Phase())


def begin(job: FittedJob, state: FittedState) -> FittedState:
    """The values and the controls so far, on the box that the last checks asked for."""
    space, shocks = job.model.space, len(job.model.space.types)
    if job.settings.domain == "box":
        limits = np.array([space.low, space.high])
        state = replace(state, next_box=limits, phase=state.phase._replace(moves=0))
    if np.array_equal(state.box, state.next_box):
        return state
    fits, controls = [], []
    for stage in state.stages(job.model):
        old = stage.values.fit
        places = Places.every(BoxedValue(state.next_box, old).inputs, shocks)
        fits.append(old.fitter()(stage.value(places).reshape(shocks, -1).T))
        controls.append(stage.guess(places).reshape(shocks, len(old.points), -1))
    phase = Phase(moves=0 if job.settings.domain == "box" else state.phase.moves + 1)
    return FittedState(state.next_box, state.next_box, tuple(fits), tuple(controls), phase)


def bellman(job: FittedJob, state: FittedState, period: int, kind: int, share: slice) -> Decisions:
    stage = state.stage(job.model, period)
    states = stage.inputs[share]
    guess = stage.controls[kind, share] if stage.controls.size else None
    return stage.decide(Places(np.full(len(states), kind), states), job.tally, guess)


def fit(
    job: FittedJob, state: FittedState, sweep: int, period: int, leaves: list[Decisions]
) -> FittedState:
    program, settings, old = job.model, job.settings, state.fits[period]
    shocks = len(program.space.types)
    decisions = _completed(job, old.points, Decisions.join(leaves))
    new, labels = old, decisions.value.reshape(shocks, -1).T
    if state.phase.is_learning and (program.horizon or sweep in LEARNING_SWEEPS):
        start = state.fits[period + 1] if program.horizon and sweep else old
        seed = int(job.random("learning", sweep).integers(2**31))
        new = old.learnt(labels, start, settings, seed)
    fitter, changes = new.fitter(), state.changes
    if program.horizon is None:
        places = Places.every(BoxedValue(state.box, new).inputs, shocks)
        steps = settings.howard_steps if state.controls[0].size else 0
        new = fitter(follow_policy(program, state.box, fitter, places, decisions, steps))
        before, after = old(old.points), new(old.points)
        size = max(np.ptp(after), 1e-9 * np.abs(after).max(), 1e-300)
        changes = (*changes, np.abs(after - before) / size)
    else:
        new = fitter(labels)
    controls = decisions.controls.reshape(shocks, len(old.points), -1)
    return replace(
        state,
        fits=(*state.fits[:period], new, *state.fits[period + 1 :]),
        controls=(*state.controls[:period], controls, *state.controls[period + 1 :]),
        changes=changes,
    )


def _completed(job: FittedJob, points: Floats, decisions: Decisions) -> Decisions:
    """A grid needs a label everywhere, so a point without a solution takes its neighbour's."""
    rows = np.arange(len(decisions)).reshape(-1, len(points))
    for own, solved in zip(rows, decisions.solved.reshape(rows.shape), strict=True):
        if not solved.any():
            raise TooManyFailures(job.inputs)
        own[~solved] = own[solved][cdist(points[~solved], points[solved]).argmin(axis=1)]
    return decisions[rows.ravel()]


def check_held_out(job: FittedJob, state: FittedState) -> Sample:
    program, rng = job.model, job.random("held out")
    count = max(HELD_OUT, 16 * program.periods)
    shares = program.space.spread(count, job.settings.seed, "held out")
    if state.phase.moves:  # the margin is only there to hold the next states
        shares = (MARGIN + shares) / (1 + 2 * MARGIN)
    places = Places(
        np.arange(count) % len(program.space.types),
        state.box[0] + shares * np.ptp(state.box, axis=0),
    )
    order = rng.permutation(count) if program.horizon else slice(None)
    return checks.at_held_out(state.stages(program), places[order], job.tally, EULER_SOLVES)


def check_paths(job: FittedJob, state: FittedState) -> Sample:
    program = job.model
    longest = 80 if job.settings.domain == "ergodic" else 24  # then the paths place the box
    length = program.horizon or int(np.clip(4 * program.annuity, 24, longest))
    stages = state.stages(program)
    return checks.on_paths(stages, PATHS, length, job.settings.seed, job.tally, EULER_SOLVES)


def conclude(
    job: FittedJob, state: FittedState, held_out: Sample, path: Sample
) -> tuple[FittedState, Measures]:
    program, settings, phase = job.model, job.settings, state.phase
    changes = state.changes[-1] if state.changes else np.zeros(1)
    measures: Measures = {
        **checks.measures(state.stages(program), held_out, path),
        **dict.fromkeys(("global_l2", "path_l2"), float(np.sqrt(np.mean(changes**2)))),
        **dict.fromkeys(("global_max", "path_max"), float(changes.max())),
        "points": np.full(len(program.space.types), max(len(own.points) for own in state.fits)),
        "active_dimensions": state.fits[0].features,
        "on_ergodic_set": phase.moves > 0,
    }
    # The shape was last learnt from labels that were about this far from today's.
    moved = max((own.max() for own in state.changes[LEARNING_SWEEPS[-1] :]), default=0.0)
    is_learning = phase.is_learning and moved > STILL_MOVING and phase.lessons < MAX_LEARNING
    pace = paced(state.pace, program, settings, measures, PATIENCE)
    phase = Phase(phase.lessons + 1, bool(is_learning), phase.moves)
    state, most = replace(state, phase=phase, pace=pace, changes=()), settings.most_points(program)
    measures = {**measures, "stalled": pace.is_stalled, "spent_at": 0}
    if settings.domain == "ergodic" and (changes.max() <= STILL_MOVING or pace.is_stalled):
        box = _around(program, path)
        if not phase.moves and np.array_equal(box, state.box):  # the paths fill the limits
            return replace(state, phase=phase._replace(moves=1)), measures
        if not phase.moves or (phase.moves < MOST_MOVES and _is_ill_placed(state.box, box, path)):
            return replace(state, next_box=box), measures
    if not pace.wants_points:
        return state, measures
    finer = _refined(job, state)
    return (state, {**measures, "spent_at": most}) if finer is None else (finer, measures)


def _around(program: Program, path: Sample) -> Floats:
    space, low, high = program.space, path.states.min(axis=0), path.states.max(axis=0)
    margin = MARGIN * (high - low) + THINNEST * (space.high - space.low)
    return np.clip([low - margin, high + margin], space.low, space.high)


def _is_ill_placed(box: Floats, wanted: Floats, path: Sample) -> bool:
    has_left = ((path.states < box[0]) | (path.states > box[1])).any()
    return bool(has_left or np.log(np.ptp(box, axis=0) / np.ptp(wanted, axis=0)).mean() > 0.5)


def _refined(job: FittedJob, state: FittedState) -> FittedState | None:
    """None if no period has room for more points."""
    fits = tuple(own.refined(job.model.space, job.settings) for own in state.fits)
    if all(len(new.points) == len(old.points) for new, old in zip(fits, state.fits, strict=True)):
        return None
    shocks = len(job.model.space.types)
    controls = tuple(
        stage.guess(Places.every(BoxedValue(state.box, new).inputs, shocks)).reshape(
            shocks, len(new.points), -1
        )
        for stage, new in zip(state.stages(job.model), fits, strict=True)
    )
    return FittedState(state.box, state.box, fits, controls, Phase(moves=state.phase.moves))
