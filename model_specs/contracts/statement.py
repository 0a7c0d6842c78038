"""A contract model as formulas: as it was stated, and in the variables in which it is solved."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import prod
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from model_specs.chains.mixtures import Mixture
from model_specs.formulas.algebra import Sum
from model_specs.formulas.evaluation import Formula

NO_OUTCOME = "_"  # a fixed one, which a model with discrete choices alone gets


@dataclass(frozen=True)
class Terms:
    """What a contract model has beside its formulas."""

    types: tuple[str, ...]
    beta: float
    discount: float  # the principal's
    reservation_utility: float | None
    horizon: int | None
    # Minus infinity where there is none. An axis on which nothing depends has one entry.
    outside_option: NDArray[np.float64] | Literal["autarky"] | None = None  # (period, public, type)
    principal_option: NDArray[np.float64] | None = None  # (period, public)
    least_promise: NDArray[np.float64] | None = None


@dataclass(frozen=True)
class Events:
    """What may happen in a period beside the report. A model without names has one of that kind.

    A *choice* is a value for each of the discrete outcomes, and a *scene* is a period, a public
    state, a choice and a signal. An axis on which nothing depends has one entry.
    """

    public: tuple[str, ...]
    choices: dict[str, tuple[Any, ...]]  # the values that each may have
    actions: tuple[str, ...]
    signals: tuple[str, ...]
    # By scene: the number of the first action's statement. Those of the others follow it.
    statements: NDArray[np.int64]
    signal_chances: NDArray[np.float64]  # (period, public, choice, action, true type, signal)
    # (period, public, report, choice, action, signal, next public state)
    public_chances: NDArray[np.float64]

    @classmethod
    def none(cls, periods: int) -> Events:
        numbers = np.arange(periods).reshape(-1, 1, 1, 1)
        return cls((), {}, (), (), numbers, np.ones((1,) * 6), np.ones((1,) * 7))

    @property
    def counts(self) -> tuple[int, int, int, int]:
        """Of public states, choices, actions and signals."""
        public, actions, signals = (
            len(own) or 1 for own in (self.public, self.actions, self.signals)
        )
        return public, prod(map(len, self.choices.values())), actions, signals

    @property
    def is_plain(self) -> bool:
        """Whether the model has hidden types alone."""
        return not (self.public or self.choices or self.actions or self.signals)

    def chosen(self, choices: NDArray[np.int64]) -> dict[str, np.ndarray]:
        """The values of the discrete outcomes under these choices."""
        places = np.unravel_index(choices, [*map(len, self.choices.values()), 1])
        named = zip(self.choices.items(), places, strict=False)
        return {name: np.array(values)[own] for (name, values), own in named}


@dataclass(frozen=True)
class Statement:
    """One scene and action of a model, as formulas in its outcomes. See `Events`."""

    chain: NDArray[np.float64] | Mixture  # (previous type, type): it draws this period's type
    outcomes: tuple[str, ...]
    outcome_bounds: NDArray[np.float64]  # (report, outcome, 2). Equal ones fix the outcome.
    # One period's utility by (true type, report). A pair that is left out cannot happen.
    utility: dict[tuple[int, int], Formula]
    payoff: tuple[Formula, ...]  # the principal's, by truthful report
    # The lies (true type, report) most likely to be tempting. Only speed depends on this.
    neighbours: frozenset[tuple[int, int]]
    # (menu, report, outcome): menus that are incentive compatible by themselves, or nearly.
    pooling: NDArray[np.float64] | None = None
    known_convex: bool = False  # by theory, so that no proof is sought
    # Population shares over previous types that the principal cannot tell apart, by name.
    pools: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    definitions: dict[str, tuple[Formula, ...]] = field(default_factory=dict)  # by truthful report
    # The lies that some outcomes make impossible, as when they would leave nothing to consume.
    # Their utility is not a number there.
    limited: frozenset[tuple[int, int]] = frozenset()


class Batch(NamedTuple):
    """Formulas in the controls that differ only in their numbers, and where each of them stands."""

    derivatives: tuple[Sum, ...]  # the value, the gradient and the Hessian: 1 + k + k * k
    rows: NDArray[np.int64]  # (place,)
    columns: NDArray[np.int64]
    members: NDArray[np.int64]  # (place,): whose numbers stand there


@dataclass(frozen=True)
class Contract:
    """A model as formulas in its k controls: the variables in which it is best solved.

    A *row* is a report in a statement: statement * d + report, with d types. The *flows* of a row
    are each true type's utility, and then the payoff.
    """

    statements: tuple[Statement, ...]
    pooling: NDArray[np.float64]  # (menu, row, control)
    terms: Terms
    events: Events
    # (row, d + 1): equal numbers for flows that were stated alike; -1 for a lie that cannot happen
    formula_ids: NDArray[np.int64]
    control_bounds: NDArray[np.float64]  # (row, control, 2)
    flows: tuple[Batch, ...]
    outcomes: tuple[Batch, ...]  # a column for each
    # Proved: truthful utility is affine, the utility of a lie convex and the payoff concave.
    convex: bool
