"""A contract model, ready to solve, and the way between the user's units and the solver's."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tasks.arrays import Flags, Floats, Ints, weighted
from tasks.contracts.form.nodes import Nodes
from tasks.contracts.form.program import Program, block_count
from tasks.contracts.model.flows import evaluate
from tasks.contracts.model.outside import annuity
from tasks.contracts.model.scaled import Scaled
from tasks.tapes.machine import Tape
from tasks.tapes.parts import parts_of

STRAIGHT = 1e-12  # a second derivative below this is rounding


class Starts(NamedTuple):
    """The first d are the types' own. At the others the principal cannot tell agents apart."""

    laws: Floats  # (start, d): of the type before the first period
    layouts: Ints
    pools: tuple[str, ...]  # the names of those others


@dataclass(frozen=True)
class Economy:
    """It holds arrays only, so it travels to any worker."""

    program: Program
    nodes: Nodes
    starts: Starts
    node_after: Ints  # (period + 1, d): each period's node after each report; -1 if it has none
    types: tuple[str, ...]
    horizon: int | None
    chains: Floats  # (chain, d, d): those that differ
    chain_numbers: Ints  # (period,)
    reservation: float  # the least that the agent accepts at the start; minus infinity if any
    pooling: tuple[Floats, ...]  # (menu, report, k) for each d parts: no lie pays within a period
    grid: Floats  # (g, k): controls spread over their box, if the model is not known to be convex
    grid_flows: Floats  # (part, g, S + 1): at those, each sender's utility and then the payoff
    outcome_names: tuple[str, ...]
    outcome_tape: Tape  # by part, in the user's units
    is_fixed: Flags  # (part, k): the outcome has equal limits
    # (part, k): no formula bends in the outcome, as with a price between two who are neutral to
    # risk. Many values of it may then be equally good.
    is_linear: Flags
    control_origins: Floats  # (part, k): the user's control = origin + unit * the solver's
    control_units: Floats
    utility_box: Floats  # like `Program.utility_range`, for the controls that leaves may choose
    value_box: Floats
    # In the user's units, and for one period:
    utility_unit: float
    utility_origin: float
    payoff_unit: float
    payoff_origin: float
    stake: float  # the money at stake
    best_flow: float  # the largest payoff
    payoff_range: float

    @classmethod
    def of(
        cls, model: Scaled, program: Program, nodes: Nodes, starts: Starts, node_after: Ints
    ) -> "Economy":
        stages = np.minimum(np.arange(len(program.floors)), len(model.transitions) - 1)
        firsts: dict[bytes, int] = {}
        same_as = [firsts.setdefault(model.transitions[own].tobytes(), own) for own in stages]
        distinct, chain_numbers = np.unique(same_as, return_inverse=True)
        with_own_parts = stages[np.unique(program.first_part, return_index=True)[1]]
        d, k = len(model.terms.types), len(model.outcome_names)
        rows = (d * with_own_parts[:, None] + np.arange(d)).ravel()
        formulas = np.column_stack([program.senders, np.full(len(rows), d)])
        bends = evaluate(program.tape, program.centre)[:, :, 1 + k :].reshape(len(rows), -1, k, k)
        return cls(
            program=program,
            nodes=nodes,
            starts=starts,
            node_after=node_after,
            types=model.terms.types,
            horizon=model.terms.horizon,
            chains=model.transitions[distinct],
            chain_numbers=chain_numbers,
            reservation=model.reservation,
            pooling=tuple(model.pooling[stage] for stage in with_own_parts),
            grid=model.grid,
            grid_flows=np.take_along_axis(model.grid_flows[rows], formulas[:, None], axis=2),
            outcome_names=model.outcome_names,
            outcome_tape=parts_of(model.outcome_tape, rows, np.tile(np.arange(k), (len(rows), 1))),
            is_fixed=model.is_fixed[rows],
            is_linear=~model.is_fixed[rows] & (np.abs(bends).sum(axis=(1, 3)) < STRAIGHT),
            control_origins=model.units.control_origins[rows],
            control_units=model.units.controls[rows],
            utility_box=model.utility_box,
            value_box=model.value_box,
            utility_unit=model.units.utility,
            utility_origin=model.units.utility_origin,
            payoff_unit=model.units.payoff,
            payoff_origin=model.units.payoff_origin,
            stake=model.stake,
            best_flow=model.best_flow,
            payoff_range=model.payoff_range,
        )

    @property
    def convex(self) -> bool:
        return self.program.convex

    @property
    def beta(self) -> float:
        return self.program.beta

    @property
    def discount(self) -> float:
        return self.program.discount

    @property
    def patience(self) -> float:
        return max(self.beta, self.discount)

    @property
    def width(self) -> int:
        """The numbers in the largest state. Smaller ones are padded with zeros."""
        return int(self.program.loadings.shape[2])

    @property
    def node_count(self) -> int:
        """Of those that some history reaches."""
        return int(self.nodes.is_reached.sum())

    @property
    def is_crowded(self) -> bool:
        """Whether so many types can send one report that a leaf may take seconds."""
        return self.program.senders.shape[1] > 20

    @cached_property
    def leaves_types_out(self) -> bool:
        """Whether some nodes have no block for types who cannot occur there."""
        return bool((self.program.stand_ins < 0).any())

    @cached_property
    def most_blocks(self) -> int:
        """In the leaf of any node."""
        return block_count(self.program, self.nodes.layouts[:-1])

    @property
    def annuity(self) -> float:
        """What a payoff of 1 in every period is worth."""
        return annuity(self.discount, self.horizon)

    def period(self, step: int) -> int:
        """Whose arrays hold after that many periods."""
        return step if self.horizon else 0

    def chain(self, step: int) -> Floats:
        """It draws that period's type."""
        return np.asarray(self.chains[self.chain_numbers[self.period(step)]])

    def chances(self, nodes: Ints) -> Floats:
        """(n, d): of each type at these nodes, if the last report was true."""
        chains = self.chain_numbers[self.nodes.periods[nodes]]
        return np.asarray(self.chains[chains, self.nodes.previous[nodes]])

    def basis(self, nodes: Ints | int) -> Floats:
        """(n, K, d): state = basis @ each type's utility."""
        return np.asarray(self.nodes.bases[self.program.spaces[nodes]])

    def siblings(self, nodes: Ints | int) -> Ints:
        """(n, column): the nodes of the same space. Spare columns repeat the first."""
        return np.asarray(self.nodes.by_space[self.program.spaces[nodes]])

    def own_loadings(self, nodes: Ints) -> Floats:
        """(n, K): the promise to the truthful type = these . state."""
        spaces = self.program.spaces[nodes]
        return np.asarray(self.program.loadings[spaces, self.nodes.previous[nodes]])

    def promises_of(self, step: int, utility: Floats) -> Floats:
        """(n, previous type), from each type's utility (n, type) in that period."""
        return weighted(utility, self.chain(step))

    def layouts_after(self, step: int, kinds: Ints) -> Ints:
        """Of the menus that follow these previous types."""
        nodes = self.node_after[self.period(step), kinds]
        return np.where(nodes < 0, self.starts.layouts[kinds], self.nodes.layouts[nodes])

    def ties(self, step: int) -> Ints:
        """(d,): the type whose block each gets at that period's nodes."""
        return np.asarray(self.program.stand_ins[self.nodes.full_layouts[self.period(step)]])

    def blocks(self, step: int, reports: Ints, kinds: Ints) -> Ints:
        """(n, m): the block of each of those types, in menus with these reports (n, block)."""
        choices = self.program.stand_ins[self.period(step), kinds], self.ties(step)[kinds]
        is_own, is_shared = (reports[:, None] == own[..., None] for own in choices)
        return np.asarray((2 * is_own + is_shared).argmax(axis=2))

    def parts(self, step: int, reports: Ints) -> Ints:
        return self.program.first_part[self.period(step)] + reports

    def is_pinned(self, step: int, reports: Ints) -> Flags:
        """(n, outcome): whether it is chosen, and has one best value."""
        parts = self.parts(step, reports)
        return ~(self.is_fixed[parts] | self.is_linear[parts])

    def utilities(self, values: Floats, step: int = 0) -> Floats:
        """Lifetime utilities from that period on, in the user's units."""
        return self.utility_origin * self._left(self.beta, step) + self.utility_unit * values

    def scaled_utilities(self, utilities: Floats, step: int = 0) -> Floats:
        """The reverse."""
        return (utilities - self.utility_origin * self._left(self.beta, step)) / self.utility_unit

    def payoffs(self, values: Floats, step: int = 0) -> Floats:
        """Lifetime payoffs from that period on, in the user's units."""
        return self.payoff_origin * self._left(self.discount, step) + self.payoff_unit * values

    def _left(self, discount: float, step: int) -> float:
        return annuity(discount, self.horizon and self.horizon - step)
