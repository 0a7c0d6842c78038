"""Algorithm 1 of Renner and Scheidegger (2022) as printed, for comparison. It has no bounds."""

import numpy as np
from dask.task_spec import TaskRef

from pipeline.contracts import steps
from pipeline.contracts.family import ContractFamily
from pipeline.contracts.state import ContractState
from pipeline.contracts.steps import ContractJob, Fit, Valuation
from pipeline.family import Verdict
from pipeline.graph import Graph
from pipeline.history import Measures
from tasks.arrays import Floats, stream
from tasks.bellman.economy import evaluate
from tasks.bellman.problem import Program
from tasks.contracts.labels import Training
from tasks.contracts.simulation import Visits
from tasks.gp.regression import Design

LEARN_EVERY = 5
CANDIDATES = 2000
PATH_LENGTH = 500


class PaperMethod(ContractFamily):
    def start(self, graph: Graph) -> TaskRef:
        return graph.add("set-up", (), set_up)

    def iterate(self, graph: Graph, state: ContractState, iteration: int) -> TaskRef:
        held, learning = graph.data("value-functions", state), iteration % LEARN_EVERY == 0
        _, fits = self._add_fits(graph, state, held, retune=iteration % LEARN_EVERY == 1)
        valued = graph.add("evaluate", (), label, fits)
        samples = CANDIDATES if learning else steps.PATH_SAMPLES
        paths = self._add_paths(graph, valued, None, samples, PATH_LENGTH)
        added = self._add_acquisition(graph, valued, None, paths) if learning else []
        return graph.add("errors", (), conclude, held, valued, paths, added)

    def judge(self, measures: Measures) -> Verdict | None:
        if self._has_diverged(measures):
            return Verdict(converged=False, reason="the paper's method diverged")
        if not self._errors_are_small(measures):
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


def set_up(job: ContractJob) -> ContractState:
    from tasks.gp.likelihood import fit_covariance

    program, training, gps = job.model.program, [], []
    for kind in range(len(job.model.types)):
        states = _uniform(program, job.settings.initial_points, job.random("inputs", kind))
        labels = _stationary_payoffs(program, states) @ program.transition[kind]
        training.append(Training.unbounded(states, 0))
        covariance = fit_covariance(states, labels, training[-1].doubt, job.settings.kernel)
        gps.append(Design(states, covariance, training[-1].doubt).fit(labels))
    return ContractState(tuple(training), tuple(gps), bounds=None)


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


def label(job: ContractJob, fits: list[Fit]) -> Valuation:
    return steps.valuation(job, fits, [fit.choices.values for fit in fits])


def conclude(
    job: ContractJob,
    state: ContractState,
    valued: Valuation,
    paths: list[Visits],
    added: list[Training],
) -> tuple[ContractState, Measures]:
    old, new = steps.policy_of(job, state.gps, None), steps.policy_of(job, valued.gps, None)
    box = _uniform(job.model.program, steps.PATH_SAMPLES, stream(job.settings.seed, "errors"))
    first = new.first_menus(np.arange(len(valued.gps)))
    measures: Measures = {
        "estimate": job.model.payoff_unit * first.value,
        **steps.measure_errors(job, old, new, box, Visits.join(paths)),
        **steps.fit_measures([valued]),
    }
    return ContractState(steps.grown(valued.training, added), valued.gps, bounds=None), measures
