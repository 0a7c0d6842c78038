"""The leaf problem: what is asked of one period's menu, what follows it, and the answer.

With U[i] = worth[i, own block] for each type i, a leaf chooses each block's deals, with their
controls x and next states s, to

    maximize  sum_b weight[b] E[payoff(x) + discount V(s) | b] + price . U - penalty
    s.t.      U[i] >= worth[i, b]    if type i may send block b's report
              U[i] >= floors[i]
              rows U = target + slack

Each deal has *side rows* too: the truthful type gains by no other action, and after each branch
his promise and V are at least that node's floors.

The penalty is on the slack. `Future` describes each V, and the states that are allowed.
`form/program.py` defines the other terms. A leaf has at most B blocks, E deals, D draws and H
branches.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tasks.arrays import Flags, Floats, Ints
from tasks.contracts.form.program import Program, Sizes

# RESCUED: by the fallback solver. IMPOSSIBLE: with the contracts known, no menu meets the rows.
SOLVED, RESCUED, FAILED, IMPOSSIBLE = range(4)
# In units of utility: the most by which an accepted menu may reward a lie.
VIOLATION_TOLERANCE = 2e-8
# A report that never comes gets this weight, so that it has a best contract too. The upper bound
# pays for it in proportion, so it gets less where only that bound is wanted.
LEAST_WEIGHT, LEAST_RELAXED_WEIGHT = 1e-5, 1e-7
DEALS, DRAWS, MIXED = range(3)  # what `Answer.counts` counts
LEAST_PROMISE, LEAST_VALUE = -1, -2  # the place of a side row that is no sender's


class PlaneArrays(NamedTuple):
    """normal . (s, V) <= offset. The entries of a node start at `first[node]`."""

    first: Ints  # (node + 1,)
    normals: Floats  # (K + 1, plane)
    offsets: Floats
    is_given: bool


class PointArrays(NamedTuple):
    """s is a mixture of its space's points, and V the same mixture of their values."""

    first: Ints  # (space + 1,)
    corners: Floats  # (K + 1, point): the states, and then ones
    costs: Floats  # (column, point): minus the value at each node of the space
    is_given: bool  # if so, no contract is known to follow a node that has none


class FrontierArrays(NamedTuple):
    """Of nodes whose state is one number: the corners of their planes, or of their points."""

    first: Ints  # (node + 1,)
    prices: Floats  # (corner,): from which each is the best, in rising order
    corners: Floats  # (corner, 2): the state and V
    entries: Ints  # (corner, 2): the planes that meet there; or the point, twice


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
    frontiers: FrontierArrays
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
    states: Floats  # (n, H, K)
    multipliers: Floats  # (n, B, S)
    quadratic: bool = False  # the first penalty is on the squared slack instead
    # Whether only the dual bound is wanted. Any lies may then be left out, and some are.
    relaxed: bool = False
    is_for_rules: bool = False  # whether every option should have a close bound, not just the best
    responses: bool = False  # whether to differentiate the answer in the price of each row
    least_weight: float = LEAST_WEIGHT


class Answer(NamedTuple):
    """A back end's answer to one leaf, before it is checked."""

    counts: Ints  # (3,)
    deal_blocks: Ints  # (E,): in rising order
    options: Ints
    deal_chances: Floats
    draw_deals: Ints  # (D,): in rising order
    signals: Ints
    draw_weights: Floats  # in proportion to its chance among those of its deal and signal
    controls: Floats  # (D, k)
    states: Floats  # (H, K)
    values: Floats  # (H,): V, where it is that of the slopes
    mixed_branches: Ints  # the points that are in use
    mixed_points: Ints
    mixed_weights: Floats
    # The multipliers:
    lie_prices: Floats  # (B, S): of the lies to each block
    floor_prices: Floats  # (B,)
    row_prices: Floats  # (m,)
    side_counts: Ints  # (B, O): of every option, taken or not
    side_places: Ints  # (B, O, side row): the sender, or the kind of floor
    side_indices: Ints  # his other action, or the branch
    side_prices: Floats
    # At those: the best controls (B, O, Y, k), and what an interval search showed no others exceed.
    peaks: Floats
    ceilings: Floats
    corner_planes: Ints  # (B, O, Y * W, K + 1): with lotteries, those that meet at the best state


