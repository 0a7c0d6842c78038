"""The tasks of value iteration on a GP that is fitted to gradients, for many states.

Controls depend on the value's slopes, and each leaf gives all of them by the envelope theorem. An
iteration has several sweeps over the training inputs, or one for each period of a finite horizon.
"""

from dataclasses import dataclass, replace

import numpy as np

from tasks.acceleration import anderson
from tasks.arrays import Floats, stream
from tasks.gp.additive import SlopeDesign
from tasks.gp.subspaces import spectral_gap, spectrum
from tasks.job import Measures
from tasks.recursive import checks
from tasks.recursive.checks import Sample
from tasks.recursive.gp.state import (
    HELD_OUT,
    Phase,
    ProgramJob,
    ProgramState,
    held_out_in_the_box,
    moved_to,
    unlearnt,
)
from tasks.recursive.gp.values import Future, ValueFunction, slopes_of
from tasks.recursive.pace import Pace, paced
from tasks.recursive.space import Places
from tasks.recursive.stage import Decisions, middle_controls
from tasks.tally import TooManyFailures

SWEEPS, PATHS, PATIENCE = 10, 24, 3
CLEAR_GAP, FULL_SPACE_UP_TO = 3.0, 12
MOST_MOVES = 8  # of the inputs, after the paths
SECOND_LOOK = 3  # the sweep at which the subspace is chosen again, from better labels
ROUGHLY_SETTLED = 0.05  # a change in the slopes at which the paths are worth moving to
WIDENING, JITTER = (
    1.5,
    0.002,
)  # of the paths' states, to give training inputs; as a share of the box


@dataclass(frozen=True)
class Sweeps:
    """A state, with what its iteration's sweeps hand on."""

    state: ProgramState
    labels: Floats | None = None  # the gradients that were last fitted
    memory: Floats | None = None  # of Anderson's acceleration
    changes: Floats | None = None  # of the slopes at each input, relative to their size
    sizes: Floats | None = None  # those of the first sweep


def set_up(job: ProgramJob) -> ProgramState:
    return unlearnt(
        job,
        _in_the_box(job, job.settings.first_points(job.model.space.dimension)),
        held_out_in_the_box(job),
    )


