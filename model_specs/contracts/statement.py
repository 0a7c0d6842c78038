"""A contract model as formulas: as it was stated, and in the variables in which it is solved."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from model_specs.chains.mixtures import Mixture
from model_specs.formulas.algebra import Sum
from model_specs.formulas.evaluation import Formula


@dataclass(frozen=True)
class Terms:
    """What a contract model has beside its formulas."""

    types: tuple[str, ...]
    beta: float
    discount: float  # the principal's
    reservation_utility: float | None
    horizon: int | None
    # (period, type), with one row if it does not vary: the lifetime utility that he can leave for.
    outside_option: NDArray[np.float64] | Literal["autarky"] | None = None


@dataclass(frozen=True)
class Statement:
    """One period of a model, as formulas in its outcomes."""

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


class Batch(NamedTuple):
    """Formulas in the controls that differ only in their numbers, and where each of them stands."""

    derivatives: tuple[Sum, ...]  # the value, the gradient and the Hessian: 1 + k + k * k
    rows: NDArray[np.int64]  # (place,)
    columns: NDArray[np.int64]
    members: NDArray[np.int64]  # (place,): whose numbers stand there


@dataclass(frozen=True)
class Period:
    statement: Statement
    pooling: NDArray[np.float64]  # (menu, report, control)


@dataclass(frozen=True)
class Contract(Period):
    """A model as formulas in its k controls: the variables in which it is best solved.

    Its own statement is the first period's. A *row* is a report in a period: period * d + report,
    with d types. The *flows* of a row are each true type's utility, and then the payoff.
    """

    later: tuple[Period, ...]  # the periods after the first, if the model varies with them
    terms: Terms
    # (row, d + 1): equal numbers for flows that were stated alike; -1 for a lie that cannot happen
    formula_ids: NDArray[np.int64]
    control_bounds: NDArray[np.float64]  # (row, control, 2)
    flows: tuple[Batch, ...]
    outcomes: tuple[Batch, ...]  # a column for each
    # Proved: truthful utility is affine, the utility of a lie convex and the payoff concave.
    convex: bool
