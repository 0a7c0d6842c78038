"""The first best of any model: the usual method, with the type and the action made public."""

from collections.abc import Callable
from functools import cache
from itertools import islice

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.first_best.weights import DEPTH, FirstBest
from tasks.contracts.form.economy import Cases, Economy
from tasks.contracts.form.lowering import observed
from tasks.contracts.iteration import accuracy
from tasks.contracts.iteration.first import first_state
from tasks.contracts.iteration.plan import refinements
from tasks.contracts.iteration.state import ContractJob, State, after, policy_of
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.model.scaled import Scaled
from tasks.contracts.paths import walker
from tasks.contracts.paths.walker import Histories, Stop
from tasks.contracts.policy import Policy
from tasks.contracts.settings import ContractSettings
from tasks.job import Job

LEAVES = 20_000  # of the walks that add up what is spent

Spending = Callable[[Economy, Cases, Floats], Floats]  # on consumption, at these controls


def solve_observed(model: Scaled, spending: Spending, rounds: int) -> tuple[Economy, FirstBest]:
    """To the default width, or for that many rounds. The numbers are in that economy's units."""
    economy = observed(model)
    job, starts = Job(economy, ContractSettings(), 0), np.arange(economy.own_starts)
    width = accuracy.default_width(economy) * accuracy.money_at_stake(economy) / economy.payoff_unit
    lower, upper = np.full((2, len(starts)), [[-np.inf], [np.inf]])
    steps = refinements(
        job, first_state(job), queries.at_start(economy, starts), np.full(len(starts), width)
    )
    for refined in islice(steps, rounds + 1):
        lower, upper = np.fmax(lower, refined.found.lower), np.fmin(upper, refined.found.upper)
        upper[upper < economy.program.value_range[0] - 1] = -np.inf  # no contract starts there
        if (accuracy.widths(lower, upper) <= width).all():
            break
    spent = [_present_value(job, refined.state, start, spending) for start in starts[:, None]]
    return economy, FirstBest(
        lower, np.maximum(upper, lower), np.where(np.isfinite(lower), spent, np.nan)
    )


def _present_value(job: ContractJob, state: State, start: Ints, spending: Spending) -> float:
    """Along a sample of the certified contract's histories."""
    economy, rng, total = job.model, job.random("spending"), 0.0
    periods = economy.horizon or int(DEPTH / (1 - economy.discount)) + 1
    width = max(LEAVES // (periods * economy.own_starts), 2)

    @cache
    def policy(period: int) -> Policy:
        return policy_of(job, after(economy, state.tables, period), period, certified=True)

    def branch(stop: Stop) -> tuple[Ints, Ints, Floats]:
        later = economy.discount * stop.histories.masses[:, None] * walker.chances(stop.menus)
        return walker.stratified(later * (stop.step + 1 < periods), stop.menus.nodes, width, rng)

    def answer(step: int, at: Histories) -> Menus:
        return policy(economy.period(step)).at_states(at.nodes, at.states, at.prices)

    for _, histories, menus in walker.walk(
        np.ones(1), policy(0).first_menus(start), answer, branch
    ):
        odds = histories.masses[:, None] * walker.draw_chances(menus)
        where = np.nonzero(odds)
        spent = spending(economy, walker.cases_of(menus, *where), menus.controls[where])
        total += float(odds[where] @ spent)
    return total
