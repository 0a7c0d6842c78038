"""The leaf problem: what is asked of one period's menu, what follows it, and the answer.

With U[i] = worth[i, own block] for each type i, a leaf chooses each block's controls x and next
state s, to

    maximize  sum_b weight[b] (payoff(x[b]) + discount V_b(s[b])) + price . U - penalty
    s.t.      U[i] >= worth[i, b]    if type i may send block b's report
              U[i] >= floors[i]
              rows U = target + slack

The penalty is on the slack. `Future` describes each V, and the states that are allowed.
`form/program.py` defines the other terms. A leaf has at most B blocks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tasks.arrays import Flags, Floats, Ints
from tasks.contracts.form.program import Program

SOLVED, RESCUED, FAILED = 0, 1, 2  # RESCUED: by the fallback solver
# In units of utility: the most by which an accepted menu may reward a lie.
VIOLATION_TOLERANCE = 2e-8
# A report that never comes gets this weight, so that it has a best contract too. The upper bound
# pays for it in proportion, so it gets less where only that bound is wanted.
LEAST_WEIGHT, LEAST_RELAXED_WEIGHT = 1e-5, 1e-7


class PlaneArrays(NamedTuple):
    """normal . (s, V) <= offset. The entries of a node start at `first[node]`."""

    first: Ints  # (node + 1,)
    normals: Floats  # (K + 1, plane)
    offsets: Floats


class PointArrays(NamedTuple):
    """s is a mixture of its space's points, and V the same mixture of their values."""

    first: Ints  # (space + 1,)
    corners: Floats  # (K + 1, point): the states, and then ones
    costs: Floats  # (column, point): minus the value at each node of the space


class SlopeArrays(NamedTuple):
    """Solved leaves, from which a local GP predicts the state at any price. See `local_gp`."""

    first: Ints  # (node + 1,)
    places: Floats  # (K, entry): the prices, times their node's metric
    metrics: Floats  # (node - first_node, K, K)
    first_node: int
    prices: Floats  # (entry, K): minus the slope of V
    states: Floats  # (entry, K)
    values: Floats  # (entry,)
    responses: Floats  # (entry, K, K): the derivative of the state in the prices
    kernel: int


class GPArrays(NamedTuple):
    """V <= the mean of a GP of the state, as in the paper."""

    first: Ints  # (node + 1,)
    inputs: Floats  # (K, input), divided by the length scales
    weights: Floats  # (input,)
    scales: Floats  # (node - first_node, K): inverse length scales
    levels: Floats  # (node - first_node,)
    first_node: int
    kernel: int


class Future(NamedTuple):
    """The value functions of the next period's nodes. Most leaves have one part alone.

    With slopes and points, V is that of the slopes wherever its state is in the points' hull, and
    the hull's elsewhere. Otherwise the points' value is added to the cap of the planes and the GP.
    """

    planes: PlaneArrays
    points: PointArrays
    slopes: SlopeArrays
    gps: GPArrays


class Queries(NamedTuple):
    """A batch of n leaves."""

    layout: Ints  # (n,)
    weight: Floats  # (n, d)
    price: Floats  # (n, d)
    rows: Floats  # (n, m, d)
    target: Floats  # (n, m)
    penalty: Floats  # (n, m, 2): for each unit delivered above, and below, the target
    # Where to start, from the answers to similar leaves. Without them, these have no rows.
    controls: Floats  # (n, B, k)
    states: Floats  # (n, B, K)
    multipliers: Floats  # (n, B, S)
    quadratic: bool = False  # the first penalty is on the squared slack instead
    # Whether only the dual bound is wanted. Any lies may then be left out, and some are.
    relaxed: bool = False
    responses: bool = False  # whether to differentiate the answer in the price of each row
    least_weight: float = LEAST_WEIGHT


class Answer(NamedTuple):
    """A back end's answer to one leaf, before it is checked."""

    controls: Floats  # (B, k)
    states: Floats  # (B, K)
    values: Floats  # (B,): V, where it is that of the slopes
    lie_prices: Floats  # (B, S): the multipliers of the lies to each block
    floor_prices: Floats  # (B,)
    row_prices: Floats  # (m,)
    mixed: Ints  # (1,): how many points are in use
    mixed_blocks: Ints
    mixed_points: Ints
    mixed_weights: Floats


