"""A solved contract."""

from pipeline.families.base_solution import Figures
from pipeline.families.contracts.costs import ContractCosts
from pipeline.families.contracts.states import ContractStates


class ContractSolution(ContractStates, ContractCosts):
    """A solved contract model, from `solve`, `resume` or `load`.

    The state of a contract is the agent's previous type and a promise vector. Its i-th entry is
    the lifetime utility promised to an agent whose previous type was the i-th. An entry that is NaN
    is left free. `payoff` has the principal's best payoff after each type, with bounds.

    Examples
    --------
    The examples of the methods go on from this one.

    >>> import dyninc
    >>> solution = dyninc.solve("fernandes-phelan", gap_tolerance=0.01, progress=False)
    >>> solution.payoff.estimate.values.round(1).tolist()
    [1.2, 1.4]
    >>> promise = solution.start("H")
    """

    def _own_figures(self) -> Figures:
        from pipeline.families.contracts.figures import contract_figures

        return contract_figures(self)
