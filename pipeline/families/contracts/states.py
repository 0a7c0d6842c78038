"""A contract's values and menus at any promises, in the user's units."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from model_specs import InputError
from pipeline.families.contracts.paths import ContractPaths
from pipeline.families.contracts.reading import Name, shaped
from pipeline.families.contracts.wedges import BY_SIGNAL
from tasks.arrays import Floats
from tasks.contracts.form.economy import Cases
from tasks.contracts.form.stated import outcomes_at
from tasks.contracts.results.approximation import fitted_menus


class ContractStates(ContractPaths):
    def start(
        self, previous: Name = None, *, public: Name = None, certified: bool | None = None
    ) -> Floats:
        """The promise vector at which the best contract starts.

        Parameters
        ----------
        previous
            The previous type, by name or position. A model with one type needs none.
        public
            The public state, by name or position. By default the first.
        certified
            True for the contract that is sure to earn the lower bound, False for that of the fitted
            value function. By default the one that the run measured to be more accurate.

        Examples
        --------
        >>> solution.start("L").shape
        (2,)
        """
        starts = self._starts(np.array([self._previous(previous)]), self._public(public))
        promises = self._values.first_promises(self._period, starts, self._checked(certified))
        return self._economy.utilities(promises[0], self._period)

    def value(
        self, promise: ArrayLike, previous: Name = None, *, public: Name = None
    ) -> float | Floats:
        """The principal's value: the fitted one, within the bounds. Minus infinity if infeasible.

        Parameters
        ----------
        promise
            A promise vector, or an array with one in each row.
        previous
            The previous type, by name or position. A model with one type needs none.
        public
            The public state, by name or position. By default the first.

        Examples
        --------
        >>> round(solution.value(promise, "H"), 1)
        1.4
        """
        values = self._estimate(promise, previous, public)[0]
        if self._has_bounds:
            bounds = self._bounds(promise, previous, public)
            values = np.minimum(np.fmax(values, bounds[0]), bounds[1])
        return values if np.ndim(promise) == 2 else float(values[0])

    def value_bounds(
        self, promise: ArrayLike, previous: Name = None, *, public: Name = None
    ) -> xr.Dataset:
        """`lower` and `upper` on the value, and the fitted value's standard deviation `std`.

        The bounds are NaN with method="paper".

        Parameters
        ----------
        promise
            A promise vector, or an array with one in each row.
        previous
            The previous type, by name or position. A model with one type needs none.
        public
            The public state, by name or position. By default the first.

        Examples
        --------
        >>> bounds = solution.value_bounds(promise, "H")
        >>> bool(bounds.lower <= solution.value(promise, "H") <= bounds.upper)
        True
        """
        std = self._estimate(promise, previous, public)[1]
        lower, upper = (
            self._bounds(promise, previous, public) if self._has_bounds else (np.nan * std,) * 2
        )
        columns = {"lower": lower, "upper": upper, "std": std}
        return shaped(xr.Dataset({n: ("state", v) for n, v in columns.items()}), promise)

    def feasibility(self, promise: ArrayLike, *, public: Name = None) -> str | np.ndarray:
        """Whether some contract can keep a promise: "feasible", "infeasible" or "undecided".

        The first two are proved. The last is for promises very close to the edge.

        Parameters
        ----------
        promise
            A promise vector, or an array with one in each row.
        public
            The public state, by name or position. By default the first.

        Examples
        --------
        >>> solution.feasibility([[5, 6], [11, 11]]).tolist()
        ['feasible', 'infeasible']
        """
        self._need_bounds()
        signs = self._values.feasibility(self._stage(public), self._parse(promise, 0)[1])
        words = np.array(["undecided", "feasible", "infeasible"])[signs]
        return words if np.ndim(promise) == 2 else str(words[0])

    def policy(
        self,
        promise: ArrayLike,
        previous: Name = None,
        *,
        public: Name = None,
        certified: bool | None = None,
    ) -> xr.Dataset:
        """The best menu at a state: each outcome and definition, and the next `promise`, by report.

        Its `slack` is the promise delivered less the one asked for, and zero if that is feasible.

        With signals the terms are by `signal` too, and with public states the promise is by
        `next_public`. With choices or actions, each report has its likeliest ones, with their
        `chance` and their terms. Outcomes that are drawn by lot are shown as their mean. `lottery`
        has every draw.

        Parameters
        ----------
        promise
            A promise vector, or an array with one in each row.
        previous
            The previous type, by name or position. A model with one type needs none.
        public
            The public state, by name or position. By default the first.
        certified
            True for the contract that is sure to earn the lower bound, False for that of the fitted
            value function. By default the one that the run measured to be more accurate.

        Examples
        --------
        >>> menu = solution.policy(promise, "H")
        >>> menu.consumption.dims, menu.promise.dims
        (('report',), ('report', 'type'))
        """
        offers, economy = self._offers(promise, previous, public, certified), self._economy
        named = self._named(offers.cases, offers.outcomes)
        columns: dict[str, Any] = {n: (BY_SIGNAL, offers.means(own)) for n, own in named.items()}
        deals = np.arange(len(offers.blocks))[:, None], offers.likeliest
        if taken := self._taken(offers.menus.options[deals]):
            taken["chance"] = offers.menus.deal_chances[deals]
            columns = {name: (BY_SIGNAL[:2], own) for name, own in taken.items()} | columns
        later = economy.utilities(offers.means(offers.promises_after()), self._period + 1)
        columns["promise"] = (*BY_SIGNAL, "next_public", "type"), later
        columns["slack"] = ("state", "type"), economy.utility_unit * offers.menus.slack
        return shaped(self._labelled(columns), promise)

    def lottery(
        self,
        promise: ArrayLike,
        previous: Name = None,
        *,
        public: Name = None,
        certified: bool | None = None,
    ) -> xr.Dataset:
        """Every `draw` of the best menu at a state, with its `chance`.

        A draw has a `report`, any choices, `action` and `signal`, the outcomes and definitions, and
        the next `promise`. Its chance is that of all this, given the report, if he obeys. So each
        report's chances sum to 1. A menu without lotteries has one draw for each report and signal.

        Parameters
        ----------
        promise
            A promise vector. With an array of them, each draw has the row of its own, as `state`.
        previous, public, certified
            As for `policy`.

        Examples
        --------
        >>> draws = solution.lottery(promise, "H")
        >>> draws.report.values.tolist(), draws.chance.values.tolist()
        (['L', 'H'], [1.0, 1.0])
        """
        offers, economy = self._offers(promise, previous, public, certified), self._economy
        draws, signals = offers.draws, economy.events.signals
        found = {
            **({"state": draws.rows} if np.ndim(promise) == 2 else {}),
            "report": np.array(self.types)[draws.reports],
            **self._taken(draws.options),
            **({"signal": np.array(signals)[draws.signals]} if signals else {}),
            "chance": draws.chances,
            **self._named(offers.cases, offers.outcomes),
        }
        later = economy.utilities(offers.promises_after(), self._period + 1)
        columns: dict[str, Any] = {name: ("draw", own) for name, own in found.items()}
        columns["promise"] = ("draw", "next_public", "type"), later
        return self._labelled(columns).isel(
            draw=np.lexsort((draws.signals, draws.deals, draws.reports, draws.rows))
        )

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
        economy, period, d = self._economy, self._period, len(self.types)
        if not economy.events.is_plain:
            raise InputError("model: a regression needs one with hidden types alone. Use `policy`.")
        promises, kind = self._parse(promise, previous)[1], self._index(previous)
        if np.isnan(promises).any():
            raise InputError("promise: a regression needs a number for every type. Use `policy`.")
        controls, later = fitted_menus(self._values.menu_gp(period, kind), promises)
        cases = Cases.plain(economy.stage(period), np.tile(np.arange(d), len(promises)))
        outcomes = outcomes_at(economy, economy.parts(cases), np.concatenate(controls))
        named = self._named(cases, outcomes).items()
        columns: dict[str, Any] = {n: (BY_SIGNAL[:2], own.reshape(-1, d)) for n, own in named}
        columns["promise"] = ("state", "report", "type"), economy.utilities(later, period + 1)
        return shaped(self._labelled(columns), promise)

    def _estimate(self, promise: ArrayLike, previous: Name, public: Name) -> tuple[Floats, Floats]:
        """The fitted value, and its standard deviation."""
        values, std = self._values.estimate(self._stage(public), *self._parse(promise, previous))
        return self._economy.payoffs(values, self._period), self._economy.payoff_unit * std

    def _bounds(self, promise: ArrayLike, previous: Name, public: Name) -> Floats:
        """(2, n)."""
        (kinds, promises), stage = self._parse(promise, previous), self._stage(public)
        ends = self._values.bounds(stage, kinds, promises)
        unknown = np.flatnonzero(np.isinf(ends[0]))
        ends[1, unknown[self._values.feasibility(stage, promises[unknown]) < 0]] = -np.inf
        return self._economy.payoffs(np.maximum(ends, ends[0]), self._period)
