"""The tasks that learn the GPs of the residual, and choose where they learn next."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pipeline.contracts import refining, steps
from pipeline.contracts.state import BoundedState, Period
from pipeline.contracts.steps import ContractJob, stages_of
from tasks import active_learning
from tasks.bellman.economy import Economy
from tasks.bounds.domain import sample_states
from tasks.bounds.hull import hull_value
from tasks.bounds.tables import Bounds, distinct, shared
from tasks.contracts import residual
from tasks.contracts.labels import Training
from tasks.contracts.policy import ResidualPolicy
from tasks.contracts.residual import Fit, Steps
from tasks.contracts.simulation import Visits, visit
from tasks.gp.regression import GaussianProcess, design_of
from tasks.tally import TooManyFailures

Policies = list[ResidualPolicy]  # each period's value functions, as a continuation
Labelled = tuple[Training, Steps]  # without the inputs whose solve failed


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
    count, leaders = (
        job.settings.first_points(*value_functions(job.model)),
        job.model.program.leaders,
    )
    training = []
    for kind in np.unique(leaders).tolist():
        candidates = sample_states(bounds.points, 5 * count, job.random("inputs", kind))
        training.append(
            Training.unlabelled(
                np.resize(
                    active_learning.spread_out(candidates, count), (count, candidates.shape[1])
                ),
                0,
            )
        )
    gps = [residual.no_residual(rows.states, job.settings.kernel) for rows in training]
    return Period(shared(training, leaders), shared(gps, leaders), bounds, is_residual=True)


def policies_of(job: ContractJob, periods: tuple[Period, ...]) -> Policies:
    solver = steps.leaf_solver(job)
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
        chosen = residual.steps_of(
            policy.solver.program, kind, menus, policy.residuals_after(menus), hull
        )
        rows = replace(
            rows,
            # Without convexity a mixture of contracts is no contract, and may be worth less.
            floors=np.full(len(rows), 0.0 if job.model.convex else -np.inf),
            ceilings=np.maximum(bounds.planes[kind].ceiling(rows.states) - hull, 0),
        )
        rows = replace(rows, labels=rows.clip(menus.objective - hull))
        is_known = menus.solved & np.isfinite(hull)
        results.append((rows[is_known], chosen[is_known]))
    return results


def fit(
    job: ContractJob, state: BoundedState, kind: int, batches: list[list[Labelled]]
) -> list[Fit]:
    """Gather one type's labels in each period, and factorize their covariance."""
    fits, settings = [], job.settings
    for period, parts in zip(state.periods, zip(*batches, strict=True), strict=True):
        training, chosen = (
            Training.join([part[0] for part in parts]),
            Steps.join([part[1] for part in parts]),
        )
        if len(training) < steps.FEWEST_POINTS:
            raise TooManyFailures(job.inputs)
        covariance = period.gps[kind].covariance
        if state.phase.settled <= 1 or covariance.kernel != settings.kernel:
            training = replace(training, doubt=residual.doubts(training))
            covariance = residual.likeliest_covariance(training, settings.kernel)
        fits.append(
            Fit(
                training,
                chosen,
                design_of(training.states, covariance, training.doubt, settings.inducing_points),
            )
        )
    return fits


def evaluate(job: ContractJob, state: BoundedState, fits: list[list[Fit]]) -> Valuation:
    """From the last period to the first."""
    stages, leaders = stages_of(job), job.model.program.leaders
    periods: list[Period] = []
    later: list[GaussianProcess] | None = None if stages.ending is None else []
    misses = []
    for t in reversed(range(len(state.periods))):
        own, points = (
            [by_period[t] for by_period in fits],
            stages.points_after(state.lower.points, t),
        )
        sweeps = stages.sweeps // 2 if job.settings.accelerate else 0
        labels = residual.evaluate_policy(stages.solvers[t].program, own, later, points, sweeps)
        later = [
            residual.fitted(one.design, values) for one, values in zip(own, labels, strict=True)
        ]
        training = [
            replace(one.training, labels=values) for one, values in zip(own, labels, strict=True)
        ]
        periods.insert(
            0,
            replace(
                state.periods[t], training=shared(training, leaders), gps=shared(later, leaders)
            ),
        )
        values = [
            table.ceiling(rows.states)
            for table, rows in zip(distinct(state.bounds[t].planes, leaders), training, strict=True)
        ]
        misses.append(
            steps.leave_one_out(job.model.after(t), [one.design for one in own], labels, values)
        )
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
    visits, room = Visits.join(paths), settings.first_points(*functions)
    visits, count = (
        visits[job.model.program.leaders[visits.types] == kind],
        settings.added_points(*functions),
    )
    if is_last and settings.new_points != 0:
        room = count = settings.most_points(*functions)
    for t, (period, policy) in enumerate(zip(valued.periods, valued.policies, strict=True)):
        rows = period.training[kind]
        if settings.acquisition == "uniform":
            states = sample_states(policy.points, count, job.random("uniform", t, kind))
        else:
            own = visits[visits.periods == t] if job.model.horizon else visits
            states = steps.best_visits(job, policy, period.gps[kind], own, rows.states, count)
        # The first to go are those that have become points, where no residual is left to learn.
        is_point = (
            np.isin(np.arange(len(rows)), refining.guided_rows(rows.labels)) & settings.guided
        )
        rows = rows[np.lexsort((rows.added, ~is_point))] + Training.unlabelled(
            states, job.iteration
        )
        results.append(rows[-room:])
    return results


def path_length(economy: Economy) -> int:
    return economy.horizon or math.ceil(4 / (1 - max(economy.discount, economy.beta)))