class Menus(NamedTuple):
    """The checked answers to a batch. Only `status` means anything where a solve failed."""

    status: Ints  # (n,)
    steps: Ints
    stages: Ints
    utility: Floats  # (n, d): what each type really gets; zero if he has no block
    value: Floats  # (n,): the weighted payoff, without price or penalty
    objective: Floats
    slack: Floats  # (n, m)
    violation: Floats  # (n,): of truth telling, obedience, a floor or a cut, at worst
    row_price: Floats  # (n, m): minus the objective's gradient in the target
    # By block, (n, B):
    reports: Ints  # -1 where the layout has fewer
    weight: Floats
    earned: Floats  # now, and by known contracts later, if the future has points
    multipliers: Floats  # (n, B, S): the price of the truthful worth, then those of the lies
    # By deal, (n, E). Chances are given the report, if he is truthful and obeys.
    deal_blocks: Ints  # -1 where there are fewer
    options: Ints
    deal_chances: Floats
    # By draw, (n, D):
    draw_deals: Ints  # -1 where there are fewer
    signals: Ints
    draw_weights: Floats  # its chance, given its deal and signal
    draw_chances: Floats
    controls: Floats  # (n, D, k)
    flow: Floats  # the principal's payoff now
    # By branch, (n, H):
    nodes: Ints
    branch_chances: Floats
    states: Floats  # (n, H, K)
    room: Floats  # (n, H, K): how much more each promise to liars could be before a lie paid
    continuation: Floats  # V at the next states
    assured: Floats  # what known contracts earn there, if the future has points
    state_price: Floats  # (n, H, K): what a unit of each next state is worth to the leaf
    value_price: Floats  # and a unit of V
    next_prices: Floats  # (n, H, K): the first, for each unit of the second
    flexibility: Floats  # the trace of the response that the local GP has there
    links: Ints  # (n, H, K + 2): the points that are mixed
    link_weights: Floats
    # (n,): against planes alone, no menu has value + (price + row_price @ rows) . U above this.
    dual_bound: Floats
    # That bound is `unlinked`, plus each block's best option. An option's bound is its term, plus
    # weights times the offsets of some planes. Only Howard's steps need those.
    unlinked: Floats  # (n,)
    option_terms: Floats  # (n, B, O)
    plane_links: Ints  # (n, B, O, link)
    plane_weights: Floats
    responses: Floats  # (n, m, m): the derivative of rows @ U in their prices; or (n, 0, 0)

    @property
    def branch_deals(self) -> Ints:
        """(H,)."""
        return np.arange(self.nodes.shape[1]) // (self.nodes.shape[1] // self.options.shape[1])

    @property
    def branch_blocks(self) -> Ints:
        """(n, H)."""
        return self.deal_blocks[:, self.branch_deals]

    @property
    def draw_blocks(self) -> Ints:
        """(n, D)."""
        return np.take_along_axis(self.deal_blocks, self.draw_deals, axis=1)

    @property
    def solved(self) -> Flags:
        return np.asarray(self.status < FAILED)

    def select(self, rows: Ints | Flags | slice) -> "Menus":
        return Menus._make(field[rows] for field in self)

    @classmethod
    def join(cls, batches: Sequence["Menus"]) -> "Menus":
        return cls._make(np.concatenate(fields) for fields in zip(*batches, strict=True))


def plane_link_count(program: Program) -> int:
    """Of one option."""
    return int(program.next_nodes.shape[3] * (program.loadings.shape[2] + 1))


