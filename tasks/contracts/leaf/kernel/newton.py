"""Newton's step. Each block's variables answer to the prices of its worths alone, so they are
eliminated, and one small system in the rows' multipliers is left. With local lies it is a band.
"""

import math

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.algebra import cholesky, invert, solve_cholesky
from tasks.contracts.leaf.kernel.futures import (
    combine,
    follow_states,
    linearize_planes,
    linearize_points,
    linearize_slopes,
    shift_states,
)
from tasks.contracts.leaf.kernel.many_lies import factor_by_block, has_many_lies, solve_by_block
from tasks.contracts.leaf.kernel.rows import average_branches, price_states, price_worths
from tasks.contracts.leaf.kernel.workspace import (
    ASKED,
    BLOCKS,
    BRANCHES,
    PLANES,
    POINTS,
    ROWS,
    SLOPES,
    Workspace,
)

# A lie may gain this many times the barrier. Two types who must be indifferent between each
# other's reports leave no interior otherwise, and their multipliers would grow without end.
LEEWAY = 3.0
LARGE_WORTH = (
    1e3  # beyond it, the rows are met to a share of the worths, as rounding allows no more
)
LEAST_STIFFNESS = 1e-11  # of a control on which nothing bends


@step
def read_blocks(program: Program, work: Workspace) -> None:
    """The worths and their derivatives, from the tape's registers, and then their prices."""
    never_inline()
    k = work.controls.shape[1]
    average_branches(work.state, work.mean_state, 0, work)
    for block in range(work.counts[BLOCKS]):
        part, loadings = work.part[block], program.loadings[work.space[block]]
        for slot in range(work.slots[block]):
            place, row = work.slot_place[block, slot], work.jacobian[block, slot]
            where, own = program.tape.outputs[part, place], loadings[program.senders[part, place]]
            worth = work.registers[where[0]]
            for i in range(k):
                row[i] = work.registers[where[1 + i]]
            for i in range(work.size[block]):
                row[k + i] = program.beta * own[i]
                worth += row[k + i] * work.mean_state[block, i]
            work.worth[block, slot], work.worth_price[block, slot] = worth, 0.0
        added = work.eased[block] - work.weight[block]
        work.worth_price[block, 0] = work.price[block] + work.level[0] * added
    price_worths(work.multiplier, work.worth_price, work)
    price_states(work.worth_price, work.state_price, work)
    for row in range(work.counts[ROWS]):
        work.row_residual[row] = work.softness[row] * work.multiplier[row] - work.target[row]
    for block in range(work.counts[BLOCKS]):
        for term in range(work.terms[block]):
            worth = work.worth[block, work.term_slot[block, term]]
            work.row_residual[work.term_row[block, term]] += work.term_factor[block, term] * worth


@step
def linearize(program: Program, barrier: float, work: Workspace) -> tuple[float, float]:
    """Residuals and compliances. Returns the largest primal and dual residuals."""
    never_inline()
    read_blocks(program, work)
    primal, dual, scale = 0.0, 0.0, 1.0
    for block in range(work.counts[BLOCKS]):
        scale = max(scale, abs(work.worth[block, 0]) / LARGE_WORTH)
    if work.counts[PLANES]:
        primal, dual = linearize_planes(barrier, work)
    if work.counts[POINTS]:
        dual = max(dual, linearize_points(work))
    for row in range(work.counts[ROWS]):
        pair = work.row_pair[row]
        if pair >= 0:
            room = work.row_residual[row] + work.gap[pair + 1]
            # A row with room to spare simply takes it, so that its bend holds nothing back.
            if work.gap[pair] > work.dual[pair] and 0.5 < room / work.gap[pair] < 2:
                work.gap[pair] = room
            work.row_residual[row] = room - work.gap[pair]
        primal = max(primal, abs(work.row_residual[row]) / scale)
    for block in range(work.counts[BLOCKS]):
        dual = max(dual, _weighed(_linearize_controls(program, block, work), block, work))
    for branch in range(work.counts[BRANCHES]):
        if work.uses[branch, SLOPES]:
            own = linearize_slopes(branch, work)
            dual = max(dual, _weighed(own, work.branch_block[branch], work))
        if work.uses[branch, PLANES] and work.uses[branch, POINTS]:
            for i in range(work.dimension[branch]):
                primal = max(primal, abs(work.state[branch, i] - work.mixture[branch, i]))
        combine(branch, work)
    return primal, dual


