"""What a leaf against slopes teaches the local GP: how its answer moves with its prices."""

from tasks.compiled import never_inline, step
from tasks.contracts.leaf.kernel.newton import factor, solve_rows
from tasks.contracts.leaf.kernel.rows import fold, price_worths
from tasks.contracts.leaf.kernel.workspace import BLOCKS, BRANCHES, ROWS, SLOPES, Workspace
from tasks.contracts.leaf.problem import Menus, Queries


@step
def record_slopes(queries: Queries, n: int, work: Workspace, menus: Menus) -> None:
    never_inline()
    for branch in range(work.counts[BRANCHES]):
        size, flexibility = work.dimension[branch], 0.0
        for i in range(size):
            menus.next_prices[n, branch, i] = work.state_price[branch, i] / work.value_price[branch]
        if work.uses[branch, SLOPES]:
            for i in range(size):
                flexibility += work.response[branch, i, i]
        menus.flexibility[n, branch] = flexibility
    if queries.responses:
        factor(work)
        for row in range(queries.rows.shape[1]):
            _differentiate(queries, n, row, work, menus)


@step
def _differentiate(queries: Queries, n: int, asked: int, work: Workspace, menus: Menus) -> None:
    """In the price of one row of the query. The multipliers move so that the rows still hold."""
    blocks, k, change, side = (
        work.counts[BLOCKS],
        work.controls.shape[1],
        work.price_step,
        work.multiplier_step,
    )
    fold(queries.rows[n, asked], work.scores, work)
    for row in range(work.counts[ROWS]):
        side[row] = 0.0
    for block in range(blocks):
        for slot in range(work.slots[block]):
            change[block, slot] = 0.0 if slot else work.scores[block]
        for term in range(work.terms[block]):
            move = 0.0
            for i in range(k + work.size[block]):
                move += (
                    work.jacobian[block, work.term_slot[block, term], i] * work.reach[block, 0, i]
                )
            side[work.term_row[block, term]] -= (
                work.term_factor[block, term] * move * change[block, 0]
            )
    solve_rows(side, work)
    price_worths(side, change, work)
    for block in range(blocks):
        move = 0.0
        for slot in range(work.slots[block]):
            for i in range(k + work.size[block]):
                move += (
                    work.jacobian[block, 0, i] * work.reach[block, slot, i] * change[block, slot]
                )
        work.before[block, 0] = move
    for other in range(queries.rows.shape[1]):
        total = 0.0
        for kind in range(len(work.block_of)):
            if work.block_of[kind] >= 0:
                total += queries.rows[n, other, kind] * work.before[work.block_of[kind], 0]
        menus.responses[n, other, asked] = total
