"""The first iterate, and how a solve carries on when more constraints join it.

The first iterate depends on the query alone, never on what was solved before.
"""

import math

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.algebra import lowest
from tasks.contracts.leaf.kernel.futures import average_points
from tasks.contracts.leaf.kernel.gp_mean import gp_mean
from tasks.contracts.leaf.kernel.local_gp import predict
from tasks.contracts.leaf.kernel.mixtures import mix_planes, mix_points
from tasks.contracts.leaf.kernel.newton import read_blocks
from tasks.contracts.leaf.kernel.rows import set_multiplier
from tasks.contracts.leaf.kernel.screen import score_planes, score_points, take
from tasks.contracts.leaf.kernel.workspace import (
    ASKED,
    BLOCKS,
    BRANCHES,
    GPS,
    LIE,
    PAIRS,
    PLANES,
    POINTS,
    ROWS,
    SLOPES,
    Workspace,
)
from tasks.contracts.leaf.problem import LEAST_WEIGHT, Future, Queries
from tasks.tapes.machine import run_tape

# The first barrier, over all blocks: against slopes, and against tables for each period of a
# lifetime. A guess lowers it to about what the guess may lose, but not below the last.
SMOOTH_BARRIER, TABLE_BARRIER, LEAST_BARRIER = 1e-2, 9e-3, 1e-6
USELESS = 1e200  # the score of an entry that the block cannot use
GUESS_RADIUS = 0.3  # the share by which prices may move, for a mixture to reach a guessed state
STEEP = 0.01  # a plane with less of a value part than this says little about V


@step
def ease_weights(program: Program, barrier: float, work: Workspace) -> None:
    """No block weighs less than the barrier, which would otherwise choose its contract."""
    never_inline()
    least = work.least_weight[0]
    for block in range(work.counts[BLOCKS]):
        work.eased[block] = max(work.weight[block], least, min(2 * barrier, 0.1))
    _price_values(program, work)


@step
def _price_values(program: Program, work: Workspace) -> None:
    never_inline()
    for branch in range(work.counts[BRANCHES]):
        work.value_price[branch] = work.eased[work.branch_block[branch]] * program.discount


@step
def evaluate(program: Program, future: Future, work: Workspace) -> None:
    """All that is nonlinear."""
    never_inline()
    for block in range(work.counts[BLOCKS]):
        run_tape(program.tape, work.part[block], work.controls[block], work.registers)
    for branch in range(work.counts[BRANCHES]):
        if work.uses[branch, GPS]:
            gp_mean(future.gps, branch, work.state[branch], work)


@step
def start(
    program: Program, future: Future, queries: Queries, n: int, attempt: int, work: Workspace
) -> None:
    """Later attempts ignore the query's multipliers, and start further from the boundary."""
    never_inline()
    blocks, is_warm = work.counts[BLOCKS], len(queries.multipliers) > 0 and not attempt
    barrier, branches = SMOOTH_BARRIER, work.counts[BRANCHES]
    for branch in range(branches):
        if work.uses[branch, PLANES] or work.uses[branch, POINTS]:
            barrier = max(barrier, TABLE_BARRIER * program.lifetime)
    barrier *= 10.0**attempt / blocks
    if is_warm:  # the barrier is then about what the guess may lose
        _start_choices(program, future, queries, n, is_warm, 1e-9, work)
        for block in range(blocks):
            work.eased[block] = max(work.weight[block], LEAST_WEIGHT)
        _price_values(program, work)
        read_blocks(program, work)
        loss = 0.0
        for branch in range(branches):
            own = _guess_entries(program, future, branch, work) / (3 * work.dimension[branch] + 10)
            loss += work.chance[branch] * min(own, 0.01 * work.eased[work.branch_block[branch]])
        barrier = min(max(loss / blocks, LEAST_BARRIER), barrier)
    _start_choices(program, future, queries, n, is_warm, barrier, work)
    for branch in range(branches):
        if work.uses[branch, POINTS]:
            _start_points(program, future, branch, is_warm, barrier, work)
    average_points(work)
    for branch in range(branches):
        if work.uses[branch, PLANES]:
            _start_planes(program, future, branch, is_warm, barrier, work)
    read_blocks(program, work)
    for row in range(work.counts[ROWS]):
        pair, room = work.row_pair[row], work.row_residual[row]
        if work.row_kind[row] != ASKED and room > work.gap[pair]:
            scale = work.eased[work.row_source[row]]
            gap = _centred(room - is_warm * work.multiplier[row] / scale, barrier / scale)
            set_multiplier(row, barrier / gap, barrier, work)


