"""From the master's mixture to an answer.

Deals of the same option become one. The agent then sees less before he acts, which cannot tempt him
more. In a convex model the controls after a signal become their mean, which is at least as good.
"""

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.compiled.linalg import add_multiple, copy, fill, largest
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.pricing import price_branch, price_option
from tasks.contracts.leaf.kernel.workspace import BLOCKS, Workspace
from tasks.contracts.leaf.kernel.worths import add_worths
from tasks.contracts.leaf.lottery.atoms import STEEPEST
from tasks.contracts.leaf.lottery.memory import (
    ATOM,
    OPTION,
    PIECE,
    POINT,
    RECORDS,
    WEIGHT,
    WORTHS,
    Memory,
)
from tasks.contracts.leaf.lottery.programs import ROWS
from tasks.contracts.leaf.problem import DEALS, DRAWS, MIXED, Answer, Menus

NEGLIGIBLE = 1e-15  # of a deal's weight
HARMLESS = 1e-9  # two draws become their mean if that changes no worth by more


@step
def assemble(program: Program, answer: Answer, work: Workspace, memory: Memory) -> bool:
    """Returns whether the answer had room for it."""
    never_inline()
    lp, counts, fan = memory.master, answer.counts, len(memory.means)
    counts[DEALS], counts[DRAWS], counts[MIXED] = 0, 0, 0
    for block in range(work.counts[BLOCKS]):
        total = _weight_of(block, -1, memory)
        for option in range(memory.bounds.shape[1]):
            weight, deal = _weight_of(block, option, memory), counts[DEALS]
            if not weight:
                continue
            if deal == len(answer.options):
                return False
            answer.deal_blocks[deal], answer.options[deal] = block, option
            answer.deal_chances[deal], counts[DEALS] = weight / total, deal + 1
            for place in range(fan):
                fill(answer.states[deal * fan + place], 0.0)
                answer.values[deal * fan + place] = 0.0
                work.needs_hull[deal * fan + place] = memory.needs_hull[block, option, place]
            for i in range(lp.counts[0, ROWS]):
                if _is_of(i, block, option, memory):
                    notes, size = lp.notes[0, lp.basis[0, i]], memory.deal.shape[1]
                    for j in range(int(notes[RECORDS])):
                        record = notes[WORTHS + memory.worths.shape[1] + j * size :]
                        share = record[WEIGHT] * lp.amounts[0, i] / weight
                        if not _add_record(program, deal, record, share, answer, work, memory):
                            return False
    return True


@step
def _is_of(i: int, block: int, option: int, memory: Memory) -> bool:
    """Whether the master's i-th basic column is of this block and option. -1 is any option."""
    lp, column = memory.master, memory.master.basis[0, i]
    if column < 0 or lp.owners[0, column] != block or lp.amounts[0, i] <= NEGLIGIBLE:
        return False
    return bool(option < 0 or lp.notes[0, column, OPTION] == option)


@step
def _weight_of(block: int, option: int, memory: Memory) -> float:
    never_inline()
    total = 0.0
    for i in range(memory.master.counts[0, ROWS]):
        total += memory.master.amounts[0, i] if _is_of(i, block, option, memory) else 0.0
    return total


@step
def _add_record(
    program: Program,
    deal: int,
    record: Floats,
    weight: float,
    answer: Answer,
    work: Workspace,
    memory: Memory,
) -> bool:
    piece, signals, counts = int(record[PIECE]), len(work.signal_totals), answer.counts
    if piece < signals:
        controls = record[ATOM : ATOM + answer.controls.shape[1]]
        return _add_draw(program, deal, piece, controls, weight, answer, work, memory)
    branch = deal * len(memory.means) + piece - signals
    add_multiple(answer.states[branch], weight, record[ATOM:])
    answer.values[branch] += weight * record[ATOM + answer.states.shape[1]]
    if record[POINT] < 0:
        return True
    entry, point = counts[MIXED] - 1, int(record[POINT])
    while entry >= 0 and (answer.mixed_branches[entry], answer.mixed_points[entry]) != (
        branch,
        point,
    ):
        entry -= 1
    if entry < 0:
        entry, counts[MIXED] = counts[MIXED], counts[MIXED] + 1
        if entry == len(answer.mixed_points):
            return False
        answer.mixed_branches[entry], answer.mixed_points[entry] = branch, point
        answer.mixed_weights[entry] = 0.0
    answer.mixed_weights[entry] += weight
    return True


@step
def _add_draw(
    program: Program,
    deal: int,
    signal: int,
    controls: Floats,
    weight: float,
    answer: Answer,
    work: Workspace,
    memory: Memory,
) -> bool:
    block, option, count = answer.deal_blocks[deal], answer.options[deal], answer.counts[DRAWS]
    mean, change = memory.vectors[0], memory.worths[0]
    for draw in range(count):
        if answer.draw_deals[draw] == deal and answer.signals[draw] == signal:
            old, total = answer.controls[draw], answer.draw_weights[draw] + weight
            for i in range(len(mean)):
                mean[i] = old[i] + weight / total * (controls[i] - old[i])
            fill(change, 0.0)
            if not program.convex:
                add_worths(program, block, option, signal, mean, total, change, work)
                add_worths(program, block, option, signal, old, weight - total, change, work)
                add_worths(program, block, option, signal, controls, -weight, change, work)
            if largest(change) <= HARMLESS:
                copy(old, mean)
                answer.draw_weights[draw] = total
                return True
    if count == len(answer.signals):
        return False
    answer.draw_deals[count], answer.signals[count], answer.draw_weights[count] = (
        deal,
        signal,
        weight,
    )
    copy(answer.controls[count], controls)
    answer.counts[DRAWS] = count + 1
    return True


@step
def record_prices(
    program: Program, n: int, answer: Answer, work: Workspace, memory: Memory, menus: Menus
) -> None:
    """Those at which each next state was chosen."""
    never_inline()
    fan, width = len(memory.means), menus.states.shape[2]
    for deal in range(answer.counts[DEALS]):
        block, option = answer.deal_blocks[deal], answer.options[deal]
        sides = answer.side_prices[block, option]
        price_option(program, block, option, memory.prices[block], sides, answer, work)
        for place in range(fan):
            prices = price_branch(program, block, option, place, work.eased[block], work)
            care = max(float(prices[width]), largest(prices) / STEEPEST, 1e-300)
            for i in range(width):
                menus.next_prices[n, deal * fan + place, i] = prices[i] / care
                work.state_price[deal * fan + place, i] = prices[i]
            work.value_price[deal * fan + place] = care
