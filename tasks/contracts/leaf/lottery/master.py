"""The master program: a mixture of deals for each block that meets the leaf's rows.

Each round prices the options at its duals, and adds the deals that would pay. What those could
gain at most is the *gap* to the best menu (Dantzig and Wolfe 1960). Among many options, a round
prices only the *live* ones: those that were best lately, and the actions next to them. A last round
prices all, and searches for other peaks if the model is not convex.
"""

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.compiled.linalg import add_multiple, clear, copy, fill, largest
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.duality import price_blocks
from tasks.contracts.leaf.kernel.rows import can_lie, firm_penalty, fold, is_dead_end
from tasks.contracts.leaf.kernel.workspace import ASKED, BLOCKS, FLOOR, LIE, Workspace
from tasks.contracts.leaf.kernel.worths import best_worth
from tasks.contracts.leaf.lottery import programs
from tasks.contracts.leaf.lottery.atoms import search_peaks
from tasks.contracts.leaf.lottery.deals import (
    LEEWAY,
    begin_option,
    deal_violation,
    find_deal,
    priced,
)
from tasks.contracts.leaf.lottery.memory import OPTION, RECORDS, WORTHS, Memory
from tasks.contracts.leaf.lottery.programs import COLUMNS, ROWS, UNSET
from tasks.contracts.leaf.problem import Answer, Future, Queries

FEW_OPTIONS = 4  # which are all live
FIRST_GAP = 1e-2  # in the size of the prices
INNER_SHARE = 0.1  # of the last gap, by which the deals together may fall short of the best
NEAR, FAR = 0.05, 0.2  # how far a box reaches from a guess, and without one
BROKEN = 1e-10  # a lie that gains more is taken in
ROUNDING = 1e-11  # of the gap, for each unit of the largest dual
STUCK = 8  # rounds
# An option whose bound was only just below the best would soon be the best in Howard's steps.
DEPTH = 10.0
NO_DEAL = 1e300


@step
def solve_master(
    program: Program,
    future: Future,
    queries: Queries,
    n: int,
    rounds: int,
    answer: Answer,
    work: Workspace,
    memory: Memory,
) -> tuple[int, float]:
    """Returns the rounds that it took, and the last gap. That is `NO_DEAL` if a block has none."""
    never_inline()
    lp, blocks, tolerance = memory.master, work.counts[BLOCKS], memory.tolerance
    _start(program, future, queries, n, work, memory)
    gap, is_full, is_held, held_for = FIRST_GAP * memory.scale[0], True, True, 0
    is_simple = program.convex and memory.is_live.shape[1] <= FEW_OPTIONS  # any round may be last
    for turn in range(1, rounds + 1):
        _read_prices(program, queries, n, answer, work, memory)
        inner, gap = max(INNER_SHARE * gap, 0.3 * tolerance) / blocks, 0.0
        for block in range(blocks):
            threshold = -lp.duals[0, block] if turn > 1 else -1e300
            best = _price_block(
                program, future, block, turn, is_full, threshold, inner, answer, work, memory
            )
            if lp.basis[0, block] == UNSET:
                return turn, NO_DEAL
            if is_full and not program.convex and turn > 1:
                best = _search_block(program, block, best, answer, work, memory)
            gap += max(best - threshold, 0.0) if turn > 1 else FIRST_GAP * memory.scale[0] / blocks
        gap -= ROUNDING * largest(lp.duals[0, blocks : lp.counts[0, ROWS]])
        is_done, held_for = gap <= tolerance and not is_held, (held_for + 1) * is_held
        if (is_done and (is_full or is_simple)) or turn == rounds:
            return turn, gap if not is_held else max(gap, 1.0)
        # A dual that keeps rising may do so only for want of another option or peak.
        is_full = is_done or turn == rounds - 1 or held_for % STUCK == STUCK - 1
        if not is_done:
            is_held = programs.settle(lp, 0)
            while _take_broken_lies(program, future, work, memory):
                is_held |= programs.settle(lp, 0)
    return rounds, NO_DEAL


