"""Checks a contract's menus against the model's formulas, in the user's units.

A promise vector says what each true type gets by telling the truth from then on. So one deviation
and then the truth is worth its utility now plus his entry of the promise that follows it. If
promises are kept and no such deviation pays after any history, no plan of them pays either.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from model_specs.contracts.statement import Statement
from tasks.arrays import Flags, Floats, Ints, Table
from tasks.contracts.form.economy import Cases, Economy
from tasks.contracts.form.layouts import FEW_TYPES
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.paths import walker
from tasks.contracts.paths.walker import Histories, Stop
from tasks.contracts.results.deviations import Formulas, Worths, worths_of
from tasks.contracts.results.money import compensation
from tasks.contracts.results.offers import Offers
from tasks.contracts.results.values import Values

OMITTED, CONSIDERED = "omitted lies", "considered lies"
PROMISES, LEAVING = "promise keeping", "outside option"
OBEDIENCE, DOUBLE = "obedience", "double deviations"
HER_LEAVING, LEAST_PROMISE = "principal's option", "least promise"
BEFORE_THE_TYPE = PROMISES, HER_LEAVING, LEAST_PROMISE  # their true type is the previous one
NO_ONE = -1
LOOKAHEAD = 5  # a menu needs one more solve for each report. Many types get fewer menus.
USUAL_WIDTHS = 3.0  # at a likely history, the bounds are up to this many times as wide as at first
Key = tuple[str, int, int]  # the check, the true type and the report


def checks_of(economy: Economy) -> tuple[str, ...]:
    has_actions = bool(economy.events.actions)
    further = {
        OBEDIENCE: has_actions,
        DOUBLE: has_actions and len(economy.types) > 1,
        HER_LEAVING: economy.principal_may_leave,
        LEAST_PROMISE: np.isfinite(economy.program.node_floors[:, 0]).any(),
    }
    return OMITTED, CONSIDERED, PROMISES, LEAVING, *(name for name, has in further.items() if has)


class Breach(NamedTuple):
    check: str
    gain: float  # in utility, or in her payoff; negative if the constraint holds with room to spare
    true: int
    report: int
    history: tuple[str, ...]  # the start, and then what each period showed
    previous: int
    probability: float
    promise: Floats
    menu: tuple[Statement, Floats] | None  # with his truthful outcomes, if he is the one to gain

    @property
    def money(self) -> float:
        """The gain, as what she would have to pay him for it."""
        if self.menu is None:
            return self.gain if self.check == HER_LEAVING else np.nan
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
    """Histories of one length. A menu depends on what both saw, whatever the types were."""

    reports: Ints  # (n, period + 1), from the type before the first period
    stages: Ints  # (n, period + 1), up to the present
    options: Ints  # (n, period)
    signals: Ints
    promises: Floats  # (n, d), in the solver's units
    probability: Floats  # if he tells the truth and obeys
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

    def told(self, economy: Economy, row: int) -> tuple[str, ...]:
        """In words: the start, and then each report with what followed it."""
        events, found = economy.events, []
        for step, (report, stage) in enumerate(
            zip(self.reports[row], self.stages[row], strict=True)
        ):
            words = [economy.types[report]] * (len(economy.types) > 1 or events.is_plain)
            if step:
                choice, action = divmod(self.options[row, step - 1], economy.program.actions)
                words += [f"{name}={own}" for name, own in events.chosen(choice).items()]
                words += [f"action={events.actions[action]}"] if events.actions else []
                words += [events.signals[self.signals[row, step - 1]]] if events.signals else []
            words += [events.public[stage % economy.public_count]] if events.public else []
            found.append("/".join(words))
        return tuple(found)


class Doubt(NamedTuple):
    """What the solver's error can explain of an omitted lie's gain."""

    on_path: float  # in the user's units of utility
    width: float  # of the bounds on the payoff, in the solver's units; NaN if there are none

    def is_exceeded(self, values: Values, held: Reported, gains: Floats) -> bool:
        """After a rare history the bounds are wider, and the menu may lose that much.

        A promise that is off by e loses about e^2 / 2 over a lifetime.
        """
        economy, rows = values.economy, np.flatnonzero(gains > self.on_path)
        if not len(rows) or np.isnan(self.width):
            return bool(len(rows))
        lower, upper = values.bounds(
            held.stages[rows, -1], held.reports[rows, -1], held.promises[rows]
        )
        wider = (upper - lower - USUAL_WIDTHS * self.width).clip(0)
        errors = economy.utility_unit * np.sqrt(2 * economy.program.lifetime * wider)
        return bool((gains[rows] > self.on_path + errors).any())


def find_breaches(
    values: Values,
    certified: bool | None,
    formulas: Formulas,
    periods: int,
    starts: Ints,
    most: int,
    doubt: Doubt,
    rng: np.random.Generator,
) -> Findings:
    """Down the tree from these starts, through at most `most` menus, or one a period."""
    economy, found, d = values.economy, Findings(), len(values.economy.types)
    ones, promises = np.ones(len(starts)), values.first_promises(0, starts, certified)
    kinds, states = np.divmod(starts[:, None], economy.public_count)
    possible, nothing = np.eye(d, dtype=bool)[kinds[:, 0]], kinds[:, :0]
    held = longer = Reported(kinds, states, nothing, nothing, promises, ones, ones, possible)
    parents = branches = starts
    most = most * LOOKAHEAD**2 // d**2 if d > FEW_TYPES else most

    def branch(stop: Stop) -> tuple[Ints, Ints, Floats]:
        nonlocal held
        left = periods - stop.step - 1
        count = max((most - found.menus) // left, 1) if left else 0
        rows, masses = longer.sample(count, rng)
        found.is_sample |= 0 < count < len(longer)
        held = replace(longer[rows], mass=masses)
        return parents[rows], branches[rows], masses

    def answer(step: int, _: Histories | None) -> Menus:
        """At the promises to all types, as the user's `policy` has it."""
        policy = values.policy(step, certified)
        return policy.at_promises(held.stages[:, -1], held.reports[:, -1], held.promises)

    for period, _, menus in walker.walk(ones, answer(0, None), answer, branch):
        # A type whom the model's own lies never bring here has no contract worth checking.
        layouts = economy.layouts_after(menus.stages, held.reports[:, -1])
        is_out = economy.program.stand_ins[layouts] < 0
        offers = values.offers(period, menus, certified, is_out)
        found.menus += len(held)
        found.unsolved += int((~offers.is_solved).sum())
        if not len(offers.draws):
            break
        worths, chains = worths_of(offers, formulas, period, is_out), economy.chain(menus.stages)
        occurs = (held.possible[:, :, None] & (chains > 0)).any(axis=1) & offers.is_solved[:, None]
        found.is_sample |= bool((occurs & is_out).any())
        occurs &= ~is_out
        by_key = _gains(offers, formulas, period, worths, held, is_out)
        gains = _note(found, offers, formulas, period, held, by_key, occurs)
        found.has_clear_lie = found.has_clear_lie or doubt.is_exceeded(values, held, gains)
        longer, parents, branches = _longer(held, offers, worths, occurs)
    return found


