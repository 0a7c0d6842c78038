"""Checks a contract's menus against the model's formulas, in the user's units.

A promise vector says what each true type gets by telling the truth from then on. So one lie and
then the truth is worth its utility now plus the liar's entry of the promise that follows it. If
promises are kept and no such lie pays after any history, no plan of lies pays either.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from model_specs.contracts.statement import Statement
from model_specs.formulas.evaluation import Formula, parts, variables
from tasks.arrays import Floats, Ints, weighted
from tasks.contracts.information.histories import Histories
from tasks.contracts.information.money import compensation, value_of
from tasks.contracts.model.economy import Economy
from tasks.contracts.policy import Policy

OMITTED, CONSIDERED = "omitted lies", "considered lies"
PROMISES, LEAVING = "promise keeping", "outside option"
CHECKS = (OMITTED, CONSIDERED, PROMISES, LEAVING)
NO_ONE = -1
Key = tuple[str, int, int]  # the check, the true type and the report


class Stage(NamedTuple):
    economy: Economy
    policy: Policy
    statement: Statement
    omitted: Mapping[tuple[int, int], Formula]  # the further lies to try


class Breach(NamedTuple):
    gain: float  # in utility; negative if the constraint holds with room to spare
    money: float
    true: int
    report: int
    history: Ints
    probability: float
    promise: Floats


@dataclass
class Findings:
    worst: dict[Key, Breach] = field(default_factory=dict)
    on_path: dict[Key, float] = field(default_factory=dict)  # the most after a truthful history
    by_period: list[float] = field(default_factory=list)  # the most that an omitted lie gains
    menus: int = 0
    unsolved: int = 0
    is_sample: bool = False

    def worst_of(self, check: str) -> Breach | None:
        own = (breach for key, breach in self.worst.items() if key[0] == check)
        return max(own, key=lambda breach: breach.gain, default=None)


def find_breaches(
    stages: Sequence[Stage], histories: Histories, most: int, rng: np.random.Generator
) -> Findings:
    """Down the tree from these histories, through at most `most` menus, or one in each period."""
    found, where = Findings(), {}
    for period, stage in enumerate(stages):
        count = max((most - found.menus) // (len(stages) - period), 1)
        found.is_sample |= len(histories) > count
        histories = histories.sample(count, rng)
        menus = stage.policy.menus(histories.reports[:, -1].copy(), histories.states)
        found.menus += len(histories)
        found.unsolved += int((~menus.solved).sum())
        histories, states = histories[menus.solved], menus.states[menus.solved]
        if not len(histories):
            break
        economy, chain = stage.economy, stage.economy.program.transition
        limits = stage.statement.outcome_bounds
        outcomes = economy.outcomes(menus.controls[menus.solved]).clip(*limits.transpose(2, 0, 1))
        worth, promises = _worth(stage, outcomes, states), economy.promises(histories.states)
        occurs = histories.possible @ (chain > 0)
        is_truthful = (histories.probability[:, None] * chain[histories.reports[:, -1]]) > 0

        found.by_period.append(np.nan)
        for key, gains in _gains(stage, worth, promises).items():
            check, true, report = key
            if check != PROMISES:
                gains = np.where(occurs[:, true], gains, -np.inf)
            row = int(gains.argmax())
            if np.isneginf(gains[row]):
                continue
            on_path = gains[is_truthful[:, true]].max(initial=-np.inf)
            found.on_path[key] = max(found.on_path.get(key, -np.inf), on_path)
            if check == OMITTED:
                found.by_period[-1] = np.fmax(found.by_period[-1], gains[row])
            if key not in found.worst or gains[row] > found.worst[key].gain:
                history, chance = histories.reports[row], histories.probability[row]
                if check != PROMISES:
                    chance *= chain[history[-1], true]
                breach = Breach(gains[row], np.nan, true, report, history, chance, promises[row])
                found.worst[key], where[key] = breach, (stage.statement, true, outcomes[row, true])
        histories = histories.longer(chain, occurs[:, :, None] & np.isfinite(worth), states)
    for key, breach in found.worst.items():
        if key[0] != PROMISES:
            found.worst[key] = breach._replace(money=compensation(*where[key], breach.gain))
    return found


def _gains(stage: Stage, worth: Floats, promises: Floats) -> dict[Key, Floats]:
    """At each menu. A promise's true type is the previous type to whom it was made."""
    economy, truthful = stage.economy, np.diagonal(worth, axis1=1, axis2=2)
    broken = np.abs(weighted(truthful, economy.program.transition) - promises)
    leaving = economy.utilities(economy.program.floors) - truthful
    gains = {
        (check, true, NO_ONE): own[:, true]
        for check, own in ((PROMISES, broken), (LEAVING, leaving))
        for true in range(len(economy.types))
    }
    for check, lies in ((CONSIDERED, stage.statement.utility), (OMITTED, stage.omitted)):
        gains |= {(check, i, r): worth[:, i, r] - truthful[:, i] for i, r in lies if i != r}
    return gains


def _worth(stage: Stage, outcomes: Floats, states: Floats) -> Floats:
    """(n, true type, report): lifetime utility. Minus infinity where he cannot send that report."""
    economy, statement = stage.economy, stage.statement
    now = np.full((*outcomes.shape[:2], outcomes.shape[1]), -np.inf)
    for (true, report), formula in statement.utility.items():
        now[:, true, report] = value_of(formula, statement, outcomes[:, report])
    for (true, report), formula in stage.omitted.items():
        own, truth = outcomes[:, report], statement.utility[true, true]
        is_absurd = _is_past_a_pole(formula, statement, own)
        is_absurd &= ~_is_past_a_pole(truth, statement, outcomes[:, true])
        now[:, true, report] = np.where(is_absurd, np.nan, value_of(formula, statement, own))
    if economy.horizon != 1:
        now += economy.beta * economy.after(1).promises(states).transpose(0, 2, 1)
    return np.where(np.isfinite(now), now, -np.inf)


def _is_past_a_pole(formula: Formula, statement: Statement, outcomes: Floats) -> np.ndarray:
    """A utility such as -1 / c has a value at a negative c too, and a high one."""
    found = np.zeros(len(outcomes), dtype=bool)
    for part in parts(formula):
        if isinstance(part, list) and part[0] == "pow" and variables(part[1]):
            base, power = (value_of(operand, statement, outcomes) for operand in part[1:])
            found |= (base < 0) & (power < 0)
    return found
