"""The dual bound of a solve against planes: the most that its Lagrangian can be.

That is weak duality, so it holds for any multipliers of the right sign, converged or not. The
Lagrangian is a sum over blocks of the best option's terms, in the controls and in the next states.
"""

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.compiled.linalg import copy, largest
from tasks.contracts.form.program import COSTLY, Program
from tasks.contracts.leaf.kernel.mixtures import aim_at_planes, mix_planes
from tasks.contracts.leaf.kernel.pricing import (
    evaluate_summands,
    price_branch,
    price_option,
    price_signal,
)
from tasks.contracts.leaf.kernel.rows import fold, open_branch
from tasks.contracts.leaf.kernel.simplex import cheapest, find_miss
from tasks.contracts.leaf.kernel.workspace import BLOCKS, PLANES, Workspace
from tasks.contracts.leaf.problem import Answer, Future, Menus, Queries

NOISE = 1e-6  # a multiplier below this is owed to the least weight of a block
SLIGHT = 1e-4
NEGLIGIBLE_CHARGE = 1e-8
ROUNDING = 2e-15  # of a sum, relative to its terms


@step
def price_blocks(
    program: Program, queries: Queries, n: int, answer: Answer, prices: Floats, work: Workspace
) -> None:
    """The price of each worth (B, S), from the multipliers alone."""
    never_inline()
    blocks, has_barrier = work.counts[BLOCKS], queries.relaxed and not program.lotteries
    for block in range(blocks):
        prices[block, 0] = work.price[block] + answer.floor_prices[block]
    for row in range(queries.rows.shape[1]):
        fold(queries.rows[n, row], work.scores, work)
        for block in range(blocks):
            prices[block, 0] += answer.row_prices[row] * work.scores[block]
    for block in range(blocks):
        for place in range(1, prices.shape[1]):
            price, prices[block, place] = answer.lie_prices[block, place], 0.0
            if price > (NOISE if has_barrier else 0.0):
                _raise(program, block, place, price, prices, work)
    for attempt in range(2 if has_barrier else 0):
        for _ in range(2 * blocks):
            if not _mend_levels(program, prices, attempt > 0, work):
                break


@step
def _raise(
    program: Program, block: int, place: int, amount: float, prices: Floats, work: Workspace
) -> None:
    """The multiplier of a lie, and with it the price of the liar's truthful worth."""
    never_inline()
    prices[block, place] += amount
    prices[work.block_of[program.senders[work.part[block], place]], 0] += amount


@step
def _mend_levels(program: Program, prices: Floats, backward: bool, work: Workspace) -> bool:
    """A block's *level* is its truthful price less those of the lies to it. Returns whether one
    was slightly below zero, and was mended.

    That would reward making every sender miserable, without end if the limits are wide. So its
    type's cheapest lie takes the shortfall on to another block. Where that leads to a dead end, the
    shortfall goes `backward`: the dearest lie to the block is priced that much less.
    """
    is_mended = False
    for block in range(work.counts[BLOCKS]):
        level, size, dearest = prices[block, 0], abs(prices[block, 0]), 0
        for place in range(1, prices.shape[1]):
            level -= prices[block, place]
            if prices[block, place] > (prices[block, dearest] if dearest else 0.0):
                dearest = place
        if not -SLIGHT < level < 0:
            continue
        amount = 1e-14 * size - level
        if not backward:
            is_mended |= _pass_on(program, block, amount, prices, work)
        elif dearest:
            _raise(program, block, dearest, -min(amount, prices[block, dearest]), prices, work)
            is_mended = True
    return is_mended


@step
def _pass_on(program: Program, block: int, amount: float, prices: Floats, work: Workspace) -> bool:
    """Raise the multiplier of the cheapest lie of the block's type, if he has a cheap one."""
    target, chosen, least = -1, 0, 1e300
    for other in range(work.counts[BLOCKS]):
        part = work.part[other]
        for place in range(1, program.neighbour_count[part]):
            is_his = program.senders[part, place] == work.report[block]
            if is_his and program.envy[part, place] < least:
                target, chosen, least = other, place, program.envy[part, place]
    if least <= COSTLY:
        _raise(program, target, chosen, amount, prices, work)
    return least <= COSTLY


