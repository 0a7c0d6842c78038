"""Checks a contract's menus against the model's formulas, in the user's units.

A promise vector says what each true type gets by telling the truth from then on. So one lie and
then the truth is worth its utility now plus the liar's entry of the promise that follows it. If
promises are kept and no such lie pays after any history, no plan of lies pays either.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from model_specs.contracts.statement import Statement
from model_specs.formulas.evaluation import Formula, parts, variables
from tasks.arrays import Flags, Floats, Ints, Table
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.layouts import FEW_TYPES
from tasks.contracts.form.stated import menu_outcomes
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.paths import walker
from tasks.contracts.paths.walker import Histories, Stop
from tasks.contracts.results.money import compensation, value_of
from tasks.contracts.results.values import Values

OMITTED, CONSIDERED = "omitted lies", "considered lies"
PROMISES, LEAVING = "promise keeping", "outside option"
CHECKS = (OMITTED, CONSIDERED, PROMISES, LEAVING)
NO_ONE = -1
LOOKAHEAD = 5  # a menu needs one more solve for each report. Many types get fewer menus.
USUAL_WIDTHS = 3.0  # at a likely history, the bounds are up to this many times as wide as at first
Key = tuple[str, int, int]  # the check, the true type and the report


class Stage(NamedTuple):
    statement: Statement
    omitted: Mapping[tuple[int, int], Formula]  # the further lies to try


class Breach(NamedTuple):
    gain: float  # in utility; negative if the constraint holds with room to spare
    true: int
    report: int
    history: Ints
    probability: float
    promise: Floats
    menu: tuple[Statement, Floats] | None  # with his truthful outcomes, unless a promise is broken

    @property
    def money(self) -> float:
        """The gain, as what she would have to pay him for it."""
        if self.menu is None:
            return np.nan
        return compensation(self.menu[0], self.true, self.menu[1], self.gain)


@dataclass
class Findings:
    worst: dict[Key, Breach] = field(default_factory=dict)
    on_path: dict[Key, float] = field(default_factory=dict)  # the most after a truthful history
    by_period: list[float] = field(default_factory=list)  # the most that an omitted lie gains
    has_clear_lie: bool = False  # some omitted lie gains more than the solver's error explains
    menus: int = 0
    unsolved: int = 0
    is_sample: bool = False

    def worst_of(self, check: str) -> Breach | None:
        own = (breach for key, breach in self.worst.items() if key[0] == check)
        return max(own, key=lambda breach: breach.gain, default=None)


@dataclass(frozen=True)
class Reported(Table):
    """Histories of one length. A menu depends on the reports alone, whatever the types were."""

    reports: Ints  # (n, period + 1), from the type before the first period
    promises: Floats  # (n, d), in the solver's units
    probability: Floats  # if he tells the truth
    mass: Floats  # the same, with that of the histories that a sample left out
    possible: Flags  # (n, d): what his last true type may have been

    def sample(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Rows and their masses, half by their probability. The rest are those that repeat one
        report, which go to the extremes, and then any, so that they include those after a lie.
        """
        if len(self) <= count:
            return np.arange(len(self)), self.mass
        likely, masses = walker.sampled(self.mass, (count + 1) // 2, rng)
        ranks = rng.random(len(self)) + (self.reports[:, 1:] == self.reports[:, -1:]).all(axis=1)
        ranks[likely], mass = 2, np.zeros(len(self))
        mass[likely] = masses
        rows = np.sort(np.argsort(-ranks, kind="stable")[:count])
        return rows, mass[rows]


class Doubt(NamedTuple):
    """What the solver's error can explain of an omitted lie's gain."""

    on_path: float  # in the user's units of utility
    width: float  # of the bounds on the payoff, in the solver's units; NaN if there are none

    def is_exceeded(self, values: Values, period: int, held: Reported, gains: Floats) -> bool:
        """After a rare history the bounds are wider, and the menu may lose that much.

        A promise that is off by e loses about e^2 / 2 over a lifetime.
        """
        economy, rows = values.economy, np.flatnonzero(gains > self.on_path)
        if not len(rows) or np.isnan(self.width):
            return bool(len(rows))
        lower, upper = values.bounds(period, held.reports[rows, -1], held.promises[rows])
        wider = (upper - lower - USUAL_WIDTHS * self.width).clip(0)
        errors = economy.utility_unit * np.sqrt(2 * economy.program.lifetime * wider)
        return bool((gains[rows] > self.on_path + errors).any())


def find_breaches(
    values: Values,
    certified: bool | None,
    stages: Sequence[Stage],
    kinds: Ints,
    most: int,
    doubt: Doubt,
    rng: np.random.Generator,
) -> Findings:
    """Down the tree from these previous types, through at most `most` menus, or one a period."""
    economy, found, d = values.economy, Findings(), len(values.economy.types)
    ones, promises = np.ones(len(kinds)), values.first_promises(0, kinds, certified)
    held = longer = Reported(kinds[:, None], promises, ones, ones, np.eye(d, dtype=bool)[kinds])
    parents, most = kinds, most * LOOKAHEAD**2 // d**2 if d > FEW_TYPES else most

    def branch(stop: Stop) -> tuple[Ints, Ints, Floats]:
        nonlocal held
        left = len(stages) - stop.step - 1
        count = max((most - found.menus) // left, 1) if left else 0
        rows, masses = longer.sample(count, rng)
        found.is_sample |= 0 < count < len(longer)
        held = replace(longer[rows], mass=masses)
        blocks = economy.blocks(stop.step, stop.menus.reports[parents[rows]], held.reports[:, -1:])
        return parents[rows], blocks[:, 0], masses

    def answer(step: int, _: Histories | None) -> Menus:
        """At the promises to all types, as the user's `policy` has it."""
        return values.policy(step, certified).at_promises(step, held.reports[:, -1], held.promises)

    for period, _, menus in walker.walk(ones, answer(0, None), answer, branch):
        # A type whom the model's own lies never bring here has no contract worth checking.
        is_out = economy.program.stand_ins[economy.layouts_after(period, held.reports[:, -1])] < 0
        offers, is_solved = values.offers(period, menus, certified, is_out), menus.solved
        if offers.later is not None:
            is_solved = is_solved & offers.later.solved.reshape(-1, d).all(axis=1)
        found.menus += len(held)
        found.unsolved += int((~is_solved).sum())
        stage, chain = stages[period], economy.chain(period)
        limits = stage.statement.outcome_bounds.transpose(2, 0, 1)
        outcomes = menu_outcomes(economy, period, offers.controls).clip(*limits)
        later = economy.beta * economy.utilities(offers.promises, period + 1)
        worth = _worth(stage, outcomes, later, is_out)
        occurs = (held.possible @ (chain > 0)) & is_solved[:, None]
        found.is_sample |= bool((occurs & is_out).any())
        occurs &= ~is_out
        gains = _note(found, economy, period, stage, held, outcomes, worth, occurs, is_out)
        found.has_clear_lie = found.has_clear_lie or doubt.is_exceeded(values, period, held, gains)

        sends = occurs[:, :, None] & np.isfinite(worth)
        parents, reports = np.nonzero(sends.any(axis=1))
        chances = chain[held.reports[parents, -1], reports]
        longer = Reported(
            np.column_stack([held.reports[parents], reports]),
            offers.promises[parents, reports],
            held.probability[parents] * chances,
            held.mass[parents] * chances,
            sends[parents, :, reports],
        )
    return found


def _note(
    found: Findings,
    economy: Economy,
    period: int,
    stage: Stage,
    held: Reported,
    outcomes: Floats,
    worth: Floats,
    occurs: Flags,
    is_out: Flags,
) -> Floats:
    """Keep the worst breach of each kind, among one period's menus.

    Returns the most that an omitted lie gains at each.
    """
    chain, promises = economy.chain(period), economy.utilities(held.promises, period)
    is_truthful = (held.probability[:, None] * chain[held.reports[:, -1]]) > 0
    found.by_period.append(np.nan)
    omitted = np.full(len(held), -np.inf)
    for key, gains in _gains(economy, period, stage, worth, promises, is_out).items():
        check, true, report = key
        gains = np.where(
            occurs.any(axis=1) if check == PROMISES else occurs[:, true], gains, -np.inf
        )
        row = int(gains.argmax())
        if np.isneginf(gains[row]):
            continue
        on_path = gains[is_truthful[:, true]].max(initial=-np.inf)
        found.on_path[key] = max(found.on_path.get(key, -np.inf), on_path)
        if check == OMITTED:
            omitted = np.maximum(omitted, gains)
            found.by_period[-1] = np.fmax(found.by_period[-1], gains[row])
        if key not in found.worst or gains[row] > found.worst[key].gain:
            history, chance = held.reports[row], held.probability[row]
            chance *= 1 if check == PROMISES else chain[history[-1], true]
            where = None if check == PROMISES else (stage.statement, outcomes[row, true])
            found.worst[key] = Breach(
                gains[row], true, report, history, chance, promises[row], where
            )
    return omitted


def _gains(
    economy: Economy, period: int, stage: Stage, worth: Floats, promises: Floats, is_out: Flags
) -> dict[Key, Floats]:
    """At each menu. A promise's true type is the previous type to whom it was made."""
    truthful = np.where(is_out, 0.0, np.diagonal(worth, axis1=1, axis2=2))
    broken = np.abs(economy.promises_of(period, truthful) - promises)
    broken[is_out @ (economy.chain(period) > 0).T] = -np.inf
    leaving = economy.utilities(economy.program.floors[economy.period(period)], period) - truthful
    gains = {
        (check, true, NO_ONE): own[:, true]
        for check, own in ((PROMISES, broken), (LEAVING, leaving))
        for true in range(len(economy.types))
    }
    for check, lies in ((CONSIDERED, stage.statement.utility), (OMITTED, stage.omitted)):
        gains |= {(check, i, r): worth[:, i, r] - truthful[:, i] for i, r in lies if i != r}
    return gains


def _worth(stage: Stage, outcomes: Floats, later: Floats, is_out: Flags) -> Floats:
    """(n, true type, report): lifetime utility. Minus infinity where he cannot send that report.

    `later` (n, report, true type) is what the next promises are worth now. The types (n, d) that
    are out have no contract, and nobody can send their reports.
    """
    statement = stage.statement
    now = np.full((*outcomes.shape[:2], outcomes.shape[1]), -np.inf)
    is_open = ~(is_out[:, :, None] | is_out[:, None])
    is_needed = np.asarray(is_open.any(axis=0))
    for (true, report), formula in statement.utility.items():
        if is_needed[true, report]:
            now[:, true, report] = value_of(formula, statement, outcomes[:, report])
    for (true, report), formula in stage.omitted.items():
        if not is_needed[true, report]:
            continue
        own, truth = outcomes[:, report], statement.utility[true, true]
        is_absurd = _is_past_a_pole(formula, statement, own)
        is_absurd &= ~_is_past_a_pole(truth, statement, outcomes[:, true])
        now[:, true, report] = np.where(is_absurd, np.nan, value_of(formula, statement, own))
    now += later.transpose(0, 2, 1)
    return np.where(np.isfinite(now) & is_open, now, -np.inf)


def _is_past_a_pole(formula: Formula, statement: Statement, outcomes: Floats) -> np.ndarray:
    """A utility such as -1 / c has a value at a negative c too, and a high one."""
    found = np.zeros(len(outcomes), dtype=bool)
    for part in parts(formula):
        if isinstance(part, list) and part[0] == "pow" and variables(part[1]):
            base, power = (value_of(operand, statement, outcomes) for operand in part[1:])
            found |= (base < 0) & (power < 0)
    return found
