"""The histories of reports that an audit visits: all of them, or a seeded sample."""

from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Flags, Floats, Ints, Table
from tasks.contracts.bounds.exploration import priority_sample


@dataclass(frozen=True)
class Histories(Table):
    """Of one length. A menu depends on the reports alone, whatever the true types were."""

    reports: Ints  # (n, period + 1), from the type before the first period
    states: Floats
    probability: Floats  # if he tells the truth
    mass: Floats  # the same, with that of the histories that a sample left out
    possible: Flags  # (n, d): what his last true type may have been

    @classmethod
    def first(cls, kinds: Ints, states: Floats, d: int) -> "Histories":
        ones = np.ones(len(kinds))
        return cls(kinds[:, None], states, ones, ones, np.eye(d, dtype=bool)[kinds])

    def longer(self, chain: Floats, sends: Flags, states: Floats) -> "Histories":
        """By each report that someone can send. `sends` is (n, true type, report)."""
        rows, reports = np.nonzero(sends.any(axis=1))
        chances = chain[self.reports[rows, -1], reports]
        return Histories(
            np.column_stack([self.reports[rows], reports]),
            states[rows, reports],
            self.probability[rows] * chances,
            self.mass[rows] * chances,
            sends[rows, :, reports],
        )

    def sample(self, count: int, rng: np.random.Generator) -> "Histories":
        """Half by their probability. The rest are those that repeat one report, which go to the
        extremes, and then any with equal chances, so that they include those after a lie.
        """
        if len(self) <= count:
            return self
        likely, masses = priority_sample(self.mass, (count + 1) // 2, rng)
        ranks = rng.random(len(self)) + (self.reports[:, 1:] == self.reports[:, -1:]).all(axis=1)
        ranks[likely] = 2
        mass = np.zeros(len(self))
        mass[likely] = masses
        return replace(self, mass=mass)[np.sort(np.argsort(-ranks, kind="stable")[:count])]