def _longer(
    held: Reported, offers: Offers, worths: Worths, occurs: Flags
) -> tuple[Reported, Ints, Ints]:
    """The histories that some deviation can lead to next, with their rows and their branches."""
    economy, menus, fan = offers.economy, offers.menus, worths.odds.shape[3]
    sends = (occurs[:, :, None] & np.isfinite(worths.at_best))[worths.rows, :, worths.reports]
    reaches = sends[:, :, None] & (worths.odds > 0).any(axis=1)
    own, places = np.nonzero(reaches.any(axis=1))
    rows, reports, deals = worths.rows[own], worths.reports[own], worths.deals[own]
    options, branches = menus.options[rows, deals], deals * fan + places
    chances = economy.chances_after(menus.stages, held.reports[:, -1])[rows, reports]
    chances = chances * menus.branch_chances[rows, branches]
    news = reports, economy.nodes.stages[menus.nodes[rows, branches]], options, places // offers.fan
    olds = held.reports, held.stages, held.options, held.signals
    reports, stages, options, signals = (
        np.column_stack([a[rows], b]) for a, b in zip(olds, news, strict=True)
    )
    odds = held.probability[rows] * chances, held.mass[rows] * chances
    later = offers.promises[rows, branches], *odds, reaches[own, :, places]
    return Reported(reports, stages, options, signals, *later), rows, branches