@step
def _start(
    program: Program, future: Future, queries: Queries, n: int, work: Workspace, memory: Memory
) -> None:
    """A report that never comes gets a least weight, unless an upper bound is wanted."""
    blocks, lp, weight, price, size = work.counts[BLOCKS], memory.master, 0.0, 0.0, 1e-9
    for block in range(blocks):
        least = 0.0 if future.planes.is_given else queries.least_weight
        work.eased[block] = max(work.weight[block], least)
        weight, price = weight + work.eased[block], price + work.price[block]
        size += work.eased[block] + abs(work.price[block])
        memory.best[block] = 0
        for option in range(memory.is_live.shape[1]):
            memory.priced_in[block, option] = 0
            memory.is_live[block, option] = memory.is_live.shape[1] <= FEW_OPTIONS
    work.level[0] = max(price / weight, 0.0) if weight else 0.0
    size = size if size > 1e-6 else 1.0
    memory.penalty[0], memory.scale[0] = firm_penalty(queries, n), size
    memory.depth[0] = DEPTH * size * queries.is_for_rules
    programs.open_program(lp, 0, blocks)
    floors, has_guess = program.floors[work.stage[0]], len(queries.multipliers) > 0
    for asked in range(queries.rows.shape[1]):
        above, below = queries.penalty[n, asked, 0], queries.penalty[n, asked, 1]
        if above + below > 0:
            fold(queries.rows[n, asked], memory.folded[asked], work)
            row = _add_row(
                program, ASKED, asked, 0, queries.target[n, asked], -above, below, work, memory
            )
            reach = (NEAR if price else 1.0) * size
            programs.set_box(lp, 0, row, 0.0, reach, reach)
    for block in range(blocks):
        if floors[work.report[block]] > -1e300:
            target = floors[work.report[block]] - LEEWAY
            row = _add_row(program, FLOOR, block, 0, target, 0.0, memory.penalty[0], work, memory)
            programs.set_box(lp, 0, row, 0.0, 0.0, FAR * size / blocks)
        for place in range(1, program.sender_count[work.part[block]]):
            guess = queries.multipliers[n, block, place] if has_guess else 0.0
            if guess > 0 and _is_heeded(program, future, block, place, work):
                row = _add_row(
                    program, LIE, block, place, 0.0, 0.0, memory.penalty[0], work, memory
                )
                reach = NEAR * (guess + 0.1 * size / blocks)
                if row >= 0:
                    programs.set_box(lp, 0, row, guess, reach, reach)


@step
def _is_heeded(program: Program, future: Future, block: int, place: int, work: Workspace) -> bool:
    """A lie that some outcomes make impossible can be deterred for next to nothing, by the rare
    draw of such an outcome. So an upper bound leaves it out.
    """
    is_left_out = future.planes.is_given and program.is_limited[work.part[block], place]
    return can_lie(program, block, place, work) and not is_left_out


@step
def _add_row(
    program: Program,
    kind: int,
    source: int,
    place: int,
    target: float,
    low: float,
    high: float,
    work: Workspace,
    memory: Memory,
) -> int:
    """If there is no room, it takes the place of a lie that does not bind. Returns -1 if all do."""
    never_inline()
    lp, row = memory.master, memory.master.counts[0, ROWS]
    if row == len(memory.row_kinds):
        row -= 1
        while row >= work.counts[BLOCKS] and not (
            memory.row_kinds[row] == LIE
            and lp.duals[0, row] == 0
            and programs.has_surplus(lp, 0, row)
        ):
            row -= 1
        if row < work.counts[BLOCKS]:
            return -1
    memory.row_kinds[row], memory.row_sources[row], memory.row_places[row] = kind, source, place
    programs.set_row(lp, 0, row, target, low, high)
    for column in range(lp.counts[0, COLUMNS]):
        worths = lp.notes[0, column, WORTHS:]
        lp.matrix[0, column, row] = _entry(program, row, lp.owners[0, column], worths, work, memory)
    return int(row)


@step
def _entry(
    program: Program, row: int, block: int, worths: Floats, work: Workspace, memory: Memory
) -> float:
    """Of a deal of this block."""
    kind, source, place = memory.row_kinds[row], memory.row_sources[row], memory.row_places[row]
    if kind == ASKED:
        return float(memory.folded[source, block] * worths[0])
    if block == source:
        return float(worths[0] if kind == FLOOR else -worths[place])
    is_liar = kind == LIE and work.block_of[program.senders[work.part[source], place]] == block
    return float(worths[0] if is_liar else 0.0)


@step
def _take_broken_lies(program: Program, future: Future, work: Workspace, memory: Memory) -> bool:
    """The lie to each block that pays most. Returns whether any does."""
    never_inline()
    lp, blocks, offered, has_more = memory.master, work.counts[BLOCKS], work.offered, False
    for block in range(blocks):
        fill(offered[block], 0.0)
    for i in range(lp.counts[0, ROWS]):
        if lp.basis[0, i] >= 0:
            own = offered[lp.owners[0, lp.basis[0, i]]]
            add_multiple(own, lp.amounts[0, i], lp.notes[0, lp.basis[0, i], WORTHS:])
    for row in range(blocks, lp.counts[0, ROWS]):
        if memory.row_kinds[row] == LIE:
            offered[memory.row_sources[row], memory.row_places[row]] = -1e300
    for block in range(blocks):
        worst, most = 0, BROKEN
        for place in range(1, program.sender_count[work.part[block]]):
            if _is_heeded(program, future, block, place, work):
                liar = work.block_of[program.senders[work.part[block], place]]
                if offered[block, place] - offered[liar, 0] > most:
                    worst, most = place, offered[block, place] - offered[liar, 0]
        row = (
            _add_row(program, LIE, block, worst, 0.0, 0.0, memory.penalty[0], work, memory)
            if worst
            else -1
        )
        if row >= 0:
            programs.set_box(lp, 0, row, 0.0, 0.0, FAR * memory.scale[0] / blocks)
            has_more = True
    return has_more