@step
def _weighed(residual: float, block: int, work: Workspace) -> float:
    """An unlikely report's menu should be right too, so its residual counts for more."""
    return residual if work.is_relaxed[0] else residual / math.sqrt(max(work.eased[block], 1e-3))


@step
def _linearize_controls(program: Program, block: int, work: Workspace) -> float:
    k, outputs = work.controls.shape[1], program.tape.outputs[work.part[block]]
    gradient, stiffness = work.control_gradient[block], work.control_stiffness[block]
    for slot in range(-1, work.slots[block]):  # the payoff, and then each worth
        price = work.worth_price[block, slot] if slot >= 0 else work.eased[block]
        where = outputs[work.slot_place[block, slot] if slot >= 0 else len(outputs) - 1]
        for i in range(k):
            gradient[i] = price * work.registers[where[1 + i]] + (gradient[i] if slot >= 0 else 0.0)
            for j in range(k):
                bend = price * work.registers[where[1 + k + i * k + j]]
                stiffness[i, j] = (stiffness[i, j] if slot >= 0 else 0.0) - bend
    worst = 0.0
    for i in range(k):
        low, high = 2 * (block * k + i), 2 * (block * k + i) + 1
        residual = abs(gradient[i] + work.dual[low] - work.dual[high])
        # Where a slope is steep, as a root's is near zero, what counts is the move that it asks.
        worst = max(worst, residual / (1 + math.sqrt(abs(stiffness[i, i]))))
        stiffness[i, i] += work.dual[low] / work.gap[low] + work.dual[high] / work.gap[high]
        stiffness[i, i] += LEAST_STIFFNESS
        for j in range(k):
            work.control_compliance[block, i, j] = stiffness[i, j]
    invert(work.control_compliance[block], k)
    return worst if worst == worst else 1e300


@step
def factor(work: Workspace) -> None:
    never_inline()
    k = work.controls.shape[1]
    for row in range(work.counts[ROWS]):
        pair, work.row_ease[row] = work.row_pair[row], work.softness[row]
        if pair >= 0:
            work.row_ease[row] = work.gap[pair] / work.dual[pair]
            work.row_ease[row] += work.gap[pair + 1] / work.dual[pair + 1]
    for block in range(work.counts[BLOCKS]):
        jacobian, reach = work.jacobian[block], work.reach[block]
        for slot in range(work.slots[block]):
            for i in range(k):
                total = 0.0
                for j in range(k):
                    total += work.control_compliance[block, i, j] * jacobian[slot, j]
                reach[slot, i] = total
            for i in range(work.size[block]):
                reach[slot, k + i] = 0.0
    for branch in range(work.counts[BRANCHES]):
        block, size = work.branch_block[branch], work.dimension[branch]
        jacobian, reach = work.jacobian[block], work.reach[block]
        for slot in range(work.slots[block]):
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += work.state_compliance[branch, i, j] * jacobian[slot, k + j]
                reach[slot, k + i] += work.chance[branch] * total
    if has_many_lies(work):
        factor_by_block(work)
    else:
        _factor_whole(work)


