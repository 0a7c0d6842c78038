"""Contracts simulated from the maximizer, with every menu solved for where the path stands."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints, Table, draw, weighted
from tasks.bellman.problem import Menus
from tasks.contracts.policy import Policy


@dataclass(frozen=True)
class Period:
    """One period of a batch of paths. A path whose solve fails ends there."""

    paths: Ints  # those that got this far
    previous: Ints
    states: Floats
    menus: Menus
    reports: Ints


@dataclass(frozen=True)
class Visits(Table):
    """The states that paths went through."""

    types: Ints
    states: Floats
    periods: Ints
    values: Floats  # the Bellman solve's
    slack: Floats  # (n, d), in promises


def periods(
    policies: Iterable[Policy], types: Ints, states: Floats, chain: Floats, rng: np.random.Generator
) -> Iterator[Period]:
    """One for each policy, from these states. Types are drawn from `chain`."""
    paths = np.arange(len(types))
    for policy in policies:
        menus, reports = policy.menus(types, states), draw(chain[types], rng)
        yield Period(paths, types, states, menus, reports)
        going = np.flatnonzero(menus.solved)
        paths, types, states = paths[going], reports[going], menus.states[going, reports[going]]


def visit(policies: Sequence[Policy], types: Ints, rng: np.random.Generator) -> Visits:
    """Paths from each type's maximizer, with rare reports drawn more often than they occur."""
    program, first = policies[0].solver.program, policies[0].first_menus(types)
    types, states = types[first.solved], weighted(first.utility[first.solved], program.basis)
    none = np.zeros(0)
    visits = [Visits(types[:0], states[:0], types[:0], none, first.utility[:0])]
    path = periods(policies, types, states, program.transition**0.75, rng)
    for number, period in enumerate(path):
        menus, ages = period.menus, np.full(len(period.paths), number)
        slack = weighted(menus.slack, program.loadings)
        visits.append(
            Visits(period.previous, period.states, ages, menus.objective, slack)[menus.solved]
        )
    return Visits.join(visits)
