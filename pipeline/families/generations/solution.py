"""A solved economy of overlapping generations."""

from typing import Any

import numpy as np
import xarray as xr

from pipeline.engine.family import Family
from pipeline.families.base_solution import Figures, Solution, check_simulation
from pipeline.store.records import Run
from tasks.arrays import stream
from tasks.errors import RunError
from tasks.generations import paths
from tasks.generations.iteration import ForecastState
from tasks.generations.markets import Market
from tasks.generations.paths import Sample
from tasks.tally import Tally

TEST_PATHS = 16


class GenerationsSolution(Solution):
    """A solved economy of overlapping generations, from `solve`, `resume` or `load`.

    Households choose by forecasts of what their holdings will be worth to them. In a
    self-justified equilibrium those forecasts fit the paths that they bring about. `payoff` has
    the mean price of the tree by shock.

    Examples
    --------
    The examples of the methods go on from this one, which has four ages in place of sixty.

    >>> import dyninc
    >>> economy = dyninc.load_model("olg").model_copy(update={"ages": 4, "retirement_age": 4})
    >>> solution = dyninc.solve(economy, max_iterations=2, progress=False)
    >>> solution.types
    ['0', '1']
    """

    def __init__(self, run: Run, family: Family[Any], state: ForecastState | None) -> None:
        super().__init__(run)
        self._family, self._economy, self._stored = family, family.model, state

    @property
    def _state(self) -> ForecastState:
        return self._begun(self._stored)

    def simulate(
        self, steps: int = 1000, start: str | int | None = None, seed: int = 0
    ) -> xr.Dataset:
        """A path from the mean holdings, over a dimension `step`.

        It has the `shock`, the tree's `price`, the `equilibrium_error`, `consumption` by agent, and
        `holdings` with their `forecast` and `realized` marginal values.

        Parameters
        ----------
        steps
            The number of periods.
        start
            The first shock, by name or position. By default the first.
        seed
            The same seed gives the same shocks.

        Examples
        --------
        >>> solution.simulate(steps=10).consumption.shape
        (10, 12)
        """
        check_simulation(steps, 1 + len(self._economy.owner) // 10, seed)
        sample = self._sample(
            np.array([0 if start is None else self._index(start, "start")]),
            steps,
            0,
            seed,
            strict=True,
        )
        ages = self._economy.ages
        agents = [
            f"type {i // ages + 1}/age {i % ages + 1}" for i in range(sample.consumption.shape[1])
        ]
        by_holding = {
            "holdings": sample.holdings,
            "forecast": sample.forecast,
            "realized": sample.realized,
        }
        variables = {
            "shock": ("step", np.array(self.types)[sample.shocks]),
            "price": ("step", sample.price),
            "equilibrium_error": ("step", sample.error),
            "consumption": (("step", "agent"), sample.consumption),
            **{name: (("step", "holding"), values) for name, values in by_holding.items()},
        }
        return xr.Dataset(
            variables, {"step": np.arange(steps), "agent": agents, "holding": self._economy.labels}
        )

    def forecast_errors(self, steps: int = 500, seed: int = 0) -> xr.Dataset:
        """The `mean_squared` and `relative` error of each holding's forecast, on 16 fresh paths.

        Parameters
        ----------
        steps
            The length of each path, after a lifetime that is left out.
        seed
            The same seed gives the same shocks.

        Examples
        --------
        >>> solution.forecast_errors(steps=20).relative.dims
        ('holding',)
        """
        check_simulation(steps, TEST_PATHS, seed)
        economy = self._economy
        sample = self._sample(
            np.arange(TEST_PATHS) % len(self.types), steps, economy.ages, seed, strict=False
        )
        relative = np.sqrt(((sample.forecast / sample.realized - 1) ** 2).mean(axis=0))
        variables = {
            "mean_squared": ("holding", sample.squared_errors),
            "relative": ("holding", relative),
            "mean_realized": ("holding", sample.realized.mean(axis=0)),
            "has_subspace": ("holding", self._state.forecasts.loadings.any(axis=(0, 2))),
            "equilibrium_error": sample.error.max(),
            "price_std": np.mean(
                [sample.price[sample.shocks == z].std() for z in range(len(self.types))]
            ),
            "periods_left_out": TEST_PATHS * steps - len(sample),
        }
        who = {
            "household": ("holding", economy.owner // economy.ages + 1),
            "age": ("holding", economy.owner % economy.ages + 1),
        }
        return xr.Dataset(variables, coords={"holding": economy.labels, **who})

    @property
    def eigenvalues(self) -> xr.DataArray:
        """Of each forecast's gradients in the other agents' holdings; empty without a search."""
        values = self._state.eigenvalues
        coordinates = {"type": self.types, "holding": self._economy.labels[: values.shape[1]]}
        return xr.DataArray(values, dims=("type", "holding", "rank"), coords=coordinates)

    def _sample(
        self, shocks: np.ndarray, steps: int, burn_in: int, seed: int, *, strict: bool
    ) -> Sample:
        market, tally = Market(self._economy, self._state.prior, self._state.forecasts), Tally()
        sample = paths.simulate(market, shocks, steps, burn_in, stream(seed, "user"), tally)
        if tally.failed and (strict or not len(sample)):
            raise RunError(f"{tally.failed} temporary equilibria were not found on this path.")
        return sample

    def _own_figures(self) -> Figures:
        from pipeline.families.generations.figures import generations_figures

        errors, path = self.forecast_errors(steps=100), self.simulate(steps=400)
        return generations_figures(errors, path, self.eigenvalues)