@step
def bound_blocks(
    program: Program, future: Future, n: int, answer: Answer, work: Workspace, menus: Menus
) -> None:
    never_inline()
    total = 0.0
    for block in range(work.counts[BLOCKS]):
        if answer.floor_prices[block]:
            total -= answer.floor_prices[block] * program.floors[work.stage[0], work.report[block]]
    menus.unlinked[n] = total
    for block in range(work.counts[BLOCKS]):
        best = -1e300
        for option in range(answer.side_counts.shape[1]):
            bound = _bound_option(program, future, block, option, n, answer, work, menus)
            best = best if bound <= best else bound if bound == bound else 1e300
        total += best
    menus.dual_bound[n] = total


@step
def _bound_option(
    program: Program,
    future: Future,
    block: int,
    option: int,
    n: int,
    answer: Answer,
    work: Workspace,
    menus: Menus,
) -> float:
    """Also notes the planes on which it leans.

    The cheapest mixture of planes whose normal is a branch's prices caps the terms in its state.
    What it leaves unbalanced is charged at the model's own limits.
    """
    weight, sides = work.weight[block], answer.side_prices[block, option]
    term = price_option(program, block, option, menus.multipliers[n, block], sides, answer, work)
    for signal in range(answer.peaks.shape[2]):
        price_signal(program, block, option, signal, weight, work)
        if program.convex or not program.lotteries:
            term += tangent_ceiling(program, answer.peaks[block, option, signal], work)
        else:
            term += answer.ceilings[block, option, signal]
    nodes = program.next_nodes[work.stage[0], work.report[block], option // program.actions]
    lp, planes, width, linked = work.simplex, future.planes, menus.states.shape[2], 0.0
    has_rule = menus.option_terms.shape[2] > 0
    for place in range(len(nodes)):
        branch = len(work.node) - 1 if program.lotteries else block * len(nodes) + place
        open_branch(program, future, branch, nodes[place], work)
        if not work.uses[branch, PLANES]:
            continue
        prices = price_branch(program, block, option, place, weight, work)
        care = float(prices[width])
        if program.lotteries:  # any mixture will do, so no other planes need be looked at
            corner = answer.corner_planes[block, option, place]
            for i in range(len(lp.shortlist)):
                lp.shortlist[i] = corner[i] if i <= width else -1
            aim_at_planes(program, branch, prices[:width], care, work)
            cheapest(planes.normals, planes.offsets, 0, 0, lp)
        else:
            mix_planes(program, future, branch, prices[:width], care, work)
        for i in range(width + 1):
            lp.amounts[i] *= lp.basis[i] >= 0
            plane = max(lp.basis[i], 0)
            linked += lp.amounts[i] * planes.offsets[plane]
            if has_rule:
                menus.plane_links[n, block, option, place * (width + 1) + i] = plane
                menus.plane_weights[n, block, option, place * (width + 1) + i] = lp.amounts[i]
        miss = find_miss(planes.normals, lp)
        for i in range(width + 1):
            limits = program.utility_range if i < width else program.value_range
            if not abs(miss[i]) <= ROUNDING * (width + 1) * largest(lp.target):
                term += max(miss[i] * limits[0], miss[i] * limits[1])
    if has_rule:
        menus.option_terms[n, block, option] = term
    return term + linked


@step
def tangent_ceiling(program: Program, peak: Floats, work: Workspace) -> float:
    """On the summands. They are concave, so any tangent bounds them.

    If the tangent rises toward a distant limit, one from just past the peak does not.
    """
    never_inline()
    k, limits, best = len(peak), program.full_limits[work.summand_parts[0]], 1e300
    controls, box = work.vector[1, :k], program.limits[work.summand_parts[0]]
    copy(controls, peak)
    for i in range(k):
        controls[i] = min(max(controls[i], box[i, 0]), box[i, 1])
    for _ in range(4):
        found = evaluate_summands(program, controls, work)
        total, moved = found[0], False
        for i in range(k):
            slope, bend = found[1 + i], found[1 + k + i * k + i]
            room = limits[i, 1 if slope > 0 else 0] - controls[i]
            total += slope * room
            if slope * room > NEGLIGIBLE_CHARGE and bend < 0:
                beyond = 2 * abs(slope / bend) + 1e-12 * (1 + abs(controls[i]))
                controls[i] += room * min(beyond / abs(room), 1.0)
                moved = True
        best = min(best, total) if total == total else best
        if not moved:
            break
    return best
