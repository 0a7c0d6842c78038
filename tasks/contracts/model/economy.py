"""A contract model as arrays, and the way between the user's units and the solver's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.leaf.problem import Program
from tasks.contracts.model.flows import evaluate
from tasks.contracts.model.units import Units
from tasks.tapes.machine import Tape


class Age(NamedTuple):
    """The fields of an economy that may change with the period."""

    program: Program
    pooling: Floats
    outcome_tape: Tape
    units: Units
    span: Floats | None


@dataclass(frozen=True)
class Economy:
    """A model, ready to solve. It holds arrays only, so it travels to any worker."""

    program: Program
    types: tuple[str, ...]
    beta: float  # the program's own are zero in a last period
    discount: float
    horizon: int | None  # the periods left
    pooling: Floats  # (menu, report, control), each incentive compatible by itself
    pools: tuple[str, ...]  # the names of the program's starts after the types' own
    outcome_names: tuple[str, ...]
    outcome_tape: Tape
    units: Units
    span: Floats | None  # (K, K): projects onto the feasible states, if those are flat
    stake: float  # the money at stake in one period, in the user's units of payoff
    best_flow: float  # the largest payoff of one period, in the same
    payoff_range: float  # of one period, likewise
    later: tuple[Age, ...] = ()  # the periods after this one, if they differ from it

    @property
    def convex(self) -> bool:
        return not len(self.program.grid)

    @property
    def has_lies(self) -> bool:
        programs = [self.program, *(age.program for age in self.later)]
        return any(program.sender_count.max() > 1 for program in programs)

    @property
    def utility_unit(self) -> float:
        return self.units.utility

    @property
    def payoff_unit(self) -> float:
        return self.units.payoff

    @property
    def utility_origin(self) -> float:
        return self.units.utility_origin * annuity(self.beta, self.horizon)

    @property
    def annuity(self) -> float:
        """What a payoff of 1 in each remaining period is worth."""
        return annuity(self.discount, self.horizon)

    def after(self, periods: int) -> Economy:
        """The same model, that much nearer to its end."""
        if self.horizon is None:
            return self
        left = self.horizon - periods
        beta, discount = (self.beta, self.discount) if left > 1 else (0.0, 0.0)
        own = self
        if periods and self.later:
            own = replace(self, **self.later[:periods][-1]._asdict(), later=self.later[periods:])
        return replace(
            own, horizon=left, program=own.program._replace(beta=beta, discount=discount)
        )

    def promises(self, states: Floats) -> Floats:
        return self.utilities(states @ self.program.loadings.T)

    def utilities(self, values: Floats) -> Floats:
        """Lifetime utilities in the user's units."""
        return self.utility_origin + self.utility_unit * values

    def states(self, promises: Floats) -> Floats:
        """The states whose promises are closest to these (n, d)."""
        scaled = (promises - self.utility_origin) / self.utility_unit
        return np.ascontiguousarray(np.linalg.lstsq(self.program.loadings, scaled.T)[0].T)

    def payoffs(self, values: Floats) -> Floats:
        """Lifetime values in the user's units."""
        return self.payoff_unit * values + self.units.payoff_origin * self.annuity

    def outcomes(self, controls: Floats) -> Floats:
        """(n, report, outcome) in the user's units, from controls (n, report, k)."""
        given = self.units.control_origins + self.units.controls * controls
        values = [evaluate(self.outcome_tape, menu)[:, :, 0] for menu in given]
        return np.array(values).reshape(len(controls), len(self.types), len(self.outcome_names))


def annuity(discount: float, periods: int | None) -> float:
    return (1 - (0.0 if periods is None else discount**periods)) / (1 - discount)