def _in_the_box(job: ProgramJob, count: int) -> Floats:
    """Sums of uniform states bunch in the middle of their range, so a third lean to the corners."""
    shares = job.model.space.spread(count, job.settings.seed, "inputs")
    shares[: count // 3] **= np.exp(np.linspace(-1.5, 1.5, count // 3))[:, None]
    return job.model.space.from_unit(shares)


def begin(job: ProgramJob, state: ProgramState) -> Sweeps:
    if state.phase.is_ergodic and job.settings.domain == "box":
        state = moved_to(job, state, _in_the_box(job, len(state.inputs)))
        state = replace(state, held_out=held_out_in_the_box(job), phase=Phase(), pace=Pace())
    return Sweeps(state)


def state_of(_: ProgramJob, sweeps: Sweeps) -> ProgramState:
    return sweeps.state


def fit(
    job: ProgramJob, sweeps: Sweeps, sweep: int, period: int, leaves: list[Decisions]
) -> Sweeps:
    state, program, decisions = sweeps.state, job.model.at(period), Decisions.join(leaves)
    shape = len(program.space.types), *state.inputs.shape
    places, old = Places.every(state.inputs, shape[0]), state.values[period]
    is_known = decisions.solved & np.isfinite(decisions.gradient).all(axis=1)
    kept = is_known.reshape(shape[:2]).all(axis=0)
    if kept.sum() < 3:
        raise TooManyFailures(job.inputs)
    before = slopes_of(old, places).reshape(shape)
    labels = np.where(is_known.reshape(*shape[:2], 1), decisions.gradient.reshape(shape), before)
    box = state.stage(program, period).domain
    sizes = np.sqrt(np.mean((labels * np.ptp(box, axis=0)) ** 2, axis=(0, 2)))
    sizes = sizes + 0.3 * np.median(sizes) + 1e-300 if sweeps.sizes is None else sweeps.sizes
    design = SlopeDesign(state.inputs, box, kept * (np.median(sizes) / sizes) ** 2)

    memory, eigenvalues, directions = (
        np.zeros((2, 0, labels.size)),
        state.eigenvalues,
        old.directions,
    )
    if sweeps.labels is None or sweep == SECOND_LOOK:
        eigenvalues, directions = _subspace(job, design, labels)
    else:
        unit = np.ptp(box, axis=0) / sizes[:, None]
        mixed, memory = anderson(
            memory if sweeps.memory is None else sweeps.memory,
            (sweeps.labels * unit).ravel(),
            (labels * unit).ravel(),
            SWEEPS,
        )
        labels = mixed.reshape(shape) / unit
    trend, gp = design.fit(labels, directions, job.settings.kernel)
    values = _levelled(
        job, ValueFunction(directions, gp, trend), places[is_known], decisions[is_known]
    )

    moves = (slopes_of(values, places).reshape(shape) - before) * np.ptp(box, axis=0)
    controls = np.where(decisions.solved[:, None], decisions.controls, middle_controls(program, 1))
    state = replace(
        state,
        values=(*state.values[:period], values, *state.values[period + 1 :]),
        controls=(
            *state.controls[:period],
            controls.reshape(*shape[:2], -1),
            *state.controls[period + 1 :],
        ),
        eigenvalues=eigenvalues,
    )
    changes = np.sqrt(np.mean(moves**2, axis=(0, 2))) / sizes
    return Sweeps(state) if program.horizon else Sweeps(state, labels, memory, changes, sizes)


def _subspace(job: ProgramJob, design: SlopeDesign, labels: Floats) -> tuple[Floats, Floats]:
    """The spectrum of what the curves leave, and the leading directions in the state's units."""
    dimension, (eigenvalues, vectors) = len(design.widths), spectrum(design.leftover(labels))
    (count, drop), is_small = spectral_gap(eigenvalues), dimension <= FULL_SPACE_UP_TO
    is_refined = len(design.inputs) > job.settings.first_points(dimension)
    if job.model.horizon or is_refined or (is_small and drop < CLEAR_GAP):
        count = dimension if is_small else 6
    if (count := job.settings.active_dimensions or count) >= dimension:
        return eigenvalues, np.diag(1 / design.widths)
    directions = vectors[:, :count] / design.widths[:, None]
    for _ in range(3):
        directions = design.better_directions(labels, directions, job.settings.kernel)
    return eigenvalues, directions * np.where(directions.sum(axis=0) < 0, -1, 1)


def _levelled(
    job: ProgramJob, values: ValueFunction, places: Places, decisions: Decisions
) -> ValueFunction:
    """Gradients leave the level open. Without a horizon it is that of keeping to the decisions."""
    program, labels, shocks = job.model, decisions.value, len(job.model.space.types)
    if program.horizon is None:
        labels = (
            decisions.reward
            + Future.of(program, values)(
                np.arange(len(places)), places.types, decisions.following
            ).value
        )
    misses = labels - values(places)
    level = np.bincount(places.types, misses, shocks) / np.bincount(places.types, minlength=shocks)
    misfit = float(np.var(misses - level[places.types]))
    if program.horizon is None:
        level = np.linalg.solve(np.eye(shocks) - program.beta * program.space.transition, level)
    covariance = replace(values.gp.covariance, amplitude=misfit + 1e-300)
    return replace(values, gp=replace(values.gp, level=level, covariance=covariance))


def conclude(
    job: ProgramJob, sweeps: Sweeps, held_out: Sample, path: Sample
) -> tuple[ProgramState, Measures]:
    state, program, settings = sweeps.state, job.model, job.settings
    changes = np.zeros(1) if sweeps.changes is None else sweeps.changes
    change = float(np.sqrt(np.mean(changes**2)))
    is_ergodic, count, most = (
        state.phase.is_ergodic,
        len(state.inputs),
        settings.most_points(program),
    )
    measures: Measures = {
        **checks.measures(state.stages(program), held_out, path),
        **dict.fromkeys(("global_l2", "path_l2"), change),
        **dict.fromkeys(("global_max", "path_max"), float(changes.max())),
        "points": np.full(len(program.space.types), count),
        "active_dimensions": state.values[0].directions.shape[1],
        "on_ergodic_set": is_ergodic,
    }
    pace = paced(state.pace, program, settings, measures, PATIENCE)
    is_moving = (
        settings.domain == "ergodic"
        and not is_ergodic
        and (change <= ROUGHLY_SETTLED or pace.is_stalled)
    )
    is_spent = pace.wants_points and 1.2 * count > most
    measures = {**measures, "stalled": pace.is_stalled, "spent_at": most if is_spent else 0}
    state = replace(state, pace=pace)
    if is_moving or (pace.wants_points and not is_spent):
        state, count = replace(state, pace=Pace()), count if is_moving else min(2 * count, most)
    if is_moving or (is_ergodic and (count > len(state.inputs) or _have_left(job, state, path))):
        return _on_the_paths(job, state, path, count), measures
    return state if count == len(state.inputs) else moved_to(
        job, state, _in_the_box(job, count)
    ), measures


def _have_left(job: ProgramJob, state: ProgramState, path: Sample) -> bool:
    """Whether the paths have moved, spread or narrowed since the inputs were drawn from them."""
    wanted, spread = (
        _on_the_paths(job, state, path, len(state.inputs)).inputs,
        state.inputs.std(axis=0),
    )
    shift = np.abs(wanted.mean(axis=0) - state.inputs.mean(axis=0)) / spread
    change = np.abs(np.log(wanted.std(axis=0) / spread))
    return state.phase.age < MOST_MOVES and bool(max(shift.mean(), change.mean()) > 0.25)


def _on_the_paths(job: ProgramJob, state: ProgramState, path: Sample, count: int) -> ProgramState:
    """With inputs and held-out states that are spread as the paths are. Inputs reach further."""
    space, rng = job.model.space, stream(job.settings.seed, "ergodic")
    centre, total = path.states.mean(axis=0), count + max(HELD_OUT, 8 * job.model.periods)
    own, other = (path.states[rng.integers(len(path), size=total)] - centre for _ in range(2))
    # Mixing two states keeps their covariance, and gives one that no path has met.
    offsets = 0.9 * own + np.sqrt(1 - 0.9**2) * other * rng.choice([-1, 1], (total, 1))
    age = state.phase.age + 1 if state.phase.is_ergodic else 0
    # The first paths come from a rough solution, so the inputs keep more room around them.
    jitter = JITTER * (1 if age else 5) * (space.high - space.low) + 0.3 * path.states.std(axis=0)
    # Independent moves of many states cancel along the subspace, where a policy's moves do not.
    together = np.sign(state.values[0].directions[:, 0]) * rng.normal(size=(count, 1))
    inputs = (
        centre
        + WIDENING * offsets[:count]
        + jitter * (rng.normal(size=together.shape) + together / 2)
    )
    state = moved_to(job, state, np.clip(inputs, space.low, space.high))
    held_out = np.clip(centre + offsets[count:], space.low, space.high)
    return replace(state, held_out=held_out, phase=Phase(age, True), pace=Pace())
