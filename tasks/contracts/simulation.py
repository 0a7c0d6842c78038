"""Contracts simulated from the maximizer, with every menu solved for where the path stands."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints, Table, pick, weighted
from tasks.contracts.leaf.problem import Menus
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
    policies: Iterable[Policy], types: Ints, states: Floats, luck: Floats, power: float = 1.0
) -> Iterator[Period]:
    """One for each policy. Types are drawn by the uniform numbers `luck` (period, path).

    A `power` below 1 draws rare types more often than their chances say.
    """
    paths = np.arange(len(types))
    for policy, draws in zip(policies, luck, strict=True):
        chances = policy.solver.program.transition[types] ** power
        menus, reports = policy.menus(types, states), pick(chances, draws[paths])
        yield Period(paths, types, states, menus, reports)
        going = np.flatnonzero(menus.solved)
        paths, types, states = paths[going], reports[going], menus.states[going, reports[going]]


def visit(
    policies: Sequence[Policy], types: Ints, rng: np.random.Generator, share: slice = slice(None)
) -> Visits:
    """A share of the paths from these types' maximizers, with rare reports drawn more often.

    They come path by path, so joining the shares gives the same however the paths were split.
    """
    luck, types = rng.random((len(policies), len(types)))[:, share], types[share]
    program, first = policies[0].solver.program, policies[0].first_menus(types)
    types, states = types[first.solved], weighted(first.utility[first.solved], program.basis)
    visits, paths = [], []
    walk = periods(policies, types, states, luck[:, first.solved], power=0.75)
    for number, period in enumerate(walk):
        menus, ages = period.menus, np.full(len(period.paths), number)
        slack = weighted(menus.slack, policies[number].solver.program.loadings)
        visits.append(
            Visits(period.previous, period.states, ages, menus.objective, slack)[menus.solved]
        )
        paths.append(period.paths[menus.solved])
    return Visits.join(visits)[np.argsort(np.concatenate(paths), kind="stable")]
