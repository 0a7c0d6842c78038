"""What hidden information costs the principal."""

from collections.abc import Mapping
from functools import cache

import numpy as np
import xarray as xr

from model_specs import HeterogeneousAgents, InputError
from model_specs.catalog.loading import model_from_table
from pipeline.families.contracts.auditing import ContractAuditing, check_count, check_tolerance
from tasks.arrays import Floats
from tasks.contracts.iteration import accuracy, adverse_selection
from tasks.contracts.leaf.queries import at_laws
from tasks.contracts.model.scaled import scaled_model
from tasks.contracts.results import gains
from tasks.contracts.results.comparison import Comparison
from tasks.contracts.results.money import consumption_name

MOST_ROUNDS = 12
ENDS = ["estimate", "lower", "upper"]


class ContractCosts(ContractAuditing):
    def cost_of_private_information(
        self, consumption: str | None = None, *, tolerance: float = 1e-3, max_rounds: int = 10
    ) -> xr.Dataset:
        """The payoff against the first best, and the gain over autarky, by `previous` type.

        `cost` is `first_best` less `payoff`. In the first best she sees the type and the action.
        `gain` is the principal's payoff when the agent gets exactly his `autarky_utility`, which is
        what he would have if she broke even in every period. If both may leave, it is his outside
        option instead, and the gain is over her own. `cost_share` and `gain_share` divide those by
        `first_best_consumption` and `autarky_consumption`, which are present values. Along `bound`
        are the estimate, and the lower and upper bounds. What does not exist is NaN. With public
        states, all is by `public` too.

        Parameters
        ----------
        consumption
            The outcome or definition that is consumption. By default the one that is named
            "consumption" or "c". Without one, the shares are NaN.
        tolerance
            The bounds on the gain are refined here until they are this close, as a share of the
            money at stake, or at most twice as wide as those on the payoff.
        max_rounds
            The most rounds of that, and of solving the first best.

        Examples
        --------
        >>> table = solution.cost_of_private_information()
        >>> table.cost.dims
        ('bound', 'previous')
        >>> bool((table.cost.sel(bound="lower") > 0).all())
        True
        """
        model, economy = self._whole_model("cost_of_private_information"), self._economy
        check_tolerance(tolerance)
        check_count("max_rounds", max_rounds, 0)
        is_natural, statements = (
            self._values.job.settings.units == "natural",
            cache(model.statement),
        )
        scaled = scaled_model(model.contract(), natural=is_natural)
        name = consumption_name(statements(0), consumption)
        comparison = Comparison(economy, scaled, statements, name)
        payoff = np.array([self.payoff[end].values.ravel() for end in ENDS])

        def payoff_at(utility: Floats) -> Floats:
            asked, table = gains.giving(economy, utility), np.full(payoff.shape, np.nan)
            table[0] = gains.estimate(self._values, asked)
            if not self._has_bounds:
                return table
            own = np.nan_to_num(accuracy.widths(*payoff[1:]), posinf=0).max()
            width = max(tolerance * accuracy.money_at_stake(economy), 2 * own) / economy.payoff_unit
            ends = gains.bounds(
                self._values, asked, lambda _: np.full(len(utility), width), max_rounds
            )
            return gains.with_estimate(table[0], ends)

        columns = comparison.against_first_best(payoff, max_rounds) | comparison.against_autarky(
            payoff_at
        )
        axes = {
            "previous" if axis == "type" else axis: own
            for axis, own in self._run.header.axes.items()
        }
        shape = list(map(len, axes.values()))
        variables = {
            name: (["bound"] * (own.ndim - 1) + [*axes], own.reshape(*own.shape[:-1], *shape))
            for name, own in columns.items()
        }
        return xr.Dataset(variables, coords={"bound": ENDS, **axes})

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
        self._need_bounds()
        laws, economy = model.pools(model.checked_shares(shares)), self._economy

        def allowed(ends: Floats) -> Floats:
            sizes = accuracy.payoff_sizes(economy, *economy.payoffs(ends))
            return (
                tolerance * np.nan_to_num(sizes, posinf=economy.payoff_unit) / economy.payoff_unit
            )

        asked = at_laws(economy, np.array(list(laws.values())), np.zeros(len(laws), dtype=np.int64))
        pooled = economy.payoffs(gains.bounds(self._values, asked, allowed, MOST_ROUNDS))
        own = np.array([self.payoff.lower, self.payoff.upper])
        table = adverse_selection.compare(np.array(list(laws.values())), own, pooled)
        variables = {name: (("bound", "previous"), ends) for name, ends in table.items()}
        return xr.Dataset(variables, coords={"bound": ["lower", "upper"], "previous": list(laws)})
