"""The taxes on labour and on saving that a contract implies.

Both compare a *margin*: the agent's utility from one more unit of the principal's payoff, spent
through one outcome. So they are the same in any units, and under any change of variable.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from model_specs.contracts.statement import Statement
from model_specs.errors import InputError, suggestion
from tasks.arrays import Floats
from tasks.contracts.stated import slopes

SHARES = (0.05, 0.35, 0.8)  # of the way through each outcome's limits, where signs are read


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


def margins(statement: Statement, outcomes: Floats, name: str) -> Floats:
    """(n, report), from outcomes (n, report, outcome)."""
    utility, payoff = slopes(statement, outcomes, name)
    with np.errstate(all="ignore"):
        return -utility / payoff


def free_margins(statement: Statement, outcomes: Floats, name: str) -> Floats:
    """NaN where the outcome is fixed."""
    return np.where(_is_free(statement, name), margins(statement, outcomes, name), np.nan)


def labour_wedge(of_labour: Floats, of_consumption: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return 1 - of_labour / of_consumption


def expected(margins: Floats, chances: Floats) -> Floats:
    """Over the reports that can happen. The others' outcomes are arbitrary."""
    return np.asarray((np.where(chances > 0, margins, 0) * chances).sum(axis=1))


def saving_wedge(today: Floats, tomorrow: Floats, beta: float, discount: float) -> Floats:
    """From the margins of consumption. The gross rate of interest is 1 / `discount`."""
    with np.errstate(all="ignore"):
        return 1 - discount * today / (beta * tomorrow)


def _is_free(statement: Statement, name: str) -> np.ndarray:
    return np.asarray(np.ptp(statement.outcome_bounds[:, statement.outcomes.index(name)], 1) > 0)


def _leaning(statements: Sequence[Statement], name: str) -> bool | None:
    """Whether it is mostly the agent who wants more of it. None if the two never disagree."""
    gifts = chores = 0
    shares = np.array(list(itertools.product(SHARES, repeat=len(statements[0].outcomes))))
    for statement in statements:
        limits = statement.outcome_bounds
        grid = limits[..., 0] + shares[:, None] * np.ptp(limits, axis=2)
        utility, payoff = (s[:, _is_free(statement, name)] for s in slopes(statement, grid, name))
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
