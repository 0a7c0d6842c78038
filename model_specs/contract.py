"""What the solver needs to know about a contracting problem.

Each period the agent privately learns his type, which follows a Markov chain, and reports
one. The principal answers a report with outcomes and a vector of promised utilities.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from sympy import Expr, Symbol


@dataclass(frozen=True)
class Contract:
    """A model as formulas in its controls: the variables in which it is best solved."""

    types: tuple[str, ...]
    transition: NDArray[np.float64]  # (previous type, type)
    beta: float
    principal_discount: float
    controls: tuple[Symbol, ...]
    control_bounds: NDArray[np.float64]  # (report, control, 2)
    # One period's utility by (true type, report). A pair that is left out cannot happen.
    utility: dict[tuple[int, int], Expr]
    # The lies (true type, report) most likely to be tempting. Only speed depends on this.
    neighbours: frozenset[tuple[int, int]]
    payoff: tuple[Expr, ...]  # the principal's, by truthful report
    outcomes: dict[str, tuple[Expr, ...]]  # what users see, such as consumption, by report
    # (contract, report, control): menus that leave every type indifferent among reports.
    pooling: NDArray[np.float64]
    # Truthful utility is affine, the utility of a lie convex and the payoff concave.
    convex: bool
