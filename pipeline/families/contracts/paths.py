"""A contract along histories of types."""

import numpy as np
import xarray as xr

from pipeline.families.base_solution import check_simulation
from pipeline.families.contracts.reading import ContractReading, solved
from tasks.arrays import stream
from tasks.contracts.simulation import periods


class ContractPaths(ContractReading):
    def simulate(
        self,
        steps: int = 1000,
        start: str | int | None = None,
        seed: int = 0,
        paths: int | None = None,
        *,
        certified: bool | None = None,
    ) -> xr.Dataset:
        """The best contract along a random history of types, over a dimension `step`.

        It has the `previous` type, the `report`, each outcome, the principal's `payoff` in the
        period and her `value`, and the `promise` and its `slack`.

        Parameters
        ----------
        steps
            The number of periods. A finite horizon may end the contract sooner.
        start
            The type before the first period, by name or position. By default the first.
        seed
            The same seed gives the same history.
        paths
            A number of independent contracts, along a dimension `path`. By default one, without it.
        certified
            True for the contract that is sure to earn the lower bound, False for that of the fitted
            value function. By default the latter, unless the run warned that it is poor.

        Examples
        --------
        >>> solution.simulate(steps=20, start="H", paths=3).consumption.shape
        (3, 20)
        """
        count = 1 if paths is None else paths
        check_simulation(steps, count, seed)
        economy, kind = self._economy, 0 if start is None else self._index(start, "start")
        states = np.repeat(self._first_state(kind, certified), count, axis=0)
        names, rows = np.array(self.types), []
        views = [self.at(period) for period in range(min(steps, economy.horizon or steps))]
        policies = (view._choose(certified) for view in views)
        luck = stream(seed, "user").random((len(views), count))
        walk = periods(policies, np.full(count, kind), states, luck)
        for view, period in zip(views, walk, strict=True):
            menus, drawn = solved(period.menus), (np.arange(count), period.reports)
            promises = view._economy.promises(period.states)
            outcomes = view._economy.outcomes(menus.controls)
            rows.append(
                {
                    "previous": names[period.previous],
                    "report": names[period.reports],
                    **dict(zip(economy.outcome_names, outcomes[drawn].T, strict=True)),
                    "payoff": economy.payoff_unit * menus.flow[drawn] + economy.units.payoff_origin,
                    "value": view._economy.payoffs(menus.value),
                    "promise": promises,
                    "slack": view._delivered(menus) - promises,
                }
            )
        columns = {name: np.stack([row[name] for row in rows], axis=1) for name in rows[0]}
        result = xr.Dataset(
            {name: (("path", "step", "type")[: v.ndim], v) for name, v in columns.items()},
            coords={"step": np.arange(len(rows)), "type": self.types},
        )
        return result.isel(path=0) if paths is None else result
