"""The tasks of value iteration on a GP that is fitted to values, for a few states."""

import math
from dataclasses import replace

import numpy as np

from tasks.arrays import Floats
from tasks.gp import active_learning
from tasks.gp.regression import Design
from tasks.gp.subspaces import spectrum
from tasks.job import Measures
from tasks.recursive import checks
from tasks.recursive.checks import Sample
from tasks.recursive.gp import ergodic
from tasks.recursive.gp.howard import follow_policy
from tasks.recursive.gp.state import (
    HELD_OUT,
    Phase,
    ProgramJob,
    ProgramState,
    held_out_in_the_box,
    moved_to,
    unlearnt,
)
from tasks.recursive.gp.values import ValueFunction
from tasks.recursive.pace import Pace, paced
from tasks.recursive.space import Places, toward_the_walls
from tasks.recursive.stage import Decisions
from tasks.tally import TooManyFailures

LEARNING_ITERATIONS = 6  # on each domain, after which points and hyperparameters stay
STILL_MOVING, MAX_LEARNING = 2e-3, 50  # a larger change prolongs those, up to this iteration
PATIENCE = 12


def set_up(job: ProgramJob) -> ProgramState:
    count = job.settings.first_points(job.model.space.dimension)
    return unlearnt(job, _in_the_box(job, count), held_out_in_the_box(job))


def _in_the_box(job: ProgramJob, count: int) -> Floats:
    space = job.model.space
    shares = (
        np.linspace(0, 1, count)[:, None]
        if space.dimension == 1
        else space.spread(count, job.settings.seed, "inputs")
    )
    return space.from_unit(toward_the_walls(shares))


def change_inputs(
    job: ProgramJob, state: ProgramState, count: int, is_ergodic: bool
) -> ProgramState:
    space, held_out, inputs = job.model.space, held_out_in_the_box(job), _in_the_box(job, count)
    if is_ergodic:
        mixture = ergodic.learn(state.stages(job.model), job.settings.seed, job.tally)
        states = ergodic.sample_widely(mixture, 5 * count + HELD_OUT, job.random("ergodic"))
        held_out, states = np.split(np.clip(states, space.low, space.high), [HELD_OUT])
        inputs = space.from_unit(active_learning.spread_out(space.to_unit(states), count))
    return replace(
        moved_to(job, state, inputs),
        held_out=held_out,
        phase=Phase(is_ergodic=is_ergodic),
        pace=Pace(),
    )


def value_range(values: ValueFunction) -> float:
    """Of the value over the domain. Its change is relative to this."""
    means = values.gp.mean(values.gp.inputs)
    return max(float(np.ptp(means)), 1e-9 * float(np.abs(means).max()), 1e-300)


def fit(
    job: ProgramJob, state: ProgramState, leaves: list[Decisions]
) -> tuple[ProgramState, Measures]:
    """The subspace, the GP after Howard's steps, and new inputs where it is least sure."""
    from tasks.gp.likelihood import fit_covariance, for_exact_labels

    program, space, settings = job.model, job.model.space, job.settings
    decisions, shocks, age = Decisions.join(leaves), len(space.types), state.phase.age
    kept = decisions.solved.reshape(shocks, -1).all(axis=0)
    if kept.sum() < 3:
        raise TooManyFailures(job.inputs)
    decisions, inputs = decisions[np.tile(kept, shocks)], state.inputs[kept]
    labels, is_learning = decisions.value.reshape(shocks, -1).T, age < LEARNING_ITERATIONS
    eigenvalues, directions = _subspace(job, decisions.gradient)
    covariance = state.values[0].gp.covariance
    doubt = np.zeros(len(inputs))
    if is_learning or covariance.kernel != settings.kernel or math.log2(age) % 1 == 0:
        covariance = fit_covariance(inputs @ directions, labels, doubt, settings.kernel)
        covariance = for_exact_labels(covariance, inputs @ directions, labels)
    else:
        directions = state.values[0].directions
    design = Design(inputs @ directions, covariance, doubt)
    labels = follow_policy(
        program, design, directions, decisions, settings.howard_steps if job.iteration > 1 else 0
    )

    controls = decisions.controls.reshape(shocks, len(inputs), -1)
    room = min(
        settings.new_points if is_learning else 0, settings.most_points(program) - len(inputs)
    )
    candidates = np.clip(
        decisions.following.reshape(-1, space.dimension)[:2000], space.low, space.high
    )
    projected, spacing = candidates @ directions, 1e-3 * float(np.ptp(design.inputs, axis=0).max())
    chosen = active_learning.best_spaced(
        projected, design.variance(projected), design.inputs, room, spacing
    )
    # A new point's first solve starts from the controls of the one that led to it.
    parents = chosen // len(program.branches) % len(inputs)
    state = replace(
        state,
        values=(ValueFunction(directions, design.fit(labels)),),
        inputs=np.vstack([inputs, candidates[chosen]]),
        added=np.append(state.added[kept], np.full(len(chosen), job.iteration)),
        controls=(np.concatenate([controls, controls[:, parents]], axis=1),),
        eigenvalues=eigenvalues,
        phase=state.phase._replace(age=age + 1),
    )
    return state, {
        "leave_one_out": float(
            np.sqrt(np.mean(design.leave_one_out(labels) ** 2)) / value_range(state.values[0])
        ),
        "points": np.full(shocks, len(inputs)),
        "active_dimensions": directions.shape[1],
    }


def _subspace(job: ProgramJob, gradients: Floats) -> tuple[Floats, Floats]:
    """The spectrum, and directions in the state's own units."""
    space, count = job.model.space, job.settings.active_dimensions or job.model.space.dimension
    widths = space.high - space.low
    eigenvalues, vectors = spectrum(np.nan_to_num(gradients, posinf=0, neginf=0) * widths)
    return eigenvalues, np.diag(1 / widths) if count >= space.dimension else vectors[
        :, :count
    ] / widths[:, None]


def fitted_state(_: ProgramJob, fitted: tuple[ProgramState, Measures]) -> ProgramState:
    return fitted[0]


def conclude(
    job: ProgramJob,
    old: ProgramState,
    fitted: tuple[ProgramState, Measures],
    held_out: Sample,
    path: Sample,
) -> tuple[ProgramState, Measures]:
    (state, own), program = fitted, job.model
    measures = {**own, **checks.measures(state.stages(program), held_out, path)}
    everywhere = held_out.places + Places.every(state.inputs, len(program.space.types))
    for name, places in (("global", everywhere), ("path", path.places)):
        change = np.abs(state.values[0](places) - old.values[0](places)) / value_range(
            state.values[0]
        )
        measures |= {f"{name}_l2": float(np.sqrt(np.mean(change**2))), f"{name}_max": change.max()}
    age, is_ergodic = state.phase.age, state.phase.is_ergodic
    if measures["global_max"] > STILL_MOVING and job.iteration < MAX_LEARNING:
        age = min(age, LEARNING_ITERATIONS - 2)
    pace = paced(state.pace, program, job.settings, measures, PATIENCE)
    has_settled = pace.is_stalled or measures["global_max"] <= job.settings.change_tolerance(
        program
    )
    most = job.settings.most_points(program)
    is_spent = pace.wants_points and 1.2 * len(state.inputs) > most
    state = replace(state, phase=Phase(age, is_ergodic, bool(has_settled)), pace=pace)
    return state, {
        **measures,
        "on_ergodic_set": is_ergodic,
        "stalled": pace.is_stalled,
        "spent_at": most if is_spent else 0,
    }
