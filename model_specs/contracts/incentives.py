"""Kinds of model file with hidden actions or public states, each built with `contract_model`."""

from abc import abstractmethod
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from model_specs.chains.markov import Chain, Rows, check_count, check_names, checked_rows
from model_specs.contracts.custom import CustomContract
from model_specs.contracts.events import MAX_ACTIONS, MAX_PUBLIC
from model_specs.contracts.from_functions import ONLY_TYPE, contract_model
from model_specs.contracts.hidden_endowment import Lies, Limits, Preferences
from model_specs.contracts.spec import LIMITS, Aging, ContractSpec
from model_specs.contracts.statement import Contract, Events, Statement
from model_specs.errors import InputError
from model_specs.schema import Number

Positive = Annotated[Number, Field(gt=0)]
States = Annotated[tuple[str, ...], AfterValidator(check_names)]
TERMS = ("beta", "principal_discount", "reservation_utility", "horizon", *LIMITS)


class FromKeywords(ContractSpec):
    @abstractmethod
    def keywords(self) -> dict[str, Any]:
        """Those of `contract_model`. The options of every contract, if given, replace them."""

    @abstractmethod
    def _check_keys(self) -> None: ...

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_keys()
        try:
            self.functions()
        except InputError as error:
            raise ValueError(str(error).removeprefix("model").lstrip(".: ")) from None
        return self

    def functions(self) -> CustomContract:
        return _built(_ByFields(self))

    @property
    def type_names(self) -> tuple[str, ...]:
        return tuple(getattr(self, "types", [ONLY_TYPE]))

    def events(self) -> Events:
        return self.functions().events()

    def statement(self, period: int = 0) -> Statement:
        return self.functions().statement(period)

    def contract(self) -> Contract:
        return self.functions().contract()


class _ByFields:
    """A model as a key. Its settings are a dict, which has no hash, and do not matter here."""

    def __init__(self, model: FromKeywords) -> None:
        self.model, self._text = model, model.model_dump_json()

    def __hash__(self) -> int:
        return hash(self._text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByFields) and other._text == self._text


@lru_cache(maxsize=4)
def _built(key: _ByFields) -> CustomContract:
    terms = {name: own for name in TERMS if (own := getattr(key.model, name)) is not None}
    return contract_model(**key.model.keywords() | terms)


def _check_chain(key: str, rows: Rows, names: tuple[str, ...]) -> None:
    try:
        checked_rows(rows, names)
    except ValueError as error:
        raise ValueError(f"{key}: {error}".replace("type", "state")) from None


class HiddenEffort(FromKeywords, Preferences):
    """Phelan and Townsend (1991): output is seen, but not the effort that makes it likely.

    Utility is u(consumption) + u(1 - effort).
    """

    kind: Literal["hidden-effort"] = "hidden-effort"
    efforts: tuple[Annotated[Number, Field(ge=0, lt=1)], ...]
    outputs: tuple[Number, ...]
    output_chances: Rows  # a row for each effort
    consumption: Limits

    def _check_keys(self) -> None:
        self.check_consumption(self.consumption)
        for key in ("efforts", "outputs"):
            if not 0 < len(set(getattr(self, key))) == len(getattr(self, key)):
                raise ValueError(f"{key}: give each once, and at least one.")
        if len(self.output_chances) != len(self.efforts):
            raise ValueError(f"output_chances: give a row for each of {len(self.efforts)} efforts.")
        for effort, row in zip(self.efforts, self.output_chances, strict=True):
            if len(row) != len(self.outputs) or min(row) < 0 or abs(sum(row) - 1) > 1e-4:
                raise ValueError(
                    f"output_chances: for the effort {effort:g}, give a chance for each of "
                    f"{len(self.outputs)} outputs, and make them sum to 1."
                )

    def keywords(self) -> dict[str, Any]:
        return {
            "actions": self.efforts,
            "signals": self.outputs,
            "signal_chances": lambda action: self.output_chances[self.efforts.index(action)],
            "outcomes": {"consumption": self.consumption},
            "definitions": {"effort": lambda action: action, "output": lambda signal: signal},
            "utility": lambda consumption, action: self.enjoy(consumption) + self.enjoy(1 - action),
            "payoff": lambda consumption, signal: signal - consumption,
        }


