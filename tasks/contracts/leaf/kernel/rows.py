"""A leaf's blocks and rows, from its layout and its query."""

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.contracts.form.program import COSTLY, Program
from tasks.contracts.leaf.kernel.workspace import (
    ASKED,
    BLOCKS,
    BRANCHES,
    FLOOR,
    GPS,
    LIE,
    PAIRS,
    PLANES,
    POINTS,
    ROWS,
    SLOPES,
    Workspace,
)
from tasks.contracts.leaf.problem import LEAST_RELAXED_WEIGHT, Future, Queries

# Every row can be broken at a price, so a leaf always has an answer. A lie and a floor cost this
# many times the steepest of the query's own penalties, so that a promise is broken first.
FIRMNESS = 1e3
LEAST_PENALTY = 100.0
# With so few senders, a leaf without a guess takes every lie at once. But not a costly one, which
# would swamp the first steps.
FEW_SENDERS = 10
GUESSED = 3e-5  # a lie with less of a multiplier in a guess only concerns unlikely reports


@step
def lay_out_blocks(program: Program, queries: Queries, n: int, work: Workspace) -> None:
    never_inline()
    layout = queries.layout[n]
    stage, stand_ins, blocks = program.layout_stages[layout], program.stand_ins[layout], 0
    for report in range(len(stand_ins)):
        work.block_of[report] = -1
        if stand_ins[report] == report:
            work.block_of[report], work.report[blocks] = blocks, report
            work.part[blocks] = program.first_part[stage, 0, 0] + report
            work.weight[blocks], work.price[blocks] = 0.0, 0.0
            blocks += 1
    for kind in range(len(stand_ins)):
        if stand_ins[kind] >= 0:
            block = work.block_of[kind] = work.block_of[stand_ins[kind]]
            work.weight[block] += queries.weight[n, kind]
            work.price[block] += queries.price[n, kind]
    work.counts[BLOCKS], work.stage[0], work.is_relaxed[0] = blocks, stage, queries.relaxed


@step
def lay_out_branches(program: Program, future: Future, queries: Queries, work: Workspace) -> None:
    """Of a smooth leaf, with its slots."""
    never_inline()
    blocks, fan, stage = work.counts[BLOCKS], program.next_nodes.shape[3], work.stage[0]
    work.least_weight[0] = LEAST_RELAXED_WEIGHT if queries.relaxed else queries.least_weight
    work.counts[PLANES], work.counts[POINTS], work.counts[ROWS] = 0, 0, 0
    work.counts[PAIRS], work.counts[BRANCHES] = 2 * blocks * work.controls.shape[1], blocks * fan
    for branch in range(blocks * fan):
        block, place = divmod(branch, fan)
        node = program.next_nodes[stage, work.report[block], 0, place]
        open_branch(program, future, branch, node, work)
        work.branch_block[branch] = block
        work.chance[branch] = program.public_chances[stage, work.report[block], 0, place]
        for i in range(work.dimension[branch]):
            work.is_priced[branch, i] = not queries.relaxed
    for block in range(blocks):
        work.space[block] = program.spaces[work.node[block * fan]]
        work.size[block] = work.dimension[block * fan]
        work.slots[block], work.terms[block], work.slot_place[block, 0] = 1, 0, 0
        for place in range(work.is_heeded.shape[1]):
            work.is_heeded[block, place] = place == 0
        _mark_priced(program, block, 0, work)


@step
def _mark_priced(program: Program, block: int, place: int, work: Workspace) -> None:
    never_inline()
    sender, fan = program.senders[work.part[block], place], program.next_nodes.shape[3]
    for i in range(work.size[block]):
        if program.loadings[work.space[block], sender, i]:
            for branch in range(block * fan, (block + 1) * fan):
                work.is_priced[branch, i] = 1


