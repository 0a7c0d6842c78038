"""The tasks of time iteration."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tasks.approximation.interpolants import Approximation, output_scales
from tasks.approximation.meshes import Mesh
from tasks.approximation.simplicial import Kinks, Simplicial
from tasks.arrays import Flags, Floats, Ints, stream
from tasks.gp.regression import Covariance, Design
from tasks.job import Job, Measures
from tasks.recursive.conditions import Conditions
from tasks.recursive.equilibrium_adaptation import finer_mesh, hats_fit_better
from tasks.recursive.equilibrium_checks import relative_errors, reversed_condition, wall_measures
from tasks.recursive.equilibrium_kinks import located_kinks
from tasks.recursive.equilibrium_points import (
    MAX_GRID_DIMENSIONS,
    first_mesh,
    first_points,
    held_out,
    refined,
)
from tasks.recursive.equilibrium_progress import Motion, Refining
from tasks.recursive.equilibrium_settings import ACCEPTED_MEAN, EquilibriumSettings
from tasks.recursive.space import Places
from tasks.tally import Tally

EquilibriumJob = Job[Conditions, EquilibriumSettings]
PATHS, SHORT_PATH, LONG_PATH = 16, 25, 400
# Points are added once the error at the old ones is this share of that between them.
SETTLED = {
    "gp": 0.05,
    "chebyshev": 0.05,
    "linear": 0.2,
    "smolyak": 0.05,
    "sparse-grid": 0.2,
    "simplicial": 0.2,
}
CALM = 0.02  # a kink is there to stay once the policy moves by this share of its error
MOST_PER_CHANGE = 1000  # the error that an iteration can leave, over the change that it made
GRID_ERRORS = {1: 1e-5, 2: 1e-3, 3: 1e-2}  # by dimension: a GP with a smaller one beats a grid
KINDS = ("gp", "linear", "chebyshev", "smolyak", "sparse-grid", "simplicial")
LOCATED_STATES = 4  # of the worst place, since the history has a column for each


@dataclass(frozen=True)
class PolicyState:
    policy: Approximation
    points: Floats  # of the next iteration, in the unit cube
    added: Ints
    motion: Motion
    refining: Refining
    mesh: Mesh | None = None  # whose vertices are the points, if the policy is simplicial
    order: int = Approximation.order  # of the next iteration's local basis


def _places(job: EquilibriumJob, points: Floats) -> Places:
    return Places.every(job.model.space.from_unit(points), len(job.model.space.types))


def _fitted(
    job: EquilibriumJob,
    kind: str,
    points: Floats,
    unknowns: Floats,
    covariance: Covariance | None = None,
) -> Approximation:
    """From unknowns by shock and then point. A GP without a covariance gets the likeliest."""
    values = np.hstack(np.split(unknowns, len(job.model.space.types)))
    if kind != "gp":
        return Approximation(kind, points, values)
    from tasks.gp.likelihood import fit_covariance, for_exact_labels

    labels, doubt = values / output_scales(values), np.zeros(len(points))
    if covariance is None:
        covariance = for_exact_labels(
            fit_covariance(points, labels, doubt, job.settings.kernel), points, labels
        )
    return Approximation(kind, points, values, Design(points, covariance, doubt).fit(labels))


def _begin(job: EquilibriumJob, kind: str, earlier: Approximation | None = None) -> PolicyState:
    """On the first points, from an earlier policy or else from the guess."""
    model, settings = job.model, job.settings
    mesh = first_mesh(model.space, settings) if kind == "simplicial" else None
    points = mesh.points if mesh else first_points(model.space, settings, kind)
    places = _places(job, points)
    unknowns = model.approximate(earlier, places) if earlier else model.guess(places)
    policy, added = _fitted(job, kind, points, unknowns), np.full(len(points), job.iteration)
    if mesh:
        policy = _on_mesh(policy, mesh, Kinks.none(unknowns.shape[1]))
    return PolicyState(policy, points, added, Motion(policy.values), Refining(settings.mark), mesh)


def _on_mesh(policy: Approximation, mesh: Mesh, kinks: Kinks) -> Approximation:
    return replace(policy, simplicial=Simplicial(mesh, policy.values, kinks))


def _may_give_way(job: EquilibriumJob, policy: Approximation) -> bool:
    """Whether this is a GP that nobody asked for, with a grid to fall back on."""
    has_grid = job.model.space.dimension <= MAX_GRID_DIMENSIONS
    return job.settings.approximator == "auto" and policy.kind == "gp" and has_grid


def set_up(job: EquilibriumJob) -> PolicyState:
    return _begin(job, "gp" if job.settings.approximator == "auto" else job.settings.approximator)


def solve(job: EquilibriumJob, state: PolicyState, share: slice) -> tuple[Floats, Flags]:
    """A point whose solve fails keeps its old values, so that a grid stays whole."""
    places, tally = _places(job, state.points)[share], job.tally
    if _may_give_way(job, state.policy):  # failures may be the GP's, and must not end the run
        job.tally.solves, tally = len(places), Tally()
    unknowns, solved = job.model.solve(state.policy, places, tally)
    return np.where(solved[:, None], unknowns, job.model.approximate(state.policy, places)), solved


def fit(
    job: EquilibriumJob, state: PolicyState, leaves: list[tuple[Floats, Flags]]
) -> tuple[Approximation, Flags]:
    unknowns, solved = (np.concatenate(parts) for parts in zip(*leaves, strict=True))
    gp, age = state.policy.gp, job.iteration - int(state.added.max())
    keep = gp and gp.covariance.kernel == job.settings.kernel and age not in (1, 2, 4, 8, 16, 32)
    covariance = gp.covariance if gp and keep else None
    policy = _fitted(job, state.policy.kind, state.points, unknowns, covariance)
    policy = replace(policy, order=state.order)
    if mesh := state.mesh:
        policy = _on_mesh(policy, mesh, located_kinks(job.model, state.policy, mesh, unknowns))
    return policy, solved


def conclude(
    job: EquilibriumJob, state: PolicyState, fitted: tuple[Approximation, Flags]
) -> tuple[PolicyState, Measures]:
    model, space, settings, (policy, solved) = job.model, job.model.space, job.settings, fitted
    between = _places(job, unseen := held_out(space, policy, settings.seed))
    measures = _changes("global", model, state.policy, policy, between)
    is_settled = measures["global_max"] <= settings.error_tolerance
    on_path, walls = _paths(job, policy, LONG_PATH if is_settled else SHORT_PATH)
    measures |= _changes("path", model, state.policy, policy, on_path)

    places = Places.join([between, on_path, _places(job, policy.points)])
    by_unknown = relative_errors(model, policy, places)
    errors, count = by_unknown.max(axis=1), len(between) + len(on_path)
    for prefix, part in {"": errors[: len(between)], "path_": errors[len(between) : count]}.items():
        measures |= {f"{prefix}residual": part.mean(), f"{prefix}residual_max": part.max()}

    motion, is_stuck = _moved(job, state, policy)
    refining = state.refining if state.refining.mark == settings.mark else Refining(settings.mark)
    following = replace(state, policy=policy, motion=motion, refining=refining)
    # At its own points the policy's error is the iteration's, not the approximation's.
    worst, unsettled = errors[:count].max(), errors[count:][solved].max(initial=0.0)
    unsettled = min(unsettled, MOST_PER_CHANGE * measures["global_max"])  # a GP may miss for good
    is_unfinished = unsettled > SETTLED[policy.kind] * min(worst, 1.0)
    is_due = (is_settled or not is_unfinished) and worst > settings.aim
    if is_due:
        over_shocks = errors[: len(between)].reshape(len(space.types), -1).max(axis=0)
        checked = np.vstack([unseen, space.to_unit(on_path.states)])
        found = np.concatenate([over_shocks, errors[len(between) : count]])
        following = _with_more_points(job, following, checked, found, unsettled)
        # For good, since cubics overshoot beside a kink.
        if policy.kind == "sparse-grid" and (_has_kink(model, policy) or hats_fit_better(policy)):
            following = replace(following, order=1)
    is_refining = len(following.points) > len(state.points)
    if _may_give_way(job, policy):
        is_lost = (~solved).mean() > settings.max_failed_share or (is_settled and not solved.all())
        is_calm = measures["global_max"] <= CALM * min(worst, 0.1)
        is_exhausted = is_due and not (is_refining or is_unfinished)
        is_beaten = is_exhausted or (is_calm and _has_kink(model, policy))
        if is_lost or is_stuck or (is_beaten and _grid_is_better(job, worst)):
            following = _begin(job, "linear", None if is_lost else policy)
            is_refining, is_stuck = True, False

    where = int(errors.argmax()) if solved.all() else count + int(solved.argmin())
    return following, {
        "estimate": model.approximate(policy, space.starts(len(space.types)))[:, model.headline],
        **measures,
        **walls,
        "points": np.full(len(space.types), len(policy.points)),
        "approximator": KINDS.index(policy.kind),
        "refining": is_refining,
        "unfinished": is_unfinished and worst > (settings.residual_tolerance or ACCEPTED_MEAN),
        "refined_for": settings.aim,
        "settings_mark": settings.mark,
        "all_solved": solved.all(),
        "stuck": is_stuck,
        "reversed": reversed_condition(model, policy, between) if is_settled else -1,
        "worst_condition": by_unknown[where].argmax(),
        "worst_shock": places.types[where],
        **{f"worst_state_{i}": x for i, x in enumerate(places.states[where, :LOCATED_STATES])},
    }


def _changes(
    name: str, model: Conditions, old: Approximation, new: Approximation, places: Places
) -> dict[str, Any]:
    """As shares of the unknowns' ranges, unless those are so wide that any change looks small."""
    spans = np.minimum(np.ptp(model.space.choice_limits, axis=0), 10 * model.sizes(new))
    change = np.abs(model.approximate(new, places) - model.approximate(old, places)) / spans
    return {f"{name}_l2": np.sqrt(np.mean(change**2)), f"{name}_max": change.max()}


