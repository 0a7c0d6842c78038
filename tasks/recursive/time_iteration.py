"""The tasks of time iteration."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tasks.approximation.interpolants import (
    Approximation,
    bisected,
    midpoints,
    output_scales,
    tensor,
)
from tasks.arrays import Flags, Floats, Ints, stream
from tasks.gp import active_learning
from tasks.gp.regression import Covariance, Design
from tasks.job import Job, Measures
from tasks.recursive.conditions import Conditions
from tasks.recursive.equilibrium_settings import EquilibriumSettings
from tasks.recursive.space import Places, toward_the_walls

EquilibriumJob = Job[Conditions, EquilibriumSettings]
MAX_GRID_DIMENSIONS = 3
HELD_OUT, PATHS, PATH_LENGTH = 400, 16, 25
NEW_POINTS = 0.25  # of a GP's points, at one refinement
SETTLED = 0.05  # points are added once the policy moves by less than this share of its error


@dataclass(frozen=True)
class PolicyState:
    policy: Approximation
    points: Floats  # of the next iteration, in the unit cube
    added: Ints


def _places(job: EquilibriumJob, points: Floats) -> Places:
    return Places.every(job.model.space.from_unit(points), len(job.model.space.types))


def _fitted(
    job: EquilibriumJob, points: Floats, unknowns: Floats, covariance: Covariance | None
) -> Approximation:
    """From unknowns by shock and then point. A GP without a covariance gets the likeliest."""
    from tasks.gp.likelihood import fit_covariance, for_exact_labels

    kind = job.settings.approximator
    values = np.hstack(np.split(unknowns, len(job.model.space.types)))
    if kind != "gp":
        return Approximation(kind, points, values)
    labels, doubt = values / output_scales(values), np.zeros(len(points))
    if covariance is None:
        covariance = for_exact_labels(
            fit_covariance(points, labels, doubt, job.settings.kernel), points, labels
        )
    return Approximation(kind, points, values, Design(points, covariance, doubt).fit(labels))


def set_up(job: EquilibriumJob) -> PolicyState:
    space, settings = job.model.space, job.settings
    count = settings.first_points(space.dimension)
    if space.dimension > MAX_GRID_DIMENSIONS:
        points = toward_the_walls(space.spread(count, settings.seed, "inputs"))
    else:
        knots = np.linspace(0, 1, max(2, round(count ** (1 / space.dimension))))
        points = tensor(
            [knots if settings.approximator == "linear" else toward_the_walls(knots)]
            * space.dimension
        )
    policy = _fitted(job, points, job.model.guess(_places(job, points)), None)
    return PolicyState(policy, points, np.zeros(len(points), dtype=int))


def solve(job: EquilibriumJob, state: PolicyState, share: slice) -> tuple[Floats, Flags]:
    """A point whose solve fails keeps its old values, so that a grid stays whole."""
    places = _places(job, state.points)[share]
    unknowns, solved = job.model.solve(state.policy, places, job.tally)
    return np.where(solved[:, None], unknowns, job.model.approximate(state.policy, places)), solved


def fit(
    job: EquilibriumJob, state: PolicyState, leaves: list[tuple[Floats, Flags]]
) -> tuple[Approximation, bool]:
    unknowns, solved = (np.concatenate(parts) for parts in zip(*leaves, strict=True))
    gp, age = state.policy.gp, job.iteration - int(state.added.max())
    keep = (
        gp is not None
        and gp.covariance.kernel == job.settings.kernel
        and age not in (1, 2, 4, 8, 16, 32)
    )
    return _fitted(job, state.points, unknowns, gp.covariance if gp and keep else None), bool(
        solved.all()
    )


def conclude(
    job: EquilibriumJob, state: PolicyState, fitted: tuple[Approximation, bool]
) -> tuple[PolicyState, Measures]:
    model, space, settings, (policy, all_solved) = job.model, job.model.space, job.settings, fitted
    if settings.approximator == "linear":
        between = tensor(midpoints(policy.knots))
    else:
        between = space.spread(HELD_OUT, settings.seed, "held out")
    walk = space.walk(
        lambda here: model.approximate(policy, here),
        space.starts(PATHS),
        PATH_LENGTH,
        stream(settings.seed, "paths"),
    )
    measures: dict[str, Any] = {}
    for name, places in {
        "path": Places.join([here for here, _ in walk]),
        "global": _places(job, between),
    }.items():
        unknowns = model.approximate(policy, places)
        change = np.abs(unknowns - model.approximate(state.policy, places)) / np.ptp(
            space.choice_limits, axis=0
        )
        errors = np.nan_to_num(
            np.abs(model.residuals(policy, places, unknowns)).max(axis=1), nan=np.inf
        )
        prefix = "path_" if name == "path" else ""
        measures |= {f"{name}_l2": np.sqrt(np.mean(change**2)), f"{name}_max": change.max()}
        measures |= {f"{prefix}residual": errors.mean(), f"{prefix}residual_max": errors.max()}

    # At its own points the policy's residual is the iteration's error, not the approximation's.
    own = _places(job, policy.points)
    unsettled = np.abs(model.residuals(policy, own, model.approximate(policy, own))).max()
    is_due = (
        unsettled <= SETTLED * measures["residual_max"]
        or measures["global_max"] <= settings.error_tolerance
    )
    points = state.points
    if is_due and measures["residual_max"] > settings.residual_tolerance:
        points = _refined(
            job, policy, between, errors.reshape(len(space.types), -1).max(axis=0), unsettled
        )
    old = {point.tobytes(): added for point, added in zip(state.points, state.added, strict=True)}
    added = np.array([old.get(point.tobytes(), job.iteration) for point in points])
    return PolicyState(policy, points, added), {
        "estimate": model.approximate(policy, space.starts(len(space.types)))[:, model.headline],
        **measures,
        "points": np.full(len(space.types), len(policy.points)),
        "refining": len(points) > len(state.points),
        "refined_for": settings.residual_tolerance,
        "all_solved": all_solved,
    }


def _refined(
    job: EquilibriumJob, policy: Approximation, between: Floats, errors: Floats, unsettled: float
) -> Floats:
    """Active learning: more points where the residual is too large."""
    # Errors near that of the unfinished iteration say nothing about the points.
    tolerance, most = max(job.settings.residual_tolerance, 4 * unsettled), job.settings.most_points
    if policy.kind == "linear":
        return bisected(policy.knots, errors, tolerance, most)
    count = min(int(NEW_POINTS * len(policy.points)), most - len(policy.points))
    scores = np.where(errors > tolerance, np.minimum(errors, 1e300), -np.inf)
    chosen = active_learning.best_spaced(between, scores, policy.points, count, 1e-4)
    return np.vstack([policy.points, between[chosen if policy.kind == "gp" else chosen[:0]]])
