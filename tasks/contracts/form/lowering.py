"""From a scaled model to nodes, blocks and rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from tasks.arrays import Flags, Floats, Ints
from tasks.contracts.form.branches import branches_of
from tasks.contracts.form.dense import dense_periods
from tasks.contracts.form.economy import Economy, Starts
from tasks.contracts.form.layouts import stand_ins_for, tied_types, with_pooling
from tasks.contracts.form.nodes import Node, Nodes, Space, Stage, nodes_after
from tasks.contracts.form.program import COSTLY, Program
from tasks.contracts.model.flows import evaluate
from tasks.contracts.model.outside import annuity
from tasks.contracts.model.scaled import Scaled
from tasks.tapes.machine import Tape
from tasks.tapes.parts import parts_of

# What a state has: a promise for each member of its node, or one of the kinds in `dense_periods`.
States = Literal["members", "format-1", "format-2", "paper"]


def lower(model: Scaled, states: States = "members") -> Economy:
    terms, d, dynamics = model.terms, len(model.terms.types), model.dynamics
    count, public = dynamics.periods, dynamics.events.counts[0]
    alike = tied = np.tile(np.arange(d), (count, 1))
    if states == "members":
        alike = tied_types(model)
        tied = with_pooling(model, alike)
    spaces, nodes, stages, node_after = _joined(_stages(model, states, tied), d, public)

    # The layout that can keep any promises has its stage's number.
    every_stage = range(count * public)
    layouts = {(stage, *alike[stage // public].tolist()): stage for stage in every_stage}

    def layout(stage: int, occurs: Flags) -> int:
        period, state = divmod(stage, public)
        key = stage, *stand_ins_for(model, period, state, tied[period], occurs).tolist()
        return layouts.setdefault(key, len(layouts))

    full_layouts = np.array([layout(stage, np.ones(d, dtype=bool)) for stage in every_stage])
    node_layouts = [layout(own, node.occurs) for own, node in zip(stages[:-1].tolist(), nodes)]  # noqa: B905
    laws = np.vstack([np.eye(d), *model.pools.values()]).repeat(public, axis=0)
    start_layouts = np.array(
        [layout(i % public, law @ dynamics.chains(0)[i % public] > 0) for i, law in enumerate(laws)]
    )
    table = np.array(list(layouts))

    width = max(1, *(len(space.basis) for space in spaces))
    node_spaces = np.array([node.space for node in nodes])
    rows, row_parts, first_part = _distinct_rows(model)
    signal_chances, public_chances, next_nodes = branches_of(dynamics, node_after)
    least = np.stack([model.least_promises, model.least_values], axis=2).reshape(-1, 2)
    program = Program(
        **_parts(model, rows, first_part),
        first_part=first_part,
        floors=model.floors.reshape(-1, d),
        beta=terms.beta,
        discount=terms.discount,
        actions=dynamics.events.counts[2],
        signal_chances=signal_chances,
        public_chances=public_chances,
        next_nodes=next_nodes,
        spaces=node_spaces,
        columns=_places_among_equals(node_spaces),
        is_ceiling=_padded([node.is_ceiling for node in nodes], width).astype(np.int64),
        node_floors=np.vstack([least[stages[:-1]], np.full(2, -np.inf)]),
        dimensions=np.array([len(space.basis) for space in spaces]),
        loadings=_padded([space.loadings.T for space in spaces], width).transpose(0, 2, 1).copy(),
        layout_stages=table[:, 0].copy(),
        stand_ins=table[:, 1:].copy(),
        utility_range=model.utility_range,
        value_range=model.value_range,
        typical=model.typical.repeat(public, axis=0),
        lifetime=annuity(terms.beta, terms.horizon),
        is_endless=terms.horizon is None,
        convex=model.convex,
        lotteries=model.lotteries,
    )
    own_layouts = np.array([*node_layouts, 0])
    firsts = np.unique(node_spaces, return_index=True)[1]
    by_space = np.repeat(firsts[:, None], program.columns.max() + 1, axis=1)
    by_space[node_spaces, program.columns] = np.arange(len(nodes))
    return Economy.of(
        model,
        rows,
        row_parts,
        program,
        Nodes(
            stages=stages,
            periods=stages // public,
            previous=np.array([node.previous for node in nodes]),
            layouts=own_layouts,
            full_layouts=full_layouts,
            is_reached=_reached(program, own_layouts, start_layouts),
            bases=_padded([space.basis for space in spaces], width),
            by_space=by_space,
        ),
        Starts(laws, start_layouts, tuple(model.pools)),
        node_after,
    )


def observed(model: Scaled) -> Economy:
    """The same model where the principal sees the type, and chooses the action herself."""
    truthful = np.broadcast_to(np.eye(model.allowed.shape[1], dtype=bool), model.allowed.shape)
    ids = np.where(truthful, model.utility_ids, -1)
    economy = lower(replace(model, allowed=truthful, utility_ids=ids, lotteries=True))
    program, d = economy.program, len(economy.types)
    first = program.first_part[:, :, None] + d * np.arange(program.actions)[:, None]
    seen = program._replace(
        first_part=first.reshape(len(first), -1, first.shape[3]),
        next_nodes=program.next_nodes.repeat(program.actions, axis=2),
        actions=1,
    )
    return replace(economy, program=seen)


def _stages(model: Scaled, states: States, tied: Ints) -> list[Stage | None]:
    """No promise is made before the first period of a horizon, so that has no nodes."""
    if states != "members":
        options = {"of_promises": states == "paper", "shares_futures": states == "format-2"}
        return [*dense_periods(model, **options)]
    dynamics = model.dynamics
    found: list[Stage | None] = [None] * dynamics.events.counts[0] if dynamics.horizon else []
    for period in range(1, dynamics.horizon) if dynamics.horizon else [0]:
        senders = np.asarray(model.allowed[dynamics.of_period(max(period - 1, 0))].any(axis=0))
        found += nodes_after(senders, dynamics.chains(period), tied[period])
    return found


def _joined(
    stages: Sequence[Stage | None], d: int, public: int
) -> tuple[list[Space], list[Node], Ints, Ints]:
    """Numbered through all stages, with a last node for the end. Also each node's stage, and
    (stage, d): the node of each stage after each report, or -1.
    """
    end = Stage(
        [Space(np.zeros((0, d)), np.zeros((d, 0)))],
        [Node(0, 0, np.zeros(0, dtype=bool), np.zeros(d, dtype=bool))],
        np.zeros(d, dtype=np.int64),
    )
    spaces: list[Space] = []
    nodes: list[Node] = []
    numbers, node_after = [], np.full((len(stages) + public, d), -1)
    for number, stage in enumerate([*stages, end]):
        if stage is not None:
            node_after[number] = stage.node_after + len(nodes)
            nodes += [node._replace(space=node.space + len(spaces)) for node in stage.nodes]
            spaces += stage.spaces
            numbers += [number] * len(stage.nodes)
    node_after[len(stages) :] = len(nodes) - 1
    return spaces, nodes, np.array(numbers), node_after


def _reached(program: Program, node_layouts: Ints, start_layouts: Ints) -> Flags:
    is_reached, layouts = np.zeros(len(node_layouts), dtype=bool), np.unique(start_layouts)
    is_reached[-1] = True  # which also stands for no node
    while len(layouts):
        has_block = program.stand_ins[layouts] == np.arange(program.stand_ins.shape[1])
        new = np.unique(program.next_nodes[program.layout_stages[layouts]][has_block])
        new = new[~is_reached[new]]
        is_reached[new], layouts = True, np.unique(node_layouts[new])
    is_reached[-1] = False
    return is_reached


def _distinct_rows(model: Scaled) -> tuple[Ints, Ints, Ints]:
    """The rows of the scenes that differ in more than their chain, which become the parts. Also
    the part of every row, and `first_part`.
    """
    d, actions = len(model.terms.types), model.dynamics.events.counts[2]
    tables = model.utility_ids, model.is_near, model.payoff_ids, model.limit_ids, model.limits
    scenes = len(model.transitions) // actions
    traits = np.hstack([table.reshape(scenes, -1) for table in (*tables, model.centre)])
    firsts: dict[bytes, int] = {}
    same_as = [firsts.setdefault(row.tobytes(), scene) for scene, row in enumerate(traits)]
    distinct, places = np.unique(same_as, return_inverse=True)
    first_part = d * actions * places[model.dynamics.statements // actions]
    rows, parts = (
        d * actions * own[:, None] + np.arange(d * actions) for own in (distinct, places)
    )
    return rows.ravel(), parts.ravel(), first_part.reshape(-1, *first_part.shape[2:])


def _parts(model: Scaled, rows: Ints, first_part: Ints) -> dict[str, Any]:
    """The fields of a program that are by part."""
    d, tables = len(model.terms.types), (model.allowed, model.is_near, model.is_limited)
    allowed, is_near, is_limited = (table.reshape(-1, d)[rows] for table in tables)
    is_truthful = np.arange(d) == rows[:, None] % d
    ranks = np.select([is_truthful, is_near & allowed, allowed], [0, 1, 2], 3)
    senders = np.argsort(ranks, axis=1, kind="stable")[:, : allowed.sum(axis=1).max()]
    formulas = np.column_stack([senders, np.full(len(rows), d)])
    tape = parts_of(model.tape, rows, formulas)
    envy = np.full(senders.shape, np.inf)
    if not model.lotteries:
        envy = _envy(tape, model.full_limits[rows], model.centre[rows])
    if is_limited.any():  # a stage's first parts tell of all its others
        own = first_part.reshape(len(first_part), -1, 1) + d * np.arange(
            model.dynamics.events.counts[2]
        )
        parts = own.reshape(len(own), -1, 1) + np.arange(d)
        np.logical_or.at(is_limited, parts[:, 0], is_limited[parts].any(axis=1))
    is_heeded = (np.take_along_axis(ranks, senders, axis=1) == 1) & (envy <= COSTLY)
    return {
        "tape": tape,
        "heeded": is_heeded.astype(np.int64),
        "is_limited": np.take_along_axis(is_limited, senders, axis=1).astype(np.int64),
        "envy": np.where(np.take_along_axis(allowed, senders, axis=1), envy, np.inf),
        "limits": model.limits[rows],
        "full_limits": model.full_limits[rows],
        "centre": model.centre[rows],
        "senders": np.ascontiguousarray(senders),
        "sender_count": allowed.sum(axis=1),
        "neighbour_count": (ranks <= 1).sum(axis=1),
    }


def _envy(tape: Tape, limits: Floats, centre: Floats) -> Floats:
    """In a convex model a truthful utility less a lie's is concave, so any tangent bounds it."""
    ends, k = limits.transpose(2, 0, 1), centre.shape[1]
    most = np.full(tape.outputs.shape[:2], np.inf)[:, :-1]
    corners = [np.where(high, ends[0], ends[1]) for high in np.ndindex((2,) * k)]
    for controls in [centre, *corners]:
        flows = evaluate(tape, controls)[:, :-1]
        with np.errstate(all="ignore"):
            gains, room = flows[:, :1] - flows, (ends - controls)[:, :, None]
            rise = (gains[:, :, 1 : 1 + k] * room).max(axis=0).sum(axis=2)
            most = np.fmin(most, gains[:, :, 0] + rise)
    return most


def _places_among_equals(values: Ints) -> Ints:
    order = np.argsort(values, kind="stable")
    places = np.empty_like(order)
    places[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return places


def _padded(arrays: Sequence[np.ndarray], length: int) -> np.ndarray:
    padded = np.zeros((len(arrays), length, *arrays[0].shape[1:]), dtype=arrays[0].dtype)
    for row, array in zip(padded, arrays, strict=True):
        row[: len(array)] = array
    return padded
