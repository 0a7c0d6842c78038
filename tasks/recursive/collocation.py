"""The tasks of collocation: Newton's method on the conditions at all points at once.

Let `own` be the step that solves each point's conditions with tomorrow's policy fixed, and R how
those solutions respond to tomorrow's policy. Time iteration steps by `own`, and Newton's method by
the x that solves x = own + R x. GMRES finds that x without ever forming R.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from model_specs import InputError
from model_specs.recursive.equilibria import CustomEquilibrium
from tasks.approximation.interpolants import Approximation
from tasks.arrays import Flags, Floats, Table
from tasks.job import Job, Measures
from tasks.recursive import time_iteration
from tasks.recursive.collocation_settings import CollocationSettings
from tasks.recursive.conditions import ACCEPTABLE, RELUCTANCE, Linearized
from tasks.recursive.equilibrium_points import MAX_GRID_DIMENSIONS, first_points
from tasks.recursive.equilibrium_progress import Motion, Refining
from tasks.recursive.equilibrium_settings import ACCEPTED_MEAN
from tasks.recursive.local.anchor import anchor
from tasks.recursive.local.equations import Equations
from tasks.recursive.local.first_order import Linear, NoDerivative
from tasks.recursive.local.series import Expansion
from tasks.recursive.space import Places
from tasks.recursive.time_iteration import PolicyState
from tasks.tally import Tally

MAX_HALVINGS = 4  # a shorter step gains less than one of time iteration
KRYLOV_STEPS, KRYLOV_TOLERANCE = 150, 1e-6
CALM = 1e-2  # a kink is there to stay once a step changes the policy by less
PLACES, TARGETS = 500, 10_000  # in one batch
MAX_WEIGHTS = 30_000_000  # of the points at all next states, if they are to be kept


class CollocationModel(Equations):
    """Newton's method would find one of many solutions, or an explosive one, and not know it."""

    def __init__(self, model: CustomEquilibrium, settings: CollocationSettings) -> None:
        super().__init__(model, settings.rule)
        self.linear: Linear | None = None
        self.unchecked = "from_steady_state is off"  # why there is no linear solution, if so
        if settings.from_steady_state:
            try:
                self.linear = anchor(self, lower_limits_are_meant=True)
            except NoDerivative as error:
                self.unchecked = str(error).removeprefix("model: ").split(". ")[0]
            except InputError as error:
                advice = "To go on without this check, set from_steady_state=false."
                raise InputError(f"{error} {advice}") from None


CollocationJob = Job[CollocationModel, CollocationSettings]


@dataclass(frozen=True)
class Blocks(Table):
    """The linearized conditions at each place."""

    values: Floats  # (n, condition)
    weights: Floats  # (n, condition)
    own: Floats  # (n, unknown)
    following: Floats  # (n, node, state), in the unit cube
    by_means: Floats  # (n, unknown, expectation): how the solved unknowns move
    by_later: Floats  # (n, expectation, node, next shock, unknown), times the chance of each


def _places(model: Equations, points: Floats) -> Places:
    return Places.every(model.space.from_unit(points), len(model.space.types))


def _by_point(model: Equations, unknowns: Floats) -> Floats:
    """From a row for each place to a row for each point."""
    return np.hstack(np.split(unknowns, len(model.space.types)))


def _by_place(model: Equations, values: Floats) -> Floats:
    return np.vstack(np.split(values, len(model.space.types), axis=1))


def batches(count: int, size: int = PLACES) -> list[slice]:
    return [slice(first, first + size) for first in range(0, count, size)]


def _values(model: Equations, policy: Approximation) -> Floats:
    """The conditions at the policy's own points."""
    places, unknowns = _places(model, policy.points), _by_place(model, policy.values)
    return np.vstack([model.values(policy, places[b], unknowns[b]) for b in batches(len(places))])


def set_up(job: CollocationJob) -> PolicyState:
    kind, is_small = job.settings.approximator, job.model.space.dimension <= MAX_GRID_DIMENSIONS
    return _begin(job, ("chebyshev" if is_small else "smolyak") if kind == "auto" else kind)


