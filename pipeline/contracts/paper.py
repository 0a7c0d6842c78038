"""Algorithm 1 of Renner and Scheidegger (2022) as printed, for comparison. It has no bounds."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from dask.task_spec import TaskRef

from pipeline.contracts import accuracy, steps
from pipeline.contracts import state as states
from pipeline.contracts.family import SMALLEST_BATCH, ContractFamily, path_plan
from pipeline.contracts.solution import ContractSolution
from pipeline.contracts.state import Period
from pipeline.contracts.steps import ContractJob
from pipeline.family import Scatter, Verdict
from pipeline.graph import Graph
from pipeline.history import Measures
from pipeline.store.arrays import Variables
from pipeline.store.records import Run
from tasks.arrays import Floats, stream
from tasks.bellman.flows import evaluate
from tasks.bellman.problem import Program
from tasks.contracts.labels import Training
from tasks.contracts.measures import measure_errors
from tasks.contracts.simulation import Visits, visit
from tasks.gp.regression import Design, GaussianProcess, design_of
from tasks.tally import TooManyFailures

LEARN_EVERY = 5
CANDIDATES = 2000
PATH_LENGTH = 500
FEWEST_POINTS = 5
Fit = tuple[Training, Design]


class PaperMethod(ContractFamily[Period]):
    def start(self, graph: Graph) -> TaskRef:
        return graph.add("set-up", (), set_up)

    def iterate(self, graph: Graph, state: Period, iteration: int) -> TaskRef:
        held, learning = graph.data("value-functions", state), iteration % LEARN_EVERY == 0
        kinds, fits = range(len(state.gps)), []
        for kind in kinds:
            shares = graph.shares(len(state.training[kind]), SMALLEST_BATCH, len(kinds))
            batches = [
                graph.add("bellman", (kind, batch), bellman, held, kind, share)
                for batch, share in enumerate(shares)
            ]
            fits.append(graph.add("fit", (kind,), fit, held, kind, batches))
        valued = graph.add("evaluate", (), fitted, fits)
        count, length = path_plan(CANDIDATES if learning else steps.PATH_SAMPLES, PATH_LENGTH)
        paths = [
            graph.add("simulate", (task,), simulate, valued, count, length, share)
            for task, share in enumerate(graph.shares(count, 1))
        ]
        added = [graph.add("acquire", (k,), acquire, valued, k, paths) for k in kinds if learning]
        return graph.add("errors", (), conclude, held, valued, fits, paths, added)

    def finish(self, graph: Graph, state: Period) -> TaskRef:
        held, kinds = graph.data("solution", state), range(len(state.gps))
        fits = [graph.add("fit-policy", (k,), steps.fit_policy, held, held, k) for k in kinds]
        return graph.add("finish", (), with_policies, held, fits)

    def encode(self, state: Period) -> Variables:
        return states.encode_period(self.model, state)

    def decode(self, arrays: Mapping[str, np.ndarray]) -> Period:
        return states.decode_period(self.model, arrays, is_residual=False)

    def training_points(self, state: Period) -> Scatter:
        return states.training_scatter(self.model, state)

    def solution(self, run: Run, state: Period | None) -> ContractSolution:
        return ContractSolution(run, self.model, self.settings, (state,) if state else ())

    def judge(self, measures: Measures) -> Verdict | None:
        if self._has_diverged(measures):
            return Verdict(converged=False, reason="the paper's method diverged")
        if not accuracy.errors_are_small(self.settings, measures):
            return None
        if self._keeps_promises(measures):
            return Verdict(converged=True, reason="the errors are within tolerance")
        return Verdict(converged=False, reason="it settled on a contract that breaks its promises")

    def _has_diverged(self, measures: Measures) -> bool:
        """Whether the estimate is far outside what any stream of payoffs could be worth."""
        least, most = self.model.payoff_unit * self.model.program.value_range
        return not np.all(np.abs(measures["estimate"] - (least + most) / 2) <= 2 * (most - least))

    def warnings(self, measures: Measures) -> list[str]:
        notes = []
        if self._has_diverged(measures):
            notes.append("method=paper diverged: its estimate is more than any contract can pay.")
        if not self._keeps_promises(measures):
            notes.append(
                f"method=paper breaks promises on path, with slack up to "
                f"{measures['path_slack']:.3g}, so its estimate is not the payoff of a contract."
            )
        return notes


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
    menus = steps.policy_of(job, state).menus(np.full(len(rows), kind), rows.states)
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
    return visit([steps.policy_of(job, valued)] * length, types, job.random("simulate"), share)


def acquire(job: ContractJob, valued: Period, kind: int, paths: list[Visits]) -> Training:
    """One type's training inputs, and the best states on the paths."""
    visits, rows, d = Visits.join(paths), valued.training[kind], len(valued.gps)
    count = min(job.settings.added_points(d, d), job.settings.most_points(d, d) - len(rows))
    if job.settings.acquisition == "uniform":
        new = _uniform(job.model.program, max(count, 0), job.random("uniform", kind))
    else:
        policy, own = steps.policy_of(job, valued), visits[visits.types == kind]
        new = steps.best_visits(job, policy, valued.gps[kind], own, rows.states, count)
    return rows + Training.unlabelled(new, job.iteration)


def conclude(
    job: ContractJob,
    state: Period,
    valued: Period,
    fits: list[Fit],
    paths: list[Visits],
    added: list[Training],
) -> tuple[Period, Measures]:
    old, new = steps.policy_of(job, state), steps.policy_of(job, valued)
    box = _uniform(job.model.program, steps.PATH_SAMPLES, stream(job.settings.seed, "errors"))
    labels = [rows.labels for rows in valued.training]
    measures: Measures = {
        "estimate": job.model.payoffs(new.first_menus(np.arange(len(valued.gps))).value),
        **measure_errors(job.model, [old], [new], [box], Visits.join(paths)),
        "leave_one_out": steps.leave_one_out(
            job.model, [design for _, design in fits], labels, labels
        ),
        "points": np.array([len(rows) for rows in valued.training]),
    }
    return replace(valued, training=tuple(added) or valued.training), measures


def with_policies(_: ContractJob, state: Period, policy_gps: list[GaussianProcess]) -> Period:
    return replace(state, policy_gps=tuple(policy_gps))
