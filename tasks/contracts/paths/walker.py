"""The one walk down the tree of reports.

A walk has a menu for each history that it holds. What is left to its user is how those menus are
found, and which of their branches are followed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints, Table
from tasks.contracts.form.economy import Cases, Economy
from tasks.contracts.leaf.problem import Menus, Queries

WITHIN_NODES, ACROSS_NODES = 0.5, 0.4  # the powers of the masses by which branches are drawn


@dataclass(frozen=True)
class Histories(Table):
    """Of reports, all of one length, with what the last menu left them."""

    parents: Ints  # the row of that menu
    reports: Ints  # the last
    nodes: Ints
    states: Floats
    prices: Floats  # of the state, for each unit of value
    masses: Floats  # how much each counts


@dataclass(frozen=True)
class Route:
    """Where a walk starts, and how broad it is."""

    first: Queries
    masses: Floats  # how much each of the first menus matters
    widths: Ints  # the branches to follow after each period


class Stop(NamedTuple):
    """One period of a walk."""

    step: int
    histories: Histories
    menus: Menus


Answer = Callable[[int, Histories], Menus]  # the menus after these histories, at that step
Branch = Callable[
    [Stop], tuple[Ints, Ints, Floats]
]  # rows and branches to follow, and their masses


def walk(masses: Floats, first: Menus, answer: Answer, branch: Branch) -> Iterator[Stop]:
    """From the first menus, which have these masses. It ends when no branch is followed."""
    nowhere, unknown = np.full(len(masses), -1), np.zeros(first.states.shape[::2])
    stop = Stop(0, Histories(nowhere, nowhere, nowhere, unknown, unknown, masses), first)
    for step in count(1):
        yield stop
        histories = after(stop.menus, *branch(stop))
        if not len(histories):
            return
        stop = Stop(step, histories, answer(step, histories))


def after(menus: Menus, rows: Ints, branches: Ints, masses: Floats) -> Histories:
    where = rows, branches
    states = menus.states[where] + menus.room[where]  # the menu relies on no more than this
    reports = menus.reports[rows, menus.deal_blocks[rows, menus.branch_deals[branches]]]
    return Histories(rows, reports, menus.nodes[where], states, menus.next_prices[where], masses)


def chances(menus: Menus) -> Floats:
    """(n, H): of each branch. None follows a solve that failed."""
    return _of_blocks(menus, menus.branch_blocks) * menus.branch_chances


def draw_chances(menus: Menus) -> Floats:
    """(n, D): likewise, of each draw."""
    return _of_blocks(menus, menus.draw_blocks) * menus.draw_chances


def _of_blocks(menus: Menus, blocks: Ints) -> Floats:
    totals = np.maximum(menus.weight.sum(axis=1, keepdims=True), 1e-300)
    return np.take_along_axis(np.where(menus.solved[:, None], menus.weight / totals, 0), blocks, 1)


def cases_of(menus: Menus, rows: Ints, draws: Ints) -> Cases:
    deals = menus.draw_deals[rows, draws]
    reports = menus.reports[rows, menus.deal_blocks[rows, deals]]
    return Cases(
        menus.stages[rows], reports, menus.options[rows, deals], menus.signals[rows, draws]
    )


def narrowing(economy: Economy, solves: float, steps: int) -> Ints:
    """Widths that add up to about that many, and fall as the periods come to matter less."""
    shares = economy.patience ** (np.arange(steps) / 2)
    return np.ceil(solves * shares / max(shares.sum(), 1)).astype(np.int64)


def sampled(
    masses: Floats, most: int, rng: np.random.Generator, power: float = 1.0
) -> tuple[Ints, Floats]:
    """Up to `most` different places, with masses that stand for those left out as well.

    This is the priority sampling of Duffield, Lund and Thorup (2007). A `power` below 1 draws light
    places more often than their masses say.
    """
    sizes = masses**power
    priorities = sizes / (1 - rng.random(len(masses)))
    order = np.argsort(-priorities, kind="stable")
    chosen = np.sort(order[:most][masses[order[:most]] > 0])
    threshold = priorities[order[most:]].max(initial=0)
    return chosen, masses[chosen] * np.maximum(1, threshold / sizes[chosen])


def stratified(
    masses: Floats, nodes: Ints, most: int, rng: np.random.Generator
) -> tuple[Ints, Ints, Floats]:
    """About `most` of the branches (row, branch), and at least one that leads to each node.

    Each node keeps its mass. Unlikely nodes and histories get more than their share, since the
    value functions must be known around the likely ones as well as among them.
    """
    rows, branches = np.nonzero(masses)
    own, groups = masses[rows, branches], np.unique(nodes[rows, branches], return_inverse=True)[1]
    totals = np.bincount(groups, own)
    sizes = (own / totals[groups]) ** WITHIN_NODES
    sizes *= (totals**ACROSS_NODES / np.bincount(groups, sizes))[groups]
    priorities = sizes / (1 - rng.random(len(own)))
    order = np.argsort(-priorities, kind="stable")
    chosen = np.union1d(order[:most], order[np.unique(groups[order], return_index=True)[1]])
    found = own[chosen] * np.maximum(1, priorities[order[most:]].max(initial=0) / sizes[chosen])
    found *= (totals / np.bincount(groups[chosen], found))[groups[chosen]]
    return rows[chosen], branches[chosen], found
