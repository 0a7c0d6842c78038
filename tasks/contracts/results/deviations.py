"""What each report and action would give each type, by the model's formulas and in its units."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from model_specs.contracts.limited_lies import is_past_a_pole
from model_specs.contracts.statement import Statement
from model_specs.formulas.batches import groups
from model_specs.formulas.evaluation import Formula
from tasks.arrays import Flags, Floats, Ints
from tasks.contracts.results.money import value_of
from tasks.contracts.results.offers import Offers


class Tried(NamedTuple):
    statement: Statement
    omitted: Mapping[tuple[int, int], Formula]  # the further lies to try


Formulas = Callable[[int], Tried]  # by the statement's number


class Worths(NamedTuple):
    """Lifetime utilities. They are minus infinity where he cannot send that report."""

    obeying: Floats  # (n, true type, report)
    at_best: Floats  # with his best action after each of the principal's draws
    disobeying: Floats  # (n, true type): the most that another action gains, if he told the truth
    # For each deal of each report:
    rows: Ints
    reports: Ints
    deals: Ints
    odds: Floats  # (deal, action, true type, branch)


def worths_of(offers: Offers, formulas: Formulas, period: int, is_out: Flags) -> Worths:
    """The types (n, d) that are out have no contract, and nobody can send their reports."""
    economy, menus, draws, (count, d) = offers.economy, offers.menus, offers.draws, is_out.shape
    program, is_open = economy.program, ~(is_out[:, :, None] | is_out[:, None])
    keys = np.column_stack([draws.rows, draws.reports, draws.deals])
    (rows, reports, deals), deal_of = (
        own.T for own in np.unique(keys, axis=0, return_inverse=True)
    )
    stages, asked = menus.stages[rows, None], menus.options[rows, deals] % program.actions
    options = (menus.options[rows, deals] - asked)[:, None] + np.arange(program.actions)
    signals = program.signal_chances[stages, options]
    odds = (
        signals.repeat(offers.fan, axis=3)
        * program.public_chances[stages, reports[:, None], options, None]
    )
    branches = deals[:, None] * odds.shape[3] + np.arange(odds.shape[3])
    later = economy.beta * economy.utilities(offers.promises[rows[:, None], branches], period + 1)
    table = np.einsum("gaib,gbi->gai", odds, later)
    for action in range(program.actions):
        now = _utilities(
            offers, formulas, options[deal_of, action], np.asarray(is_open.any(axis=0))
        )
        weights = draws.weights[:, None] * signals[deal_of, action, :, draws.signals]
        np.add.at(table[:, action], deal_of, weights * np.where(weights > 0, now, 0))

    obeying, best = table[np.arange(len(rows)), asked], table.max(axis=1)
    means = np.zeros((2, count, d, d))
    for mean, own in zip(means, (obeying, best), strict=True):
        np.add.at(mean.swapaxes(1, 2), (rows, reports), menus.deal_chances[rows, deals, None] * own)
    disobeying, truthful = np.full((count, d), -np.inf), (np.arange(len(rows)), reports)
    with np.errstate(invalid="ignore"):
        np.fmax.at(disobeying, (rows, reports), best[truthful] - obeying[truthful])
    obeying, best = np.where(is_open, means, -np.inf)
    return Worths(obeying, best, disobeying, rows, reports, deals, odds)


def _utilities(offers: Offers, formulas: Formulas, options: Ints, is_needed: Flags) -> Floats:
    """(draw, true type): in this period, if he takes the action of these options."""
    cases, d = replace(offers.cases, options=options), len(is_needed)
    numbers, found = offers.economy.statements(cases), np.full((len(cases), d), -np.inf)
    for own in groups(numbers * d + cases.reports):
        (statement, omitted), report = formulas(int(numbers[own[0]])), int(cases.reports[own[0]])
        outcomes = offers.outcomes[own].clip(*statement.outcome_bounds[report].T)
        for true in np.flatnonzero(is_needed[:, report]).tolist():
            if (formula := statement.utility.get((true, report))) is not None:
                found[own, true] = value_of(formula, statement, outcomes)
            elif (formula := omitted.get((true, report))) is not None:
                usual = statement.outcome_bounds[true].mean(axis=1)
                lie, truth = (
                    dict(zip(statement.outcomes, x.T, strict=True)) for x in (outcomes, usual)
                )
                is_absurd = is_past_a_pole(formula, lie) & ~is_past_a_pole(
                    statement.utility[true, true], truth
                )
                found[own, true] = np.where(
                    is_absurd, np.nan, value_of(formula, statement, outcomes)
                )
    return np.where(np.isfinite(found), found, -np.inf)
