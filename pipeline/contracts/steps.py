"""The tasks that both methods for contracts share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pipeline.contracts.settings import ContractSettings
from pipeline.contracts.state import ContractState
from pipeline.graph import Job
from pipeline.history import Measures
from tasks import active_learning, errors
from tasks.arrays import Floats
from tasks.bellman.economy import Economy
from tasks.bellman.solver import LeafSolver
from tasks.bounds.entries import Findings
from tasks.bounds.pointwise import ceilings, floors
from tasks.bounds.tables import Bounds
from tasks.contracts.labels import Choices, Training, better_of, doubts
from tasks.contracts.policy import (
    BoxPolicy,
    CertifiedPolicy,
    DependablePolicy,
    GuardedPolicy,
    Policy,
)
from tasks.contracts.simulation import Visits, visit
from tasks.gp.regression import Design, GaussianProcess, design_of
from tasks.tally import TooManyFailures

ContractJob = Job[Economy, ContractSettings]

PATH_SAMPLES = 1000  # states for the errors on path, and as many for the global ones
SPACING = 1e-3  # between training inputs, as a share of their range
FEWEST_POINTS = 5


@dataclass(frozen=True)
class Labelled:
    """A batch of one type's training inputs, without those whose solve failed."""

    training: Training
    choices: Choices
    findings: Findings


@dataclass(frozen=True)
class Fit:
    training: Training
    choices: Choices
    design: Design


@dataclass(frozen=True)
class Valuation:
    """The new value functions."""

    training: tuple[Training, ...]
    gps: tuple[GaussianProcess, ...]
    choices: tuple[Choices, ...]
    leave_one_out: float


def leaf_solver(job: ContractJob) -> LeafSolver:
    settings = job.settings
    return LeafSolver(
        job.model.program, settings.backend, settings.leaf_steps, settings.fallback, job.tally
    )


def policy_of(job: ContractJob, gps: Sequence[GaussianProcess], bounds: Bounds | None) -> Policy:
    if bounds is not None:
        solver = leaf_solver(job)  # after a last period there is nothing for a GP to value
        return GuardedPolicy(solver, bounds, gps) if gps else CertifiedPolicy(solver, bounds.points)
    penalty = job.settings.penalty * job.model.utility_unit**2 / job.model.payoff_unit
    return BoxPolicy(leaf_solver(job), gps, penalty)


def path_policy(
    job: ContractJob, gps: Sequence[GaussianProcess], bounds: Bounds | None, margin: float = np.inf
) -> Policy:
    """What a simulated contract follows: the GP, with the lower bound's menu to fall back on."""
    if bounds is not None and gps and job.model.convex:
        return DependablePolicy(leaf_solver(job), bounds, gps, margin)
    return policy_of(job, gps, bounds)


def bellman(
    job: ContractJob, state: ContractState, future: ContractState, kind: int, share: slice
) -> Labelled:
    """Penalized solves against the GPs and, if those have moved, against each bound."""
    rows, findings = state.training[kind][share], Findings()
    types, policy = np.full(len(rows), kind), policy_of(job, future.gps, future.bounds)
    if future.bounds is not None and state.phase.settled == 0:
        stale = np.flatnonzero(np.isinf(rows.ceilings) | state.phase.moved)
        rows = rows[np.arange(len(rows))]  # a copy
        bounded, findings = _with_bounds(job, future.bounds, kind, rows[stale])
        rows.put(stale, bounded)
    menus = policy.menus(types, rows.states)
    choices = Choices(menus.objective, menus.flow, menus.states)
    if state.choices:
        choices = better_of(policy, kind, choices, state.choices[kind][share])
    return Labelled(rows[menus.solved], choices[menus.solved], findings)


def _with_bounds(
    job: ContractJob, bounds: Bounds, kind: int, rows: Training
) -> tuple[Training, Findings]:
    solver, types = leaf_solver(job), np.full(len(rows), kind)
    above, planes = ceilings(solver, bounds.planes, types, rows.states)
    below, points = floors(solver, bounds.points, types, rows.states)
    found = [planes[np.isfinite(above) & (types == other)] for other in range(len(bounds.planes))]
    findings = Findings(tuple(found), points[np.isfinite(below)])
    if not job.model.convex:  # a mixture of contracts is then no contract
        below = np.minimum(above, job.model.program.value_range[0])
    above, below = np.minimum(above, rows.ceilings), np.maximum(below, rows.floors)
    return replace(rows, floors=below, ceilings=above), findings


def fit(
    job: ContractJob, state: ContractState, kind: int, batches: list[Labelled], retune: bool
) -> Fit:
    """Gather one type's labels, and factorize their covariance."""
    from tasks.gp.likelihood import fit_covariance

    training = Training.join([batch.training for batch in batches])
    choices = Choices.join([batch.choices for batch in batches])
    if len(training) < FEWEST_POINTS:
        raise TooManyFailures(job.inputs)
    covariance, kernel = state.gps[kind].covariance, job.settings.kernel
    labels = training.clip(choices.values)
    if retune or covariance.kernel != kernel:
        previous = covariance if covariance.kernel == kernel and job.iteration > 1 else None
        covariance = fit_covariance(training.states, labels, training.doubt, kernel, previous)
    design = partial(design_of, training.states, covariance, inducing=job.settings.inducing_points)
    if state.bounds is not None and state.phase.settled == 0:
        widths = training.ceilings - training.floors if job.model.convex else 0 * labels
        training = replace(training, doubt=doubts(widths, labels, design))
    factorized = design(training.doubt)
    factorized.leave_one_out(labels)  # what this needs is computed here, in parallel, and kept
    return Fit(training, choices, factorized)


