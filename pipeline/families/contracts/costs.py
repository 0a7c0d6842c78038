"""What hidden information costs the principal."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from model_specs import HeterogeneousAgents, InputError
from model_specs.catalog.loading import model_from_table
from pipeline.families.contracts.reading import ContractReading
from tasks.contracts.iteration import adverse_selection


class ContractCosts(ContractReading):
    def adverse_selection(
        self, shares: Mapping[str, float] | None = None, tolerance: float = 0.02
    ) -> xr.Dataset:
        """Bounds on the payoff if the agent is `known`, if `unknown`, and on the `cost` of that.

        It is for a model of `HeterogeneousAgents`.

        Parameters
        ----------
        shares
            Each agent's share of the population, by name. By default the model's.
        tolerance
            The bounds are refined here until they are this close, relative to the payoff, or until
            refining stops paying.

        Examples
        --------
        >>> agents = dyninc.solve("two-agents", max_iterations=3, progress=False)
        >>> table = agents.adverse_selection({"high-risk": 0.2, "low-risk": 0.8}, tolerance=0.5)
        >>> table.cost.dims
        ('bound', 'previous')
        """
        model = model_from_table(self._run.header.model)
        if not isinstance(model, HeterogeneousAgents):
            raise InputError("model: adverse selection needs a model of heterogeneous agents.")
        laws, _ = model.pools(model.checked_shares(shares)), self._bounds
        bounds = [period.bounds for period in self._periods if period.gps and period.bounds]
        pooled = adverse_selection.pooled_bounds(self._job, bounds, laws, tolerance)
        own = np.array([self.payoff.lower, self.payoff.upper])
        table = adverse_selection.compare(np.array(list(laws.values())), own, pooled)
        variables = {name: (("bound", "previous"), ends) for name, ends in table.items()}
        return xr.Dataset(variables, coords={"bound": ["lower", "upper"], "previous": list(laws)})
