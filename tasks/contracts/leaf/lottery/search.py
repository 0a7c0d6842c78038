"""The highest that the summands can be, where they are not concave: by branch and bound.

Interval arithmetic encloses their value, gradient and Hessian on a cell of controls. A cell is done
with if any of three ceilings is low enough:

    the value's upper end;
    the value at a point, plus the most that a gradient within its ends can add;
    that value and gradient, plus the most that a Hessian within its ends can add.

The point is the one nearest to the best controls so far. So where the Hessian is negative, the last
ceiling is exact, however large the cell. No grid is trusted between its points.
"""

import math

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.compiled.linalg import clear, copy
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.pricing import evaluate_summands, is_limited
from tasks.contracts.leaf.kernel.workspace import SUMMANDS, Workspace
from tasks.contracts.leaf.lottery.climbing import climb
from tasks.contracts.leaf.lottery.memory import Memory
from tasks.tapes.intervals import enclose_tape

# For each control. Over the last cells the tolerance grows tenfold every few. To stop at once would
# leave large cells, whose ceilings are of no use.
CELLS, LAST_CELLS, FEW_CELLS = 6400, 2400, 150
SWEEPS = 6  # toward the peak of a quadratic
NO_CEILING = 1e200
BEST, NEAR, TRIAL, SLOPE, MOVE, DOUBT = range(3, 9)  # rows of `memory.vectors`


@step
def search(
    program: Program, peak: Floats, tolerance: float, work: Workspace, memory: Memory
) -> tuple[float, float]:
    """Moves a local peak to the best that it finds. Returns what that gains, and a ceiling."""
    never_inline()
    k, limits, cells = len(peak), program.full_limits[work.summand_parts[0]], memory.cells
    best, trial = memory.vectors[BEST], memory.vectors[TRIAL]
    copy(best, peak)
    value = first = evaluate_summands(program, peak, work)[0]
    ceiling, count = value, 1
    for summand in range(work.counts[SUMMANDS]):
        if work.summand_prices[summand] and is_limited(program, summand, work):
            ceiling, count = NO_CEILING, 0  # no upper bound prices such a lie
    for corner in range(1 << k):
        for i in range(k):
            trial[i] = program.limits[work.summand_parts[0], i, (corner >> i) & 1]
        value = _try(program, trial, value, work, memory)
    for i in range(k):
        cells[0, 0, i], cells[0, 1, i] = limits[i, 0], limits[i, 1]
    memory.cell_ceilings[0], budget = NO_CEILING, CELLS * k
    while count:
        count, budget = count - 1, budget - 1
        cell, own = cells[count], memory.cell_ceilings[count]
        if 0 < budget <= LAST_CELLS * k and budget % (FEW_CELLS * k) == 0:
            tolerance *= 10
        if own > value + tolerance and budget > 0:
            own = min(own, _ceiling(program, cell, limits, value + tolerance, work, memory))
            if own > value + tolerance:
                value = _try(program, trial, value, work, memory)
        if own <= value + tolerance or budget <= 0 or count + 2 > len(cells):
            ceiling = max(ceiling, own)
        elif _split(cell, cells[count + 1], limits, memory):
            memory.cell_ceilings[count] = memory.cell_ceilings[count + 1] = own
            count += 2
        else:
            ceiling = max(ceiling, own)
    box = program.limits[work.summand_parts[0]]
    for i in range(k):
        trial[i] = min(max(best[i], box[i, 0]), box[i, 1])
    gain = evaluate_summands(program, trial, work)[0] - first
    if gain > 0:
        copy(peak, trial)
    return max(gain, 0.0), max(ceiling, value)


@step
def _try(
    program: Program, controls: Floats, value: float, work: Workspace, memory: Memory
) -> float:
    """If these are better than the best so far, the peak above them takes its place."""
    never_inline()
    if not evaluate_summands(program, controls, work)[0] > value:
        return value
    found = climb(program, controls, program.full_limits[work.summand_parts[0]], work, memory)
    if found > value:
        copy(memory.vectors[BEST], controls)
    return max(found, value)


@step
def _enclose(program: Program, cell: Floats, work: Workspace, memory: Memory) -> None:
    total, last_part = memory.enclosure, -1
    clear(total)
    for i in range(work.counts[SUMMANDS]):
        part, price = work.summand_parts[i], work.summand_prices[i]
        if price:
            if part != last_part:
                enclose_tape(program.tape, part, cell, memory.ends)
            where, last_part = program.tape.outputs[part, work.summand_formulas[i]], part
            for j in range(len(where)):
                for end in range(2):
                    total[end, j] += price * memory.ends[end if price > 0 else 1 - end, where[j]]


