"""What the two methods for contracts have in common."""

from pipeline.engine.family import Family, State
from tasks.contracts.leaf.solver import compile_kernel
from tasks.contracts.model.economy import Economy
from tasks.contracts.settings import ContractSettings
from tasks.job import Measures

SMALLEST_BATCH = 24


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
        compile_kernel(self.model.program)

    def _keeps_promises(self, measures: Measures) -> bool:
        """In the user's units, but never finer than the leaves can resolve."""
        return bool(
            measures["path_slack"]
            <= self.settings.slack_tolerance * max(1, self.model.utility_unit)
        )


def path_plan(samples: int, length: int) -> tuple[int, int]:
    """How many paths, and how long, for about that many states. Two workers get as many each."""
    paths = 2 * max(1, round(samples / length / 2))
    return paths, -(-samples // paths)
