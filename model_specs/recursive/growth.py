"""Growth models, each built with `dynamic_program` or `equilibrium`."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from model_specs.chains.markov import MAX_TYPES, Transition, numbered
from model_specs.recursive.equilibria import CustomEquilibrium, EquilibriumSpec, equilibrium
from model_specs.recursive.programs import CustomProgram, ProgramSpec, dynamic_program
from model_specs.schema import Number

Positive = Annotated[Number, Field(gt=0)]
MAX_SECTORS = 1000


def check_limits(model: Any, *keys: str) -> None:
    for key in keys:
        limits = getattr(model, key)
        if isinstance(limits, tuple) and not limits[0] < limits[1]:
            raise ValueError(f"{key}: give [lowest, highest] with lowest < highest.")


class Ramsey(ProgramSpec, EquilibriumSpec):
    """One sector with output productivity * capital^alpha, and CRRA utility."""

    kind: Literal["ramsey"] = "ramsey"
    alpha: Number = Field(gt=0, lt=1)
    beta: Number = Field(gt=0, lt=1)
    delta: Number = Field(ge=0, le=1)
    gamma: Positive  # risk aversion
    productivity: tuple[Positive, ...] = Field(min_length=1, max_length=MAX_TYPES)
    transition: Transition
    capital: tuple[Positive, Positive] | None = None
    gamma_range: tuple[Positive, Positive] | None = None  # makes gamma a second state

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_limits(self, "capital", "gamma_range")
        if self.gamma_range and not self.gamma_range[0] <= self.gamma <= self.gamma_range[1]:
            raise ValueError("gamma_range: make it hold gamma.")
        if self.gamma_range and self.gamma_range[0] <= 1 <= self.gamma_range[1]:
            raise ValueError("gamma_range: utility has a pole at 1. Keep to one side of it.")
        low = self._capital[0]
        if not 0 < low < self._resources(low, min(self.productivity)) or self._capital[1] > 1e12:
            raise ValueError("capital: its lower limit cannot be kept up. Give other limits.")
        return self

    @property
    def types(self) -> tuple[str, ...]:
        return numbered(len(self.productivity))

    def steady_state(self, productivity: float) -> float:
        rental = 1 / self.beta - 1 + self.delta
        with np.errstate(over="ignore"):
            return float(np.float64(self.alpha * productivity / rental) ** (1 / (1 - self.alpha)))

    @property
    def _capital(self) -> tuple[float, float]:
        """By default wide enough that savings never reach a limit."""
        low, high = (self.steady_state(end(self.productivity)) for end in (min, max))
        return self.capital or (0.35 * low, 2.4 * high)

    def _resources(self, capital: Any, shock: Any) -> Any:
        return shock * capital**self.alpha + (1 - self.delta) * capital

    def _shared(self) -> dict[str, Any]:
        start = float(np.clip(self.steady_state(float(np.mean(self.productivity))), *self._capital))
        return {
            "states": {"capital": self._capital},
            "parameters": {"gamma": self.gamma_range} if self.gamma_range else None,
            "start": [start, self.gamma] if self.gamma_range else [start],
            "motion": lambda savings: savings,
            "shocks": self.productivity,
            "transition": self.transition,
        }

    def program(self) -> CustomProgram:
        def utility(consumption: Any, gamma: Any = self.gamma) -> Any:
            if self.gamma == 1:
                return np.log(consumption)
            return consumption ** (1 - gamma) / (1 - gamma)

        most = self._resources(self._capital[1], max(self.productivity))
        return dynamic_program(
            controls={"consumption": (1e-9 * most, most), "savings": self._capital},
            reward=utility,
            equalities=lambda capital, shock, consumption, savings: (
                self._resources(capital, shock) - consumption - savings
            ),
            beta=self.beta,
            confined=False,  # the limits of savings do that
            **self._shared(),
        )

    def equilibrium(self) -> CustomEquilibrium:
        """The condition is the Euler error: a share of the consumption that is called for."""

        def marginal_value(
            capital: Any, shock: Any, consumption: Any, gamma: Any = self.gamma
        ) -> Any:
            gross_return = self.alpha * shock * capital ** (self.alpha - 1) + 1 - self.delta
            return gross_return * consumption**-gamma

        def euler(consumption: Any, marginal_value: Any, gamma: Any = self.gamma) -> Any:
            return 1 - consumption * (self.beta * marginal_value) ** (1 / gamma)

        def guess(capital: Any, shock: Any) -> Any:
            """Save the share that is right at the steady state."""
            steady = self.steady_state(1.0)
            return self._resources(capital, shock) * steady / self._resources(steady, 1.0)

        return equilibrium(
            unknowns={"savings": self._capital},
            definitions={
                "consumption": lambda capital, shock, savings: (
                    self._resources(capital, shock) - savings
                )
            },
            expectations={"marginal_value": marginal_value},
            conditions=euler,
            guess=guess,
            **self._shared(),
        )


class Growth(ProgramSpec):
    """The multi-sector model of Scheidegger and Bilionis (2019)."""

    kind: Literal["growth"] = "growth"
    sectors: int = Field(strict=True, ge=1, le=MAX_SECTORS)
    beta: Number = Field(gt=0, lt=1)
    psi: Number = Field(gt=0, lt=1)
    gamma: Positive
    eta: Number = Field(ge=0)
    delta: Number = Field(ge=0, le=1)
    zeta: Number = Field(ge=0)
    shock_std: Number = Field(ge=0)
    capital: tuple[Positive, Positive]
    controls: tuple[Positive, Positive]  # the limits of consumption, labor and investment

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_limits(self, "capital", "controls")
        return self

    @property
    def types(self) -> tuple[str, ...]:
        return numbered(1)

    def default_settings(self) -> dict[str, Any]:
        """With many sectors, paths keep to a speck of the box."""
        return {"domain": "ergodic"} if self.sectors > 3 else {}

    def program(self) -> CustomProgram:
        scale, each = (1 - self.beta) / (self.psi * self.beta), np.ones(self.sectors)

        def reward(consumption: Any, labor: Any) -> Any:
            relative, power = consumption / scale, 1 - self.gamma
            enjoyed = (relative**power - 1) / power if power else np.log(relative)
            return np.sum(enjoyed - (1 - self.psi) * (labor ** (1 + self.eta) - 1) / (1 + self.eta))

        def resources(capital: Any, consumption: Any, labor: Any, investment: Any) -> Any:
            output = scale * capital**self.psi * labor ** (1 - self.psi)
            adjustment = self.zeta / 2 * capital * (investment / capital - self.delta) ** 2
            return np.sum(output - adjustment - consumption - investment + self.delta * capital)

        return dynamic_program(
            states={"capital": np.outer(self.capital, each)},
            controls=dict.fromkeys(
                ("consumption", "labor", "investment"), np.outer(self.controls, each)
            ),
            reward=reward,
            equalities=resources,
            motion=lambda capital, investment, noise: (
                (1 - self.delta) * capital + investment + noise
            ),
            noise=self.shock_std * each,
            beta=self.beta,
            confined=False,  # only the projection onto the active subspace is valued
            start=np.clip(each, *self.capital),
        )