def empty_menus(program: Program, queries: Queries, blocks: int) -> Menus:
    (count, rows, d), width = queries.rows.shape, program.loadings.shape[2]
    sizes, asked = Sizes.of(program, blocks), rows if queries.responses else 0
    by_block, by_deal, by_draw, by_branch = ((count, size) for size in sizes)
    has_rules = queries.relaxed and program.is_endless
    by_option = (*by_block, program.signal_chances.shape[1] if has_rules else 0)
    return Menus(
        status=np.full(count, FAILED),
        steps=np.zeros(count, dtype=np.int64),
        stages=program.layout_stages[queries.layout],
        utility=np.zeros((count, d)),
        value=np.zeros(count),
        objective=np.zeros(count),
        slack=np.zeros((count, rows)),
        violation=np.zeros(count),
        row_price=np.zeros((count, rows)),
        reports=np.full(by_block, -1),
        weight=np.zeros(by_block),
        earned=np.zeros(by_block),
        multipliers=np.zeros((*by_block, program.senders.shape[1])),
        deal_blocks=np.full(by_deal, -1),
        options=np.zeros(by_deal, dtype=np.int64),
        deal_chances=np.zeros(by_deal),
        draw_deals=np.full(by_draw, -1),
        signals=np.zeros(by_draw, dtype=np.int64),
        draw_weights=np.zeros(by_draw),
        draw_chances=np.zeros(by_draw),
        controls=np.zeros((*by_draw, program.centre.shape[1])),
        flow=np.zeros(by_draw),
        nodes=np.full(by_branch, len(program.spaces) - 1),
        branch_chances=np.zeros(by_branch),
        states=np.zeros((*by_branch, width)),
        room=np.zeros((*by_branch, width)),
        continuation=np.zeros(by_branch),
        assured=np.zeros(by_branch),
        state_price=np.zeros((*by_branch, width)),
        value_price=np.zeros(by_branch),
        next_prices=np.zeros((*by_branch, width)),
        flexibility=np.zeros(by_branch),
        links=np.zeros((*by_branch, width + 2), dtype=np.int64),
        link_weights=np.zeros((*by_branch, width + 2)),
        dual_bound=np.zeros(count),
        unlinked=np.zeros(count),
        option_terms=np.zeros(by_option),
        plane_links=np.zeros((*by_option, plane_link_count(program)), dtype=np.int64),
        plane_weights=np.zeros((*by_option, plane_link_count(program))),
        responses=np.zeros((count, asked, asked)),
    )


def side_row_count(program: Program) -> int:
    """The most that one option has. About as many actions can tempt as there are signals."""
    fan, senders = program.next_nodes.shape[3], program.senders.shape[1]
    floors = fan * int(np.isfinite(program.node_floors).any(axis=0).sum())
    return int(floors + senders * min(program.actions - 1, 6 + 2 * fan))


def empty_answer(program: Program, blocks: int, rows: int, entries: int) -> Answer:
    """Each block has one deal and one draw, as it does in a smooth leaf."""
    _, deals, draws, branches = Sizes.of(program, blocks)
    (_, options, _, signals), k = program.signal_chances.shape, program.centre.shape[1]
    sides = (blocks, options, side_row_count(program) if program.lotteries else 0)
    controls, peaks = np.zeros((draws, k)), (blocks, options, signals, k)
    width = program.loadings.shape[2]
    return Answer(
        counts=np.zeros(3, dtype=np.int64),
        deal_blocks=np.arange(deals),
        options=np.zeros(deals, dtype=np.int64),
        deal_chances=np.ones(deals),
        draw_deals=np.arange(draws),
        signals=np.zeros(draws, dtype=np.int64),
        draw_weights=np.ones(draws),
        controls=controls,
        states=np.zeros((branches, width)),
        values=np.zeros(branches),
        mixed_branches=np.zeros(entries, dtype=np.int64),
        mixed_points=np.zeros(entries, dtype=np.int64),
        mixed_weights=np.zeros(entries),
        lie_prices=np.zeros((blocks, program.senders.shape[1])),
        floor_prices=np.zeros(blocks),
        row_prices=np.zeros(rows),
        side_counts=np.zeros(sides[:2], dtype=np.int64),
        side_places=np.zeros(sides, dtype=np.int64),
        side_indices=np.zeros(sides, dtype=np.int64),
        side_prices=np.zeros(sides),
        peaks=np.zeros(peaks) if program.lotteries else controls.reshape(peaks),
        ceilings=np.zeros(peaks[:3]),
        corner_planes=np.zeros((blocks, options, branches // deals, width + 1), dtype=np.int64),
    )


def overwrite(menus: Menus, rows: Ints, others: Menus, chosen: Flags) -> None:
    """Put the chosen ones of `others`, which answer `rows`, in place of those rows."""
    for field, replacement in zip(menus, others, strict=True):
        field[rows[chosen]] = replacement[chosen]


def keep_better(menus: Menus, others: Menus, margin: float = 1e-7) -> None:
    """Take the other answer to a leaf where ours failed, or is worse by more than `margin`."""
    better = others.solved & (~menus.solved | (others.objective > menus.objective + margin))
    overwrite(menus, np.arange(len(better)), others, better)