@step
def _read_prices(
    program: Program, queries: Queries, n: int, answer: Answer, work: Workspace, memory: Memory
) -> None:
    lp = memory.master
    clear(answer.lie_prices)
    fill(answer.floor_prices, 0.0)
    fill(answer.row_prices, 0.0)
    for row in range(work.counts[BLOCKS], lp.counts[0, ROWS]):
        source, dual = memory.row_sources[row], lp.duals[0, row]
        if memory.row_kinds[row] == LIE:
            answer.lie_prices[source, memory.row_places[row]] = dual
        elif memory.row_kinds[row] == FLOOR:
            answer.floor_prices[source] = dual
        else:
            answer.row_prices[source] = dual
    price_blocks(program, queries, n, answer, memory.prices, work)
    for block in range(work.counts[BLOCKS]):
        memory.prices[block, 0] += work.level[0] * (work.eased[block] - work.weight[block])


@step
def _price_block(
    program: Program,
    future: Future,
    block: int,
    turn: int,
    is_full: bool,
    threshold: float,
    tolerance: float,
    answer: Answer,
    work: Workspace,
    memory: Memory,
) -> float:
    """Adds the block's deals that beat the threshold. Returns a bound on what any is worth."""
    options, live, priced_in = (
        memory.is_live.shape[1],
        memory.is_live[block],
        memory.priced_in[block],
    )
    option, bound, like = memory.best[block], -1e300, -1
    while option >= 0:
        like = like if like // program.actions == option // program.actions else -1
        if not priced_in[option]:
            begin_option(program, block, option, like, answer, work, memory)
        priced_in[option], own = turn, -1e300
        if not _leads_nowhere(program, future, block, option, work):
            own, like = (
                find_deal(
                    program, future, block, option, threshold, tolerance, answer, work, memory
                ),
                option,
            )
        memory.bounds[block, option], bound = own, max(bound, own)
        value = _add_deal(program, block, option, turn, work, memory) if own > threshold else -1e300
        if value > threshold:
            if turn == 1 and options > FEW_OPTIONS:
                for other in range(options):
                    live[other] = 0
            threshold, memory.best[block] = value, option
            for other in range(max(option - 1, 0), min(option + 2, options)):
                live[other] = 1
        last, option = option, -1
        for ahead in range(1, options):
            other = (last + ahead) % options
            if priced_in[other] < turn and (is_full or live[other]):
                option = other
                break
    return bound


@step
def _leads_nowhere(
    program: Program, future: Future, block: int, option: int, work: Workspace
) -> bool:
    nodes = program.next_nodes[work.stage[0], work.report[block], option // program.actions]
    found = False
    for place in range(len(nodes)):
        found |= is_dead_end(program, future, nodes[place])
    return found


@step
def _search_block(
    program: Program, block: int, best: float, answer: Answer, work: Workspace, memory: Memory
) -> float:
    """The block's bound, after a search for other peaks. A poor option needs only a rough one."""
    found, least = best, 0.5 * memory.tolerance / work.counts[BLOCKS]
    for option in range(memory.bounds.shape[1]):
        own = memory.bounds[block, option]
        if own > -1e300:
            tolerance = max(0.1 * (best - own), least)
            found = max(
                found, own + search_peaks(program, block, option, tolerance, answer, work, memory)
            )
    return found


@step
def _add_deal(
    program: Program, block: int, option: int, turn: int, work: Workspace, memory: Memory
) -> float:
    """That which `find_deal` left. Returns its worth at the prices."""
    lp, worths, asked = memory.master, memory.worths[1], work.table[option % program.actions]
    copy(worths, asked)
    for place in range(1, program.sender_count[work.part[block]]):
        worths[place] = best_worth(place, work)
    for row in range(work.counts[BLOCKS], lp.counts[0, ROWS]):
        lp.entries[row] = _entry(program, row, block, worths, work, memory)
    fine = memory.penalty[0] * deal_violation(program, block, option, work, memory)
    price = work.price[block] + work.level[0] * (work.eased[block] - work.weight[block])
    gain = price * worths[0] + work.eased[block] * worths[len(worths) - 1] - fine
    if not abs(gain) + largest(worths) < 1e200:
        return -1e300
    column = programs.add_column(lp, 0, block, gain, turn == 1)
    if column >= 0:
        notes, size = lp.notes[0, column], memory.deal.shape[1]
        notes[OPTION], notes[RECORDS] = option, memory.deal_size[0]
        copy(notes[WORTHS : WORTHS + len(worths)], worths)
        for i in range(memory.deal_size[0]):
            first = WORTHS + len(worths) + i * size
            copy(notes[first : first + size], memory.deal[i])
    return priced(block, worths, work, memory) - fine