class Unemployment(FromKeywords, Preferences):
    """Shavell and Weiss (1979): search is hidden, and a job pays the wage for ever.

    Utility is u(consumption) - effort, and he finds a job with the chance 1 - exp(-rate * effort).
    """

    kind: Literal["unemployment"] = "unemployment"
    wage: Positive
    benefit: Limits
    finding_rate: Positive
    most_effort: Positive
    efforts: int = Field(default=41, strict=True, ge=2, le=MAX_ACTIONS)  # evenly, from none

    @property
    def public_names(self) -> tuple[str, ...]:
        return "unemployed", "employed"

    def _check_keys(self) -> None:
        try:
            self.check_consumption(self.benefit)
        except ValueError as error:
            raise ValueError(str(error).replace("consumption", "benefit")) from None

    def keywords(self) -> dict[str, Any]:
        def moves(public: int, action: float) -> list[float]:
            stays = 0.0 if public else np.exp(-self.finding_rate * action)
            return [stays, 1 - stays]

        efforts = np.linspace(0, self.most_effort, self.efforts)
        return {
            "public": dict(zip(self.public_names, (0, 1), strict=True)),
            "actions": {f"{effort:.10g}": effort for effort in efforts.tolist()},
            "public_transition": moves,
            "outcomes": {"benefit": lambda public: (0, 0) if public else self.benefit},
            "definitions": {
                "effort": lambda action: action,
                "consumption": lambda benefit, public: benefit + self.wage * public,
            },
            "utility": lambda consumption, action: self.enjoy(consumption) - action,
            "payoff": lambda benefit: -benefit,
        }


class RiskSharing(FromKeywords, Preferences):
    """Kocherlakota (1996): two people share their endowments, and either can leave for autarky."""

    kind: Literal["risk-sharing"] = "risk-sharing"
    public: States
    public_transition: Rows
    endowments: tuple[Positive, ...]  # the agent's
    principal_endowments: tuple[Positive, ...]
    least_consumption: Annotated[Number, Field(ge=0)] = 0.0  # of either

    @property
    def public_names(self) -> tuple[str, ...]:
        return self.public

    def _check_keys(self) -> None:
        _check_chain("public_transition", self.public_transition, self.public)
        for key in ("endowments", "principal_endowments"):
            if len(own := getattr(self, key)) != len(self.public):
                raise ValueError(f"{key}: give one for each of {len(self.public)} public states.")
            if min(own) < self.least_consumption:
                raise ValueError(f"least_consumption: give at most {min(own):g}, as in autarky.")
        with np.errstate(all="ignore"):
            if not np.isfinite(self.enjoy(np.float64(self.least_consumption))):
                raise ValueError("least_consumption: utility is not finite there. Give more.")

    def keywords(self) -> dict[str, Any]:
        totals, least = np.add(self.endowments, self.principal_endowments), self.least_consumption
        return {
            "public": {name: state for state, name in enumerate(self.public)},
            "public_transition": self.public_transition,
            "outcomes": {"consumption": lambda public: (least, totals[public] - least)},
            "definitions": {"endowment": lambda public: self.endowments[public]},
            "utility": lambda consumption: self.enjoy(consumption),
            "payoff": lambda consumption, public: self.enjoy(totals[public] - consumption),
            "outside_option": self._autarky(self.endowments, self.beta),
            "principal_option": self._autarky(
                self.principal_endowments, self.principal_discount or self.beta
            ),
        }

    def _autarky(self, endowments: tuple[float, ...], discount: float) -> np.ndarray:
        """(period, public state)."""
        flows, chain = self.enjoy(np.array(endowments)), np.array(self.public_transition)
        chain /= chain.sum(axis=1, keepdims=True)
        if self.horizon is None:
            return np.linalg.solve(np.eye(len(chain)) - discount * chain, flows)[None]
        rows = [flows]
        while len(rows) < self.horizon:
            rows.insert(0, flows + discount * chain @ rows[0])
        return np.array(rows)