class Menus(NamedTuple):
    """The checked answers to a batch. Only `status` means anything where a solve failed."""

    status: Ints  # (n,)
    steps: Ints  # (n,)
    reports: Ints  # (n, B): of each block; -1 where the layout has fewer
    nodes: Ints  # (n, B): that follow
    weight: Floats  # (n, B)
    controls: Floats  # (n, B, k)
    states: Floats  # (n, B, K)
    room: Floats  # (n, B, K): how much more each promise to liars could be before a lie paid
    flow: Floats  # (n, B): the principal's payoff now
    continuation: Floats  # (n, B): V at the next states
    assured: Floats  # (n, B): what known contracts earn there, if the future has points
    utility: Floats  # (n, d): what each type really gets; zero if he has no block
    value: Floats  # (n,): the weighted payoff, without price or penalty
    objective: Floats  # (n,)
    slack: Floats  # (n, m)
    violation: Floats  # (n,): of truth telling, a floor or a cut, at worst
    row_price: Floats  # (n, m): minus the objective's gradient in the target
    multipliers: Floats  # (n, B, S): the price of the truthful worth, then those of the lies
    state_price: Floats  # (n, B, K): what a unit of each next state is worth to the rows
    # (n,): against planes alone, no menu has value + (price + row_price @ rows) . U above this.
    dual_bound: Floats
    unlinked: Floats  # (n,): that bound, less the offsets of the linked planes times their weights
    control_terms: Floats  # (n, B): the part of that bound which needs a convex model
    # (n, B, K + 2): the points that are mixed, or the planes that the bound leans on; and their
    # weights.
    links: Ints
    link_weights: Floats
    # Against slopes:
    next_prices: Floats  # (n, B, K): of the next states, for each unit of V
    flexibility: Floats  # (n, B): the trace of the response that the local GP has there
    responses: Floats  # (n, m, m): the derivative of rows @ U in their prices; or (n, 0, 0)

    @property
    def solved(self) -> Flags:
        return np.asarray(self.status != FAILED)

    def select(self, rows: Ints | Flags | slice) -> "Menus":
        return Menus._make(field[rows] for field in self)

    @classmethod
    def join(cls, batches: Sequence["Menus"]) -> "Menus":
        return cls._make(np.concatenate(fields) for fields in zip(*batches, strict=True))


def empty_menus(program: Program, queries: Queries, blocks: int) -> Menus:
    (count, rows, d), width = queries.rows.shape, program.loadings.shape[2]
    by_block, links = (count, blocks), width + 2
    asked = rows if queries.responses else 0
    return Menus(
        status=np.full(count, FAILED),
        steps=np.zeros(count, dtype=np.int64),
        reports=np.full(by_block, -1),
        nodes=np.full(by_block, len(program.spaces) - 1),
        weight=np.zeros(by_block),
        controls=np.zeros((*by_block, program.centre.shape[1])),
        states=np.zeros((*by_block, width)),
        room=np.zeros((*by_block, width)),
        flow=np.zeros(by_block),
        continuation=np.zeros(by_block),
        assured=np.zeros(by_block),
        utility=np.zeros((count, d)),
        value=np.zeros(count),
        objective=np.zeros(count),
        slack=np.zeros((count, rows)),
        violation=np.zeros(count),
        row_price=np.zeros((count, rows)),
        multipliers=np.zeros((*by_block, program.senders.shape[1])),
        state_price=np.zeros((*by_block, width)),
        dual_bound=np.zeros(count),
        unlinked=np.zeros(count),
        control_terms=np.zeros(by_block),
        links=np.zeros((*by_block, links), dtype=np.int64),
        link_weights=np.zeros((*by_block, links)),
        next_prices=np.zeros((*by_block, width)),
        flexibility=np.zeros(by_block),
        responses=np.zeros((count, asked, asked)),
    )


def empty_answer(program: Program, blocks: int, rows: int, entries: int) -> Answer:
    return Answer(
        controls=np.zeros((blocks, program.centre.shape[1])),
        states=np.zeros((blocks, program.loadings.shape[2])),
        values=np.zeros(blocks),
        lie_prices=np.zeros((blocks, program.senders.shape[1])),
        floor_prices=np.zeros(blocks),
        row_prices=np.zeros(rows),
        mixed=np.zeros(1, dtype=np.int64),
        mixed_blocks=np.zeros(entries, dtype=np.int64),
        mixed_points=np.zeros(entries, dtype=np.int64),
        mixed_weights=np.zeros(entries),
    )


def overwrite(menus: Menus, rows: Ints, others: Menus, chosen: Flags) -> None:
    """Put the chosen ones of `others`, which answer `rows`, in place of those rows."""
    for field, replacement in zip(menus, others, strict=True):
        field[rows[chosen]] = replacement[chosen]


def keep_better(menus: Menus, others: Menus, margin: float = 1e-7) -> None:
    """Take the other answer to a leaf where ours failed, or is worse by more than `margin`."""
    better = others.solved & (~menus.solved | (others.objective > menus.objective + margin))
    overwrite(menus, np.arange(len(better)), others, better)
