"""What one iteration on a GP hands to the next, and the tasks that both kinds of GP share."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.job import Job
from tasks.recursive import checks
from tasks.recursive.checks import Sample
from tasks.recursive.gp.stage import GPStage
from tasks.recursive.gp.values import ValueFunction
from tasks.recursive.pace import NEW_PACE, Pace
from tasks.recursive.program import Program
from tasks.recursive.settings import ProgramSettings
from tasks.recursive.space import Places
from tasks.recursive.stage import Decisions

ProgramJob = Job[Program, ProgramSettings]

HELD_OUT = 128
EULER_SOLVES = 128  # in one check


class Phase(NamedTuple):
    age: int = 0  # iterations on this domain
    is_ergodic: bool = False  # whether the domain is the ergodic set, or the box
    has_settled: bool = False


@dataclass(frozen=True)
class ProgramState:
    values: tuple[ValueFunction, ...]  # by period
    inputs: Floats  # (n, dimension), which all shocks and periods share
    added: Ints
    controls: tuple[Floats, ...]  # by period: (shock, n, control), from which the next solves start
    held_out: Floats  # states for the errors
    eigenvalues: Floats
    phase: Phase
    pace: Pace = NEW_PACE

    def stage(self, program: Program, period: int) -> GPStage:
        values, space = self.values[period], program.space
        later = (
            values
            if program.horizon is None
            else (
                *self.values,
                ValueFunction.zero(space.dimension, len(space.types), values.gp.covariance.kernel),
            )[period + 1]
        )
        return GPStage(
            program.at(period), values, later, self.inputs, self.controls[period], self.eigenvalues
        )

    def stages(self, program: Program) -> list[GPStage]:
        return [self.stage(program, period) for period in range(program.periods)]


def places_at(job: ProgramJob, states: Floats, kind: int | None = None) -> Places:
    """With this shock, or with each in turn."""
    turns = np.arange(len(states)) % len(job.model.space.types)
    return Places(turns if kind is None else np.full(len(states), kind), states)


def unlearnt(job: ProgramJob, inputs: Floats, held_out: Floats) -> ProgramState:
    """Against a value of zero, the first leaves solve the problem of a last period."""
    program, space = job.model, job.model.space
    zero = ValueFunction.zero(space.dimension, len(space.types), job.settings.kernel)
    none = np.zeros((len(space.types), 0, len(space.choice_names) + len(space.discrete)))
    added = np.full(len(inputs), job.iteration)
    return ProgramState(
        (zero,) * program.periods,
        inputs,
        added,
        (none,) * program.periods,
        held_out,
        np.zeros(0),
        Phase(),
    )


def moved_to(job: ProgramJob, state: ProgramState, inputs: Floats) -> ProgramState:
    """With other training inputs, whose solves start from the nearest old one's controls."""
    places = Places.every(inputs, len(job.model.space.types))
    controls = tuple(
        stage.guess(places).reshape(len(job.model.space.types), len(inputs), -1)
        for stage in state.stages(job.model)
    )
    return replace(
        state, inputs=inputs, added=np.full(len(inputs), job.iteration), controls=controls
    )


def held_out_in_the_box(job: ProgramJob) -> Floats:
    space = job.model.space
    return space.from_unit(
        space.spread(max(HELD_OUT, 8 * job.model.periods), job.settings.seed, "held out")
    )


def bellman(
    job: ProgramJob, state: ProgramState, period: int, kind: int, share: slice
) -> Decisions:
    guess = state.controls[period][kind, share] if state.controls[period].size else None
    return state.stage(job.model, period).decide(
        places_at(job, state.inputs[share], kind), job.tally, guess
    )


def check_held_out(job: ProgramJob, state: ProgramState) -> Sample:
    places = places_at(job, state.held_out)
    order = job.random("held out").permutation(len(places)) if job.model.horizon else slice(None)
    return checks.at_held_out(state.stages(job.model), places[order], job.tally, EULER_SOLVES)


def check_paths(job: ProgramJob, state: ProgramState, paths: int, length: int) -> Sample:
    stages = state.stages(job.model)
    return checks.on_paths(
        stages, paths, job.model.horizon or length, job.settings.seed, job.tally, EULER_SOLVES
    )