def _paths(job: EquilibriumJob, policy: Approximation, steps: int) -> tuple[Places, Measures]:
    """Places on simulated paths, thinned after the first periods, and how they met the box."""
    model, space, rng = job.model, job.model.space, stream(job.settings.seed, "paths")
    walk = space.walk(lambda here: model.approximate(policy, here), space.starts(PATHS), steps, rng)
    visited, chosen = zip(*walk, strict=True)
    noise = space.noise_std * rng.normal(size=(PATHS * steps, len(space.noise_std)))
    walls = wall_measures(space, Places.join(visited), np.vstack(chosen), noise)
    return Places.join([*visited[:SHORT_PATH], *visited[SHORT_PATH::10]]), walls


def _moved(job: EquilibriumJob, state: PolicyState, policy: Approximation) -> tuple[Motion, bool]:
    if state.motion.anchor.shape != policy.values.shape or state.refining.mark != job.settings.mark:
        return Motion(policy.values), False
    sizes = np.tile(job.model.sizes(policy), len(job.model.space.types))
    return state.motion.after(state.policy.values, policy.values, sizes)


def _with_more_points(
    job: EquilibriumJob, state: PolicyState, checked: Floats, errors: Floats, unsettled: float
) -> PolicyState:
    refining = state.refining.seeing(errors.max())
    if not refining.helps(state.policy.kind):
        return state
    # Errors near that of the unfinished iteration say nothing about the points.
    errors, tolerance = np.minimum(errors, 1e300), max(job.settings.aim, 2 * unsettled)
    if mesh := state.mesh:
        mesh = finer_mesh(mesh, checked, errors, tolerance, job.settings.most_points("simplicial"))
    points = (
        mesh.points if mesh else refined(job.settings, state.policy, checked, errors, tolerance)
    )
    if len(points) == len(state.points):
        return replace(state, refining=refining)
    old = {point.tobytes(): added for point, added in zip(state.points, state.added, strict=True)}
    added = np.array([old.get(point.tobytes(), job.iteration) for point in points])
    return replace(state, points=points, added=added, refining=refining.once_more(), mesh=mesh)


def _has_kink(model: Conditions, policy: Approximation) -> bool:
    """Whether an unknown is at a limit at some points, and not at others."""
    limits = model.space.choice_limits
    is_held = (policy.values.reshape(-1, 1, limits.shape[1]) == limits).any(axis=1)
    return bool((is_held.any(axis=0) & ~is_held.all(axis=0)).any())


def _grid_is_better(job: EquilibriumJob, error: float) -> bool:
    dimension, is_set = job.model.space.dimension, job.settings.residual_tolerance is not None
    return error > GRID_ERRORS[dimension] or (
        is_set and dimension == 1 and error > job.settings.aim
    )
