"""A population under a contract. Agents with the same history share its menu."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints, pick
from tasks.contracts.form.economy import Cases, Economy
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
    draws: Ints
    # (agent, W): the histories that he might have had, had the last public state been any other,
    # and their chances. They are known only to a walk that looks around.
    others: Ints
    odds: Floats


def cohorts(
    economy: Economy,
    first: Menus,
    rows: Ints,
    previous: Ints,
    luck: Floats,
    answer: walker.Answer,
    power: float = 1.0,
    *,
    looks_around: bool = False,
) -> Iterator[Cohort]:
    """From each agent's row of the first menus.

    Uniform numbers `luck` (step, 3, agent) pick his type, the draw and the next public state.
    A `power` below 1 draws rare types more often than their chances say.
    """
    program, agents = economy.program, np.arange(len(rows))
    fan = program.next_nodes.shape[3] // program.signal_chances.shape[3]
    reports, draws, others, odds = previous, previous, rows[:, None], np.ones((len(rows), 1))

    def branch(stop: Stop) -> tuple[Ints, Ints, Floats]:
        nonlocal rows, previous, others, odds
        menus, going = stop.menus, None if stop.step + 1 < len(luck) else 0
        cases, width = walker.cases_of(menus, rows, draws), menus.nodes.shape[1]
        places = fan * cases.signals[:, None] + np.arange(fan)
        odds = np.take_along_axis(
            program.public_chances[cases.stages, reports, cases.options], places, 1
        )
        first = rows * width + menus.draw_deals[rows, draws].clip(0) * program.next_nodes.shape[3]
        taken = pick(odds, luck[stop.step, 2]).clip(0, fan - 1)
        every = first[:, None] + places
        every = np.where(looks_around & (odds > 0), every, every[agents, taken, None])
        branches, found = np.unique(every, return_inverse=True)
        others, previous = found.reshape(every.shape), reports
        rows = others[agents, taken]
        masses = np.bincount(rows, minlength=len(branches)) / len(rows)
        return *np.divmod(branches[:going], width), masses[:going]

    masses = np.bincount(rows, minlength=len(first.status)) / len(rows)
    for step, histories, menus in walker.walk(masses, first, answer, branch):
        reports = pick(economy.chances_after(menus.stages[rows], previous) ** power, luck[step, 0])
        draws = economy.blocks(menus.stages[0], menus.reports[rows], reports[:, None])[:, 0]
        if economy.lotteries:
            is_own = menus.draw_blocks[rows] == draws[:, None]
            draws = pick(is_own * menus.draw_chances[rows], luck[step, 1]) * menus.solved[rows]
        yield Cohort(step, histories, menus, rows, previous, reports, draws, others, odds)


def known_promises(
    economy: Economy, period: int, cohort: Cohort
) -> tuple[np.ndarray, Floats, Floats]:
    """By agent: some previous types, the promises to them, and by how much each is exceeded.

    Mostly those are all types. If a menu has no block for one who cannot occur, they are the
    members of the agent's node. A spare place has the type -1.
    """
    program, d = economy.program, len(economy.types)
    menus, nodes = cohort.menus, cohort.histories.nodes
    delivered, slack = economy.promises_of(menus.stages, menus.utility), np.zeros((len(nodes), d))
    if cohort.step:
        missed = np.where(program.is_ceiling[nodes], menus.slack.clip(0), menus.slack)
        slack = np.einsum("ndk,nk->nd", program.loadings[program.spaces[nodes]], missed)
    elif menus.slack.shape[1] == d > 1:  # the first menu was asked for promises, as in the paper
        slack = menus.slack
    kinds = np.tile(np.arange(d, dtype=np.int16), (d, 1))
    if economy.leaves_types_out:
        parts = economy.parts(Cases.plain(economy.stage(max(period - 1, 0)), np.arange(d)))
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
