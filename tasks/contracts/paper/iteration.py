"""The tasks of an iteration."""

from dataclasses import replace

import numpy as np

from tasks.arrays import Floats, stream
from tasks.contracts.form.economy import Economy
from tasks.contracts.iteration.state import ContractJob
from tasks.contracts.model.flows import evaluate
from tasks.contracts.paper.gps import Fits, Training
from tasks.contracts.paper.measures import Visits, leave_one_out, measure_errors
from tasks.contracts.paper.policy import BoxPolicy
from tasks.contracts.paths.panels import cohorts
from tasks.contracts.results.approximation import fit_menus
from tasks.gp import active_learning
from tasks.gp.regression import Design, GaussianProcess, design_of
from tasks.job import Measures
from tasks.tally import TooManyFailures

LEARN_EVERY = 5
FEWEST_POINTS = 5
PATH_SAMPLES = 1000  # states for the errors on path, and as many for the global ones
SPACING = 1e-3  # between training inputs, as a share of the range of the paths
RARE = 0.75  # the power of their chances by which types are drawn, so that rare ones are seen
Fit = tuple[Training, Design]


def set_up(job: ContractJob) -> Fits:
    from tasks.gp.likelihood import fit_covariance

    economy, training, gps = job.model, [], []
    for kind in range(len(economy.types)):
        states = uniform(economy, job.settings.initial_points or 100, job.random("inputs", kind))
        labels = _stationary_payoffs(economy, states) @ economy.chain(0)[kind]
        training.append(Training.unlabelled(states, 0))
        covariance = fit_covariance(states, labels, training[-1].doubt, job.settings.kernel)
        gps.append(Design(states, covariance, training[-1].doubt).fit(labels))
    return Fits(tuple(training), tuple(gps))


def uniform(economy: Economy, count: int, rng: np.random.Generator) -> Floats:
    low, high = economy.program.utility_range
    return rng.uniform(low, high, size=(count, economy.width))


def _stationary_payoffs(economy: Economy, promises: Floats) -> Floats:
    """Eq. (37): the payoff from delivering each type's promise by a constant outcome."""
    program, payoffs = economy.program, []
    flows = np.array(
        [evaluate(program.tape, 0 * program.centre + x) for x in np.linspace(0, 1, 201)]
    )
    for kind in range(len(economy.types)):
        utility, payoff = flows[np.argsort(flows[:, kind, 0, 0]), kind][:, [0, -1], 0].T
        payoffs.append(np.interp((1 - program.beta) * promises[:, kind], utility, payoff))
    return np.array(payoffs).T / (1 - program.discount)


def bellman(job: ContractJob, state: Fits, kind: int, share: slice) -> Training:
    """A batch of one type's inputs with their labels, without those whose solve failed."""
    rows = state.training[kind][share]
    menus = BoxPolicy.of(job, state).at_promises(0, np.full(len(rows), kind), rows.states)
    return replace(rows, labels=menus.objective)[menus.solved]


def fit(job: ContractJob, state: Fits, kind: int, batches: list[Training]) -> Fit:
    from tasks.gp.likelihood import fit_covariance

    rows, kernel = Training.join(batches), job.settings.kernel
    covariance = state.gps[kind].covariance
    if len(rows) < FEWEST_POINTS:
        raise TooManyFailures(job.inputs)
    if job.iteration % LEARN_EVERY == 1 or covariance.kernel != kernel:
        previous = covariance if covariance.kernel == kernel and job.iteration > 1 else None
        covariance = fit_covariance(rows.states, rows.labels, rows.doubt, kernel, previous)
    return rows, design_of(rows.states, covariance, rows.doubt, job.settings.inducing_points)


def fitted(_: ContractJob, fits: list[Fit]) -> Fits:
    return Fits(
        tuple(rows for rows, _ in fits), tuple(design.fit(rows.labels) for rows, design in fits)
    )


