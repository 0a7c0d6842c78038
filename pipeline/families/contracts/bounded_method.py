"""The default method: two bounds, and a local GP of the slopes. See docs/method.md."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from model_specs.contracts.statement import Contract
from pipeline.engine.family import Scatter, Verdict
from pipeline.engine.graph import Graph
from pipeline.families.contracts import checkpoint, notes, old_checkpoints
from pipeline.families.contracts.family import ContractFamily
from pipeline.families.contracts.scatter import solved_points
from pipeline.output.numbers import percent
from pipeline.store.arrays import Variables
from pipeline.store.records import Checkpoint
from tasks.contracts import old_stores
from tasks.contracts.form.economy import Economy
from tasks.contracts.iteration import accuracy, adverse_selection, changes, first, outcomes, plan
from tasks.contracts.iteration import measures as measuring
from tasks.contracts.iteration.state import State
from tasks.contracts.learning.placing import compile_ranking
from tasks.contracts.results.values import Values
from tasks.contracts.settings import ContractSettings
from tasks.job import Job, Measures

# Iterations with narrow bounds, after which a run gives up the default outcome_tolerance.
PATIENCE = 4
STALL = 20  # iterations without progress, after which it stops


class BoundedMethod(ContractFamily[State]):
    def __init__(self, contract: Contract, economy: Economy, settings: ContractSettings) -> None:
        super().__init__(economy, settings)
        self._contract = contract

    def compile(self) -> None:
        super().compile()
        compile_ranking()

    def introduction(self) -> list[str]:
        economy, settings, stake = self.model, self.settings, accuracy.money_at_stake(self.model)
        share, promises = accuracy.width_share(economy, settings), economy.width
        aims = [f"{settings.gap_tolerance:.3g} of the payoff"] if settings.gap_tolerance else []
        if np.isfinite(share):
            aims.append(f"{share * stake:.3g} ({percent(share)} of the money at stake)")
        functions = f"{economy.node_count:,} value function{'s' * (economy.node_count > 1)}"
        size = f"{functions} of {f'up to {promises} promises' if promises > 1 else '1 promise'}"
        return [f"Solving for {size}, to bounds within {' and '.join(aims)}."]

    def start(self, graph: Graph) -> TaskRef:
        return graph.add("first-bounds", (), first.first_state)

    def iterate(self, graph: Graph, state: State, iteration: int) -> TaskRef:
        job, ends = Job(self.model, self.settings, iteration), (state.lower, state.upper)
        aim = measuring.aim_of(job, state)
        if is_learning := self._learns_after(state.progress.narrow_for):
            refined, learnt = plan.add_learning(graph, job, state, aim)
            changed = graph.add("errors", (), changes.of_gp, learnt)
        else:
            is_reading = iteration == 1 and accuracy.is_slow_to_set_up(self.model)
            add = plan.add_reading if is_reading else plan.add_refinement
            refined, old = add(graph, job, state, aim)
            changed = graph.add("errors", (), changes.of_hull, old, refined)
        may_end = is_learning or self.model.horizon is not None

        def checks(certified: bool) -> list[TaskRef]:
            inputs = measuring.check, ends, refined, certified, may_end
            return [
                graph.add("simulate", (int(certified), share[0]), *inputs, share)
                for share in outcomes.shares(aim.size * may_end)
            ]

        inputs = ends, state.progress, refined, checks(False), checks(True), changed
        return graph.add("conclude", (), measuring.conclude, *inputs)

    def _learns_after(self, narrow_for: float) -> bool:
        """Without a horizon, once the bounds are narrow, the GP and the bounds take turns."""
        return self.model.horizon is None and narrow_for % 2 == 1

    def judge(self, measures: Measures) -> Verdict | None:
        if np.less(measures.get("upper", 0), measures.get("lower", 0)).any():
            return Verdict(converged=False, reason="a fault in the solver made its bounds cross")
        if measures["unacceptable"]:
            return Verdict(converged=False, reason=self._refusal(measures), is_infeasible=True)
        verdict = self._convergence(measures)
        if verdict is None and measures.get("stalled_for", 0) >= STALL:
            what = "the errors have" if measures["narrow_for"] else "the bounds have"
            return Verdict(converged=False, reason=f"{what} stopped improving. Raise the tolerance")
        return verdict

    def _convergence(self, measures: Measures) -> Verdict | None:
        settings = self.settings
        if "narrow_for" not in measures or not self._is_narrow(measures):
            return None
        if self._learns_after(float(measures["narrow_for"])) or not self._keeps_promises(measures):
            return None
        if settings.error_tolerance is not None and not self._changes_little(measures):
            return None
        if measures["outcome_error"] <= self._outcome_tolerance(measures):
            if measures["is_cheap_to_refine"] and settings.is_by_default:
                return None
            return Verdict(
                converged=True, reason="the bounds and the outcomes are within tolerance"
            )
        if settings.outcome_tolerance is None and measures["narrow_for"] > PATIENCE:
            return Verdict(
                converged=True, reason="the payoff is within tolerance, but see the warning"
            )
        return None

    def _is_narrow(self, measures: Measures) -> bool:
        """The tolerance may be another since these measures were taken."""
        if not measures["bounds_excess"] <= 1:
            return False
        lower, upper = np.asarray(measures["lower"]), np.asarray(measures["upper"])
        allowed = accuracy.allowed_widths(self.model, self.settings, lower, upper)
        return bool((accuracy.widths(lower, upper) <= allowed * (1 + 1e-9)).all())

    def _outcome_tolerance(self, measures: Measures) -> float:
        ends = (np.asarray(measures.get(end, measures["estimate"])) for end in ("lower", "upper"))
        allowed = accuracy.allowed_widths(self.model, self.settings, *ends)
        return accuracy.outcome_tolerance(self.model, self.settings, allowed)

    def _refusal(self, measures: Measures) -> str:
        economy, reason = self.model, "no contract can give the reservation utility"
        if "most_utility" not in measures:
            return reason
        most = np.asarray(measures["most_utility"])
        least, owed = economy.utilities(
            np.array([economy.program.utility_range[0], economy.reservation])
        )
        if not least <= most.max() < owed:
            return (
                "no contract meets all the constraints. Lower outside_option, principal_option, "
                "least_promise or reservation_utility, or widen the limits of the outcomes"
            )
        where = economy.start_named(most.argmax())
        return f"{reason}. The most is {most.max():.6g} {where}: lower reservation_utility"

    def warnings(self, measures: Measures) -> list[str]:
        found: list[str] = []
        if not measures.get("narrow_for", 0) > 0:
            return found  # that it has not converged says more
        error, tolerance = float(measures["outcome_error"]), self._outcome_tolerance(measures)
        if error > tolerance:
            found.append(
                f"The outcomes are off by about {percent(error)}, so do not trust the wedges. To "
                f"go on until they are within {percent(tolerance)}, resume with "
                f"outcome_tolerance={tolerance:g}."
            )
        return found

    def findings(self, measures: Measures) -> dict[str, Any]:
        found: dict[str, Any] = {"notes": [], "money_at_stake": accuracy.money_at_stake(self.model)}
        found |= adverse_selection.findings(self.model, measures)
        more = notes.findings(self.model, self.settings, measures)
        found |= more | {"notes": found["notes"] + more["notes"]}
        if not np.isfinite(error := float(measures.get("outcome_error", np.nan))):
            return found
        is_certified, loss = bool(measures["prefers_certified"]), float(measures["learnt_loss"])
        found["accuracy"] = {
            "outcome_error": error,
            "outcome_tolerance": self._outcome_tolerance(measures),
            "policy": "certified" if is_certified else "learnt",
        }
        found["notes"].insert(0, f"The outcomes on path are off by about {percent(error)}.")
        if linear := [*compress(self.model.outcome_names, self.model.is_linear.sum(axis=0))]:
            found["notes"][0] += (
                f" That leaves out {' and '.join(linear)}: utility and payoff are linear there, so "
                "other values may be as good."
            )
        if is_certified and loss > measures["bounds_width"]:
            found["notes"].append(
                f"The GP's policy was measured to earn {loss:.2g} less than the lower bound, so "
                "policy and simulate follow the certified contract."
            )
        return found

    def encode(self, state: State) -> Variables:
        return checkpoint.encode(self.model, state)

    def decode(self, arrays: Mapping[str, np.ndarray]) -> State:
        return checkpoint.decode(arrays)

    def restore(self, stored: Checkpoint) -> State:
        """Of an old format, the points and the bounds on the payoff carry over."""
        if not old_checkpoints.is_old(stored):
            return self.decode(stored.arrays)
        old = old_checkpoints.values_of(self._contract, self.settings, stored)
        if not old.economy.convex:  # its units were others
            return first.first_state(self._reading)
        tables = first.first_tables(self.model, old_stores.projected(old, self.model))
        state, (lower, upper) = first.state_of(self.model, tables), stored.arrays["bounds"][:2]
        return replace(state, lower=lower, upper=upper)

    def values(self, stored: Checkpoint) -> Values:
        if old_checkpoints.is_old(stored):
            return old_checkpoints.values_of(self._contract, self._reading.settings, stored)
        prefers_certified = bool(stored.history["prefers_certified"][-1])
        return Values(self._reading, self.decode(stored.arrays).tables, prefers_certified)

    def training_points(self, state: State) -> Scatter:
        period = (self.model.horizon or 0) // 2
        return solved_points(self.model, state.tables[period].points, period)
