"""A contract model, ready to solve, and the way between the user's units and the solver's."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from model_specs.contracts.statement import Events
from tasks.arrays import Flags, Floats, Ints, Table, weighted
from tasks.contracts.form.nodes import Nodes
from tasks.contracts.form.program import Program, block_count
from tasks.contracts.model.flows import evaluate
from tasks.contracts.model.outside import annuity
from tasks.contracts.model.scaled import Scaled
from tasks.tapes.machine import Tape
from tasks.tapes.parts import parts_of

NOTHING = np.zeros(0)
STRAIGHT = 1e-12  # a second derivative below this is rounding


class Starts(NamedTuple):
    """The first are by previous type, and then by public state. At any others the principal cannot
    tell agents apart.
    """

    laws: Floats  # (start, d): of the type before the first period
    layouts: Ints
    pools: tuple[str, ...]  # the names of those others


@dataclass(frozen=True)
class Cases(Table):
    """Of a truthful and obedient agent: all that the formulas of a period depend on."""

    stages: Ints
    reports: Ints
    options: Ints
    signals: Ints

    @classmethod
    def plain(cls, stage: int | Ints, reports: Ints) -> "Cases":
        return cls(0 * reports + stage, reports, 0 * reports, 0 * reports)


@dataclass(frozen=True)
class Economy:
    """It holds arrays only, so it travels to any worker."""

    program: Program
    nodes: Nodes
    starts: Starts
    node_after: Ints  # (stage, d): its node after each report; -1 if it has none
    types: tuple[str, ...]
    events: Events  # without the chances, which the program has
    moves_public: bool  # whether anything but its own past does
    horizon: int | None
    chains: Floats  # (chain, d, d): those that differ
    chain_numbers: Ints  # (stage,)
    reservation: float  # the least that the agent accepts at the start; minus infinity if any
    least_payoffs: Floats  # (public,): what the principal can leave for at the start
    pooling: tuple[Floats, ...]  # (menu, report, k) for each d parts: no lie pays within a period
    row_parts: Ints  # the part of each report in each statement
    grid: Floats  # (g, k): controls spread over their box, if the model has no bounds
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
        cls,
        model: Scaled,
        rows: Ints,
        row_parts: Ints,
        program: Program,
        nodes: Nodes,
        starts: Starts,
        node_after: Ints,
    ) -> "Economy":
        """`rows` has the model's row of each part."""
        numbers = model.dynamics.statements[:, :, 0, 0].ravel().tolist()
        firsts: dict[bytes, int] = {}
        same_as = [firsts.setdefault(model.transitions[own].tobytes(), own) for own in numbers]
        distinct, chain_numbers = np.unique(same_as, return_inverse=True)
        d, k = len(model.terms.types), len(model.outcome_names)
        formulas = np.column_stack([program.senders, np.full(len(rows), d)])
        bends = evaluate(program.tape, program.centre)[:, :, 1 + k :].reshape(len(rows), -1, k, k)
        return cls(
            program=program,
            nodes=nodes,
            starts=starts,
            node_after=node_after,
            types=model.terms.types,
            events=replace(model.dynamics.events, signal_chances=NOTHING, public_chances=NOTHING),
            moves_public=max(model.dynamics.events.public_chances.shape[2:6]) > 1,
            horizon=model.terms.horizon,
            chains=model.transitions[distinct],
            chain_numbers=chain_numbers,
            reservation=model.reservation,
            least_payoffs=model.least_values[0],
            pooling=tuple(model.pooling[own] for own in rows[::d] // d if model.pooling),
            row_parts=row_parts,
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
    def lotteries(self) -> bool:
        return self.program.lotteries

    @property
    def has_bounds(self) -> bool:
        """Only under the paper's method, or in an old store, may a model have none."""
        return self.convex or self.lotteries

    @property
    def principal_may_leave(self) -> bool:
        return bool(np.isfinite(self.program.node_floors[:, 1]).any())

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

    @property
    def public_count(self) -> int:
        return len(self.events.public) or 1

    @property
    def own_starts(self) -> int:
        """How many starts there are by previous type and public state."""
        return len(self.types) * self.public_count

    def start_named(self, start: int | np.integer) -> str:
        """For a message."""
        kind, public = divmod(int(start), self.public_count)
        words = [f"after {self.types[kind]}"] * (len(self.types) > 1)
        words += [f"in {self.events.public[public]}"] if self.events.public else []
        return " ".join(words) or "at the start"

    def period(self, step: int) -> int:
        """Whose tables hold after that many periods."""
        return step if self.horizon else 0

    def stage(self, step: int, public: Any = 0) -> Any:
        """After that many periods, in one or more public states."""
        return self.period(step) * self.public_count + public

    def chain(self, stage: int | Ints) -> Floats:
        """It draws that stage's type."""
        return np.asarray(self.chains[self.chain_numbers[stage]])

    def chances_after(self, stages: int | Ints, previous: Ints) -> Floats:
        """(n, d): of each type."""
        return np.asarray(self.chains[self.chain_numbers[stages], previous])

    def chances(self, nodes: Ints) -> Floats:
        """(n, d): of each type at these nodes, if the last report was true."""
        return self.chances_after(self.nodes.stages[nodes], self.nodes.previous[nodes])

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

    def promises_of(self, stages: int | Ints, utility: Floats) -> Floats:
        """(n, previous type), from each type's utility (n, type)."""
        numbers, found = self.chain_numbers[stages], np.zeros(utility.shape)
        for number in np.unique(numbers):
            rows = np.broadcast_to(numbers == number, len(utility))
            found[rows] = weighted(utility[rows], self.chains[number])
        return found

    def layouts_after(self, stages: int | Ints, kinds: Ints) -> Ints:
        """Of the menus that follow these previous types."""
        nodes, public = self.node_after[stages, kinds], self.public_count
        first = self.starts.layouts[kinds * public + stages % public]
        return np.where(nodes < 0, first, self.nodes.layouts[nodes])

    def ties(self, stage: int) -> Ints:
        """(d,): the type whose block each gets at the nodes of that stage's period."""
        return np.asarray(self.program.stand_ins[self.nodes.full_layouts[stage]])

    def blocks(self, stage: int, reports: Ints, kinds: Ints) -> Ints:
        """(n, m): the block of each of those types, in menus with these reports (n, block).

        Any stage of their period will do.
        """
        choices = self.program.stand_ins[stage, kinds], self.ties(stage)[kinds]
        is_own, is_shared = (reports[:, None] == own[..., None] for own in choices)
        return np.asarray((2 * is_own + is_shared).argmax(axis=2))

    def parts(self, cases: Cases) -> Ints:
        choices, actions = np.divmod(cases.options, self.program.actions)
        first = self.program.first_part[cases.stages, choices, cases.signals]
        return np.asarray(first + actions * len(self.types) + cases.reports)

    def statements(self, cases: Cases) -> Ints:
        """The number of the statement that holds in each."""
        choices, actions = np.divmod(cases.options, self.events.counts[2])
        scenes = *np.divmod(cases.stages, self.public_count), choices, cases.signals
        places = zip(scenes, self.events.statements.shape, strict=True)
        return np.asarray(self.events.statements[*(own % size for own, size in places)] + actions)

    def is_pinned(self, parts: Ints) -> Flags:
        """(n, outcome): whether it is chosen, and has one best value."""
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
