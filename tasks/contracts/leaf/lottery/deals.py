"""The best deal of one option at the master's prices: a mixture of atoms that meets the side rows.

An option starts without side rows, or with those of the option before it, and takes in others as
they are broken. A liar's rows say that his worth is at least what another action gives him. It is
what the asked action does, plus a column of its own for what he gains by disobeying.
"""

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.compiled.linalg import add_multiple, clear, copy, fill
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.workspace import Workspace
from tasks.contracts.leaf.kernel.worths import add_worths, best_action, shortfall, tabulate
from tasks.contracts.leaf.lottery import programs
from tasks.contracts.leaf.lottery.atoms import find_atoms
from tasks.contracts.leaf.lottery.memory import ATOM, PIECE, WEIGHT, Memory
from tasks.contracts.leaf.lottery.programs import COLUMNS, ROWS
from tasks.contracts.leaf.problem import VIOLATION_TOLERANCE, Answer, Future

ROUNDS = 60
# A floor may be missed by this much. Where only autarky meets both sides' floors, rounding would
# otherwise leave no contract.
LEEWAY = 0.25 * VIOLATION_TOLERANCE
BROKEN = 1e-10  # a side row that is missed by more is taken in
SHARE = 0.2  # a deal may fall short of the best by this share of what it gains over the threshold
NEAR = 0.1  # a box starts this share of its guess from it


@step
def begin_option(
    program: Program,
    block: int,
    option: int,
    like: int,
    answer: Answer,
    work: Workspace,
    memory: Memory,
) -> None:
    """From the peaks and prices of another action of the same choice, unless that is -1."""
    never_inline()
    count, choice = 0, option // program.actions
    for signal in range(answer.peaks.shape[2]):
        part = program.first_part[work.stage[0], choice, signal] + work.report[block]
        known = answer.peaks[block, like, signal] if like >= 0 else program.centre[part]
        copy(answer.peaks[block, option, signal], known)
        memory.peak_counts[block, option, signal] = 0
    for row in range(answer.side_counts[block, like] if like >= 0 else 0):
        place, index = answer.side_places[block, like, row], answer.side_indices[block, like, row]
        index += (option - like) * (place >= 0)
        if answer.side_prices[block, like, row] > 0 and (place < 0 or 0 <= index < program.actions):
            answer.side_places[block, option, count] = place
            answer.side_indices[block, option, count] = index
            answer.side_prices[block, option, count] = answer.side_prices[block, like, row]
            count += 1
    answer.side_counts[block, option], memory.is_open[block, option] = count, 0


@step
def find_deal(
    program: Program,
    future: Future,
    block: int,
    option: int,
    threshold: float,
    tolerance: float,
    answer: Answer,
    work: Workspace,
    memory: Memory,
) -> float:
    """Returns a bound on what any deal of the option is worth at the prices.

    If that is above the threshold, it leaves a deal in `memory.deal`, and its table.
    """
    never_inline()
    bound = find_atoms(program, future, block, option, answer, work, memory)
    lp, slot, pieces = memory.options, block * memory.is_open.shape[1] + option, len(memory.found)
    low_enough = threshold - memory.depth[0]
    if bound <= low_enough:
        return bound
    if not answer.side_counts[block, option]:
        for piece in range(pieces):
            copy(memory.deal[piece], memory.found[piece])
        memory.deal_size[0] = pieces
        _appraise(program, block, option, work, memory)
        if not _take_broken_rows(program, block, option, answer, work, memory):
            return bound
    _prepare(program, block, option, answer, work, memory)
    for turn in range(ROUNDS):
        for piece in range(pieces):
            _add_atom(program, block, option, memory.found[piece], turn == 0, answer, work, memory)
        is_held = programs.settle(lp, slot)
        copy(
            answer.side_prices[block, option, : answer.side_counts[block, option]],
            lp.duals[slot, pieces:],
        )
        bound = find_atoms(program, future, block, option, answer, work, memory)
        value = programs.objective(lp, slot)
        if bound <= low_enough:
            break
        apart = max(value - threshold, threshold - bound) if threshold > -1e300 else 0.0
        allowed = max(tolerance, SHARE * apart)
        if (bound - value <= allowed and not is_held) or turn == ROUNDS - 1:
            _read_deal(slot, memory)
            _appraise(program, block, option, work, memory)
            if turn == ROUNDS - 1 or not _take_broken_rows(
                program, block, option, answer, work, memory
            ):
                break
    return bound


@step
def _read_deal(slot: int, memory: Memory) -> None:
    lp, count = memory.options, 0
    for i in range(lp.counts[slot, ROWS]):
        column = lp.basis[slot, i]
        if column >= 0 and lp.owners[slot, column] >= 0 and lp.amounts[slot, i] > 0:
            copy(memory.deal[count], lp.notes[slot, column])
            memory.deal[count, WEIGHT], count = lp.amounts[slot, i], count + 1
    memory.deal_size[0] = count


