"""How the public state and the type move together, when everybody sees everything.

Arrays are by period, with one entry if there is no horizon. An *option* is a choice and an action:
choice * actions + action. A *plan* has the chance of each, (period, public, type, option).
"""

from dataclasses import dataclass

import numpy as np

from model_specs.contracts.statement import Events
from tasks.arrays import Floats, Ints

POLICY_STEPS = 50


@dataclass(frozen=True)
class Dynamics:
    events: Events
    transitions: Floats  # (statement, previous type, type)
    horizon: int | None

    @property
    def periods(self) -> int:
        return self.horizon or 1

    @property
    def types(self) -> int:
        return int(self.transitions.shape[1])

    @property
    def statements(self) -> Ints:
        """(period, public, choice, signal): that of the first action."""
        public, choices, _, signals = self.events.counts
        return np.broadcast_to(self.events.statements, (self.periods, public, choices, signals))

    def of_period(self, period: int) -> Ints:
        """The numbers of all its statements."""
        return np.unique(self.statements[period][..., None] + np.arange(self.events.counts[2]))

    def chains(self, period: int) -> Floats:
        """(public, previous type, type)."""
        return np.asarray(self.transitions[self.statements[period, :, 0, 0]])

    def signal_chances(self, period: int) -> Floats:
        """(public, option, true type, signal)."""
        (public, choices, actions, signals), given = self.events.counts, self.events.signal_chances
        shape = public, choices, actions, self.types, signals
        own = np.broadcast_to(given[min(period, len(given) - 1)], shape)
        return own.reshape(public, -1, self.types, signals)

    def public_chances(self, period: int) -> Floats:
        """(public, report, choice, action, signal, next public state)."""
        (public, *others), given = self.events.counts, self.events.public_chances
        shape = public, self.types, *others, public
        return np.broadcast_to(given[min(period, len(given) - 1)], shape)

    def rows(self) -> Ints:
        """(period, public, type, option, signal): where a truthful report's formulas are."""
        actions, d = np.arange(self.events.counts[2])[:, None], self.types
        numbers = self.statements[:, :, None, :, None] + actions
        rows = d * numbers + np.arange(d)[:, None, None, None]
        return np.asarray(rows.reshape(*rows.shape[:3], -1, rows.shape[-1]))

    def odds(self) -> Floats:
        """Of each signal, shaped as `rows`."""
        return np.array([self.signal_chances(t).swapaxes(1, 2) for t in range(self.periods)])

    def moves(self, period: int) -> Floats:
        """(public, type, option, next public state)."""
        odds = self.signal_chances(period).swapaxes(1, 2)
        later = self.public_chances(period).reshape(*odds.shape, -1)
        return np.asarray(np.einsum("pioy,pioyq->pioq", odds, later))

    def flows(self, by_row: Floats, plan: Floats) -> Floats:
        """(period, public * type): what is expected in each period alone."""
        flows = (plan * (self.odds() * by_row[self.rows()]).sum(axis=-1)).sum(axis=-1)
        return np.asarray(flows.reshape(self.periods, -1))

    def joint(self, plan: Floats) -> Floats:
        """(period, public * type, public * type): the chain that draws each period's pair."""
        found = []
        for period in range(self.periods):
            before = max(period - 1, 0)
            moves = np.einsum("pio,pioq->piq", plan[before], self.moves(before))
            chain = np.einsum("piq,qij->piqj", moves, self.chains(period))
            found.append(chain.reshape(len(moves) * self.types, -1))
        return np.array(found)

    def even_plan(self, action: int = 0) -> Floats:
        """Every choice is as likely, and he takes this action."""
        public, choices, actions, _ = self.events.counts
        chances = np.tile(np.eye(actions)[action], choices) / choices
        return np.broadcast_to(chances, (self.periods, public, self.types, len(chances)))

    def best_plan(self, by_row: Floats, discount: float) -> Floats:
        """That which makes the most of these flows over a lifetime."""
        flows = (self.odds() * by_row[self.rows()]).sum(axis=-1)
        plan, later = np.zeros(flows.shape), np.zeros((flows.shape[1], self.types))
        for turn in reversed(range(self.horizon or POLICY_STEPS)):
            period = turn if self.horizon else 0
            worth = flows[period] + discount * np.einsum("pioq,qi->pio", self.moves(period), later)
            best = np.eye(worth.shape[2])[worth.argmax(axis=2)]
            if (best == plan[period]).all():
                break
            plan[period], values = best, worth.max(axis=2)
            if self.horizon is None:
                matrix = np.eye(values.size) - discount * self.joint(plan)[0]
                values = np.linalg.solve(matrix, self.flows(by_row, plan)[0]).reshape(values.shape)
            later = np.einsum("qij,qj->qi", self.chains(period), values)
        return plan

    def visits(self, plan: Floats, discount: float, rows: int) -> Floats:
        """(row,): its discounted share of all periods, from any start."""
        chains, first = self.joint(plan), self.chains(0).mean(axis=1).ravel()
        shares = [first]
        if self.horizon is None:
            shares = [np.linalg.solve(np.eye(len(first)) - discount * chains[0].T, first)]
        for chain in chains[1:]:
            shares.append(discount * shares[-1] @ chain)
        weights = (np.reshape(shares, plan.shape[:3])[..., None] * plan)[..., None] * self.odds()
        return np.asarray(np.bincount(self.rows().ravel(), weights.ravel(), rows) / weights.sum())