class FirmFinancing(FromKeywords, Chain):
    """DeMarzo and Fishman (2007): a manager can divert cash, and a lender can close the firm."""

    kind: Literal["firm-financing"] = "firm-financing"
    cash_flows: tuple[Number, ...]
    kept_share: Number = Field(gt=0, le=1)  # of the cash that he diverts
    liquidation_value: Number
    most_pay: Positive

    @property
    def public_names(self) -> tuple[str, ...]:
        return "open", "closed"

    def _check_keys(self) -> None:
        check_count(self, "cash_flows")
        if not (np.diff(self.cash_flows) > 0).all():
            raise ValueError("cash_flows: give them from the lowest to the highest.")

    def keywords(self) -> dict[str, Any]:
        return {
            "types": dict(zip(self.types, self.cash_flows, strict=True)),
            "transition": self.transitions or self.chain(),
            "lies": "downward",
            "public": dict(zip(self.public_names, (1, 0), strict=True)),
            "choices": {"close": [0, 1]},
            "public_transition": lambda public, close: np.eye(2)[max(1 - public, close)],
            "outcomes": {"pay": lambda public: (0, self.most_pay * public)},
            "utility": lambda pay, true, report, public: (
                pay + self.kept_share * public * (true - report)
            ),
            "payoff": lambda pay, report, public, close: (
                public * (report + self.liquidation_value * close) - pay
            ),
        }


class HumanCapital(FromKeywords, Chain, Preferences, Aging):
    """Mirrlees (1971) with a business cycle, and with human capital that study raises by a level.

    Utility is u(consumption) - (output / wage)^effort_power / effort_power. The wage is the product
    of his hidden skill, his human capital and the economy's productivity.
    """

    kind: Literal["human-capital"] = "human-capital"
    skills: tuple[Positive, ...]
    cycle: tuple[str, ...]
    productivity: tuple[Positive, ...]
    cycle_transition: Rows
    human_capital: tuple[Positive, ...] = Field(min_length=1)
    study_cost: Number
    consumption: Limits
    output: Limits
    effort_power: Number = Field(default=2.0, ge=1, le=20)
    lies: Lies = "all"

    @property
    def public_names(self) -> tuple[str, ...]:
        levels = range(len(self.human_capital))
        return tuple(f"{phase}-h{level}" for level in levels for phase in self.cycle)

    def _check_keys(self) -> None:
        check_count(self, "skills")
        if not 0 < len(self.productivity) == len(self.cycle):
            raise ValueError("productivity: give one for each name in cycle, and at least one.")
        _check_chain("cycle_transition", self.cycle_transition, self.cycle)
        if len(self.public_names) > MAX_PUBLIC:
            raise ValueError(f"human_capital: times the cycle, give at most {MAX_PUBLIC} levels.")
        self.check_consumption(self.consumption)
        if not 0 <= self.output[0] < self.output[1]:
            raise ValueError("output: give [lowest, highest] with 0 <= lowest < highest.")

    def keywords(self) -> dict[str, Any]:
        levels, power = len(self.human_capital), self.effort_power

        def utility(consumption: Any, output: Any, true: float, public: Any, age: float) -> Any:
            wage = true * self.human_capital[public[0]] * self.productivity[public[1]] * age
            return self.enjoy(consumption) - ((output / wage) ** power / power if age else 0)

        def moves(public: tuple[int, int], study: int) -> np.ndarray:
            level = np.eye(levels)[min(public[0] + study, levels - 1)]
            return np.kron(level, self.cycle_transition[public[1]])

        def age(period: int) -> float:
            return self.aged([1.0], period)[0]

        def steady(consumption: Any, output: Any, true: float, public: Any) -> Any:
            return utility(consumption, output, true, public, 1.0)

        def aging(consumption: Any, output: Any, true: float, public: Any, period: int) -> Any:
            return utility(consumption, output, true, public, age(period))

        def limits(period: int) -> tuple[float, float]:
            return self.output if age(period) else (0, 0)

        return {
            "types": dict(zip(self.types, self.skills, strict=True)),
            "transition": self.transitions or self.chain(),
            "lies": self.lies,
            "public": dict(
                zip(self.public_names, np.ndindex(levels, len(self.cycle)), strict=True)
            ),
            "choices": {"study": [0, 1]},
            "public_transition": moves,
            "outcomes": {
                "consumption": self.consumption,
                "output": limits if self.age_profile else self.output,
            },
            "definitions": {"human_capital": lambda public: self.human_capital[public[0]]},
            "utility": aging if self.age_profile else steady,
            "payoff": lambda consumption, output, study: (
                output - consumption - self.study_cost * study
            ),
        }
