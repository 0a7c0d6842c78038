"""The taxes on labour and on saving that a contract implies.

Both compare a *margin*: the agent's utility from one more unit of the principal's payoff, spent
through one outcome. So they are the same in any units, and under any change of variable.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from model_specs.contracts.statement import Statement
from model_specs.errors import InputError, suggestion
from tasks.arrays import Flags, Floats, Ints
from tasks.contracts.form.economy import Cases, Economy
from tasks.contracts.form.stated import (
    Statements,
    by_statement,
    outcomes_at,
    slopes,
    truthful_utility,
)
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.paths.walker import cases_of, draw_chances

SHARES = (0.05, 0.35, 0.8)  # of the way through each outcome's limits, where signs are read
# In the solver's units: a large margin, an infinite one, and a negligible difference in utility.
LARGE, ENDLESS, NEAR = 100.0, 1e9, 1e-3


@dataclass(frozen=True)
class Roles:
    consumption: str
    labour: str | None


def find_roles(
    statements: Sequence[Statement], consumption: str | None, labour: str | None
) -> Roles:
    """Consumption pleases the agent and costs the principal, and labour does the reverse."""
    names = statements[0].outcomes
    leanings = {name: _leaning(statements, name) for name in names}
    for field, name in {"consumption": consumption, "labour": labour}.items():
        if name is not None and name not in names:
            raise InputError(f"{field}: {name!r} is no outcome. {suggestion(str(name), [*names])}")
        if name is not None and leanings[name] is None:
            raise InputError(
                f"{field}: {name!r} has no wedge, as it is fixed, or does not move the utility and "
                "the payoff in opposite directions. Name another outcome."
            )
    if labour is not None and labour == consumption:
        raise InputError("labour: it is the same outcome as consumption. Name another.")
    traded = [name for name in names if leanings[name] is not None and name != labour]
    if not traded:
        raise InputError(
            "model: it has no wedges, as no outcome for consumption moves the utility and the "
            "payoff in opposite directions."
        )
    if consumption is None:  # a lone repayment is consumption with the other sign
        consumption = _only("consumption", [name for name in traded if leanings[name]] or traded)
    chores = [name for name in traded if not leanings[name] and name != consumption]
    return Roles(consumption, _only("labour", chores) if labour is None and chores else labour)


def margins(
    economy: Economy, statement: Statement, reports: Ints, outcomes: Floats, name: str
) -> Floats:
    """From each report's outcomes (n, outcome).

    It is infinite at a limit such as zero consumption. The solver stops just short of that limit,
    where the margin would be a large number that only tells by how much.
    """
    found = _slope_ratios(statement, reports, outcomes, name)
    unit, column = economy.utility_unit / economy.payoff_unit, statement.outcomes.index(name)
    rows = np.flatnonzero(found > LARGE * unit)
    reports, here = reports[rows], outcomes[rows]
    for limits in statement.outcome_bounds[reports, column].T:
        there = np.where(np.arange(here.shape[1]) == column, limits[:, None], here)
        ours, theirs = (truthful_utility(statement, reports, own) for own in (here, there))
        is_near = np.abs(ours - theirs) < NEAR * economy.utility_unit
        is_endless = np.abs(_slope_ratios(statement, reports, there, name)) > ENDLESS * unit
        found[rows[is_near & is_endless]] = np.inf
    return found


def free_margins(
    economy: Economy, statements: Statements, cases: Cases, outcomes: Floats, name: str
) -> Floats:
    """NaN where the outcome is fixed."""

    def find(statement: Statement, reports: Ints, own: Floats) -> Floats:
        is_free = _is_free(statement, name)[reports]
        return np.where(is_free, margins(economy, statement, reports, own, name), np.nan)

    return by_statement(economy, statements, cases, outcomes, find)


def expected_margins(economy: Economy, statements: Statements, menus: Menus, name: str) -> Floats:
    """Of each menu, over the draws that can happen. The others' outcomes are arbitrary."""
    odds = draw_chances(menus)
    rows, draws = np.nonzero(odds)
    cases = cases_of(menus, rows, draws)
    outcomes = outcomes_at(economy, economy.parts(cases), menus.controls[rows, draws])
    found = by_statement(economy, statements, cases, outcomes, partial(margins, economy, name=name))
    return np.bincount(rows, odds[rows, draws] * found, len(odds)).astype(float)


def over_branches(by_menu: Floats, rows: Ints, odds: Floats) -> Floats:
    """The mean over the menus (n, W) that follow with these chances."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(odds > 0, odds * by_menu[rows], 0).sum(axis=1))


def labour_wedge(of_labour: Floats, of_consumption: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return 1 - of_labour / of_consumption


def saving_wedge(today: Floats, tomorrow: Floats, beta: float, discount: float) -> Floats:
    """From the margins of consumption. The gross rate of interest is 1 / `discount`."""
    with np.errstate(all="ignore"):
        return np.where(np.isfinite(today), 1 - discount * today / (beta * tomorrow), np.nan)


def accuracy_of_means(wedges: Floats, errors: Floats) -> dict[str, list[float | None]]:
    """By period, from the wedges (agent, period) and the errors in those of some agents."""

    def mean_and_error(values: Floats) -> tuple[Floats, Floats]:
        known = np.ma.masked_invalid(values)
        spread = known.std(axis=0) / np.ma.sqrt(known.count(axis=0) - 1)
        return known.mean(axis=0).filled(np.nan), np.ma.filled(spread, np.nan)

    bias, doubt = mean_and_error(errors)
    found = {"solver_error": np.abs(bias) + doubt, "sampling_error": mean_and_error(wedges)[1]}
    return {n: [x if np.isfinite(x) else None for x in own.tolist()] for n, own in found.items()}


def _slope_ratios(statement: Statement, reports: Ints, outcomes: Floats, name: str) -> Floats:
    utility, payoff = slopes(statement, reports, outcomes, name)
    with np.errstate(all="ignore"):
        return -utility / payoff


def _is_free(statement: Statement, name: str) -> Flags:
    return np.asarray(np.ptp(statement.outcome_bounds[:, statement.outcomes.index(name)], 1) > 0)


def _leaning(statements: Sequence[Statement], name: str) -> bool | None:
    """Whether it is mostly the agent who wants more of it. None if the two never disagree."""
    gifts = chores = 0
    shares = np.array(list(itertools.product(SHARES, repeat=len(statements[0].outcomes))))
    for statement in statements:
        reports = np.flatnonzero(_is_free(statement, name))
        limits = statement.outcome_bounds[reports]
        grid = (limits[..., 0] + shares[:, None] * np.ptp(limits, axis=2)).reshape(
            -1, shares.shape[1]
        )
        utility, payoff = slopes(statement, np.tile(reports, len(shares)), grid, name)
        gifts += int(np.sum((utility > 0) & (payoff < 0)))
        chores += int(np.sum((utility < 0) & (payoff > 0)))
    return bool(gifts > chores) if gifts + chores else None


def _only(field: str, names: Sequence[str]) -> str:
    if len(names) > 1:
        raise InputError(
            f"{field}: for the wedges it could be any of {list(names)}. Name one, as in "
            f"{field}={names[0]!r}."
        )
    return names[0]
