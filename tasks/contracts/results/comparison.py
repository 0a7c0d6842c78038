"""A solved contract beside the first best and autarky, in the user's units."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from model_specs.contracts.statement import Statement
from tasks.arrays import Floats, Ints
from tasks.contracts.first_best.frontier import Frontier
from tasks.contracts.first_best.weights import solve_first_best
from tasks.contracts.form.economy import Cases, Economy
from tasks.contracts.form.stated import Statements, by_statement, outcomes_at
from tasks.contracts.leaf.queries import KEPT
from tasks.contracts.model.outside import lifetimes
from tasks.contracts.model.scaled import Scaled
from tasks.contracts.results.money import spending
from tasks.contracts.results.observed import solve_observed


@dataclass(frozen=True)
class Comparison:
    """Tables are (estimate, lower and upper; start)."""

    economy: Economy
    model: Scaled
    statements: Statements
    consumption: str | None

    def against_first_best(self, payoff: Floats, rounds: int) -> dict[str, Floats]:
        """A convex model with hidden types alone has a quicker way, which takes no `rounds`."""
        economy = self.economy
        if economy.convex and economy.events.is_plain and not economy.lotteries:
            frontier = Frontier.of(economy)
            found = solve_first_best(economy, frontier, self._by_period)
        else:
            economy, found = solve_observed(self.model, self._spending, rounds)
        best = economy.payoffs(np.array([found.lower, found.lower, found.upper]))
        with np.errstate(invalid="ignore"):
            cost = np.maximum(best - payoff[[0, 2, 1]], 0)  # seeing more never hurts
        return {
            "payoff": payoff,
            "first_best": best,
            "cost": cost,
            "cost_share": self._share(cost, found.spending),
            "first_best_consumption": self._known(found.spending),
        }

    def against_autarky(self, payoff_at: Callable[[Floats], Floats]) -> dict[str, Floats]:
        """`payoff_at` gives a table from the agent's lifetime utility, in the solver's units.

        If both sides may leave, autarky is what they leave for. Otherwise she breaks even after
        every signal, and he picks the options himself.
        """
        economy, least = self.economy, self._expected(self.economy.program.floors)
        hers = np.resize(economy.payoffs(economy.least_payoffs), economy.own_starts)
        if np.isfinite(least + hers).all():
            utility, spent = least, np.full(len(least), np.nan)
        else:
            (utility, spent), hers = self._breaking_even(), np.zeros(len(least))
        gain, stays = np.full((3, len(least)), np.nan), least <= utility + KEPT
        if stays.any():  # elsewhere no contract can give him so little
            found = payoff_at(np.maximum(utility, least))
            stays &= ~(found[2] < economy.program.value_range[0] - 1)
            gain[:, stays] = (economy.payoffs(found) - hers)[:, stays]
        return {
            "gain": gain,
            "gain_share": self._share(gain, spent),
            "autarky_utility": economy.utilities(utility),
            "autarky_consumption": self._known(spent),
        }

    def _breaking_even(self) -> Floats:
        """(2, start): his utility, and what is spent on consumption. NaN if she cannot."""
        economy, dynamics, parts = self.economy, self.model.dynamics, self.economy.row_parts
        frontier = Frontier.of(economy, np.arange(parts.max() + 1))
        if np.isnan(flows := frontier.autarky()).any():
            return np.full((2, economy.own_starts), np.nan)
        rows, firsts = np.unique(dynamics.rows(), return_index=True)
        periods, states, *others = np.unravel_index(firsts, dynamics.rows().shape)
        cases, paid = Cases(periods * economy.public_count + states, *others), np.zeros(len(parts))
        for menu, odds in zip(*frontier.giving(flows), strict=True):
            paid[rows] += odds[parts[rows]] * self._spending(economy, cases, menu[parts[rows]])
        plan = dynamics.best_plan(flows[parts], economy.beta)
        utility = self._worth(flows[parts], plan, economy.beta)
        return np.array([utility, self._worth(paid, plan, economy.discount)])

    def _worth(self, by_row: Floats, plan: Floats, discount: float) -> Floats:
        dynamics = self.model.dynamics
        worth = lifetimes(
            dynamics.flows(by_row, plan), dynamics.joint(plan), discount, dynamics.horizon
        )
        return self._expected(worth[0].reshape(self.economy.public_count, -1))

    def _expected(self, values: Floats) -> Floats:
        """By start, from (stage, type), of which only the first period's count."""
        chains = self.model.dynamics.chains(0)
        return np.asarray(
            (chains * np.where(chains > 0, values[: len(chains), None], 0)).sum(axis=2).T.ravel()
        )

    def _by_period(self, controls: Floats) -> Floats:
        """The spending (n, row) at controls (n, row, k), whose rows are each period's reports."""
        count, rows, k = controls.shape
        periods, reports = np.divmod(np.tile(np.arange(rows), count), len(self.economy.types))
        cases = Cases.plain(periods, reports)
        return self._spending(self.economy, cases, controls.reshape(-1, k)).reshape(count, rows)

    def _spending(self, economy: Economy, cases: Cases, controls: Floats) -> Floats:
        if (name := self.consumption) is None:
            return np.zeros(len(cases))

        def find(statement: Statement, reports: Ints, outcomes: Floats) -> Floats:
            return spending(statement, name, reports, outcomes)

        outcomes = outcomes_at(economy, economy.parts(cases), controls)
        return by_statement(economy, self.statements, cases, outcomes, find)

    def _known(self, spent: Floats) -> Floats:
        return spent if self.consumption else np.full(len(spent), np.nan)

    def _share(self, money: Floats, spent: Floats) -> Floats:
        is_positive = spent > 1e-12 * self.economy.payoff_unit
        return money / np.where(is_positive, spent, np.nan)
