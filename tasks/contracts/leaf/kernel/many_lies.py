"""The system in the rows' multipliers, for a leaf that carries many lies to each of many blocks.

As one matrix it would cost the cube of the lies. But those to one block touch the others only
through their liars' truthful worths. So each block's are eliminated, which leaves a system in three
kinds of unknown: the move u in each truthful worth, the move p in its price, and the other rows'
multipliers. With M the compliance of a block's lies, g their coupling to its truthful worth, and b
their right side, their multipliers move by

    M⁻¹ (b - u[liars] + g p[block])
"""

from tasks.arrays import Floats
from tasks.compiled import linalg, never_inline, step
from tasks.contracts.leaf.kernel.algebra import cholesky, solve_cholesky
from tasks.contracts.leaf.kernel.rows import price_worths
from tasks.contracts.leaf.kernel.workspace import BLOCKS, FEW_BLOCKS, FEW_LIES, LIE, ROWS, Workspace

REFINEMENTS = 2  # M is nearly singular where more lies bind than its block has variables


@step
def has_many_lies(work: Workspace) -> bool:
    never_inline()
    blocks, lies = work.counts[BLOCKS], 0
    for block in range(blocks):
        lies += work.slots[block] - 1
    return bool(blocks > FEW_BLOCKS and lies > FEW_LIES * blocks)


@step
def factor_by_block(work: Workspace) -> None:
    """Into `normal`, whose columns are u, p and the other multipliers."""
    never_inline()
    blocks, system = work.counts[BLOCKS], work.normal
    size = 2 * blocks
    for row in range(work.counts[ROWS]):
        if work.row_kind[row] != LIE:
            work.row_unknown[row], size = size, size + 1
    work.unknowns[0] = size
    for i in range(size):
        for j in range(size):
            system[i, j] = 0.0
    for block in range(blocks):
        _eliminate_lies(block, work)
        for term in range(work.terms[block]):
            row, factor = work.term_row[block, term], work.term_factor[block, term]
            if work.row_kind[row] != LIE:
                system[block, work.row_unknown[row]] = -factor
                system[work.row_unknown[row], block] = factor
    for row in range(work.counts[ROWS]):
        if work.row_kind[row] != LIE:
            system[work.row_unknown[row], work.row_unknown[row]] = work.row_ease[row]
    linalg.factor(system, size, work.pivots)


@step
def _compliance(block: int, slot: int, other: int, work: Workspace) -> float:
    """How one worth of a block moves with the price of another."""
    never_inline()
    total = 0.0
    for i in range(work.controls.shape[1] + work.size[block]):
        total += work.jacobian[block, slot, i] * work.reach[block, other, i]
    return total


@step
def _eliminate_lies(block: int, work: Workspace) -> None:
    """The first equations add up each p from the multipliers, and the next give each u."""
    never_inline()
    count, own, system = work.slots[block] - 1, work.counts[BLOCKS] + block, work.normal
    matrix, coupling = work.lie_factor[block], work.lie_coupling[block]
    liars, column = work.lie_liar[block], work.lie_vector[block]
    for i in range(count):
        for j in range(i + 1):
            matrix[i, j] = _compliance(block, i + 1, j + 1, work)
        matrix[i, i] += work.row_ease[work.lie_row[block, i]]
        coupling[i] = _compliance(block, i + 1, 0, work)
    cholesky(matrix, count, work.dense)
    solve_cholesky(matrix, count, work.dense, coupling)  # now M⁻¹ g
    system[block, own] += 1.0
    system[own, block] += 1.0
    system[own, own] = -_compliance(block, 0, 0, work)
    for i in range(count):
        system[liars[i], own] -= coupling[i]
        system[own, liars[i]] -= coupling[i]
        system[own, own] += coupling[i] * _compliance(block, i + 1, 0, work)
        for j in range(count):
            column[j] = 1.0 if j == i else 0.0
        solve_cholesky(matrix, count, work.dense, column)
        for j in range(count):
            system[liars[i], liars[j]] += column[j]


@step
def solve_by_block(side: Floats, work: Workspace) -> None:
    """In place."""
    never_inline()
    rows, wanted, left = work.counts[ROWS], work.row_vector[0], work.row_vector[1]
    for row in range(rows):
        wanted[row], left[row], side[row] = side[row], side[row], 0.0
    for done in range(1 + REFINEMENTS):
        if done:
            _shortfall(wanted, side, left, work)
        _solve_once(left, work)
        for row in range(rows):
            side[row] += left[row]


@step
def _solve_once(side: Floats, work: Workspace) -> None:
    never_inline()
    blocks, unknowns = work.counts[BLOCKS], work.row_vector[2]
    for i in range(2 * blocks):
        unknowns[i] = 0.0
    for row in range(work.counts[ROWS]):
        if work.row_kind[row] != LIE:
            unknowns[work.row_unknown[row]] = side[row]
    for block in range(blocks):
        count, own = work.slots[block] - 1, work.lie_vector[block]
        for i in range(count):
            own[i] = side[work.lie_row[block, i]]
            unknowns[blocks + block] -= work.lie_coupling[block, i] * own[i]
        solve_cholesky(work.lie_factor[block], count, work.dense, own)
        for i in range(count):
            unknowns[work.lie_liar[block, i]] += own[i]
    linalg.back_solve(work.normal, work.unknowns[0], work.pivots, unknowns)
    for block in range(blocks):
        count, own = work.slots[block] - 1, work.lie_vector[block]
        for i in range(count):
            own[i] = side[work.lie_row[block, i]] - unknowns[work.lie_liar[block, i]]
        solve_cholesky(work.lie_factor[block], count, work.dense, own)
        for i in range(count):
            pull = work.lie_coupling[block, i] * unknowns[blocks + block]
            side[work.lie_row[block, i]] = own[i] + pull
    for row in range(work.counts[ROWS]):
        if work.row_kind[row] != LIE:
            side[row] = unknowns[work.row_unknown[row]]


@step
def _shortfall(wanted: Floats, multipliers: Floats, left: Floats, work: Workspace) -> None:
    """What is left of the wanted move in the rows, once their multipliers have moved so."""
    never_inline()
    prices, move = work.lie_vector, work.row_vector[2]
    for row in range(work.counts[ROWS]):
        left[row] = wanted[row] - work.row_ease[row] * multipliers[row]
    for block in range(work.counts[BLOCKS]):
        for slot in range(work.slots[block]):
            prices[block, slot] = 0.0
    price_worths(multipliers, prices, work)
    for block in range(work.counts[BLOCKS]):
        size = work.controls.shape[1] + work.size[block]
        for i in range(size):
            move[i] = 0.0
            for slot in range(work.slots[block]):
                move[i] += prices[block, slot] * work.reach[block, slot, i]
        for term in range(work.terms[block]):
            total = 0.0
            for i in range(size):
                total += work.jacobian[block, work.term_slot[block, term], i] * move[i]
            left[work.term_row[block, term]] -= work.term_factor[block, term] * total
