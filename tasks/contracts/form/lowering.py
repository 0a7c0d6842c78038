"""From a scaled model to nodes, blocks and rows."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from tasks.arrays import Flags, Floats, Ints
from tasks.contracts.form.dense import dense_periods
from tasks.contracts.form.economy import Economy, Starts
from tasks.contracts.form.layouts import stand_ins_for, tied_types, with_pooling
from tasks.contracts.form.nodes import Node, Nodes, Period, Space, nodes_after
from tasks.contracts.form.program import COSTLY, Program
from tasks.contracts.model.flows import evaluate
from tasks.contracts.model.outside import annuity
from tasks.contracts.model.scaled import Scaled
from tasks.tapes.machine import Tape
from tasks.tapes.parts import parts_of

# What a state has: a promise for each member of its node, or one of the kinds in `dense_periods`.
States = Literal["members", "format-1", "format-2", "paper"]


def lower(model: Scaled, states: States = "members") -> Economy:
    terms, d = model.terms, len(model.terms.types)
    count = terms.horizon or 1
    stages = np.minimum(np.arange(count), len(model.transitions) - 1)
    alike = tied = np.tile(np.arange(d), (count, 1))
    if states == "members":
        alike = tied_types(model)
        tied = with_pooling(model, alike)
    spaces, nodes, node_after = _joined(_periods(model, states, stages, tied), d)
    next_nodes = node_after[1:] if terms.horizon else node_after[:1]
    node_periods = np.array([spaces[node.space].period for node in nodes])

    # The layout that can keep any promises has its period's number.
    layouts = {(period, *own): period for period, own in enumerate(alike.tolist())}

    def layout(period: int, occurs: Flags) -> int:
        key = period, *stand_ins_for(model, period, tied[period], occurs).tolist()
        return layouts.setdefault(key, len(layouts))

    full_layouts = np.array([layout(period, np.ones(d, dtype=bool)) for period in range(count)])
    node_layouts = [layout(t, node.occurs) for t, node in zip(node_periods, nodes[:-1])]  # noqa: B905
    starts = _starts(model)
    start_layouts = np.array([layout(0, law @ model.transitions[0] > 0) for law in starts])
    table = np.array(list(layouts))

    width = max(1, *(len(space.basis) for space in spaces))
    node_spaces = np.array([node.space for node in nodes])
    formula_stages, first_part = _distinct_stages(model, stages)
    program = Program(
        **_parts(model, formula_stages),
        first_part=first_part,
        floors=model.floors,
        beta=terms.beta,
        discount=terms.discount,
        next_nodes=next_nodes,
        spaces=node_spaces,
        columns=_places_among_equals(node_spaces),
        is_ceiling=_padded([node.is_ceiling for node in nodes], width).astype(np.int64),
        dimensions=np.array([len(space.basis) for space in spaces]),
        loadings=_padded([space.loadings.T for space in spaces], width).transpose(0, 2, 1).copy(),
        layout_periods=table[:, 0].copy(),
        stand_ins=table[:, 1:].copy(),
        utility_range=model.utility_range,
        value_range=model.value_range,
        typical=model.typical,
        lifetime=annuity(terms.beta, terms.horizon),
        convex=model.convex,
    )
    own_layouts = np.array([*node_layouts, 0])
    firsts = np.unique(node_spaces, return_index=True)[1]
    by_space = np.repeat(firsts[:, None], program.columns.max() + 1, axis=1)
    by_space[node_spaces, program.columns] = np.arange(len(nodes))
    return Economy.of(
        model,
        program,
        Nodes(
            periods=node_periods,
            previous=np.array([node.previous for node in nodes]),
            layouts=own_layouts,
            full_layouts=full_layouts,
            is_reached=_reached(program, own_layouts, start_layouts),
            bases=_padded([space.basis for space in spaces], width),
            by_space=by_space,
        ),
        Starts(starts, start_layouts, tuple(model.pools)),
        node_after,
    )


def _periods(model: Scaled, states: States, stages: Ints, tied: Ints) -> list[Period | None]:
    """No promise is made before the first period of a horizon, so that has no nodes."""
    if states != "members":
        options = {"of_promises": states == "paper", "shares_futures": states == "format-2"}
        return [*dense_periods(model, **options)]
    if model.terms.horizon is None:
        return [nodes_after(0, model.allowed[0], model.transitions[0], tied[0])]
    return [None] + [
        nodes_after(t, model.allowed[stages[t - 1]], model.transitions[stages[t]], tied[t])
        for t in range(1, len(stages))
    ]


def _joined(periods: Sequence[Period | None], d: int) -> tuple[list[Space], list[Node], Ints]:
    """Numbered through all periods, with a last node for the end. Also (period + 1, d): the node
    of each period after each report, or -1.
    """
    end = Period(
        [Space(len(periods), np.zeros((0, d)), np.zeros((d, 0)))],
        [Node(0, 0, np.zeros(0, dtype=bool), np.zeros(d, dtype=bool))],
        np.zeros(d, dtype=np.int64),
    )
    spaces: list[Space] = []
    nodes: list[Node] = []
    node_after = np.full((len(periods) + 1, d), -1)
    for number, period in enumerate([*periods, end]):
        if period is not None:
            node_after[number] = period.node_after + len(nodes)
            nodes += [node._replace(space=node.space + len(spaces)) for node in period.nodes]
            spaces += period.spaces
    return spaces, nodes, node_after


def _starts(model: Scaled) -> Floats:
    return np.vstack([np.eye(len(model.terms.types)), *model.pools.values()])


def _reached(program: Program, node_layouts: Ints, start_layouts: Ints) -> Flags:
    is_reached, layouts = np.zeros(len(node_layouts), dtype=bool), np.unique(start_layouts)
    is_reached[-1] = True
    while len(layouts):
        has_block = program.stand_ins[layouts] == np.arange(program.stand_ins.shape[1])
        new = np.unique(program.next_nodes[program.layout_periods[layouts]][has_block])
        new = new[~is_reached[new]]
        is_reached[new], layouts = True, np.unique(node_layouts[new])
    is_reached[-1] = False
    return is_reached


def _distinct_stages(model: Scaled, stages: Ints) -> tuple[Ints, Ints]:
    """The stages that differ in more than their chain, and each period's first part among them."""
    count, d = stages.max() + 1, len(model.terms.types)
    tables = model.utility_ids, model.is_near, model.payoff_ids, model.limit_ids, model.limits
    traits = np.hstack(
        [table.reshape(len(model.transitions), -1)[:count] for table in (*tables, model.centre)]
    )
    firsts: dict[bytes, int] = {}
    same_as = [firsts.setdefault(row.tobytes(), stage) for stage, row in enumerate(traits)]
    distinct, places = np.unique(same_as, return_inverse=True)
    return distinct, d * places[stages]


def _parts(model: Scaled, stages: Ints) -> dict[str, Any]:
    """The fields of a program that are by part."""
    d = len(model.terms.types)
    rows = (d * stages[:, None] + np.arange(d)).ravel()
    allowed, is_near = (table[stages].reshape(-1, d) for table in (model.allowed, model.is_near))
    is_truthful = np.tile(np.eye(d, dtype=bool), (len(stages), 1))
    ranks = np.select([is_truthful, is_near & allowed, allowed], [0, 1, 2], 3)
    senders = np.argsort(ranks, axis=1, kind="stable")[:, : allowed.sum(axis=1).max()]
    formulas = np.column_stack([senders, np.full(len(rows), d)])
    tape = parts_of(model.tape, rows, formulas)
    envy = _envy(tape, model.full_limits[rows], model.centre[rows])
    return {
        "tape": tape,
        "heeded": ((np.take_along_axis(ranks, senders, axis=1) == 1) & (envy <= COSTLY)).astype(
            np.int64
        ),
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
