"""A contract's values and menus at any promises, in the user's units."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from model_specs import InputError
from pipeline.families.contracts.paths import ContractPaths
from pipeline.families.contracts.reading import shaped, solved
from tasks.arrays import Floats
from tasks.contracts.form.stated import menu_outcomes
from tasks.contracts.results.approximation import fitted_menus


class ContractStates(ContractPaths):
    def start(self, previous: str | int, *, certified: bool | None = None) -> Floats:
        """The promise vector at which the best contract starts.

        Parameters
        ----------
        previous
            The previous type, by name or position.
        certified
            True for the contract that is sure to earn the lower bound, False for that of the fitted
            value function. By default the one that the run measured to be more accurate.

        Examples
        --------
        >>> solution.start("L").shape
        (2,)
        """
        economy, period, kinds = self._economy, self._period, np.array([self._index(previous)])
        promises = self._values.first_promises(period, kinds, self._checked(certified))
        return economy.utilities(promises[0], period)

    def value(self, promise: ArrayLike, previous: str | int) -> float | Floats:
        """The principal's value: the fitted one, within the bounds. Minus infinity if infeasible.

        Parameters
        ----------
        promise
            A promise vector, or an array with one in each row.
        previous
            The previous type, by name or position.

        Examples
        --------
        >>> round(solution.value(promise, "H"), 1)
        1.4
        """
        values = self._estimate(promise, previous)[0]
        if self._has_bounds:
            bounds = self._bounds(promise, previous)
            values = np.minimum(np.fmax(values, bounds[0]), bounds[1])
        return values if np.ndim(promise) == 2 else float(values[0])

    def value_bounds(self, promise: ArrayLike, previous: str | int) -> xr.Dataset:
        """`lower` and `upper` on the value, and the fitted value's standard deviation `std`.

        The bounds are NaN if the model is not known to be convex, or with method="paper".

        Parameters
        ----------
        promise
            A promise vector, or an array with one in each row.
        previous
            The previous type, by name or position.

        Examples
        --------
        >>> bounds = solution.value_bounds(promise, "H")
        >>> bool(bounds.lower <= solution.value(promise, "H") <= bounds.upper)
        True
        """
        std = self._estimate(promise, previous)[1]
        lower, upper = self._bounds(promise, previous) if self._has_bounds else (np.nan * std,) * 2
        columns = {"lower": lower, "upper": upper, "std": std}
        return shaped(xr.Dataset({n: ("state", v) for n, v in columns.items()}), promise)

    def feasibility(self, promise: ArrayLike) -> str | np.ndarray:
        """Whether some contract can keep a promise: "feasible", "infeasible" or "undecided".

        The first two are proved. The last is for promises very close to the edge.

        Parameters
        ----------
        promise
            A promise vector, or an array with one in each row.

        Examples
        --------
        >>> solution.feasibility([[5, 6], [11, 11]]).tolist()
        ['feasible', 'infeasible']
        """
        self._need_bounds()
        signs = self._values.feasibility(self._period, self._parse(promise, 0)[1])
        words = np.array(["undecided", "feasible", "infeasible"])[signs]
        return words if np.ndim(promise) == 2 else str(words[0])

    def policy(
        self, promise: ArrayLike, previous: str | int, *, certified: bool | None = None
    ) -> xr.Dataset:
        """The best menu at a state: each outcome and definition, and the next `promise`, by report.

        Its `slack` is the promise delivered less the one asked for, and zero if that is feasible.

        Parameters
        ----------
        promise
            A promise vector, or an array with one in each row.
        previous
            The previous type, by name or position.
        certified
            True for the contract that is sure to earn the lower bound, False for that of the fitted
            value function. By default the one that the run measured to be more accurate.

        Examples
        --------
        >>> menu = solution.policy(promise, "H")
        >>> menu.consumption.dims, menu.promise.dims
        (('report',), ('report', 'type'))
        """
        (kinds, promises), economy = self._parse(promise, previous), self._economy
        offers = self._values.offers(
            self._period, self._menus(kinds, promises, certified), certified
        )
        if offers.later is not None:
            solved(offers.later)
        result = self._menu_dataset(offers.controls, offers.promises)
        result["slack"] = (("state", "type"), economy.utility_unit * offers.menus.slack)
        return shaped(result, promise)

    def approximate_policy(self, promise: ArrayLike, previous: str | int) -> xr.Dataset:
        """The menu from a regression on solved ones. It is smooth and quick, and nearly feasible.

        Parameters
        ----------
        promise
            A promise vector, or an array with one in each row.
        previous
            The previous type, by name or position.

        Examples
        --------
        >>> list(solution.approximate_policy(promise, "H"))
        ['consumption', 'promise']
        """
        promises, kind = self._parse(promise, previous)[1], self._index(previous)
        if np.isnan(promises).any():
            raise InputError("promise: a regression needs a number for every type. Use `policy`.")
        menus = fitted_menus(self._values.menu_gp(self._period, kind), promises)
        return shaped(self._menu_dataset(*menus), promise)

    def _estimate(self, promise: ArrayLike, previous: str | int) -> tuple[Floats, Floats]:
        """The fitted value, and its standard deviation."""
        values, std = self._values.estimate(self._period, *self._parse(promise, previous))
        return self._economy.payoffs(values, self._period), self._economy.payoff_unit * std

    def _bounds(self, promise: ArrayLike, previous: str | int) -> Floats:
        """(2, n)."""
        (kinds, promises), period = self._parse(promise, previous), self._period
        ends = self._values.bounds(period, kinds, promises)
        unknown = np.flatnonzero(np.isinf(ends[0]))
        ends[1, unknown[self._values.feasibility(period, promises[unknown]) < 0]] = -np.inf
        return self._economy.payoffs(np.maximum(ends, ends[0]), period)

    def _menu_dataset(self, controls: Floats, promises: Floats) -> xr.Dataset:
        economy, period, (count, d, _) = self._economy, self._period, controls.shape
        outcomes = np.concatenate(menu_outcomes(economy, period, controls))
        result = xr.Dataset(coords={"report": self.types, "type": self.types})
        for name, values in self._named(period, np.tile(np.arange(d), count), outcomes).items():
            result[name] = (("state", "report"), values.reshape(count, d))
        result["promise"] = (("state", "report", "type"), economy.utilities(promises, period + 1))
        return result
