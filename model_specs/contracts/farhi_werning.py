"""The life cycle of Farhi and Werning (2013), with skills on a lattice."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from model_specs.chains.markov import MAX_TYPES
from model_specs.contracts.hidden_endowment import Limits, Preferences
from model_specs.contracts.spec import MAX_HORIZON, Aging, ContractSpec
from model_specs.contracts.statement import Statement
from model_specs.formulas.stand_ins import Traced, formula_of
from model_specs.schema import AnyCase, Number

MAX_LOG_EFFORT = 300  # the log of the cost of effort, either way. Its square must not overflow.


class RandomWalkSkills(ContractSpec, Preferences, Aging):
    """Mirrlees (1971) where log skill follows a random walk, and retirement follows work.

    Utility is u(consumption) - (output / skill)^effort_power / effort_power.
    """

    kind: Literal["random-walk-skills"] = "random-walk-skills"
    horizon: int = Field(strict=True, ge=1, le=MAX_HORIZON)
    working_years: int = Field(strict=True, ge=1)
    wage: Number = Field(gt=0)  # the middle skill, from which the first period's is drawn
    variance: Number = Field(gt=0)  # of one period's change in log skill
    step: Number = Field(gt=0)  # between neighbouring log skills
    reach: int = Field(strict=True, ge=1, le=(MAX_TYPES - 1) // 2)  # in steps from the middle
    longest_move: int = Field(default=3, strict=True, ge=1, le=MAX_TYPES)  # in steps
    consumption: Limits
    output: Limits
    effort_power: Number = Field(default=2.0, ge=1, le=20)
    lies: Annotated[Literal["next-lower", "downward", "all", "none"], AnyCase] = "all"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.working_years > self.horizon:
            raise ValueError(
                f"working_years: give at most the horizon, {self.horizon}, which counts the "
                "years of retirement too."
            )
        self.check_consumption(self.consumption)
        if not 0 <= self.output[0] < self.output[1]:
            raise ValueError("output: give [lowest, highest] with 0 <= lowest < highest.")
        if self.effort_power * self.step * self.reach > MAX_LOG_EFFORT / 2:
            raise ValueError("step: times reach, it spreads the skills too far. Lower one of them.")
        factors = [factor for factor in self.age_profile or [1] if factor]
        sizes = np.abs(np.log(factors)).max(initial=0) + np.abs(np.log([self.wage, self.output[1]]))
        if self.effort_power * sizes.sum() > MAX_LOG_EFFORT / 2:
            raise ValueError("wage: the cost of effort overflows. Rescale it and the output.")
        return self

    @property
    def types(self) -> tuple[str, ...]:
        return tuple(f"s{i}" for i in range(2 * self.reach + 1))

    @property
    def skills(self) -> tuple[float, ...]:
        steps = np.arange(-self.reach, self.reach + 1)
        return tuple((self.wage * np.exp(self.step * steps)).tolist())

    @property
    def varies(self) -> bool:
        return True

    def chain(self, period: int = 0) -> np.ndarray:
        """Moves have the odds of the normal density. One that would leave the lattice stops."""
        kinds = np.arange(2 * self.reach + 1)
        moves = np.arange(-self.longest_move, self.longest_move + 1)
        with np.errstate(over="ignore"):
            odds = np.exp(-((moves * self.step) ** 2) / (2 * self.variance))
        starts = kinds if period else np.full_like(kinds, self.reach)
        ends, chain = (starts[:, None] + moves).clip(0, kinds[-1]), np.zeros((len(kinds),) * 2)
        np.add.at(chain, (kinds[:, None], ends), odds / odds.sum())
        return chain

    def statement(self, period: int = 0) -> Statement:
        consumption, output, power = Traced("consumption"), Traced("output"), self.effort_power
        skills = self.aged(self.skills, period)
        works = period < self.working_years and all(skills)
        tastes = [
            formula_of(self.enjoy(consumption) - (output / skill) ** power / power)
            for skill in (skills if works else self.skills)
        ]
        pairs = [(true, report) for true in range(len(skills)) for report in self._reports(true)]
        limits = [self.consumption, self.output if works else (0.0, 0.0)]
        return Statement(
            chain=self.chain(period),
            outcomes=("consumption", "output"),
            outcome_bounds=np.tile(limits, (len(skills), 1, 1)),
            utility={(true, report): tastes[true] for true, report in pairs},
            payoff=(formula_of(output - consumption),) * len(skills),
            neighbours=frozenset(pair for pair in pairs if abs(pair[0] - pair[1]) == 1),
        )

    def _reports(self, true: int) -> range:
        if self.lies == "all":
            return range(2 * self.reach + 1)
        lowest = {"next-lower": max(true - 1, 0), "downward": 0, "none": true}[self.lies]
        return range(lowest, true + 1)
