"""The tasks of value iteration on a GP."""

import math
from dataclasses import replace

import numpy as np

from tasks.arrays import Floats
from tasks.gp import active_learning
from tasks.gp.regression import Covariance, Design
from tasks.gp.subspaces import spectral_gap, spectrum
from tasks.job import Measures
from tasks.recursive import ergodic
from tasks.recursive.evaluation import decide, follow_policy
from tasks.recursive.maximize import Decisions
from tasks.recursive.program import Future, ValueFunction
from tasks.recursive.program_state import Phase, ProgramJob, ProgramState, places_at, value_range
from tasks.recursive.space import toward_the_walls
from tasks.tally import TooManyFailures

LEARNING_ITERATIONS = 6  # on each domain, after which points and hyperparameters stay
STILL_MOVING, MAX_LEARNING = 2e-3, 50  # a larger change prolongs those, up to this iteration
FULL_SPACE_UP_TO = 3  # dimensions, with which a GP needs no subspace
CLEAR_GAP = 10.0
HELD_OUT = 64


def set_up(job: ProgramJob) -> ProgramState:
    """Against a value of zero, the first leaves solve the problem of a last period."""
    space = job.model.space
    inputs = np.eye(2, 1)
    covariance = Covariance(job.settings.kernel, np.ones(1), 1.0, 1.0)
    gp = Design(inputs, covariance, np.zeros(2)).fit(np.zeros((2, len(space.types))))
    return _on_the_box(job, ValueFunction(np.zeros((space.dimension, 1)), gp))


def _on_the_box(job: ProgramJob, values: ValueFunction) -> ProgramState:
    space, seed = job.model.space, job.settings.seed
    count = job.settings.first_points(space.dimension)
    shares = space.spread(count, seed, "inputs")
    if space.dimension == 1:
        shares = np.linspace(0, 1, count)[:, None]
    if space.dimension <= FULL_SPACE_UP_TO:
        shares = toward_the_walls(shares)
    else:
        # Projections of uniform points bunch in the middle of their range, which paths leave.
        # So half of the points are bent toward the corners along the leading direction.
        trial = decide(
            job.model,
            Future(job.model, values),
            places_at(job, space.from_unit(shares[:32]), 0),
            job.tally,
        )
        rising = trial.gradient[trial.solved].sum(axis=0) >= 0
        powers = np.exp(np.linspace(-3, 3, count // 2))[:, None]
        shares[: count // 2] = np.where(
            rising, shares[: count // 2] ** powers, 1 - shares[: count // 2] ** powers
        )
    held_out = space.from_unit(space.spread(HELD_OUT, seed, "held out"))
    return _first_state(job, values, space.from_unit(shares), held_out, is_ergodic=False)


def _first_state(
    job: ProgramJob, values: ValueFunction, inputs: Floats, held_out: Floats, is_ergodic: bool
) -> ProgramState:
    space, added = job.model.space, np.full(len(inputs), job.iteration)
    no_controls = np.zeros((len(space.types), 0, len(space.choice_names)))
    return ProgramState(
        values, inputs, added, no_controls, held_out, np.zeros(0), Phase(is_ergodic=is_ergodic)
    )


def change_domain(job: ProgramJob, state: ProgramState) -> ProgramState:
    space = job.model.space
    if job.settings.domain == "box":
        return _on_the_box(job, state.values)
    mixture = ergodic.learn(job.model, state.values, job.settings.seed, job.tally)
    count = job.settings.first_points(space.dimension)
    states = np.clip(
        ergodic.sample_widely(mixture, 5 * count + HELD_OUT, job.random("ergodic")),
        space.low,
        space.high,
    )
    inputs = space.from_unit(active_learning.spread_out(space.to_unit(states[HELD_OUT:]), count))
    return _first_state(job, state.values, inputs, states[:HELD_OUT], is_ergodic=True)


def bellman(job: ProgramJob, state: ProgramState, kind: int, share: slice) -> Decisions:
    places = places_at(job, state.inputs[share], kind)
    guess = state.controls[kind, share] if state.controls.size else None
    return decide(job.model, Future(job.model, state.values), places, job.tally, guess)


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
    covariance = state.values.gp.covariance
    doubt = np.zeros(len(inputs))
    if is_learning or covariance.kernel != settings.kernel or math.log2(age) % 1 == 0:
        covariance = fit_covariance(inputs @ directions, labels, doubt, settings.kernel)
        covariance = for_exact_labels(covariance, inputs @ directions, labels)
    else:
        directions = state.values.directions
    design = Design(inputs @ directions, covariance, doubt)
    labels = follow_policy(
        program, design, directions, decisions, settings.howard_steps if job.iteration > 1 else 0
    )

    controls = decisions.controls.reshape(shocks, len(inputs), -1)
    room = min(settings.new_points if is_learning else 0, settings.max_points - len(inputs))
    candidates = np.clip(
        decisions.following.reshape(-1, space.dimension)[:2000], space.low, space.high
    )
    projected, spacing = candidates @ directions, 1e-3 * float(np.ptp(design.inputs, axis=0).max())
    chosen = active_learning.best_spaced(
        projected, design.variance(projected), design.inputs, room, spacing
    )
    # A new point's first solve starts from the controls of the one that led to it.
    parents = chosen // len(program.branches) % len(inputs)
    low, high = np.sort([space.low * directions.T, space.high * directions.T], axis=0).sum(axis=2)
    shares = (decisions.following @ directions - low) / (high - low)
    state = replace(
        state,
        values=ValueFunction(directions, design.fit(labels)),
        inputs=np.vstack([inputs, candidates[chosen]]),
        added=np.append(state.added[kept], np.full(len(chosen), job.iteration)),
        controls=np.concatenate([controls, controls[:, parents]], axis=1),
        eigenvalues=eigenvalues,
        phase=state.phase._replace(age=age + 1),
    )
    return state, {
        "leave_one_out": float(
            np.sqrt(np.mean(design.leave_one_out(labels) ** 2)) / value_range(state)
        ),
        "points": np.full(shocks, len(inputs)),
        "active_dimensions": directions.shape[1],
        "outside_box": float(np.maximum(-shares, shares - 1).clip(0).max()),
        "all_solved": bool(kept.all()),
    }


def _subspace(job: ProgramJob, gradients: Floats) -> tuple[Floats, Floats]:
    """The spectrum, and directions in the state's own units."""
    space, count = job.model.space, job.settings.active_dimensions
    widths = space.high - space.low
    eigenvalues, vectors = spectrum(gradients * widths)
    if count is None:
        count, drop = spectral_gap(eigenvalues)
        if space.dimension <= FULL_SPACE_UP_TO or drop < CLEAR_GAP:
            count = space.dimension
    return eigenvalues, np.diag(1 / widths) if count >= space.dimension else vectors[
        :, :count
    ] / widths[:, None]


def conclude(
    job: ProgramJob, fitted: tuple[ProgramState, Measures], checks: list[Measures]
) -> tuple[ProgramState, Measures]:
    state, space = fitted[0], job.model.space
    measures = {
        "estimate": state.values(space.starts(len(space.types))),
        **fitted[1],
        **checks[0],
        **checks[1],
    }
    has_settled = measures["global_max"] <= job.settings.error_tolerance
    age, is_ergodic = state.phase.age, state.phase.is_ergodic
    if measures["global_max"] > STILL_MOVING and job.iteration < MAX_LEARNING:
        age = min(age, LEARNING_ITERATIONS - 2)
    state = replace(state, phase=Phase(age, is_ergodic, bool(has_settled)))
    return state, {**measures, "on_ergodic_set": is_ergodic}
