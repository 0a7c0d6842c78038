"""What the two methods for contracts have in common."""

from abc import abstractmethod

from pipeline.engine.family import Family, State
from pipeline.store.records import Checkpoint
from tasks.contracts.form.economy import Economy
from tasks.contracts.iteration.state import ContractJob
from tasks.contracts.leaf.solver import compile_kernel
from tasks.contracts.results.values import Values
from tasks.contracts.settings import ContractSettings
from tasks.job import Job, Measures

SMALL_CHANGE = 3e-7  # of error (33), relative to the money at stake


class ContractFamily(Family[State]):
    model: Economy
    settings: ContractSettings
    failure_advice = (
        "Likely causes are a low leaf_steps, or a utility that is very steep at a limit of the "
        "outcomes. To try another solver, resume with --set backend=slsqp."
    )

    def __init__(self, economy: Economy, settings: ContractSettings) -> None:
        self.model, self.settings = economy, settings

    def compile(self) -> None:
        compile_kernel(self.model)

    @abstractmethod
    def values(self, stored: Checkpoint) -> Values:
        """What a solution reads."""

    @property
    def _reading(self) -> ContractJob:
        """Reading a solution must not need the back end that made it."""
        return Job(self.model, self.settings.model_copy(update={"backend": "numba"}), 0)

    def _changes_little(self, measures: Measures) -> bool:
        if self.settings.error_tolerance is None:
            return bool(measures["change"] <= SMALL_CHANGE)
        return all(
            measures[name] <= self.settings.error_tolerance for name in ("global_l2", "path_l2")
        )

    def _keeps_promises(self, measures: Measures) -> bool:
        """In the user's units, but never finer than the leaves can resolve."""
        return bool(
            measures["path_slack"]
            <= self.settings.slack_tolerance * max(1, self.model.utility_unit)
        )