@step
def _appraise(program: Program, block: int, option: int, work: Workspace, memory: Memory) -> None:
    """Fills the deal's table, and the means of its states."""
    never_inline()
    signals = len(work.signal_totals)
    clear(work.table)
    clear(memory.means)
    for i in range(memory.deal_size[0]):
        record = memory.deal[i]
        if record[PIECE] < signals:
            tabulate(
                program, block, option, int(record[PIECE]), record[ATOM:], record[WEIGHT], work
            )
        else:
            add_multiple(memory.means[int(record[PIECE]) - signals], record[WEIGHT], record[ATOM:])
    for place in range(len(memory.means)):
        tabulate(program, block, option, signals + place, memory.means[place], 1.0, work)


@step
def _floor_missed(
    program: Program, block: int, option: int, place: int, kind: int, atom: Floats, work: Workspace
) -> float:
    node = program.next_nodes[work.stage[0], work.report[block], option // program.actions, place]
    if node < 0 or not work.has_future[0]:
        return -1e300
    return shortfall(program, work.report[block], node, kind, atom)


@step
def deal_violation(
    program: Program, block: int, option: int, work: Workspace, memory: Memory
) -> float:
    """Of the side rows, beyond what a menu may have."""
    never_inline()
    worst = work.table[best_action(0, work), 0] - work.table[option % program.actions, 0]
    for place in range(len(memory.means)):
        for kind in range(2):
            missed = _floor_missed(program, block, option, place, kind, memory.means[place], work)
            worst = max(worst, missed)
    return float(max(worst - 2 * LEEWAY, 0.0))


@step
def _take_broken_rows(
    program: Program, block: int, option: int, answer: Answer, work: Workspace, memory: Memory
) -> bool:
    """Each sender's best other action, and the floors. Returns whether there were any."""
    never_inline()
    places, indices = answer.side_places[block, option], answer.side_indices[block, option]
    has_more = False
    for place in range(program.sender_count[work.part[block]] if program.actions > 1 else 0):
        action, heeded = best_action(place, work), work.table[option % program.actions, place]
        for row in range(answer.side_counts[block, option]):
            heeded = (
                max(heeded, work.table[indices[row], place]) if places[row] == place else heeded
            )
        if work.table[action, place] > heeded + BROKEN and (
            memory.prices[block, place] or not place
        ):
            has_more |= _take_row(program, block, option, place, action, answer, work, memory)
    for branch in range(len(memory.means)):
        for kind in range(2):
            missed = _floor_missed(program, block, option, branch, kind, memory.means[branch], work)
            is_new = missed > LEEWAY + BROKEN
            for row in range(answer.side_counts[block, option]):
                is_new &= places[row] != -1 - kind or indices[row] != branch
            if is_new:
                has_more |= _take_row(
                    program, block, option, -1 - kind, branch, answer, work, memory
                )
    return has_more


@step
def _take_row(
    program: Program,
    block: int,
    option: int,
    place: int,
    index: int,
    answer: Answer,
    work: Workspace,
    memory: Memory,
) -> bool:
    """If there is no room, it takes the place of a row that does not bind."""
    never_inline()
    lp, slot, pieces = memory.options, block * memory.is_open.shape[1] + option, len(memory.found)
    row, is_open = answer.side_counts[block, option], memory.is_open[block, option]
    if row == answer.side_places.shape[2]:
        row = 0
        while is_open and row < answer.side_places.shape[2]:
            if programs.has_surplus(lp, slot, pieces + row):
                break
            row += 1
        if not is_open or row == answer.side_places.shape[2]:
            return False
    answer.side_places[block, option, row], answer.side_indices[block, option, row] = place, index
    answer.side_prices[block, option, row] = 0.0
    answer.side_counts[block, option] = max(answer.side_counts[block, option], row + 1)
    if is_open:
        _write_row(program, block, option, row, answer, work, memory)
        _guess_price(program, block, option, row, answer, work, memory)
    return True


@step
def _write_row(
    program: Program,
    block: int,
    option: int,
    row: int,
    answer: Answer,
    work: Workspace,
    memory: Memory,
) -> None:
    never_inline()
    lp, slot, pieces = memory.options, block * memory.is_open.shape[1] + option, len(memory.found)
    place, index = answer.side_places[block, option, row], answer.side_indices[block, option, row]
    programs.set_row(lp, slot, pieces + row, -LEEWAY * (place < 0), 0.0, memory.penalty[0])
    for column in range(lp.counts[slot, COLUMNS]):
        entry = 1.0 if place == column + 1 else 0.0
        if lp.owners[slot, column] >= 0:
            entry = _entry(
                program, block, option, place, index, lp.notes[slot, column], work, memory
            )
        lp.matrix[slot, column, pieces + row] = entry


@step
def _guess_price(
    program: Program,
    block: int,
    option: int,
    row: int,
    answer: Answer,
    work: Workspace,
    memory: Memory,
) -> None:
    """The more alike two actions look, the dearer it is to tell them apart."""
    never_inline()
    place, index = answer.side_places[block, option, row], answer.side_indices[block, option, row]
    guess, size = (
        answer.side_prices[block, option, row],
        work.eased[block] + abs(memory.prices[block, 0]),
    )
    if place == 0:
        stage, report, other, apart = (
            work.stage[0],
            work.report[block],
            option - option % program.actions + index,
            0.0,
        )
        for branch in range(len(memory.means)):
            signal = branch // (len(memory.means) // len(work.signal_totals))
            ours = (
                program.signal_chances[stage, option, report, signal]
                * program.public_chances[stage, report, option, branch]
            )
            theirs = (
                program.signal_chances[stage, other, report, signal]
                * program.public_chances[stage, report, other, branch]
            )
            apart += abs(ours - theirs)
        size /= min(max(apart, 1e-3), 1.0)
    reach = NEAR * (guess + (0.1 if guess else 1.0) * size) + 1e-9 * memory.scale[0]
    slot = block * memory.is_open.shape[1] + option
    programs.set_box(
        memory.options, slot, len(memory.found) + row, guess, 1e300 if place > 0 else reach, reach
    )


@step
def _prepare(
    program: Program, block: int, option: int, answer: Answer, work: Workspace, memory: Memory
) -> None:
    """The option's program, with its gains at the present prices."""
    lp, slot = memory.options, block * memory.is_open.shape[1] + option
    liars, size = memory.prices.shape[1] - 1, memory.found.shape[1]
    if not memory.is_open[block, option]:
        memory.is_open[block, option] = 1
        programs.open_program(lp, slot, len(memory.found))
        for _ in range(liars):
            programs.add_column(lp, slot, -1, 0.0, True)
        for row in range(answer.side_counts[block, option]):
            _write_row(program, block, option, row, answer, work, memory)
    for row in range(answer.side_counts[block, option]):
        _guess_price(program, block, option, row, answer, work, memory)
    for column in range(lp.counts[slot, COLUMNS]):
        if column < liars:
            lp.gains[slot, column] = -memory.prices[block, column + 1]
        else:
            lp.gains[slot, column] = priced(block, lp.notes[slot, column, size:], work, memory)


@step
def priced(block: int, worths: Floats, work: Workspace, memory: Memory) -> float:
    """Each sender's worth, and then the payoff, at the master's prices."""
    never_inline()
    prices = memory.prices[block]
    total = prices[0] * worths[0] + work.eased[block] * worths[len(prices)]
    for place in range(1, len(prices)):
        total -= prices[place] * worths[place]
    return float(total)


@step
def _add_atom(
    program: Program,
    block: int,
    option: int,
    record: Floats,
    is_needed: bool,
    answer: Answer,
    work: Workspace,
    memory: Memory,
) -> None:
    lp, slot, piece = memory.options, block * memory.is_open.shape[1] + option, int(record[PIECE])
    notes, pieces = memory.column, len(memory.found)
    worths = notes[len(record) :]
    copy(notes[: len(record)], record)
    fill(worths, 0.0)
    add_worths(program, block, option, piece, record[ATOM:], 1.0, worths, work)
    for row in range(answer.side_counts[block, option]):
        place, index = (
            answer.side_places[block, option, row],
            answer.side_indices[block, option, row],
        )
        lp.entries[pieces + row] = _entry(program, block, option, place, index, notes, work, memory)
    column = programs.add_column(lp, slot, piece, priced(block, worths, work, memory), is_needed)
    if column >= 0:
        copy(lp.notes[slot, column], notes)


@step
def _entry(
    program: Program,
    block: int,
    option: int,
    place: int,
    index: int,
    notes: Floats,
    work: Workspace,
    memory: Memory,
) -> float:
    """Of an atom in a side row."""
    never_inline()
    piece, atom, other = int(notes[PIECE]), notes[ATOM:], memory.worths[0]
    if place < 0:
        is_own = piece == len(work.signal_totals) + index
        return (
            -_floor_missed(program, block, option, index, -1 - place, atom, work) if is_own else 0.0
        )
    fill(other, 0.0)
    add_worths(
        program, block, option - option % program.actions + index, piece, atom, 1.0, other, work
    )
    return float(notes[memory.found.shape[1] + place] - other[place])
