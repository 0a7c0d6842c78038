"""Overlapping generations as arrays.

An agent is a type of household at an age. A holding is one agent's position in one asset: the
tree, or a claim to it that pays in one shock. Every agent but the oldest has one or several.
"""

import numpy as np

from model_specs.recursive.overlapping_generations import Generations
from tasks.arrays import Floats


class Economy:
    def __init__(self, model: Generations) -> None:
        self.types, self.ages, self.beta = model.types, model.ages, model.beta
        self.transition, self.dividends = np.array(model.transition), np.array(model.dividends)
        self.supply, shocks = model.supply, len(model.types)
        self.endowments = model.endowments().reshape(shocks, -1)  # (shock, agent)
        self.risk_aversion = np.repeat([h.risk_aversion for h in model.households], model.ages)
        holdings = [
            (kind * model.ages + age, pays)
            for kind, household in enumerate(model.households)
            for age in range(model.ages - 1)
            for pays in (np.eye(shocks) if household.arrow_securities else np.ones((1, shocks)))
        ]
        self.owner = np.array([agent for agent, _ in holdings])
        self.pays = np.array([pays for _, pays in holdings])  # (holding, shock)
        # A holding's share in each market. With no claims traded, the tree's is the only one.
        self.markets = self.pays if (self.pays == 0).any() else self.pays[:, :1]
        self._traders, self._firsts = np.unique(self.owner, return_index=True)

    @property
    def labels(self) -> list[str]:
        """Of each holding: the household's number, its age, and the shock of a claim."""
        claims = ["" if pays.all() else f"/shock {pays.argmax()}" for pays in self.pays]
        return [
            f"type {agent // self.ages + 1}/age {agent % self.ages + 1}{claim}"
            for agent, claim in zip(self.owner, claims, strict=True)
        ]

    def by_agent(self, values: Floats) -> Floats:
        """Sums (n, holding, ...) over each agent's holdings."""
        sums = np.zeros((len(values), len(self.risk_aversion), *values.shape[2:]))
        sums[:, self._traders] = np.add.reduceat(values, self._firsts, axis=1)
        return sums

    def inherited(self, holdings: Floats, shocks: np.ndarray) -> Floats:
        """(n, agent): the trees that each agent wakes up with, a year older."""
        return np.roll(self.by_agent(holdings * self.pays.T[shocks]), 1, axis=1)

    def fair_prices(self, shocks: np.ndarray, tree_price: Floats | float) -> Floats:
        shares = self.transition[shocks] if self.markets.shape[1] > 1 else np.ones((len(shocks), 1))
        return np.asarray(shares * np.reshape(tree_price, (-1, 1)))