@step
def _factor_whole(work: Workspace) -> None:
    never_inline()
    k, normal = work.controls.shape[1], work.normal
    for row in range(work.counts[ROWS]):
        for column in range(work.row_start[row], row):
            normal[row, column] = 0.0
        normal[row, row] = work.row_ease[row]
    for block in range(work.counts[BLOCKS]):
        size, jacobian, reach = work.size[block], work.jacobian[block], work.reach[block]
        rows, slots, factors = work.term_row[block], work.term_slot[block], work.term_factor[block]
        for term in range(work.terms[block]):
            own = work.price_step[block]  # how this term's worth moves with each slot's price
            for slot in range(work.slots[block]):
                total = 0.0
                for i in range(k + size):
                    total += jacobian[slots[term], i] * reach[slot, i]
                own[slot] = factors[term] * total
            for other in range(term + 1):
                normal[rows[term], rows[other]] += factors[other] * own[slots[other]]
    cholesky(normal, work.counts[ROWS], work.row_start)


@step
def solve_rows(side: Floats, work: Workspace) -> None:
    """In place: the move in the multipliers that moves the rows by this much."""
    never_inline()
    if has_many_lies(work):
        solve_by_block(side, work)
    else:
        solve_cholesky(work.normal, work.counts[ROWS], work.row_start, side)


@step
def find_step(barrier: float, work: Workspace) -> None:
    """The step that removes the residuals, and changes each gap * dual by `work.pull`."""
    never_inline()
    k, gap, dual, pull, side = (
        work.controls.shape[1],
        work.gap,
        work.dual,
        work.pull,
        work.multiplier_step,
    )
    shift_states(work)
    average_branches(work.state_shift, work.shift, k, work)
    for row in range(work.counts[ROWS]):
        pair = work.row_pair[row]
        side[row] = -work.row_residual[row] - (work.row_kind[row] != ASKED) * LEEWAY * barrier
        if pair >= 0:
            side[row] += pull[pair] / dual[pair] - pull[pair + 1] / dual[pair + 1]
    for block in range(work.counts[BLOCKS]):
        forces, shift = work.vector[0], work.shift[block]
        for i in range(k):
            low, high = 2 * (block * k + i), 2 * (block * k + i) + 1
            forces[i] = work.control_gradient[block, i] + dual[low] - dual[high]
            forces[i] += pull[low] / gap[low] - pull[high] / gap[high]
        for i in range(k):
            total = 0.0
            for j in range(k):
                total += work.control_compliance[block, i, j] * forces[j]
            shift[i] = total
        moves = work.price_step[block]
        for slot in range(work.slots[block]):
            total = 0.0
            for i in range(k + work.size[block]):
                total += work.jacobian[block, slot, i] * shift[i]
            moves[slot] = total
        for term in range(work.terms[block]):
            move = moves[work.term_slot[block, term]]
            side[work.term_row[block, term]] -= work.term_factor[block, term] * move
        for slot in range(work.slots[block]):
            moves[slot] = 0.0

    solve_rows(side, work)

    price_worths(side, work.price_step, work)
    price_states(work.price_step, work.state_price_step, work)
    follow_states(work)
    for block in range(work.counts[BLOCKS]):
        for i in range(k):
            move, low = work.shift[block, i], 2 * (block * k + i)
            for slot in range(work.slots[block]):
                move += work.price_step[block, slot] * work.reach[block, slot, i]
            work.step[block, i], work.gap_step[low], work.gap_step[low + 1] = move, move, -move
            work.dual_step[low] = (pull[low] - dual[low] * move) / gap[low]
            work.dual_step[low + 1] = (pull[low + 1] + dual[low + 1] * move) / gap[low + 1]
    for row in range(work.counts[ROWS]):
        pair = work.row_pair[row]
        if pair >= 0:
            work.dual_step[pair], work.dual_step[pair + 1] = side[row], -side[row]
            work.gap_step[pair] = (pull[pair] - gap[pair] * side[row]) / dual[pair]
            work.gap_step[pair + 1] = (pull[pair + 1] + gap[pair + 1] * side[row]) / dual[pair + 1]