def simulate(job: ContractJob, valued: Fits, paths: int, length: int, share: slice) -> Visits:
    """They come path by path, so joining the shares gives the same however the paths were split."""
    economy, policy = job.model, BoxPolicy.of(job, valued)
    types = ((job.iteration * paths + np.arange(paths)) % len(valued.gps))[share]
    luck = job.random("simulate").random((length, paths))[:, None, share].repeat(3, axis=1)
    first = policy.at_promises(0, types, economy.promises_of(0, policy.first_menus(types).utility))
    walk = cohorts(
        economy,
        first,
        np.arange(len(types)),
        types,
        luck,
        lambda _, at: policy.at_states(at.nodes, at.states, at.prices),
        RARE,
    )
    visits, is_going = [], [np.ones(len(types), dtype=bool)]
    for cohort in walk:
        menus, ages = cohort.menus.select(cohort.rows), np.full(len(types), cohort.step)
        states = economy.promises_of(0, menus.utility) - menus.slack
        visits.append(Visits(cohort.previous, states, ages, menus.objective, menus.slack))
        is_going.append(is_going[-1] & menus.solved)
    order = np.arange(length * len(types)).reshape(length, -1).T.ravel()
    return Visits.join(visits)[order[np.concatenate(is_going[1:])[order]]]


def acquire(job: ContractJob, valued: Fits, kind: int, paths: list[Visits]) -> Training:
    """One type's training inputs, and the best states on the paths."""
    visits, rows, settings = Visits.join(paths), valued.training[kind], job.settings
    count = min(settings.new_points or 0, settings.most_points(len(valued.gps)) - len(rows))
    if settings.acquisition == "uniform":
        new = uniform(job.model, max(count, 0), job.random("uniform", kind))
    else:
        new = _best_visits(job, valued.gps[kind], visits[visits.types == kind], rows.states, count)
    return rows + Training.unlabelled(new, job.iteration)


def _best_visits(
    job: ContractJob, gp: GaussianProcess, visits: Visits, known: Floats, count: int
) -> Floats:
    """Active learning: the states on one type's paths that its GP would learn most from."""
    if not len(visits):
        return visits.states
    economy, acquisition, values = job.model, job.settings.acquisition, gp.mean(visits.states)
    importance = economy.discount**visits.periods + 0.02  # users read long simulations too
    if acquisition == "variance":
        scores = gp.variance(visits.states) * importance
    elif acquisition == "paper":
        variance = economy.payoff_unit**2 * gp.variance(visits.states)
        scores = active_learning.reward_and_entropy(economy.payoff_unit * values, variance)
    else:  # too high a value draws the policy to it, so it does more harm than too low a one
        scores = np.maximum(values - visits.values, 0.3 * (visits.values - values)) * importance
    spacing = max(SPACING * float(np.ptp(visits.states, axis=0).max()), 1e-9)
    return visits.states[active_learning.best_spaced(visits.states, scores, known, count, spacing)]


def conclude(
    job: ContractJob,
    state: Fits,
    valued: Fits,
    fits: list[Fit],
    paths: list[Visits],
    added: list[Training],
) -> tuple[Fits, Measures]:
    economy, labels = job.model, [rows.labels for rows in valued.training]
    box = uniform(economy, PATH_SAMPLES, stream(job.settings.seed, "errors"))
    first = BoxPolicy.of(job, valued).first_menus(np.arange(len(valued.gps)))
    measures: Measures = {
        "estimate": economy.payoffs(first.value),
        **measure_errors(economy, state, valued, box, Visits.join(paths)),
        "leave_one_out": leave_one_out(economy, [design for _, design in fits], labels),
        "points": np.array([len(rows) for rows in valued.training]),
    }
    return replace(valued, training=tuple(added) or valued.training), measures


def fit_policy(job: ContractJob, state: Fits, kind: int) -> GaussianProcess:
    inputs = state.gps[kind].inputs
    menus = BoxPolicy.of(job, state).at_promises(0, np.full(len(inputs), kind), inputs)
    own = menus.select(menus.solved)
    return fit_menus(inputs[menus.solved], own.controls, own.states, job.settings.kernel)


def with_policies(_: ContractJob, state: Fits, policy_gps: list[GaussianProcess]) -> Fits:
    return replace(state, policy_gps=tuple(policy_gps))
