"""The hidden-endowment economy of Fernandes and Phelan (2000).

The principal collects the reported endowment and pays out consumption. A type who reports
a lower one consumes that type's consumption plus the endowment he hid.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from model_specs.chain import check_chain
from model_specs.contract import Contract
from model_specs.schema import ModelSpec, Number

if TYPE_CHECKING:
    from sympy import Expr

POOLING_CONTRACTS = 9


class HiddenEndowment(ModelSpec):
    """A risk-neutral principal insures an agent whose endowment only he can see."""

    kind: Literal["hidden-endowment"] = "hidden-endowment"
    types: tuple[str, ...]
    endowments: tuple[Number, ...]
    transition: tuple[tuple[Number, ...], ...]
    beta: Number = Field(gt=0, lt=1)
    consumption: tuple[Number, Number]
    risk_aversion: Number = Field(default=0.5, ge=0, le=20)

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_chain(self.types, self.transition)
        if len(self.endowments) != len(self.types):
            raise ValueError(
                f"endowments: {len(self.endowments)} values for {len(self.types)} types. "
                "Give one for each type."
            )
        low, high = self.consumption
        if not 0 <= low < high:
            raise ValueError("consumption: give [lowest, highest] with 0 <= lowest < highest.")
        if low == 0 and self.risk_aversion >= 1:
            raise ValueError(
                "consumption: utility is minus infinity at 0 when risk_aversion is 1 or more. "
                "Raise the lower limit above 0."
            )
        spread = max(self.endowments) - min(self.endowments)
        if low + spread >= high:
            raise ValueError(
                f"consumption: the richest type consumes at least {low + spread:g} by lying, "
                f"which leaves no room to reward the truth. Raise the upper limit above that."
            )
        return self

    def contract(self) -> Contract:
        """The model in x = u(c), in which it is a convex program."""
        import sympy

        x = sympy.Symbol("x", positive=True) if self.risk_aversion != 1 else sympy.Symbol("x")
        consumption = self._consumption(x)
        utility = {}
        for true, held in enumerate(self.endowments):
            for report, claimed in enumerate(self.endowments):
                if claimed == held:
                    utility[true, report] = self._sign * x
                elif claimed < held:
                    lie = self._control(consumption + (held - claimed))
                    utility[true, report] = self._sign * lie

        def controls(levels: np.ndarray) -> np.ndarray:
            return np.vectorize(lambda c: float(self._control(sympy.Float(c))))(levels)

        low, high = self.consumption
        above_poorest = np.array(self.endowments) - min(self.endowments)
        poorest = np.linspace(low, high - above_poorest.max(), POOLING_CONTRACTS)
        count = len(self.types)
        ranking = sorted(range(count), key=self.endowments.__getitem__)
        return Contract(
            types=self.types,
            transition=np.array(self.transition),
            beta=self.beta,
            principal_discount=self.beta,
            controls=(x,),
            control_bounds=np.tile(np.sort(controls(np.array([low, high]))), (count, 1, 1)),
            utility=utility,
            neighbours=frozenset(zip(ranking[1:], ranking[:-1], strict=True)),
            payoff=tuple(held - consumption for held in self.endowments),
            outcomes={"consumption": (consumption,) * count},
            pooling=controls(poorest[:, None] + above_poorest)[:, :, None],
            # Absolute risk aversion falls with consumption, so a lie's utility is convex in x.
            convex=True,
        )

    @property
    def _sign(self) -> float:
        """Utility is the control times this: c^(1-g) below g = 1, c^(1-g)/(1-g) above."""
        return 1 / (1 - self.risk_aversion) if self.risk_aversion > 1 else 1.0

    def _control(self, consumption: Expr) -> Expr:
        import sympy

        if self.risk_aversion == 1:
            return sympy.log(consumption)
        return consumption ** (1 - self.risk_aversion)

    def _consumption(self, control: Expr) -> Expr:
        import sympy

        if self.risk_aversion == 1:
            return sympy.exp(control)
        return control ** (1 / (1 - self.risk_aversion))
