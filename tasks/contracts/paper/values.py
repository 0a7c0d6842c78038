"""Value functions with a GP of the state for each node, whose members are all types.

Such a model has no public states, so a stage is a period.
"""

from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Flags, Floats, Ints
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.paper.gps import Fits
from tasks.contracts.paper.policy import BoxPolicy
from tasks.contracts.policy import Policy
from tasks.contracts.results.offers import Offers
from tasks.contracts.results.values import Values
from tasks.gp.regression import GaussianProcess


@dataclass
class PaperValues(Values):
    fits: tuple[Fits, ...]  # by period
    has_prices = False

    def _policy(self, period: int, certified: bool) -> Policy:
        return BoxPolicy.of(self.job, self.fits[0])

    def first_menus(self, period: int, starts: Ints, certified: bool | None) -> Menus:
        """At the promises that the best menu makes, which a penalty may then let it break."""
        promises = self.first_promises(period, starts, certified)
        return self.policy(period, certified).at_promises(
            self.economy.stage(period), starts, promises
        )

    def offers(
        self, period: int, menus: Menus, certified: bool | None, unwanted: Flags | None = None
    ) -> Offers:
        found = super().offers(period, menus, certified, unwanted)
        loadings = self.economy.program.loadings[self.economy.program.spaces[menus.nodes]]
        return replace(found, promises=np.einsum("nbdk,nbk->nbd", loadings, menus.states))

    def estimate(self, stage: int, kinds: Ints, promises: Floats) -> tuple[Floats, Floats]:
        gp, states = self.gp(stage, int(kinds[0])), self.states(stage, promises)
        return gp.mean(states), np.sqrt(gp.variance(states))

    def menu_gp(self, period: int, kind: int) -> GaussianProcess:
        stored = self.fits[self.economy.period(period)].policy_gps
        return stored[kind] if stored else super().menu_gp(period, kind)

    def sample_menus(self, stage: int, kind: int, count: int) -> Menus:
        promises = self.gp(stage, kind).inputs @ self.loadings(stage).T
        menus = self.policy(stage).at_promises(stage, np.full(len(promises), kind), promises)
        return menus.select(menus.solved)

    def gp(self, period: int, kind: int) -> GaussianProcess:
        period = self.economy.period(period)
        return self.fits[period].gps[
            self.economy.program.columns[self.economy.node_after[period, kind]]
        ]

    def loadings(self, period: int) -> Floats:
        program, node = (
            self.economy.program,
            self.economy.node_after[self.economy.period(period), 0],
        )
        return np.asarray(program.loadings[program.spaces[node]])

    def states(self, period: int, promises: Floats) -> Floats:
        """Those whose promises are closest to these. One that is NaN counts as the others' mean."""
        filled = np.where(np.isnan(promises), np.nanmean(promises, axis=1, keepdims=True), promises)
        return np.ascontiguousarray(np.linalg.lstsq(self.loadings(period), filled.T)[0].T)