def _note(
    found: Findings,
    offers: Offers,
    formulas: Formulas,
    period: int,
    held: Reported,
    by_key: dict[Key, Floats],
    occurs: Flags,
) -> Floats:
    """Keep the worst breach of each kind, among one period's menus.

    Returns the most that an omitted lie gains at each.
    """
    economy, previous = offers.economy, held.reports[:, -1]
    odds = held.probability[:, None] * economy.chances_after(held.stages[:, -1], previous)
    found.by_period.append(np.nan)
    omitted = np.full(len(held), -np.inf)
    for key, gains in by_key.items():
        (check, true, report), is_his = key, key[0] not in BEFORE_THE_TYPE
        gains = np.where(occurs[:, true] if is_his else occurs.any(axis=1), gains, -np.inf)
        row = int(gains.argmax())
        if np.isneginf(gains[row]):
            continue
        on_path = gains[odds[:, true] > 0].max(initial=-np.inf)
        found.on_path[key] = max(found.on_path.get(key, -np.inf), on_path)
        if check == OMITTED:
            omitted = np.maximum(omitted, gains)
            found.by_period[-1] = np.fmax(found.by_period[-1], gains[row])
        if key not in found.worst or gains[row] > found.worst[key].gain:
            is_own = (offers.draws.rows == row) & (offers.draws.reports == true)
            draw = (is_own * (1 + offers.draws.chances)).argmax(keepdims=True)
            statement = formulas(int(economy.statements(offers.cases[draw])[0])).statement
            found.worst[key] = Breach(
                *(check, gains[row], true, report, held.told(economy, row), previous[row]),
                odds[row, true] if is_his else held.probability[row],
                economy.utilities(held.promises[row], period),
                (statement, offers.outcomes[draw[0]]) if is_his else None,
            )
    return omitted


def _gains(
    offers: Offers, formulas: Formulas, period: int, worths: Worths, held: Reported, is_out: Flags
) -> dict[Key, Floats]:
    """At each menu."""
    economy, stages, previous = offers.economy, offers.menus.stages, held.reports[:, -1]
    truthful = np.where(is_out, 0.0, np.diagonal(worths.obeying, axis1=1, axis2=2))
    truthful = np.where(offers.is_solved[:, None], truthful, 0.0)
    delivered = economy.promises_of(stages, truthful)
    broken = np.abs(delivered - economy.utilities(held.promises, period))
    broken[(is_out[:, None] & (economy.chain(stages) > 0)).any(axis=2)] = -np.inf
    least = economy.program.node_floors[economy.node_after[stages, previous]]
    is_last = previous[:, None] == np.arange(is_out.shape[1])
    owed = economy.utilities(least[:, :1], period) - delivered
    hers = economy.payoff_unit * (least[:, 1] - offers.menus.value)
    by_type = {
        PROMISES: broken,
        LEAVING: economy.utilities(economy.program.floors[stages], period) - truthful,
        OBEDIENCE: worths.disobeying,
        HER_LEAVING: np.where(is_last, hers[:, None], -np.inf),
        LEAST_PROMISE: np.where(is_last & (period > 0), owed, -np.inf),
    }
    checks = checks_of(economy)
    gains = {
        (check, true, NO_ONE): own
        for check, table in by_type.items()
        for true, own in enumerate(table.T if check in checks else ())
    }
    for stage in np.unique(stages).tolist():
        rows, first = stages == stage, Cases.plain(stage, np.zeros(1, dtype=np.int64))
        statement, omitted = formulas(int(economy.statements(first)[0]))
        lies = {CONSIDERED: statement.utility, DOUBLE: statement.utility, OMITTED: omitted}
        for check in filter(checks.__contains__, lies):
            worth = worths.obeying if check == CONSIDERED else worths.at_best
            for true, report in (lie for lie in lies[check] if lie[0] != lie[1]):
                own = gains.setdefault((check, true, report), np.full(len(stages), -np.inf))
                own[rows] = worth[rows, true, report] - truthful[rows, true]
    return gains
