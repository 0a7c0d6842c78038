"""The tasks that learn the GPs of the residual, and choose where they learn next."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tasks.contracts import residual
from tasks.contracts.bounds.domain import sample_states
from tasks.contracts.bounds.hull import hull_value
from tasks.contracts.iteration import accuracy, common, refining
from tasks.contracts.iteration.common import ContractJob, stages_of
from tasks.contracts.iteration.state import BoundedState, Period, Phase
from tasks.contracts.labels import Training
from tasks.contracts.model.economy import Economy
from tasks.contracts.policy import ResidualPolicy
from tasks.contracts.residual import Fit, Steps
from tasks.contracts.simulation import Visits, visit
from tasks.contracts.tables import Bounds, distinct, shared
from tasks.gp import active_learning
from tasks.gp.regression import GaussianProcess, design_of

Policies = list[ResidualPolicy]  # each period's value functions, as a continuation
Labelled = tuple[Training, Steps]

# A GP that extrapolates from few inputs can magnify a change in its labels by more than discounting
# shrinks it, and the iteration then never settles. With more noise, the GP only averages them.
CALMING = 10.0
FALLING = 0.8  # a change that is a larger share of the one before is not falling
HARMLESS_CHANGE = 2 * accuracy.SMALL_CHANGE


@dataclass(frozen=True)
class Valuation:
    """The new value functions."""

    periods: tuple[Period, ...]
    policies: Policies
    leave_one_out: float


def value_functions(economy: Economy) -> tuple[int, int]:
    """The number of types, and of the value functions that they need."""
    return len(economy.types), len(np.unique(economy.program.leaders)) * (economy.horizon or 1)


def unlearnt(job: ContractJob, bounds: Bounds) -> Period:
    """Training inputs spread over the domain, and no residual."""
    leaders, training = job.model.program.leaders, []
    count = job.settings.first_points(*value_functions(job.model))
    for kind in np.unique(leaders).tolist():
        candidates = sample_states(bounds.points, 5 * count, job.random("inputs", kind))
        states = active_learning.spread_out(candidates, count)
        # A hull of one point has no more states than that.
        training.append(Training.unlabelled(states[np.arange(count) % len(states)], 0))
    gps = [residual.no_residual(rows.states, job.settings.kernel) for rows in training]
    return Period(shared(training, leaders), shared(gps, leaders), bounds, is_residual=True)


def policies_of(job: ContractJob, periods: tuple[Period, ...]) -> Policies:
    solver = common.leaf_solver(job)
    return [ResidualPolicy(solver, p.bounds.points, p.gps) for p in periods if p.bounds is not None]


def lift(job: ContractJob, state: BoundedState) -> Policies:
    return policies_of(job, state.periods)


def choosing(job: ContractJob, policies: Policies) -> Policies:
    """What each period's menus are chosen against: the next one's value functions."""
    stages = stages_of(job)
    ending = (
        ResidualPolicy(stages.solvers[0], stages.ending.points, ())
        if stages.ending
        else policies[0]
    )
    return [
        stages.after(policies, t, ending).using(solver) for t, solver in enumerate(stages.solvers)
    ]


def bellman(
    job: ContractJob, state: BoundedState, policies: Policies, kind: int, batch: int, batches: int
) -> list[Labelled]:
    """Penalized solves at a batch of one type's training inputs, in each period."""
    results = []
    for period, bounds, policy in zip(
        state.periods, state.bounds, choosing(job, policies), strict=True
    ):
        size = len(period.training[kind])
        rows = period.training[kind][size * batch // batches : size * (batch + 1) // batches]
        hull = hull_value(bounds.points.states, bounds.points.values[:, kind], rows.states)
        menus = policy.menus(np.full(len(rows), kind), rows.states)
        ceiling = bounds.planes[kind].ceiling(rows.states)
        lifts = policy.residuals_after(menus)
        results.append(
            residual.labelled(policy.solver.program, kind, rows, menus, lifts, hull, ceiling)
        )
    return results


def fit(
    job: ContractJob, state: BoundedState, kind: int, batches: list[list[Labelled]]
) -> list[Fit]:
    """Gather one type's labels in each period, and factorize their covariance."""
    fits, settings = [], job.settings
    for period, parts in zip(state.periods, zip(*batches, strict=True), strict=True):
        training = Training.join([rows for rows, _ in parts])
        chosen = Steps.join([menus for _, menus in parts])
        covariance = period.gps[kind].covariance
        if state.phase.settled <= 1 or covariance.kernel != settings.kernel:
            training = replace(training, doubt=residual.doubts(training))
            covariance = residual.likeliest_covariance(training, settings.kernel)
        elif state.phase.is_cycling:
            covariance = replace(covariance, noise=CALMING * max(covariance.noise, 1.0))
        design = design_of(training.states, covariance, training.doubt, settings.inducing_points)
        fits.append(Fit(training, chosen, design))
    return fits


def evaluate(job: ContractJob, state: BoundedState, fits: list[list[Fit]]) -> Valuation:
    """From the last period to the first."""
    stages, leaders = stages_of(job), job.model.program.leaders
    periods: list[Period] = []
    later: list[GaussianProcess] | None = None if stages.ending is None else []
    misses, sweeps = [], stages.sweeps // 2 if job.settings.accelerate else 0
    for t in reversed(range(len(state.periods))):
        own = [by_period[t] for by_period in fits]
        designs, points = [one.design for one in own], stages.points_after(state.lower.points, t)
        labels = residual.evaluate_policy(stages.solvers[t].program, own, later, points, sweeps)
        later = list(map(residual.fitted, designs, labels))
        training = [replace(one.training, labels=y) for one, y in zip(own, labels, strict=True)]
        by_type = shared(training, leaders), shared(later, leaders)
        periods.insert(0, Period(*by_type, state.bounds[t], is_residual=True))

        planes = distinct(state.bounds[t].planes, leaders)
        sizes = [table.ceiling(rows.states) for table, rows in zip(planes, training, strict=True)]
        misses.append(common.leave_one_out(job.model.after(t), designs, labels, sizes))
    return Valuation(tuple(periods), policies_of(job, tuple(periods)), max(misses))


def simulate(job: ContractJob, valued: Valuation, paths: int, length: int, share: slice) -> Visits:
    groups, policies = np.unique(job.model.program.leaders), choosing(job, valued.policies)
    types = groups[(job.iteration * paths + np.arange(paths)) % len(groups)]
    return visit(
        policies if job.model.horizon else policies * length, types, job.random("simulate"), share
    )


def acquire(
    job: ContractJob, valued: Valuation, kind: int, paths: list[Visits], is_last: bool
) -> list[Training]:
    """One type's next training inputs in each period.

    While the bounds move, so do the paths, and new inputs take the place of the oldest. Once they
    are narrow, as many are added as there is room for.
    """
    settings, functions, results = job.settings, value_functions(job.model), []
    room, count = settings.first_points(*functions), settings.added_points(*functions)
    visits = Visits.join(paths)
    visits = visits[job.model.program.leaders[visits.types] == kind]
    if is_last and settings.new_points != 0:
        room = count = settings.most_points(*functions)
    for t, (period, policy) in enumerate(zip(valued.periods, valued.policies, strict=True)):
        rows = period.training[kind]
        if settings.acquisition == "uniform":
            states = sample_states(policy.points, count, job.random("uniform", t, kind))
        else:
            own = visits[visits.periods == t] if job.model.horizon else visits
            states = common.best_visits(job, policy, period.gps[kind], own, rows.states, count)
        # The first to go are those that have become points, where no residual is left to learn.
        is_kept = np.ones(len(rows), dtype=bool)
        is_kept[refining.guided_rows(rows.labels)] = not settings.guided
        oldest_first = rows[np.lexsort((rows.added, is_kept))]
        results.append((oldest_first + Training.unlabelled(states, job.iteration))[-room:])
    return results


def settling(phase: Phase, change: float) -> Phase:
    """After an iteration in which the bounds stood still."""
    is_comparable = phase.settled > 1 and not phase.is_cycling  # the covariance was kept
    return replace(
        phase,
        settled=phase.settled + 1,
        change=change if is_comparable else np.inf,
        is_cycling=is_comparable and change > max(FALLING * phase.change, HARMLESS_CHANGE),
    )


def path_length(economy: Economy) -> int:
    return economy.horizon or math.ceil(4 / (1 - max(economy.discount, economy.beta)))
