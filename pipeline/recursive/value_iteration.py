"""Value iteration on a GP, for a general dynamic program. See docs/programs.md."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from model_specs.programs import CustomProgram
from pipeline.family import Family, Scatter, Verdict
from pipeline.graph import Graph
from pipeline.history import Measures
from pipeline.recursive.program_checks import CHECKS
from pipeline.recursive.program_state import ProgramJob, ProgramState, places_at, value_range
from pipeline.recursive.settings import ProgramSettings
from pipeline.recursive.solution import ProgramSolution, state_scatter
from pipeline.store.arrays import Variables
from pipeline.store.records import Run
from pipeline.store.tables import decode_gps, encode_gps, named
from tasks import active_learning
from tasks.arrays import Floats
from tasks.gp.regression import Covariance, Design
from tasks.gp.subspaces import spectral_gap, spectrum
from tasks.recursive import ergodic
from tasks.recursive.evaluation import decide, follow_policy
from tasks.recursive.maximize import Decisions
from tasks.recursive.program import Future, Program, ValueFunction
from tasks.recursive.space import toward_the_walls
from tasks.tally import TooManyFailures

BATCH_CONTROLS = 6000  # in one leaf task
LEARNING_ITERATIONS = 6  # on each domain, after which points and hyperparameters stay
STILL_MOVING, MAX_LEARNING = 2e-3, 50  # a larger change prolongs those, up to this iteration
FULL_SPACE_UP_TO = 3  # dimensions, with which a GP needs no subspace
CLEAR_GAP = 10.0
HELD_OUT = 64


class ValueIteration(Family[ProgramState]):
    model: Program
    settings: ProgramSettings

    def __init__(self, model: CustomProgram, settings: ProgramSettings) -> None:
        self.model, self.settings = Program(model, settings.rule), settings

    def compile(self) -> None:
        self.model.now.at(np.zeros((0, len(self.model.space.input_names))))

    def start(self, graph: Graph) -> TaskRef:
        return graph.add("set-up", (), set_up)

    def iterate(self, graph: Graph, state: ProgramState, iteration: int) -> TaskRef:
        held, (_, is_ergodic, has_settled) = graph.data("value-function", state), state.phase
        count = len(state.inputs)
        if is_ergodic != (self.settings.domain == "ergodic") and (is_ergodic or has_settled):
            held = graph.add("domain", (), change_domain, held)
            count = self.settings.first_points(self.model.space.dimension)
        size = max(8, min(BATCH_CONTROLS // len(self.model.space.choice_names), 128))
        leaves = [
            graph.add("bellman", (kind, batch), bellman, held, kind, slice(first, first + size))
            for kind in range(len(self.model.space.types))
            for batch, first in enumerate(range(0, count, size))
        ]
        fitted = graph.add("fit", (), fit, held, leaves)
        checks = [graph.add(name, (), check, held, fitted) for name, check in CHECKS.items()]
        return graph.add("errors", (), conclude, fitted, checks)

    def judge(self, measures: Measures) -> Verdict | None:
        on_domain = measures["on_ergodic_set"] == (self.settings.domain == "ergodic")
        if (
            on_domain
            and measures["all_solved"]
            and measures["global_max"] <= self.settings.error_tolerance
        ):
            return Verdict(converged=True, reason="the change in value is within tolerance")
        return None

    def warnings(self, measures: Measures) -> list[str]:
        if measures["outside_box"] <= 0.01:
            return []
        return [
            f"The policy leads up to {measures['outside_box']:.0%} of the box's width outside it, "
            "where the value function is extrapolated. Widen the limits of the states."
        ]

    def findings(self, measures: Measures) -> dict[str, Any]:
        names = ("residual", "residual_max", "path_residual", "euler", "path_euler")
        accuracy = {
            name: float(measures[name]) if np.isfinite(measures[name]) else None for name in names
        }
        dimensions = int(measures["active_dimensions"])
        notes = [
            f"Bellman residual at held-out states, relative to the range of the value: mean "
            f"{measures['residual']:.1e}, largest {measures['residual_max']:.1e}; mean on path "
            f"{measures['path_residual']:.1e}.",
            f"Largest Euler error: {measures['euler']:.1e}; on path {measures['path_euler']:.1e}.",
        ]
        if dimensions < self.model.space.dimension:
            notes.append(
                f"The active subspace has {dimensions} of {self.model.space.dimension} dimensions."
            )
        return {"accuracy": accuracy, "active_dimensions": dimensions, "notes": notes}

    def encode(self, state: ProgramState) -> Variables:
        arrays = {key: value for key, value in vars(state).items() if key != "values"}
        return named({**arrays, "directions": state.values.directions}) | encode_gps(
            "gp", [state.values.gp]
        )

    def decode(self, arrays: Mapping[str, np.ndarray]) -> ProgramState:
        values = ValueFunction(arrays["directions"], *decode_gps("gp", arrays))
        return ProgramState(
            values, *(arrays[key] for key in list(ProgramState.__annotations__)[1:])
        )

    def training_points(self, state: ProgramState) -> Scatter:
        return state_scatter(self.model.space, state.inputs, state.added)

    def solution(self, run: Run, state: ProgramState | None) -> ProgramSolution:
        return ProgramSolution(run, self, state)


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
        values, inputs, added, no_controls, held_out, np.zeros(0), np.array([0, is_ergodic, 0])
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
    decisions, shocks, age = Decisions.join(leaves), len(space.types), int(state.phase[0])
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
        phase=state.phase + np.array([1, 0, 0]),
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
    age, is_ergodic, _ = state.phase
    if measures["global_max"] > STILL_MOVING and job.iteration < MAX_LEARNING:
        age = min(age, LEARNING_ITERATIONS - 2)
    state = replace(state, phase=np.array([age, is_ergodic, has_settled]))
    return state, {**measures, "on_ergodic_set": bool(state.phase[1])}