@step
def open_branch(program: Program, future: Future, branch: int, node: int, work: Workspace) -> None:
    """Chooses its parts of the future. A node of -1 leads to the end, after which there is none."""
    never_inline()
    node, uses = node if node >= 0 else len(program.spaces) - 1, work.uses[branch]
    space, work.node[branch] = program.spaces[node], node
    uses[PLANES] = future.planes.first[node + 1] > future.planes.first[node]
    uses[POINTS] = future.points.first[space + 1] > future.points.first[space]
    uses[GPS] = future.gps.first[node + 1] > future.gps.first[node]
    uses[SLOPES] = future.slopes.first[node + 1] > future.slopes.first[node]
    if work.needs_hull[branch]:
        uses[SLOPES] = 0
    if uses[SLOPES]:
        uses[POINTS] = 0
    has_future = uses[PLANES] or uses[POINTS] or uses[SLOPES]
    work.dimension[branch] = program.dimensions[space] if has_future else 0


@step
def is_dead_end(program: Program, future: Future, node: int) -> bool:
    """Whether a contract must follow it, and none is known."""
    never_inline()
    if not (future.points.is_given and 0 <= node < len(program.spaces) - 1):
        return False
    space = program.spaces[node]
    return bool(future.points.first[space + 1] == future.points.first[space])


@step
def can_lie(program: Program, block: int, place: int, work: Workspace) -> bool:
    """Whether that sender has a block, and is not just like another who does."""
    liar = program.senders[work.part[block], place]
    return bool(work.block_of[liar] >= 0 and work.report[work.block_of[liar]] == liar)


@step
def firm_penalty(queries: Queries, n: int) -> float:
    steepest = LEAST_PENALTY
    for row in range(queries.rows.shape[1]):
        steepest = max(steepest, queries.penalty[n, row, 0], queries.penalty[n, row, 1])
    return FIRMNESS * steepest


@step
def lay_out_rows(program: Program, queries: Queries, n: int, work: Workspace) -> None:
    """The likely lies in the order of their blocks, which makes a band, and then the query's."""
    never_inline()
    firm, floors = firm_penalty(queries, n), program.floors[work.stage[0]]
    takes_all = work.is_heeded.shape[1] <= FEW_SENDERS and not len(queries.multipliers)
    for block in range(work.counts[BLOCKS]):
        part = work.part[block]
        for place in range(1, program.sender_count[part]):
            is_likely = place < program.neighbour_count[part]
            is_likely |= takes_all and program.envy[part, place] < COSTLY
            is_likely = program.heeded[part, place] > 0 or (is_likely and not queries.relaxed)
            least = GUESSED if queries.relaxed else 0.0
            is_likely |= (
                len(queries.multipliers) > 0 and queries.multipliers[n, block, place] > least
            )
            if is_likely and can_lie(program, block, place, work):
                add_lie(program, block, place, firm, work)
        if floors[work.report[block]] > -1e300:
            row = _add_row(FLOOR, block, floors[work.report[block]], 0.0, firm, work)
            _add_term(block, row, 0, 1.0, work)
    for asked in range(queries.rows.shape[1]):
        above, below = queries.penalty[n, asked, 0], queries.penalty[n, asked, 1]
        if above + below > 0:
            row = _add_row(ASKED, asked, queries.target[n, asked], above, below, work)
            if queries.quadratic:
                work.softness[row], work.row_pair[row] = 0.5 / above, -1
                work.counts[PAIRS] -= 2
            fold(queries.rows[n, asked], work.scores, work)
            for block in range(work.counts[BLOCKS]):
                if work.scores[block]:
                    _add_term(block, row, 0, work.scores[block], work)


@step
def fold(by_type: Floats, by_block: Floats, work: Workspace) -> None:
    never_inline()
    for block in range(work.counts[BLOCKS]):
        by_block[block] = 0.0
    for kind in range(len(by_type)):
        if work.block_of[kind] >= 0:
            by_block[work.block_of[kind]] += by_type[kind]


