"""A solved contract's value functions, and the menus that they give at any promises.

A *promise vector* has the lifetime utility promised to each previous type, in the solver's units.
A *start* is a previous type and a public state: type * public states + state.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from tasks.arrays import Flags, Floats, Ints
from tasks.contracts.bounds import domain
from tasks.contracts.bounds.starts import bracket, ceiling
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Tables
from tasks.contracts.iteration.state import ContractJob, after, leaf_solver, policy_of
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.futures import pack
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.learning.slopes import spread_of_values
from tasks.contracts.paths.walker import chances
from tasks.contracts.policy import Policy
from tasks.contracts.results.approximation import fit_menus
from tasks.contracts.results.offers import Offers
from tasks.errors import RunError
from tasks.gp.regression import GaussianProcess

REGRESSED = 150  # menus, for `menu_gp`


@dataclass
class Values:
    job: ContractJob
    tables: tuple[Tables, ...]  # by period
    prefers_certified: bool
    has_prices: ClassVar[bool] = True  # whether a policy can be followed by its prices
    _policies: dict[tuple[int, bool], Policy] = field(default_factory=dict, init=False)
    _menu_gps: dict[tuple[int, int], GaussianProcess] = field(default_factory=dict, init=False)

    @property
    def economy(self) -> Economy:
        return self.job.model

    def later(self, period: int) -> Tables:
        return after(self.economy, self.tables, period)

    def policy(self, period: int, certified: bool | None = None) -> Policy:
        key = (
            self.economy.period(period),
            self.prefers_certified if certified is None else certified,
        )
        if key not in self._policies:
            self._policies[key] = self._policy(*key)
        return self._policies[key]

    def _policy(self, period: int, certified: bool) -> Policy:
        return policy_of(self.job, self.later(period), period, certified=certified)

    def first_menus(self, period: int, starts: Ints, certified: bool | None) -> Menus:
        """Of the best contracts that begin in that period."""
        policy = self.policy(period, certified)
        return policy.answer(queries.at_start(self.economy, starts, self.economy.period(period)))

    def first_promises(self, period: int, starts: Ints, certified: bool | None) -> Floats:
        menus = Values.first_menus(self, period, starts, certified)
        if not menus.solved.all():
            raise RunError("A Bellman solve failed with every solver. Try certified=True.")
        return self.economy.promises_of(menus.stages, menus.utility)

    def offers(
        self, period: int, menus: Menus, certified: bool | None, unwanted: Flags | None = None
    ) -> Offers:
        """For menus with a block for every type.

        A state has promises to its members alone. The others' are what the next menu gives them.
        The reports (n, d) that are `unwanted` get another's offer, which saves their solves.
        """
        economy, count, d = self.economy, len(menus.status), len(self.economy.types)
        blocks = economy.blocks(economy.stage(period), menus.reports, np.arange(d))
        if unwanted is not None:
            others = blocks[np.arange(count), unwanted.argmin(axis=1)]
            blocks = np.where(unwanted, others[:, None], blocks)
        promises, followers, later = (
            np.zeros((*menus.nodes.shape, d)),
            np.full(menus.nodes.shape, -1),
            None,
        )
        if period + 1 != economy.horizon:
            is_wanted = (menus.branch_blocks[..., None] == blocks[:, None]).any(axis=2)
            where = np.nonzero(is_wanted & (menus.nodes < len(economy.program.spaces) - 1))
            at = menus.nodes[where], (menus.states + menus.room)[where], menus.next_prices[where]
            later = self.policy(period + 1, certified).at_states(*at, whole=True)
            promises[where] = economy.promises_of(later.stages, later.utility)
            followers[where] = np.arange(len(later.status))
        return Offers(economy, menus, blocks, promises, later, followers)

    def estimate(self, stage: int, kinds: Ints, promises: Floats) -> tuple[Floats, Floats]:
        """The value, and its standard deviation. Both are NaN where the solve fails."""
        period = stage // self.economy.public_count
        menus = self.policy(period).at_promises(stage, kinds, promises)
        spreads = spread_of_values(self.economy.program, self.later(period), menus)
        std = self.economy.discount * np.linalg.norm(chances(menus) * spreads, axis=1)
        return np.where(menus.solved, menus.objective, np.nan), np.where(menus.solved, std, np.nan)

    def bounds(self, stages: int | Ints, kinds: Ints, promises: Floats) -> Floats:
        """(2, n), on the value. The lower is minus infinity if no known contract keeps them."""
        economy, solver, later = self.economy, leaf_solver(self.job), self._later_than(stages)
        asked = queries.at_promises(economy, stages, kinds, promises)
        found = bracket(solver, later, asked, is_relaxed=False)
        if not (economy.leaves_types_out and economy.has_bounds):
            return np.array([found.lower, found.upper])
        # Types who cannot occur lead to nodes whose planes were never refined. To leave them out,
        # with the promises that depend on them, only relaxes the problem.
        layouts = economy.layouts_after(stages, kinds)
        is_out = economy.program.stand_ins[layouts] < 0
        is_kept = ~((asked.rows != 0) & is_out[:, None]).any(axis=2, keepdims=True)
        layouts = np.where(is_out.any(axis=1), layouts, asked.layout)
        fewer = asked._replace(layout=layouts, penalty=asked.penalty * is_kept, relaxed=True)
        above = solver.attempt(pack(solver.program, planes=later.planes), fewer)
        return np.array([found.lower, np.minimum(found.upper, ceiling(fewer, above))])

    def _later_than(self, stages: int | Ints) -> Tables:
        """For stages of one period."""
        return self.later(int(np.max(stages)) // self.economy.public_count)

    def feasibility(self, stage: int, promises: Floats) -> Ints:
        asked = queries.at_promises(self.economy, stage, np.zeros(len(promises), int), promises)
        return domain.feasibility(leaf_solver(self.job), self._later_than(stage), asked)

    def menu_gp(self, period: int, kind: int) -> GaussianProcess:
        """For a model with hidden types alone. See `fit_menus`."""
        if (period, kind) not in self._menu_gps:
            menus = self.sample_menus(self.economy.stage(period), kind, REGRESSED)
            offers, inputs = (
                self.offers(period, menus, None),
                self.economy.promises_of(menus.stages, menus.utility),
            )
            choices = offers.draws.controls, offers.promises_after()[:, 0]
            controls, promises = (offers.means(own)[:, :, 0] for own in choices)
            kernel = self.job.settings.kernel
            self._menu_gps[period, kind] = fit_menus(inputs, controls, promises, kernel)
        return self._menu_gps[period, kind]

    def sample_menus(self, stage: int, kind: int, count: int) -> Menus:
        """After that type, at some of the promises for which the run solved a leaf."""
        economy, rng = self.economy, self.job.random("sample", stage, kind)
        node, odds = economy.node_after[stage, kind], economy.chain(stage)[kind]
        points = self.tables[period := stage // economy.public_count].points
        prices = points.prices[(points.nodes == node) & (np.abs(points.prices).max(axis=1) < 100)]
        prices = rng.permutation(np.unique(prices, axis=0))[:count] @ economy.basis(node)
        spare = np.exp(rng.normal(size=(max(count - len(prices), 20), 1))) * odds
        prices = np.vstack([prices, spare])
        layouts = np.full(len(prices), stage)
        asked = queries.unconstrained(layouts, np.tile(odds, (len(prices), 1)), prices)
        menus = self.policy(period).answer(asked)
        return menus.select(menus.solved)
