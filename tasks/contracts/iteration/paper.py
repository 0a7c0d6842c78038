"""The tasks of Algorithm 1 of Renner and Scheidegger (2022), as printed."""

from dataclasses import replace

import numpy as np

from tasks.arrays import Floats, stream
from tasks.contracts.iteration import common
from tasks.contracts.iteration.common import ContractJob
from tasks.contracts.iteration.state import Period
from tasks.contracts.labels import Training
from tasks.contracts.leaf.problem import Program
from tasks.contracts.measures import measure_errors
from tasks.contracts.model.flows import evaluate
from tasks.contracts.simulation import Visits, visit
from tasks.gp.regression import Design, GaussianProcess, design_of
from tasks.job import Measures
from tasks.tally import TooManyFailures

LEARN_EVERY = 5
FEWEST_POINTS = 5
Fit = tuple[Training, Design]


def set_up(job: ContractJob) -> Period:
    from tasks.gp.likelihood import fit_covariance

    program, training, gps = job.model.program, [], []
    for kind in range(len(job.model.types)):
        states = _uniform(program, job.settings.first_points(1, 1), job.random("inputs", kind))
        labels = _stationary_payoffs(program, states) @ program.transition[kind]
        training.append(Training.unlabelled(states, 0))
        covariance = fit_covariance(states, labels, training[-1].doubt, job.settings.kernel)
        gps.append(Design(states, covariance, training[-1].doubt).fit(labels))
    return Period(tuple(training), tuple(gps))


def _uniform(program: Program, count: int, rng: np.random.Generator) -> Floats:
    low, high = program.utility_range
    return rng.uniform(low, high, size=(count, len(program.basis)))


def _stationary_payoffs(program: Program, promises: Floats) -> Floats:
    """Eq. (37): the payoff from delivering each type's promise by a constant outcome."""
    d, levels = len(program.transition), np.linspace(0, 1, 201)
    flows = np.array([evaluate(program.tape, np.full((d, program.controls), x)) for x in levels])
    payoffs = []
    for r in range(d):
        order = np.argsort(flows[:, r, r, 0])
        utility, payoff = flows[order, r, r, 0], flows[order, r, d, 0]
        payoffs.append(np.interp((1 - program.beta) * promises[:, r], utility, payoff))
    return np.array(payoffs).T / (1 - program.discount)


def bellman(job: ContractJob, state: Period, kind: int, share: slice) -> Training:
    """A batch of one type's inputs with their labels, without those whose solve failed."""
    rows = state.training[kind][share]
    menus = common.policy_of(job, state).menus(np.full(len(rows), kind), rows.states)
    return replace(rows, labels=menus.objective)[menus.solved]


def fit(job: ContractJob, state: Period, kind: int, batches: list[Training]) -> Fit:
    from tasks.gp.likelihood import fit_covariance

    rows, covariance, kernel = (
        Training.join(batches),
        state.gps[kind].covariance,
        job.settings.kernel,
    )
    if len(rows) < FEWEST_POINTS:
        raise TooManyFailures(job.inputs)
    if job.iteration % LEARN_EVERY == 1 or covariance.kernel != kernel:
        previous = covariance if covariance.kernel == kernel and job.iteration > 1 else None
        covariance = fit_covariance(rows.states, rows.labels, rows.doubt, kernel, previous)
    return rows, design_of(rows.states, covariance, rows.doubt, job.settings.inducing_points)


def fitted(_: ContractJob, fits: list[Fit]) -> Period:
    return Period(
        tuple(rows for rows, _ in fits), tuple(design.fit(rows.labels) for rows, design in fits)
    )


def simulate(job: ContractJob, valued: Period, paths: int, length: int, share: slice) -> Visits:
    types = (job.iteration * paths + np.arange(paths)) % len(valued.gps)
    return visit([common.policy_of(job, valued)] * length, types, job.random("simulate"), share)


def acquire(job: ContractJob, valued: Period, kind: int, paths: list[Visits]) -> Training:
    """One type's training inputs, and the best states on the paths."""
    visits, rows, d = Visits.join(paths), valued.training[kind], len(valued.gps)
    count = min(job.settings.added_points(d, d), job.settings.most_points(d, d) - len(rows))
    if job.settings.acquisition == "uniform":
        new = _uniform(job.model.program, max(count, 0), job.random("uniform", kind))
    else:
        policy, own = common.policy_of(job, valued), visits[visits.types == kind]
        new = common.best_visits(job, policy, valued.gps[kind], own, rows.states, count)
    return rows + Training.unlabelled(new, job.iteration)


def conclude(
    job: ContractJob,
    state: Period,
    valued: Period,
    fits: list[Fit],
    paths: list[Visits],
    added: list[Training],
) -> tuple[Period, Measures]:
    old, new = common.policy_of(job, state), common.policy_of(job, valued)
    box = _uniform(job.model.program, common.PATH_SAMPLES, stream(job.settings.seed, "errors"))
    labels = [rows.labels for rows in valued.training]
    measures: Measures = {
        "estimate": job.model.payoffs(new.first_menus(np.arange(len(valued.gps))).value),
        **measure_errors(job.model, [old], [new], [box], Visits.join(paths)),
        "leave_one_out": common.leave_one_out(
            job.model, [design for _, design in fits], labels, labels
        ),
        "points": np.array([len(rows) for rows in valued.training]),
    }
    return replace(valued, training=tuple(added) or valued.training), measures


def with_policies(_: ContractJob, state: Period, policy_gps: list[GaussianProcess]) -> Period:
    return replace(state, policy_gps=tuple(policy_gps))
