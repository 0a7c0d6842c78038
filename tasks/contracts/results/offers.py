"""Menus as a user sees them: by report, with the promise that follows to every type."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tasks.arrays import Flags, Floats, Ints, Table
from tasks.contracts.form.economy import Cases, Economy
from tasks.contracts.form.stated import outcomes_at
from tasks.contracts.leaf.problem import Menus


@dataclass(frozen=True)
class Draws(Table):
    """Each is one report's controls after an option and a signal, in one of some menus."""

    rows: Ints
    reports: Ints
    deals: Ints
    options: Ints
    signals: Ints
    weights: Floats  # its chance, given its deal and signal
    chances: Floats  # given the report, if he obeys
    controls: Floats


@dataclass(frozen=True)
class Offers:
    economy: Economy
    menus: Menus  # with a block for every type
    blocks: Ints  # (n, report)
    promises: Floats  # (n, H, type): the next ones
    later: Menus | None  # the next period's, if they were solved
    followers: Ints  # (n, H): the row in those that follows each branch; -1 if none does

    @cached_property
    def draws(self) -> Draws:
        """Without those after a signal that nobody can bring about."""
        menus, program = self.menus, self.economy.program
        is_own = (menus.draw_blocks[:, None] == self.blocks[..., None]) & (menus.draw_deals >= 0)[
            :, None
        ]
        rows, reports, own = np.nonzero(is_own)
        deals, signals = menus.draw_deals[rows, own], menus.signals[rows, own]
        odds = menus.draw_weights[rows, own], menus.draw_chances[rows, own]
        options = menus.options[rows, deals]
        found = Draws(rows, reports, deals, options, signals, *odds, menus.controls[rows, own])
        scenes = menus.stages[rows], reports, options // program.actions, self.fan * signals
        return found[program.next_nodes[scenes] >= 0]

    @cached_property
    def cases(self) -> Cases:
        draws = self.draws
        return Cases(self.menus.stages[draws.rows], draws.reports, draws.options, draws.signals)

    @cached_property
    def outcomes(self) -> Floats:
        """(draw, outcome)."""
        return outcomes_at(self.economy, self.economy.parts(self.cases), self.draws.controls)

    @property
    def signal_count(self) -> int:
        return int(self.economy.program.signal_chances.shape[3])

    @property
    def fan(self) -> int:
        """The most public states that may follow a signal."""
        return int(self.economy.program.next_nodes.shape[3]) // self.signal_count

    @cached_property
    def likeliest(self) -> Ints:
        """(n, report): that deal."""
        is_own = self.menus.deal_blocks[:, None] == self.blocks[..., None]
        return np.asarray((is_own * self.menus.deal_chances[:, None]).argmax(axis=2))

    @cached_property
    def is_solved(self) -> Flags:
        """(n,): the menu, and all that follow it."""
        if self.later is None:
            return self.menus.solved
        return self.menus.solved & np.append(self.later.solved, True)[self.followers].all(axis=1)

    def means(self, by_draw: Floats) -> Floats:
        """(n, report, signal, ...): under each report's likeliest deal. NaN without a draw."""
        draws, rest = self.draws, by_draw.shape[1:]
        own = draws[is_shown := draws.deals == self.likeliest[draws.rows, draws.reports]]
        found = np.full((*self.blocks.shape, self.signal_count, *rest), np.nan)
        found[where := (own.rows, own.reports, own.signals)] = 0
        np.add.at(found, where, own.weights.reshape(-1, *[1] * len(rest)) * by_draw[is_shown])
        return found

    def branches_after(self) -> tuple[Ints, Floats]:
        """(draw, W): those that may follow each, and their chances if he obeys."""
        draws, program = self.draws, self.economy.program
        places = self.fan * draws.signals[:, None] + np.arange(self.fan)
        scenes = self.cases.stages, draws.reports, draws.options
        odds = np.take_along_axis(program.public_chances[scenes], places, axis=1)
        return draws.deals[:, None] * program.next_nodes.shape[3] + places, odds

    def promises_after(self) -> Floats:
        """(draw, next public state, type). NaN for a state that cannot follow."""
        economy, rows, branches = self.economy, self.draws.rows, self.branches_after()[0]
        shape = len(rows), economy.public_count, len(economy.types)
        if self.later is None:
            return np.broadcast_to(self.promises[rows, branches[:, 0], None], shape)
        found, (draws, places) = (
            np.full(shape, np.nan),
            np.nonzero(self.followers[rows[:, None], branches] >= 0),
        )
        where = rows[draws], branches[draws, places]
        found[draws, economy.nodes.stages[self.menus.nodes[where]] % shape[1]] = self.promises[
            where
        ]
        return found
