"""What the tasks of both methods for contracts share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.bounds.domain import sample_states
from tasks.contracts.bounds.stages import Stages
from tasks.contracts.format_1 import GuardedPolicy
from tasks.contracts.iteration.state import Period
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.model.economy import Economy
from tasks.contracts.policy import BoxPolicy, Policy, ResidualPolicy
from tasks.contracts.settings import ContractSettings
from tasks.contracts.simulation import Visits
from tasks.gp import active_learning
from tasks.gp.regression import Design, GaussianProcess
from tasks.job import Job

ContractJob = Job[Economy, ContractSettings]

PATH_SAMPLES = 1000  # states for the errors on path, and as many for the global ones
SPACING = 1e-3  # between training inputs, as a share of the range of the paths
SPREAD_POINTS = 60  # away from the paths, for a policy GP


def leaf_solver(job: ContractJob) -> LeafSolver:
    settings = job.settings
    return LeafSolver(
        job.model.program, settings.backend, settings.leaf_steps, settings.fallback, job.tally
    )


def stages_of(job: ContractJob) -> Stages:
    """A run can do without the rare leaf that fails. Without convexity, failures are not rare."""
    return Stages.of(job.model, replace(leaf_solver(job), is_needed=not job.model.convex))


def policy_of(job: ContractJob, future: Period) -> Policy:
    """With these value functions as the continuation."""
    solver = leaf_solver(job)
    if future.bounds is None:
        penalty = job.settings.penalty * job.model.utility_unit**2 / job.model.payoff_unit
        return BoxPolicy(solver, future.gps, penalty)
    if future.is_residual:
        return ResidualPolicy(solver, future.bounds.points, future.gps)
    return GuardedPolicy(solver, future.bounds, future.gps)


def best_visits(
    job: ContractJob, policy: Policy, gp: GaussianProcess, visits: Visits, known: Floats, count: int
) -> Floats:
    """Active learning: the states on one type's paths that its GP would learn most from."""
    if not len(visits):
        return visits.states
    economy, acquisition = job.model, job.settings.acquisition
    importance = economy.discount**visits.periods + 0.02  # users read long simulations too
    if acquisition == "variance":
        scores = gp.variance(visits.states) * importance
        # Every later state is a mixture of points. A first one may lie outside their hull.
        first = np.flatnonzero(visits.periods == 0)
        scores[first[np.isinf(policy.value(int(visits.types[0]), visits.states[first]))]] = np.nan
    else:
        values = policy.value(int(visits.types[0]), visits.states)
        if acquisition == "paper":
            variance = economy.payoff_unit**2 * gp.variance(visits.states)
            scores = active_learning.reward_and_entropy(economy.payoff_unit * values, variance)
        else:  # too high a value draws the policy to it, so it does more harm than too low a one
            scores = np.maximum(values - visits.values, 0.3 * (visits.values - values)) * importance
    spacing = SPACING * float(np.ptp(visits.states, axis=0).max())
    return visits.states[
        active_learning.best_spaced(visits.states, scores, known, count, max(spacing, 1e-9))
    ]


def leave_one_out(
    economy: Economy, designs: Sequence[Design], labels: Sequence[Floats], values: Sequence[Floats]
) -> float:
    """The root mean square of the GPs' errors, relative to 1 + |value|."""
    misses = [
        economy.payoff_unit * design.leave_one_out(own) / (1 + np.abs(economy.payoffs(value)))
        for design, own, value in zip(designs, labels, values, strict=True)
    ]
    return float(np.sqrt(np.mean(np.concatenate(misses) ** 2)))


def fit_policy(job: ContractJob, period: Period, future: Period, kind: int) -> GaussianProcess:
    """One GP for all of a type's choices: each report's controls, then its next state."""
    from tasks.gp.likelihood import fit_covariance

    inputs = period.gps[kind].inputs
    if period.is_residual and period.bounds is not None:  # those are all on path
        spread = sample_states(period.bounds.points, 5 * SPREAD_POINTS, job.random("policy"))
        inputs = np.vstack([inputs, active_learning.spread_out(spread, SPREAD_POINTS)])
    menus = policy_of(job, future).menus(np.full(len(inputs), kind), inputs)
    choices = np.concatenate([menus.controls, menus.states], axis=2).reshape(len(inputs), -1)
    inputs, choices = inputs[menus.solved], choices[menus.solved]
    doubt = np.zeros(len(inputs))
    return Design(inputs, fit_covariance(inputs, choices, doubt, job.settings.kernel), doubt).fit(
        choices
    )