@step
def add_lie(program: Program, block: int, place: int, penalty: float, work: Workspace) -> int:
    """The row: what the liar gets by the truth, less what he gets from this block."""
    never_inline()
    row, slot = _add_row(LIE, block, 0.0, 0.0, penalty, work), work.slots[block]
    work.row_place[row], work.slot_place[block, slot], work.is_heeded[block, place] = (
        place,
        place,
        1,
    )
    work.slots[block] += 1
    _mark_priced(program, block, place, work)
    liar = work.block_of[program.senders[work.part[block], place]]
    work.lie_row[block, slot - 1], work.lie_liar[block, slot - 1] = row, liar
    _add_term(liar, row, 0, 1.0, work)
    _add_term(block, row, slot, -1.0, work)
    return row


@step
def _add_row(
    kind: int, source: int, target: float, above: float, below: float, work: Workspace
) -> int:
    """With a multiplier of zero. The duals of its slacks are then their penalties."""
    never_inline()
    row, pair = work.counts[ROWS], work.counts[PAIRS]
    work.row_kind[row], work.row_source[row], work.row_pair[row] = kind, source, pair
    work.target[row], work.softness[row], work.multiplier[row] = target, 0.0, 0.0
    work.row_start[row], work.dual[pair], work.dual[pair + 1] = row, above, below
    work.counts[ROWS], work.counts[PAIRS] = row + 1, pair + 2
    return int(row)


@step
def _add_term(block: int, row: int, slot: int, factor: float, work: Workspace) -> None:
    never_inline()
    term = work.terms[block]
    work.term_row[block, term], work.term_slot[block, term] = row, slot
    work.term_factor[block, term], work.terms[block] = factor, term + 1
    work.row_start[row] = min(work.row_start[row], work.term_row[block, 0])


@step
def set_multiplier(row: int, multiplier: float, barrier: float, work: Workspace) -> None:
    """Keeps the duals of its slacks in step, and puts those slacks on the central path."""
    never_inline()
    change, pair = multiplier - work.multiplier[row], work.row_pair[row]
    work.multiplier[row] = multiplier
    if pair >= 0:
        work.dual[pair] = work.dual[pair] + change if work.row_kind[row] == ASKED else multiplier
        work.dual[pair + 1] -= change
        work.gap[pair], work.gap[pair + 1] = (
            barrier / work.dual[pair],
            barrier / work.dual[pair + 1],
        )


@step
def worth_to(program: Program, block: int, place: int, work: Workspace) -> float:
    """What a block gives the sender in this place, at the controls that the tape last ran."""
    never_inline()
    part, later = work.part[block], 0.0
    loadings = program.loadings[work.space[block], program.senders[part, place]]
    for i in range(work.size[block]):
        later += loadings[i] * work.mean_state[block, i]
    return float(work.registers[program.tape.outputs[part, place, 0]] + program.beta * later)


@step
def price_worths(multipliers: Floats, prices: Floats, work: Workspace) -> None:
    """Add to prices (B, S) what these multipliers of the rows put on each worth."""
    never_inline()
    for block in range(work.counts[BLOCKS]):
        rows, slots, factors = work.term_row[block], work.term_slot[block], work.term_factor[block]
        for term in range(work.terms[block]):
            prices[block, slots[term]] += factors[term] * multipliers[rows[term]]


@step
def price_states(worth_prices: Floats, prices: Floats, work: Workspace) -> None:
    """(H, K), from those of the worths."""
    never_inline()
    k = work.controls.shape[1]
    for branch in range(work.counts[BRANCHES]):
        block = work.branch_block[branch]
        for i in range(work.dimension[branch]):
            total = 0.0
            for slot in range(work.slots[block]):
                total += worth_prices[block, slot] * work.jacobian[block, slot, k + i]
            prices[branch, i] = total


@step
def average_branches(by_branch: Floats, by_block: Floats, first: int, work: Workspace) -> None:
    """Each block's mean of a vector for the state, from the column `first` on."""
    never_inline()
    for block in range(work.counts[BLOCKS]):
        for i in range(work.size[block]):
            by_block[block, first + i] = 0.0
    for branch in range(work.counts[BRANCHES]):
        mean = by_block[work.branch_block[branch], first:]
        for i in range(work.dimension[branch]):
            mean[i] += work.chance[branch] * by_branch[branch, i]