@step
def _start_choices(
    program: Program,
    future: Future,
    queries: Queries,
    n: int,
    is_warm: bool,
    barrier: float,
    work: Workspace,
) -> None:
    never_inline()
    ease_weights(program, barrier, work)
    level = work.level[0] = _start_multipliers(program, queries, n, is_warm, barrier, work)
    typical = program.typical[work.stage[0], 0]
    for block in range(work.counts[BLOCKS]):
        _start_controls(program, queries, n, block, barrier, work)
    for branch in range(work.counts[BRANCHES]):
        block = work.branch_block[branch]
        loadings = program.loadings[work.space[block], work.report[block]]
        for i in range(work.dimension[branch]):
            state = queries.states[n, branch, i] if len(queries.states) else typical
            work.state[branch, i], work.centre[branch, i] = state, state
            work.next_price[branch, i] = level * program.beta / program.discount * loadings[i]
            work.hull_price[branch, i] = 0.0
        if work.uses[branch, SLOPES]:
            predict(future.slopes, branch, work)
    evaluate(program, future, work)
    read_blocks(program, work)


@step
def _guess_entries(program: Program, future: Future, branch: int, work: Workspace) -> float:
    """The planes that add up to the guessed prices, or the points that mix to the guessed state.

    They become the branch's neighbours. Returns how far the guess is from the best against them.
    """
    lp, prices, state = work.simplex, work.state_price[branch], work.state[branch]
    weight, loss = work.value_price[branch], 0.0
    if work.uses[branch, PLANES]:
        state[work.dimension[branch]] = _lowest_plane(future, branch, work)[0]
        mix_planes(program, future, branch, prices, weight, work)
        scores, first, best = (
            score_planes(future, branch, work),
            future.planes.first[work.node[branch]],
            0.0,
        )
    elif work.uses[branch, POINTS]:
        for i in range(len(prices)):
            price = prices[i] / weight if i < work.dimension[branch] else 0.0
            # A promise that has no price is left free.
            radius = GUESS_RADIUS * (1 + abs(price)) if abs(price) > 1e-3 else 0.0
            lp.target[i] = state[i] if i < work.dimension[branch] else 0.0
            lp.prices[0, i], lp.prices[1, i] = radius + price, radius - price
        mix_points(program, future, branch, prices, work)
        scores = score_points(program, future, branch, prices, work)
        first = future.points.first[program.spaces[work.node[branch]]]
        lowest(scores, 1, 1e301, work.best, work.best_scores)
        best = work.best_scores[0]
    else:
        return 0.0
    for i in range(len(lp.target)):
        is_entry = lp.basis[i] >= 0
        work.neighbours[branch, i] = lp.basis[i] - first if is_entry else 0
        work.neighbour_weights[branch, i] = lp.amounts[i] if is_entry else 0.0
        loss += (
            lp.amounts[i] * min(abs(scores[lp.basis[i] - first] - best), 1e6) if is_entry else 0.0
        )
    return loss


