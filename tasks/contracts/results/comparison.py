"""A solved contract beside the first best and autarky, in the user's units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from model_specs.contracts.statement import Statement
from tasks.arrays import Floats
from tasks.contracts.first_best.frontier import Frontier
from tasks.contracts.first_best.weights import solve_first_best
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.stated import menu_outcomes
from tasks.contracts.leaf.queries import KEPT
from tasks.contracts.model.outside import lifetimes
from tasks.contracts.results.money import spending


@dataclass(frozen=True)
class Comparison:
    """Tables are (estimate, lower and upper; previous type)."""

    economy: Economy
    statements: Sequence[Statement]  # by period, or one for all
    consumption: str | None

    def against_first_best(self, payoff: Floats) -> dict[str, Floats]:
        found = solve_first_best(self.economy, self._frontier, self._spending)
        best = self.economy.payoffs(np.array([found.lower, found.lower, found.upper]))
        if not self.economy.convex:
            best[1:] = np.nan
        cost = np.maximum(best - payoff[[0, 2, 1]], 0)  # seeing the type never hurts
        return {
            "payoff": payoff,
            "first_best": best,
            "cost": cost,
            "cost_share": self._share(cost, found.spending),
            "first_best_consumption": self._known(found.spending),
        }

    def against_autarky(self, payoff_at: Callable[[Floats], Floats]) -> dict[str, Floats]:
        """`payoff_at` gives a table from the agent's lifetime utility, in the solver's units."""
        economy, flows = self.economy, self._frontier.autarky()
        gain = np.full((3, len(economy.types)), np.nan)
        utility = spent = gain[0].copy()
        if not np.isnan(flows).any():
            menus, chances = self._frontier.giving(flows)
            utility = self._worth(flows, economy.beta)
            spent = self._worth((chances * self._spending(menus)).sum(axis=0), economy.discount)
            chain = economy.chain(0)
            least = (chain * np.where(chain > 0, economy.program.floors[0], 0)).sum(axis=1)
            stays = least <= utility + KEPT  # or no contract can give him so little
            if stays.any():
                gain[:, stays] = economy.payoffs(payoff_at(np.maximum(utility, least)))[:, stays]
        return {
            "gain": gain,
            "gain_share": self._share(gain, spent),
            "autarky_utility": economy.utilities(utility),
            "autarky_consumption": self._known(spent),
        }

    @cached_property
    def _frontier(self) -> Frontier:
        return Frontier.of(self.economy)

    def _worth(self, flows: Floats, discount: float) -> Floats:
        chains = self.economy.chains[self.economy.chain_numbers]
        by_period = np.broadcast_to(flows.reshape(-1, chains.shape[1]), chains.shape[:2])
        return np.asarray(
            chains[0] @ lifetimes(by_period, chains, discount, self.economy.horizon)[0]
        )

    def _spending(self, controls: Floats) -> Floats:
        if self.consumption is None:
            return np.zeros(controls.shape[:2])
        found, last = [], len(self.statements) - 1
        for period, own in enumerate(
            np.split(controls, controls.shape[1] // len(self.economy.types), axis=1)
        ):
            outcomes = menu_outcomes(self.economy, period, own)
            found.append(spending(self.statements[min(period, last)], self.consumption, outcomes))
        return np.hstack(found)

    def _known(self, spent: Floats) -> Floats:
        return spent if self.consumption else np.full(len(spent), np.nan)

    def _share(self, money: Floats, spent: Floats) -> Floats:
        is_positive = spent > 1e-12 * self.economy.payoff_unit
        return money / np.where(is_positive, spent, np.nan)