def _begin(job: CollocationJob, kind: str) -> PolicyState:
    """From the linear solution, which is on the stable branch, or else from the guess."""
    model, points = job.model, first_points(job.model.space, job.settings, kind)
    places, limits = _places(model, points), model.space.choice_limits
    policy = Approximation(kind, points, _by_point(model, model.guess(places)))
    if model.linear is not None:
        distances = model.space.from_unit(points) - model.linear.steady.point[model.states]
        values = np.clip(Expansion(model, model.linear).series(1)(distances), *limits)
        tangent = replace(policy, values=values.reshape(len(points), -1))
        if np.isfinite(_values(model, tangent)).all():
            policy = tangent
    added = np.full(len(points), job.iteration)
    return PolicyState(policy, points, added, Motion(policy.values), Refining(job.settings.mark))


def on_its_points(job: CollocationJob, state: PolicyState) -> Approximation:
    """The policy, moved to the points of this iteration if they are new."""
    policy = replace(state.policy, order=state.order)
    if np.array_equal(state.points, policy.points):
        return policy
    unknowns = job.model.approximate(state.policy, _places(job.model, state.points))
    return replace(policy, points=state.points, values=_by_point(job.model, unknowns))


@np.errstate(all="ignore")
def linearize(job: CollocationJob, policy: Approximation, share: slice) -> Blocks:
    model, space = job.model, job.model.space
    places, unknowns = _places(model, policy.points)[share], _by_place(model, policy.values)[share]
    n, nodes, shocks = len(places), len(model.nodes), len(space.types)
    means = model.terms(policy, places, unknowns).sum(axis=(0, 2))
    values = model.values_given(means, places, unknowns)
    local = model.linearized(policy, places, unknowns, values, RELUCTANCE)

    # An unknown that is held at a limit does not respond to its condition.
    is_free = (local.misses(unknowns, values, slice(None)) == values / local.weights)[:, :, None]
    inputs = model.inputs(places, unknowns, np.zeros((n, len(space.noise_std))), means)
    pushes = _finite(
        is_free * model.required.slopes(inputs, model.means) / local.weights[..., None]
    )
    slopes = np.where(is_free, local.slopes, np.eye(len(local.sizes)))
    by_means = -local.sizes[:, None] * (np.linalg.pinv(slopes, rcond=1e-13) @ pushes)

    rows, noise = np.repeat(np.arange(n), nodes), np.tile(model.nodes, (n, 1))
    following = _finite(space.following(places[rows], unknowns[rows], noise))
    wanted = _by_place(model, policy(space.to_unit(following)))
    later = np.clip(wanted, *space.choice_limits)
    inputs = model.inputs(
        Places.every(following, shocks),
        later,
        np.tile(noise, (shocks, 1)),
        np.zeros((len(later), means.shape[1])),
    )
    is_cut = np.abs(wanted - later) > 1e-12 * local.sizes
    by_later = _finite(model.expected.slopes(inputs, model.unknowns)) * ~is_cut[:, None]
    by_later = by_later.reshape(shocks, n, nodes, *by_later.shape[1:]).transpose(1, 3, 2, 0, 4)
    chances = model.weights[:, None] * space.transition[places.types][:, None]
    return Blocks(
        values,
        local.weights,
        local.step(unknowns, _finite(values)),
        space.to_unit(following).reshape(n, nodes, -1),
        by_means,
        by_later * chances[:, None, :, :, None],
    )


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def step(
    job: CollocationJob, state: PolicyState, policy: Approximation, leaves: list[Blocks]
) -> tuple[Approximation, Flags, float]:
    """Also the share of Newton's step that was taken. If none helps, it is time iteration's."""
    model, blocks = job.model, Blocks.join(leaves)
    places, unknowns = _places(model, policy.points), _by_place(model, policy.values)
    if np.isfinite(blocks.values).all():
        limits, sizes = model.space.choice_limits, model.sizes(policy)
        scale = Linearized(limits, sizes, blocks.weights, np.empty(0), RELUCTANCE)
        before = scale.misses(unknowns, blocks.values, slice(None))
        direction = _direction(model, policy, blocks)
        for share in 0.5 ** np.arange(MAX_HALVINGS + 1):
            trial = np.clip(unknowns + share * direction, *limits)
            moved = replace(policy, values=_by_point(model, trial))
            values = _values(model, moved)
            left = scale.misses(trial, values, slice(None))
            is_better = np.hypot.reduce(left, axis=None) < (1 - share / 10) * np.linalg.norm(before)
            if np.isfinite(values).all() and (is_better or np.abs(left).max() < 1e-4 * ACCEPTABLE):
                job.tally.solves += len(places)
                return moved, np.ones(len(places), dtype=bool), float(share)
    # Failures may be the polynomial's, and then must not end the run.
    solving: Any = replace(job, tally=Tally()) if _may_give_way(job, policy) else job
    parts = [time_iteration.solve(solving, state, share) for share in batches(len(places))]
    unknowns, solved = (np.concatenate(part) for part in zip(*parts, strict=True))
    return replace(policy, values=_by_point(model, unknowns)), solved, 0.0