@step
def _start_multipliers(
    program: Program, queries: Queries, n: int, is_warm: bool, barrier: float, work: Workspace
) -> float:
    """Returns the price of utility for each unit of weight."""
    price, weight = 0.0, 0.0
    for block in range(work.counts[BLOCKS]):
        price, weight = price + work.price[block], weight + work.eased[block]
    for row in range(work.counts[ROWS]):
        source, pair = work.row_source[row], work.row_pair[row]
        if work.row_kind[row] == ASKED:
            # Zero, unless the penalties leave it no room on one side.
            above, below = queries.penalty[n, source, 0], queries.penalty[n, source, 1]
            margin = min(0.25 * (above + below), math.sqrt(barrier) if is_warm else 0.5)
            multiplier = min(max(0.0, margin - above), below - margin) if pair >= 0 else 0.0
            price += multiplier
        elif is_warm:
            known = work.row_kind[row] == LIE
            multiplier = queries.multipliers[n, source, work.row_place[row]] if known else 0.0
            multiplier = max(multiplier, math.sqrt(barrier * work.eased[source]))
        else:
            multiplier, liar = 0.1 * work.eased[source], work.row_place[row]
            if work.row_kind[row] == LIE:
                own = work.block_of[program.senders[work.part[source], liar]]
                multiplier = min(multiplier, 0.1 * work.eased[own])
        set_multiplier(row, multiplier, barrier, work)
    return max(price / weight, 0.0)


@step
def _start_controls(
    program: Program, queries: Queries, n: int, block: int, barrier: float, work: Workspace
) -> None:
    k, part = work.controls.shape[1], work.part[block]
    for i in range(k):
        low, high = program.limits[part, i, 0], program.limits[part, i, 1]
        control, pair = program.centre[part, i], 2 * (block * k + i)
        if len(queries.controls):
            margin = min(math.sqrt(barrier), 0.5 * (control - low), 0.5 * (high - control))
            control = min(max(queries.controls[n, block, i], low + margin), high - margin)
        work.controls[block, i] = control
        work.gap[pair], work.gap[pair + 1] = control - low, high - control
        work.dual[pair], work.dual[pair + 1] = barrier / (control - low), barrier / (high - control)


