"""Limited commitment, by the recursive saddle point of Marcet and Marimon.

The principal keeps `share` of a unit and the agent gets the rest, both with log utility. The
agent may walk away to a constant outside consumption that depends on the shock. The state is
the agent's Pareto weight, which rises by the multiplier whenever he is about to.
"""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from model_specs.chains.markov import Names, Transition, check_count
from model_specs.recursive.equilibria import CustomEquilibrium, EquilibriumSpec, equilibrium
from model_specs.schema import Number


class LimitedCommitment(EquilibriumSpec):
    kind: Literal["limited-commitment"] = "limited-commitment"
    types: Names
    transition: Transition
    outside: tuple[Annotated[Number, Field(gt=0)], ...]
    beta: Number = Field(gt=0, lt=1)
    epsilon: Number = Field(gt=0, lt=0.5)  # the least that either side consumes
    weight: Number = Field(default=1.0, ge=0, le=100)  # the agent's, at the start

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_count(self, "outside")
        if max(self.outside) >= 1 - self.epsilon:
            raise ValueError("outside: no contract can match that. Keep it below 1 - epsilon.")
        return self

    def default_settings(self) -> dict[str, Any]:
        # Policies have a kink where the constraint starts to bind.
        return {"approximator": "linear", "residual_tolerance": 1e-5}

    def equilibrium(self) -> CustomEquilibrium:
        beta, best = self.beta, max(self.outside)
        heaviest, worst = (
            2 * max(best / (1 - best), self.weight),
            2 * np.log(self.epsilon) / (1 - beta),
        )

        def conditions(
            weight: Any,
            shock: Any,
            share: Any,
            multiplier: Any,
            agent: Any,
            principal: Any,
            agent_later: Any,
            principal_later: Any,
        ) -> dict[str, Any]:
            """The saddle point's two conditions, and the two values, whose slopes it needs."""
            return {
                "share": share * (1 + weight + multiplier) - 1,
                "multiplier": agent - np.log(shock) / (1 - beta),
                "agent": agent - np.log(1 - share) - beta * agent_later,
                "principal": principal - np.log(share) - beta * principal_later,
            }

        return equilibrium(
            states={"weight": (0, heaviest)},
            unknowns={
                "share": (self.epsilon, 1 - self.epsilon),
                "multiplier": (0, heaviest),
                "agent": (worst, 0),
                "principal": (worst, 0),
            },
            definitions={
                "saddle_value": lambda principal, weight, agent: principal + weight * agent
            },
            motion=lambda weight, multiplier: weight + multiplier,
            expectations={
                "agent_later": lambda agent: agent,
                "principal_later": lambda principal: principal,
            },
            conditions=conditions,
            # Giving him his best outside option for ever is a contract.
            guess=lambda: [1 - best, 0, np.log(best) / (1 - beta), np.log(1 - best) / (1 - beta)],
            shocks=dict(zip(self.types, self.outside, strict=True)),
            transition=self.transition,
            start=[self.weight],
            headline="principal",
        )