def _direction(model: Equations, policy: Approximation, blocks: Blocks) -> Floats:
    sizes, shape = model.sizes(policy), blocks.own.shape
    onward = _interpolator(policy, blocks.following.reshape(-1, model.space.dimension))
    by_later = blocks.by_later.reshape(
        *blocks.by_later.shape[:2], np.prod(blocks.by_later.shape[2:])
    )

    def less_its_echo(shares: Floats) -> Floats:
        later = onward(_by_point(model, shares.reshape(shape) * sizes)).reshape(shape[0], -1, 1)
        return np.asarray(shares - ((blocks.by_means @ (by_later @ later))[..., 0] / sizes).ravel())

    operator = LinearOperator((blocks.own.size,) * 2, less_its_echo, dtype=float)
    own = (blocks.own / sizes).ravel()
    shares, _ = gmres(operator, own, rtol=KRYLOV_TOLERANCE, restart=KRYLOV_STEPS, maxiter=1)
    return np.asarray(shares.reshape(shape) * sizes)


def _interpolator(policy: Approximation, targets: Floats) -> Callable[[Floats], Floats]:
    """From values at the policy's points to those at the targets, which are linear in them."""
    count = len(policy.points)

    def interpolate(values: Floats) -> Floats:
        fitted = replace(policy, values=values)
        return np.vstack([fitted(targets[rows]) for rows in batches(len(targets), TARGETS)])

    if policy.kind != "chebyshev" or count * len(targets) > MAX_WEIGHTS:
        return interpolate
    weights = interpolate(np.eye(count))
    return lambda values: weights @ values


def conclude(
    job: CollocationJob, state: PolicyState, stepped: tuple[Approximation, Flags, float]
) -> tuple[PolicyState, Measures]:
    """Time iteration's checks and new points. A polynomial that does badly gives way to a grid."""
    policy, solved, share = stepped
    checking: Any = job
    following, found = time_iteration.conclude(checking, state, (policy, solved))
    measures = {**found, "newton_share": share}
    if _may_give_way(job, policy):
        worst = np.maximum(found["residual_max"], found["path_residual_max"])
        is_calm = worst > job.settings.aim and found["global_max"] < CALM
        is_last = found["global_max"] <= job.settings.error_tolerance and not found["refining"]
        is_kinked = is_calm and time_iteration._has_kink(job.model, policy)
        is_beaten = is_last and worst > (job.settings.residual_tolerance or ACCEPTED_MEAN)
        if is_kinked or is_beaten or found["stuck"] or not solved.all():
            return _begin(job, "linear"), measures | {"refining": True, "stuck": False}
    return following, measures


def _may_give_way(job: CollocationJob, policy: Approximation) -> bool:
    return job.settings.approximator == "auto" and policy.kind == "chebyshev"
