"""A population under a contract. Agents with the same history share its menu."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints, pick
from tasks.contracts.form.economy import Economy
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.paths import walker
from tasks.contracts.paths.mixing import mixed_menus
from tasks.contracts.paths.walker import Histories, Stop
from tasks.contracts.policy import Policy

# Histories in a cell, at most. Cells never depend on the workers, so neither do the answers.
MIXED_CELL, SOLVED_CELL = 2048, 128


@dataclass(frozen=True)
class Cohort:
    """One period."""

    step: int
    histories: Histories  # that some agent has had
    menus: Menus  # after each
    # By agent:
    rows: Ints  # his history
    previous: Ints
    reports: Ints
    blocks: Ints


def cohorts(
    economy: Economy,
    first: Menus,
    rows: Ints,
    previous: Ints,
    luck: Floats,
    answer: walker.Answer,
    power: float = 1.0,
    begun: int = 0,
) -> Iterator[Cohort]:
    """From each agent's row of the first menus, which are those of period `begun`.

    Types are drawn by the uniform numbers `luck` (step, agent). A `power` below 1 draws rare types
    more often than their chances say.
    """
    blocks = reports = previous

    def branch(stop: Stop) -> tuple[Ints, Ints, Floats]:
        nonlocal rows, previous
        width, going = stop.menus.reports.shape[1], None if stop.step + 1 < len(luck) else 0
        branches, rows = np.unique(rows * width + blocks, return_inverse=True)
        previous = reports
        return *np.divmod(branches[:going], width), np.bincount(rows)[:going] / len(rows)

    masses = np.bincount(rows, minlength=len(first.status)) / len(rows)
    for step, histories, menus in walker.walk(masses, first, answer, branch):
        reports = pick(economy.chain(begun + step)[previous] ** power, luck[step])
        blocks = economy.blocks(begun + step, menus.reports[rows], reports[:, None])[:, 0]
        yield Cohort(step, histories, menus, rows, previous, reports, blocks)


def known_promises(
    economy: Economy, period: int, cohort: Cohort
) -> tuple[np.ndarray, Floats, Floats]:
    """By agent: some previous types, the promises to them, and by how much each is exceeded.

    Mostly those are all types. If a menu has no block for one who cannot occur, they are the
    members of the agent's node. A spare place has the type -1.
    """
    program, d = economy.program, len(economy.types)
    menus, nodes = cohort.menus, cohort.histories.nodes
    delivered, slack = economy.promises_of(period, menus.utility), np.zeros((len(nodes), d))
    if cohort.step:
        missed = np.where(program.is_ceiling[nodes], menus.slack.clip(0), menus.slack)
        slack = np.einsum("ndk,nk->nd", program.loadings[program.spaces[nodes]], missed)
    elif menus.slack.shape[1] == d:  # the first menu was asked for promises, as in the paper
        slack = menus.slack
    kinds = np.tile(np.arange(d, dtype=np.int16), (d, 1))
    if economy.leaves_types_out:
        parts = economy.parts(max(period - 1, 0), np.arange(d))
        is_sender = np.arange(program.senders.shape[1]) < program.sender_count[parts, None]
        kinds = np.where(is_sender, program.senders[parts], -1).astype(np.int16)
    where = cohort.rows[:, None], kinds[cohort.previous]
    return where[1], (delivered - slack)[where], slack[where]


def cells(histories: Histories, *, mixes: bool) -> list[Ints]:
    """Groups of rows that are answered together: near each other, at one node."""
    states, nodes = histories.states, histories.nodes

    def halved(rows: Ints) -> list[Ints]:
        if len(rows) <= (MIXED_CELL if mixes else SOLVED_CELL):
            return [rows]
        order = np.argsort(states[rows, states[rows].std(axis=0).argmax()], kind="stable")
        return [cell for half in np.array_split(rows[order], 2) for cell in halved(half)]

    return [cell for node in np.unique(nodes) for cell in halved(np.flatnonzero(nodes == node))]


def answer_cell(_job: object, policy: Policy, histories: Histories, mixes: bool) -> Menus:
    def solve(rows: Ints | slice) -> Menus:
        at = histories[rows]
        return policy.at_states(at.nodes, at.states, at.prices, policy.solver.economy.most_blocks)

    is_ceiling = policy.solver.program.is_ceiling[histories.nodes[0]] > 0
    return mixed_menus(solve, histories.states, is_ceiling) if mixes else solve(slice(None))


def gathered(_job: object, parts: list[Menus]) -> list[Menus]:
    return parts