@step
def _ceiling(
    program: Program, cell: Floats, limits: Floats, enough: float, work: Workspace, memory: Memory
) -> float:
    """It may shrink the cell to a face. Leaves a point worth trying, and each side's doubt."""
    k, ends, near, slopes = (
        len(limits),
        memory.enclosure,
        memory.vectors[NEAR],
        memory.vectors[SLOPE],
    )
    _enclose(program, cell, work, memory)
    if ends[1, 0] <= enough:
        return float(ends[1, 0])
    for i in range(k):
        if cell[0, i] < cell[1, i] and (ends[0, 1 + i] > 0 or ends[1, 1 + i] < 0):
            side = 1 if ends[0, 1 + i] > 0 else 0
            if cell[side, i] != limits[i, side]:  # it goes on rising in the next cell
                return -NO_CEILING
            cell[1 - side, i] = cell[side, i]
        near[i] = min(max(memory.vectors[BEST, i], cell[0, i]), cell[1, i])
    found = evaluate_summands(program, near, work)
    linear = value = found[0]
    for i in range(k):
        slopes[i], below, above = found[1 + i], cell[0, i] - near[i], cell[1, i] - near[i]
        linear += max(
            ends[0, 1 + i] * below if below else 0.0, ends[1, 1 + i] * above if above else 0.0
        )
    best = ends[1, 0] if ends[1, 0] < NO_CEILING else NO_CEILING
    best = linear if linear < best else best
    curved = value + _quadratic_ceiling(cell, memory)
    for i in range(k):
        if not curved < NO_CEILING:
            memory.vectors[TRIAL, i] = 0.5 * (cell[0, i] + cell[1, i])
        if not curved < 2 * best - value:  # the Hessian tells nothing here
            width = cell[1, i] - cell[0, i]
            memory.vectors[DOUBT, i] = width * (ends[1, 1 + i] - ends[0, 1 + i]) if width else 0.0
    return float(curved if curved < best else best)


@step
def _quadratic_ceiling(cell: Floats, memory: Memory) -> float:
    """On slopes . move + move . H move / 2 within the cell, for any Hessian H within its ends.

    One matrix is above all those. What keeps it from being concave is replaced by a chord, and a
    tangent bounds the rest.
    """
    k, ends, bend, left = cell.shape[1], memory.enclosure, memory.bend, memory.matrix
    near, slopes, move = memory.vectors[NEAR], memory.vectors[SLOPE], memory.vectors[MOVE]
    widths, doubts, total = memory.vectors[0], memory.vectors[DOUBT], 0.0
    for i in range(k):
        widths[i] = cell[1, i] - cell[0, i]
    for i in range(k):
        doubts[i], spread = 0.0, 0.0
        for j in range(k):
            low, high = ends[0, 1 + k + i * k + j], ends[1, 1 + k + i * k + j]
            bend[i, j] = 0.0
            if widths[i] and widths[j]:
                bend[i, j] = -high if i == j else -0.5 * (low + high)
                spread += 0.0 if i == j else 0.5 * (high - low) * widths[j] / widths[i]
        bend[i, i] -= spread
        doubts[i] = spread * widths[i] ** 2
        copy(left[i], bend[i])
    for i in range(k):  # elimination, with a pivot that is raised where it is too small
        least, coupled = 0.0, 0.0
        for j in range(i + 1, k if widths[i] else 0):
            coupled += abs(left[i, j]) * widths[j] / widths[i]
            least += (
                left[i, j] ** 2 / left[j, j] if left[j, j] > 0 else NO_CEILING * abs(left[i, j])
            )
        added = max(min(least, coupled) - left[i, i], 0.0) if widths[i] else 0.0
        below, above = cell[0, i] - near[i], cell[1, i] - near[i]
        bend[i, i], left[i, i] = bend[i, i] + added, left[i, i] + added
        slopes[i] = slopes[i] + 0.5 * added * (below + above) if widths[i] else 0.0
        total -= 0.5 * added * below * above
        doubts[i], move[i] = doubts[i] + added * widths[i] ** 2, 0.0
        for j in range(i + 1, k if left[i, i] > 0 else 0):
            for m in range(i + 1, k):
                left[j, m] -= left[j, i] * left[i, m] / left[i, i]
    for sweep in range(SWEEPS + 1):
        for i in range(k):
            slope, below, above = slopes[i], cell[0, i] - near[i], cell[1, i] - near[i]
            for j in range(k):
                slope -= bend[i, j] * move[j]
            if sweep < SWEEPS:
                move[i] = min(max(move[i] + slope / (bend[i, i] + 1e-200), below), above)
                continue
            total += 0.5 * (slope + slopes[i]) * move[i]
            total += slope * ((above if slope > 0 else below) - move[i])
            memory.vectors[TRIAL, i] = min(max(near[i] + move[i], cell[0, i]), cell[1, i])
            if move[i]:
                doubts[i] += (ends[1, 1 + k + i * k + i] - ends[0, 1 + k + i * k + i]) * move[
                    i
                ] ** 2
    return total if total == total else NO_CEILING


@step
def _split(cell: Floats, other: Floats, limits: Floats, memory: Memory) -> bool:
    """Along the side with the most doubt. Returns whether any side could be split.

    Far from the best controls, a cell is halved in the logarithm of the distance from them.
    """
    side, most = -1, -1.0
    for i in range(len(limits)):
        width, doubt = cell[1, i] - cell[0, i], memory.vectors[DOUBT, i]
        share = width / (limits[i, 1] - limits[i, 0])
        doubt = (doubt if doubt < 1e100 else 1e100) * share**0.1 + 1e-100 * share
        if width > 1e-15 * (abs(cell[0, i]) + abs(cell[1, i])) and doubt > most:
            side, most = i, doubt
    if side < 0:
        return False
    best, low, high = memory.vectors[BEST, side], cell[0, side], cell[1, side]
    middle = best + math.sinh(0.5 * (math.asinh(low - best) + math.asinh(high - best)))
    if not low < middle < high:
        middle = 0.5 * (low + high)
    for end in range(2):
        copy(other[end], cell[end])
    cell[1, side] = other[0, side] = middle
    return True
