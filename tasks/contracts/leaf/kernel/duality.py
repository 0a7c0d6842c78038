"""The dual bound of a solve against planes: the most that its Lagrangian can be.

That is weak duality, so it holds for any multipliers of the right sign, converged or not. The
Lagrangian is a sum over blocks, of terms in the controls and terms in the next state.
"""

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.compiled.linalg import largest
from tasks.contracts.form.program import COSTLY, Program
from tasks.contracts.leaf.kernel.mixtures import mix_planes
from tasks.contracts.leaf.kernel.rows import fold
from tasks.contracts.leaf.kernel.simplex import find_miss
from tasks.contracts.leaf.kernel.workspace import BLOCKS, PLANES, Workspace
from tasks.contracts.leaf.problem import Answer, Future, Menus, Queries
from tasks.tapes.machine import run_tape

NOISE = 1e-6  # a multiplier below this is owed to the least weight of a block
SLIGHT = 1e-4
NEGLIGIBLE_CHARGE = 1e-8
ROUNDING = 2e-15  # of a sum, relative to its terms


@step
def price_blocks(
    program: Program, queries: Queries, n: int, answer: Answer, work: Workspace, menus: Menus
) -> None:
    """The price of each worth and each next state, from the multipliers alone."""
    never_inline()
    prices, blocks = menus.multipliers[n], work.counts[BLOCKS]
    for block in range(blocks):
        prices[block, 0] = work.price[block] + answer.floor_prices[block]
    for row in range(queries.rows.shape[1]):
        fold(queries.rows[n, row], work.scores, work)
        for block in range(blocks):
            prices[block, 0] += answer.row_prices[row] * work.scores[block]
    for block in range(blocks):
        for place in range(1, prices.shape[1]):
            price, prices[block, place] = answer.lie_prices[block, place], 0.0
            if price > (NOISE if queries.relaxed else 0.0):
                _raise(program, block, place, price, prices, work)
    for attempt in range(2 if queries.relaxed else 0):
        for _ in range(2 * blocks):
            if not _mend_levels(program, prices, attempt > 0, work):
                break
    for block in range(blocks):
        loadings, state_price = (
            program.loadings[program.spaces[work.node[block]]],
            menus.state_price[n, block],
        )
        for i in range(len(state_price)):
            state_price[i] = 0.0
        for place in range(prices.shape[1]):
            price = program.beta * (-prices[block, place] if place else prices[block, 0])
            for i in range(work.dimension[block] if price else 0):
                state_price[i] += price * loadings[program.senders[work.part[block], place], i]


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
def bound_block(
    program: Program,
    future: Future,
    block: int,
    n: int,
    answer: Answer,
    work: Workspace,
    menus: Menus,
) -> None:
    """Add a block's terms to the bound, and note the planes on which they lean.

    The cheapest mixture of planes whose normal is the block's prices caps the terms in the state.
    What it leaves unbalanced is charged at the model's own limits.
    """
    never_inline()
    unlinked = menus.control_terms[n, block] = _control_terms(program, block, n, work, menus)
    linked = 0.0
    if work.uses[block, PLANES]:
        lp, planes, width = work.simplex, future.planes, menus.states.shape[2]
        weight = work.weight[block] * program.discount
        mix_planes(program, future, block, menus.state_price[n, block], weight, work)
        for i in range(width + 1):
            if lp.basis[i] < 0:
                lp.amounts[i] = 0.0
            else:
                menus.links[n, block, i], menus.link_weights[n, block, i] = (
                    lp.basis[i],
                    lp.amounts[i],
                )
                linked += lp.amounts[i] * planes.offsets[lp.basis[i]]
        miss = find_miss(planes.normals, lp)
        for i in range(width + 1):
            limits = program.utility_range if i < width else program.value_range
            if not abs(miss[i]) <= ROUNDING * (width + 1) * largest(lp.target):
                unlinked += max(miss[i] * limits[0], miss[i] * limits[1])
    menus.unlinked[n] += unlinked
    menus.dual_bound[n] += unlinked + linked


@step
def _term(program: Program, block: int, output: int, prices: Floats, work: Workspace) -> float:
    """Of the Lagrangian in a block's controls: its value, a slope or a bend."""
    never_inline()
    outputs = program.tape.outputs[work.part[block]]
    total = work.weight[block] * work.registers[outputs[len(outputs) - 1, output]]
    for place in range(len(prices)):
        if prices[place]:
            price = -prices[place] if place else prices[0]
            total += price * work.registers[outputs[place, output]]
    return float(total)


@step
def _control_terms(program: Program, block: int, n: int, work: Workspace, menus: Menus) -> float:
    """The terms are concave, so any tangent bounds them.

    If the tangent rises toward a distant limit, one from just past the peak does not.
    """
    k, part, prices, best = (
        work.controls.shape[1],
        work.part[block],
        menus.multipliers[n, block],
        1e300,
    )
    controls = work.vector[1]
    for i in range(k):
        controls[i] = menus.controls[n, block, i]
    for _ in range(4):
        total, moved = _term(program, block, 0, prices, work), False
        for i in range(k):
            slope = _term(program, block, 1 + i, prices, work)
            room = program.full_limits[part, i, 1 if slope > 0 else 0] - controls[i]
            total += slope * room
            bend = _term(program, block, 1 + k + i * k + i, prices, work)
            if slope * room > NEGLIGIBLE_CHARGE and bend < 0:
                beyond = 2 * abs(slope / bend) + 1e-12 * (1 + abs(controls[i]))
                controls[i] += room * min(beyond / abs(room), 1.0)
                moved = True
        best = min(best, total) if total == total else best
        if not moved:
            break
        run_tape(program.tape, part, controls, work.registers)
    return best
