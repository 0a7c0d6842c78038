"""A population under a contract. Agents with the same history share its menu."""

import copy
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints, pick
from tasks.contracts.mixing import Offers, mixed_offers, solved_offers
from tasks.contracts.policy import Policy

# States in a cell, at most. The cells never depend on the workers, and so neither do the answers.
MIXED_CELL, SOLVED_CELL = 2048, 128


@dataclass(frozen=True)
class Cohort:
    """One period. A node is a history of types that some agent has had."""

    previous: Ints  # by node
    states: Floats
    offers: Offers
    nodes: Ints  # by agent
    reports: Ints


def cohorts(
    policies: Iterable[Policy],
    starts: Floats,
    previous: Ints,
    luck: Floats,
    answer: Callable[[Policy, Ints, Floats], Offers],
) -> Iterator[Cohort]:
    """One for each policy. `starts` has a state for each distinct previous type, in their order.

    Types are drawn by the uniform numbers `luck` (period, agent).
    """
    (types, nodes), states = np.unique(previous, return_inverse=True), starts
    for policy, draws in zip(policies, luck, strict=True):
        chain, offers = policy.solver.program.transition, answer(policy, types, states)
        reports = pick(chain[types[nodes]], draws)
        yield Cohort(types, states, offers, nodes, reports)
        branches, nodes = np.unique(nodes * len(chain) + reports, return_inverse=True)
        parents, types = np.divmod(branches, len(chain))
        states = offers.states[parents, types]


def cells(types: Ints, states: Floats, *, mixes: bool) -> list[Ints]:
    """Groups of rows that are answered together: near each other, after one previous type."""

    def halved(rows: Ints) -> list[Ints]:
        if len(rows) <= (MIXED_CELL if mixes else SOLVED_CELL):
            return [rows]
        order = np.argsort(states[rows, states[rows].std(axis=0).argmax()], kind="stable")
        return [cell for half in np.array_split(rows[order], 2) for cell in halved(half)]

    return [cell for kind in np.unique(types) for cell in halved(np.flatnonzero(types == kind))]


def answer_cell(_job: object, policy: Policy, types: Ints, states: Floats, mixes: bool) -> Offers:
    # Threads must not share a solver's counts. And an array that came through Dask may be
    # read-only, which to Numba is another type.
    policy, types, states = copy.deepcopy((policy, types, states))
    return (mixed_offers if mixes else solved_offers)(policy, types, states)


def gathered(_job: object, parts: list[Offers]) -> list[Offers]:
    return parts