@step
def _first_entries(scores: Floats, branch: int, is_warm: bool, work: Workspace) -> int:
    """The best few. Then the guessed ones or, without a guess, an even sample of all.

    Leaves their places and scores in `work.best`, and their guessed weights in `work.guesses`.
    """
    never_inline()
    size = 0
    for i in range(work.dimension[branch]):
        size += work.is_priced[branch, i]
    count = lowest(scores, 3 * size + 5, USELESS, work.best, work.best_scores)
    for rank in range(count):
        work.guesses[rank] = 0.0
    stride = len(scores) // (7 * (size + 2) // 2) + 1
    for i in range(len(work.simplex.target) if is_warm else (len(scores) - 1) // stride + 1):
        place, rank = work.neighbours[branch, i] if is_warm else i * stride, 0
        while rank < count and work.best[rank] != place:
            rank += 1
        if scores[place] >= USELESS:
            continue
        if rank == count:
            work.best[rank], work.best_scores[rank], work.guesses[rank] = place, scores[place], 0.0
            count += 1
        work.guesses[rank] += work.neighbour_weights[branch, i] if is_warm else 0.0
    return count


@step
def _start_points(
    program: Program, future: Future, branch: int, is_warm: bool, barrier: float, work: Workspace
) -> None:
    """On the central path at the present prices, weight = barrier / (shortfall + level).

    Guessed weights take the place of most of those.
    """
    scores = score_points(program, future, branch, work.state_price[branch], work)
    count, level = _first_entries(scores, branch, is_warm, work), barrier
    for _ in range(5):
        total = 0.0
        for rank in range(count):
            total += barrier / (work.best_scores[rank] - work.best_scores[0] + level)
        level *= total * (2.0 if is_warm else 1.0)
    for rank in range(count):
        pair = take(program, future, POINTS, branch, work.best[rank], work)
        work.dual[pair] = work.best_scores[rank] - work.best_scores[0] + level
        work.gap[pair] = barrier / work.dual[pair] + work.guesses[rank]


@step
def _lowest_plane(future: Future, branch: int, work: Workspace) -> tuple[float, int]:
    """Its height at the branch's state, and its place."""
    never_inline()
    tilts = future.planes.normals[
        len(future.planes.normals) - 1, future.planes.first[work.node[branch]] :
    ]
    work.state[branch, work.dimension[branch]] = 0.0
    room, level = (
        score_planes(future, branch, work),
        work.gp_level[branch] if work.uses[branch, GPS] else 1e300,
    )
    best = 0
    for place in range(len(room)):
        if room[place] < level * tilts[place] and tilts[place] > STEEP:
            level, best = room[place] / tilts[place], place
    return float(level), best


@step
def _start_planes(
    program: Program, future: Future, branch: int, is_warm: bool, barrier: float, work: Workspace
) -> None:
    """V starts a little under the lowest plane."""
    size, margin = work.dimension[branch], 10 * barrier / work.eased[work.branch_block[branch]]
    level, place = _lowest_plane(future, branch, work)
    work.state[branch, size] = level - margin
    scores = score_planes(future, branch, work)
    own, scores[place] = scores[place], -USELESS  # without it V might have no cap
    count = _first_entries(scores, branch, is_warm, work)
    work.best_scores[0] = own
    for rank in range(count + work.uses[branch, GPS]):
        pair = take(program, future, PLANES, branch, work.best[rank] if rank < count else -1, work)
        gap = (
            work.best_scores[rank]
            if rank < count
            else work.gp_level[branch] - work.state[branch, size]
        )
        work.gap[pair] = max(abs(gap), 0.5 * margin)
        work.dual[pair] = barrier / work.gap[pair] + (
            0.7 * work.guesses[rank] if rank < count else 0.0
        )


@step
def carry_on(program: Program, future: Future, barrier: float, work: Workspace) -> None:
    """Centre the iterate again at this barrier.

    Each pair keeps gap - dual. So what binds goes on binding, but has room to let go.
    """
    never_inline()
    k, gap, dual = work.controls.shape[1], work.gap, work.dual
    ease_weights(program, barrier, work)
    for row in range(work.counts[ROWS]):
        pair = work.row_pair[row]
        if pair >= 0:
            side = int(dual[pair + 1] < dual[pair])
            scale = 1.0 if work.row_kind[row] == ASKED else work.eased[work.row_source[row]]
            wanted = barrier / _centred(
                gap[pair + side] - dual[pair + side] / scale, barrier / scale
            )
            change = min(wanted, 0.5 * (dual[pair] + dual[pair + 1])) - dual[pair + side]
            set_multiplier(row, work.multiplier[row] + (1 - 2 * side) * change, barrier, work)
    for table in range(2):
        for entry in range(work.counts[table]):
            pair = work.entry_pair[table, entry]
            scale = work.eased[work.branch_block[work.entry_branch[table, entry]]]
            gap[pair] = _centred(gap[pair] - dual[pair] / scale, barrier / scale)
            dual[pair] = barrier / gap[pair]
    for block in range(work.counts[BLOCKS]):
        for i in range(k):
            low, high = (
                program.limits[work.part[block], i, 0],
                program.limits[work.part[block], i, 1],
            )
            pair = 2 * (block * k + i)
            near, far = (pair, pair + 1) if gap[pair] < gap[pair + 1] else (pair + 1, pair)
            if dual[near] > gap[near]:
                gap[near] = min(_centred(gap[near] - dual[near], barrier), 0.5 * (high - low))
                gap[far] = high - low - gap[near]
                work.controls[block, i] = low + gap[near] if near == pair else high - gap[near]
            dual[near], dual[far] = barrier / gap[near], barrier / gap[far]
    average_points(work)
    evaluate(program, future, work)


@step
def _centred(difference: float, product: float) -> float:
    """The gap of a pair with this gap - dual and gap * dual."""
    never_inline()
    larger = 0.5 * (abs(difference) + math.sqrt(difference * difference + 4 * product))
    return larger if difference > 0 else product / larger


@step
def mean_product(work: Workspace) -> float:
    never_inline()
    total = 0.0
    for pair in range(work.counts[PAIRS]):
        total += work.gap[pair] * work.dual[pair]
    return float(total / work.counts[PAIRS])
