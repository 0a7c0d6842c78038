"""What every contract model has, and what the solver needs to know about one.

Each period the agent privately learns his type, which follows a Markov chain, and reports
one. The principal answers a report with outcomes and a vector of promised utilities.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from model_specs.formulas import Formula
from model_specs.mixtures import Mixture
from model_specs.schema import ModelSpec, Number

if TYPE_CHECKING:
    from sympy import Expr, Symbol

MAX_HORIZON = 500


@dataclass(frozen=True)
class Statement:
    """A model as formulas in its outcomes."""

    chain: NDArray[np.float64] | Mixture  # (previous type, type)
    outcomes: tuple[str, ...]
    outcome_bounds: NDArray[np.float64]  # (report, outcome, 2)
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


@dataclass(frozen=True)
class Contract:
    """A model as formulas in its controls: the variables in which it is best solved."""

    spec: ContractSpec
    statement: Statement
    controls: tuple[tuple[Symbol, ...], ...]  # by report
    control_bounds: NDArray[np.float64]  # (report, control, 2)
    utility: dict[tuple[int, int], Expr]
    payoff: tuple[Expr, ...]
    outcomes: tuple[tuple[Expr, ...], ...]  # (report, outcome)
    pooling: NDArray[np.float64]  # (menu, report, control)
    # Proved: truthful utility is affine, the utility of a lie convex and the payoff concave.
    convex: bool


class ContractSpec(ModelSpec):
    """The options of every contract model."""

    beta: Number = Field(gt=0, lt=1)
    principal_discount: Number | None = Field(default=None, gt=0, lt=1)
    reservation_utility: Number | None = None
    horizon: int | None = Field(default=None, strict=True, ge=1, le=MAX_HORIZON)

    @abstractmethod
    def statement(self) -> Statement:
        """The model's economics."""

    def contract(self) -> Contract:
        from model_specs.reformulation import reformulate

        return reformulate(self, self.statement())
