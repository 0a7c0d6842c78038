"""The three examples of Fukushima and Waki (2011), section 2, each built with `contract_model`."""

from abc import abstractmethod
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from model_specs.chains.markov import MAX_TYPES, Chain, check_count, fitted
from model_specs.chains.mixtures import Mixture, tauchen
from model_specs.contracts.custom import CustomContract
from model_specs.contracts.from_functions import contract_model
from model_specs.contracts.hidden_endowment import Lies, Limits, Preferences
from model_specs.contracts.spec import Aging, ContractSpec
from model_specs.contracts.statement import Statement
from model_specs.formulas.utilities import cara
from model_specs.schema import Number


class Classic(ContractSpec, Aging):
    lies: Lies = "all"

    @abstractmethod
    def functions(self, period: int = 0) -> CustomContract:
        """One period of the same model, from plain functions."""

    def statement(self, period: int = 0) -> Statement:
        return self.functions(period).statement()

    def _options(self, chain: np.ndarray | Mixture) -> dict[str, Any]:
        return {"transition": chain, "beta": self.beta, "lies": self.lies}


def _check_rising(model: Chain, key: str, *, from_zero: bool = False) -> None:
    check_count(model, key)
    steps = np.diff([0, *getattr(model, key)])
    if not (steps[int(from_zero and steps[0] == 0) :] > 0).all():
        raise ValueError(f"{key}: give positive values, from the lowest to the highest.")


class HiddenTastes(Classic, Chain, Preferences):
    """Atkeson and Lucas (1992): the urge to consume is private."""

    kind: Literal["hidden-tastes"] = "hidden-tastes"
    tastes: tuple[Number, ...]
    consumption: Limits

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_rising(self, "tastes")
        self.check_consumption(self.consumption)
        if 0 in (self.age_profile or ()):
            raise ValueError("age_profile: give positive factors on the tastes.")
        return self

    def functions(self, period: int = 0) -> CustomContract:
        return contract_model(
            types=dict(zip(self.types, self.aged(self.tastes, period), strict=True)),
            outcomes={"consumption": self.consumption},
            utility=lambda consumption, true: true * self.enjoy(consumption),
            payoff=lambda consumption: -consumption,
            **self._options(self.chain(period)),
        )


class HiddenSkills(Classic, Chain, Preferences):
    """Mirrlees (1971): output is seen, but not the skill and effort behind it.

    An agent whose skill is zero produces nothing: he is disabled, or by the age profile retired.
    """

    kind: Literal["hidden-skills"] = "hidden-skills"
    skills: tuple[Number, ...]
    consumption: Limits
    output: Limits
    effort_power: Number = Field(default=2.0, ge=1, le=20)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_rising(self, "skills", from_zero=True)
        self.check_consumption(self.consumption)
        if not 0 <= self.output[0] < self.output[1]:
            raise ValueError("output: give [lowest, highest] with 0 <= lowest < highest.")
        return self

    def functions(self, period: int = 0) -> CustomContract:
        skills = self.aged(self.skills, period)

        def utility(consumption: Any, output: Any, true: int) -> Any:
            power = self.effort_power
            effort = output**power / skills[true] ** power if skills[true] else 0
            return self.enjoy(consumption) - effort

        def is_open(true: int, report: int) -> bool:
            is_allowed = self.lies == "all" or (self.lies == "downward" and report < true)
            return is_allowed and bool(skills[true] or not skills[report])

        return contract_model(
            types={name: kind for kind, name in enumerate(self.types)},
            outcomes={
                "consumption": self.consumption,
                "output": lambda report: self.output if skills[report] else (0, 0),
            },
            utility=utility,
            payoff=lambda consumption, output: output - consumption,
            **{**self._options(self.chain(period)), "lies": is_open},
        )


class HiddenIncome(Classic):
    """Lending to an agent with CARA utility, whose log income is an AR(1) plus noise."""

    kind: Literal["hidden-income"] = "hidden-income"
    persistence: Number = Field(gt=-1, lt=1)
    shock_std: Number = Field(gt=0, le=2)
    states: int = Field(strict=True, ge=2, le=MAX_TYPES)
    order: int = Field(strict=True, ge=1)
    transitory_std: Number = Field(default=0.0, ge=0, le=2)
    transitory_states: int = Field(default=1, strict=True, ge=1, le=MAX_TYPES)
    risk_aversion: Number = Field(gt=0, le=20)
    transfer: Limits

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.order > self.states:
            raise ValueError(f"order: give at most the number of states, {self.states}.")
        if self.states * self.transitory_states > MAX_TYPES:
            raise ValueError(f"transitory_states: times states, they exceed {MAX_TYPES} types.")
        if (self.transitory_states > 1) != (self.transitory_std > 0):
            raise ValueError("transitory_std: give one above 0 with transitory_states above 1.")
        if (
            not -100
            < self.risk_aversion * self.transfer[0]
            < self.risk_aversion * self.transfer[1]
            < 100
        ):
            raise ValueError("transfer: give [lowest, highest], within 100 / risk_aversion of 0.")
        return self

    @property
    def types(self) -> tuple[str, ...]:
        shocks = (
            [f"/{j + 1}" for j in range(self.transitory_states)] if self.transitory_std else [""]
        )
        return tuple(f"y{i + 1}{shock}" for i in range(self.states) for shock in shocks)

    def functions(self, period: int = 0) -> CustomContract:
        grid, target = tauchen(self.states, self.persistence, self.shock_std)
        noise, weights = np.polynomial.hermite_e.hermegauss(self.transitory_states)
        mixture = fitted(tuple(map(tuple, target.tolist())), self.order)
        values = [
            (i, j, *self.aged([np.exp(level + self.transitory_std * shock)], period))
            for i, level in enumerate(grid)
            for j, shock in enumerate(noise)
        ]
        return contract_model(
            types=dict(zip(self.types, values, strict=True)),
            outcomes={"transfer": self.transfer},
            utility=lambda transfer, true: cara(transfer + true[2], self.risk_aversion),
            payoff=lambda transfer: -transfer,
            definitions={"consumption": lambda transfer, true: transfer + true[2]},
            neighbours=lambda true, report: (
                abs(true[0] - report[0]) + abs(true[1] - report[1]) == 1
            ),
            **self._options(mixture.with_transitory(weights / weights.sum())),
        )