def valuation(job: ContractJob, fits: Sequence[Fit], labels: Sequence[Floats]) -> Valuation:
    pairs, unit = list(zip(fits, labels, strict=True)), job.model.payoff_unit
    misses = [unit * f.design.leave_one_out(y) / (1 + unit * np.abs(y)) for f, y in pairs]
    return Valuation(
        training=tuple(f.training for f in fits),
        gps=tuple(f.design.fit(y) for f, y in pairs),
        choices=tuple(f.choices for f in fits),
        leave_one_out=float(np.sqrt(np.mean(np.concatenate(misses) ** 2))),
    )


def simulate(
    job: ContractJob,
    valued: Valuation,
    bounds: Bounds | None,
    paths: int,
    length: int,
    share: slice,
) -> Visits:
    types = (job.iteration * paths + np.arange(paths)) % len(valued.gps)
    return visit(
        [path_policy(job, valued.gps, bounds)] * length, types, job.random("simulate"), share
    )


def acquire(
    job: ContractJob, valued: Valuation, bounds: Bounds | None, kind: int, paths: list[Visits]
) -> Training:
    """The best states on the paths to add to one type's training inputs."""
    visits, settings, gp = Visits.join(paths), job.settings, valued.gps[kind]
    visits, unit = visits[visits.types == kind], job.model.payoff_unit
    if settings.acquisition == "residual":
        residuals = visits.values - policy_of(job, valued.gps, bounds).value(kind, visits.states)
        # Too high a value draws the policy to it, so it does more harm than too low a one.
        scores = np.maximum(-residuals, 0.3 * residuals) * _importance(job, visits)
    else:
        scores = unit**2 * gp.variance(visits.states)
        if settings.acquisition == "paper":
            scores = active_learning.reward_and_entropy(unit * gp.mean(visits.states), scores)
    known = valued.training[kind].states
    count = min(settings.new_points, settings.most_points(len(valued.gps)) - len(known))
    spacing = SPACING * float(np.ptp(known, axis=0).max())
    chosen = active_learning.best_spaced(visits.states, scores, known, count, spacing)
    return Training.unbounded(visits.states[chosen], job.iteration)


def grown(training: tuple[Training, ...], added: list[Training]) -> tuple[Training, ...]:
    return (
        tuple(rows + more for rows, more in zip(training, added, strict=True))
        if added
        else training
    )


def _importance(job: ContractJob, visits: Visits) -> Floats:
    """Discounting, with a floor: users read long simulations too."""
    return np.asarray(job.model.discount**visits.periods + 0.02)


def measure_errors(
    job: ContractJob, old: Policy, new: Policy, everywhere: Floats, visits: Visits
) -> dict[str, float]:
    """Eq. (33) at `everywhere`, shared out among the types, and on the paths."""
    d, unit = len(job.model.types), job.model.payoff_unit

    def values(policy: Policy, types: np.ndarray, states: Floats) -> Floats:
        result = np.empty(len(states))
        for kind in range(d):
            result[types == kind] = unit * policy.value(kind, states[types == kind])
        return result

    spread, path = (np.arange(len(everywhere)) % d, everywhere), (visits.types, visits.states)
    on_path = values(new, *path)
    global_l2, global_max = errors.change(values(new, *spread), values(old, *spread))
    sample = np.linspace(0, len(visits) - 1, min(len(visits), PATH_SAMPLES)).astype(int)
    path_l2, path_max = errors.change(on_path[sample], values(old, *path)[sample])
    excess, weights = on_path - unit * visits.values, job.model.discount**visits.periods
    walked = len(visits) > 0
    return {
        "global_l2": global_l2,
        "global_max": global_max,
        "path_l2": path_l2,
        "path_max": path_max,
        "path_slack": job.model.utility_unit * np.abs(visits.slack).max() if walked else np.nan,
        "residual": np.average(np.abs(excess), weights=weights) if walked else np.nan,
        "overshoot": np.average(np.maximum(excess, 0), weights=weights) if walked else np.nan,
    }


def fit_measures(valuations: Sequence[Valuation]) -> Measures:
    return {
        "leave_one_out": max(valued.leave_one_out for valued in valuations),
        "points": np.sum(
            [[len(rows) for rows in valued.training] for valued in valuations], axis=0
        ),
    }


def fit_policy(
    job: ContractJob, state: ContractState, future: ContractState, kind: int
) -> GaussianProcess:
    """One GP for all of a type's choices: each report's controls, then its next state."""
    from tasks.gp.likelihood import fit_covariance

    inputs = state.gps[kind].inputs
    menus = policy_of(job, future.gps, future.bounds).menus(np.full(len(inputs), kind), inputs)
    choices = np.concatenate([menus.controls, menus.states], axis=2).reshape(len(inputs), -1)
    inputs, choices = inputs[menus.solved], choices[menus.solved]
    doubt = np.zeros(len(inputs))
    return Design(inputs, fit_covariance(inputs, choices, doubt, job.settings.kernel), doubt).fit(
        choices
    )


def with_policies(
    _: ContractJob, state: ContractState, policy_gps: list[GaussianProcess]
) -> ContractState:
    return replace(state, policy_gps=tuple(policy_gps))
